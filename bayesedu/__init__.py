"""Bayesian models of schooling: from a survey file to policy effects with credible intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesedu.errors import ConvergenceWarning, InputError, ModelWarning

if TYPE_CHECKING:
    from bayesedu.families.bivariate_hazard import BivariateHazard
    from bayesedu.families.ordered_tobit import OrderedTobit
    from bayesedu.families.registry import load, read_model
    from bayesedu.families.spec import Policy

__version__ = "0.1.0"
__all__ = [
    "BivariateHazard",
    "ConvergenceWarning",
    "InputError",
    "ModelWarning",
    "OrderedTobit",
    "Policy",
    "load",
    "read_model",
]

# Imported on first use: PyMC takes seconds to load, and `bayesedu --help` does not need it.
_HOMES = {
    "BivariateHazard": "bivariate_hazard",
    "OrderedTobit": "ordered_tobit",
    "Policy": "spec",
    "load": "registry",
    "read_model": "registry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesedu' has no attribute {name!r}")
    return getattr(import_module(f"bayesedu.families.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
