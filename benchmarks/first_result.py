"""The wait for a converged result from empty caches, imports and compilation included."""

import os
from collections.abc import Callable
from typing import Any

import pymc as pm

from bayesedu.arrays import smallest_ess
from bayesedu.inference.diagnostics import LEAST_ESS
from benchmarks import bivariate_hazard, measure, ordered_tobit
from benchmarks.printing import heading, judge, say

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


def _plain(study: str) -> tuple[float, float, float]:
    """A lower bound: the run stops whether or not it has converged, and any surplus is taken off."""
    model, (graph, draws) = measure.model_of(study), PEERS[study]
    run = measure.plain(model, graph(model), draws)
    ess = smallest_ess(run.summary).min()
    return _cpu_seconds() - max(0.0, 1 - LEAST_ESS / ess) * run.cpu_seconds, ess, run.cpu_seconds


def main() -> None:
    for study in PEERS:
        ours = measure.in_new_process(_ours, study, cold=True)
        theirs, ess, sampling = measure.in_new_process(_plain, study, cold=True)
        heading(study)
        say(
            f"Ours takes {ours:.0f} CPU seconds, and plain PyMC at least {theirs:.0f}. Its run reached "
            f"an ESS of {ess:.0f}, which is {ess / sampling:.2g} for each CPU second of sampling."
        )
        judge("Times sooner, at the least", theirs / ours, least=3)
