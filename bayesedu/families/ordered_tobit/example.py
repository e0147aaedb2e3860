"""The students of `example.toml`, before their outcomes are simulated."""

import numpy as np
import pandas as pd


def example_covariates() -> dict[str, pd.DataFrame]:
    rng, school = np.random.default_rng(1), np.repeat(np.arange(40), 20)
    columns = {
        "school": school + 1,
        "income": rng.gamma(4, 0.5, len(school)),
        "test": rng.normal(size=len(school)),
        "eligible": rng.integers(3, size=40)[school] + rng.uniform(-0.5, 0.5, len(school)),
    }
    return {"students.csv": pd.DataFrame(columns).round(2)}
