"""Settings as data, and how a mistake in one is reported."""

import reprlib
from collections.abc import Mapping
from typing import Any, Self, get_args

import pydantic
from pydantic import BaseModel, ConfigDict

from bayesedu.errors import InputError, suggestion

MOVE_UP = "Move it above the first [table]: a key belongs to the table that it follows."


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, ser_json_inf_nan="strings")

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(_plain(values))
        except pydantic.ValidationError as error:
            raise _explain(error, cls) from None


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
        tagged = [table for table in tables if tag_of(table) == part]
        if tagged and not chosen:
            tables, chosen = tagged, True
            continue
        if owners:
            tables, chosen = _tables_in(owners[0].model_fields[str(part)].annotation), False
        elif any_key := [
            table.__annotations__.get("__pydantic_extra__")
            for table in tables
            if table.model_config["extra"] == "allow"
        ]:
            tables = _tables_in(any_key[0])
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
        keys += ["data", "family"] if "sampling" in root.model_fields and len(path) == 1 else []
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


def tag_of(table: type[BaseModel]) -> object:
    field = table.model_fields.get("distribution")
    return get_args(field.annotation)[0] if field else None


def _tables_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables_in(inner)]
