"""The family's settings."""

from typing import Annotated, Literal

from pydantic import Field, FiniteFloat, Tag

from bayesedu.data.expressions import Expression
from bayesedu.modelling.priors import EITHER, Discount, TaggedBeta
from bayesedu.modelling.settings import Settings
from bayesedu.modelling.spec import PolicyCore, Spec

MOST_OPTIONS, MOST_TYPES, MOST_PERIODS = 30, 20, 5000

type Formulated = str | int | FiniteFloat  # an expression, or a plain number
Patience = Annotated[Annotated[float, Field(ge=0, le=1), Tag("float")] | TaggedBeta, EITHER]


class State(Settings):
    """`start` is its first value, where the data lack that."""

    next: Formulated
    start: Formulated | None = None


class Option(Settings):
    """`code` is what stands for it in the data, if not its name."""

    reward: str | int = "0"
    wage: str | None = None
    available: str | None = None
    code: str | int | None = None


class Event(Settings):
    """It follows the choice. Its first value is the base of its odds, and holds unless `when` does."""

    values: Annotated[list[int | FiniteFloat | str], Field(min_length=2)] = [0, 1]
    formula: str = "1"
    when: str | None = None


class Solving(Settings):
    draws: Annotated[int, Field(ge=32, le=65_536)] | None = None
    likelihood_draws: Annotated[int, Field(ge=16, le=4096)] = 32
    seed: Annotated[int, Field(ge=0)] = 0
    starts: Annotated[int, Field(ge=1, le=1000)] | None = None
    most_states: Annotated[int, Field(ge=1)] | None = None


class Forecast(Settings):
    draws: Annotated[int, Field(ge=1, le=100_000)] = 400
    periods: Annotated[int, Field(ge=1, le=MOST_PERIODS)] | None = None


class DynamicSpec(Spec):
    person: str
    period: str
    periods: tuple[int, int] | None = None
    choice: str
    discount: Patience = 0.95
    present_bias: Discount = 1.0
    sophisticated: bool = False
    types: Annotated[int, Field(ge=1, le=MOST_TYPES)] = 1
    shifts: list[str] | None = None
    shares: str | None = None
    shocks: Literal["logit", "normal"] = "logit"
    correlated: bool | list[list[str]] = False
    utility: Literal["linear", "log"] = "linear"
    measurement_error: bool | list[str] = False
    states: dict[str, State] = {}
    choices: Annotated[dict[str, Option], Field(min_length=2, max_length=MOST_OPTIONS)]
    events: dict[str, Event] = {}
    solver: Solving = Solving()
    forecast: Forecast = Forecast()


class DynamicPolicy(PolicyCore):
    """Each lever gives expressions by option: what is added to its reward, what multiplies its wage,
    and where it is now available."""

    reward: dict[str, Formulated] = {}
    wage: dict[str, Formulated] = {}
    available: dict[str, bool | Formulated] = {}

    def columns(self) -> list[str]:
        levers = (x for lever in (self.reward, self.wage, self.available) for x in lever.values())
        return [*super().columns(), *(c for x in levers for c in Expression(str(x)).columns)]
