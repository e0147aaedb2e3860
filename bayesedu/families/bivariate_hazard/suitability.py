"""Ways in which spells can fail to suit this model, and the choices that were made for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.data.separation import separating
from bayesedu.data.text import label
from bayesedu.errors import counted, listing
from bayesedu.findings import Finding, Severity
from . import priors, timing
from .inputs import Hazard, Inputs

MOST_CELLS = 60_000  # rows times intervals, in the search for separation
FAR = 15.0  # standard deviations from the covariates' means to zero
UNREADABLE, OVERFLOWING = 30.0, 300.0  # the log of the factor that takes a baseline there


def findings(inputs: Inputs) -> list[Finding]:
    found = []
    for hazard in inputs.hazards.values():
        role, spells = hazard.role, hazard.spells
        found += hazard.design.findings
        found += _grouping(hazard) + _last_period(hazard) + _separation(hazard)
        time = spells.time_at_risk()
        if empty := list(np.compress(time < 1e-9 * spells.width, hazard.intervals)):
            problem = (
                f"Nobody is at risk in the {role} interval {listing(empty)}, so the baseline "
                "there is its prior, and so are results that reach it."
            )
            found.append(
                Finding(
                    problem,
                    f"Change {role}.breaks.",
                    gist="part of the baseline hazard rests on its prior",
                )
            )
        if inputs.frailty and (late := _late_entries(hazard)):
            problem = (
                f"Entry is late in {counted(late, f'{role} spell')}. Their frailties are taken to "
                "be distributed like everyone's, although the frailest end before they can enter. "
                "If many do, the baseline is understated."
            )
            remedy = "Compare with the spells seen from their start, or with frailty = false."
            found.append(Finding(problem, remedy, gist="late entrants may differ from the rest"))
        if columns := hazard.carried_forward:
            problem = (
                f"In the {role} table, {listing(columns)} can change within a spell. Curves and "
                "policies hold such a column at its last value after the spell has ended, which "
                "biases them if it would have gone on changing."
            )
            found.append(
                Finding(
                    problem,
                    f"If its path is known, define it under {role}.varying.",
                    gist="covariates that change are held at their last value",
                )
            )
    return found


def _late_entries(hazard: Hazard) -> int:
    """A spell that follows another of the same person is no entry: they were watched already."""
    first_end = pd.Series(hazard.spell_stop).groupby(hazard.spell_person).transform("min")
    return int(((hazard.spell_start > hazard.breaks[0]) & (hazard.spell_start < first_end)).sum())


def _grouping(hazard: Hazard) -> list[Finding]:
    table, key, column = hazard.table, f"{hazard.role}.grouped", hazard.section.stop
    ends = hazard.spell_stop[hazard.spell_event]
    if hazard.periods and hazard.section.grouped is None:
        length = f"{hazard.periods.length:.4g}"
        problem = (
            f'the events in column "{column}" fall in whole periods of {length}, so the times are taken '
            f"as grouped: an event recorded at t happened after t - {length}, and by t."
        )
        lengths = ends - hazard.spell_start[hazard.spell_event]
        stray = min(
            timing.off_period(times, hazard.periods.length).sum() for times in (ends, lengths)
        )
        problem += f" That is wrong for the {stray:,} between periods: round them up." * bool(stray)
        remedy = f"If the times are exact, set {key} = false."
        return [table.warning(problem, remedy, "warning" if stray else "note")]
    chosen = hazard.section.grouped is not None and table.format_version != 1
    if hazard.periods or chosen or not timing.are_tied(ends):
        return []
    distinct = len(np.unique(ends))
    if distinct > timing.MOST_DEFAULT_INTERVALS and not timing.period_of(ends):
        return []
    if timing.period_of(ends, offset=0.5):  # Midpoints leave little bias.
        return []
    problem = (
        f'the {len(ends):,} events fall on only {counted(distinct, "value")} of "{column}", and are '
        "taken as exact. If they are rounded up to a period's end, effects are biased towards zero."
    )
    remedy = f"Fit with {key} set to the length of that period, or to false if the times are exact."
    return [table.warning(problem, remedy, gist="the event times may be rounded")]


def _last_period(hazard: Hazard) -> list[Finding]:
    """A study that stops within a period records the events in it, and those who outlast it earlier."""
    if not hazard.periods:
        return []
    stop, ended, last = hazard.spell_stop, hazard.spell_event, hazard.spell_stop.max()
    opens = hazard.periods.before(np.array([last]))[0]
    at_risk, just_before = stop > opens, np.isclose(stop, opens) & ~ended
    if not ended[at_risk].all() or just_before.sum() < at_risk.sum():
        return []
    problem = (
        f'every spell that reaches the last period, up to "{hazard.section.stop}" = {last:g}, ends in '
        f"it ({at_risk.sum():,}), while {just_before.sum():,} are censored just before. If those were "
        "watched for part of it, its hazard is far too high, and so are results that reach it."
    )
    return [
        hazard.table.warning(
            problem,
            f"Censor every spell at {opens:g}.",
            gist="the last period's hazard may be far too high",
        )
    ]


def _separation(hazard: Hazard) -> list[Finding]:
    """With a constant for each interval that has events; in a large table, with one for all."""
    spells, x = hazard.spells, hazard.design.matrix[:, 1:]
    count = spells.last - spells.first + 1
    if not hazard.terms:
        return []
    if count.sum() > MOST_CELLS:
        row, interval = np.arange(len(x)), np.zeros(len(x), int)
        ends, grouped = spells.event == 1, False
    else:
        row = np.repeat(np.arange(len(x)), count)
        interval = np.repeat(spells.first - np.cumsum(count) + count, count) + np.arange(len(row))
        ends = (spells.event[row] == 1) & (interval == spells.last[row])
        grouped = bool(hazard.periods)
    eventful = np.unique(interval[ends])
    cells = np.hstack([spells.x.T[row], interval[:, None] == eventful])
    rising, level = -cells[~ends & np.isin(interval, eventful)], cells[ends]
    if (
        hazard.periods and grouped
    ):  # A spell that spends only its window in an interval may end at once.
        time = spells.last_rest - np.where(count == 1, spells.first_rest, 0)
        at_once = (time[row] < 1.5 * hazard.periods.length)[ends]
        rising, level = np.vstack([rising, level[at_once]]), level[~at_once]
    if not (names := separating(rising, level, [*hazard.terms, *[""] * len(eventful)])):
        return []
    columns = {name: x[:, hazard.terms.index(name)] for name in names}
    barren = [
        f"{name} = {label(value)}"
        for name, values in columns.items()
        for value in ([0.0, 1.0] if np.isin(values, [0, 1]).all() else [])
        if not spells.event[values == value].any()
    ]
    cause = (
        f"no row with {listing(barren)} has an event"
        if barren
        else f"{listing(f'"{name}"' for name in names)} can tell without error which spells end first"
    )
    problem = (
        f"{cause}. This is separation: the data would make the {hazard.role} coefficient of "
        f"{listing(names)} infinite, so its size is the prior's."
    )
    remedy = "Remove such a term, merge its rare category with another, or state a prior for it."
    return [
        hazard.table.warning(
            problem,
            remedy,
            gist="a coefficient rests on its prior, since the data would make it infinite",
        )
    ]


def baseline_place(
    hazard: Hazard, given: Mapping[str, Any], settled: bool
) -> tuple[str, list[Finding]]:
    """Where the covariates stand in the reported baseline: at zero, unless it would overflow there."""
    at, spells, role = hazard.section.baseline_at, hazard.spells, hazard.role
    if at == "mean" or not hazard.terms:
        return at or "zero", []
    sd = spells.x.std(axis=1)
    whitened = np.linalg.lstsq(spells.x / sd[:, None], spells.centre / sd)[0]
    if np.sqrt(len(whitened) * whitened @ whitened) < FAR:
        return "zero", []
    guess = priors.guess(given, hazard)
    spread = np.sqrt(spells.centre @ np.linalg.solve(guess.curvature, spells.centre))
    reach = abs(spells.centre @ guess.coefficients) + 6 * spread
    if reach < UNREADABLE:
        return "zero", []
    distance = {
        c: abs(v.mean()) / v.std() for c, v in hazard.design.covariates.items() if v.dtype == float
    }
    column = max(distance, key=distance.__getitem__, default=hazard.terms[0])
    moved = at is None and not settled and reach > OVERFLOWING
    problem = (
        f'"{column}" is so far from zero that the {role} baseline, with every covariate at zero, '
    )
    if moved:
        problem += "would overflow. It is reported at the covariates' means instead."
    else:
        problem += "is too extreme or uncertain to read. Other results are not affected."
    middle = hazard.design.covariates[column].mean() if distance else 0
    remedy = f'Centre it, as in I({column} - {middle:.4g}), or set {role}.baseline_at = "mean".'
    severity: Severity = "warning" if reach > OVERFLOWING else "note"
    return "mean" if moved else "zero", [hazard.table.warning(problem, remedy, severity)]
