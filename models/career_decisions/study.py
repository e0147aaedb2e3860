"""Keane and Wolpin's (1997) panel of young men, with its oldest ages held out."""

import pandas as pd

from bayesedu.extending import Exhibit, Fit, Panel, Series, failed_checks, survey_file

WHERE = (
    "It is the authors' extract of the NLSY79, which the respy project publishes, with the choices "
    "named and the states added: see docs/dynamic-choice.md."
)
OLDEST_FITTED = 23
ABOUT = ""


def whole_panel() -> pd.DataFrame:
    path = survey_file("keane-wolpin/kw97_panel.csv", WHERE)
    return pd.read_csv(path)[["person", "age", "schooling", "previous", "choice", "wage"]]


def tables() -> dict[str, pd.DataFrame]:
    return {"data": whole_panel().query(f"age <= {OLDEST_FITTED}")}
