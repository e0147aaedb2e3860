"""Ways in which a panel can fail to suit this model, and still be fitted."""

from collections.abc import Iterator

import numpy as np

from bayesedu.data import units
from bayesedu.findings import Finding
from .inputs import Inputs

SCHOOL_AGE, WORKING_AGE = 6, 16


def findings(inputs: Inputs) -> list[Finding]:
    remarks = (inputs.table.warning(*remark) for remark in _remarks(inputs))
    return [*inputs.notes, *remarks, *_units(inputs)]


def _remarks(inputs: Inputs) -> Iterator[tuple[str, str]]:
    table, spec, first = inputs.table, inputs.spec, np.zeros(len(inputs.age), bool)
    first[inputs.first] = True
    if (after_gap := (inputs.earlier[:, 0] < 0) & ~first).any():
        counting = "" if spec.columns.experience else " A missing year adds no experience."
        yield (
            f"the year before is missing for {table.rows(after_gap)}. The two years after a gap "
            f"serve only as lags.{counting}",
            "Add the missing years if you have them.",
        )
    free_since = np.clip(inputs.grade + SCHOOL_AGE, WORKING_AGE, WORKING_AGE + 2)
    if not spec.columns.experience and (late := first & (inputs.age >= free_since + 2)).any():
        yield (
            f"{late.sum():,} of the people enter the panel at a mean age of "
            f"{inputs.age[late].mean():.0f} (first: row {table.frame.index[late.argmax()]}), years after "
            "they could have left school, and start with no experience. That biases its return.",
            "Name a column of years worked as columns.experience, or drop those people.",
        )
    if (
        beyond := (inputs.age > spec.plateau.age) | (inputs.experience > spec.plateau.experience)
    ).any():
        yield (
            f"in {table.rows(beyond)}, age is above {spec.plateau.age} or experience above "
            f"{spec.plateau.experience}, where the formulas' terms level off.",
            "Raise plateau if they should not.",
        )
    if not inputs.allowed.all():
        yield (
            f"in {table.rows(~inputs.allowed)}, someone is in school after last_school_age or with "
            "highest_grade. Those choices are left out.",
            "To use them, raise those keys.",
        )


def _units(inputs: Inputs) -> list[Finding]:
    table, spec, names = inputs.table, inputs.spec, inputs.spec.columns
    wage, consumption, study = (
        np.exp(inputs.logs[key]) for key in ("wage", "consumption", "study")
    )
    year = "an endowment", spec.endowment
    yearly = "hours, study time and the endowment for a year"
    found = units.out_of_scale(
        table, names.hours, units.typical(inputs.hours), year, (0.025, 1), yearly
    )
    found += units.out_of_scale(
        table, str(names.study), units.typical(study), year, (0.012, 1), yearly
    )
    found += units.logs_for_levels(table, names.wage, wage)
    found += units.logs_for_levels(table, str(names.consumption), consumption)
    for column, values in [
        (names.hours, inputs.hours),
        (names.wage, wage),
        (names.consumption, consumption),
    ]:
        found += units.odd_wave(table, str(column), values, inputs.year)
    if found:
        return found
    earnings = ("yearly earnings", units.typical(wage * inputs.hours))
    money = "wages for an hour, and consumption and tuition for a year, in one currency"
    found = units.out_of_scale(
        table, str(names.consumption), units.typical(consumption), earnings, (0.1, 20), money
    )
    tuition = ("an hour's share of tuition", spec.tuition / spec.most_hours)
    found += units.out_of_scale(table, names.wage, units.typical(wage), tuition, (0.1, 2000), money)
    paid = wage > 0
    hours, logs = np.log(inputs.hours[paid]), inputs.logs["wage"][paid]
    if (
        paid.sum() > 50
        and hours.std() > 0.1
        and np.polyfit(hours, logs, 1)[0] > 0.7
        and np.corrcoef(hours, logs)[0, 1] > 0.3
    ):
        problem = (
            f'column "{names.wage}" rises nearly in step with "{names.hours}", as earnings do.'
        )
        found.append(table.warning(problem, "Divide it by the hours, for an hourly wage."))
    return found
