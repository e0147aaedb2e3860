"""The class that users build."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.data.expressions import as_read_in_format_1
from bayesedu.data.table import Source, Table
from bayesedu.errors import counted
from bayesedu.families import doubts, scenarios
from bayesedu.families.exhibits import Exhibit
from bayesedu.families.fit import Budget
from bayesedu.families.household_schooling import graph, policy, report, simulation
from bayesedu.families.household_schooling.example import example_covariates
from bayesedu.families.household_schooling.fit import HouseholdFit
from bayesedu.families.household_schooling.inputs import read_inputs, with_placeholders
from bayesedu.families.household_schooling.parameters import Parameters
from bayesedu.families.household_schooling.program import Program
from bayesedu.families.household_schooling.spec import HouseholdPolicy, HouseholdSpec
from bayesedu.families.parameters import Given
from bayesedu.families.spec import PolicyCore, split_sources
from bayesedu.families.structural import StructuralModel
from bayesedu.findings import Finding
from bayesedu.inference import samplers, surrogate
from bayesedu.inference.modes import Mode
from bayesedu.inference.progress import in_threads
from bayesedu.inference.staged import Unlogged
from bayesedu.solvers.household.layout import UNKNOWN
from bayesedu.solvers.household.likelihood import contradictions
from custom_samplers.jit import Floats

SECTIONS = ("households", "children")


class HouseholdSchooling(StructuralModel[HouseholdFit]):
    """Forward-looking couples choose births, and school, work or home for each child.

    Args:
        households: A dict of data (one row per household and year), and the names of its columns:
            wife_age, husband_age, marriage_age, distance, and optionally income and pregnant.
        children: A dict of data (one row per child and year), and the names of its columns: child,
            age, boy, grade, school, and optionally work, wage and passed.
        household: The household id column of both tables.
        year: The year column of both tables.
        types: How many unobserved types there are.
        market: Terms that shift the parents' income and children's wages, such as "city_km".
        shares: Further terms on which the chances of each type depend.
        missing: "error" refuses a missing state; "drop" leaves that household's year out.
        settings: Any other key of a model file.
    """

    family = "household_schooling"
    _description = "Schooling, child work and fertility in the household"
    _units = "households"
    _fit_class = HouseholdFit
    _policy_class = HouseholdPolicy
    _samplers = ("surrogate", "nuts")
    _conventions = report.CONVENTIONS
    _key_parameters = ("curvature", "utility[school_distance]", "shock_sd", "wage")
    _example_covariates = staticmethod(example_covariates)
    spec: HouseholdSpec

    def __init__(
        self,
        *,
        households: Mapping[str, Any] | None = None,
        children: Mapping[str, Any] | None = None,
        household: str = "household",
        year: str = "year",
        types: int = 3,
        market: str | None = None,
        shares: str | None = None,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {
            k: v for k, v in zip(SECTIONS, (households, children), strict=True) if v is not None
        }
        settings |= {"household": household, "year": year, "types": types, "market": market}
        spec, sources = split_sources(
            HouseholdSpec, settings | {"shares": shares, "missing": missing}, SECTIONS
        )
        self._inputs = inputs = read_inputs(spec, *(spec.read(sources[s], s) for s in SECTIONS))
        self.spec = inputs.spec
        self._tables = {"households.data": inputs.years, "children.data": inputs.children}
        self._program = Program(inputs, Parameters.of(inputs))
        self._ledger = self._program.ledger
        self._notes = [*inputs.notes, *self._ruled_out()]
        self._finish()

    def simulate(
        self, parameters: Given | None = None, seed: int | None = None
    ) -> dict[str, pd.DataFrame]:
        """New choices, births, grades and earnings from each household's first year on, as a table
        for each of "households" and "children"."""
        return simulation.simulate(
            self._program, self._vector(parameters), np.random.default_rng(seed)
        )

    def _ruled_out(self) -> list[Finding]:
        inputs = self._inputs
        wrong = contradictions(inputs.states, inputs.outcomes, self._program.parameters.offset)
        if not wrong.any():
            return []
        problem = (
            f"in {inputs.years.rows(wrong)}, {np.mean(wrong > 0):.1%} of all, the children's activities "
            "are ones that the model rules out: a child attends while a younger one of the same sex, "
            "aged 8 or more, does not, or works while an older one does not."
        )
        if self.spec.ruled_out == "error":
            raise inputs.years.error(f'{problem} Correct them, or set ruled_out = "nearest".')
        problem += (
            " Each counts as the allowed choices that contradict the fewest children "
            f"({wrong.sum():,} in all)."
        )
        return [
            inputs.years.warning(problem, "If they are many, the model does not suit the data.")
        ]

    @classmethod
    def _for_simulation(cls, settings: Mapping[str, Any], read: Callable[[Any], Source]) -> Self:
        spec, sources = split_sources(HouseholdSpec, settings, SECTIONS)
        tables = with_placeholders(spec, *(spec.read(read(sources[s]), s) for s in SECTIONS))
        filled = {
            s: {**settings[s], "data": table} for s, table in zip(SECTIONS, tables, strict=True)
        }
        return cls(**{**settings, **filled})

    @classmethod
    def _from_format_1(cls, settings: dict[str, Any], tables: dict[str, Table]) -> dict[str, Any]:
        terms = {
            name: as_read_in_format_1(text) for name, text in settings.get("terms", {}).items()
        }
        return settings | {"terms": terms}

    @cached_property
    def _forecaster(self) -> policy.Forecaster:
        return policy.Forecaster(self._program)

    @property
    def _budget(self) -> Budget:
        return Budget(
            self.spec.forecast.draws,
            self.spec.forecast.draws,
            max(2 * self.spec.forecast.draws, 100),
        )

    def _log_likelihood(self, vector: Floats) -> Floats:
        return self._program.solved(vector).log_likelihood.copy()

    def _observe(self, vector: Any) -> None:
        graph.observe(self._program, vector)

    def _mode(self, seed: int) -> Mode:
        """Searches start near the prior mean, with types in rising order of failure."""
        ledger, rng = self._ledger, np.random.default_rng(seed)
        apart = np.zeros(len(ledger.names))
        apart[ledger.positions("failure[constant]")] = np.linspace(-0.7, 0.7, self.spec.types)
        starts = [
            apart[ledger.free] * (self.spec.types > 1)
            + rng.normal(0, 0.3 if k else 0.0, len(ledger.free))
            for k in range(self.spec.solver.starts)
        ]
        return surrogate.find_mode(self._program, starts)

    def _surrogate(self, **options: Any) -> samplers.Sampler:
        ledger, most = self._ledger, self.spec.solver.most_spread
        posterior = partial(Unlogged, self._program, ledger.mean, ledger.sd, ledger.logged)
        return surrogate.DelayedAcceptance(self.graph, posterior, self._mode, most, **options)

    @property
    def _columns(self) -> list[str]:
        inputs, spec = self._inputs, self.spec
        columns = [
            spec.household,
            spec.year,
            *dict(spec.households).values(),
            *dict(spec.children).values(),
        ]
        columns += [
            c for design in (inputs.market, inputs.shares) if design for c in design.formula.columns
        ]
        return list(dict.fromkeys(filter(None, columns)))

    @property
    def _covariates(self) -> list[str]:
        return policy.settable(self._program)

    @property
    def _explained(self) -> list[str]:
        return list(filter(None, [self.spec.households.income, self.spec.households.pregnant]))

    def _group_findings(self, change: PolicyCore) -> list[Finding]:
        inputs, own = self._inputs, self.spec.households
        shares = {
            f"children's {name}": pd.DataFrame(inputs.outcomes[name])
            .replace(UNKNOWN, np.nan)
            .mean(axis=1)
            .array
            for name in ("school", "work")
        }
        given = [*self._covariates, self.spec.year, own.wife_age, own.husband_age, own.marriage_age]
        frame = inputs.years.frame.assign(**shares)
        return doubts.of_groups(change, frame, given, [*self._explained, *shares])

    @property
    def _responses(self) -> list[np.ndarray]:
        return [self._program.observed]

    def _outline(self) -> list[str]:
        inputs, spec, ledger = self._inputs, self.spec, self._ledger
        seen = {
            name: int((inputs.outcomes[name] != UNKNOWN).sum())
            for name in inputs.outcomes.dtype.names
        }
        return [
            f"households: {len(inputs.first):,}, of which {inputs.states['newlywed'][inputs.first].sum():,} "
            f"seen from marriage; {len(inputs.years):,} household-years",
            f"observed: {seen['school']:,} school choices, {seen['passed']:,} grade results, "
            f"{seen['log_wage']:,} child wages, {seen['log_income']:,} incomes, {seen['pregnant']:,} "
            "pregnancy choices; any other outcome is integrated out",
            f"{counted(spec.types, 'type')}; {len(ledger.free)} of {len(ledger.names)} parameters free; "
            f"discount factor {spec.discount}; utility in units of an income of {inputs.reference:,.6g}",
            f"solver: {spec.solver.states:,} states an age and {spec.solver.draws} draws, "
            f"to the wife's age {spec.last_age}",
        ]

    @property
    def _headline_quantities(self) -> list[str]:
        return [policy.ATTENDS, policy.GRADES_DONE]

    def _check_policy(self, change: HouseholdPolicy) -> None:
        years = self._inputs.years
        scenarios.check_settable(change, policy.settable(self._program))
        scenarios.check_readable(change, years, change.columns())
        scenarios.check_exogenous(change, change.columns(), self._explained)
        policy.Scenario(self._program, change)

    def _outcomes(self, draws: xr.Dataset, change: HouseholdPolicy) -> scenarios.Outcomes:
        return self._forecaster.outcomes(self._ledger.from_draws(draws), change)

    def _check_statistics(self, draws: xr.Dataset, seed: int) -> tuple[pd.Series, pd.DataFrame]:
        inputs, vectors = self._inputs, self._ledger.from_draws(draws)

        def replicate(draw: int) -> dict[str, float]:
            rng = np.random.default_rng([seed, draw])
            return simulation.statistics(
                inputs, simulation.replicate(self._program, vectors[draw], rng)
            )

        observed = pd.Series(simulation.statistics(inputs, inputs.outcomes))
        return observed, pd.DataFrame(
            in_threads("Replicating the data", replicate, range(len(vectors)))
        )

    def _main_estimates(self, fit: HouseholdFit) -> list[str]:
        return report.main_estimates(fit)

    def _exhibits(self, fit: HouseholdFit) -> list[Exhibit]:
        return report.exhibits(fit)
