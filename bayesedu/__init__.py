"""Bayesian models of schooling: from a survey file to policy effects with credible intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesedu.errors import ConvergenceWarning, InputError, ModelWarning
from bayesedu.version import __version__ as __version__

if TYPE_CHECKING:
    from bayesedu.families.bivariate_hazard import BivariateHazard as BivariateHazard
    from bayesedu.families.dynamic_choice import DynamicChoice as DynamicChoice
    from bayesedu.families.household_schooling import HouseholdSchooling as HouseholdSchooling
    from bayesedu.families.optimal_stopping import OptimalStopping as OptimalStopping
    from bayesedu.families.ordered_tobit import OrderedTobit as OrderedTobit
    from bayesedu.families.system import EquationSystem as EquationSystem
    from bayesedu.families.time_allocation import TimeAllocation as TimeAllocation
    from bayesedu.families.wage_equilibrium import WageEquilibrium as WageEquilibrium
    from bayesedu.modelling.fit import compare as compare
    from bayesedu.modelling.registry import load as load
    from bayesedu.modelling.registry import read_model as read_model
    from bayesedu.modelling.spec import Policy as Policy
    from bayesedu.modelling.tabling import table as table
    from bayesedu.solvers.ops import numba_op as numba_op

# Imported on first use: PyMC takes seconds to load, and `bayesedu --help` does not need it.
_HOMES = {
    "BivariateHazard": "families.bivariate_hazard",
    "DynamicChoice": "families.dynamic_choice",
    "EquationSystem": "families.system",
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
    "table": "modelling.tabling",
}
__all__ = [*_HOMES, "ConvergenceWarning", "InputError", "ModelWarning"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesedu' has no attribute {name!r}")
    return getattr(import_module(f"bayesedu.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
