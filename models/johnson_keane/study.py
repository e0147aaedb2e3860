"""Johnson and Keane's economy from their tables, cells simulated from it, and their Tables 2 and 6."""

import re
import tomllib
import warnings
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import bayesedu as be
from bayesedu.extending import Exhibit, Fit, recovery, scorecard, study_module

HERE = Path(__file__).parent
SETTINGS = tomllib.loads((HERE / "model.toml").read_text("utf-8"))
PRINTED = pd.read_csv(HERE / "estimates.csv", index_col="parameter")["printed"]
YEARS = np.arange(1968, 1997)
AGES, SEXES = ["25-34", "35-44", "45-54", "55-64"], ["female", "male"]
OCCUPATIONS = [
    name for nest in ("skilled", "services", "blue_collar") for name in SETTINGS["nests"][nest]
]
PARENTS = {
    "<HS": (0.36, 0.12),
    "HS": (0.37, 0.38),
    "SC": (0.12, 0.21),
    "COL": (0.15, 0.29),
}  # 1968, 1990
GRADUATES = {
    "male": [0.55, 0.38, 0.31, 0.24, 0.18],
    "female": [0.44, 0.29, 0.21, 0.18, 0.16],
}  # by age in 1968
CAPITAL_GROWTH = 0.0255
NOISE = {"noise_sd": 0.015, "noise_floor": 0.015, "persistence": 0.4}
NOISE |= {"noise_sd[wage]": 0.05, "noise_sd[employment]": 0.06, "noise_sd[attendance]": 0.04}
SILENCE = {"noise_sd": 1e-12, "noise_floor": 1e-12, "persistence": 0.0}
AS_PUBLISHED = {
    "degree": 2,
    "supply_response": 0,
    "pooled": {"age": {part: ["nest", "education", "sex"] for part in ("level", "trend")}},
    "capital": SETTINGS["capital"] | {"reference": 1},
}

# Table 1's elasticities for the model in which capital responds, in the order of `PRINTED`.
RESPONSIVE = [0.41, 1.75, 0.34, 9.09, 1.41, 1.25, 1.59, 4.76, 10.0]
RESPONDS = "capital responds: "
TOPICS = {  # by a pattern in the quantity's name, each with the gap within which we call it matched
    "^capital responds": ("Table 2, with capital that responds", "10%"),
    "for other ages": ("The elasticity between ages", "10%"),
    "for .*(least|greatest)": ("Table 2, with capital given", "10%"),
    "premium": ("Table 6, the premium", 0.05),
    "effect": ("Table 6, the effects", 0.05),
    "^supply": ("Elasticities of supply", "10%"),
    "^at home|^attendance": ("Shares at home and in college", 0.03),
    "^wage|^gain": ("Wages and lifetime gains", "10%"),
}

ABOUT = """\
Johnson and Keane's PSID cells are not public. The comparison with their tables and text is computed
from their Tables 1 and 3 to 5. The fit is to cells simulated from that economy, with trends of their
degrees and noise of our choosing. Twelve of the 160 cells are closed, as in the paper. No parameter is held.
`supply_response` is lower for sex, as a fit's warning advised. That draws its elasticity towards the truth.

Readings. Each CES has the exponent of the elasticity that the text gives it. Time counts from 1968. Lagged
shares are those of a worker's own group. The log odds of the weights are quadratic through the three years
of Table 3. Where women are closed out, men have the weight one. We chose two readings by their results.
Alpha 2 is a cost, as the prose says: it then gives their shares at home, and as a benefit it does not. Phi 5
and phi 7 are swapped, since as printed 70% of men and 16% of women would attend college in 1990, against
their 42% and 45%.

Calibrated inputs. Cohort sizes are smoothed from Census Bureau estimates, and mortality follows a
Gompertz curve. The shares of graduates by age in 1968 (men 55% to 18%, women 44% to 16%) and of parents
by education (college from 15% to 29% by 1990) are our guesses. Tuition follows the NCES series. In the
comparison, capital grows 2.55% a year, as the BEA's nonresidential stock does on average when deflated by
the CPI. Its level is set so that young male graduates earn $44,000 in 1980, so that figure is no test. We
also tried the deflated series itself, which swings with the price of buildings, and it misses most of their
figures by more. The simulated cells do follow that series, since the top two elasticities can be told from
the trends only if capital has swings of its own.

Elasticities. The paper does not say how it measures those of Table 2, so each stands in two ways: employment
against wages, and "per head", people against their mean earnings. That between the sexes is theirs only per
head, with men added. That between ages is a miss either way: it is about twice their 4 to 4.5 in
employment, and per head it is as low as theirs only for the oldest. They print no weights for the model in
which capital responds. We take its elasticities from Table 1, and choose the weights and the rental price
that give the same economy as before. Per head, that matches all of Table 2's columns for it. Changes in
tastes then have the same effects as with capital given, but the effect of holding the weights changes sign.
They do not report that experiment, and it turns on the weights that they do not print.

Table 6. Eleven of its twelve effects have their sign, and the twelfth is near zero for both. Three points
cannot trace their quartic trends, which is the likely cause of the misses in the premium and in the effects
of holding the weights.
"""


