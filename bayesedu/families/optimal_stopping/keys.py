"""The family's settings."""

from typing import Annotated

from pydantic import Field, FiniteFloat

from bayesedu.modelling.priors import Discount
from bayesedu.modelling.settings import Settings
from bayesedu.modelling.spec import PolicyCore, Spec

MOST_TYPES = 20


class Schooling(Settings):
    formula: str
    censored: str | None = None
    interruptions: str | None = None
    segments: list[int] | None = None


class Wages(Settings):
    log_wage: str
    experience: str
    segments: list[int] | None = None
    terms: str | None = None
    entry: str | None = None


class Employment(Settings):
    """`rate` is a column of the wage table. Within `margin` of 0 or 1, it is censored."""

    rate: str
    terms: str | None = None
    margin: Annotated[float, Field(gt=0, lt=0.5)] = 0.01


class StoppingSpec(Spec):
    table_names = ("schooling", "wages")

    person: str
    types: Annotated[int, Field(ge=1, le=MOST_TYPES)] = 1
    shares: str | None = None
    discount: Discount = 0.95
    grades: tuple[int, int]
    entry_age: Annotated[int, Field(ge=0)]
    horizon: Annotated[int, Field(le=120)] = 65
    schooling: Schooling
    wages: Wages
    employment: Employment | None = None


class StoppingPolicy(PolicyCore):
    """`returns` and `subsidy` give amounts by grade, such as "12", or by range, such as "13-16"."""

    returns: dict[str, FiniteFloat] = {}
    subsidy: dict[str, FiniteFloat] = {}
    minimum_grade: int | None = None
