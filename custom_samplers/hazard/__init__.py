"""Gibbs samplers for the bivariate duration model of Li (2006, section 3)."""

from .steps import PaperStep, TunedStep
from .system import FrailtyPrior, HazardPrior, Spells

__all__ = ["FrailtyPrior", "HazardPrior", "PaperStep", "Spells", "TunedStep"]
