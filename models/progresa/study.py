"""The PROGRESA evaluation's 1997 and 1998 rounds as households, and the forecast beside the experiment."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.extending import Fit, survey_file

HERE = Path(__file__).parent
WHERE = "It is progresa-sample.csv.bz2 of the GitHub repository akihsirh/DiD-Estimators."
HOUSEHOLD = ["village", "fam_n", "hohedu", "hohwag", "welfare_index", "hohsex", "hohage"]
SEXES = {"girl": 0, "boy": 1}
TREATED = "arm = treated"

ABOUT = f"""\
The 1997 and 1998 rounds of the Mexican government's evaluation of PROGRESA, in an extract that circulates
with Schultz (2004). {WHERE} It is not Todd and Wolpin's
sample. We keep eligible families whose wife is under 50. Only the outcomes of control villages enter the
likelihood, and the specification was fixed before the forecast was made.

The forecast misses. At ages 12 to 15 it gives 0.20 for girls and 0.15 for boys, where the experiment shows
0.08 to 0.10 and 0.05 to 0.07. It has the sign and the order of the sexes right, and its intervals exclude
the experiment's estimates. They are narrow because they take the assumptions below as known.

The file has no child work or wages, no births, no children under 6 and no mother's age. So households are
rebuilt from the columns that siblings share. A wife is four years younger than a male head, and at least 15
years older than her eldest child; she married at 18, or the year before that birth. Families are complete.
Grades rise by at most one a year. The curvature and weights of consumption, parents' income and the value
of completed schooling are held at the paper's estimates, averaged over its types. Its wage equation and
standard errors are the priors for wages. The experiment's rates leave out the ninth or so of children with no
answer in 1998.

