"""People simulated with NumPy alone, so that the tests share no code with the model."""

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from tests.stand_ins import unconcerned

MARKS = [unconcerned, pytest.mark.xdist_group("system")]  # One worker compiles the kernels.


def continuous(formula, **keys):
    return {"formula": formula, **keys}


def binary(formula, **keys):
    return {"formula": formula, "type": "binary", **keys}


def ordered(formula, **keys):
    return {"formula": formula, "type": "ordered", **keys}


def errors(rng, n, size, rho=0.5):
    return rng.multivariate_normal(np.zeros(size), rho + (1 - rho) * np.eye(size), n).T


def people(n=400, seed=0):
    """Every outcome's error has a correlation of 0.5 with every other's."""
    rng = np.random.default_rng(seed)
    (x, z, v), w, e = rng.normal(size=(3, n)), rng.integers(2, size=n), errors(rng, n, 4)
    d = 1 * (0.3 * x + z + e[0] > 0)
    works = 1 * (0.4 + 0.5 * d + v + e[1] > 0)
    y, cap = 1 + 0.5 * x + 0.6 * d + 0.8 * e[2], 2.0 + 0.5 * w
    grid = np.array([-np.inf, 0, 1, 2, np.inf])
    columns = {
        "x": x,
        "z": z,
        "v": v,
        "w": w,
        "school": np.arange(n) % 12,
        "area": np.arange(n) % 5,
    }
    columns |= {"d": d, "works": works, "y": y, "wage": np.where(works, np.exp(y), np.nan)}
    columns |= {"level": np.digitize(z + e[0], [-0.8, 0, 0.9]), "years": 12 + z + e[0]}
    columns |= {"health": np.digitize(0.5 * d + e[3], [-0.3, 0.8]), "hours": np.maximum(y - 1, 0)}
    columns |= {"cap": cap, "capped": np.minimum(y, cap), "low": grid[np.digitize(y, grid) - 1]}
    return pd.DataFrame(columns | {"high": grid[np.digitize(y, grid)]}).replace(
        [-np.inf, np.inf], np.nan
    )


TAKES = {"takes": binary("d ~ x + z")}
DESIGNS = {
    "regression": {"pay": continuous("y ~ x")},
    "probit": TAKES,
    "ordered probit": {"study": ordered("level ~ z")},
    "selection": {
        "work": binary("works ~ v"),
        "pay": continuous("log(wage) ~ x", observed="works == 1"),
    },
    "treatment": TAKES | {"pay": continuous("y ~ d * x")},
    "instrument": {
        "study": continuous("years ~ z"),
        "pay": continuous("y ~ years + I(years**2) + x"),
    },
    "two probits": TAKES | {"work": binary("works ~ d + v")},
    "switching": TAKES
    | {
        "treated": continuous("y ~ x", observed="d == 1"),
        "untreated": continuous("y ~ x", observed="d == 0"),
    },
    "top codes": {
        "study": ordered("level ~ z"),
        "pay": continuous("capped ~ C(level)", limits=[None, "cap"]),
    },
    "brackets": TAKES | {"pay": continuous("income ~ d + x", interval=["low", "high"])},
    "mixture": TAKES | {"pay": continuous("y ~ d + x", errors="mixture")},
    "groups": {
        "takes": binary("d ~ x + z", group="school"),
        "pay": continuous("y ~ d + x", group="school", slopes=["d"]),
        "well": ordered("health ~ d", group="area"),
    },
    "three discrete": TAKES
    | {
        "work": binary("works ~ d + v"),
        "well": ordered("health ~ d"),
        "time": continuous("hours ~ d + x", limits=[0, None], observed="works == 1"),
    },
}


def model(design, data=None, **keys):
    equations = DESIGNS[design] if isinstance(design, str) else design
    return be.EquationSystem(people() if data is None else data, equations=equations, **keys)