def _every(**levels: Any) -> pd.DataFrame:
    return pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(
        index=False
    )


def _given(capital: float) -> dict[str, pd.DataFrame]:
    """What the paper takes as given and does not print. People are in millions."""
    people = _every(year=YEARS, sex=SEXES, age=np.arange(19, 65)).query("year == 1968 or age == 19")
    male, first = people["sex"] == "male", people["year"] == 1968
    entrants = np.interp(
        people["year"], YEARS[::4], [1.78, 1.97, 2.20, 2.24, 2.08, 1.95, 1.80, 1.88]
    )
    elders = np.interp(
        people["age"], [19, 22, 30, 40, 50, 60, 64], [1.78, 1.61, 1.17, 1.19, 1.14, 0.90, 0.78]
    )
    shares = [
        np.interp(people["age"], [22, 30, 40, 50, 60], GRADUATES[sex]) for sex in ("male", "female")
    ]
    people = people.assign(
        people=np.where(first, elders, entrants),
        college=np.where(first, np.where(male, *shares), np.nan),
        mortality=np.where(male, 1.3, 0.7) * (0.001 + 0.016 * np.exp(0.09 * (people["age"] - 64))),
    )
    college = _every(year=YEARS, sex=SEXES, parents=list(PARENTS))
    ends = np.array([PARENTS[name] for name in college["parents"]]).T
    college["share"] = ends[0] + (ends[1] - ends[0]) * (college["year"] - 1968) / 22
    college["tuition"] = np.interp(
        college["year"], [1968, 1973, 1980, 1996], [2800, 2900, 2500, 4800]
    )
    cells = _every(
        year=YEARS, occupation=OCCUPATIONS, education=["college", "school"], sex=SEXES, age=AGES
    )
    for rule in SETTINGS["closed"]:
        cells = cells[(cells[list(rule)] != pd.Series(rule)).any(axis=1)]
    stock = pd.DataFrame(
        {"year": YEARS, "capital": capital * np.exp(CAPITAL_GROWTH * (YEARS - 1968))}
    )
    return {
        "cells": cells.assign(typical=1.0),
        "population": people.reset_index(drop=True),
        "college": college,
        "capital": stock,
    }


def model(frames: dict[str, pd.DataFrame], **changes: Any) -> be.WageEquilibrium:
    absent = {"family", "population", "college"} - frames.keys()
    settings = {key: value for key, value in SETTINGS.items() if key not in absent} | changes
    settings |= {name: settings[name] | {"data": frame} for name, frame in frames.items()}
    return be.WageEquilibrium.for_simulation(**settings)


def _trend(name: str, values: np.ndarray) -> dict[str, float]:
    """A quadratic in time, as the model's Legendre coefficients. `name` has a place for the degree."""
    fitted = np.polynomial.legendre.legfit(np.linspace(-1, 1, len(values)), values, 2)
    return {name.format(degree): float(x) for degree, x in enumerate(fitted)}


def _technology() -> dict[str, float]:
    """Tables 1 and 3. Log odds of the weights are quadratic through the three years of Table 3."""
    weights = pd.read_csv(HERE / "table_3.csv", index_col=0)
    splits = [*SETTINGS["nests"].values(), ["college", "school"], SEXES, AGES]
    values = _trend("productivity[{}]", PRINTED["b0"] + PRINTED["b1"] * (YEARS - 1968))
    for above, _, member in (name.rpartition("/") for name in weights.index):
        members = next(split for split in splits if member in split)
        own = weights.reindex([f"{above}/{name}".lstrip("/") for name in members])
        logs = np.log(own.fillna(1 - own.sum()))
        for name, odds in (logs - logs.iloc[-1]).iloc[:-1].iterrows():
            values |= _trend(f"share[{name}, {{}}]", odds.to_numpy())
    powers = PRINTED.filter(like="rho ").items()
    return values | {f"elasticity[{name.removeprefix('rho ')}]": 1 / (1 - x) for name, x in powers}


