"""Students simulated with NumPy alone, so that the tests share no code with the model."""

import numpy as np
import pandas as pd

import bayesedu as be

TRUTH = {
    "schooling[Intercept]": 0.6,
    "schooling[x]": 0.4,
    "schooling[z]": 0.7,
    "cutpoint[10|11]": 0.4,
    "outcome[Intercept]": 0.2,
    "outcome[x]": -0.1,
    "returns[9]": 0.3,
    "returns[10]": 0.2,
    "returns[11]": 0.1,
    "error_cov[schooling, schooling]": 0.64,
    "error_cov[schooling, outcome]": 0.12,  # a correlation of 0.5
    "error_cov[outcome, outcome]": 0.09,
}
GROUP_COV = np.diag([0.01, 0.01, 0.01, 0.02]) + 0.004
SETTINGS = {
    "schooling": "grade ~ x + z",
    "outcome": "y ~ x",
    "levels": [9, 10, 11, 12],
    "limits": (0, 1),
    "group": "school",
}


def students(n=300, schools=15, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    school = rng.permutation(np.arange(n) % schools)
    errors = rng.multivariate_normal([0, 0], [[0.64, 0.12], [0.12, 0.09]], n)
    level = np.digitize(0.6 + 0.4 * x + 0.7 * z + errors[:, 0], [0, 0.4, 1])
    effects = rng.multivariate_normal(np.zeros(4), GROUP_COV, schools)[school]
    own = np.where(level < 3, effects[np.arange(n), level], 0) + effects[:, 3]
    latent = 0.2 - 0.1 * x + np.array([0.3, 0.2, 0.1, 0])[level] + own + errors[:, 1]
    columns = {"grade": 9 + level, "y": latent.clip(0, 1), "x": x, "z": z, "school": school}
    area = rng.choice(["city", "town", "farm"], n)
    return pd.DataFrame(columns | {"area": area, "finished": 1 * (level == 3), "latent": latent})


def model(data=None, **changes):
    return be.OrderedTobit(students() if data is None else data, **SETTINGS | changes)


VARIANTS = {
    "full": {},
    "two levels": {"schooling": "finished ~ x + z", "levels": [0, 1], "limits": (0, None)},
    "uncorrelated": {"correlated": False, "outcome": "latent ~ x", "limits": None, "group": None},
    "probit": {"outcome": None, "limits": None, "group": None},
    "Li's groups": {"group_in_schooling": False},
    "probit with groups": {"outcome": None, "limits": None},
    "tobit": {"schooling": None, "levels": None},
}
