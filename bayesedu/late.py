"""Libraries that take seconds to import, and are loaded when first used. `init` and `check` need none.

A module that subclasses one of their classes is itself imported inside the functions that use it.
"""

from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

__all__ = [
    "array_stats",
    "arviz_stats",
    "gradients",
    "graphs",
    "interpolate",
    "nutpie",
    "optimize",
    "pm",
    "pt",
    "pytensor",
    "stats",
    "stepping",
]


class _Late:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, member: str) -> Any:
        if member.startswith("__"):  # Inspecting it is no use of it.
            raise AttributeError(member)
        return getattr(self._loaded, member)

    @cached_property
    def _loaded(self) -> Any:
        return resolve_name(self._name)


if TYPE_CHECKING:
    import arviz_stats
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from arviz_stats.base import array_stats
    from pytensor import graph as graphs
    from scipy import interpolate, optimize, stats

    from custom_samplers import gradients
    from custom_samplers import step as stepping
else:
    arviz_stats, nutpie, pm = _Late("arviz_stats"), _Late("nutpie"), _Late("pymc")
    pytensor, pt = _Late("pytensor"), _Late("pytensor.tensor")
    optimize, stats = _Late("scipy.optimize"), _Late("scipy.stats")
    array_stats, graphs = _Late("arviz_stats.base:array_stats"), _Late("pytensor.graph")
    interpolate, stepping = _Late("scipy.interpolate"), _Late("custom_samplers.step")
    gradients = _Late("custom_samplers.gradients")

# For annotations, which would otherwise load them.
type Graph = pm.Model
type GibbsStep = stepping.GibbsStep
type CrossValidation = arviz_stats.ELPDData
