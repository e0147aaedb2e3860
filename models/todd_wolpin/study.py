"""Todd and Wolpin's estimates, a sample simulated from them, and their Tables 7 and 16 to 18."""

import re
import tomllib
from collections.abc import Collection
from functools import cache
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import fsolve
from scipy.special import softmax

import bayesedu as be
from bayesedu.extending import Fit, recovery

HERE = Path(__file__).parent
SETTINGS = tomllib.loads((HERE / "model.toml").read_text("utf-8"))
REFERENCE = SETTINGS["reference_income"]
PRIME = 35  # the husband's age from which income is counted
FINE = {"states": 2500, "draws": 32}  # the solver behind the sample and the paper's tables
CONTROLS, TREATED = 1362, 1949
TYPE_SHARES = np.array([0.360, 0.559, 0.081])  # Table 7
COSTS = ("children_squared", "infants_squared", "school_distance", "school_grade_10")

ABOUT = """\
Todd and Wolpin's sample is not public. The comparison with their tables is computed from their
Table A.1. The fit is to 3,311 untreated households simulated from it, with the means and standard
deviations of their Table 2, and with all 160 parameters free.

Table A.1 does not give their other tables as it is printed. These are our readings, which we chose by
looking at Tables 7 and 16 to 18, so agreement with those is not an independent test. (1) Squared
terms are halved. That brings parents' income to Table 7, and the whole distribution of family size to
Table 17. (2) The weight on consumption is 1 + x, not 1 + exp(x). As printed, far too many children
work and every response to money is doubled: the subsidy adds 0.96 years for girls, against their 0.54.
The last table shows the results without these two.
(3) Income and wages are in logs, and failure is a logit. (4) Distance to school is in metres, and to
the city in km. (5) Lambda 2, 6, 43, 44 and 45 are costs. (6) "Behind" is age less 6 less grades, and
lambda 18 is for pupils aged 12 to 15 who are not behind. (7) Infants are aged 0 to 2, and mean
schooling is over all children born. (8) The shocks are uncorrelated, since no covariance is printed.
(9) The grant is paid for ten months. (10) Types are drawn at marriage by equation A.6, with its
constants set to give Table 7's shares, so the coefficients of A.7 are not used. A fifth of couples
count as educated. The variance of the girls' shock may be misprinted by a factor of ten, to judge from
its standard error; we keep it, since ten times as much puts their schooling half a year too low.

Utilities here are twice theirs, over 10,000 to the power lambda 00. The simulated sample has far more
logit noise than their smoothing of 10, which the comparison keeps. Their Table 7 is for the states in
their data, and ours for simulated ones. It is the poorest match: the teenagers of types 1 and 3
attend much less often than theirs.

In Table 18, baseline schooling is within 0.4 years of theirs. The gains are within 0.2 years for eight of the
eleven policies. The bonus for grade 9 adds about a year here, against their 0.2. For boys, a ban on child
labour adds 0.5 years against their 0.1, and compulsory attendance 2.27 against 1.87. The first two upset
their ranking of the policies.

The forecast of the subsidy's effect on teenagers' attendance is 0.103 (0.082 to 0.125), for a true 0.093.
All eight effects that we compare lie in their intervals, as do 115 of 122 parameters. The worst miss is the
s.d. of the boys' taste shock, at 0.46 (0.34 to 0.62) for a true 0.82. The default priors cause it. The
posterior's mode is at 0.72, and the log likelihood is only two points lower at 0.46. But the priors on
utility are in units of that s.d., so a smaller one concentrates them all on the values that the data give.

The fit uses a coarse solver, since it takes about two CPU hours even so. The warnings below say what that
costs. The solver's error is inside the intervals, and for the income transfer it is most of their width.
The budget for the best grants is the subsidy's cost in their Table 18, which is below its cost here.
"""


