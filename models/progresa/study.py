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
sample. We keep eligible families whose wife is under 50. Only the outcomes of control
villages enter the likelihood.

This specification was made after the experiment's result was known, so the forecast is not a blind
test. We added terms for the end of primary school, secondary school, age, work and the distance to a city,
and judged them by their fit to the control villages alone. Three interactions with sex added nothing, and
are left out. No prior was chosen for where it puts the forecast: those on tastes and on the size of their
shocks are the family's defaults, and the logit noise is about a fifth of that size, to keep the
likelihood smooth.

The file has no child work or wages, no births, no children under 6 and no mother's age. So households are
rebuilt from the columns that siblings share. A wife is four years younger than a male head, and at least 15
years older than her eldest child; she married at 18, or the year before that birth. Families are complete.
Grades rise by at most one a year. The curvature of consumption, two of its weights and parents' income are
held at the paper's estimates, averaged over its types. Its estimates and standard errors are the priors for
wages and for the third weight. The experiment's rates leave out the ninth or so of children with no answer
in 1998.

Nothing in the control villages shows a response to money directly. The model infers it from the borrowed
values and from its own shape. The last table shows how little they say: from a taste s.d. of 0.4 to 1.2,
the forecast halves and the log likelihood falls by only three points. The posterior covers the lower part of
that ridge, and the experiment's effect lies further along it. So the forecast is still too high, and it rests
on the priors. There is also a second mode, at which no child works, the taste s.d. is 1.6 and the forecast is
0.065. We reached it from a start that had seen the treated villages. Laplace's approximation gives it about a
ten-thousandth of the mass, so the posterior leaves it out.

The file does not record work, so the share of teenagers at work rests on the borrowed values too.
Todd and Wolpin observed 8.4%. The model puts enrolment in the control villages about four points too low in
1998, when it also counts the children with no answer. It leaves out the programme's cap on a family's grants,
and its payment for food. The study `progresa_treated` fits the treated villages too.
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


@cache
def tables() -> dict[str, pd.DataFrame]:
    """In "children", the outcomes of treated villages are blank."""
    frame = _survey()
    own = ["arm", "offered", "wife_age", "husband_age", "marriage_age", "school_km", "city_km"]
    own += ["head_grades", "indigenous"]
    children = frame[["household", "year", "child", "age", "boy", "grade", "school", "passed"]]
    blank = {name: children[name].where(frame["arm"] == "control") for name in ("school", "passed")}
    return {
        "households": frame.groupby(["household", "year"], as_index=False)[own].first(),
        "children": children.assign(**blank),
        "all_children": children,
    }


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


def beside_the_experiment(
    effects: dict[str, np.ndarray], source: str
) -> tuple[pd.DataFrame, list[Panel]]:
    """Draws of the effect on each of `WHO` and the experiment's estimates, as a table and a figure."""
    rows = {}
    for who, name in {"child": "All", "girl": "Girls", "boy": "Boys"}.items():
        rows[f"{name}: {source}"] = effects[who].mean(), *np.quantile(effects[who], [0.025, 0.975])
        for how, key in {"experiment": ACROSS, "experiment, in differences": DIFFERENCES}.items():
            value, se = experiment(who)[key]
            rows[f"{name}: {how}"] = value, value - 1.96 * se, value + 1.96 * se
    table = pd.DataFrame(rows, ["mean", "lower", "upper"]).T
    series, label = Series.of_rows(list(table.index), table), "effect, with 95% interval"
    return table, [Panel("Enrolment at ages 12 to 15", [series], label, "estimate", zero_line=True)]


def opening(fit: Fit) -> list[Exhibit]:
    """The forecast beside the experiment."""
    table, panels = beside_the_experiment({who: _draws(fit, who)[-1] for who in WHO}, "forecast")
    ahead, across, differences = table[:3].itertuples(index=False)
    inside = ahead.lower <= across.mean <= ahead.upper
    overlaps = ahead.lower <= across.upper and across.lower <= ahead.upper
    verdict = f"{'holds' if inside else 'lies clear of'} the first of those estimates"
    verdict += ", though it overlaps that estimate's own interval" * bool(overlaps and not inside)
    text = (
        f"From control villages alone, the model forecasts that PROGRESA raises enrolment at ages 12 to "
        f"15 in the treated villages by {estimate(*ahead)}. The experiment gave {estimate(*across)} "
        f"across villages, and {estimate(*differences)} as a difference in differences. The forecast's "
        f"interval {verdict}. "
        "The model's terms were chosen after the experiment's result was known."
    )
    title = "The forecast beside the experiment"
    return [Exhibit("policies", "answer", title, text, panels=panels)]


def along_the_ridge(fit: Fit) -> pd.DataFrame:
    """Posterior modes with both taste shocks held, out to sizes that the posterior does not reach."""
    rows = []
    for sd in (0.4, 0.8, 1.2, 2.4):
        settings: dict[str, Any] = tomllib.loads((HERE / "model.toml").read_text("utf-8"))
        del settings["family"]
        for name in ("households", "children"):
            settings[name]["data"] = tables()[name]
        settings["fixed"]["shock_sd"] |= {"boys": sd, "girls": sd}
        model: Any = be.HouseholdSchooling(**settings)
        mode = model.mode(near=fit)
        effects = model.at(mode).policy().set_index(["group", "quantity"])["effect"][TREATED]
        row = {
            f"effect on {who}s": effects[f"P(a {who} aged 12-15 attends this year)"]
            for who in ("girl", "boy")
        }
        rows.append({"taste s.d.": sd} | row | {"log likelihood": model.log_likelihood(mode).sum()})
    table = pd.DataFrame(rows)
    table["log likelihood"] -= table["log likelihood"].max()
    return table.rename(columns={"log likelihood": "log likelihood, less the best"})


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    return {
        "The forecast and the experiment, ages 12 to 15": forecast(fit),
        "The forecast with the taste shocks held: posterior modes": along_the_ridge(fit),
    }


def reservations(fit: Fit) -> list[str]:
    found, (lower, upper) = (
        experiment("child")[ACROSS][0],
        np.quantile(_draws(fit, "child")[-1], [0.025, 0.975]),
    )
    where = "inside" if lower <= found <= upper else "outside"
    return [
        f"the experiment itself gave {100 * found:.1f} percentage points, {where} the forecast's interval",
        "the model's terms were chosen after that result was known",
    ]
