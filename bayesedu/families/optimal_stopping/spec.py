"""The family's settings."""

from typing import Annotated, Any

from pydantic import Discriminator, Field, FiniteFloat, Tag

from bayesedu.families.priors import Beta, CoefficientPrior, Dirichlet, LogNormal, Normal
from bayesedu.families.spec import PolicyCore, Settings, Spec

MOST_TYPES = 20


def _kind(value: Any) -> str:
    return "beta" if isinstance(value, dict | Beta) else "float"


Discount = Annotated[
    Annotated[float, Field(gt=0, le=1), Tag("float")] | Annotated[Beta, Tag("beta")],
    Discriminator(_kind),
]


class Schooling(Settings):
    formula: str
    censored: str | None = None
    segments: list[int] | None = None


class Wages(Settings):
    log_wage: str
    experience: str
    segments: list[int] | None = None


class Priors(Settings):
    taste_index: CoefficientPrior | None = None
    grade_index: Normal | None = None
    type_index: Normal | None = None
    returns: Normal | None = None
    experience: Normal | None = None
    type_ability: Normal | None = None
    wage_sd: LogNormal | None = None
    taste_sd: LogNormal | None = None
    type_share: Dirichlet | None = None
    share_effect: Normal | None = None


class StoppingSpec(Spec):
    person: str
    types: Annotated[int, Field(ge=1, le=MOST_TYPES)] = 1
    shares: str | None = None
    discount: Discount = 0.95
    grades: tuple[int, int]
    entry_age: Annotated[int, Field(ge=0)]
    horizon: Annotated[int, Field(le=120)] = 65
    schooling: Schooling
    wages: Wages
    priors: Priors = Priors()


class StoppingPolicy(PolicyCore):
    """`returns` and `subsidy` give amounts by grade, such as "12", or by range, such as "13-16"."""

    returns: dict[str, FiniteFloat] = {}
    subsidy: dict[str, FiniteFloat] = {}
    minimum_grade: int | None = None