@cache
def couples() -> pd.DataFrame:
    """Circumstances in 1997, with the means and standard deviations of their Table 2."""
    rng, count = np.random.default_rng(1997), CONTROLS + TREATED
    married = (13 + rng.gamma(2.25, 2.27, count)).round().clip(13, 40)
    far = rng.random(count) > 0.267
    frame = pd.DataFrame(
        {
            "household": np.arange(count) + 1,
            "treated": 1 * (np.arange(count) >= CONTROLS),
            "marriage_age": married,
            "wife_age": (married + 32 * rng.beta(1.15, 1.8, count)).round().clip(max=49),
            "school_metres": (far * rng.gamma(3.1, 910, count)).round(-1),
            "city_km": rng.gamma(3.4, 40, count).round(),
            "educated": 1 * (rng.random(count) < 0.2),
        }
    )
    gap = (rng.gamma(2.5, 3, count) - 3.6).round()
    return frame.assign(husband_age=frame["wife_age"] + gap, year=1997).astype(int)


def from_marriage(last_year: int | None) -> pd.DataFrame:
    """A row for each year from marriage to the last, or for the year of marriage alone."""
    frame = couples()
    married = frame["wife_age"] - frame["marriage_age"]
    rows = frame.loc[frame.index.repeat(1 if last_year is None else married + last_year - 1996)]
    shift = rows.groupby("household").cumcount() - married[rows.index].to_numpy()
    moved = {column: rows[column] + shift for column in ("year", "wife_age", "husband_age")}
    return rows.assign(**moved).reset_index(drop=True)


def model(
    households: pd.DataFrame, children: pd.DataFrame | None = None, **changes: Any
) -> be.HouseholdSchooling:
    columns = ["household", "year", "child", "age", "boy", "grade"]
    frames = {
        "households": households,
        "children": pd.DataFrame(columns=columns, dtype=float) if children is None else children,
    }
    settings = {
        key: value for key, value in SETTINGS.items() if key not in ("family", "policy", "solver")
    }
    settings |= {name: settings[name] | {"data": frame} for name, frame in frames.items()}
    return be.HouseholdSchooling.for_simulation(**settings | {"solver": FINE} | changes)


@cache
def estimates(as_printed: bool = False) -> dict[str, float]:
    """Table A.1 under this package's names, units and centring, and as `ABOUT` reads it. `as_printed`
    keeps the squares whole and the weight on consumption at two."""
    printed = pd.read_csv(HERE / "estimates.csv", index_col="parameter")["printed"]
    values = printed[~printed.index.str.startswith("share_later")].copy()

    def named(*starts: str) -> np.ndarray:
        return values.index.str.startswith(starts)

    costs = named(*(f"utility[{term}" for term in COSTS), "income[husband_age_squared")
    values[costs] = -values[costs].abs()
    values[named("shock_sd") & ~named("shock_sd[pregnancy,")] **= 0.5
    values[named("shock_sd[pregnancy,")] *= values["shock_sd[pregnancy]"]
    values = values.drop("shock_sd[pregnancy]")
    utils = named("utility", "smoothing", "shock_sd[pregnancy", "shock_sd[boys", "shock_sd[girls")
    values[utils] /= REFERENCE ** values["curvature"]
    if not as_printed:
        values[values.index.str.contains("_squared")] /= 2
        values[utils] *= (
            2  # Twice the paper's utility has the weight 2 + 2x, or 1 + exp(log(1 + 2x)).
        )
        values[named("consumption")] = np.log1p(2 * values[named("consumption")])

    city = couples()["city_km"].mean()
    slope, bend = values["income[husband_age]"], values["income[husband_age_squared]"]
    values[named("income[constant")] += (
        slope * PRIME + bend * PRIME**2 + values["income[city_km]"] * city
    )
    values["income[husband_age]"] += 2 * bend * PRIME
    values[named("wage[constant")] += 12 * values["wage[age]"] + values["wage[city_km]"] * city
    values[named("failure[constant")] += 10 * values["failure[age]"]

    start = from_marriage(None).rename(columns={"school_metres": "distance"})
    terms = ["marriage_age", "husband_age", "city_km", "distance", "educated"]
    slopes = [[values[f"share_newlywed[{term}, {k}]"] for k in (1, 2)] + [0] for term in terms]
    odds = (start[terms] - start[terms].mean()).to_numpy() @ slopes
    values[named("share_newlywed[constant")] = fsolve(
        lambda x: (softmax(odds + np.append(x, 0), axis=1).mean(axis=0) - TYPE_SHARES)[:2], [1, 1]
    )
    return values.to_dict()


