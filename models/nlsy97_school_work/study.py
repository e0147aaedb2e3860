"""The men of the NLSY97; and, for the first stage alone, those of the NLSY79 beside Gayle's."""

import tomllib
import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

import bayesedu as be
from bayesedu.extending import Exhibit, Fit, estimate, failed_checks, study_folder, survey_file

WHERE = (
    "The panels are the Bureau of Labor Statistics' public files, as extracted in the GitHub "
    "repositories tyleransom/WageReturnsJOLE, meisbase/NLSY97_College_to_Employment and numbats/yowie."
)
BESIDE = ("wage", "wage_skilled", "promotion", "promotion_working")
GRADES = "E[grades at 30]"
RACES = {"white": "other"}  # his name, and ours for the men who are neither black nor Hispanic
TERM, LATEST = 4, 2  # months in a term; years by which a report may lag

ABOUT = f"""\
An application of Gayle's (2006) model to a later cohort, with no published fit to match. {WHERE}

Men without an AFQT score are left out, and so are years with unknown weeks, which attrition would turn into
years at home, or with under six grades. A man is in school if he is enrolled in October, or for four
months of the next year before its autumn. Hours are for the calendar year. Wages are in 2005 dollars.
Experience counts years with a job since 1998.

The survey reports a grade at the interview, which may be long after it was passed. We credit each grade to
the man's last year in school that has none yet, up to two years back. A GED is no grade, reports that fall
are levelled, and a grade with no year in school to go with it is dropped.

Men are of two unobserved types in their tastes, and a man's lasting wage effect enters both his tastes and
his value of money. In trial runs the types raised the log posterior at its mode by about 450, the effect on
money by 130, and that on tastes by 50. We chose these terms and those in age and grade by how well they fit
these data, so the predictive checks flatter the model a little.

The survey has no consumption and no study time. The value of money and its trend therefore rest on how
choices vary with wages. Study time, and its effect on promotion, are Gayle's. His effect for working
students peaks at 1,200 hours, and more study than that lowers their chance of passing. Study also costs
leisure. So more study time lowers grades here, for every race, where he finds that it raises them. That
result rests on the borrowed curve, and these data cannot test it. Longer hours of work go with better odds of
passing here, and with worse odds for him.

The men choose as if wages would grow faster than they did. The fit makes room for that with a steep trend,
and with year effects that fall further below it than their prior expects. Several effects rest on that prior,
so the model's account of expected wages should be doubted.

The last table fits his wage and promotion equations to the NLSY79 men who were in school in 1979, nearly
his sample. That file has no hours, so those terms and study time are left out, and a job is a year with a
wage. Most of his unskilled wage terms and his promotion terms for working students are near ours. His
skilled trend is ten times ours, and his skilled returns to experience have the other sign.
"""


