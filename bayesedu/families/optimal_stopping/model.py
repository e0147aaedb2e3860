"""The class that users build."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesedu.data.table import Source
from bayesedu.errors import InputError, counted
from bayesedu.families import doubts, scenarios
from bayesedu.families.base import Model
from bayesedu.families.exhibits import Exhibit
from bayesedu.families.optimal_stopping import policy, priors, report, simulation
from bayesedu.families.optimal_stopping.example import example_covariates
from bayesedu.families.optimal_stopping.fit import StoppingFit
from bayesedu.families.optimal_stopping.graph import RECORDS, build_graph, records
from bayesedu.families.optimal_stopping.inputs import read_inputs, with_placeholders
from bayesedu.families.optimal_stopping.parameters import Parameters
from bayesedu.families.optimal_stopping.spec import Priors, StoppingPolicy, StoppingSpec
from bayesedu.families.parameters import Given
from bayesedu.families.spec import PolicyCore, split_sources
from bayesedu.findings import Finding
from bayesedu.inference import samplers
from bayesedu.inference.diagnostics import Reported
from bayesedu.inference.mixtures import MixtureNuts, relabel
from bayesedu.inference.nuts import Compiled
from custom_samplers.jit import Floats
from custom_samplers.step import Values

SECTIONS = ("schooling", "wages")
STARTS_PER_TYPE = 8


class OptimalStopping(Model[StoppingFit]):
    """Forward-looking students of several unobserved types choose when to leave school for good.

    Args:
        person: The id column of both tables.
        schooling: A dict of data (one row per person) and formula, such as "grade ~ father"; and
            optionally censored, a 0/1 column for those still enrolled, and segments.
        wages: A dict of data (one row per wage), log_wage and experience; and optionally segments.
        grades: The grades completed at the first decision, and the most there can be.
        entry_age: The age at the first decision.
        horizon: The age at which work stops: the last wage is earned a year before.
        types: How many unobserved types there are.
        shares: Terms on which the type shares depend, such as "father + mother".
        discount: The yearly discount factor, or a beta prior for it.
        missing: "error" refuses missing values; "drop" leaves their rows out.
        settings: Any other key of a model file.
    """

    family = "optimal_stopping"
    _description = "Schooling as optimal stopping"
    _fit_class = StoppingFit
    _policy_class = StoppingPolicy
    _samplers = ("nuts",)
    _conventions = report.CONVENTIONS
    _example_covariates = staticmethod(example_covariates)
    _original: Self | None = None  # the model from which this one's data were simulated
    spec: StoppingSpec

    def __init__(
        self,
        *,
        person: str | None = None,
        schooling: Mapping[str, Any] | None = None,
        wages: Mapping[str, Any] | None = None,
        grades: Sequence[int] | None = None,
        entry_age: int | None = None,
        horizon: int = 65,
        types: int = 1,
        shares: str | None = None,
        discount: float | Mapping[str, Any] = 0.95,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        needed = {"person": person, "schooling": schooling, "wages": wages, "grades": grades}
        settings |= {k: v for k, v in (needed | {"entry_age": entry_age}).items() if v is not None}
        settings |= {"horizon": horizon, "types": types, "shares": shares, "discount": discount}
        self.spec, sources = split_sources(StoppingSpec, settings | {"missing": missing}, SECTIONS)
        self._inputs = inputs = read_inputs(
            self.spec, *(self.spec.read(sources[s], s) for s in SECTIONS)
        )
        self._tables = {"schooling.data": inputs.people, "wages.data": inputs.wages}
        priors.check_priors(self.spec.priors, inputs)
        designs = [design for design in (inputs.design, inputs.share_design) if design]
        covariates = [column for design in designs for column in design.formula.columns]
        typical = scenarios.typical_person(inputs.people, designs)
        self._profiles = scenarios.profile_table(
            self.spec.profiles, typical, covariates, inputs.people
        )
        self._check_policy(StoppingPolicy(name="As it is"))
        self._notes = inputs.findings()
        self._finish()

    def simulate(
        self, parameters: Given | None = None, seed: int | None = None
    ) -> dict[str, pd.DataFrame]:
        """New grades and wages for the same rows, as a table for each of "schooling" and "wages"."""
        observed = simulation.simulate(
            self._inputs, self._values(parameters), np.random.default_rng(seed)
        )
        return simulation.as_data(self._inputs, observed)

    def log_likelihood(self, parameters: Given | None = None) -> Floats:
        """One value per person, with the types summed out."""
        return simulation.likelihood(self._inputs, self._values(parameters))[0]

    def _values(self, parameters: Given | None) -> Parameters:
        return Parameters.from_values(self._given(parameters), self._inputs)

    @classmethod
    def _for_simulation(cls, settings: Mapping[str, Any], read: Callable[[Any], Source]) -> Self:
        spec, sources = split_sources(StoppingSpec, settings, SECTIONS)
        tables = with_placeholders(
            spec, *(spec.read(read(sources[section])) for section in SECTIONS)
        )
        filled = {
            s: {**settings[s], "data": table} for s, table in zip(SECTIONS, tables, strict=True)
        }
        return cls(**{**settings, **filled})

    @cached_property
    def _priors(self) -> Priors:
        return priors.with_defaults(self.spec.priors, self._inputs)

    def _build_graph(self) -> pm.Model:
        return build_graph(self._inputs, self._priors)

    def _nuts(self) -> Callable[..., samplers.Sampler]:
        types = self.spec.types
        traits = ["type_ability", "type_index", *(["type_share"] if types > 1 else [])]
        return partial(MixtureNuts, traits=traits, starts=STARTS_PER_TYPE * types)

    def _on(self, simulated: Any) -> Self:
        other = super()._on(simulated)
        other._original = self
        return other

    def _for_nuts(self) -> pm.Model | Compiled:
        """All the replications of a calibration share one compiled gradient."""
        if self._original is None:
            return self.graph
        return self._original._compiled_for_any_data.given(RECORDS, records(self._inputs))

    @cached_property
    def _compiled_for_any_data(self) -> Compiled:
        return Compiled.of(build_graph(self._inputs, self._priors, changeable=True))

    def _comparable(self, draws: xr.Dataset) -> xr.Dataset:
        return relabel(draws, np.argsort(draws["type_ability"].to_numpy()))

    def _start(self, rng: np.random.Generator) -> Values:
        return priors.starting_values(self._inputs, rng)

    @property
    def _reported(self) -> Reported:
        meanings = {k: v for k, v in report.GLOSSARY.items() if k in self.graph.named_vars}
        return Reported(meanings, key=["taste_sd", "discount", "wage_sd", "experience", "returns"])

    @property
    def _columns(self) -> list[str]:
        inputs, spec = self._inputs, self.spec
        columns = [spec.person, inputs.design.formula.response, spec.schooling.censored]
        columns += [
            *inputs.design.formula.columns,
            inputs.wage_formula.response,
            spec.wages.experience,
        ]
        columns += inputs.share_design.formula.columns if inputs.share_design else []
        return list(dict.fromkeys(filter(None, columns)))

    @property
    def _covariates(self) -> list[str]:
        return self._inputs.design.formula.columns

    @property
    def _explained(self) -> list[str]:
        return [self._inputs.design.formula.response, *filter(None, [self.spec.schooling.censored])]

    def _group_findings(self, change: PolicyCore) -> list[Finding]:
        inputs, wage = self._inputs, self._inputs.wage_formula.response
        means = np.where(inputs.record.wages > 0, inputs.record.means[:, 0], np.nan)
        given = [
            *self._covariates,
            *(inputs.share_design.formula.columns if inputs.share_design else []),
        ]
        frame = inputs.people.frame.assign(**{f"mean {wage}": means})
        return doubts.of_groups(change, frame, given, [*self._explained, f"mean {wage}"])

    @property
    def _responses(self) -> list[np.ndarray]:
        return [self._inputs.completed, self._inputs.enrolled, self._inputs.log_wage]

    def _outline(self) -> list[str]:
        inputs, spec = self._inputs, self.spec
        counts = np.bincount(inputs.completed, minlength=len(inputs.grades))
        discount = spec.discount if isinstance(spec.discount, float) else "estimated"
        return [
            f"schooling: {spec.schooling.formula}",
            f"grades: {', '.join(f'{g} ({n:,})' for g, n in zip(inputs.grades, counts, strict=True))}",
            f"people: {len(inputs.people):,}, of whom {inputs.enrolled.sum():,} still enrolled and "
            f"{np.sum(inputs.record.wages == 0):,} with no wage",
            f"wages: {len(inputs.wages):,}, of which {inputs.is_entry.sum():,} at entry",
            f"{counted(spec.types, 'type')}; discount factor {discount}; first decision at age "
            f"{spec.entry_age}; work stops at {spec.horizon}",
        ]

    @property
    def _headline_quantities(self) -> list[str]:
        return [policy.MEAN_GRADE, policy.MEAN_WAGE]

    def _check_policy(self, change: StoppingPolicy) -> None:
        inputs = self._inputs
        if change.convention not in self._conventions:
            raise InputError(
                f'Policy "{change.name}": this family has one convention. Remove the key.'
            )
        scenarios.check_settable(change, inputs.design.formula.columns)
        scenarios.check_readable(change, inputs.people, change.columns())
        read = (
            column for expression in change.expressions().values() for column in expression.columns
        )
        scenarios.check_exogenous(change, read, self._explained)
        for table in filter(len, [inputs.people, self._profiles]):
            policy.Scenario.of(inputs, table, change)

    def _outcomes(self, draws: xr.Dataset, change: StoppingPolicy) -> scenarios.Outcomes:
        parameters = Parameters.from_draws(draws, self._inputs)
        return policy.outcomes(self._inputs, parameters, change, self._profiles)

    def _pointwise_log_likelihood(self, draws: xr.Dataset) -> Callable[[int], Floats]:
        parameters = Parameters.from_draws(draws, self._inputs)
        return lambda draw: simulation.likelihood(self._inputs, parameters[draw])[0]

    def _check_statistics(self, draws: xr.Dataset, seed: int) -> tuple[pd.Series, pd.DataFrame]:
        inputs, rng = self._inputs, np.random.default_rng(seed)
        replicates = [
            simulation.statistics(inputs, simulation.simulate(inputs, p, rng))
            for p in Parameters.from_draws(draws, inputs)
        ]
        observed = simulation.Observed(inputs.completed, inputs.enrolled, inputs.log_wage)
        return pd.Series(simulation.statistics(inputs, observed)), pd.DataFrame(replicates)

    def _main_estimates(self, fit: StoppingFit) -> list[str]:
        return report.main_estimates(fit)

    def _exhibits(self, fit: StoppingFit) -> list[Exhibit]:
        return report.exhibits(fit)
