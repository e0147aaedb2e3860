"""The college premium and relative supply as two cells, and the fit beside least squares."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.extending import Exhibit, Fit, scorecard, survey_file

WHERE = "It is in the replication files of Autor, Goldin and Katz (2020), openICPSR 120694."

ABOUT = f"""\
The US college premium and the relative supply of graduates, from the March CPS (Census Bureau and
BLS). {WHERE}

With two inputs and a linear trend, the model is the regression of Katz and Murphy (1992), whose
slope is minus one over the elasticity of substitution. Wages and supplies are relative to those of
high-school workers, so only the premium has a meaning. The values marked as published are least
squares on this file; Katz and Murphy's own series gave an elasticity of 1.41.
"""


def _series() -> pd.DataFrame:
    path = survey_file("cps-college-premium-agk/km-cg-rsup-6317.dta", WHERE)
    return pd.read_stata(path).astype(float).query("year <= 1987")


def tables() -> dict[str, pd.DataFrame]:
    frame = _series()
    college = {"wage": np.exp(frame["clphsg_all"]), "employment": np.exp(frame["eu_lnclg"])}
    parts = [
        frame[["year"]].assign(education="college", **college),
        frame[["year"]].assign(education="high school", wage=1.0, employment=1.0),
    ]
    return {"cells": pd.concat(parts, ignore_index=True).assign(size=1.0)}


def compare(fit: Fit | None = None) -> pd.DataFrame:
    fit, frame = fit or be.read_model(Path(__file__).with_name("model.toml")).fit(), _series()
    x = np.column_stack([frame["eu_lnclg"], frame["year"], np.ones(len(frame))])
    (slope, trend, _), (squares,), *_ = np.linalg.lstsq(x, frame["clphsg_all"])
    error = np.sqrt(squares / (len(x) - 3) * np.linalg.inv(x.T @ x)[0, 0])
    ours = -1 / fit.idata["posterior"]["elasticity"].to_numpy()
    rows = {
        "slope on log relative supply": (slope, ours.mean()),
        "its standard error": (error, ours.std()),
        "lower end of its 95% interval": (slope - 2.074 * error, np.quantile(ours, 0.025)),
        "upper end of its 95% interval": (slope + 2.074 * error, np.quantile(ours, 0.975)),
        "trend per year": (
            trend,
            fit.summary().at["share[college, 1]", "mean"] / ((len(x) - 1) / 2),
        ),
    }
    table = pd.DataFrame([("least squares", name, *pair) for name, pair in rows.items()])
    return table.set_axis(["table", "quantity", "published", "ours"], axis=1)


def judged(fit: Fit | None = None) -> pd.DataFrame:
    table = compare(fit)
    matched = (table["ours"] / table["published"] - 1).abs() <= 0.1
    return table.assign(topic="Least squares", matched=matched)


def opening(fit: Fit) -> list[Exhibit]:
    return [
        scorecard(
            fit, judged(fit), "They are least squares on these data, and a match is within a tenth."
        )
    ]
