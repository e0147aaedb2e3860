"""The first part of the family: from keys and two tables to checked inputs."""

import numpy as np
import pandas as pd

from bayesedu.data import units
from bayesedu.data.formula import Formula
from bayesedu.findings import Finding
from bayesedu.modelling.contract import Data, Reader, Tables
from bayesedu.solvers.stopping import LEFT_WITH_WAGE
from .inputs import Inputs, read_inputs
from .keys import StoppingSpec


class StoppingReader(Reader[StoppingSpec]):
    keys = StoppingSpec

    def read(self, spec: StoppingSpec, tables: Tables) -> Data[Inputs]:
        inputs = read_inputs(spec, tables["schooling"], tables["wages"])
        covariates, wages = inputs.settable, inputs.panel_columns
        columns = [spec.person, *inputs.explained, *covariates, *wages, *inputs.share_columns]
        used = {"schooling": inputs.people, "wages": inputs.wages}
        return Data(inputs, spec, used, columns, covariates, inputs.explained, _findings(inputs))

    def with_stand_ins(self, spec: StoppingSpec, tables: Tables) -> tuple[StoppingSpec, Tables]:
        grade = Formula(spec.schooling.formula, "schooling").response
        wage = Formula(f"{spec.wages.log_wage} ~ 1", "log_wage").response
        people = tables["schooling"].with_absent(
            {grade: spec.grades[0], spec.schooling.censored: 0, spec.schooling.interruptions: 0}
        )
        rate, rows = spec.employment.rate if spec.employment else None, len(tables["wages"])
        wages = tables["wages"].with_absent(
            {wage: np.linspace(1, 2, rows), rate: np.linspace(0, 1, rows)}
        )
        return spec, {"schooling": people, "wages": wages}


def _findings(inputs: Inputs) -> list[Finding]:
    wages = inputs.wages.keep(inputs.paid)
    column, years = inputs.wage_formula.response, inputs.spec.wages.experience
    if inputs.wage_formula.logged:
        remedy = f'If so, write log_wage = "{column}".'
        found = units.logs_for_levels(wages, column, np.exp(inputs.log_wage), remedy)
    else:
        remedy = f'If so, write log_wage = "log({column})".'
        found = units.levels_for_logs(wages, column, inputs.log_wage, remedy)
    steps = pd.Series(inputs.experience).sort_values().groupby(pd.Series(inputs.wage_person)).diff()
    step, year = units.typical(steps.to_numpy()), ("a year's step", 1)
    found += units.out_of_scale(wages, years, step, year, (0, 11), "experience in years")
    entry = inputs.spec.wages.entry
    if not (inputs.record.ending == LEFT_WITH_WAGE).any():
        lacking = "a wage that wages.entry marks" if entry else "a wage at zero experience"
        problem = (
            f"Nobody who chose to leave has {lacking}. Those wages are what "
            "gives tastes a scale, so taste_sd, and with it the size of any response to money, "
            "rests on its prior."
        )
        remedy = f'Count "{years}" from 0 at each person\'s first job, or set wages.entry.'
        found.append(
            Finding(
                problem,
                "Mark each first wage after school." if entry else remedy,
                gist="the response to money rests on a prior",
            )
        )
    if (unseen := (inputs.record.wages == 0) & ~inputs.enrolled).sum() > 0.5 * np.sum(
        ~inputs.enrolled
    ):
        problem = f"{inputs.people.rows(unseen)}, of people who left school, match no row of {wages.name}."
        found.append(inputs.people.warning(problem, "Check that the wage table is whole."))
    own = (terms.design for terms in inputs.equations)
    designs = filter(None, [inputs.design, inputs.share_design, *own])
    return [*found, *(each for design in designs for each in design.findings)]
