"""Lives under the full solution, from each person's first year in the data."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Frames, Simulator, Statistics
from bayesedu.progress import in_threads
from bayesedu.solvers.allocation.basis import EXPERIENCE, GRADE
from .economy import Economy
from .graph import AllocationLikelihood
from .inputs import TASTES, Inputs
from .lives import Kinds, Lives, Years, drawn_types, in_rows, live, replicate

OPTIONS = ("home", "work", "school", "both")
AGES_IN_A_BAND = 3


@dataclass
class AllocationSimulator(Simulator):
    likelihood: AllocationLikelihood

    def __post_init__(self) -> None:
        """`simulate` draws effects and types at birth, and a fit given the first state."""
        names = [
            f"{effect}_{x}" for effect in ("wage", "consumption") for x in ("sorting", "effect_sd")
        ]
        if self.likelihood.solver.spec.types > 1:  # Their numbering is arbitrary.
            names += ["type_", *(f"{taste}[Intercept]" for taste in TASTES)]
        self.uncalibrated = (*names, "log likelihood")

    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        """With new person effects and types, and four times the usual number of people solved."""
        solver, vector = self.likelihood.solver, draw.vectors[0]
        inputs, names, parameters = solver.inputs, solver.spec.columns, solver.parameters
        sds = [parameters.of(vector, f"{name}_effect_sd").sum() for name in ("wage", "consumption")]
        economy, everyone = Economy(solver.structure, vector), np.arange(len(inputs.first))
        effects = rng.normal(0, sds, (len(everyone), 2))
        kinds = Kinds.among(
            solver, economy, effects.T[: 1 + bool(names.consumption), None], times=4
        )
        types = drawn_types(economy, 0 * solver.entry, rng)
        lives, oldest = Lives(everyone, types), int(inputs.age.max())
        years = in_rows(inputs, live(solver, economy, kinds, lives, oldest, rng, inputs.first))

        def measured(name: str, logs: Floats, seen: np.ndarray | bool = True) -> Floats:
            return np.where(
                seen, np.exp(rng.normal(logs, parameters.of(vector, f"{name}_sd")[0])), np.nan
            )

        columns = {
            names.grade: years.states[:, GRADE].astype(int),
            names.experience: years.states[:, EXPERIENCE].astype(int),
            names.enrolled: (years.study > 0).astype(int),
            names.hours: years.hours,
            names.wage: measured("wage", years.log_wage, years.hours > 0),
        }
        if names.study:
            reported = measured("study", np.log(np.maximum(years.study, 1e-9)), years.study > 0)
            columns[names.study] = np.where(
                reported + years.hours < solver.spec.endowment, reported, np.nan
            )
        if names.consumption:
            terms = solver.structure.equations["consumption"].at_rows(
                years.states, np.arange(len(inputs.age))
            )
            level = terms @ economy.slopes["consumption"] + effects[inputs.person, 1]
            shocks = economy.slopes["consumption_year"][inputs.year - inputs.year.min()]
            columns[names.consumption] = measured("consumption", level + shocks)
        frame = inputs.table.frame.assign(
            **{name: values for name, values in columns.items() if name}
        )
        return {"data": frame}

    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, list[Statistics]]:
        solver, vectors = self.likelihood.solver, draws.vectors
        inputs, typical = solver.inputs, Kinds.of(solver, draws.centre)

        def replicated(draw: int) -> Statistics:
            rng, vector = np.random.default_rng([seed, draw]), vectors[draw]
            years = replicate(solver, vector, typical.at(solver, vector), rng)
            noisy = rng.normal(years.log_wage, solver.parameters.of(vector, "wage_sd"))
            return statistics(inputs, years._replace(log_wage=noisy))

        replicates = in_threads("Replicating the data", replicated, range(len(vectors)))
        return statistics(inputs, observed(inputs)), replicates


def observed(inputs: Inputs) -> Years:
    choices = inputs.option.astype(float), inputs.hours, inputs.enrolled
    return Years(inputs.states, *choices, inputs.passed, inputs.logs["wage"])


def bands(inputs: Inputs) -> dict[str, np.ndarray]:
    """The rows with a known state, by band of ages."""
    ages, found = inputs.age[inputs.known], {}
    for first in range(ages.min(), ages.max() + 1, AGES_IN_A_BAND):
        last = min(first + AGES_IN_A_BAND - 1, ages.max())
        found[f"{first}-{last}" if last > first else str(first)] = (
            inputs.known & (inputs.age >= first) & (inputs.age <= last)
        )
    return found


def statistics(inputs: Inputs, years: Years) -> dict[str, float]:
    weights, worked = inputs.weights[inputs.person], years.hours > 0
    everyone = np.ones(len(worked), bool)
    measures = {
        f"share choosing {name}": (years.option == k, everyone) for k, name in enumerate(OPTIONS)
    }
    measures |= {
        "grades completed": (years.states[:, GRADE], everyone),
        "hours of workers": (years.hours, worked),
        "log wage": (years.log_wage, worked * _asked(inputs)),
    }
    found = {}
    for (name, (values, among)), (band, within) in product(measures.items(), bands(inputs).items()):
        own = (weights * among)[rows := within & (among > 0)]
        found[f"{name}, ages {band}"] = (
            np.average(values[rows], weights=own) if own.any() else np.nan
        )
    return found


def _asked(inputs: Inputs) -> Floats:
    """The chance that a row's wage would be seen. For someone who had none to report, it is that of the
    year's workers: to leave such rows out would select on working twice, and raise the mean wage."""
    worked, year = inputs.hours > 0, inputs.year - inputs.year.min()
    seen = worked & ~np.isnan(inputs.logs["wage"])
    rates = np.bincount(year, seen) / np.maximum(np.bincount(year, worked), 1)
    return np.where(worked, seen, rates[year])
