"""The economy of `example.toml`, before any outcome is simulated."""

from typing import Any

import numpy as np
import pandas as pd


def _every(**levels: Any) -> pd.DataFrame:
    return pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)


def example_covariates() -> dict[str, pd.DataFrame]:
    years = np.arange(1990, 2020)
    kinds = {"occupation": ["office", "manual"], "education": ["college", "school"]}
    cells = _every(year=years, **kinds, age=["25-44", "45-64"])
    matched = (cells["occupation"] == "office") == (cells["education"] == "college")
    people = _every(year=np.arange(1990, 2041), age=np.arange(19, 65))
    people = people.query("year == 1990 or age == 19")
    born = people["year"] - people["age"]
    people["people"] = (100 * (1 + 0.3 * np.sin(born / 4))).round()
    people["college"] = (0.3 + 0.004 * (born - 1945)).where(born < 1971)
    people["mortality"] = 0.0001 * np.exp(people["age"] / 13)
    return {
        "cells.csv": cells.assign(typical=np.where(matched, 500, 200)),
        "population.csv": people.reset_index(drop=True),
        "college.csv": pd.DataFrame({"year": years}),
    }
