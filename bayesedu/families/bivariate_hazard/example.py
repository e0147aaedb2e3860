"""The people and spells of `example.toml`, before their durations are simulated."""

import numpy as np
import pandas as pd


def example_covariates() -> dict[str, pd.DataFrame]:
    rng, count = np.random.default_rng(1), 600
    people = pd.DataFrame({"id": np.arange(count) + 1, "test": rng.normal(size=count).round(2)})
    spells = people.loc[people.index.repeat(rng.poisson(1.5, count))]
    people["free_from"] = rng.choice([0, 6, 12, 18], count)
    return {"school.csv": people, "jobless.csv": spells}