The response to money therefore rests on borrowed values. The last table varies two of them: doubling the
paper's wages, or halving them, moves the forecast by up to 0.05, which does not close the gap. The data also
pull the wage equation several prior s.d. from the paper's, to fit the fall in enrolment at 14 and 15. That
is a sign that wages stand in for something else.
"""


@cache
def _survey() -> pd.DataFrame:
    """One row per child and year, in the families that the study keeps."""
    frame = pd.read_csv(survey_file("progresa-schultz-sample/progresa-sample.csv.bz2", WHERE))
    frame = frame.sort_values(["folnum", "year"])
    frame["household"] = frame.groupby(HOUSEHOLD, dropna=False).ngroup()
    first = frame.groupby("folnum")[["age", "grc"]].transform("first")
    eldest = first["age"].groupby(frame["household"]).transform("max")
    wife = np.maximum(frame["hohage"] - 4 * frame["hohsex"], eldest + 15)
    known = frame[["sex", "indig", "hohage", "hohsex", "grc97"]].notna().all(axis=1)
    keep = (
        (known & (frame["poor"] == "pobre") & (wife < 50))
        .groupby(frame["household"])
        .transform("all")
    )

    later, start = frame["year"] - 97, frame["grc97"].clip(upper=first["age"] - 5)
    change = frame["grc"] - frame["grc97"]
    gained = change.fillna(frame["sc97"]).fillna(0).clip(0, 1)
    result = change.where(change.isin([0, 1])).groupby(frame["folnum"]).shift(-1)
    columns = {
        "year": frame["year"] + 1900,
        "arm": np.where(frame["progresa"] == "basal", "treated", "control"),
        "wife_age": wife + later,
        "husband_age": wife + later + 4,
        "marriage_age": np.minimum(18, wife - eldest - 1),
        "grade": (start + later * gained).clip(upper=10),
        "passed": result.where((frame["sc"] == 1) & (start < 10)),
    }
    names = {
        "dist_sec": "school_km",
        "dist_cap": "city_km",
        "hohedu": "head_grades",
        "indig": "indigenous",
    }
    names |= {"folnum": "child", "sex": "boy", "sc": "school"}
    return frame.assign(**columns)[keep].rename(columns=names)


@cache
def tables() -> dict[str, pd.DataFrame]:
    frame = _survey().copy()
    frame.loc[frame["arm"] == "treated", ["school", "passed"]] = np.nan
    own = [
        "arm",
        "wife_age",
        "husband_age",
        "marriage_age",
        "school_km",
        "city_km",
        "head_grades",
        "indigenous",
    ]
    return {
        "households": frame.groupby(["household", "year"], as_index=False)[own].first(),
        "children": frame[
            ["household", "year", "child", "age", "boy", "grade", "school", "passed"]
        ],
    }


def experiment(boy: int) -> dict[str, tuple[float, float]]:
    """Enrolment at ages 12 to 15, with standard errors clustered by village."""
    rows = _survey().query("12 <= age <= 15 and boy == @boy").dropna(subset="school")
    cells = rows.groupby(["arm", "year"])["school"]
    means = cells.mean()
    influence = (rows["school"] - cells.transform("mean")) / cells.transform("size")
    by_village = (
        influence.groupby([rows["village"], rows["arm"], rows["year"]])
        .sum()
        .unstack([1, 2])
        .fillna(0)
    )
    contrasts = {
        "control enrolment in 1998": [0, 1, 0, 0],
        "treated enrolment in 1998": [0, 0, 0, 1],
        "effect, across villages": [0, -1, 0, 1],
        "effect, difference in differences": [1, -1, -1, 1],
    }
    return {
        name: (means @ c, np.linalg.norm(by_village[means.index] @ c))
        for name, c in contrasts.items()
    }


def forecast(fit: Fit) -> pd.DataFrame:
    both, rows = fit.policy_draws(fit.model.spec.policy[0]), []
    for sex, boy in SEXES.items():
        attends = both.sel(quantity=f"P(a {sex} aged 12-15 attends this year)")
        treated, control = (attends.sel(group=group) for group in (TREATED, "arm = control"))
        effect = (treated["counterfactual"] - treated["baseline"]).to_numpy()
        ours = [
            control["baseline"].to_numpy(),
            treated["counterfactual"].to_numpy(),
            effect,
            effect,
        ]
        for (name, (value, se)), draws in zip(experiment(boy).items(), ours, strict=True):
            rows.append(
                (f"{sex}s: {name}", value, se, draws.mean(), *np.quantile(draws, [0.025, 0.975]))
            )
    return pd.DataFrame(
        rows, columns=["quantity", "experiment", "its s.e.", "forecast", "lower", "upper"]
    )


def compare(fit: Fit | None = None) -> pd.DataFrame:
    table = forecast(fit or be.read_model(HERE / "model.toml").fit())
    table = table.rename(columns={"experiment": "published", "forecast": "ours"}).assign(
        table="experiment"
    )
    return table[["table", "quantity", "published", "ours"]]


def _under(fit: Any, block: str, changes: dict[str, float]) -> dict[str, float]:
    """The forecast at the posterior mode, with some of a block's entries held at these values."""
    settings: dict[str, Any] = tomllib.loads((HERE / "model.toml").read_text("utf-8"))
    del settings["family"]
    settings["fixed"][block] |= changes
    model = be.HouseholdSchooling(
        **settings | {n: settings[n] | {"data": t} for n, t in tables().items()}
    )
    mode = model.mode(near=fit)
    effects = (
        model.at(mode)
        .policy(model.spec.policy[0])
        .set_index(["group", "quantity"])["effect"][TREATED]
    )
    found = {
        f"effect on {sex}s": effects[f"P(a {sex} aged 12-15 attends this year)"] for sex in SEXES
    }
    return found | {"log likelihood": model.log_likelihood(mode).sum()}


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    cases = {
        f"wages held at {x} times the paper's": ("wage", {"constant": 7.27 + np.log(x)})
        for x in (0.5, 1, 2)
    }
    cases |= {
        f"taste shocks held at s.d. {x}": ("shock_sd", {"boys": x, "girls": x}) for x in (0.4, 0.8)
    }
    rows = [{"assumption": name} | _under(fit, *case) for name, case in cases.items()]
    return {
        "The forecast beside the experiment, ages 12 to 15": forecast(fit),
        "How far the forecast rests on its assumptions: posterior modes": pd.DataFrame(rows),
    }
