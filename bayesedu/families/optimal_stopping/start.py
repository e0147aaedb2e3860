"""Least squares for wages, and starting values for the search over modes."""

import numpy as np

from bayesedu.arrays import Floats
from .inputs import Inputs
from .parameters import intercept_name
from .program import premiums, rough_odds


def wage_regressors(inputs: Inputs) -> Floats:
    """For each wage: 1, the grades completed in each segment, experience, its square, and the terms
    about their means."""
    years = premiums(inputs.return_segments, len(inputs.return_segments))
    by_wage = years[inputs.completed[inputs.wage_person]]
    years, terms = inputs.experience, inputs.wage_terms
    return np.column_stack(
        [np.ones(len(years)), by_wage, years, years**2, terms.matrix - terms.mean]
    )


def starting_values(inputs: Inputs, rng: np.random.Generator) -> dict[str, Floats]:
    """Least squares for wages, with types scattered at random about it. Ability and the taste for
    school go together or apart, and the returns are as much lower or higher as that implies."""
    x, types, segments = wage_regressors(inputs), inputs.spec.types, len(inputs.coords["grade"])
    ridge = np.zeros(x.shape[1])
    ridge[1 : segments + 3] = 1  # for segments that nobody with a wage reached
    slopes = np.linalg.solve(x.T @ x + np.diag(ridge), x.T @ inputs.log_wage)
    sd = (inputs.log_wage - x @ slopes).std()
    [intercept], returns, experience, wage = np.split(slopes, np.cumsum([1, segments, 2]))
    ability, other, employment = rng.standard_normal((3, types))
    together = rng.uniform(-1, 1) * (types > 1)
    bias = 0.7 * together * returns
    intercept += x[:, 1 : segments + 1].mean(axis=0) @ bias
    found = {
        "returns": returns - bias,
        "experience": experience,
        "wage_sd": np.array(0.8 * sd),
        "taste_sd": np.exp(rng.uniform(-1, 1, ())),
        intercept_name("type_ability", inputs.wage_terms): intercept + 0.8 * sd * ability,
        "type_index": 0.3 + 0.4 * (together * ability + np.sqrt(1 - together**2) * other),
        "grade_index": np.linspace(-0.3, -1, len(inputs.coords["taste_grade"])),
    }
    if len(wage):
        found["wage"] = wage
    if inputs.interrupted:
        found["interruption"] = np.array(1 - 1 / (1.001 + rough_odds(inputs.record)))
    if rates := inputs.rates:
        index = np.log(-np.log(rates.rate.clip(rates.margin, 1 - rates.margin)))
        name = intercept_name("type_employment", rates.terms)
        found[name] = index.mean() + 0.5 * index.std() * employment
        found["employment_sd"] = np.array(index.std())
    return found
