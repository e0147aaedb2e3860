"""The wait for a converged result from empty caches, imports and compilation included."""

import os
from collections.abc import Callable
from typing import Any

import pymc as pm

from bayesedu.arrays import smallest_ess
from bayesedu.inference.diagnostics import LEAST_ESS
from benchmarks import bivariate_hazard, measure, ordered_tobit

PEERS: dict[str, tuple[Callable[[Any], pm.Model], int]] = {  # a graph, and its draws per chain
    "li_completion": (ordered_tobit.plain_graph, 6000),
    "li_duration": (bivariate_hazard.plain_graph, 1500),
}


def _cpu_seconds() -> float:
    """Since the process began, with any compiler that it called."""
    return sum(os.times()[:4])


def _ours(study: str) -> float:
    assert measure.model_of(study).fit().converged
    return _cpu_seconds()


def _plain(study: str) -> tuple[float, float]:
    """A lower bound: the run stops whether or not it has converged, and any surplus is taken off."""
    model, (graph, draws) = measure.model_of(study), PEERS[study]
    run = measure.plain(model, graph(model), draws)
    ess = smallest_ess(run.summary).min()
    return _cpu_seconds() - max(0.0, 1 - LEAST_ESS / ess) * run.cpu_seconds, ess


def main() -> None:
    for study in PEERS:
        ours = measure.in_new_process(_ours, study, cold=True)
        theirs, ess = measure.in_new_process(_plain, study, cold=True)
        print(
            f"{study}: {ours:.0f} CPU seconds; plain PyMC has an ESS of {ess:.0f} after {theirs:.0f}"
        )
        measure.judge("Times sooner, at the least", theirs / ours, least=3)
