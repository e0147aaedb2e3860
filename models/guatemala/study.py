"""A published shared-frailty fit, as a check on the hazard model."""

import math
import tomllib
from pathlib import Path

import pandas as pd

import bayesedu as be
from bayesedu.extending import Table, survey_file

HERE = Path(__file__).parent
WHERE = "It is datasets/pebleystupp.dta in the GitHub repository grodri/grodri.github.io."
PUBLISHED_VARIANCE = 0.178

ABOUT = f"""\
3,120 children of 851 mothers, from a survey by INCAP and RAND in Guatemala, 1974-76. {WHERE}
The published hazard ratios are maximum likelihood estimates from G. Rodriguez's survival course
notes; the frailty fit there has a Cox baseline. Ours are posterior medians under default priors.
"""


def tables() -> dict[str, pd.DataFrame]:
    return {"data": Table.read(survey_file("guatemala/pebleystupp.dta", WHERE)).frame}


def compare(_: object = None) -> pd.DataFrame:
    section = tomllib.loads((HERE / "model.toml").read_text(encoding="utf-8"))["outcome"]
    rows = []
    for name, published in pd.read_csv(HERE / "published.csv").groupby("table", sort=False):
        model = be.BivariateHazard(
            person="momid", outcome=section | tables(), frailty=name == "frailty"
        )
        medians = model.fit(seed=1).idata["posterior"].to_dataset().median(["chain", "draw"])
        ratios = medians["outcome"].to_series().map(math.exp)
        rows += [
            (name, f"hazard ratio of {term}", x, ratios[term]) for _, term, x in published.values
        ]
    rows.append(("frailty", "frailty variance", PUBLISHED_VARIANCE, medians["frailty_cov"].item()))
    return pd.DataFrame(rows, columns=["table", "quantity", "published", "ours"])
