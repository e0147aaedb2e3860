"""Each equation of Li's first model alone, at his size, beside the samplers that R has for it."""

from typing import Any

import numpy as np

import bayesedu as be
from bayesedu.data import studies
from benchmarks import measure, peers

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
    for peer in ("MCMCpack", "bayesm"):
        table, seconds = peers.in_r(f"{peer.lower()}_probit", x=x, y=level + 1)
        draws = table.to_numpy(copy=True)
        draws[:, x.shape[1] :] -= draws[:, :1]
        runs[peer] = peers.as_run(draws, names, seconds)
    return runs | {"gibbs": measure.ours(model, "gibbs", 4000)}


def tobit(system: be.OrderedTobit) -> dict[str, measure.Run]:
    sample, priors = system.parts.data.inputs.sample, {"outcome": WIDE, "error_cov": _wishart(6, 6)}
    model = be.OrderedTobit(
        system.parts.data.inputs.table.frame,
        outcome=system.spec.outcome,
        limits=(0, 1),
        priors=priors,
    )
    table, seconds = peers.in_r("mcmcpack_tobit", x=sample.outcome_x, y=sample.outcome)
    names = [
        *(f"outcome[{term}]" for term in model.parts.data.inputs.coords["outcome_term"]),
        "error_cov[outcome, outcome]",
    ]
    return {
        "MCMCpack": peers.as_run(table.to_numpy(), names, seconds),
        "gibbs": measure.ours(model, "gibbs", 4000),
    }


def main() -> None:
    system = be.read_model(studies.folder("li_completion") / "model.toml")
    assert isinstance(system, be.OrderedTobit)
    print("Ordered probit")
    measure.compare(probit(system), ["MCMCpack", "bayesm"], least=10)
    print("Two-limit tobit")
    measure.compare(tobit(system), ["MCMCpack"], least=3)
