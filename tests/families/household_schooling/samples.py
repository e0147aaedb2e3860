import tomllib
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.families import household_schooling
from bayesedu.families.household_schooling.example import example_covariates

EXAMPLE = tomllib.loads(Path(household_schooling.__file__).with_name("example.toml").read_text())
OUTCOMES = (
    {"income": "income", "pregnant": "pregnant"},
    {"work": "work", "wage": "wage", "passed": "passed"},
)
FAST = {
    "solver": {"states": 300, "draws": 16, "likelihood_draws": 32},
    "forecast": {"draws": 8, "lives": 300},
}


def example(tables, **changes):
    settings = {key: value for key, value in EXAMPLE.items() if key != "family"} | FAST | changes
    settings |= {name: settings[name] | {"data": frame} for name, frame in tables.items()}
    return be.HouseholdSchooling.for_simulation(**settings)


@cache
def _simulated(count):
    blank = dict(zip(["households", "children"], example_covariates(count).values(), strict=True))
    return example(blank).simulate(seed=1)


def tables(count=150):
    return {name: frame.copy() for name, frame in _simulated(count).items()}


def by_hand(rows, **settings):
    """One household for each row: wife, family, and optionally distance and outcomes."""
    years, children = [], []
    for n, row in enumerate(rows):
        own = {
            "wife_age": row["wife"],
            "husband_age": row["wife"] + 4,
            "distance": row.get("distance", 2.0),
        }
        own |= {name: row.get(name, np.nan) for name in ("income", "pregnant")}
        years.append({"household": n, "year": 1, "marriage_age": row.get("married", 20)} | own)
        for k, (age, boy, grade) in enumerate(row["family"]):
            child = {
                "household": n,
                "year": 1,
                "child": f"{n}-{k}",
                "age": age,
                "boy": boy,
                "grade": grade,
            }
            seen = {
                name: row.get(name, [None] * 8)[k] for name in ("school", "work", "wage", "passed")
            }
            children.append(child | {name: np.nan if x is None else x for name, x in seen.items()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.ModelWarning)
        return be.HouseholdSchooling(
            households={"data": pd.DataFrame(years)} | OUTCOMES[0],
            children={"data": pd.DataFrame(children)} | OUTCOMES[1],
            **{"types": 1, "reference_income": 1} | settings,
        )


def random_values(model, seed, **changes):
    """A draw near the prior mean, in which every term matters."""
    parameters = model.parts.parameters
    vector = parameters.vector(
        0.5 * np.random.default_rng(seed).standard_normal(len(parameters.free))
    )
    return dict(zip(parameters.names.tolist(), vector.tolist(), strict=True)) | changes
