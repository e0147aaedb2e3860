"""The family's settings."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, FiniteFloat, StrictBool

from bayesedu.data.expressions import Expression
from bayesedu.data.formula import Formula
from bayesedu.errors import InputError
from bayesedu.families.priors import CoefficientPrior, CovariancePrior, Gamma
from bayesedu.families.spec import Settings, Spec, split_sources

ROLES = ("schooling", "outcome")
ELAPSED = "elapsed"  # in an expression, the time on the spell's clock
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


class Priors(Settings):
    schooling: CoefficientPrior | None = None
    outcome: CoefficientPrior | None = None
    schooling_baseline: Gamma | None = None
    outcome_baseline: Gamma | None = None
    frailty_cov: CovariancePrior | None = None


class HazardSpec(Spec):
    person: str | None = None
    correlated: bool = True
    frailty: bool = True
    schooling: Section | None = None
    outcome: OutcomeSection | None = None
    priors: Priors = Priors()

    @classmethod
    def with_sources(cls, settings: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """The settings, and each section's `data` apart from them."""
        spec, sources = split_sources(cls, settings, ROLES)
        if not sources:
            raise InputError("The model has no hazard. Give a schooling table, an outcome or both.")
        if spec.person is None and len(sources) == 2:
            raise InputError('The key "person" is missing. Name the column that links the tables.')
        return spec, sources

    def sections(self) -> dict[str, Section]:
        return {role: section for role in ROLES if (section := getattr(self, role))}