def truth() -> dict[str, float]:
    """What the sample is simulated from."""
    return estimates() | SETTINGS["fixed"]


@cache
def _histories() -> dict[str, pd.DataFrame]:
    return model(from_marriage(1998)).simulate(truth(), seed=1)


@cache
def tables() -> dict[str, pd.DataFrame]:
    """As in the paper: controls in 1997 and 1998 and the treated in 1997, and the earlier births of
    couples married seven years or less. The treated have their state in 1998, and no outcome."""
    years, children = _histories().values()
    recent = years.groupby("household")["year"].transform("min") >= 1990
    years = years[recent | (years["year"] >= 1997)].copy()
    children = children.merge(years[["household", "year", "treated"]])
    years.loc[years["year"] < 1997, "income"] = np.nan
    for frame, outcomes in [
        (years, ["income", "pregnant"]),
        (children, ["school", "work", "wage", "passed"]),
    ]:
        frame.loc[(frame["year"] == 1998) & (frame["treated"] == 1), outcomes] = np.nan
    return {"households": years, "children": children.drop(columns="treated")}


def policies() -> dict[str, be.Policy]:
    """The columns of Table 18."""
    listed = {entry["name"]: entry for entry in SETTINGS["policy"] if "budget" not in entry}

    def scaled(factor: float, first: int = 3) -> dict[str, Any]:
        schedule = {k: v for k, v in listed["Original subsidy"].items() if k.startswith("grant")}
        return {
            k: {g: factor * x for g, x in v.items() if int(g) >= first} for k, v in schedule.items()
        }

    levers = {"Baseline": {}, **listed, "Doubled subsidy": scaled(2), "Halved subsidy": scaled(0.5)}
    levers |= {"Grades 6-9 only": scaled(1, 6), "Grades 6-9, times 1.43": scaled(1.43, 6)}
    levers["Subsidy, wages up 25%"] = scaled(1) | {"wage_factor": 1.25}
    return {name: be.Policy(name, **own) for name, own in levers.items()}


def _by_type() -> dict[tuple[str, str], float]:
    """Table 7: every couple made one type, simulated from marriage and seen in 1997 and 1998."""
    found: dict[tuple[str, str], float] = {}
    whole, values = model(from_marriage(1998)), estimates()
    for k in (1, 2, 3):
        certain = {f"share_newlywed[constant, {j}]": 50.0 if j == k else -50.0 for j in (1, 2)}
        lived = whole.simulate(values | certain, seed=k)
        years, children = (frame[frame["year"] >= 1997] for frame in lived.values())
        own = {
            "mean parental income": years["income"].mean(),
            "% becoming pregnant": 100 * years["pregnant"].mean(),
        }
        for boy, sex in enumerate(["girls", "boys"]):
            young, teen = (
                children[(children["boy"] == boy) & children["age"].between(*ages)]
                for ages in [(6, 11), (12, 15)]
            )
            shares = {
                "6-11 in school": young["school"],
                "12-15 in school": teen["school"],
                "12-15 at work": teen["work"],
            }
            shares["12-15 at home"] = 1 - teen["school"] - teen["work"]
            own |= {f"% of {sex} aged {name}": 100 * x.mean() for name, x in shares.items()}
            offer = (
                values[f"wage[constant, {k}]"]
                + values["wage[boy]"] * boy
                + values["wage[age]"] * (teen["age"] - 12)
            )
            for name, among in {
                "age_14_15": teen["age"] >= 14,
                "age_15": teen["age"] == 15,
            }.items():
                offer += among * (values[f"wage[{name}]"] + boy * values[f"wage[{name}_boy]"])
            own[f"mean wage of {sex} aged 12-15"] = np.exp(
                offer + values["shock_sd[wage]"] ** 2 / 2
            ).mean()
        found |= {(f"type {k}", name): value for name, value in own.items()}
    return found


