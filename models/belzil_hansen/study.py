"""The replication data of Belzil and Hansen (2003), as people and wages."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.extending import Fit, survey_file

HERE = Path(__file__).parent
WHERE = "It is in the Journal of Applied Econometrics Data Archive, doi 10.15456/jae.2022314.1312732044."
BACKGROUND = ["mother", "father", "siblings", "urban", "nuclear", "income", "south", "afqt"]

ABOUT = f"""\
1,710 white men of the NLSY79 (US Bureau of Labor Statistics), 1979-90: the sample of Belzil and
Hansen (2003). {WHERE}

The model is their Model 1: six types, family background in taste, wages and employment,
interruptions, and an estimated discount factor. Its prior is a weak Beta(9, 1).

The file has no ages and no enrolment, so we infer them. A man's grade is his highest by 1990, at
most 20, and one whose grade rose in 1990 counts as still attending. The year in which he first
reports his final grade is his first of work, and its wage is the accepted offer: 743 of the 1,232 men
seen leaving have one. His interruptions are the years that he took beyond the grades that he gained,
so none before 1979 is counted. The employment rate is the year's gain in experience, except in that
first year. Experience is that at the start of the year. Where it is missing we carry it forward at
the mean rate, from the mean start if need be, and the term "imputed" absorbs any gap in level. So all
10,147 wages after the final grade are used, and the 908 from before it are left out. Income is in
thousands of 1990 dollars.

The wage equation is near theirs in its s.d., its first years of experience and most of family
background. Averaged over grades 7 to 16, the return is 0.066 against their 0.040. Much else is far
from theirs. The taste shock's s.d. is about 27 against their 0.38, so every taste is on another
scale, and money hardly moves schooling. Holding it at 0.38, and climbing again from our best mode,
costs 280 points of log likelihood, and raises the grant's effect from 0.02 grades to 0.56. So that
effect rests on the model's form far more than its interval shows. The discount rate is 0.11 against
their 0.003. Our employment index is on a wider scale, because we censor the 66% of rates at 1 and the
6% at 0, and we do not know how they treated those. For the same reason, and because the rows differ, the
two log likelihoods cannot be compared.

The model misses several features of the data. Interruptions come in spells, so half as many men
have one as the model expects. One taste for grades 17 to 20 cannot fit where men stop among them.

Their splines are printed as changes of slope. We add them up once for the return to a grade, and
twice for the utility of attending it. The value .3793 is printed both for grade 11 of that spline and
for the taste shock's s.d., so one of the two may be a slip; we show both as printed. Their "rural" is
the urban dummy. Standard errors are shown where our source has them.
"""


def _read(name: str) -> pd.DataFrame:
    path = survey_file(f"belzil-hansen/{name}.data", WHERE)
    return pd.read_csv(path, sep=r"\s+", header=None, index_col=0, na_values=[-9999]).rename_axis(
        "id"
    )


def _experience(recorded: pd.DataFrame, working: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By (man, year). The file has experience at the year's end, and now and then sets it back."""
    gain = recorded.diff(axis=1).round(2)
    rate = gain.where(gain >= 0)
    typical = rate[working].stack().mean() * working
    end = recorded.copy()
    first, *later = end.columns
    end[first] = end[first].fillna(end[first].groupby(working[first]).transform("mean"))
    for year in later:
        end[year] = end[year].fillna(end[year - 1] + typical[year])
    start = (end - rate.fillna(typical)).clip(lower=0).round(2)
    return {"experience": start, "rate": rate, "imputed": 1 * recorded.isna()}


@cache
def tables() -> dict[str, pd.DataFrame]:
    people, grades = _read("famb").set_axis(BACKGROUND, axis=1), _read("ed")
    final, enrolled = grades.iloc[:, -1], grades.iloc[:, -1] > grades.iloc[:, -2]
    years, gained = grades.lt(final, axis=0).sum(axis=1), final - grades.iloc[:, 0]
    people = people.assign(
        income=people["income"] / 1000,
        grade=final - enrolled,
        enrolled=1 * enrolled,
        interruptions=(years - gained).clip(lower=0),
    )
    working = grades.eq(final, axis=0) & ~enrolled.to_numpy()[:, None]
    entry = working & ~working.shift(axis=1, fill_value=True)
    by_year = {"wage": _read("wage"), "entry": 1 * entry} | _experience(_read("exp"), working)
    by_year["rate"] = by_year["rate"].mask(entry)
    wages = pd.DataFrame({name: table.stack() for name, table in by_year.items()})[working.stack()]
    wages = wages.dropna(subset=["wage", "rate"], how="all")
    return {
        "schooling": people.reset_index(),
        "wages": wages.reset_index("id", drop=False).reset_index(drop=True),
    }


def _published() -> pd.DataFrame:
    """The splines are printed as changes of slope. The wage's slope is a grade's return. The height
    of the other is the utility of attending a grade, which we measure from that of grades 7-10."""
    table = pd.read_csv(HERE / "published.csv", index_col="parameter").rename_axis("quantity")
    returns, tastes = (table.index.str.startswith(name) for name in ("returns", "grade_taste"))
    table.loc[returns, "published"] = table.loc[returns, "published"].cumsum()
    segment = np.repeat(np.arange(8), [4, 1, 1, 1, 1, 1, 1, 4])
    heights = table.loc[tastes, "published"].to_numpy().cumsum()[segment].cumsum()
    means = np.bincount(segment, heights) / np.bincount(segment)
    table.loc[tastes, "published"] = means - means[0]
    return table.drop("grade_taste[7-10]").round(4)


def _beside(fit: Fit) -> pd.DataFrame:
    ours = fit.summary()[["mean", "lower", "upper"]].rename(columns={"mean": "ours"})
    rate = 1 / fit.idata["posterior"]["discount"].to_numpy() - 1
    ours.loc["discount rate"] = rate.mean(), *np.quantile(rate, [0.025, 0.975])
    by_person = fit.analysis.likelihood.pointwise(fit.analysis.draws(200))
    means = [by_person(draw).mean() for draw in range(200)]
    ours.loc["mean log likelihood"] = np.mean(means), *np.quantile(means, [0.025, 0.975])
    return _published().join(ours).reset_index()


def compare(fit: Fit | None = None) -> pd.DataFrame:
    fit = fit or be.read_model(HERE / "model.toml").fit()
    return _beside(fit)[["table", "quantity", "published", "ours"]]


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    table = _beside(fit).drop(columns="table").rename(columns={"se": "their s.e."})
    return {"The same, with their standard errors and our intervals": table}


def reservations(_: object) -> list[str]:
    return ["the taste shock, which sets the response to money, is far from the authors' own"]
