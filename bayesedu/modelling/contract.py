"""What a family is: five parts, each built on the one before, and a few optional extras.

A part subclasses its protocol, and so inherits the members that have a default.
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.arrays import Floats, Values
from bayesedu.data.table import Table
from bayesedu.findings import Finding
from bayesedu.inference.nuts import Nuts
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.late import GibbsStep, Graph
from bayesedu.report.exhibits import Exhibit
from bayesedu.report.labels import Labels, Measure
from . import doubts, extrapolation
from .blocks import Draws
from .parameters import Parameters
from .scenarios import Outcomes
from .spec import PolicyCore, SamplerName, Spec
from .variables import with_free_parts

type Tables = Mapping[str, Table]  # by section, or as "data" if there is only one
type Frames = dict[str, pd.DataFrame]
type Statistics = Mapping[str, float]


@dataclass(frozen=True)
class Data[I]:
    """What a reader found."""

    inputs: I  # checked arrays, in whatever form the family likes
    spec: Spec  # with any choice that was left to the data written in
    tables: Tables  # the rows that are used
    columns: Sequence[str | None]  # those that the model reads, which a saved fit keeps
    covariates: Sequence[str] = ()  # those that a policy may set
    explained: Sequence[str] = ()  # those that the model explains, by which no result may be split
    findings: Sequence[Finding] = ()


class Budget(NamedTuple):
    """How many posterior draws each job uses, at most, and the memory of the work."""

    policies: int = 1000
    checks: int = 500
    loo: int = 2000
    chain: int | None = None  # that each chain keeps unless the user says, if not the usual number
    memory: float = 0.0  # bytes that a fit needs beyond those of its rows and draws

    def on_rows(self, rows: int) -> "Budget":
        """Checks and cross-validation visit every row at each draw, and a large sample's likelihoods vary
        little enough for fewer draws to serve."""
        most = ((10_000, 500, 2000), (20_000, 250, 1000), (100_000, 200, 500))
        checks, loo = next(((a, b) for size, a, b in most if rows <= size), (100, 250))
        if loo > self.policies:
            # A multiple holds the policies' draws, whose likelihoods are reused.
            loo -= loo % self.policies
        return self._replace(checks=min(self.checks, checks), loo=min(self.loo, loo))


class Reader[S: Spec](Protocol):
    """1. Reads the data."""

    keys: type[S]

    @abstractmethod
    def read(self, spec: S, tables: Tables) -> Data:
        """Check the tables, and raise InputError for what cannot be fitted."""

    def with_stand_ins(self, spec: S, tables: Tables) -> tuple[S, Tables]:
        """With valid values for any outcome that is yet to be simulated."""
        return spec, tables

    def upgraded(self, settings: dict[str, Any], saved_format: int) -> dict[str, Any]:
        """A saved fit's settings, with any default that has since changed written out as it was."""
        return settings


class Likelihood(Protocol):
    """2. Builds the graph. It is made from the reader's `Data`."""

    parameters: Parameters
    responses: Sequence[np.ndarray]  # what it is a density of; fits compare only if these agree
    findings: Sequence[Finding] = ()
    budget: Budget = Budget()
    effects: Sequence[str] = ()  # optional blocks, by person or group, that a draw need not keep

    @abstractmethod
    def graph(self) -> Graph:
        """The priors and the likelihood, with a variable for each block that the summary shows."""

    @abstractmethod
    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        """A function from a draw's position to the log likelihood of each person."""

    def start(self, rng: np.random.Generator) -> Values:
        """Rough estimates of the graph's free variables, scattered at random."""
        return self.parameters.start(rng)

    def nuts(self, graph: Graph, chains: Chains) -> Sampler:
        return Nuts(graph, chains, lambda rng: with_free_parts(graph, self.start(rng)))

    def records(self, posterior: xr.Dataset) -> Mapping[str, xr.Dataset]:
        """Any further groups for a fit to keep beside these draws."""
        return {}

    def start_from(self, posterior: xr.Dataset) -> None:
        """Told, before a refit under another prior, of the first fit's draws. A costly family can
        start there, and skip its search for a mode."""
        return


class Simulator(Protocol):
    """3. Simulates. Like the two parts below, it is made from the likelihood."""

    uncalibrated: tuple[str, ...] = ()  # parameters to which `simulate` gives another meaning

    @abstractmethod
    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        """The tables with new outcomes, in the layout that the reader reads."""

    @abstractmethod
    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, Sequence[Statistics]]:
        """Features of the data, and the same for a replicate of the data under each draw."""


class Policies[P: PolicyCore](Protocol):
    """4. Evaluates a policy."""

    levers: type[P]
    conventions: Mapping[str, str]  # what "integrated", and perhaps "paper", means here
    takes_profiles: bool = False

    @abstractmethod
    def check(self, policy: P) -> None:
        """Raise InputError if the policy cannot be applied."""

    @abstractmethod
    def outcomes(self, draws: Draws, policy: P) -> Outcomes:
        """What it brings about. Random numbers must depend on neither the policy nor the other draws."""

    def findings(self, policy: P, data: Data) -> list[Finding]:
        frames = (table.frame for table in data.tables.values())
        found = (doubts.of_groups(policy, f, data.covariates, data.explained) for f in frames)
        return next(filter(None, found), [])

    def doubts(self, policy: P, draws: Draws) -> list[Finding]:
        """Findings that turn on the parameters. They are sought once its effects are computed."""
        return []

    def needs_effects(self, policy: P) -> bool:
        """Whether its groups' results are conditional on the draws of their own effects."""
        return False

    def settled(self, policy: P, draws: Draws) -> P:
        """With any lever chosen that the policy leaves to the posterior."""
        return policy

    def beyond_the_data(self, policy: P, data: Data) -> list[str]:
        """In sentences, where it leaves the range of the data; none, if it stays inside."""
        return extrapolation.of_columns(policy, data.tables.values()) + extrapolation.of_levers(
            policy
        )


