"""The family's settings."""

from typing import Annotated, Self

from pydantic import Field, FiniteFloat

from bayesedu.modelling.priors import Positive
from bayesedu.modelling.settings import Settings
from bayesedu.modelling.spec import PolicyCore, Spec

Level = int | str
Degree = Annotated[int, Field(ge=0, le=8)]
Response = Annotated[float, Field(ge=0, le=100)]
RESPONSE = 2.0


class Cells(Settings):
    by: Annotated[list[str], Field(min_length=1)]
    wage: str = "wage"
    employment: str = "employment"
    size: str | None = None
    reference: str | None = None


class Population(Settings):
    age: str = "age"
    people: str = "people"
    college: str = "college"
    mortality: str | None = None
    ages: str | None = None


class College(Settings):
    attend: str = "attend"
    parents: str | None = None
    share: str | None = None
    size: str | None = None
    tuition: str | None = None
    age: Annotated[int, Field(ge=0)] = 19
    years: Annotated[int, Field(ge=1)] = 4


class Capital(Settings):
    stock: str = "capital"
    output: str | None = None
    rented: bool = False
    reference: Positive | None = None


class Pooling(Settings):
    """The columns above it with which a split's weights may vary; "nest" is the first one's nest."""

    level: list[str] | None = None
    trend: list[str] | None = None


class EquilibriumSpec(Spec):
    table_names = ("cells", "population", "college", "capital")

    year: str = "year"
    occupation: str | None = None
    education: str | None = None
    graduate: Level | None = None
    sex: str | None = None
    age: str | None = None
    nests: dict[str, list[Level]] = {}
    closed: list[dict[str, Level]] = []
    degree: Degree | dict[str, Degree] = 2
    year_effects: bool = False
    pooled: dict[str, Pooling] = {}
    supply_response: Response | dict[str, Response] = RESPONSE
    tastes_by_age: bool = False
    home_trends: list[str] | None = None
    persistent: bool = True
    common_shocks: bool | list[str] = False
    discount: Annotated[float, Field(gt=0, le=1)] = 0.95
    cells: Cells
    population: Population | None = None
    college: College | None = None
    capital: Capital | None = None

    @property
    def shock_levels(self) -> list[str | None]:
        """The columns whose values each have a shock. None stands for all cells together."""
        if isinstance(self.common_shocks, bool):
            return [None] * self.common_shocks
        return [None, *dict.fromkeys(self.common_shocks)]


class EquilibriumPolicy(PolicyCore):
    hold_shares: int | None = None
    hold_college_taste: int | None = None
    hold_home: int | None = None
    tuition_subsidy: FiniteFloat = 0.0
    graduates: Positive = 1.0
    start: int | None = None
    only: Level | None = None
    until: int | None = None

    def baseline(self) -> Self:
        return super().baseline().model_copy(update={"until": self.until})
