"""Default priors, and starting values for the search over modes.

Choices reveal utility only relative to the s.d. of the shocks, sigma. So the priors on tastes are
stated for what choices do reveal, in units of sigma:

    taste_index = taste / sigma
    grade_index = a segment's mean (grade_taste + wage_gain), less the first segment's, over sigma
    type_index  = a type's net reward for the first segment, at the mean covariates, over sigma

Vague priors on the tastes themselves would favour a large sigma, by one power of it for each taste.
"""

from typing import Any

import numpy as np

from bayesedu.errors import InputError
from bayesedu.families.optimal_stopping.inputs import Inputs
from bayesedu.families.optimal_stopping.parameters import premiums
from bayesedu.families.optimal_stopping.spec import Priors
from bayesedu.families.priors import check_blocks
from custom_samplers.jit import Floats


def blocks(inputs: Inputs) -> dict[str, list[str]]:
    """The priors that this model has, each with its terms. One prior serves all the types."""
    coords = inputs.coords
    terms = {
        "taste_index": coords["taste_term"],
        "grade_index": coords["taste_grade"],
        "returns": coords["grade"],
        "experience": coords["power"],
        "share_effect": coords["share_term"],
        "type_share": coords["type"][1:],
    } | {name: ["default"] for name in ["type_index", "type_ability", "wage_sd", "taste_sd"]}
    return {name: labels for name, labels in terms.items() if labels}


def check_priors(given: Priors, inputs: Inputs) -> None:
    check_blocks(given, blocks(inputs))
    if given.share_effect and given.share_effect.mean:
        raise InputError("priors.share_effect.mean must be 0: the effects add up to 0 over types.")


def with_defaults(given: Priors, inputs: Inputs) -> Priors:
    """Log wages have no unit but their origin, which the prior on ability follows."""

    def normal(sd: Any, mean: float = 0.0) -> dict[str, Any]:
        return {"distribution": "normal", "mean": mean, "sd": sd}

    spread = inputs.log_wage.std()
    per_sd = dict(zip(inputs.coords["share_term"], 1 / inputs.share_x.std(axis=0), strict=True))
    defaults = {
        "taste_index": {"distribution": "zellner", "sd": 1.0},
        "grade_index": normal(3.0),
        "type_index": normal(2.0),
        "returns": normal(0.2),
        "experience": normal({"linear": 0.2, "quadratic": 0.02}),
        "type_ability": normal(3 * spread, inputs.log_wage.mean()),
        "wage_sd": {"distribution": "lognormal", "median": spread, "sd": 1.0},
        "taste_sd": {"distribution": "lognormal", "median": 1.0, "sd": 1.0},
        "type_share": {"distribution": "dirichlet", "concentration": 4.0},
        "share_effect": normal(per_sd),
    }
    return Priors.parse({name: getattr(given, name) or defaults[name] for name in blocks(inputs)})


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
