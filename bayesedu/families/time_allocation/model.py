"""The class that users build."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.data.table import Source
from bayesedu.errors import InputError
from bayesedu.families import doubts, scenarios
from bayesedu.families.exhibits import Exhibit
from bayesedu.families.fit import Budget
from bayesedu.families.parameters import Given
from bayesedu.families.spec import PolicyCore
from bayesedu.families.structural import StructuralModel
from bayesedu.families.time_allocation import (
    choices,
    estimation,
    graph,
    policy,
    report,
    simulation,
    suitability,
)
from bayesedu.families.time_allocation.example import example_covariates
from bayesedu.families.time_allocation.fit import AllocationFit
from bayesedu.families.time_allocation.inputs import (
    FORMULAS,
    covariates_of,
    read_inputs,
    with_placeholders,
)
from bayesedu.families.time_allocation.parameters import Parameters
from bayesedu.families.time_allocation.population import Anchors
from bayesedu.families.time_allocation.program import Economy, Program
from bayesedu.families.time_allocation.spec import AllocationPolicy, AllocationSpec
from bayesedu.findings import Finding
from bayesedu.inference.modes import Mode
from bayesedu.inference.progress import in_threads
from custom_samplers.jit import Floats


class TimeAllocation(StructuralModel[AllocationFit]):
    """Forward-looking young people choose school, work and their hours.

    Args:
        data: A path or a DataFrame, with one row per person and year.
        person: The person id column.
        year: The year column.
        columns: The names of the columns age, grade (completed before the year), enrolled, hours
            and wage, and optionally experience, consumption and study.
        method: "iterated" updates kernel choice probabilities to the model's own; "kernel" stops at
            the first step; "solution" samples the likelihood of the full solution.
        missing: "error" refuses a missing state or covariate; "drop" leaves that year out.
        settings: Any other key of a model file, such as the terms of wage, consumption, study,
            promotion, school_taste, work_taste and leisure.
    """

    family = "time_allocation"
    _description = "School, work and hours"
    _also_parameters = FORMULAS
    _not_simulated = (
        "wage_sorting",
        "consumption_sorting",
        "wage_effect_sd",
        "consumption_effect_sd",
        "log likelihood",
    )
    _fit_class = AllocationFit
    _policy_class = AllocationPolicy
    _samplers = ("nuts",)
    _conventions = report.CONVENTIONS
    _key_parameters = (
        "money",
        "habit",
        "leisure_squared",
        "hours_scale",
        "promotion_working[hours]",
        "school_taste",
    )
    _example_covariates = staticmethod(example_covariates)
    spec: AllocationSpec

    def __init__(
        self,
        data: Source,
        *,
        person: str = "person",
        year: str = "year",
        columns: Mapping[str, str] | None = None,
        method: Literal["iterated", "kernel", "solution"] = "iterated",
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {"person": person, "year": year, "columns": columns or {}}
        self.spec = AllocationSpec.parse(settings | {"method": method, "missing": missing})
        inputs = read_inputs(self.spec, self.spec.read(data))
        self._tables, self._program = {"data": inputs.table}, Program(Parameters(inputs))
        designs = (equation.design for equation in self._program.parameters.equations.values())
        self._notes = [
            *suitability.findings(inputs),
            *(found for d in designs for found in d.findings),
        ]
        self._ledger, self._choices = self._program.ledger, choices.Choices(self._program)
        self._finish()

    def simulate(self, parameters: Given | None = None, seed: int | None = None) -> pd.DataFrame:
        """New effects, choices, grades and wages, from each person's first year on."""
        return simulation.simulate(
            self._program, self._vector(parameters), np.random.default_rng(seed)
        )

    @classmethod
    def _for_simulation(cls, settings: Mapping[str, Any], read: Callable[[Any], Source]) -> Self:
        if "data" not in settings:
            raise InputError('The key "data" is missing. Add the path of the data file.')
        rest = {key: value for key, value in settings.items() if key != "data"}
        spec = AllocationSpec.parse(rest)
        return cls(with_placeholders(spec, spec.read(read(settings["data"]))), **rest)

    @cached_property
    def _estimate(self) -> estimation.Estimate:
        return estimation.estimate(self._program, self._choices)

    def _mode(self, seed: int) -> Mode:
        return self._estimate.mode

    def _observe(self, vector: Any) -> None:
        graph.observe(self._program, self._estimate, vector)

    def _groups(self) -> dict[str, xr.Dataset]:
        return super()._groups() | {"steps": self._estimate.record}

    @property
    def _budget(self) -> Budget:
        draws = self.spec.forecast.draws
        return Budget(draws, draws, max(draws, 100))

    def _log_likelihood(self, vector: Floats, anchors: Anchors | None = None) -> Floats:
        program, economy = self._program, Economy(self._program, vector)
        source = choices.solved(economy, anchors or self._anchors(vector[None]))
        chosen = self._choices.by_person(vector, choices.rows_of(economy), source)
        return program.first_stage.by_person(vector) + chosen

    def _anchors(self, vectors: Floats) -> Anchors:
        program, centre = self._program, vectors.mean(axis=0)
        return Economy(program, centre).anchors(program.parameters.tastes(centre))

    def _pointwise_log_likelihood(self, draws: xr.Dataset) -> Callable[[int], Floats]:
        anchors = self._anchors(vectors := self._ledger.from_draws(draws))
        return lambda draw: self._log_likelihood(vectors[draw], anchors)

    @property
    def _columns(self) -> list[str]:
        spec = self.spec
        columns = [spec.person, spec.year, *filter(None, dict(spec.columns).values())]
        return list(dict.fromkeys([*columns, *self._covariates]))

    @property
    def _covariates(self) -> list[str]:
        formulas = self._program.inputs.formulas.values()
        return list(dict.fromkeys(column for f in formulas for column in covariates_of(f)))

    @property
    def _explained(self) -> list[str]:
        return [column for key, column in self.spec.columns if column and key != "age"]

    def _group_findings(self, change: PolicyCore) -> list[Finding]:
        given = [*self._covariates, self.spec.columns.age, self.spec.year]
        return doubts.of_groups(change, self._tables["data"].frame, given, self._explained)

    @property
    def _responses(self) -> list[np.ndarray]:
        inputs = self._program.inputs
        return [inputs.choosing, inputs.option, inputs.hours, *inputs.logs.values()]

    def _outline(self) -> list[str]:
        inputs, spec, ledger = self._program.inputs, self.spec, self._ledger
        seen = {
            name: int((~np.isnan(values[inputs.known])).sum())
            for name, values in inputs.logs.items()
        }
        return [
            f"people: {len(inputs.first):,}, aged {inputs.age.min()} to {inputs.age.max()}; "
            f"{len(inputs.choosing):,} choices; {(~inputs.known).sum():,} years that serve only as lags",
            f"observed: {seen['wage']:,} wages, "
            f"{sum(map(len, self._program.first_stage.graded)):,} grade results, "
            f"{seen['consumption']:,} consumptions, {seen['study']:,} study times",
            f'method "{spec.method}"; {len(ledger.free)} of {len(ledger.names)} parameters free; '
            "discount factor "
            f"{spec.discount}; money and tuition as of {inputs.middle_year:g}",
            f"solver: {spec.solver.states:,} states an age, {spec.solver.people:,} people and "
            f"{spec.solver.hours} points of hours, to age {spec.last_age}",
        ]

    @property
    def _headline_quantities(self) -> list[str]:
        return [name.format(max(self.spec.forecast.ages)) for name in (policy.GRADES, policy.WAGE)]

    def _check_policy(self, change: AllocationPolicy) -> None:
        if change.extra_study > self.spec.endowment / 8:
            raise InputError(
                f'Policy "{change.name}": extra_study is over an eighth of the endowment, beyond the '
                "study times at which the model is solved. Lower it."
            )
        policy.Scenario(self._program, change)

    def _outcomes(self, draws: xr.Dataset, change: AllocationPolicy) -> scenarios.Outcomes:
        return policy.Scenario(self._program, change).outcomes(
            self._ledger.from_draws(draws), centre=draws.attrs.get("centre")
        )

    def _check_statistics(self, draws: xr.Dataset, seed: int) -> tuple[pd.Series, pd.DataFrame]:
        program, vectors = self._program, self._ledger.from_draws(draws)
        inputs, anchors = program.inputs, self._anchors(vectors)

        def replicate(draw: int) -> dict[str, float]:
            rng, vector = np.random.default_rng([seed, draw]), vectors[draw]
            years = simulation.replicate(
                Economy(program, vector), program.parameters.tastes(vector), anchors, rng
            )
            noisy = rng.normal(years.log_wage, self._ledger.of(vector, "wage_sd"))
            return simulation.statistics(inputs, years._replace(log_wage=noisy))

        replicated = in_threads("Replicating the data", replicate, range(len(vectors)))
        return pd.Series(simulation.statistics(inputs, simulation.observed(inputs))), pd.DataFrame(
            replicated
        )

    def _main_estimates(self, fit: AllocationFit) -> list[str]:
        return report.main_estimates(fit)

    def _exhibits(self, fit: AllocationFit) -> list[Exhibit]:
        return report.exhibits(fit)
