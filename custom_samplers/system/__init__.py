"""A Metropolis-within-Gibbs sampler for recursive equations with correlated errors."""

from typing import TYPE_CHECKING, Any

from .coordinates import Coordinates
from .state import Basins
from .system import Prior, Sample

if TYPE_CHECKING:
    from .steps import CollapsedStep

__all__ = ["Basins", "CollapsedStep", "Coordinates", "Prior", "Sample"]


def __getattr__(name: str) -> Any:
    """A step is imported on first use, since it brings in PyMC."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import steps

    return getattr(steps, name)
