"""The family's settings."""

from typing import Annotated, Literal

from pydantic import Field

from bayesedu.modelling.priors import Positive
from bayesedu.modelling.settings import Settings
from bayesedu.modelling.spec import PolicyCore, Spec
from bayesedu.solvers.household.layout import MOST_CHILDREN, OLDEST

Money = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Households(Settings):
    wife_age: str = "wife_age"
    husband_age: str = "husband_age"
    marriage_age: str = "marriage_age"
    distance: str = "distance"
    income: str | None = None
    pregnant: str | None = None


class Children(Settings):
    child: str = "child"
    age: str = "age"
    boy: str = "boy"
    grade: str = "grade"
    school: str = "school"
    work: str | None = None
    wage: str | None = None
    passed: str | None = None


class SolverSettings(Settings):
    states: Annotated[int, Field(ge=300, le=50_000)] = 2500
    draws: Annotated[int, Field(ge=16, le=4096)] = 50
    likelihood_draws: Annotated[int, Field(ge=16, le=65_536)] = 64
    seed: Annotated[int, Field(ge=0)] = 0
    starts: Annotated[int, Field(ge=1, le=100)] = 1
    most_spread: Annotated[float, Field(ge=0)] = 1.0


class Forecast(Settings):
    draws: Annotated[int, Field(ge=4, le=10_000)] = 200
    lives: Annotated[int, Field(ge=1, le=200_000)] = 5000


class HouseholdSpec(Spec):
    table_names = ("households", "children")

    household: str = "household"
    year: str = "year"
    types: Annotated[int, Field(ge=1, le=8)] = 3
    market: str | None = None
    shares: str | None = None
    correlated: bool = False
    discount: Annotated[float, Field(ge=0, le=1)] = 0.95
    reference_income: Positive | None = None
    last_age: Annotated[int, Field(le=OLDEST)] = 59
    last_pregnancy: Annotated[int, Field(ge=0)] = 43
    most_children: Annotated[int, Field(ge=1, le=MOST_CHILDREN)] = MOST_CHILDREN
    ruled_out: Literal["nearest", "error"] = "nearest"
    drop: list[str] = []
    by_type: list[str] | None = None
    terms: dict[str, str] = {}
    households: Households
    children: Children
    solver: SolverSettings = SolverSettings()
    forecast: Forecast = Forecast()


class HouseholdPolicy(PolicyCore):
    """Grants and bonuses are by grade, such as "6", or by range, such as "7-9"."""

    grant: dict[str, Money] = {}
    grant_girls: dict[str, Money] = {}
    grant_boys: dict[str, Money] = {}
    bonus: dict[str, Money] = {}
    transfer: Money = 0.0
    compulsory: bool = False
    ban_work: bool = False
    wage_factor: Positive = 1.0
    budget: Positive | None = None
    budget_grades: str = "3-9"
