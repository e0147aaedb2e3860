"""March CPS cells, with cohorts, college rates, tuition and capital from other public sources."""

from functools import cache

import numpy as np
import pandas as pd

from bayesedu.extending import survey_file

CELLS = "The cells are from the replication files of Caunedo, Jaume and Keller, doi 10.5281/zenodo.7582093."
OTHERS = (
    "Population is the Census Bureau's, from the R package uscenpops; degrees are from NORC's General "
    "Social Survey, as gss_wages in the R package stevedata; tuition is table 330.10 of the NCES "
    "Digest; capital is table 2.1 of the BEA's fixed assets; prices are from the R package Ecdat."
)
YEARS = np.arange(1985, 2017)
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

The elasticities of substitution by education, sex and age within an occupation are held at the paper's.
Left free they fall towards zero, and the chains do not converge: tastes have no trends, so the model
turns to fixed proportions to explain who works where. The results therefore rest on those three
values, and their intervals leave out any doubt about them. The elasticities between occupations rest
mostly on priors, which are centred on published estimates. The intervals also treat recessions as independent
errors in each cell.
"""


def _cells() -> pd.DataFrame:
    frame = pd.read_csv(survey_file("cps-occupation-cells/cells.csv", CELLS))
    columns = {
        "occupation": frame["occ1d"].map(OCCUPATIONS),
        "education": frame["g2_highed"].map({1: "college", 0: "school"}),
        "sex": frame["g1_male"].map({1: "male", 0: "female"}),
        "age": frame["g3_age"].map({1: "22-29", 2: "30-49", 3: "50-65"}),
        "wage": (FULL_TIME * frame["wage"]).where(frame["total_emp"] >= THIN),
        "employment": frame["total_emp"] * 40 * 51 / FULL_TIME,
    }
    return frame[["year"]].assign(**columns)


def _degrees() -> pd.DataFrame:
    frame = pd.read_csv(survey_file("gss-wages/gss_wages.csv.gz", OTHERS)).dropna(
        subset=["age", "educcat"]
    )
    frame = frame[frame["age"].between(25, 69)]
    graduate = frame["educcat"].isin(["Bachelor", "Graduate"])
    cohorts = graduate.groupby(
        [
            frame["gender"].str.lower().rename("sex"),
            (frame["year"] - frame["age"]).astype(int).rename("born"),
        ]
    )
    return cohorts.agg(attend="mean", respondents="size").reset_index()


def _population(degrees: pd.DataFrame) -> pd.DataFrame:
    frame = pd.read_csv(survey_file("us-aggregates/uscenpops.csv", OTHERS))
    frame = frame[frame["year"].isin(YEARS) & frame["age"].between(18, 65)]
    frame = frame.melt(["year", "age"], ["female", "male"], "sex", "people")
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
    return frame.assign(college=weights @ degrees["attend"] / weights.sum(axis=1))


@cache
def tables() -> dict[str, pd.DataFrame]:
    prices = pd.read_csv(survey_file("us-aggregates/prices_gdp.csv", OTHERS), index_col="Year")
    prices, degrees = prices / prices.loc[1985], _degrees()
    digest, assets = (
        pd.read_excel(
            survey_file(f"us-aggregates/{name}.xls", OTHERS), header=None, engine="calamine"
        )
        for name in ("tabn330.10", "Table2.1_BEA_current_cost_stock")
    )
    fees = digest.iloc[6:70].dropna(subset=16)
    tuition = fees[16].astype(float).set_axis(fees[0].str[:4].astype(int)) / prices["CPI"]
    lines = assets[assets[0].astype(str).isin(["3", "36"])].iloc[:, 2:].astype(float).sum()
    capital = lines.set_axis(assets.iloc[5, 2:].astype(int)) * 1e9 / prices["GDPdeflator"]

    college = pd.DataFrame(
        [(year, sex) for year in YEARS for sex in ("female", "male")], columns=["year", "sex"]
    )
    college = college.assign(born=college["year"] - 18, tuition=college["year"].map(tuition))
    return {
        "cells": _cells(),
        "population": _population(degrees),
        "college": college.merge(degrees[degrees["respondents"] >= 10], how="left"),
        "capital": pd.DataFrame({"year": YEARS, "capital": capital[YEARS - 1].to_numpy()}),
    }
