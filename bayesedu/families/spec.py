"""Settings as data: what every model file may hold, and how a mistake in one is reported."""

import os
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Annotated, Any, Literal, Self, get_args

import pydantic
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, FiniteFloat

from bayesedu.data.expressions import Expression
from bayesedu.data.options import Reading
from bayesedu.data.table import Source, Table
from bayesedu.data.text import words_in
from bayesedu.errors import InputError, suggestion

MOVE_UP = "Move it above the first [table]: a key belongs to the table that it follows."

SamplerName = Literal["gibbs", "paper", "nuts", "surrogate"]
Convention = Literal["integrated", "paper"]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, ser_json_inf_nan="strings")

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(_plain(values))
        except pydantic.ValidationError as error:
            raise _explain(error, cls) from None


class Sampling(Settings):
    draws: Annotated[int, Field(ge=4, le=1_000_000)] | None = None
    tune: Annotated[int, Field(ge=0, le=1_000_000)] | None = None
    chains: Annotated[int, Field(ge=1, le=256)] = 4
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    sampler: SamplerName | None = None
    cores: Annotated[int, Field(ge=1)] | None = None


class PolicyCore(Settings):
    """What a policy may hold in every family. A family with more levers subclasses it."""

    name: Annotated[str, Field(min_length=1)]
    set: dict[str, int | FiniteFloat | str] = {}
    by: str | None = None
    convention: Convention = "integrated"

    def expressions(self) -> dict[str, Expression]:
        return {column: Expression(str(value)) for column, value in self.set.items()}

    def columns(self) -> list[str]:
        """The columns that the policy reads."""
        read = [name for value in self.expressions().values() for name in value.columns]
        return [*read, self.by] if self.by else read


class PolicySettings(PolicyCore):
    """A policy whose other keys are checked once its family is known."""

    model_config = ConfigDict(extra="allow")


class Policy(PolicySettings):
    """A change to people's circumstances, whose effects a fit can compute.

    Args:
        name: The policy's label in tables.
        set: New values by column: numbers, or expressions in the unchanged columns.
        by: A column whose values split the sample into groups, each with its own effects.
        convention: "integrated" averages over all that is unobserved; "paper" follows the
            simplification in the family's source paper.
        settings: The family's own levers, if it has any.
    """

    def __init__(self, name: str | None = None, /, **settings: Any) -> None:
        if name is not None:
            settings["name"] = name
        super().__init__(**dict(PolicySettings.parse(settings)))


def _distinct(policies: list[PolicySettings]) -> list[PolicySettings]:
    names = [policy.name for policy in policies]
    for name in {name for name in names if names.count(name) > 1}:
        raise ValueError(f'two policies are named "{name}"; rename one')
    return policies


Policies = Annotated[list[PolicySettings], AfterValidator(_distinct)]


class PolicyFile(Settings):
    policy: Policies


Codes = list[int | FiniteFloat | str]


class Spec(Settings):
    """The settings of every family."""

    title: str | None = None
    simulated: bool = False
    missing: Literal["error", "drop"] = "error"
    missing_codes: Codes | dict[str, Codes] = []
    categorical: list[str] = []
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    weights: str | None = None
    profiles: dict[str, dict[str, int | FiniteFloat | str]] = {}
    parameters: dict[str, Any] = {}
    sampling: Sampling = Sampling()
    policy: Policies = []

    def reading(self) -> Reading:
        """How to read the tables of this model."""
        unrelated = {
            "title",
            "missing",
            "missing_codes",
            "profiles",
            "parameters",
            "sampling",
            "priors",
        }
        settings = self.model_dump(exclude=unrelated | {"decimal", "encoding", "sheet", "levels"})
        for policy in settings["policy"]:
            del policy["name"], policy["convention"]
        ids = _texts(settings, only={"person", "spell", "group", "household", "child"})
        return Reading(
            names=words_in(_texts(settings)),
            ids=frozenset(ids),
            missing_codes=self.missing_codes,
            categorical=self.categorical,
            decimal=self.decimal,
            encoding=self.encoding,
            sheet=self.sheet,
            no_codes=self.missing_codes == [] and "missing_codes" in self.model_fields_set,
        )

    def read(self, source: Source, section: str | None = None) -> Table:
        return replace(Table.read(source, self.reading()), section=section)


