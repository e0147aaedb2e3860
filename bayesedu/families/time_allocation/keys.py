"""The family's settings."""

from typing import Annotated, Literal

from pydantic import Field, FiniteFloat

from bayesedu.modelling.priors import Positive
from bayesedu.modelling.settings import Settings
from bayesedu.modelling.spec import PolicyCore, Spec

MOST_STATES, MOST_PEOPLE, MOST_HOURS, MOST_NODES, MOST_LIVES = 32_768, 4096, 200, 7, 200_000

type Method = Literal["solution", "iterated", "kernel"]

Age = Annotated[int, Field(ge=5, le=100)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Grade = Annotated[int, Field(ge=0, le=30)]


class Columns(Settings):
    age: str = "age"
    grade: str = "grade"
    enrolled: str = "enrolled"
    hours: str = "hours"
    wage: str = "wage"
    experience: str | None = None
    consumption: str | None = None
    study: str | None = None


class Plateau(Settings):
    """Beyond these, a formula's terms stay as they are. Prices stop moving at that age too."""

    age: Age = 35
    experience: Annotated[int, Field(ge=3, le=100)] = 15


class SolverSettings(Settings):
    basis: Literal["pooled", "by_grade", "rich"] = "by_grade"
    states: Annotated[int, Field(ge=256, le=MOST_STATES)] = 1024
    people: Annotated[int, Field(ge=16, le=MOST_PEOPLE)] = 48
    hours: Annotated[int, Field(ge=4, le=MOST_HOURS)] = 12
    nodes: Annotated[int, Field(ge=2, le=MOST_NODES)] = 2
    starts: Annotated[int, Field(ge=1, le=64)] | None = None
    bandwidth: Positive = 1.0
    seed: Annotated[int, Field(ge=0)] = 0


class Forecast(Settings):
    ages: Annotated[list[Age], Field(min_length=1)] = [20, 25, 30, 35]
    draws: Annotated[int, Field(ge=4, le=10_000)] = 200
    lives: Annotated[int, Field(ge=1, le=MOST_LIVES)] = 4000


class AllocationSpec(Spec):
    person: str = "person"
    year: str = "year"
    columns: Columns = Columns()
    wage: str = "grade + log1p(experience) + hours_1"
    consumption: str = "1"
    study: str = "1"
    promotion: str = "grade + age"
    school_taste: str = "grade + age + enrolled_1"
    work_taste: str = "worked_1"
    leisure: str = "1"
    wealth: str = "1"
    types: Annotated[int, Field(ge=1, le=6)] = 1
    method: Method = "solution"
    study_condition: bool = False
    discount: Annotated[float, Field(ge=0, le=1)] = 0.95
    endowment: Positive = 8760.0
    most_hours: Positive = 4000.0
    tuition: Amount = 0.0
    tuition_growth: Annotated[float, Field(ge=-0.2, le=0.2)] = 0.0
    tuition_from: Grade = 12
    skilled_from: Grade = 16
    highest_grade: Grade = 20
    last_school_age: Age = 36
    last_age: Age = 65
    plateau: Plateau = Plateau()
    falling_grades: Literal["error", "highest"] = "error"
    solver: SolverSettings = SolverSettings()
    forecast: Forecast = Forecast()

    @property
    def in_two_steps(self) -> bool:
        return self.method != "solution"


class AllocationPolicy(PolicyCore):
    subsidy: FiniteFloat = 0.0
    extra_study: Amount = 0.0
    equal_promotion: list[str] = []
