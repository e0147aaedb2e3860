"""The family's settings."""

from typing import Annotated, Literal

from pydantic import Field, FiniteFloat, StrictBool

from bayesedu.data.expressions import Expression
from bayesedu.data.formula import Formula
from bayesedu.modelling.settings import Settings
from bayesedu.modelling.spec import Spec

ROLES = ("schooling", "outcome")
ELAPSED = "elapsed"  # in an expression, the time on the spell's clock
MOST_LIVES = 2**22
GROUPING = "For a frailty that a group shares, name its column as person, with one table"


class Section(Settings):
    formula: str
    start: str | None = None
    stop: str
    spell: str | None = None
    breaks: list[float] | None = None
    varying: dict[str, str] = {}
    grouped: StrictBool | Annotated[FiniteFloat, Field(gt=0)] | None = None
    baseline_at: Literal["zero", "mean"] | None = None

    def read_formula(self, role: str) -> Formula:
        formula = Formula(self.formula, role, GROUPING)
        if formula.logged:
            raise formula.error("takes the log of its event column. Use the column itself")
        for column in {self.stop, ELAPSED} & set(formula.columns):
            raise formula.error(
                f'uses "{column}", the time itself. The baseline already follows time; for an '
                "effect that changes with it, define a column under varying"
            )
        return formula

    def expressions(self) -> dict[str, Expression]:
        return {name: Expression(text) for name, text in self.varying.items()}


class OutcomeSection(Section):
    school_duration: str | None = None


class Forecast(Settings):
    """The quasi-random lives over which results are averaged."""

    lives: Annotated[int, Field(ge=128, le=MOST_LIVES)] = 4096  # at least, over the whole sample
    seed: Annotated[int, Field(ge=0)] = 0


class HazardSpec(Spec):
    table_names = ROLES

    person: str | None = None
    correlated: bool = True
    frailty: bool = True
    schooling: Section | None = None
    outcome: OutcomeSection | None = None
    forecast: Forecast = Forecast()

    def sections(self) -> dict[str, Section]:
        return {role: section for role in ROLES if (section := getattr(self, role))}
