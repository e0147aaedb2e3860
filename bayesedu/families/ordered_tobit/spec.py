"""The keys of a model file."""

import math

from pydantic import FiniteFloat

from bayesedu.data.formula import NO_GROUPS, Formula
from bayesedu.families.priors import CoefficientPrior, CovariancePrior, Dirichlet
from bayesedu.families.spec import Settings, Spec

Level = int | FiniteFloat | str
GROUPING = "For effects that vary by group, use the key group"


class Priors(Settings):
    schooling: CoefficientPrior | None = None
    outcome: CoefficientPrior | None = None
    returns: CoefficientPrior | None = None
    cutpoint: Dirichlet | None = None
    error_cov: CovariancePrior | None = None
    group_cov: CovariancePrior | None = None


class OrderedTobitSpec(Spec):
    schooling: str | None = None
    outcome: str | None = None
    levels: list[Level] | None = None
    limits: tuple[float | None, float | None] | None = None
    group: str | None = None
    correlated: bool = True
    priors: Priors = Priors()

    def bounds(self) -> tuple[float, float]:
        lower, upper = self.limits or (None, None)
        return -math.inf if lower is None else lower, math.inf if upper is None else upper

    def formulas(self) -> dict[str, Formula]:
        texts = {"schooling": self.schooling, "outcome": self.outcome}
        return {
            role: Formula(text, role, GROUPING if role == "outcome" else NO_GROUPS)
            for role, text in texts.items()
            if text is not None
        }
