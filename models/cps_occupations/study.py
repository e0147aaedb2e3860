"""March CPS cells, with cohorts, college rates, tuition and capital from other public sources."""

import tomllib
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.extending import Exhibit, Fit, Panel, Series, estimate, failed_checks, survey_file

CELLS = "The cells are from the replication files of Caunedo, Jaume and Keller, doi 10.5281/zenodo.7582093."
OTHERS = (
    "Population is the Census Bureau's, from the R package uscenpops; degrees are from NORC's General "
    "Social Survey, as gss_wages in the R package stevedata; tuition is table 330.10 of the NCES "
    "Digest; capital is table 2.1 of the BEA's fixed assets; prices are from the R package Ecdat."
)
SETTINGS = tomllib.loads(Path(__file__).with_name("model.toml").read_text("utf-8"))
FIRST, HELD_OUT, LAST, UNTIL = 1985, 2005, 2016, 2040  # The forecast is tested after the second.
PREMIUM = "the college premium"
TESTED = [PREMIUM, "E[wage]", "P(a person is employed)"]
PAPERS = {"education": 1.61, "sex": 5.26, "age": 10.0}  # elasticities, from its Table 1
OCCUPATIONS = {
    1: "managers",
    2: "professionals",
    3: "technicians",
    4: "sales",
    5: "clerical",
    6: "service",
}
OCCUPATIONS |= {8: "mechanics", 10: "precision", 11: "operators"}
FULL_TIME, THIN = 2400, 200_000  # hours a year; workers in a cell whose wage is not trusted

ABOUT = f"""\
An application of Johnson and Keane's (2013) model, and not a replication: the survey, the years, the
occupations and the age groups all differ, and college means a four-year degree. The cells summarise
the March CPS (Census Bureau and BLS, through IPUMS). {CELLS} {OTHERS}

Employment is full-time, full-year work, at {FULL_TIME:,} hours a worker, so home includes part-time
work. Money is in 1985 dollars. Wages in thin cells are biased down in the source, so a cell with under
{THIN:,} workers has no wage here. Fifteen cells of blue-collar graduates never have one, and are closed;
they hold 0.6% of employment. The youngest cells are of ages 16 to 29, and we treat them as 22 to 29.
Shares of graduates by cohort come from a small survey, and are smoothed for those who chose before 1985.
Parents' education is not observed.

The terms. All cells share a shock in each year, and so do those of one education. The value of home has a
trend for each group of people. As in the paper, the weights of ages are common to the occupations of a nest,
with a worker of any age counted as one unit. We chose these terms by their evidence, which the last table
compares. No parameter is held.

What the data can tell. Once shocks and trends are allowed for, they say almost nothing about the
elasticities by education and by sex within an occupation, and those between occupations rest on priors that
are centred on published estimates. So the first two turn on small things. The elasticity by education falls
far below one if tastes for occupations differ by age. And both follow `supply_response`, which scales the
weights' priors: with 4 for every split, the elasticity by sex comes out near 16. We set that key, split by
split, so that the volume of weights that fit the data is the same at either side of the mode, by Laplace's
approximation. Holding three elasticities at the paper's costs evidence, as the last table shows.

Two misses. `habit` is negative, which makes no sense as a cost of moving. It probably makes up for
something that the model lacks, such as trends in the tastes for occupations. And the model puts the growth
in real wages into the common shock, to which nobody responds. That shock fades in a projection, so the
projected level of wages is not to be trusted, although ratios such as the premium do not depend on it.

The projections. Cohorts after 2019 change from one age to the next as they did in the five years before, and
births stay level. Capital goes on as a random walk with its past drift. Tuition is free in one of two senses.
Youths may value its price in 2016 as they value earnings, or they may respond as they have to changes in
tuition, which these data hardly measure. Nobody is taxed to pay for it.
"""


def _cells(last: int) -> pd.DataFrame:
    frame = pd.read_csv(survey_file("cps-occupation-cells/cells.csv", CELLS)).query("year <= @last")
    columns = {
        "occupation": frame["occ1d"].map(OCCUPATIONS),
        "education": frame["g2_highed"].map({1: "college", 0: "school"}),
        "sex": frame["g1_male"].map({1: "male", 0: "female"}),
        "age": frame["g3_age"].map({1: "22-29", 2: "30-49", 3: "50-65"}),
        "wage": (FULL_TIME * frame["wage"]).where(frame["total_emp"] >= THIN),
        "employment": frame["total_emp"] * 40 * 51 / FULL_TIME,
    }
    cells = frame[["year"]].assign(**columns)
    logs, keys = np.log(cells["employment"]), [cells[column] for column in SETTINGS["cells"]["by"]]
    return cells.assign(
        size=np.exp(logs.groupby(keys).transform("mean")),
        unit=np.exp(logs.groupby(keys[:-1]).transform("mean")),
    )


