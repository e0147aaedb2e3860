"""The young men of `example.toml`, before any choice is simulated."""

import numpy as np
import pandas as pd


def example_covariates(count: int = 600, years: int = 14) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(1)
    age, minority = rng.integers(14, 17, count), (rng.random(count) < 0.4).astype(int)
    people = pd.DataFrame(
        {"person": np.arange(count) + 1, "year": 2005, "age": age, "minority": minority}
    )
    people["grade"] = age - 6 - (rng.random(count) < 0.25)
    panel = pd.concat([people.assign(year=2005 + k, age=age + k) for k in range(years)])
    return {"youths.csv": panel.sort_values(["person", "year"], ignore_index=True)}
