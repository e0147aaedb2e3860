"""A Metropolis-within-Gibbs sampler for recursive equations with correlated errors."""

from .coordinates import Coordinates
from .state import Basins
from .steps import CollapsedStep
from .system import Prior, Sample

__all__ = ["Basins", "CollapsedStep", "Coordinates", "Prior", "Sample"]
