"""The keys of a model file."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from bayesedu.data.levels import Level
from bayesedu.modelling.settings import Settings
from bayesedu.modelling.spec import Spec

MOST_EQUATIONS = 6


def _open_sides(limits: Any) -> Any:
    """None leaves a side open, and a saved fit writes infinity as a word."""
    if not isinstance(limits, list) or len(limits) != 2:
        return limits
    words = ("-inf", "inf", "-Infinity", "Infinity")
    sides = zip(limits, (-math.inf, math.inf), strict=True)
    return [open_ if x is None else float(x) if x in words else x for x, open_ in sides]


Limits = Annotated[tuple[float | str, float | str], BeforeValidator(_open_sides)]


class EquationKeys(Settings):
    formula: str
    type: Literal["continuous", "binary", "ordered"] = "continuous"
    levels: list[Level] | None = None
    observed: str | None = None
    limits: Limits | None = None
    interval: tuple[str, str] | None = None
    group: str | None = None
    slopes: list[str] = []
    errors: Literal["normal", "mixture"] = "normal"


class Forecast(Settings):
    """The quasi-random points over which a policy averages, for each group that it reports."""

    points: Annotated[int, Field(ge=64, le=1_000_000)] = 1024
    seed: Annotated[int, Field(ge=0)] = 0


class SystemSpec(Spec):
    takes_imputations = True

    equations: dict[str, EquationKeys]
    correlated: bool = True
    components: Annotated[int, Field(ge=2, le=8)] = 4
    imputed: dict[str, Annotated[list[str], Field(min_length=2)]] = {}
    forecast: Forecast = Forecast()
