"""The PROGRESA evaluation's 1997 and 1998 rounds as households, and the forecast beside the experiment."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.extending import Exhibit, Fit, Panel, Series, estimate, survey_file

HERE = Path(__file__).parent
WHERE = "It is progresa-sample.csv.bz2 of the GitHub repository akihsirh/DiD-Estimators."
HOUSEHOLD = ["village", "fam_n", "hohedu", "hohwag", "welfare_index", "hohsex", "hohage"]
WHO = {"child": [0, 1], "girl": [0], "boy": [1]}
TREATED, CONTROL = "arm = treated", "arm = control"
ACROSS, DIFFERENCES = "effect, across villages", "effect, difference in differences"

ABOUT = f"""\
The 1997 and 1998 rounds of the Mexican government's evaluation of PROGRESA, in an extract that circulates
with Schultz (2004). {WHERE} It is not Todd and Wolpin's
sample. We keep eligible families whose wife is under 50. In the main fit, only the outcomes of control
villages enter the likelihood.

**This specification was made after the experiment's result was known,** so the forecast is not a blind
test. We added terms for the end of primary school, secondary school, age, work and the distance to a city,
and judged them by their fit to the control villages alone. Three interactions with sex added nothing, and
are left out. No prior was chosen for where it puts the forecast: those on tastes and on the size of their
shocks are the family's defaults.

The file has no child work or wages, no births, no children under 6 and no mother's age. So households are
rebuilt from the columns that siblings share. A wife is four years younger than a male head, and at least 15
years older than her eldest child; she married at 18, or the year before that birth. Families are complete.
Grades rise by at most one a year. The curvature of consumption, two of its weights and parents' income are
held at the paper's estimates, averaged over its types. Its estimates and standard errors are the priors for
wages and for the third weight. The experiment's rates leave out the ninth or so of children with no answer
in 1998.

Nothing in the control villages shows a response to money directly. The main fit infers it from the
borrowed values and from the shape of the model, and so does its share of teenagers at work, which the file
does not record. The second fit, in the last tables, adds the treated villages with the grant in their 1998
budget, as Attanasio, Meghir and Santiago (2012) did. There the experiment itself measures that response.
Neither fit has the programme's cap on a family's grants, or its payment for food.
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
        "offered": 1 * ((frame["progresa"] == "basal") & (later == 1)),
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


def _tables(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    own = ["arm", "offered", "wife_age", "husband_age", "marriage_age", "school_km", "city_km"]
    own += ["head_grades", "indigenous"]
    young = ["household", "year", "child", "age", "boy", "grade", "school", "passed"]
    years = frame.groupby(["household", "year"], as_index=False)[own].first()
    return {"households": years, "children": frame[young]}


@cache
def tables() -> dict[str, pd.DataFrame]:
    frame = _survey().copy()
    frame.loc[frame["arm"] == "treated", ["school", "passed"]] = np.nan
    return _tables(frame)


def model_with_treated() -> be.HouseholdSchooling:
    """Every village, with the grant in the likelihood. Its one policy takes the grant away."""
    settings: dict[str, Any] = tomllib.loads((HERE / "model.toml").read_text("utf-8"))
    del settings["family"]
    settings["paid"] = {
        lever: {grade: f"{amount} * offered" for grade, amount in amounts.items()}
        for lever, amounts in settings["policy"][0].items()
        if lever.startswith("grant")
    }
    settings["policy"] = [{"name": "No PROGRESA", "set": {"offered": 0}, "by": "arm"}]
    settings["solver"] |= {"states": 300, "cluster": 2, "likelihood_draws": 32}
    settings["sampling"] |= {"draws": 400, "tune": 120}
    frames = {name: settings[name] | {"data": t} for name, t in _tables(_survey()).items()}
    return be.HouseholdSchooling(**settings | frames)


@cache
def with_treated() -> Fit:
    return model_with_treated().fit()


def experiment(who: str) -> dict[str, tuple[float, float]]:
    """Enrolment at ages 12 to 15, with standard errors clustered by village."""
    rows = _survey().query("12 <= age <= 15").dropna(subset="school")
    rows = rows[rows["boy"].isin(WHO[who])]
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
        ACROSS: [0, -1, 0, 1],
        DIFFERENCES: [1, -1, -1, 1],
    }
    return {
        name: (means @ c, np.linalg.norm(by_village[means.index] @ c))
        for name, c in contrasts.items()
    }


