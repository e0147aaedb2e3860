"""The people of `example.toml` at 16, before their lives are simulated."""

import numpy as np
import pandas as pd


def example_covariates() -> dict[str, pd.DataFrame]:
    rng, size = np.random.default_rng(1), 500
    traits = {"id": np.arange(size) + 1, "age": 16, "rich": rng.integers(2, size=size)}
    states = {"grade": rng.integers(9, 11, size), "years": 0, "enrolled": 1}
    return {"panel.csv": pd.DataFrame(traits | states)}
