"""The family's settings."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, FiniteFloat, model_validator

from bayesedu.data.expressions import Expression
from bayesedu.modelling.priors import Positive
from bayesedu.modelling.settings import Settings
from bayesedu.modelling.spec import PolicyCore, Spec
from bayesedu.solvers.household.layout import GRADES, LATEST_LEAVING, MOST_CHILDREN, OLDEST

Amount = FiniteFloat | str  # a number, or an expression
Age = Annotated[int, Field(ge=3, le=LATEST_LEAVING)]
CHILD_VARIABLES = ("age", "boy", "girl", "grade", "behind", "teen")
INCOME = "income"  # in an amount, the parents' income this year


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


class School(Settings):
    """The school system, and the restrictions on what siblings do."""

    starts: Age = 6
    ordered_from: Age = 8
    works_from: Age = 12
    leaves: Age = 16
    top_grade: Annotated[int, Field(ge=2, lt=GRADES)] = 10
    milestones: Annotated[list[int], Field(min_length=1, max_length=4)] = [6, 9]
    school_order: bool = True
    work_order: bool = True

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not (self.starts < self.works_from < self.leaves and self.starts <= self.ordered_from):
            raise ValueError(
                "starts, works_from and leaves must rise, and ordered_from cannot be before starts"
            )
        if any(a >= b for a, b in pairwise([0, *self.milestones, self.top_grade + 1])):
            raise ValueError(f"milestones must rise from 1 to at most top_grade, {self.top_grade}")
        if self.top_grade > self.leaves - self.starts + 1:
            raise ValueError(
                f"no child can complete {self.top_grade} grades from age {self.starts} to "
                f"{self.leaves - 1}. Raise leaves, or lower top_grade"
            )
        return self

    @property
    def young(self) -> str:
        return span(self.starts, self.works_from - 1)

    @property
    def teens(self) -> str:
        return span(self.works_from, self.leaves - 1)

    @property
    def late(self) -> int:
        """The first of the last two ages at which a child may work."""
        return max(self.leaves - 2, self.works_from)


def span(first: int, last: int, joint: str = "-") -> str:
    return f"{first}{joint}{last}" if last > first else str(first)


class Equations(Settings):
    """Terms that take the place of the paper's."""

    income: str | None = None
    wage: str | None = None
    failure: str | None = None


class Payments(Settings):
    """Grants are by grade, such as "6", or by range, such as "7-9"."""

    grant: dict[str, Amount] = {}
    grant_girls: dict[str, Amount] = {}
    grant_boys: dict[str, Amount] = {}
    transfer: Amount = 0.0
    cap: Amount | None = None

    def amounts(self) -> list[Amount]:
        by_grade = (values for name, values in self if name.startswith(("grant", "bonus")))
        own = [x for values in by_grade for x in values.values()]
        return [*own, self.transfer, self.cap or 0.0]

    def variables(self) -> list[str]:
        """All that the amounts read."""
        texts = (amount for amount in self.amounts() if isinstance(amount, str))
        return list(dict.fromkeys(name for text in texts for name in Expression(text).columns))

    def household_columns(self) -> list[str]:
        return [name for name in self.variables() if name not in (*CHILD_VARIABLES, INCOME)]


class SolverSettings(Settings):
    states: Annotated[int, Field(ge=300, le=50_000)] = 1000
    draws: Annotated[int, Field(ge=16, le=4096)] = 16
    cluster: Annotated[int, Field(ge=1, le=8)] = 3
    likelihood_draws: Annotated[int, Field(ge=16, le=65_536)] = 128
    seed: Annotated[int, Field(ge=0)] = 0
    starts: Annotated[int, Field(ge=1, le=100)] | None = None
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
    school: School = School()
    equations: Equations = Equations()
    paid: Payments = Payments()
    households: Households
    children: Children
    solver: SolverSettings = SolverSettings()
    forecast: Forecast = Forecast()


class HouseholdPolicy(PolicyCore, Payments):
    bonus: dict[str, Amount] = {}
    compulsory: bool = False
    ban_work: bool = False
    wage_factor: Positive = 1.0
    budget: Positive | None = None
    budget_grades: str = "3-9"

    def columns(self) -> list[str]:
        return [*super().columns(), *self.household_columns()]
