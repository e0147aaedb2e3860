"""The people of `example.toml`, before their outcomes are simulated."""

import numpy as np
import pandas as pd


def example_covariates() -> dict[str, pd.DataFrame]:
    rng, school = np.random.default_rng(2), np.repeat(np.arange(60), 30)
    columns = {
        "school": school + 1,
        "ability": rng.normal(size=len(school)),
        "distance": rng.gamma(2, 10, len(school)),
        "female": rng.integers(2, size=len(school)),
        "children": rng.poisson(1, len(school)),
    }
    return {"survey.csv": pd.DataFrame(columns).round(2)}
