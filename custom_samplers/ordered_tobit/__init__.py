"""Gibbs samplers for the ordered probit and two-limit tobit system of Li (2006, section 2)."""

from .steps import PaperStep, TunedStep
from .system import Prior, Sample

__all__ = ["PaperStep", "Prior", "Sample", "TunedStep"]
