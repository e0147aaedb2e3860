"""Least squares for wages, and starting values for the search over modes."""

import numpy as np

from bayesedu.arrays import Floats
from .inputs import Inputs
from .parameters import premiums


def wage_regressors(inputs: Inputs) -> Floats:
    """For each wage: 1, the grades completed in each segment, experience and its square."""
    years = premiums(inputs.return_segments, len(inputs.return_segments))
    by_wage = years[inputs.completed[inputs.wage_person]]
    return np.column_stack(
        [np.ones(len(by_wage)), by_wage, inputs.experience, inputs.experience**2]
    )


def starting_values(inputs: Inputs, rng: np.random.Generator) -> dict[str, Floats]:
    """Least squares for wages, with types scattered at random about it."""
    x, types = wage_regressors(inputs), inputs.spec.types
    ridge = np.diag([0, *np.ones(x.shape[1] - 1)])  # for segments that nobody with a wage reached
    slopes = np.linalg.solve(x.T @ x + ridge, x.T @ inputs.log_wage)
    sd = (inputs.log_wage - x @ slopes).std()
    return {
        "returns": slopes[1:-2],
        "experience": slopes[-2:],
        "wage_sd": np.array(0.8 * sd),
        "taste_sd": np.exp(rng.uniform(-1, 1, ())),
        "type_ability": slopes[0] + 0.8 * sd * rng.standard_normal(types),
        "type_index": rng.normal(0.3, 0.4, types),
        "grade_index": np.linspace(-0.3, -1, len(inputs.coords["taste_grade"])),
    }
