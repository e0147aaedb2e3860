"""The base class through which fitting, storage, the report and the command know a family.

Members that begin with an underscore are the contract between a family and the rest of the
library. They are no part of the public interface.
"""

import hashlib
import inspect
import json
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Literal, Self
from warnings import catch_warnings

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

import bayesedu
from bayesedu.data.table import Source, Table
from bayesedu.errors import ConvergenceWarning, InputError, ModelWarning, suggestion
from bayesedu.families import doubts, jobs
from bayesedu.families.calibration import Calibration, calibrate
from bayesedu.families.exhibits import Exhibit
from bayesedu.families.fit import Budget, Fit
from bayesedu.families.parameters import Given
from bayesedu.families.scenarios import EVERYONE, TYPICAL, Outcomes
from bayesedu.families.spec import (
    MOVE_UP,
    PolicyCore,
    PolicySettings,
    SamplerName,
    Sampling,
    Settings,
    Spec,
    by_key,
    with_data,
)
from bayesedu.families.telling import Quiet, tell, warn
from bayesedu.findings import Finding, ranked, to_json
from bayesedu.inference import samplers
from bayesedu.inference.checkpoint import Checkpoint
from bayesedu.inference.diagnostics import Reported
from bayesedu.inference.gibbs import Gibbs
from bayesedu.inference.nuts import Compiled, Nuts
from bayesedu.inference.progress import available_cores
from bayesedu.inference.remote import Remote
from custom_samplers.jit import Floats
from custom_samplers.step import GibbsStep, Values