def _degrees(last: int) -> pd.DataFrame:
    frame = pd.read_csv(survey_file("gss-wages/gss_wages.csv.gz", OTHERS)).dropna(
        subset=["age", "educcat"]
    )
    frame = frame[frame["age"].between(25, 69) & (frame["year"] <= last)]
    graduate = frame["educcat"].isin(["Bachelor", "Graduate"])
    cohorts = graduate.groupby(
        [
            frame["gender"].str.lower().rename("sex"),
            (frame["year"] - frame["age"]).astype(int).rename("born"),
        ]
    )
    return cohorts.agg(attend="mean", respondents="size").reset_index()


def _census(last: int) -> pd.DataFrame:
    """People by (year, sex, age). After `last` they are projected, as by Hamilton and Perry (1962)."""
    frame = pd.read_csv(survey_file("us-aggregates/uscenpops.csv", OTHERS))
    frame, sexes = frame.query("@FIRST <= year <= @last and age <= 65"), {}
    for sex in ("female", "male"):
        people = frame.pivot(index="year", columns="age", values=sex)
        growth = (people / people.shift().shift(axis=1)).iloc[-5:].mean()
        for year in range(people.index[-1], UNTIL):
            people.loc[year + 1] = (people.loc[year].shift() * growth).fillna(people.loc[year])
        sexes[sex] = people.stack()
    return pd.concat(sexes, names=["sex"]).reset_index(name="people").query("age >= 18")


def _population(degrees: pd.DataFrame, last: int) -> pd.DataFrame:
    frame = _census(last)
    near = np.exp(
        -0.5
        * (
            np.subtract.outer((frame["year"] - frame["age"]).to_numpy(), degrees["born"].to_numpy())
            / 2.5
        )
        ** 2
    )
    weights = (
        near
        * np.equal.outer(frame["sex"].to_numpy(object), degrees["sex"].to_numpy(object))
        * degrees["respondents"].to_numpy()
    )
    chose_before = frame["year"] - frame["age"] + 18 < FIRST
    with np.errstate(invalid="ignore"):
        shares = weights @ degrees["attend"] / weights.sum(axis=1)
    return frame.assign(college=np.where(chose_before, shares, np.nan))


def _prices(index: str) -> pd.Series:
    prices = pd.read_csv(survey_file("us-aggregates/prices_gdp.csv", OTHERS), index_col="Year")
    return prices[index] / prices.at[1985, index]


def _sheet(name: str) -> pd.DataFrame:
    path = survey_file(f"us-aggregates/{name}.xls", OTHERS)
    return pd.read_excel(path, header=None, engine="calamine")


def capital(index: str) -> pd.Series:
    """Nonresidential equipment and structures at the end of each year, deflated by that index."""
    assets = _sheet("Table2.1_BEA_current_cost_stock")
    lines = assets[assets[0].astype(str).isin(["3", "36"])].iloc[:, 2:].astype(float).sum()
    return lines.set_axis(assets.iloc[5, 2:].astype(int)) * 1e9 / _prices(index)


@cache
def tables(known: int = 2019) -> dict[str, pd.DataFrame]:
    """From the surveys and censuses up to that year."""
    years = np.arange(FIRST, min(known, LAST) + 1)
    degrees, fees = _degrees(known), _sheet("tabn330.10").iloc[6:70].dropna(subset=16)
    tuition = fees[16].astype(float).set_axis(fees[0].str[:4].astype(int)) / _prices("CPI")
    college = pd.DataFrame(
        [(year, sex) for year in years for sex in ("female", "male")], columns=["year", "sex"]
    )
    college = college.assign(born=college["year"] - 18, tuition=college["year"].map(tuition))
    stock = capital("GDPdeflator")[years - 1].to_numpy()
    return {
        "cells": _cells(known),
        "population": _population(degrees, known),
        "college": college.merge(degrees[degrees["respondents"] >= 10], how="left"),
        "capital": pd.DataFrame({"year": years, "capital": stock}),
    }


def model(known: int = 2019, **changes: Any) -> be.WageEquilibrium:
    settings = {key: x for key, x in SETTINGS.items() if key not in ("family", "policy")} | changes
    settings |= {name: settings[name] | {"data": frame} for name, frame in tables(known).items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.ModelWarning)  # They are those of the study's own fit.
        return be.WageEquilibrium(**settings)


@cache
def earlier() -> Any:
    """The fit to what was known in the year `HELD_OUT`."""
    return model(HELD_OUT).fit(draws=5000)  # With fewer years, the trends mix more slowly.


def forecasts(fit: Any) -> pd.DataFrame:
    """The earlier fit's projections, beside the data and a line through their earlier years."""
    seen = fit.paths("sex")["observed"].loc[TESTED].unstack()
    past, table = seen.loc[:, :HELD_OUT], earlier().project(LAST, "sex").loc[TESTED]
    slope, level = np.polyfit(past.columns, past.T, 1)
    line = pd.DataFrame(level[:, None] + np.outer(slope, seen.columns), seen.index, seen.columns)
    return table.assign(observed=seen.stack(), line=line.stack())


