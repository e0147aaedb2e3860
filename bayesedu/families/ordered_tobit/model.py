"""The class that users build."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesedu.data.table import Source, Table
from bayesedu.data.text import label
from bayesedu.errors import listing
from bayesedu.families import scenarios
from bayesedu.families.base import Model
from bayesedu.families.exhibits import Exhibit
from bayesedu.families.ordered_tobit import policy, priors, report, simulation, start, suitability
from bayesedu.families.ordered_tobit.example import example_covariates
from bayesedu.families.ordered_tobit.fit import OrderedTobitFit
from bayesedu.families.ordered_tobit.graph import build_graph
from bayesedu.families.ordered_tobit.inputs import read_inputs, with_placeholders
from bayesedu.families.ordered_tobit.parameters import Parameters
from bayesedu.families.ordered_tobit.prediction import People, quantities
from bayesedu.families.ordered_tobit.spec import Level, OrderedTobitSpec, Priors
from bayesedu.families.parameters import Given
from bayesedu.families.spec import PolicyCore
from bayesedu.findings import Finding
from bayesedu.inference.diagnostics import Reported
from custom_samplers.jit import Floats
from custom_samplers.ordered_tobit import PaperStep, TunedStep
from custom_samplers.step import GibbsStep, Values


class OrderedTobit(Model[OrderedTobitFit]):
    """An ordered probit for schooling and a censored regression for an outcome that it affects.

    Args:
        data: A path or a DataFrame, with one row per person.
        schooling: A formula such as "grade ~ income + test". Leave it out for a plain tobit.
        outcome: A formula, without the schooling column, which enters by itself as dummies. Leave
            it out for a plain ordered probit.
        levels: The levels of schooling, lowest first. Numbers are sorted if it is left out.
        limits: Where the outcome is censored, as (lower, upper); inf or None leaves a side open.
        group: A column across whose values the returns and the intercept vary.
        correlated: Whether the two errors may be correlated, which makes schooling endogenous.
        missing: "error" refuses missing values; "drop" leaves their rows out.
        settings: Any other key of a model file: priors, profiles, policy, sampling, parameters,
            title and simulated.
    """

    family = "ordered_tobit"
    _description = "Ordered probit and tobit system"
    _fit_class = OrderedTobitFit
    _needs_nuts = ("student_t", "lkj")
    _conventions = report.CONVENTIONS
    _example_covariates = staticmethod(example_covariates)
    spec: OrderedTobitSpec

    def __init__(
        self,
        data: Source,
        *,
        schooling: str | None = None,
        outcome: str | None = None,
        levels: Sequence[Level] | None = None,
        limits: Sequence[float | None] | None = None,
        group: str | None = None,
        correlated: bool = True,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {"schooling": schooling, "outcome": outcome, "levels": levels, "limits": limits}
        settings |= {"group": group, "correlated": correlated, "missing": missing}
        spec = OrderedTobitSpec.parse(settings)
        self._inputs = inputs = read_inputs(spec, spec.read(data))
        resolved = {"levels": inputs.levels or None, "limits": spec.limits and inputs.sample.limits}
        self.spec = spec.model_copy(update=resolved)
        self._tables = {"data": inputs.table}
        priors.check_priors(spec.priors, inputs)
        self._typical = scenarios.typical_person(inputs.table, inputs.designs.values())
        self._profiles = scenarios.profile_table(
            spec.profiles, self._typical, inputs.covariates, inputs.table
        )
        if spec.profiles:
            People.of(inputs, self._profiles)
        self._notes = suitability.findings(inputs)
        self._finish()

    def simulate(self, parameters: Given | None = None, seed: int | None = None) -> pd.DataFrame:
        """The rows used, with new levels and outcomes. Group effects are drawn unless given."""
        rng = np.random.default_rng(seed)
        level, outcome = simulation.simulate(self._inputs, self._values(parameters), rng)
        return simulation.as_data(self._inputs, level, outcome)

    def log_likelihood(self, parameters: Given | None = None) -> Floats:
        """One value per person: given `group_effect` or, if that is absent, averaged over it."""
        return simulation.log_likelihood(self._inputs, self._values(parameters))

    def _values(self, parameters: Given | None) -> Parameters:
        return Parameters.from_values(self._given(parameters), self._inputs)

    @classmethod
    def _for_simulation(cls, settings: Mapping[str, Any], read: Callable[[Any], Source]) -> Self:
        spec = OrderedTobitSpec.parse({k: v for k, v in settings.items() if k != "data"})
        return cls._from_settings(
            settings, lambda source: with_placeholders(spec, spec.read(read(source)))
        )

    @cached_property
    def _guesses(self) -> dict[str, start.Guess]:
        guesses = {}
        if self._inputs.schooling:
            guesses["schooling"] = start.guess_schooling(self._inputs.sample)
        if self._inputs.outcome:
            guesses["outcome"] = start.guess_outcome(self._inputs)
        return guesses

    @cached_property
    def _priors(self) -> Priors:
        return priors.with_defaults(self.spec.priors, self._inputs, self._guesses)

    def _build_graph(self) -> pm.Model:
        return build_graph(self._inputs, self._priors, self._guesses)

    def _step(self, sampler: str, sweeps: int | None) -> GibbsStep:
        step = PaperStep if sampler == "paper" else TunedStep
        prior = priors.kernel_prior(self._priors, self._inputs)
        return step(sample=self._inputs.sample, prior=prior, model=self.graph, sweeps=sweeps)

    def _start(self, rng: np.random.Generator) -> Values:
        return start.starting_values(self._inputs, self._guesses, rng)

    @property
    def _reported(self) -> Reported:
        fixed = ["error_cov[schooling, schooling]"] if len(self._inputs.levels) == 2 else []
        fixed += [] if self._inputs.correlated else ["error_cov[schooling, outcome]"]
        meanings = {k: v for k, v in report.GLOSSARY.items() if k in self.graph.named_vars}
        key = ["returns", "error_corr", "outcome_sd", "group_cov", "outcome", "probit"]
        return Reported(meanings, fixed, key)

    @property
    def _columns(self) -> list[str]:
        inputs = self._inputs
        responses = [design.formula.response for design in inputs.designs.values()]
        return list(dict.fromkeys([*responses, *inputs.covariates, *filter(None, [inputs.group])]))

    @property
    def _covariates(self) -> list[str]:
        return self._inputs.covariates

    @property
    def _explained(self) -> list[str]:
        return [self._inputs.outcome.formula.response] if self._inputs.outcome else []

    def _group_findings(self, change: PolicyCore) -> list[Finding]:
        return policy.group_findings(self._inputs, change)

    @property
    def _responses(self) -> list[np.ndarray]:
        return [self._inputs.sample.level, self._inputs.sample.outcome]

    def _outline(self) -> list[str]:
        inputs, sample = self._inputs, self._inputs.sample
        lines = [f"{role}: {design.formula.text}" for role, design in inputs.designs.items()]
        if inputs.schooling:
            counts = zip(inputs.level_names, np.bincount(sample.level), strict=True)
            lines.append(f"levels: {' < '.join(f'{name} ({n:,})' for name, n in counts)}")
        if self.spec.limits:
            at = (
                f"{label(x)} ({np.sum(sample.outcome == x):,} rows)"
                for x in sample.limits
                if np.isfinite(x)
            )
            lines.append(f"censored at: {listing(at) or 'neither side'}")
        if inputs.groups:
            lines.append(
                f"group: {inputs.group} ({len(inputs.groups):,} groups, in the outcome equation only)"
            )
        if len(inputs.designs) == 2:
            lines.append(f"errors: {'correlated' if inputs.correlated else 'uncorrelated'}")
            lines.append(f"excluded from the outcome: {listing(inputs.excluded) or 'nothing'}")
        return lines

    @property
    def _headline_quantities(self) -> list[str]:
        return quantities(self._inputs)[-len(self._inputs.designs) :]

    def _people_at(self, at: str) -> Table:
        if at == scenarios.EVERYONE:
            return self._inputs.table
        return scenarios.profile_table(
            self._profile(at), self._typical, self._inputs.covariates, self._inputs.table
        )

    def _check_policy(self, change: PolicyCore) -> None:
        scenarios.check_settable(change, policy.settable(self._inputs))
        scenarios.check_readable(change, self._inputs.table, change.columns())
        policy.under_policy(self._inputs, self._inputs.table, change)
        if self.spec.profiles:
            policy.under_policy(self._inputs, self._profiles, change)

    def _outcomes(self, draws: xr.Dataset, change: PolicyCore) -> scenarios.Outcomes:
        parameters = Parameters.from_draws(draws, self._inputs)
        return policy.outcomes(self._inputs, parameters, change, self._profiles)

    def _pointwise_log_likelihood(self, draws: xr.Dataset) -> Callable[[int], Floats]:
        parameters = Parameters.from_draws(draws, self._inputs)
        return lambda draw: simulation.log_likelihood(self._inputs, parameters[draw : draw + 1])

    def _check_statistics(self, draws: xr.Dataset, seed: int) -> tuple[pd.Series, pd.DataFrame]:
        inputs, rng = self._inputs, np.random.default_rng(seed)
        parameters = Parameters.from_draws(draws, inputs)
        replicates = [
            simulation.statistics(inputs, *simulation.simulate(inputs, parameters[d : d + 1], rng))
            for d in range(len(parameters))
        ]
        observed = simulation.statistics(inputs, inputs.sample.level, inputs.sample.outcome)
        return pd.Series(observed), pd.DataFrame(replicates)

    def _main_estimates(self, fit: OrderedTobitFit) -> list[str]:
        return report.main_estimates(fit)

    def _exhibits(self, fit: OrderedTobitFit) -> list[Exhibit]:
        return report.exhibits(fit)
