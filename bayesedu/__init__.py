"""Bayesian models of schooling: from a survey file to policy effects with credible intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesedu.errors import ConvergenceWarning, InputError, ModelWarning
from bayesedu.version import __version__ as __version__

if TYPE_CHECKING:
    from bayesedu.families.bivariate_hazard import BivariateHazard
    from bayesedu.families.household_schooling import HouseholdSchooling
    from bayesedu.families.optimal_stopping import OptimalStopping
    from bayesedu.families.ordered_tobit import OrderedTobit
    from bayesedu.families.time_allocation import TimeAllocation
    from bayesedu.families.wage_equilibrium import WageEquilibrium
    from bayesedu.modelling.fit import compare
    from bayesedu.modelling.registry import load, read_model
    from bayesedu.modelling.spec import Policy
    from bayesedu.solvers.ops import numba_op

__all__ = [
    "BivariateHazard",
    "ConvergenceWarning",
    "HouseholdSchooling",
    "InputError",
    "ModelWarning",
    "OptimalStopping",
    "OrderedTobit",
    "Policy",
    "TimeAllocation",
    "WageEquilibrium",
    "compare",
    "load",
    "numba_op",
    "read_model",
]

# Imported on first use: PyMC takes seconds to load, and `bayesedu --help` does not need it.
_HOMES = {
    "BivariateHazard": "families.bivariate_hazard",
    "HouseholdSchooling": "families.household_schooling",
    "OptimalStopping": "families.optimal_stopping",
    "OrderedTobit": "families.ordered_tobit",
    "Policy": "modelling.spec",
    "TimeAllocation": "families.time_allocation",
    "WageEquilibrium": "families.wage_equilibrium",
    "compare": "modelling.fit",
    "load": "modelling.registry",
    "numba_op": "solvers.ops",
    "read_model": "modelling.registry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesedu' has no attribute {name!r}")
    return getattr(import_module(f"bayesedu.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