def _men(folder: str) -> pd.DataFrame:
    """With wages in the dollars of the middle year. Those under one dollar or over 200 count as missing."""
    years, people = (
        pd.read_csv(survey_file(f"{folder}/{name}", WHERE))
        for name in ("person_years.csv.gz", "persons.csv")
    )
    frame = (
        years.merge(people)
        .query("female == 0")
        .dropna(subset="afqt")
        .rename(columns={"id": "person"})
    )
    prices = pd.read_csv(
        survey_file("us-aggregates/prices_gdp.csv", "Its CPI is from the R package Ecdat."),
        index_col="Year",
    )["CPI"]
    wage = (
        frame["wage"]
        * prices[frame["year"].min() + (np.ptp(frame["year"]) + 1) // 2]
        / frame["year"].map(prices)
    )
    races = {name: 1 * (frame["race"] == name) for name in ("black", "hispanic")}
    return frame.assign(
        **races, age=frame["year"] - frame["birth_year"], wage=wage.where(wage.between(1, 200))
    )


def credited(reported: np.ndarray, enrolled: np.ndarray) -> np.ndarray:
    """One man's grades before each of a run of years, from those that he reported in them.

    Reports that fall are levelled. Each grade gained goes to his last year in school that has none
    yet, if that is at most `LATEST` years before the last report without it; or else to the year of
    the report, when he may have been partway through it. A grade with no such year is dropped.
    """
    known, grades = np.flatnonzero(~np.isnan(reported)), np.full(len(reported), np.nan)
    if not len(known):
        return grades
    levels, passed = isotonic_regression(reported[known]).x.round(), np.zeros(len(reported))
    for before, year, gain in zip(known, known[1:], np.diff(levels).astype(int), strict=False):
        choices = [*range(year - 1, max(before - LATEST, known[0]) - 1, -1), year]
        passed[[t for t in choices if enrolled[t] and not passed[t]][:gain]] = 1
    span = slice(known[0], known[-1] + 1)
    grades[span] = (levels[0] + passed.cumsum() - passed)[span]
    return grades


@cache
def tables() -> dict[str, pd.DataFrame]:
    frame = _men("nlsy97-school-work").sort_values(["person", "year"])
    by_man, working = frame.groupby("person"), frame["hours"] > 0
    spring = by_man["months_enrolled"].shift(-1) - TERM * by_man["enrolled_october"].shift(-1)
    frame["enrolled"] = frame["enrolled_october"].mask(spring >= TERM, 1)
    frame["reported"] = frame["grade_k12"] + (frame["grade"] - 12).clip(lower=0)
    men = frame.groupby("person")
    frame["grade"] = np.concatenate(
        [credited(man["reported"].to_numpy(), man["enrolled"].to_numpy() == 1) for _, man in men]
    )
    frame["experience"] = working.groupby(frame["person"]).cumsum() - working
    frame["wage"] = frame["wage"].where(working)
    frame = frame.query("year < 2011 and weeks_unknown == 0 and hours <= 8760 and 6 <= grade <= 20")
    outcomes = ["grade", "enrolled", "experience", "hours", "wage"]
    columns = ["person", "year", "age", *outcomes, "race", "black", "hispanic", "afqt"]
    return {"data": frame.dropna(subset="enrolled")[columns]}


def nlsy79() -> pd.DataFrame:
    """His wage and promotion equations, less their terms in hours. A job is a year with a wage."""
    frame = _men("nlsy79-school-work").query("sample_id < 15").sort_values(["person", "year"])
    frame = frame[frame["person"].isin(frame.query("year == 1979 and enrolled == 1")["person"])]
    frame = frame.assign(
        hours=1 * frame["wage"].notna(), wage=frame["wage"].where(frame["wage_imputed"] == 0)
    )
    published = tomllib.loads((study_folder("gayle") / "model.toml").read_text("utf-8"))[
        "parameters"
    ]
    his = pd.Series({f"{b}[{term}]": x for b in BESIDE for term, x in published[b].items()})
    lags = "worked_1 + worked_2 + enrolled_1"
    tastes = ["school_taste", "work_taste", "leisure", "leisure_squared", "habit"]
    time = [
        "promotion[study]",
        "promotion[study^2]",
        *(f"promotion_working[{x}]" for x in ("study", "study^2", "hours", "hours^2")),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.ModelWarning)  # of the choices, which are not fitted
        model = be.TimeAllocation(
            frame.query("6 <= grade <= 20"),
            wage=f"I(grade**2) + I(experience**2) + grade:experience + {lags} + enrolled_2",
            promotion="black + hispanic + afqt + wage_effect + age + grade + "
            f"I(grade == 10) + I(grade == 11) + {lags}",
            fixed=dict.fromkeys([*tastes, *time, "study", "consumption"], 0)
            | {"money": 1, "hours_scale": 1},
            method="iterated",
            missing="drop",
            falling_grades="highest",
            plateau={"age": 40, "experience": 20},
        )
        table = model.fit(seed=1).summary().join(his.rename("Gayle"), how="inner")
    return table.loc[
        ~table.index.str.contains("Intercept"), ["Gayle", "mean", "lower", "upper", "r_hat"]
    ].reset_index()


def opening(fit: Fit) -> list[Exhibit]:
    """Each policy's effect on grades at 30, beside that in Gayle's Tables 13 to 15."""
    his = pd.read_csv(study_folder("gayle") / "published.csv").query("age == 30")
    his = his.set_index(["table", "race"])["education"]
    ours, rows = fit.policy().set_index(["quantity", "policy", "group"]).loc[GRADES], []
    for table, policy in enumerate(fit.model.spec.policy, 13):
        for race, gain in (his[table] - his[12]).dropna().items():
            own = ours.loc[policy.name, f"race = {RACES.get(race, race)}"]
            own = own[["effect", "lower", "upper"]]
            rows.append({"policy": policy.name, "men": race, "Gayle": gain, **own})
    table = pd.DataFrame(rows)
    held = table["Gayle"].between(table["lower"], table["upper"])
    subsidy, study, odds = (
        estimate(*ours.loc[policy.name, "all"][["effect", "lower", "upper"]])
        for policy in fit.model.spec.policy
    )
    text = (
        f"In grades completed by 30, the subsidy adds {subsidy}, more study time {study}, and equal "
        f"promotion odds {odds}. Gayle's effects, for men born twenty years earlier, lie inside our "
        f"interval in {held.sum()} of the {len(table)} rows below. {failed_checks(fit)}"
    )
    return [Exhibit("policies", "", "Beside Gayle's effects", text, table)]


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    return {"Wages and promotion in the NLSY79, beside Gayle's": nlsy79()}


def reservations(_: object) -> list[str]:
    return ["the terms were chosen by their fit to these data"]
