"""A sample simulated from Li's (2006) Tables V-VII, and his Tables VI and VIII recomputed."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import fsolve

import bayesedu as be

HERE = Path(__file__).parent
ESTIMATES = pd.read_csv(HERE / "estimates.csv", index_col="parameter")
TABLE_VIII = pd.read_csv(HERE / "table_viii.csv", index_col=["profile", "leaving_age"])
SPELLS = np.repeat([1, 2, 3, 4], [1052, 318, 90, 18])
OCCUPATIONS = {"professional": 0.0241, "manager": 0.0187, "salesman": 0.619, "craftsman": 0.0818}
INDUSTRIES = {"agriculture": 0.0305, "mining": 0.0064, "construction": 0.0675}
INDUSTRIES |= {"manufacturing": 0.0966, "transportation": 0.0281, "trade": 0.447}

ABOUT = """\
Li's High School and Beyond extract is not public. The fit uses 1,478 people with 2,030 spells,
simulated from his estimates, with independent covariates that have the moments of his Table V.

His baselines appear only in figures. Ours are calibrated, not his: each is log-linear in time, with
a level and a slope that reproduce the four cells of Table VIII for the average student at leaving
age 16. The other rows are predictions from his posterior means, whereas he averages over his
posterior. Table VI's percentage effects assume a normal posterior with his mean and s.d.

Under his priors the fit does not recover his school frailty variance of 0.31, and the schooling
coefficients grow with that variance. One spell a person says little about it; his inverse Wishart
puts 0.2% of its mass below 0.31; and vague priors leave more room for large coefficients than
for small ones. NUTS finds the same posterior. His own sampler, at his tuning, does not converge
on these data. Policy effects that are averaged over frailty depend on the variance much less than
those under his convention.
"""


def covariates(rng: np.random.Generator, spells: np.ndarray) -> dict[str, pd.DataFrame]:
    count = len(spells)
    age = rng.normal(-0.28, 0.551, count)
    leaving_age = rng.choice([16, 17, 18], count, p=[0.747, 0.165, 0.088])
    people = pd.DataFrame(
        {
            "id": np.arange(count) + 1,
            "income": rng.gamma((1.96 / 1.06) ** 2, 1.06**2 / 1.96, count).round(2),
            "test": rng.normal(size=count).round(3),
            "father": rng.normal(11.4, 4.85, count).round().clip(0),
            "mother": rng.normal(11.6, 3.88, count).round().clip(0),
            "siblings": rng.negative_binomial(10.24, 2.78 / 1.88**2, count),
            "female": rng.binomial(1, 0.502, count),
            "minority": rng.binomial(1, 0.316, count),
            "postsecondary": rng.binomial(1, 0.583, count),
            "growth": rng.normal(-0.124, 5.79, count).round(2),
            "age": age.round(3),
            "free_from": np.round(12 * (leaving_age - 16 - age) - 1),
        }
    )
    jobless = people.loc[people.index.repeat(spells)].reset_index(drop=True)
    for shares in (OCCUPATIONS, INDUSTRIES):
        jobless[list(shares)] = rng.multinomial(1, [*shares.values(), 0], len(jobless))[:, :-1]
    return {"schooling": people, "outcome": jobless}


def blank_model(spells: np.ndarray = SPELLS) -> be.BivariateHazard:
    """The study's model over simulated covariates, with stand-ins for the durations."""
    settings = tomllib.loads((HERE / "model.toml").read_text(encoding="utf-8"))
    del settings["family"]
    frames = covariates(np.random.default_rng(2006), spells)
    sections = {role: settings[role] | {"data": frame} for role, frame in frames.items()}
    return be.BivariateHazard.for_simulation(**settings | sections)


def table_viii(model: be.BivariateHazard, values: dict[str, Any], leaving_age: int) -> pd.DataFrame:
    policy = be.Policy(
        "Leaving age", set={"free_from": 12 * (leaving_age - 16)}, convention="paper"
    )
    cells = model.at(values).policy_draws(policy)["counterfactual"][0, 1:, [0, 1, 5, 4]]
    return cells.to_pandas().set_axis(TABLE_VIII.columns, axis=1)


@cache
def calibrated() -> dict[str, Any]:
    """His estimates, with baselines that fit the average student at leaving age 16."""
    model, target = blank_model(), TABLE_VIII.loc["Average", 16]

    def values(lines: np.ndarray) -> dict[str, Any]:
        return dict(ESTIMATES["mean"]) | {
            "schooling_baseline": np.exp(lines[0] + lines[1] * np.arange(28)),
            "outcome_baseline": np.exp(lines[2] + lines[3] * np.arange(18)),
        }

    def miss(lines: np.ndarray) -> np.ndarray:
        return np.log(table_viii(model, values(lines), 16).loc["Average"] / target)

    return values(fsolve(miss, [-4.0, 0.02, -2.0, -0.05], xtol=1e-6))


@cache
def tables() -> dict[str, pd.DataFrame]:
    return blank_model().simulate(calibrated(), seed=1980)


def compare(_: object = None) -> pd.DataFrame:
    effects = ESTIMATES.dropna(subset="marginal_effect")
    ours = np.expm1(effects["mean"] + effects["sd"] ** 2 / 2)
    rows = [
        ("VI", f"effect of {name}", x, ours[name]) for name, x in effects["marginal_effect"].items()
    ]
    predicted = {age: table_viii(blank_model(), calibrated(), age) for age in (16, 18)}
    for (profile, age), cells in TABLE_VIII.iterrows():
        row = f"{profile}, leaving age {age}" + " (calibrated)" * (
            (profile, age) == ("Average", 16)
        )
        rows += [
            ("VIII", f"{row}: {q}", x, predicted[age].at[profile, q]) for q, x in cells.items()
        ]
    return pd.DataFrame(rows, columns=["table", "quantity", "published", "ours"])