class Description[F](Protocol):
    """5. Describes the model, and the results of a fit."""

    headline: Sequence[str]  # the quantities by which the report's first sentences judge a policy
    charted: Collection[str] = ()  # quantities of a policy that its exhibits draw, in place of rows
    units: str = "people"  # what the likelihood has one value for
    named: Collection[str] = ()  # the user's names that stand inside its quantities and statistics
    coded: Mapping[str, str] = {}  # for a block whose entries are a column's values, that column

    @abstractmethod
    def outline(self) -> list[str]:
        """The model in a few lines."""

    def doubts(self, fit: F) -> list[Finding]:
        return []

    def approximation(self, fit: F) -> str:
        """If the draws are not of the graph's posterior, how far off they are. The verdict opens with it."""
        return ""

    def search(self, fit: F) -> str:
        """Whether other modes were looked for, unless the draws have the group "modes" to tell."""
        return "No other mode was searched for."

    def estimates(self, fit: F) -> list[str]:
        """The main estimates, in plain sentences."""
        return []

    def reservations(self, fit: F) -> list[str]:
        """In a few words each, what the answer assumes or lacks although no finding warns of it."""
        return []

    def measures(self, labels: Labels) -> Mapping[str, Measure]:
        """Words and units for the quantities whose names do not give them."""
        return {}

    def shown(self, effects: pd.DataFrame) -> pd.DataFrame:
        """A policy table, less any rows that would mislead a reader of the report."""
        return effects

    def exhibits(self, fit: F) -> list[Exhibit]:
        return []


@runtime_checkable
class GibbsSteps(Protocol):
    """An extra for a likelihood: faster ways than NUTS to the graph's posterior."""

    steps: Sequence[SamplerName] = ("gibbs",)  # the default first
    needs_nuts: Sequence[str] = ()  # the priors that they cannot handle

    @abstractmethod
    def step(self, graph: Graph, sampler: str, sweeps: int | None) -> GibbsStep: ...


@runtime_checkable
class Surrogate(Protocol):
    """An extra for a likelihood: a sampler that spares most of its costly solves."""

    @abstractmethod
    def surrogate(self, graph: Graph, chains: Chains) -> Sampler: ...


@runtime_checkable
class Imputed(Protocol):
    """An extra for a likelihood whose data may be several imputations. Each is sampled on its own, and
    the variable "imputation" says which a draw is of, from 0."""

    @abstractmethod
    def imputations(self) -> Sequence[Likelihood]:
        """The likelihood of each, with the same parameters."""


@runtime_checkable
class RowAverages(Protocol):
    """An extra for policies whose outcomes are averages over the sample's rows."""

    rows: int

    @abstractmethod
    def on_some(self, draws: Draws, policy: Any, size: int | None) -> Outcomes:
        """`outcomes`, with each group's over `row_samples.some_of` its rows."""


@runtime_checkable
class Relabelling(Protocol):
    """An extra for a likelihood whose variables mean other things on other data, as the numbers of
    types do. Calibration needs it."""

    @abstractmethod
    def relabelled(self, posterior: xr.Dataset) -> xr.Dataset:
        """Draws, or the true values, in the one form in which they can be compared."""

    def simulated_from(self, original: Self) -> None:
        """Told before a replication is fitted, so that it can keep what must not move with the data."""
        return


@runtime_checkable
class Approximate(Protocol):
    """An extra for a likelihood whose solver or forecasts have an error of their own.

    Attributes:
        negligible: The share of a baseline's posterior s.d. under which that error draws no warning,
            as it otherwise would for an effect that the model makes exactly zero.
    """

    negligible: float = 0.0

    @abstractmethod
    def finer(self) -> Sequence[Mapping[str, Any]]:
        """Top-level keys that replace the model's, one mapping for each finer solver with other
        random numbers."""

    def moved(self, other: Self, draws: Draws, few: Draws) -> Draws:
        """Where `few` would lie if the posterior `draws` had been fitted with `other`'s solver."""
        return few


@dataclass(frozen=True)
class Family[L: Likelihood, F]:
    """The parts, tied together.

    Attributes:
        name: As in a model file, and in the entry point.
        fit: `Fit`, or a subclass with the family's own results.
        example: Gives the covariates of the `example.toml` beside its module, by file name.
    """

    name: str
    title: str
    reader: Reader
    likelihood: Callable[[Data], L]
    simulator: Callable[[L], Simulator]
    policies: Callable[[L], Policies]
    description: Callable[[L], Description]
    fit: type[F]
    example: Callable[[], Frames] | None = None
