import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayesedu as be
from bayesedu.families import wage_equilibrium
from bayesedu.families.wage_equilibrium.example import example_covariates

EXAMPLE = tomllib.loads(Path(wage_equilibrium.__file__).with_name("example.toml").read_text())


def example(tables, **changes):
    """The example's model. A section that `tables` lacks is left out."""
    settings = {
        k: v for k, v in EXAMPLE.items() if k not in ("family", "population", "college")
    } | changes
    for name, frame in tables.items():
        settings[name] = EXAMPLE.get(name, {}) | changes.get(name, {}) | {"data": frame}
    observed = "wage" in tables["cells"]
    return (be.WageEquilibrium if observed else be.WageEquilibrium.for_simulation)(**settings)


@cache
def _simulated():
    return example({name[:-4]: frame for name, frame in example_covariates().items()}).simulate(
        seed=1
    )


def tables():
    return {name: frame.copy() for name, frame in _simulated().items()}


def with_capital(rented=False, frames=None, **changes):
    """Every block at once: capital, output, parents, tuition, a closed cell, gaps, and sizes."""
    data, years, rng = tables(), np.arange(1990, 2020), np.random.default_rng(0)
    data["capital"] = pd.DataFrame(
        {"year": years, "capital": 50 * 1.02 ** (years - 1990), "output": 2e8}
    )
    data["college"] = pd.concat(
        [
            data["college"].assign(parents=name, share=share, tuition=100 * (years - 1980))
            for name, share in [("a", 0.3), ("b", 0.7)]
        ],
        ignore_index=True,
    )
    cells = data["cells"].query(
        "not (occupation == 'manual' and education == 'college' and age == '45-64')"
    )
    data["cells"] = cells.assign(
        wage=cells["wage"].where(rng.random(len(cells)) < 0.8), n=rng.integers(5, 500, len(cells))
    )
    settings = {
        "nests": {"output": ["equipped", "manual"], "equipped": ["capital", "office"]},
        "closed": [{"occupation": "manual", "education": "college", "age": "45-64"}],
        "cells": {"size": "n"},
        "college": {"parents": "parents", "share": "share", "tuition": "tuition"},
        "capital": {"output": "output", "rented": rented},
    }
    return example(data | (frames or {}), **settings | changes)


def some_values(model, seed=1):
    parameters = model.parts.parameters
    point = model.parts.likelihood.solver.start() + 0.05 * np.random.default_rng(
        seed
    ).standard_normal(len(parameters.free))
    return dict(zip(parameters.names.tolist(), parameters.vector(point).tolist(), strict=True))


def covariance(model, values, kind, unit, time, size):
    """Of the errors in these wages (kind 0) and employments (1), if there are shocks by education."""
    education = model.parts.data.inputs.tree.cells["education"].to_numpy()[unit]
    lags, cov = abs(time[:, None] - time), 0
    for k, name in enumerate(["wage", "employment"]):
        sd = np.sqrt(values[f"noise_floor[{name}]"] ** 2 + values[f"noise_sd[{name}]"] ** 2 / size)
        own = np.outer(sd, sd) * values[f"persistence[{name}]"] ** lags * (unit[:, None] == unit)
        for level, shared in {"all": 1, "education": education[:, None] == education}.items():
            sd, persistence = (values[f"shock_{x}[{name}, {level}]"] for x in ("sd", "persistence"))
            own += shared * sd**2 * persistence**lags
        cov += own * np.outer(kind == k, kind == k)
    return cov
