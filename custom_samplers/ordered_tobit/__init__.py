"""Gibbs samplers for the ordered probit and two-limit tobit system of Li (2006, section 2)."""

from custom_samplers.ordered_tobit.steps import PaperStep, TunedStep
from custom_samplers.ordered_tobit.system import Prior, Sample

__all__ = ["PaperStep", "Prior", "Sample", "TunedStep"]
