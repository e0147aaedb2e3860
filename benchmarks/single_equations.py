"""Each equation of Li's first model alone, at his size, beside the samplers that R has for it."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bayesedu as be
from bayesedu.data import studies
from benchmarks import measure, peers
from benchmarks.printing import heading, say, table

WIDE = {"distribution": "normal", "sd": np.sqrt(1000)}


def _wishart(df: float, scale: float) -> dict[str, Any]:
    return {"distribution": "inverse_wishart", "df": df, "scale": scale}


def probit(system: be.OrderedTobit) -> dict[str, measure.Run]:
    """These degrees of freedom make our prior flat in the peers' coefficients and cuts."""
    x, level = system.parts.data.inputs.sample.schooling_x, system.parts.data.inputs.sample.level
    priors = {"schooling": WIDE, "error_cov": _wishart(x.shape[1] + 2, 1e-6)}
    model = be.OrderedTobit(
        system.parts.data.inputs.table.frame, schooling=system.spec.schooling, priors=priors
    )
    coords, runs = model.parts.data.inputs.coords, {}
    names = [f"probit[{term}]" for term in coords["schooling_term"]]
    names += [f"probit_cutpoint[{cut}]" for cut in coords["cut"][1:]]
    for peer in filter(peers.installed, ("MCMCpack", "bayesm")):
        found, seconds = peers.in_r(f"{peer.lower()}_probit", x=x, y=level + 1)
        draws = found.to_numpy(copy=True)
        draws[:, x.shape[1] :] -= draws[:, :1]
        runs[peer] = peers.as_run(draws, names, seconds)
    runs["gibbs"] = measure.ours(model, "gibbs", 4000)
    _cuts(runs, names[x.shape[1] :], x, level)
    return runs


def _cuts(runs: dict[str, measure.Run], names: list[str], x: np.ndarray, level: np.ndarray) -> None:
    """Each sampler's cuts beside those of maximum likelihood."""
    plain = OrderedModel(level, x[:, 1:])
    best = plain.transform_threshold_params(plain.fit(method="newton", disp=False).params)[2:-1]
    sd = runs["gibbs"].summary.loc[names, "sd"]
    gaps = {name: (run.summary.loc[names, "mean"] - best) / sd for name, run in runs.items()}
    say("The cuts less those of maximum likelihood, in posterior s.d.:")
    table(pd.DataFrame(gaps))


def tobit(system: be.OrderedTobit) -> dict[str, measure.Run]:
    sample, priors = system.parts.data.inputs.sample, {"outcome": WIDE, "error_cov": _wishart(6, 6)}
    model = be.OrderedTobit(
        system.parts.data.inputs.table.frame,
        outcome=system.spec.outcome,
        limits=(0, 1),
        priors=priors,
    )
    names = [
        *(f"outcome[{term}]" for term in model.parts.data.inputs.coords["outcome_term"]),
        "error_cov[outcome, outcome]",
    ]
    runs = {}
    if peers.installed("MCMCpack"):
        found, seconds = peers.in_r("mcmcpack_tobit", x=sample.outcome_x, y=sample.outcome)
        runs["MCMCpack"] = peers.as_run(found.to_numpy(), names, seconds)
    return runs | {"gibbs": measure.ours(model, "gibbs", 4000)}


def main() -> None:
    system = be.read_model(studies.folder("li_completion") / "model.toml")
    assert isinstance(system, be.OrderedTobit)
    heading("Ordered probit")
    measure.compare(probit(system), ["MCMCpack", "bayesm"], least=10)
    heading("Two-limit tobit")
    measure.compare(tobit(system), ["MCMCpack"], least=3)
