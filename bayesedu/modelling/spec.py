"""The keys that every model file and every policy may hold."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, FiniteFloat

from bayesedu.data.expressions import Expression
from bayesedu.data.options import MOST_HEADER_ROWS, Reading
from bayesedu.data.table import Source, Table
from bayesedu.data.text import words_in
from bayesedu.errors import InputError
from .priors import Priors
from .settings import Settings

ONE_TABLE = "data"  # the name of the table of a family that has no other
IMPUTATION = "imputation"  # with a number, the name of each table if `data` is a list
SamplerName = Literal["gibbs", "paper", "nuts", "surrogate"]
Convention = Literal["integrated", "paper"]


class Sampling(Settings):
    draws: Annotated[int, Field(ge=4, le=1_000_000)] | None = None
    tune: Annotated[int, Field(ge=0, le=1_000_000)] | None = None
    chains: Annotated[int, Field(ge=1, le=256)] = 4
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    sampler: SamplerName | None = None
    cores: Annotated[int, Field(ge=1)] | None = None
    target_accept: Annotated[float, Field(ge=0.5, lt=1)] | None = None
    keep_effects: bool | None = Field(default=None, exclude_if=lambda keep: not keep)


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

    def baseline(self) -> Self:
        """What its effects are measured against: the same report, with nothing changed."""
        return type(self)(name=self.name, by=self.by, convention=self.convention)


class PolicySettings(PolicyCore):
    """A policy whose other keys are checked once its family is known."""

    model_config = ConfigDict(extra="allow")


class Policy(PolicySettings):
    """A change in people's circumstances, whose effects `fit.policy` computes.

    For example, `be.Policy("Leave at 18", set={"eligible": "eligible + 2"})` adds two to everyone's
    value of the column `eligible`.

    Args:
        name: What the policy is called in tables and in the report.
        set: A dict of new values by column. Each is a number, or an expression in the columns as
            they were before the policy.
        by: A column whose values split the sample into groups, each with its own effects.
        convention: With "integrated", results are averaged over all that is unobserved. With
            "paper", they follow a simplification in the family's source paper, if its page names
            one.
        settings: Any further levers of the family, such as `subsidy` or `grant`. Its page lists
            them.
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


class LabelKeys(Settings):
    label: str = ""
    unit: str = ""
    values: dict[str, str] = {}


def _as_keys(label: Any) -> Any:
    return {"label": label} if isinstance(label, str) else label


StatedLabels = dict[str, Annotated[LabelKeys, BeforeValidator(_as_keys)]]


class LabelFile(Settings):
    labels: StatedLabels


Codes = list[int | FiniteFloat | str]


class Spec(Settings):
    """The keys of every family. A family subclasses it to add its own.

    Attributes:
        table_names: The sections that each have a `data` key, if there is not just one at the top.
        takes_imputations: Whether that one may be a list, of several imputations of the same rows.
    """

    table_names: ClassVar[tuple[str, ...]] = ()
    takes_imputations: ClassVar[bool] = False

    title: str | None = None
    simulated: bool = False
    missing: Literal["error", "drop"] = "error"
    missing_codes: Codes | dict[str, Codes] = []
    categorical: list[str] = []
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header_rows: Annotated[int, Field(ge=1, le=MOST_HEADER_ROWS)] | None = Field(
        default=None, exclude_if=lambda rows: rows is None
    )
    weights: str | None = None
    labels: StatedLabels = {}
    profiles: dict[str, dict[str, int | FiniteFloat | str]] = {}
    parameters: dict[str, Any] = {}
    sampling: Sampling = Sampling()
    policy: Policies = []
    fixed: dict[str, Any] = {}
    free: list[str] | None = None
    priors: Priors = Priors.parse({})

    @classmethod
    def with_sources(cls, settings: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """The settings and, apart from them, what each `data` key holds. None stands for no key."""
        settings = {key: value for key, value in settings.items() if value is not None}
        sources = {} if cls.table_names else {ONE_TABLE: settings.pop("data", None)}
        if isinstance(files := sources.get(ONE_TABLE), list | tuple) and cls.takes_imputations:
            sources = {f"{IMPUTATION}_{k}": file for k, file in enumerate(files, 1)}
            sources = sources if len(files) > 1 else {ONE_TABLE: next(iter(files), None)}
        for name in cls.table_names:
            if isinstance(section := settings.get(name), Mapping):
                settings[name] = {k: v for k, v in section.items() if k not in ("data", "sheet")}
                sources[name] = source = section.get("data")
                if "sheet" in section and isinstance(source, str | PathLike):
                    sources[name] = f"{os.fspath(source)}#{section['sheet']}"
        spec = cls.parse(settings)
        for name in (name for name, source in sources.items() if source is None):
            raise InputError(
                f'The key "{data_key(name)}" is missing. Add the path of the data file.'
            )
        return spec, sources

    def reading(self) -> Reading:
        """How to read the tables of this model."""
        unrelated = {"title", "missing", "missing_codes", "profiles", "parameters", "sampling"}
        unrelated |= {"priors", "labels", "decimal", "encoding", "sheet", "levels"}
        settings = self.model_dump(exclude=unrelated)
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
            header_rows=self.header_rows,
            no_codes=self.missing_codes == [] and "missing_codes" in self.model_fields_set,
        )

    def read(self, source: Source, name: str = ONE_TABLE) -> Table:
        section = None if name == ONE_TABLE else name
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


def data_key(table: str) -> str:
    return table if table == ONE_TABLE else f"{table}.data"


def with_data(settings: dict[str, Any], sources: Mapping[str, object]) -> dict[str, Any]:
    """Settings with the source of each table under its `data` key."""
    filled = {"family": settings["family"]} if "family" in settings else {}
    if f"{IMPUTATION}_1" in sources:
        sources = {ONE_TABLE: [sources[f"{IMPUTATION}_{k + 1}"] for k in range(len(sources))]}
    filled |= dict.fromkeys(sources) | settings
    for name, source in sources.items():
        filled[name] = source if name == ONE_TABLE else {"data": source} | filled[name]
    return filled