def _tastes(tuition: float) -> dict[str, float]:
    """Tables 4 and 5, at the middle year, the youngest ages and the mean tuition."""
    p, t, values = PRINTED, YEARS - 1968, dict[str, float]()
    phi = {k: p[f"phi {k}"] for k in range(3, 9)}
    college = {"female": phi[3] + phi[4] * t + phi[7] * t**2, "male": phi[6] * t + phi[5] * t**2}
    first, *others = sorted(PARENTS)
    for sex in SEXES:
        slope = p["home trend"] + (sex == "female") * p["home female trend"]
        youngest = p[f"home {sex}/{AGES[0]}"]
        home = p["home"] + (sex == "female") * p["home female"] + slope * t.mean() + youngest
        tastes = p.filter(regex=f"^taste .*/{sex}$").items()
        values |= {f"taste[{name.removeprefix('taste ')}]": x - home for name, x in tastes}
        values |= {f"home[{sex}/{age}]": p[f"home {sex}/{age}"] - youngest for age in AGES[1:]}
        values |= {f"home[{sex}, 1]": slope * t.mean(), f"college_money[{sex}]": p[f"phi 1 {sex}"]}
        level = phi[8] * tuition - p[f"phi 2 {first}"]
        values |= _trend(f"college_taste[{sex}, {{}}]", college[sex] + level)
    values |= {f"college_parents[{x}]": p[f"phi 2 {first}"] - p[f"phi 2 {x}"] for x in others}
    responses = {"money": p["alpha 1"], "mismatch": p["alpha 2"], "habit": p["alpha 3"]}
    return values | responses | {"college_tuition": phi[8]}


def _for(economy: be.WageEquilibrium, values: dict[str, Any]) -> dict[str, Any]:
    """Those of these values that a model has, whether they name an entry or a whole block."""
    names = economy.parameter_names
    return {name: values.get(name, values.get(name.partition("[")[0], 0.0)) for name in names}


def _mean_wage(cells: pd.DataFrame, education: str, sex: str, year: int) -> float:
    own = cells.query(
        "education == @education and sex == @sex and year == @year and age == '25-34'"
    )
    return float(np.average(own["wage"], weights=own["employment"]))


@cache
def published() -> tuple[be.WageEquilibrium, dict[str, float], float]:
    """The paper's own technology, its parameters, and the capital stock of 1968. That stock gives
    young male graduates their mean wage of $44,000 in 1980."""
    printed = _technology() | _tastes(_given(1.0)["college"]["tuition"].mean()) | SILENCE

    def gap(log_capital: float) -> float:
        economy = model(_given(np.exp(log_capital)), **AS_PUBLISHED, policy=[])
        return (
            _mean_wage(economy.at(_for(economy, printed)).cells(), "college", "male", 1980) - 44_000
        )

    economy = model(_given(capital := float(np.exp(brentq(gap, -2, 3)))), **AS_PUBLISHED)
    return economy, _for(economy, printed), capital


def _nearest(
    frames: dict[str, pd.DataFrame], changed: dict[str, float], **keys: Any
) -> tuple[be.WageEquilibrium, dict[str, float]]:
    """A model of the paper's equilibrium, and the values with these at which it is nearest to that."""
    observed, printed = model(frames, **keys), published()[1].items()
    kept = {name: x for name, x in printed if not name.startswith(("share", *NOISE))}
    return observed, observed.matched(_for(observed, kept | NOISE | changed))


def _exact() -> dict[str, pd.DataFrame]:
    return published()[0].simulate(published()[1], seed=1)


@cache
def _responsive() -> Any:
    names = [
        f"elasticity[{name.removeprefix('rho ')}]" for name in PRINTED.filter(like="rho ").index
    ]
    keys = AS_PUBLISHED | {
        "degree": 4,
        "capital": SETTINGS["capital"] | {"reference": 1, "rented": True},
    }
    economy, values = _nearest(_exact(), dict(zip(names, RESPONSIVE, strict=True)), **keys)
    return economy.at(values)


def _swings() -> np.ndarray:
    """The BEA's stock over steady growth, with a geometric mean of one."""
    try:
        stock = study_module("cps_occupations").capital("CPI")[YEARS - 1].to_numpy()
    except be.InputError as error:
        problem = f"Capital grows steadily here, so the top two elasticities rest on their priors. {error}"
        warnings.warn(problem, be.ModelWarning, stacklevel=1)
        return np.ones(len(YEARS))
    gaps = np.log(stock) - CAPITAL_GROWTH * YEARS
    return np.exp(gaps - gaps.mean())


@cache
def truth() -> tuple[be.WageEquilibrium, dict[str, float]]:
    """The model of model.toml, and the values from which its cells are simulated."""
    exact, frames = _exact(), _given(published()[2])
    typical = exact["cells"].groupby(SETTINGS["cells"]["by"])["employment"].transform("mean")
    for each in (exact, frames):
        each["cells"] = each["cells"].assign(typical=typical)
    frames["capital"]["capital"] *= _swings()
    return model(frames), _nearest(exact, {})[1]