def _texts(value: Any, only: set[str] | None = None, key: str = "") -> Iterator[str]:
    """The strings in nested settings; or those under these keys only."""
    if isinstance(value, str) and (only is None or key in only):
        yield value
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _texts(item, only, name)
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, only, key)


def split_sources[S: Spec](
    kind: type[S], settings: Mapping[str, Any], sections: Sequence[str]
) -> tuple[S, dict[str, Any]]:
    """The settings of a family with several tables, and each section's `data` apart from them."""
    settings, sources = dict(settings), {}
    for name in sections:
        if isinstance(section := settings.get(name), Mapping):
            settings[name] = {
                key: value for key, value in section.items() if key not in ("data", "sheet")
            }
            sources[name] = source = section.get("data")
            if "sheet" in section and isinstance(source, str | PathLike):
                sources[name] = f"{os.fspath(source)}#{section['sheet']}"
    spec = kind.parse(settings)
    for name in (name for name, source in sources.items() if source is None):
        raise InputError(f'The key "{name}.data" is missing. Add the path of the data file.')
    return spec, sources


def with_data(settings: dict[str, Any], sources: dict[str, Any]) -> dict[str, Any]:
    """Settings with a source under each dotted key, such as `data` or `outcome.data`."""
    filled = {"family": settings["family"]} if "family" in settings else {}
    filled |= dict.fromkeys(key.partition(".")[0] for key in sources) | settings
    for key, source in sources.items():
        section, dot, name = key.partition(".")
        filled[section] = {name: source} | filled[section] if dot else source
    return filled


def by_key(simulated: Any) -> dict[str, Any]:
    """What `simulate` gives, under the dotted keys of `with_data`."""
    if isinstance(simulated, dict):
        return {f"{section}.data": frame for section, frame in simulated.items()}
    return {"data": simulated}


def _plain(value: Any) -> Any:
    """NumPy and pandas values as Python's own."""
    if isinstance(value, Settings):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _explain(error: pydantic.ValidationError, root: type[BaseModel]) -> InputError:
    """One problem in plain words: an unknown key first, since a typo causes the others."""
    problems = error.errors()
    problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
    tables, path, chosen = [root], [], False
    for part in problem["loc"]:
        owners = [table for table in tables if part in table.model_fields]
        tagged = [table for table in tables if _tag(table) == part]
        if tagged and not chosen:
            tables, chosen = tagged, True
            continue
        if owners:
            tables, chosen = _tables_in(owners[0].model_fields[str(part)].annotation), False
        elif (
            isinstance(part, int)
            or part in ("int", "float", "str", "bool", "constrained-float")
            or "[" in part
        ):
            continue  # a position in a list, or pydantic's name for one of several types
        path.append(str(part))
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        keys = [name for table in tables for name in table.model_fields]
        keys += ["data", "family"] if issubclass(root, Spec) and len(path) == 1 else []
        advice = MOVE_UP if path[-1] in root.model_fields else suggestion(path[-1], keys)
        return InputError(f'The key "{key}" is unknown. {advice}')
    if problem["type"] == "union_tag_not_found":
        return InputError(
            f'{key} needs a distribution, as in {{ distribution = "normal", sd = 1 }}.'
        )
    if problem["type"] == "list_type" and key == "policy":
        return InputError(
            "policy must be a list. In a file, write [[policy]] with double brackets."
        )
    if problem["type"] == "missing":
        return InputError(f'The key "{key}" is incomplete or missing. Add it.')
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return InputError(f"{key} = {reprlib.repr(problem['input'])} is not valid: {reason}.")


def _tag(table: type[BaseModel]) -> object:
    field = table.model_fields.get("distribution")
    return get_args(field.annotation)[0] if field else None


def _tables_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables_in(inner)]