def _draws(fit: Fit, who: str) -> list[np.ndarray]:
    """The model's counterparts of `experiment`."""
    both = fit.policy_draws(fit.model.spec.policy[0])
    both = both.sel(quantity=f"P(a {who} aged 12-15 attends this year)")
    without, under = both["baseline"], both["counterfactual"]
    if fit.model.spec.paid.grant:
        without, under = under, without
    effect = (under - without).sel(group=TREATED)
    found = without.sel(group=CONTROL), under.sel(group=TREATED), effect, effect
    return [each.to_numpy() for each in found]


def forecast(fit: Fit) -> pd.DataFrame:
    rows = [
        (f"{'children' if who == 'child' else f'{who}s'}: {name}", *seen, draws.mean(), *bounds)
        for who in WHO
        for (name, seen), draws in zip(experiment(who).items(), _draws(fit, who), strict=True)
        for bounds in [np.quantile(draws, [0.025, 0.975])]
    ]
    columns = ["quantity", "experiment", "its s.e.", "model", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)


def compare(fit: Fit | None = None) -> pd.DataFrame:
    table = forecast(fit or be.read_model(HERE / "model.toml").fit())
    table = table.rename(columns={"experiment": "published", "model": "ours"})
    return table.assign(table="experiment")[["table", "quantity", "published", "ours"]]


def opening(fit: Fit) -> list[Exhibit]:
    """The forecast beside the experiment."""
    effects = {}
    for who in WHO:
        own = {"Forecast from control villages": _draws(fit, who)[-1]}
        own["Model fitted to all villages"] = _draws(with_treated(), who)[-1]
        rows = {name: (x.mean(), *np.quantile(x, [0.025, 0.975])) for name, x in own.items()}
        for name, key in {"across villages": ACROSS, "in differences": DIFFERENCES}.items():
            value, se = experiment(who)[key]
            rows[f"Experiment, {name}"] = value, value - 1.96 * se, value + 1.96 * se
        effects[who] = pd.DataFrame(rows, ["mean", "lower", "upper"]).T
    ahead, fitted, across, differences = effects["child"].itertuples(index=False)
    inside = ahead.lower <= across.mean <= ahead.upper
    overlaps = ahead.lower <= across.upper and across.lower <= ahead.upper
    verdict = f"{'holds' if inside else 'lies clear of'} the first of those estimates"
    verdict += ", though it overlaps that estimate's own interval" * bool(overlaps and not inside)
    text = (
        f"From control villages alone, the model forecasts that PROGRESA raises enrolment at ages 12 to "
        f"15 in the treated villages by {estimate(*ahead)}. The experiment gave {estimate(*across)} "
        f"across villages, and {estimate(*differences)} as a difference in differences. The forecast's "
        f"interval {verdict}. Fitted to the treated villages too, the model gives {estimate(*fitted)}. "
        "The model's terms were chosen after the experiment's result was known."
    )
    titles = {"child": "All children", "girl": "Girls", "boy": "Boys"}
    panels = [
        Panel(
            titles[who], [Series.of_rows(list(rows.index), rows)], "effect on enrolment", "", True
        )
        for who, rows in effects.items()
    ]
    title = "The forecast beside the experiment"
    return [Exhibit("policies", "experiment", title, text, panels=panels)]


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    both, rows = {"control villages": fit, "all villages": with_treated()}, []
    for name, each in both.items():
        summary, table = each.summary(), each.policy().set_index(["group", "quantity"])
        row = {"fitted to": name, "converged": each.converged, "R-hat": summary["r_hat"].max()}
        row["least ESS"] = summary[["ess_bulk", "ess_tail"]].min(axis=None)
        for sex in ("boys", "girls"):
            row[f"{sex}' taste s.d."] = estimate(
                *summary.loc[f"shock_sd[{sex}]"][["mean", "lower", "upper"]]
            )
        working = table.at[(CONTROL, "P(a child aged 12-15 works this year)"), "baseline"]
        rows.append(row | {"teenagers at work (the paper has 0.084)": working})
    return {
        "The forecast from control villages, ages 12 to 15": forecast(fit),
        "The model fitted to all villages, ages 12 to 15": forecast(with_treated()),
        "The two fits side by side": pd.DataFrame(rows),
        "Warnings of the fit to all villages": pd.DataFrame({"warning": with_treated().notes}),
    }
