"""The class that users build."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesedu.data.expressions import as_read_in_format_1
from bayesedu.data.table import Source, Table
from bayesedu.errors import counted, listing
from bayesedu.families import scenarios
from bayesedu.families.base import Model
from bayesedu.families.bivariate_hazard import policy, priors, report, simulation, suitability
from bayesedu.families.bivariate_hazard.example import example_covariates
from bayesedu.families.bivariate_hazard.fit import HazardFit
from bayesedu.families.bivariate_hazard.graph import build_graph
from bayesedu.families.bivariate_hazard.inputs import read_inputs, with_placeholders
from bayesedu.families.bivariate_hazard.parameters import Parameters
from bayesedu.families.bivariate_hazard.paths import Paths
from bayesedu.families.bivariate_hazard.policy import Population
from bayesedu.families.bivariate_hazard.spec import ROLES, HazardSpec, Priors
from bayesedu.families.exhibits import Exhibit
from bayesedu.families.parameters import Given
from bayesedu.families.spec import PolicyCore
from bayesedu.findings import Finding
from bayesedu.inference.diagnostics import Reported
from custom_samplers.hazard import PaperStep, TunedStep
from custom_samplers.jit import Floats
from custom_samplers.step import GibbsStep, Values


class BivariateHazard(Model[HazardFit]):
    """Proportional hazards for leaving school and for ending later spells, with linked frailties.

    Args:
        person: The id column of both tables. With one table, it is the cluster that shares a frailty.
        schooling: A dict of data (a path or a DataFrame), formula and stop, and optionally start,
            spell, breaks, grouped, baseline_at and varying. The formula's left side is 1 where the
            row ends in the event.
        outcome: The same for the later spells, and optionally school_duration.
        correlated: Whether the two frailties may be correlated.
        frailty: False drops the frailties.
        missing: "error" refuses missing values; "drop" leaves their rows out.
        settings: Any other key of a model file.
    """

    family = "bivariate_hazard"
    _description = "Proportional hazards with frailty"
    _fit_class = HazardFit
    _needs_nuts = ("student_t",)
    _conventions = report.CONVENTIONS
    _example_covariates = staticmethod(example_covariates)
    spec: HazardSpec

    def __init__(
        self,
        *,
        person: str | None = None,
        schooling: Mapping[str, Any] | None = None,
        outcome: Mapping[str, Any] | None = None,
        correlated: bool = True,
        frailty: bool = True,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {"person": person, "schooling": schooling, "outcome": outcome}
        settings |= {"correlated": correlated, "frailty": frailty, "missing": missing}
        spec, sources = HazardSpec.with_sources(settings)
        tables = {role: spec.read(source, role) for role, source in sources.items()}
        inputs = read_inputs(spec, tables)
        priors.check_priors(spec.priors, inputs)
        self._notes, sections = suitability.findings(inputs), {}
        for role, hazard in inputs.hazards.items():
            given = priors.with_defaults(spec.priors, inputs)
            at, found = suitability.baseline_place(hazard, given, bool(spec.parameters))
            self._notes += found
            settled = {"breaks": hazard.breaks.tolist(), "baseline_at": at}
            settled["grouped"] = hazard.periods.length if hazard.periods else False
            sections[role] = hazard.section.model_copy(update=settled)
            inputs.hazards[role] = replace(hazard, section=sections[role])
        self._inputs = self._stated_for = inputs
        if inputs.link:
            sections["outcome"] = sections["outcome"].model_copy(
                update={"school_duration": inputs.link}
            )
        self.spec = spec.model_copy(update=sections)
        self._tables = {f"{role}.data": hazard.table for role, hazard in inputs.hazards.items()}
        if spec.profiles:
            self._profiles(spec.profiles).paths(inputs, None)
        self._finish()

    def simulate(
        self, parameters: Given | None = None, seed: int | None = None
    ) -> dict[str, pd.DataFrame]:
        """New lengths for the same spells, as a table for each of "schooling" and "outcome".

        A censored spell is watched as long as it was; any other, for as long as the data suggest.
        """
        ends = simulation.simulate(
            self._inputs, self._values(parameters), np.random.default_rng(seed)
        )
        return simulation.as_data(self._inputs, ends)

    def log_likelihood(self, parameters: Given | None = None) -> Floats:
        """One value per person, in the order of the first table: averaged over the frailties, or
        given them if `frailty` is among the parameters."""
        return simulation.log_likelihood(self._inputs, self._values(parameters))

    def _values(self, parameters: Given | None) -> Parameters:
        return Parameters.from_values(self._given(parameters), self._inputs)

    @classmethod
    def _for_simulation(cls, settings: Mapping[str, Any], read: Callable[[Any], Source]) -> Self:
        spec, sources = HazardSpec.with_sources(settings)
        filled = {}
        for role, source in sources.items():
            table = spec.read(read(source))
            whole = with_placeholders(spec, role, table)
            blank = {"grouped": False} if whole.frame.shape != table.frame.shape else {}
            filled[role] = {**blank, **settings[role], "data": whole}
        return cls(**{**settings, **filled})

    @classmethod
    def _from_format_1(cls, settings: dict[str, Any], tables: dict[str, Table]) -> dict[str, Any]:
        def as_then(section: dict[str, Any]) -> dict[str, Any]:
            varying = {
                k: as_read_in_format_1(text) for k, text in section.get("varying", {}).items()
            }
            return section | {"grouped": False, "baseline_at": "zero", "varying": varying}

        return settings | {role: as_then(settings[role]) for role in ROLES if role in settings}

    def _on(self, simulated: Any) -> Self:
        """The covariates of the rows at risk move with the outcomes, and the priors must not."""
        model = super()._on(simulated)
        model._stated_for = self._inputs
        return model

    def _restated(self, draws: xr.Dataset, other: Self) -> xr.Dataset:
        def log_hazard(role: str) -> xr.DataArray:
            moved = (
                other._inputs.hazards[role].spells.centre - self._inputs.hazards[role].spells.centre
            )
            return draws[f"{role}_log_hazard"] + float(draws[role].to_numpy().ravel() @ moved)

        return draws.assign(
            {
                f"{role}_log_hazard": log_hazard(role)
                for role in self._inputs.hazards
                if role in draws
            }
        )

    @cached_property
    def _priors(self) -> Priors:
        return priors.with_defaults(self.spec.priors, self._inputs)

    @cached_property
    def _guesses(self) -> dict[str, priors.Guess]:
        return {role: priors.guess(self._priors, h) for role, h in self._inputs.hazards.items()}

    def _build_graph(self) -> pm.Model:
        return build_graph(self._inputs, self._priors, self._guesses, self._stated_for)

    def _step(self, sampler: str, sweeps: int | None) -> GibbsStep:
        hazards = self._inputs.hazards
        return (PaperStep if sampler == "paper" else TunedStep)(
            spells={role: hazard.spells for role, hazard in hazards.items()},
            windows={role: hazard.windows for role, hazard in hazards.items()},
            priors={
                role: priors.hazard_prior(self._priors, h, self._stated_for.hazards[role].spells)
                for role, h in hazards.items()
            },
            frailty_prior=priors.frailty_prior(self._priors, self._inputs),
            model=self.graph,
            sweeps=sweeps,
        )

    def _start(self, rng: np.random.Generator) -> Values:
        return priors.starting_values(self._inputs, self._guesses, rng)

    @property
    def _reported(self) -> Reported:
        fixed = [] if self._inputs.correlated else ["frailty_cov[schooling, outcome]"]
        meanings = {k: v for k, v in report.GLOSSARY.items() if k in self.graph.named_vars}
        for role, hazard in self._inputs.hazards.items():
            if hazard.section.baseline_at == "mean":
                meanings[f"{role}_baseline"] = meanings[f"{role}_baseline"].replace(
                    "at 0", "at their means"
                )
        key = ["frailty_cov", "frailty_corr", f"outcome[{self._inputs.link}]", *report.GLOSSARY]
        return Reported(meanings, fixed, key)

    @property
    def _columns(self) -> list[str]:
        columns = [self.spec.person]
        for hazard in self._inputs.hazards.values():
            columns += [hazard.section.start, hazard.section.stop, hazard.design.formula.response]
            columns += [hazard.section.spell, *hazard.fixed_columns]
        return list(dict.fromkeys(filter(None, columns)))

    @property
    def _covariates(self) -> list[str]:
        return self._inputs.settable

    @property
    def _explained(self) -> list[str]:
        ends = ((h.design.formula.response, h.section.stop) for h in self._inputs.hazards.values())
        return [*(column for both in ends for column in both), *filter(None, [self._inputs.link])]

    def _policy_findings(self, change: PolicyCore) -> list[Finding]:
        found = super()._policy_findings(change)
        if self._inputs.frailty and change.by is not None and change.by == self.spec.person:
            problem = (
                f'Policy "{change.name}" gives each "{change.by}" its own covariates, and not its '
                "own frailty, so the groups differ less than they do in the data."
            )
            found.append(Finding(problem, f"For that, add C({change.by}) and set frailty = false."))
        return found

    @property
    def _responses(self) -> list[np.ndarray]:
        return [part for ends in simulation.observed_ends(self._inputs).values() for part in ends]

    def _outline(self) -> list[str]:
        inputs = self._inputs
        lines = [f"people: {len(inputs.people):,}"]
        for role, hazard in inputs.hazards.items():
            lines += [
                f"{role}: {hazard.section.formula}",
                f"  {counted(len(hazard.spell_event), 'spell')}, {hazard.spell_event.sum():,} ending "
                f"in the event; breaks at {listing((f'{b:g}' for b in hazard.breaks), 30)}",
                f"  times: {hazard.periods or 'exact'}",
                *(f"  {name} = {text}" for name, text in hazard.section.varying.items()),
            ]
        if len(inputs.hazards) == 2:
            lines.append(f"school duration in the outcome hazard: {inputs.link or 'none'}")
        kind = "correlated" if inputs.correlated else "independent" if inputs.frailty else "none"
        return [*lines, f"frailties: {kind}"]

    @property
    def _headline_quantities(self) -> list[str]:
        return [policy.quantities(hazard)[1] for hazard in self._inputs.hazards.values()]

    def _profiles(self, profiles: Mapping[str, Mapping[str, Any]]) -> Population:
        tables = {}
        for role, hazard in self._inputs.hazards.items():
            first_rows = replace(hazard.table, frame=hazard.rows.table.frame[hazard.rows.is_first])
            typical = scenarios.typical_person(first_rows, [hazard.design])
            tables[role] = scenarios.profile_table(
                profiles, typical, self._inputs.settable, hazard.table
            )
        return Population.of_profiles(self._inputs, tables)

    def _population(self, at: str) -> Population:
        if at == scenarios.EVERYONE:
            return Population.of_sample(self._inputs)
        return self._profiles(self._profile(at))

    def _populations(self, change: PolicyCore) -> list[Population]:
        profiles = [self._profiles(self.spec.profiles)] if self.spec.profiles else []
        return [Population.of_sample(self._inputs, change.by), *profiles]

    def _check_policy(self, change: PolicyCore) -> None:
        policy.check_policy(self._inputs, change)
        for population in self._populations(change):
            population.paths(self._inputs, change)

    def _outcomes(self, draws: xr.Dataset, change: PolicyCore) -> scenarios.Outcomes:
        inputs, populations = self._inputs, self._populations(change)
        parameters = Parameters.from_draws(draws, inputs)
        return scenarios.Outcomes(
            [group for population in populations for group in population.groups],
            [name for hazard in inputs.hazards.values() for name in policy.quantities(hazard)],
            np.hstack([policy.measure(inputs, parameters, each, change) for each in populations]),
        )

    def _pointwise_log_likelihood(self, draws: xr.Dataset) -> Callable[[int], Floats]:
        parameters = Parameters.from_draws(draws, self._inputs)
        return lambda draw: simulation.log_likelihood(self._inputs, parameters[draw])

    def _check_statistics(self, draws: xr.Dataset, seed: int) -> tuple[pd.Series, pd.DataFrame]:
        inputs, rng = self._inputs, np.random.default_rng(seed)
        paths = {
            role: Paths.linked_to_school(inputs, role, simulation.followed(h))
            for role, h in inputs.hazards.items()
        }
        replicates = [
            simulation.statistics(inputs, simulation.simulate(inputs, draw, rng, paths))
            for draw in Parameters.from_draws(draws, inputs)
        ]
        observed = simulation.statistics(inputs, simulation.observed_ends(inputs))
        return pd.Series(observed), pd.DataFrame(replicates)

    def _main_estimates(self, fit: HazardFit) -> list[str]:
        return report.main_estimates(fit)

    def _exhibits(self, fit: HazardFit) -> list[Exhibit]:
        return report.exhibits(fit)
