"""The three models of Keane and Wolpin (1994), solved without interpolation."""

import tomllib
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

import bayesedu as be
from bayesedu.extending import Exhibit, Fit, recovery, survey_file

SHARES = "keane-wolpin/kw94_choice_shares.csv"
WHERE = "The respy project has a copy of these tables: see docs/dynamic-choice.md."
LIVES, DRAWS = 1000, 8192
MODELS: dict[str, dict[str, Any]] = {  # Lists follow the order of the terms in model.toml.
    "one": {
        "wage[a]": [9.21, 0.038, 0.033, -0.0005, 0, 0],
        "wage[b]": [8.48, 0.07, 0.067, -0.001, 0.022, -0.0005],
        "reward": [0, 0, -4000, 17_750],
        "wage_sd": [0.2, 0.25],
        "shock_sd": [1500, 1500],
    },
    "two": {
        "wage[a]": [9.21, 0.04, 0.033, -0.0005, 0, 0],
        "wage[b]": [8.2, 0.08, 0.067, -0.001, 0.022, -0.0005],
        "reward": [5000, -5000, -15_000, 14_500],
        "wage_sd": [0.4, 0.5],
        "shock_sd": [6000, 6000],
    },
    "three": {
        "wage[a]": [8, 0.07, 0.055, 0, 0, 0],
        "wage[b]": [7.9, 0.07, 0.06, 0, 0.055, 0],
        "reward": [5000, -5000, -20_000, 21_500],
        "wage_sd": [1, 1],
        "shock_sd": [7000, 8500],
        "shock_corr": [0.5, -0.5],
    },
}
TABLE_6 = {  # each subsidy, and its effects on years in school, a and b
    "one": (500, [1.44, -3.43, 2.19]),
    "two": (1000, [1.12, -2.71, 2.08]),
    "three": (2000, [1.67, -1.27, -0.236]),
}

ABOUT = f"""\
Keane and Wolpin (1994) simulate people who choose between two occupations, school and home for forty
years, under three sets of parameters. There is no real sample. We had their figures as the respy
project transcribed them, and not from the paper.

The fit is of {LIVES:,} lives simulated from the first set, with the default priors and solver. The
discount factor and the shocks' zero correlations are taken as known.

The comparison solves all three at their parameters, with {DRAWS:,} draws in each of 163,410 states, and
follows the whole population. Their shares, Tables 2.1 to 2.3 of the working paper, are of simulated
samples. Their Table 6 is a mean over 4,000 people, with a standard error of up to 0.15 years.
"""


def model_of(name: str, people: int, **more: Any) -> be.DynamicChoice:
    """Before anything is chosen."""
    keys = tomllib.loads(Path(__file__).with_name("model.toml").read_text("utf-8"))
    first = pd.DataFrame({"id": range(1, people + 1), "grade": 10, "in_a": 0, "in_b": 0, "away": 0})
    keys |= {"family": None, "data": first, "policy": [], "parameters": MODELS[name]}
    keys |= {"correlated": [["a", "b"], ["school", "home"]]} if name == "three" else {}
    return be.DynamicChoice.for_simulation(**keys | more)


@cache
def tables() -> dict[str, pd.DataFrame]:
    return {"data": model_of("one", LIVES).simulate(seed=1)}


def _published_shares() -> pd.DataFrame | None:
    try:
        return pd.read_csv(survey_file(SHARES, WHERE), index_col=["data_set", "period"])
    except be.InputError as error:
        warnings.warn(
            f"The published shares are left empty. {error}", be.ModelWarning, stacklevel=1
        )
        return None


def compare(_: object = None) -> pd.DataFrame:
    effects, shares, theirs = [], [], _published_shares()
    for number, (name, (subsidy, published)) in enumerate(TABLE_6.items(), 1):
        policy = be.Policy("Subsidy", reward={"school": f"{subsidy} * (grade >= 12)"})
        ours = model_of(name, 1, solver={"draws": DRAWS}).at().policy(policy).set_index("quantity")
        for option, figure in zip(["school", "a", "b"], published, strict=True):
            effect = ours.loc[f"periods in {option}", "effect"]
            effects.append(("6", f"set {name}: effect on years in {option}", figure, effect))
        for option, period in ((x, t) for x in ["a", "b", "school", "home"] for t in range(1, 41)):
            figure = float("nan") if theirs is None else theirs.loc[(name, period), option]
            share = ours.loc[f"P({option} at age {period + 15})", "baseline"]
            shares.append(
                (f"2.{number}", f"set {name}: share in {option}, period {period}", figure, share)
            )
    return pd.DataFrame(effects + shares, columns=["table", "quantity", "published", "ours"])


def opening(fit: Fit) -> list[Exhibit]:
    truth = fit.analysis.likelihood.parameters.in_full(MODELS["one"])
    text = "How many of the values behind the simulated lives the posterior recovers."
    return [Exhibit("estimates", "recovery", "Recovery", text, recovery(fit.summary(), truth))]