class Model[F: Fit](Quiet, ABC):
    """A checked description of a model and its data. It does not change once made."""

    family: ClassVar[str]
    _description: ClassVar[str]
    _conventions: ClassVar[dict[str, str]]  # what each policy convention means here
    _policy_class: ClassVar[type[PolicyCore]] = PolicyCore
    _samplers: ClassVar[tuple[SamplerName, ...]] = ("gibbs", "paper", "nuts")  # the default first
    _needs_nuts: ClassVar[tuple[str, ...]] = ()  # the priors that the Gibbs samplers cannot handle
    _units: ClassVar[str] = "people"  # what the likelihood has one value for
    _also_parameters: ClassVar[tuple[str, ...]] = (
        "schooling",
        "outcome",
        "discount",
    )  # of its keys
    _not_simulated: ClassVar[
        tuple[str, ...]
    ] = ()  # parameters that `simulate` gives another meaning
    _fit_class: type[F]

    spec: Spec
    _tables: dict[str, Table]  # by the dotted key that names each in a model file
    _notes: list[Finding]  # what the family found in its inputs

    @cached_property
    def graph(self) -> pm.Model:
        """The model as a PyMC graph."""
        return self._build_graph()

    def fit(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        seed: int | None = None,
        sampler: SamplerName | None = None,
        cores: int | None = None,
        checkpoint: str | PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> F:
        """Sample the posterior. An argument left out comes from the model's `sampling` table.

        Args:
            draws: Draws kept per chain. Unset, the run lengthens until it converges, up to a cap.
            tune: Draws discarded as warm-up.
            chains: How many chains; 4 by default.
            seed: Fixes the result, whatever the number of cores. Unset, one is chosen and recorded.
            sampler: "gibbs", "paper", "nuts" or "surrogate"; by default, the family's fastest.
            cores: How many chains run at once; by default, as many as there are cores.
            checkpoint: A folder in which to save progress. If it holds an interrupted run of the
                same model, data and settings, the fit goes on from there.
            executor: Runs the chains, and gives the draws of a local run.
        """
        saved = Checkpoint(
            None if checkpoint is None else Path(checkpoint), {} if executor else None
        )
        given = {"draws": draws, "tune": tune, "chains": chains, "seed": seed, "cores": cores}
        sampling = self._sampling(given | {"sampler": sampler}, saved.record.get("identity"))
        if note := self._nuts_note:
            warn(str(note))
        saved.begin(identity := self._identity(sampling))

        with threadpool_limits(1):
            runner = self._sampler(sampling, saved)
            if executor:
                job = partial(jobs.chain, jobs.packed(self), sampling)
                runner = Remote(runner, sampling.chains, saved, executor, job)
            idata = samplers.run(runner, self._reported, sampling.draws, saved)
        for name, group in self._groups().items():
            idata[name] = group
        idata.attrs.update(
            sampling=sampling.model_dump_json(exclude={"cores"}),
            identity=json.dumps(identity),
            simulated=int(self.spec.simulated),
            rows_dropped=sum(table.dropped for table in self._tables.values()),
            bayesedu_version=bayesedu.__version__,
            input_findings=to_json(self._input_findings),
        )
        fit = self._fit_class(self, idata)
        if fit.converged:
            tell(found for found in fit.findings if found not in self._findings)
        else:
            warn(fit.verdict, ConvergenceWarning)
        return fit

    def calibrate(
        self,
        replications: int = 200,
        *,
        draws: int | None = None,
        tune: int | None = None,
        seed: int | None = None,
        sampler: SamplerName | None = None,
        executor: Executor | None = None,
    ) -> Calibration:
        """Check the sampler on data simulated from this model's own design and priors.

        Args:
            replications: How many data sets to simulate and fit, each with two chains.
            draws: Draws per chain. Unset, each run lengthens until it has mixed, up to a cap.
            tune, seed, sampler: As for `fit`.
            executor: Runs the replications, with the same result as a local run.
        """
        if not isinstance(replications, int) or not 10 <= replications <= 100_000:
            raise InputError(
                f"replications = {replications!r} is not valid: it should be from 10 to 100,000."
            )
        sampling = self._sampling(
            {"draws": draws, "tune": tune, "seed": seed, "sampler": sampler, "chains": 2}, None
        )
        return calibrate(self, replications, sampling.model_copy(update={"draws": draws}), executor)

    def step(
        self, sampler: Literal["gibbs", "paper"] = "gibbs", sweeps: int | None = None
    ) -> GibbsStep:
        """A step method for `pm.sample(step=..., model=model.graph)`, of `sweeps` sweeps a draw."""
        self._require_sampler(
            sampler, [name for name in self._samplers if name in ("gibbs", "paper")]
        )
        if note := self._nuts_note:
            raise InputError(str(note))
        return self._step(sampler, sweeps)

    @abstractmethod
    def simulate(self, parameters: Given | None = None, seed: int | None = None) -> Any:
        """New outcomes for the same people, in the layout that the model reads."""

    @abstractmethod
    def log_likelihood(self, parameters: Given | None = None) -> Floats:
        """One value per person."""

    def __repr__(self) -> str:
        return "\n".join([self._heading, *(found.line for found in self._findings)])

    def __reduce__(self) -> tuple[Any, ...]:
        """Graphs and kernels cannot be pickled, so a copy is built from the settings and the rows."""
        settings = with_data(self._settings(), self._tables)
        found = {"_input_findings": self._input_findings, "_findings": self._findings}
        return jobs.rebuilt, (type(self), settings), found

    # What every family shares.

    @classmethod
    def _from_settings(cls, settings: Mapping[str, Any], read: Callable[[Any], Source]) -> Self:
        """The model of a file or a saved fit. `read` turns the value of a `data` key to a source."""

        def with_table(section: Any) -> Any:
            if isinstance(section, Mapping) and "data" in section:
                return {**section, "data": read(section["data"])}
            return section

        if "data" in inspect.signature(cls).parameters:
            if "data" not in settings:
                raise InputError('The key "data" is missing. Add the path of the data file.')
            return cls(**with_table(settings))
        return cls(**{key: with_table(section) for key, section in settings.items()})

    @classmethod
    def _from_format_1(cls, settings: dict[str, Any], tables: dict[str, Table]) -> dict[str, Any]:
        """A saved fit's settings, with any default that has since changed written out as it was."""
        return settings

    def _on(self, simulated: Any) -> Self:
        """The same model, with the same priors, for what `simulate` gave."""
        aside = {"policy": [], "profiles": {}, "priors": self._priors.model_dump(exclude_none=True)}
        settings = {key: value for key, value in self._settings().items() if key != "family"}
        tables = self._tables | {key: Table(frame) for key, frame in by_key(simulated).items()}
        return self._from_settings(with_data(settings | aside, tables), lambda table: table)

    def _restated(self, draws: xr.Dataset, other: Self) -> xr.Dataset:
        """One draw as that of a model that `_on` made, if any variable's meaning rests on the data."""
        return draws

    def _comparable(self, draws: xr.Dataset) -> xr.Dataset:
        """With any arbitrary labels put in one order."""
        return draws

    def _given(self, parameters: Given | None) -> Given:
        return self.spec.parameters if parameters is None else parameters

    def _in_full(self, parameters: Given) -> Given:
        """These values, with any others that a model file needs beside them."""
        return parameters

    def _groups(self) -> dict[str, xr.Dataset]:
        """What a fit keeps beside its draws."""
        return {"observed_data": samplers.observed_data(self.graph)}

    @property
    def _prior_graph(self) -> pm.Model:
        return self.graph

    @property
    def _budget(self) -> Budget:
        return Budget()

    @property
    def _reference(self) -> str:
        """The person whom the report describes: the first profile, if there is one."""
        return next(iter(self.spec.profiles), TYPICAL)

    @property
    def _who(self) -> str:
        name = self._reference
        return "a typical person" if name == TYPICAL else f'the profile "{name}"'

    def _profile(self, name: str) -> dict[str, Mapping[str, Any]]:
        profiles: dict[str, Mapping[str, Any]] = {TYPICAL: {}, **self.spec.profiles}
        if name not in profiles:
            raise InputError(
                f'There is no profile "{name}". {suggestion(name, [EVERYONE, *profiles])}'
            )
        return {name: profiles[name]}

    def _finish(self) -> None:
        """The last step of a constructor: check the policies, and give any warnings."""
        if any(table.frame.attrs.get("simulated") for table in self._tables.values()):
            self.spec = self.spec.model_copy(update={"simulated": True})
        keys = type(self.spec).model_fields.keys() - set(self._also_parameters)
        for key in self.spec.parameters.keys() & keys:
            raise InputError(f'The key "{key}" is under [parameters]. {MOVE_UP}')
        by_column = self.spec.missing_codes if isinstance(self.spec.missing_codes, dict) else {}
        columns = [c for table in self._tables.values() for c in [*table.frame, *table.unusable]]
        for name in {*by_column, *self.spec.categorical} - {*columns, "default"}:
            raise InputError(
                f'missing_codes or categorical names "{name}", which is no column. '
                + suggestion(name, columns)
            )
        for policy in self.spec.policy:
            self._checked(policy)
        tell(self._findings)

    @property
    def _table_findings(self) -> list[Finding]:
        tables, reading = self._stored_tables([]).values(), self.spec.reading()
        return [
            found for each in tables for found in (*each.findings, *each.column_findings(reading))
        ]

    @cached_property
    def _input_findings(self) -> list[Finding]:
        found = self._table_findings
        for table in self._stored_tables([]).values():
            alike = {frozenset(each): name for name, each in reversed(self.spec.profiles.items())}
            for name, profile in ((name, self.spec.profiles[name]) for name in alike.values()):
                found += doubts.left_behind(f'Profile "{name}"', table, profile, self._covariates)
        return [*found, *self._notes]

    def _also_found(self, findings: Iterable[Finding]) -> None:
        self._input_findings += findings
        self.__dict__.pop("_findings", None)

    @cached_property
    def _findings(self) -> list[Finding]:
        """All that is known before sampling."""
        of_policies = [found for each in self.spec.policy for found in self._policy_findings(each)]
        return ranked([*self._input_findings, *of_policies])

    def _policy_findings(self, policy: PolicyCore) -> list[Finding]:
        found = doubts.of_policy(policy, self._tables.values(), self._covariates)
        found += self._group_findings(policy)
        for table in self._tables.values():
            own = [c for c in policy.columns() if c not in [*self._columns, policy.by]]
            read = replace(table, frame=table.frame.filter(dict.fromkeys(own)))
            found += read.column_findings(self.spec.reading())
        return found

    def _group_findings(self, policy: PolicyCore) -> list[Finding]:
        frames = (table.frame for table in self._tables.values())
        found = (
            doubts.of_groups(policy, each, self._covariates, self._explained) for each in frames
        )
        return next(filter(None, found), [])

    @property
    def _covariates(self) -> list[str]:
        """The columns that a policy may set."""
        return []

    @property
    def _explained(self) -> list[str]:
        """The columns that the model explains, and on which `by` cannot condition."""
        return []

    def _checked(self, policy: PolicySettings) -> PolicyCore:
        """The policy in this family's terms, once it is seen to apply."""
        try:
            parsed = self._policy_class.parse(policy.model_dump())
        except InputError as error:
            raise InputError(f'Policy "{policy.name}": {error}') from None
        if parsed.by in self._explained:
            raise InputError(
                f'Policy "{policy.name}" has by = "{parsed.by}", which the model explains, and its '
                "results cannot be conditioned on that. Split by a column that is fixed beforehand."
            )
        self._check_policy(parsed)
        return parsed

    def _sampling(self, given: Mapping[str, Any], earlier: Mapping[str, Any] | None) -> Sampling:
        """The arguments, over the model's settings, over the defaults. A run with no seed of its
        own takes that of the earlier run that it resumes."""
        seed = earlier["sampling"]["seed"] if earlier else secrets.randbelow(2**31)
        chosen = {"seed": seed, "sampler": self._samplers[0]}
        chosen |= self.spec.sampling.model_dump(exclude_none=True)
        sampling = Sampling.parse(chosen | {k: v for k, v in given.items() if v is not None})
        self._require_sampler(sampling.sampler, self._samplers)
        return sampling.model_copy(update={"sampler": "nuts"}) if self._nuts_note else sampling

    def _identity(self, sampling: Sampling) -> dict[str, Any]:
        """All that the draws depend on."""
        aside = {"title", "policy", "profiles", "parameters", "sampling", "simulated"}
        data = hashlib.sha256()
        for table in self._stored_tables([]).values():
            data.update(pd.util.hash_pandas_object(table.frame, index=False).to_numpy().tobytes())
        return {
            "data": data.hexdigest(),
            "model": hashlib.sha256(self.spec.model_dump_json(exclude=aside).encode()).hexdigest(),
            "sampling": sampling.model_dump(exclude={"cores"}),
            "version": bayesedu.__version__,
        }

    def _require_sampler(self, name: object, choices: Sequence[str]) -> None:
        if name not in choices:
            raise InputError(
                f'The family {self.family} has no sampler "{name}". {suggestion(str(name), choices)}'
            )

    def _nuts(self) -> Callable[..., samplers.Sampler]:
        return Nuts

    def _for_nuts(self) -> pm.Model | Compiled:
        return self.graph

    def _surrogate(self, **options: Any) -> samplers.Sampler:
        raise NotImplementedError("A family with a surrogate provides its sampler.")

    def _step(self, sampler: str, sweeps: int | None) -> GibbsStep:
        raise NotImplementedError("A family with Gibbs samplers provides their steps.")

    def _sampler(
        self, sampling: Sampling, checkpoint: Checkpoint | None = None
    ) -> samplers.Sampler:
        options = sampling.model_dump(include={"chains", "tune", "seed"})
        options["checkpoint"] = checkpoint or Checkpoint()
        options["cores"] = min(sampling.cores or available_cores(), sampling.chains)
        if sampling.sampler == "nuts":
            return self._nuts()(self._for_nuts(), self._start, **options)
        if sampling.sampler == "surrogate":
            return self._surrogate(**options)
        return Gibbs(self._step(str(sampling.sampler), None), self._start, **options)

    @property
    def _nuts_note(self) -> Finding | None:
        """Why the Gibbs samplers cannot fit this model, if they cannot."""
        for name, prior in self._priors:
            if prior and prior.distribution in self._needs_nuts:
                return Finding(
                    f"The Gibbs samplers cannot handle the {prior.distribution} prior on {name}, "
                    "so the model is fitted by NUTS, which is slower.",
                    "For speed, use the default prior.",
                    "note",
                )
        return None

    @property
    def _title(self) -> str:
        return self.spec.title or self._description

    @property
    def _heading(self) -> str:
        return "\n".join([self._title, *self._outline(), *self._provenance()])

    def _provenance(self) -> list[str]:
        """Which rows were used, and whether they are real."""
        lines = [table.account for table in self._tables.values()]
        if self.spec.weights:
            lines.append(
                f'Averages and checks are weighted by "{self.spec.weights}"; the likelihood is not.'
            )
        simulated = "The data are simulated, so the results say nothing about real people."
        return [simulated, *lines] if self.spec.simulated else lines

    def _variables(self) -> pd.DataFrame:
        """Each variable's type, and its mean or levels."""
        tables = self._stored_tables([]).values()
        return pd.concat(
            [table.describe(self.spec.reading().ids) for table in tables], ignore_index=True
        )

    def _settings(self) -> dict[str, Any]:
        """The model as its file would state it, less the paths of its data."""
        return {"family": self.family, **self.spec.model_dump(exclude_defaults=True)}

    def _stored_tables(self, policies: list[PolicySettings]) -> dict[str, Table]:
        """The tables, cut down to the columns that the model and these policies use."""
        read = (column for policy in policies for column in policy.columns())
        coded = self.spec.missing_codes if isinstance(self.spec.missing_codes, dict) else []
        named = [*filter(None, [self.spec.weights]), *self.spec.categorical, *coded]
        wanted = dict.fromkeys([*self._columns, *named, *read])
        return {
            key: replace(table, frame=table.frame[[c for c in wanted if c in table.frame]])
            for key, table in self._tables.items()
        }

    @classmethod
    def _quietly_for_simulation(
        cls, settings: Mapping[str, Any], read: Callable[[Any], Source]
    ) -> Self:
        """Without the warnings, which would be about the stand-ins for the outcomes."""
        with catch_warnings(action="ignore", category=ModelWarning):
            return cls._for_simulation(settings, read)

    # What each family provides.

    @classmethod
    @abstractmethod
    def _for_simulation(cls, settings: Mapping[str, Any], read: Callable[[Any], Source]) -> Self:
        """Like `_from_settings`, for data that may hold covariates and no outcomes yet."""

    @staticmethod
    @abstractmethod
    def _example_covariates() -> dict[str, pd.DataFrame]:
        """By file name, the covariates of the family's `example.toml`."""

    @property
    @abstractmethod
    def _headline_quantities(self) -> list[str]:
        """The quantities by which the report's first sentences judge a policy."""

    @property
    @abstractmethod
    def _columns(self) -> list[str]:
        """The columns that the model reads."""

    @property
    @abstractmethod
    def _responses(self) -> list[np.ndarray]:
        """What the likelihood is a density of."""

    @property
    @abstractmethod
    def _priors(self) -> Settings:
        """The priors in force, defaults included."""

    @property
    @abstractmethod
    def _reported(self) -> Reported: ...

    @abstractmethod
    def _build_graph(self) -> pm.Model: ...

    @abstractmethod
    def _start(self, rng: np.random.Generator) -> Values:
        """Rough estimates of the free variables, dispersed at random."""

    @abstractmethod
    def _outline(self) -> list[str]:
        """The model in a few lines."""

    @abstractmethod
    def _check_policy(self, policy: Any, /) -> None:
        """Raise InputError if the policy cannot be applied."""

    @abstractmethod
    def _outcomes(self, draws: xr.Dataset, policy: Any, /) -> Outcomes:
        """What the policy brings about. Any random numbers must not depend on the policy."""

    @abstractmethod
    def _pointwise_log_likelihood(self, draws: xr.Dataset) -> Callable[[int], Floats]:
        """A function from a draw's position to one value per person."""

    @abstractmethod
    def _check_statistics(self, draws: xr.Dataset, seed: int) -> tuple[pd.Series, pd.DataFrame]:
        """Statistics of the data, and the same for a replicate of the data under each draw."""

    @abstractmethod
    def _main_estimates(self, fit: F) -> list[str]:
        """The main estimates, in plain sentences."""

    @abstractmethod
    def _exhibits(self, fit: F) -> list[Exhibit]: ...
