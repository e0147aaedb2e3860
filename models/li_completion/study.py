"""A sample simulated from Li's (2006) Tables I-III, and his tables recomputed from his estimates."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import bayesedu as be

HERE = Path(__file__).parent
ESTIMATES = pd.read_csv(HERE / "estimates.csv", index_col="parameter")
STUDENTS, SCHOOLS = 5238, 871

ABOUT = """\
Li's High School and Beyond extract is not public. The fit uses 5,238 students in 871 schools,
simulated from his estimates. Their covariates are independent, with the means and standard
deviations of his Table I, so the fit shows that the method recovers known values and no more.

The comparison plugs his posterior means into his formulas. He averages the same formulas over his
posterior, and prints rounded estimates, which accounts for the small differences.
"""


def covariates(rng: np.random.Generator, students: int, schools: int) -> pd.DataFrame:
    """Independent draws with the moments of Table I, and the leaving ages of section 2.1."""
    school = np.sort(np.r_[np.arange(schools), rng.integers(schools, size=students - schools)])
    leaving_age = rng.choice([16, 17, 18], schools, p=[0.747, 0.165, 0.088])[school]
    age = rng.normal(-0.342, 0.496, students)
    return pd.DataFrame(
        {
            "school": school + 1,
            "income": rng.gamma((2.13 / 1.1) ** 2, 1.1**2 / 2.13, students).round(2),
            "test": rng.normal(size=students).round(3),
            "father": rng.normal(12.3, 4.66, students).round().clip(0),
            "mother": rng.normal(12.2, 3.7, students).round().clip(0),
            "siblings": rng.negative_binomial(9.62, 2.63 / 1.83**2, students),
            "female": rng.binomial(1, 0.523, students),
            "minority": rng.binomial(1, 0.267, students),
            "postsecondary": rng.binomial(1, 0.71, students),
            "growth": rng.normal(-0.311, 5.46, schools).round(2)[school],
            "age": age.round(3),
            "eligible": (leaving_age - 16 - age).round(3),
        }
    )


def blank_model(
    seed: int = 2006, students: int = STUDENTS, schools: int = SCHOOLS
) -> be.OrderedTobit:
    """The study's model over simulated covariates, with stand-ins for the two responses."""
    settings = tomllib.loads((HERE / "model.toml").read_text(encoding="utf-8"))
    del settings["family"]
    frame = covariates(np.random.default_rng(seed), students, schools)
    return be.OrderedTobit.for_simulation(**settings | {"data": frame})


def tables() -> dict[str, pd.DataFrame]:
    return {"data": blank_model().simulate(ESTIMATES["mean"], seed=1980)}


def compare(_: object = None) -> pd.DataFrame:
    model = blank_model()
    results = model.at(ESTIMATES["mean"])

    def predict(profile: str, level: int | None = None, **changes: float) -> pd.Series:
        policy = be.Policy(
            "Change", set=changes | ({"grade": level} if level else {}), convention="paper"
        )
        return results.policy(policy).set_index(["group", "quantity"])["counterfactual"][profile]

    rows = []
    average = model.spec.profiles["Average"]
    for name, published in ESTIMATES["marginal_effect"].dropna().items():
        block, term = name.rstrip("]").split("[")
        # His effects on unemployment are for a graduate, with schooling held fixed.
        quantity, level = ("P(grade = 12)", None) if block == "schooling" else ("E[unemployed]", 12)
        if block == "returns":
            after, change = predict("Average", int(term)), f"grade {term}"
        else:
            after, change = predict("Average", level, **{term: float(average[term]) + 1}), term
        ours = (after - predict("Average", level))[quantity]
        rows.append(("II", f"effect of {change} on {quantity}", published, ours))
    table_iv = pd.read_csv(HERE / "table_iv.csv", index_col=["profile", "leaving_age"])
    for (profile, age), cells in table_iv.iterrows():
        ours = predict(profile, eligible=age - 16)
        rows += [("IV", f"{profile}, leaving age {age}: {q}", x, ours[q]) for q, x in cells.items()]
    return pd.DataFrame(rows, columns=["table", "quantity", "published", "ours"])
