"""The class that users build."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.data.table import Source
from bayesedu.errors import InputError, counted, listing
from bayesedu.families import scenarios
from bayesedu.families.exhibits import Exhibit
from bayesedu.families.fit import Budget
from bayesedu.families.parameters import Given
from bayesedu.families.spec import PolicyCore, split_sources
from bayesedu.families.structural import StructuralModel
from bayesedu.families.wage_equilibrium import graph, policy, report, simulation
from bayesedu.families.wage_equilibrium.example import example_covariates
from bayesedu.families.wage_equilibrium.fit import EquilibriumFit
from bayesedu.families.wage_equilibrium.inputs import read_inputs
from bayesedu.families.wage_equilibrium.observations import KINDS
from bayesedu.families.wage_equilibrium.program import UNSOLVED, Program
from bayesedu.families.wage_equilibrium.spec import EquilibriumPolicy, EquilibriumSpec
from bayesedu.findings import Finding
from bayesedu.inference.modes import Mode, ascend, covariance_root
from bayesedu.inference.nuts import CarefulNuts
from bayesedu.inference.progress import in_threads
from custom_samplers.jit import Floats

SECTIONS = ("cells", "population", "college", "capital")
DAMPINGS = (1000.0, 100.0, 10.0)


class WageEquilibrium(StructuralModel[EquilibriumFit]):
    """Wages, employment and college attendance of many kinds of labour, in equilibrium each year.

    Args:
        cells: A dict of data (one row per year and cell) and by, the columns that define a cell from
            the top of the tree down; and optionally the columns wage, employment, size and reference.
        nests: Each nest's members: other nests, "capital", or values of the first column of by.
        population: People by year, sex and age. Without it, employment is taken as given.
        college: College attendance by year, sex and parents. Without it, education is taken as given.
        capital: The capital stock by year.
        missing: "error" refuses a row without its year or cell; "drop" leaves it out.
        settings: Any other key of a model file.
    """

    family = "wage_equilibrium"
    _description = "Wages in equilibrium"
    _units = "observations"
    _fit_class = EquilibriumFit
    _policy_class = EquilibriumPolicy
    _samplers = ("nuts",)
    _nuts_class = CarefulNuts  # An elasticity's long tail makes longer steps diverge.
    _conventions = report.CONVENTIONS
    _key_parameters = ("money", "elasticity")
    _example_covariates = staticmethod(example_covariates)
    spec: EquilibriumSpec

    def __init__(
        self,
        *,
        cells: Mapping[str, Any] | None = None,
        nests: Mapping[str, Sequence[int | str]] | None = None,
        population: Mapping[str, Any] | None = None,
        college: Mapping[str, Any] | None = None,
        capital: Mapping[str, Any] | None = None,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        given = dict(zip(SECTIONS, (cells, population, college, capital), strict=True)) | {
            "nests": nests
        }
        settings |= {key: value for key, value in given.items() if value is not None}
        self.spec, sources = split_sources(
            EquilibriumSpec, settings | {"missing": missing}, SECTIONS
        )
        self._inputs = inputs = read_inputs(
            self.spec, {s: self.spec.read(source, s) for s, source in sources.items()}
        )
        if np.isnan(inputs.wage).all():
            raise inputs.tables["cells"].error(
                f'column "{self.spec.cells.wage}" is empty. Fill it in.'
            )
        self._tables = {f"{name}.data": table for name, table in inputs.tables.items()}
        self._program = Program(inputs)
        self._ledger, self._notes = self._program.ledger, inputs.notes
        self._finish()

    def simulate(
        self, parameters: Given | None = None, seed: int | None = None
    ) -> dict[str, pd.DataFrame]:
        """The model's tables by section, with new measurements of the equilibrium."""
        return simulation.simulate(
            self._program, self._vector(parameters), np.random.default_rng(seed)
        )

    @classmethod
    def _for_simulation(cls, settings: Mapping[str, Any], read: Callable[[Any], Source]) -> Self:
        spec, sources = split_sources(EquilibriumSpec, settings, SECTIONS)
        tables = simulation.with_placeholders(
            spec, {s: spec.read(read(source), s) for s, source in sources.items()}
        )
        return cls(
            **{**settings, **{s: {**settings[s], "data": table} for s, table in tables.items()}}
        )

    @property
    def _budget(self) -> Budget:
        return Budget(policies=400, checks=400, loo=1000)

    @property
    def _knees(self) -> dict[int, Floats]:
        p, positions = self._program.parameters, np.arange(len(self._ledger.names))
        knees = {k: p.response * (p.partner == k) for k in self._ledger.of(positions, "elasticity")}
        linear = [
            k for name in ("money", "college_money") for k in self._ledger.of(positions, name)
        ]
        return knees | {k: np.full(len(positions), np.inf) for k in linear}

    def _log_likelihood(self, vector: Floats) -> Floats:
        return self._program.log_likelihood(vector)

    def _observe(self, vector: Any) -> None:
        graph.observe(self._program, vector)

    def _mode(self, seed: int) -> Mode:
        density, start = self._program.density, self._program.start()
        if not np.isfinite(density(start)[0]):
            raise InputError(
                f"At the starting values, {UNSOLVED}. Check what is fixed, and the priors."
            )
        curvature = partial(covariance_root, density, threaded=True)
        rough = ascend(density, curvature, start, DAMPINGS)
        return ascend(density, curvature, rough.point)  # Judged by the curvature at the top.

    @property
    def _columns(self) -> list[str]:
        sections = filter(None, (getattr(self.spec, name) for name in SECTIONS))
        named = [value for section in sections for _, value in section if isinstance(value, str)]
        return list(dict.fromkeys([self.spec.year, *self.spec.cells.by, *named]))

    @property
    def _responses(self) -> list[np.ndarray]:
        return [self._program.seen.value]

    def _outline(self) -> list[str]:
        inputs, spec, ledger = self._inputs, self.spec, self._ledger
        nests = [
            f"{node.name}({listing(child.name for child in node.children)})"
            for node in inputs.tree.nodes
            if node.children and not node.place
        ]
        counts = np.bincount(self._program.seen.kind, minlength=len(KINDS))
        capital = "none" if not spec.capital else "rented" if spec.capital.rented else "given"
        return [
            f"{counted(len(inputs.reference), 'open cell')} by {listing(spec.cells.by)}, "
            f"{inputs.years[0]} to {inputs.years[-1]}",
            f"nests: {'; '.join(nests)}",
            f"employment: {'chosen' if spec.population else 'given'}; "
            f"education: {'chosen' if spec.college else 'given'}; capital: {capital}",
            "observations: "
            + listing(f"{n:,} of {kind}" for kind, n in zip(KINDS, counts, strict=True) if n),
            f"{len(ledger.free)} of {len(ledger.names)} parameters free",
        ]

    @property
    def _headline_quantities(self) -> list[str]:
        return [policy.PREMIUM if self.spec.education else policy.WAGE, policy.ATTENDS]

    def _check_policy(self, change: EquilibriumPolicy) -> None:
        policy.Scenario(self._program, change)

    def _policy_findings(self, change: PolicyCore) -> list[Finding]:
        subsidy, wage = (
            getattr(change, "tuition_subsidy", 0),
            float(np.nanmedian(self._inputs.wage)),
        )
        problem = (
            f'Policy "{change.name}" has a tuition_subsidy of {subsidy:,g} a year, beside a typical '
            f"wage of {wage:,.4g}, so the wages may be for an hour or a week."
        )
        found = Finding(problem, "Give wages for a year, in the subsidy's currency.")
        return super()._policy_findings(change) + [found] * (abs(subsidy) > 3 * wage)

    def _series(self, vectors: Floats, change: Any) -> tuple[list[str], Floats]:
        """The quantities, and their values by (draw, quantity, group, year)."""
        scenario, groups = (
            policy.Scenario(self._program, change),
            policy.groups_by(self._inputs, change.by),
        )
        found = in_threads(
            "Solving for each draw", lambda vector: scenario.series(vector, groups), list(vectors)
        )
        return list(found[0]), np.array([list(draw.values()) for draw in found])

    def _outcomes(self, draws: xr.Dataset, change: EquilibriumPolicy) -> scenarios.Outcomes:
        names, values = self._series(self._ledger.from_draws(draws), change)
        return scenarios.Outcomes(
            list(policy.groups_by(self._inputs, change.by)), names, values[..., -1].swapaxes(1, 2)
        )

    def _check_statistics(self, draws: xr.Dataset, seed: int) -> tuple[pd.Series, pd.DataFrame]:
        weights, rng = pd.DataFrame(simulation.averages(self._program)), np.random.default_rng(seed)
        replicates = [
            self._program.replicate(vector, rng) for vector in self._ledger.from_draws(draws)
        ]
        return weights.T @ self._program.seen.value, pd.DataFrame(replicates) @ weights

    def _main_estimates(self, fit: EquilibriumFit) -> list[str]:
        return report.main_estimates(fit)

    def _exhibits(self, fit: EquilibriumFit) -> list[Exhibit]:
        return report.exhibits(fit)
