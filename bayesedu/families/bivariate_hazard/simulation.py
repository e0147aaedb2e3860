"""Simulated spells, and statistics that compare them with the observed ones."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Frames, Simulator, Statistics
from bayesedu.modelling.replicates import replicated
from .graph import HazardLikelihood
from .inputs import Hazard, Inputs
from .parameters import ParameterValues
from .paths import Paths
from .rows import Rows


@dataclass
class HazardSimulator(Simulator):
    likelihood: HazardLikelihood

    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        """A censored spell is watched as long as it was; any other, for as long as the data suggest."""
        inputs = self.likelihood.inputs
        return as_data(inputs, simulate(inputs, ParameterValues.of(draw, inputs)[0], rng))

    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, list[Statistics]]:
        inputs, values = self.likelihood.inputs, ParameterValues.of(draws, self.likelihood.inputs)
        paths = {
            r: Paths.linked_to_school(inputs, r, followed(h)) for r, h in inputs.hazards.items()
        }

        def replicate(k: int, rng: np.random.Generator) -> Statistics:
            return statistics(inputs, simulate(inputs, values[k], rng, paths))

        return statistics(inputs, observed_ends(inputs)), replicated(replicate, len(draws), seed)


class Ends(NamedTuple):
    """How each spell of one hazard ends."""

    stop: Floats
    event: np.ndarray


def followed(hazard: Hazard) -> Rows:
    """The rows for as long as they would be watched. For a spell that ended, that is unknown, and
    is drawn once from the Kaplan-Meier distribution of censoring times beyond its end."""
    stop, ended = hazard.spell_stop, hazard.spell_event
    times, watched = kaplan_meier(hazard.spell_start, Ends(stop, ~ended), np.ones(len(stop)))
    level = np.r_[1, watched][np.searchsorted(times, stop)] * np.random.default_rng(0).random(
        len(stop)
    )
    drawn = np.r_[times, hazard.breaks[-1]][np.searchsorted(-watched, -level, "right")]
    limit = np.where(ended, np.maximum(drawn, stop), stop)
    return hazard.rows.spanning(hazard.spell_start, limit)


def school_durations(inputs: Inputs, school: Ends) -> Floats:
    """For each outcome spell, its person's time in school."""
    order = np.argsort(inputs.hazards["schooling"].spell_person)
    return school.stop[order][inputs.hazards["outcome"].spell_person]


def simulate(
    inputs: Inputs,
    draw: ParameterValues,
    rng: np.random.Generator,
    paths: dict[str, Paths] | None = None,
) -> dict[str, Ends]:
    """Frailties are new unless the draw has them. `paths` saves building the designs each time."""
    frailty = draw.frailty
    if frailty is None:
        frailty = (
            rng.standard_normal((len(inputs.people), len(inputs.hazards))) @ draw.frailty_root.T
        )
    ends: dict[str, Ends] = {}
    for k, (role, hazard) in enumerate(inputs.hazards.items()):
        linked = inputs.link and role == "outcome"
        school = school_durations(inputs, ends["schooling"])[:, None] if linked else None
        path = paths[role] if paths else Paths.of(hazard, _rows(inputs, hazard, ends))
        thresholds = rng.standard_exponential((len(hazard.spell_person), 1))
        own = frailty[hazard.spell_person, k, None]
        risk = path.risk(draw.coefficients[role], own, school)
        stop, event = path.ends(draw.log_hazard[role], risk, thresholds)
        ends[role] = _recorded(hazard, Ends(stop[:, 0], event[:, 0]), path.rows)
    return ends


def _recorded(hazard: Hazard, ends: Ends, watched: Rows) -> Ends:
    """A grouped event is seen at the end of its period, if the spell is watched until then."""
    if not hazard.periods:
        return ends
    limit, seen = watched.stop[watched.is_last], hazard.periods.ending(ends.stop, hazard.spell_stop)
    seen = np.where(seen > hazard.spell_start, seen, seen + hazard.periods.length)
    event = ends.event & (seen <= limit + 1e-9 * hazard.periods.length)
    return Ends(np.where(event, np.minimum(seen, limit), limit), event)


def _rows(inputs: Inputs, hazard: Hazard, ends: dict[str, Ends]) -> Rows:
    """The rows as followed, with the simulated time in school if they use it."""
    rows = followed(hazard)
    if not inputs.link or hazard.role != "outcome":
        return rows
    durations = school_durations(inputs, ends["schooling"])[rows.spell]
    frame = rows.table.frame.assign(**{inputs.link: durations})
    return replace(rows, table=replace(rows.table, frame=frame))


def as_data(inputs: Inputs, ends: dict[str, Ends]) -> dict[str, pd.DataFrame]:
    frames = {}
    for role, hazard in inputs.hazards.items():
        rows = _rows(inputs, hazard, ends)
        stop, event = ends[role].stop[rows.spell], ends[role].event[rows.spell]
        columns = {
            hazard.section.stop: np.minimum(rows.stop, stop),
            hazard.design.formula.response: (event & (stop <= rows.stop)).astype(int),
        }
        frames[role] = rows.table.frame.assign(**columns)[rows.start < stop]
    return frames


def kaplan_meier(start: Floats, ends: Ends, weights: Floats) -> tuple[Floats, Floats]:
    """The event times and the survival just after each, allowing for late entry."""
    happened = ends.event & (weights > 0)
    times, which = np.unique(ends.stop[happened], return_inverse=True)

    def before(values: Floats) -> Floats:
        order = np.argsort(values)
        return np.r_[0, np.cumsum(weights[order])][np.searchsorted(values[order], times)]

    ending = np.bincount(which, weights[happened]) / (before(start) - before(ends.stop))
    return times, np.cumprod(1 - ending.clip(0, 1))


def observed_ends(inputs: Inputs) -> dict[str, Ends]:
    return {role: Ends(h.spell_stop, h.spell_event) for role, h in inputs.hazards.items()}


def statistics(inputs: Inputs, ends: dict[str, Ends]) -> dict[str, float]:
    """Kaplan-Meier survival at some breaks, and the dependence that frailties should explain."""
    found: dict[str, float] = {}
    residuals = []
    for role, hazard in inputs.hazards.items():
        start = hazard.spell_start
        times, survival = kaplan_meier(start, ends[role], hazard.weights)
        survival = np.r_[1, survival]
        breaks = hazard.breaks[1:]
        for time in np.unique(np.quantile(breaks, [0.1, 0.4, 0.7, 1], method="nearest")):
            found[f"{role} survival at {time:g}"] = survival[np.searchsorted(times, time, "right")]

        # Each spell's event less the events expected of an average spell as long as it.
        total = np.r_[0, np.cumsum(1 - survival[1:] / np.maximum(survival[:-1], 1e-300))]
        at_stop, at_start = (
            total[np.searchsorted(times, t, "right")] for t in (ends[role].stop, start)
        )
        residual, person = ends[role].event - (at_stop - at_start), hazard.spell_person
        root = np.sqrt(hazard.weights)  # so that a product of two carries one weight
        residual = root * residual
        sums, counts = (np.bincount(person, w, len(inputs.people)) for w in (residual, root))
        residuals.append(sums)
        if np.bincount(person[root > 0]).max() > 1:
            together = (sums @ sums - residual @ residual) / (counts @ counts - root @ root)
            found[f"covariance of a person's {role} residuals"] = together
    if len(residuals) == 2:
        found["covariance of schooling and outcome residuals"] = np.mean(
            residuals[0] * residuals[1]
        )
    return found
