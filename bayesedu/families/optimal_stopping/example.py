"""The people of `example.toml`, before their grades and wages are simulated."""

import numpy as np
import pandas as pd


def example_covariates() -> dict[str, pd.DataFrame]:
    rng, ids = np.random.default_rng(1), np.arange(800) + 1
    parents = {name: rng.integers(8, 17, len(ids)) for name in ("father", "mother")}
    wages = {"id": np.repeat(ids, 4), "experience": np.tile([0, 2, 5, 10], len(ids))}
    return {"people.csv": pd.DataFrame({"id": ids} | parents), "wages.csv": pd.DataFrame(wages)}
