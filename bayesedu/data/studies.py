"""The studies that ship with the package. Each is a folder with `model.toml` and `study.py`."""

import os
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from bayesedu.errors import InputError, suggestion
from .table import Table

PREFIX = "study:"


def folders() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    root = package / "studies" if (package / "studies").is_dir() else package.parent / "models"
    return {file.parent.name: file.parent for file in sorted(root.glob("*/model.toml"))}


def folder(name: str) -> Path:
    if name not in (known := folders()):
        raise InputError(f'There is no study "{name}". {suggestion(name, known)}')
    return known[name]


@cache
def module(name: str) -> ModuleType:
    """A study's code: `tables()` makes its data, and `compare()` recomputes published tables."""
    spec = spec_from_file_location(f"bayesedu_study_{name}", folder(name) / "study.py")
    assert spec and spec.loader
    loaded = module_from_spec(spec)
    try:
        spec.loader.exec_module(loaded)
    except ModuleNotFoundError as error:
        raise InputError(
            f'The study "{name}" takes its data from the package {error.name}, which is not '
            f"installed. Install it with: pip install {error.name}"
        ) from error
    return loaded


def survey_file(name: str, where: str) -> Path:
    """A public survey extract that may not be redistributed. `where` says how to get it."""
    path = Path(os.environ.get("BAYESEDU_DATA", ".")) / name
    if not path.is_file():
        raise InputError(
            f"This study needs the file {name}, in the folder that the environment variable "
            f"BAYESEDU_DATA names. {where}"
        )
    return path


def table(source: str) -> Table:
    """The table that `study:NAME` or `study:NAME/TABLE` stands for."""
    name, _, part = source.removeprefix(PREFIX).partition("/")
    tables = module(name).tables()
    if (key := part or "data") not in tables:
        raise InputError(f'The study "{name}" has no table "{key}". {suggestion(key, tables)}')
    return Table(tables[key], source)