def _forecast_test(fit: Any) -> Exhibit:
    table = forecasts(fit)
    errors = table[["mean", "line"]].sub(table["observed"], axis=0)
    scores = (errors**2).groupby(["quantity", "group"], sort=False).mean() ** 0.5
    scores.columns = ["the model's error", "the line's error"]
    inside = table["observed"].between(table["lower"], table["upper"])
    scores["years inside the band"] = inside.groupby(["quantity", "group"]).sum()
    panels, seen = [], fit.paths()["observed"]
    for quantity, axis in zip(TESTED, ["ratio of wages", "dollars a year", "share"], strict=True):
        rows, past = table.loc[quantity].loc["all"], seen.loc[quantity].loc["all"]
        series = [
            Series.of_rows(rows.index, rows, label="Projection, with 95% interval"),
            Series(rows.index, rows["line"], label="Linear trend", style="dashed"),
            Series(past.index, past, label="Observed", style="observed"),
        ]
        panels.append(Panel(quantity, series, "year", axis))
    text = (
        f"We fitted the model to the data that existed in {HELD_OUT}, and projected it to {LAST} with no "
        f"later figure for cohorts, tuition or capital. Its terms were chosen on all years. Its root mean "
        f"squared error is below a linear trend's in {(scores.iloc[:, 0] < scores.iloc[:, 1]).sum()} of "
        f"{len(scores)} series, and its bands hold {inside.sum()} of {len(inside)} observations. "
        f"{earlier().verdict}"
    )
    return Exhibit(
        "fit", "forecast", "A test of the projections", text, scores.reset_index(), panels
    )


def opening(fit: Any) -> list[Exhibit]:
    published = {f"elasticity[{name}]": x for name, x in PAPERS.items()} | {
        "mismatch": 1.24,
        "habit": 1.41,
    }
    table = fit.summary().loc[list(published), ["mean", "lower", "upper"]]
    table.insert(0, "Johnson and Keane", published.values())
    inside = table.iloc[:, 0].between(table["lower"], table["upper"])
    overall = fit.elasticities().loc[
        "substitution of college for school", ["mean", "lower", "upper"]
    ]
    text = (
        f"No fit of this model to these data has been published. Our intervals hold {inside.sum()} of the "
        f"{len(table)} estimates below, which are from the PSID, and miss "
        f"{', '.join(table.index[~inside]) or 'none'}. The elasticity between all graduates and all "
        f"others is {estimate(*overall)}, for their 1.15 to 1.26. {failed_checks(fit)}"
    )
    title = "What matches, and what does not"
    return [Exhibit("fit", "", title, text, table.reset_index()), _forecast_test(fit)]


@cache
def alternatives() -> pd.DataFrame:
    """Each at its mode, with Laplace's approximation to its evidence."""
    by_age = {"tastes_by_age": True, "pooled": {"age": {"trend": ["education", "sex"]}}}
    changes: dict[str, dict[str, Any]] = {
        "the study's": {},
        "no common shocks": {"common_shocks": False},
        "trends in the value of home by sex alone": {"home_trends": ["sex"]},
        "three elasticities held at the paper's": {"fixed": {"elasticity": PAPERS}},
        "tastes and weights for every age, with habit held at the paper's": by_age
        | {"fixed": {"habit": 1.41}},
    }
    rows = {}
    for name, keys in changes.items():
        parts: Any = model(**keys).parts
        mode = parts.likelihood.mode()
        values = parts.parameters.named(parts.parameters.vector(mode.point))
        rows[name] = {"log evidence": mode.log_mass + len(mode.point) * np.log(2 * np.pi) / 2}
        rows[name] |= {key: values[f"elasticity[{key}]"] for key in PAPERS} | {
            "habit": values["habit"]
        }
    table = pd.DataFrame(rows).T.rename_axis("terms").reset_index()
    return table.assign(**{"log evidence": table["log evidence"] - table["log evidence"][0]})


def _within_cells(fit: Any) -> pd.DataFrame:
    solver, found = fit.model.parts.likelihood.solver, []
    rows = pd.MultiIndex.from_arrays([solver.seen.unit, solver.seen.time, solver.seen.kind])
    for vector in fit.analysis.draws().vectors:
        news = solver.noise.innovations(solver.errors(vector), solver.structure.noise @ vector)
        found.append(pd.Series(news, rows).unstack()[[0, 1]].corr().iloc[0, 1])
    row = {"of": "the news in a cell's wage and in its employment", "correlation": np.mean(found)}
    return pd.DataFrame([row])


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    return {
        "A shock to one cell's demand would make this correlation positive": _within_cells(fit),
        "Evidence and elasticities under other terms, at the mode": alternatives(),
    }


def reservations(_: object) -> list[str]:
    return ["these data say little about the elasticities, which rest on their priors"]
