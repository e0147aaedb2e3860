"""The replication data of Belzil and Hansen (2003), as people and wages."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.data.files import read_toml
from bayesedu.data.studies import survey_file
from bayesedu.families.fit import Fit

HERE = Path(__file__).parent
WHERE = "It is in the Journal of Applied Econometrics Data Archive, doi 10.15456/jae.2022314.1312732044."
BACKGROUND = ["mother", "father", "siblings", "urban", "nuclear", "income", "south", "afqt"]

ABOUT = f"""\
1,710 white men of the NLSY79 (US Bureau of Labor Statistics), 1979-90: the sample of Belzil and
Hansen (2003). {WHERE}

Interrupted schooling is treated as continuous: a man's grade is his highest by 1990, and wages from
before he reached it are left out. A man whose grade rose in 1990 counts as still attending that
grade. Experience is as recorded, so it includes work before the final grade. Income is in thousands
of 1990 dollars.

The published values are from their Model 1, with six types; we add up their spline's increments to
give the return to each grade. Their model also has an employment equation and random interruptions,
uses the wages that we leave out, and is fitted by maximum likelihood, so the two need not agree.
"""


def _read(name: str) -> pd.DataFrame:
    path = survey_file(f"belzil-hansen/{name}.data", WHERE)
    return pd.read_csv(path, sep=r"\s+", header=None, index_col=0, na_values=[-9999]).rename_axis(
        "id"
    )


@cache
def tables() -> dict[str, pd.DataFrame]:
    people, grades = _read("famb").set_axis(BACKGROUND, axis=1), _read("ed")
    final, enrolled = grades.iloc[:, -1], grades.iloc[:, -1] > grades.iloc[:, -2]
    people = people.assign(
        income=people["income"] / 1000, grade=final - enrolled, enrolled=1 * enrolled
    )
    working = grades.eq(final, axis=0) & ~enrolled.to_numpy()[:, None]
    wages = pd.DataFrame(
        {"wage": _read("wage")[working].stack(), "experience": _read("exp").stack()}
    )
    return {
        "schooling": people.reset_index(),
        "wages": wages.dropna(subset="wage").reset_index("id", drop=False).reset_index(drop=True),
    }


@cache
def fitted(types: int | None = None) -> Fit:
    settings = read_toml(HERE / "model.toml")
    del settings["family"]
    for name, frame in tables().items():
        settings[name]["data"] = frame
    settings["types"] = types or settings["types"]
    return be.OptimalStopping(**settings).fit(draws=1000 if types else None)


def compare(fit: Fit | None = None) -> pd.DataFrame:
    table = pd.read_csv(HERE / "published.csv").rename(columns={"parameter": "quantity"})
    spline = table["quantity"].str.startswith("returns")
    table.loc[spline, "published"] = table.loc[spline, "published"].cumsum().round(4)
    return table.assign(ours=(fit or fitted()).summary()["mean"][table["quantity"]].to_numpy())


def appendix(fit: Fit) -> dict[str, pd.DataFrame]:
    chosen = len(fit.idata["posterior"]["type"])
    fits = {str(k): fit if k == chosen else fitted(k) for k in np.arange(1, 7).tolist()}
    table = be.compare(fits).rename_axis("types")
    table["modes"] = [fits[k].idata["modes"].sizes["mode"] for k in table.index]
    for name in ["wage_sd", "returns[12]", "returns[14]"]:
        table[name] = [fits[k].summary().at[name, "mean"] for k in table.index]
    return {"Number of types": table.reset_index()}
