"""Gibbs samplers for the ordered probit and two-limit tobit system of Li (2006, section 2)."""

from typing import TYPE_CHECKING, Any

from .system import Prior, Sample

if TYPE_CHECKING:
    from .steps import PaperStep, TunedStep

__all__ = ["PaperStep", "Prior", "Sample", "TunedStep"]


def __getattr__(name: str) -> Any:
    """A step is imported on first use, since it brings in PyMC."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import steps

    return getattr(steps, name)