def _lifetimes(
    values: dict[str, float], names: Collection[str] = (), **changes: Any
) -> dict[tuple[str, str], float]:
    results = model(from_marriage(None), forecast={"lives": 30_000}, **changes).at(values)
    found: dict[tuple[str, str], float] = {}
    for name in names or policies():
        ours = results.policy(policies()[name]).set_index("quantity")["counterfactual"]
        own = {
            "mean children": ours["E[children ever born]"],
            "cost per family": ours["E[lifetime cost per family]"],
        }
        own |= {
            f"% with {n} children": 100 * x
            for n, x in results.family_sizes(policies()[name]).items()
        }
        for sex in ("girl", "boy"):
            own[f"{sex}s' mean grades"] = ours[f"E[a {sex}'s completed grades]"]
            own |= {
                f"% of {sex}s with grade {n}": 100 * ours[f"P(a {sex} completes grade {n})"]
                for n in (6, 9)
            }
        found |= {(name, quantity): value for quantity, value in own.items()}
    return found


def compare(fit: Fit | None = None) -> pd.DataFrame:
    """From the published estimates, not from the fit."""
    table, found = pd.read_csv(HERE / "published.csv"), _by_type() | _lifetimes(estimates())
    table["ours"] = [found[key] for key in zip(table["case"], table["quantity"], strict=True)]
    return table.assign(quantity=table["case"] + ": " + table["quantity"]).drop(columns="case")


def _experiment(fit: Fit) -> pd.DataFrame:
    """The treated in 1998: the forecast beside the truth, which knows their whole histories."""
    subsidy = policies()["Original subsidy"].model_copy(update={"by": "treated"})
    true = (
        model(*_histories().values()).at(truth()).policy(subsidy).set_index(["group", "quantity"])
    )
    table = fit.policy(subsidy).join(true["effect"].rename("true effect"), on=["group", "quantity"])
    table = table.query("group == 'treated = 1'")
    shown = table["quantity"].str.contains("12-15 .* this year|completed grades|lifetime cost")
    return table.loc[shown, ["quantity", "true effect", "effect", "lower", "upper"]].rename(
        columns={"effect": "forecast"}
    )


def _relabelled(summary: pd.DataFrame) -> dict[str, float]:
    """The truth, less the type shares, with the types numbered as they best match the fit's."""

    def renumbered(order: tuple[str, ...]) -> dict[str, float]:
        kept = {name: value for name, value in truth().items() if not name.startswith("share")}
        return {
            re.sub(r", (\d)\]$", lambda m: f", {order[int(m[1]) - 1]}]", n): x
            for n, x in kept.items()
        }

    def distance(values: dict[str, float]) -> float:
        return (((pd.Series(values) - summary["mean"]) / summary["sd"]) ** 2).sum()

    return min(map(renumbered, permutations("123")), key=distance)


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    names, cases = ["Baseline", "Original subsidy"], {}
    cases["as read, 2,500 states and 32 draws"] = _lifetimes(estimates(), names)
    for states, draws in [(400, 16), (10_000, 64)]:
        solver = {"states": states, "draws": draws}
        cases[f"as read, {states:,} states and {draws} draws"] = _lifetimes(
            estimates(), names, solver=solver
        )
    cases["as printed"] = _lifetimes(estimates(as_printed=True), names)
    rows = [
        {"Table A.1": case, "children": found["Baseline", "mean children"]}
        | {f"{sex}' grades": found["Baseline", f"{sex}' mean grades"] for sex in ("girls", "boys")}
        | {
            f"{sex}' gain": np.diff([found[name, f"{sex}' mean grades"] for name in names])[0]
            for sex in ("girls", "boys")
        }
        for case, found in cases.items()
    ]
    return {
        "The forecast of the subsidy beside the simulated experiment": _experiment(fit),
        "Recovery": recovery(fit.summary(), _relabelled(fit.summary())),
        "The subsidy's gain under other solvers, and without the first two readings": pd.DataFrame(
            rows
        ),
    }


def reservations(_: object) -> list[str]:
    return ["our reading of the authors' estimates was chosen by looking at their results"]
