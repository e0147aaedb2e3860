"""Gibbs samplers for the bivariate duration model of Li (2006, section 3)."""

from custom_samplers.hazard.steps import PaperStep, TunedStep
from custom_samplers.hazard.system import FrailtyPrior, HazardPrior, Spells

__all__ = ["FrailtyPrior", "HazardPrior", "PaperStep", "Spells", "TunedStep"]
