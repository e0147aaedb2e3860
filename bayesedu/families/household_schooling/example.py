"""The families of `example.toml`, before any choice is simulated."""

import numpy as np
import pandas as pd


def example_covariates(count: int = 500) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(1)
    married = rng.integers(17, 23, count)
    couples = pd.DataFrame(
        {
            "household": np.arange(count) + 1,
            "year": 2020,
            "wife_age": married + rng.integers(8, 22, count),
            "marriage_age": married,
            "school_km": rng.integers(0, 7, count),
            "city_km": rng.integers(20, 250, count),
        }
    )
    couples["husband_age"] = couples["wife_age"] + rng.integers(0, 8, count)
    later = couples.assign(**{c: couples[c] + 1 for c in ("year", "wife_age", "husband_age")})

    years_married = (couples["wife_age"] - married).to_numpy()[:, None]
    births = np.cumsum(rng.integers(1, 6, (count, 4)), axis=1)
    family, order = np.nonzero(births <= years_married)
    age = (years_married - births)[family, order]
    children = {"household": family + 1, "year": 2020, "child": 10 * (family + 1) + order + 1}
    children |= {"age": age, "boy": rng.integers(0, 2, len(age))}
    children["grade"] = rng.binomial((age - 6).clip(0, 10), 0.8)
    return {
        "households.csv": pd.concat([couples, later], ignore_index=True),
        "children.csv": pd.DataFrame(children),
    }