@cache
def tables() -> dict[str, pd.DataFrame]:
    economy, values = truth()
    frames = economy.simulate(values, seed=1)
    frames["college"]["attend"] = frames["college"]["attend"].where(
        frames["college"]["year"] <= 1990
    )
    return frames


def _elasticities(results: Any, case: str = "") -> dict[str, float]:
    table, found = results.elasticities(), dict[str, float]()
    for suffix in ("", ", per head"):
        ages = table.loc[[f"substitution of {age} for other ages{suffix}" for age in AGES]]
        table.loc[f"one age for other ages{suffix}"] = ages.min().mask(
            table.columns == "greatest", ages.max()
        )
    for name, row in table.iterrows():
        pair = case + str(name).removeprefix("substitution of ")
        found |= {pair: row["mean"]} | {f"{pair}, {end}": row[end] for end in ("least", "greatest")}
    return found


def _by_sex(cells: pd.DataFrame, sex: str, year: int) -> dict[str, float]:
    """The lifetime gain from college, the shares at home, and the wages of the young."""
    own = cells.query("sex == @sex and year == @year")
    years = {age: sum(0.95 ** np.arange(10 * k, 10 * k + 10)) for k, age in enumerate(AGES)}
    lifetime = own["age"].map(years) * np.where(own["education"] == "college", 1, -1)
    found = {
        f"gain from college, {sex}, {year}": lifetime
        @ (own["wage"] * own["employment"] / own["people"])
    }
    for education, rows in own.groupby("education"):
        people = rows.groupby("age")["people"].first().sum()
        found[f"at home, {education}/{sex}, {year}"] = 1 - rows["employment"].sum() / people
        found[f"wage, {education}/{sex}/25-34, {year}"] = _mean_wage(
            rows, str(education), sex, year
        )
    return found


def compare(fit: Fit | None = None) -> pd.DataFrame:
    """From the published estimates, not from the fit."""
    economy, values, _ = published()
    results = economy.at(values)
    found = _elasticities(results) | _elasticities(_responsive(), RESPONDS)
    cells, baseline = results.cells(), results.paths("sex")["mean"]
    effects = {p.name: results.paths("sex", p)["effect"] for p in economy.spec.policy}
    for sex, year in product(SEXES, [1968, 1977, 1980, 1985, 1990, 1996]):
        premium, when = ("the college premium", f"sex = {sex}", year), f"{sex}, {year}"
        found[f"Baseline: premium, {when}"] = baseline[premium]
        found |= {f"{name}: effect, {when}": effect[premium] for name, effect in effects.items()}
        found[f"attendance, {when}"] = baseline["P(a youth attends college)", f"sex = {sex}", year]
        found |= _by_sex(cells, sex, year)
    table = pd.read_csv(HERE / "published.csv")
    return table.assign(ours=table["quantity"].map(found).astype(float))


def judged() -> pd.DataFrame:
    """An effect must also have the published sign."""
    table, rows = compare(), []
    for name, his, ours in table[["quantity", "published", "ours"]].to_numpy():
        topic, gap = next(each for pattern, each in TOPICS.items() if re.search(pattern, name))
        rows.append(
            (topic, abs(ours - his) <= (0.1 * his if gap == "10%" else gap) and ours * his > 0)
        )
    return table.join(pd.DataFrame(rows, columns=["topic", "matched"]))


def opening(fit: Fit) -> list[Exhibit]:
    text = (
        "Ours come from their estimates. A match is within 0.05 for a premium or an effect on it, within "
        "0.03 for a share, and otherwise within a tenth. An elasticity counts once for each way of "
        "measuring it."
    )
    return [scorecard(fit, judged(), text)]


def _with_either_capital() -> pd.DataFrame:
    (economy, values, _), columns = published(), {}
    for case, results in {"given": economy.at(values), "responsive": _responsive()}.items():
        effects = results.policy().query("quantity == 'the college premium' and group != 'all'")
        columns[f"with capital {case}"] = effects.set_index(["policy", "group"])["effect"]
    return pd.DataFrame(columns).reset_index()


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    summary, values = fit.summary(), truth()[1]
    main = summary.filter(regex="^elasticity|money|mismatch|habit", axis=0)[
        ["mean", "lower", "upper"]
    ]
    main.insert(0, "true", main.index.map(values))
    return {
        "Effects on the premium in 1996, from their estimates": _with_either_capital(),
        "Recovery of the main parameters": main.reset_index(),
        "Recovery": recovery(summary, values),
    }


def reservations(_: object) -> list[str]:
    return ["two of our readings of the authors' estimates were chosen by looking at their results"]
