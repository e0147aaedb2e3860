"""The keys of a model file."""

import math

from bayesedu.data.formula import Formula
from bayesedu.data.levels import Level
from bayesedu.modelling.spec import Spec

SYSTEM = 'family = "system" (EquationSystem)'
GROUPING = "For effects that vary by group, use the key group"


class OrderedTobitSpec(Spec):
    schooling: str | None = None
    outcome: str | None = None
    levels: list[Level] | None = None
    limits: tuple[float | None, float | None] | None = None
    group: str | None = None
    group_in_schooling: bool | None = None
    correlated: bool = True

    def bounds(self) -> tuple[float, float]:
        lower, upper = self.limits or (None, None)
        return -math.inf if lower is None else lower, math.inf if upper is None else upper

    def formulas(self) -> dict[str, Formula]:
        texts = {"schooling": self.schooling, "outcome": self.outcome}
        return {
            role: Formula(text, role, GROUPING) for role, text in texts.items() if text is not None
        }
