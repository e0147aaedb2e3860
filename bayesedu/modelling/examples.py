"""The example that `bayesedu init` writes: a model file, and data simulated from it.

A family may keep those data in a folder beside its `example.toml`, so that `init` need not compile
its simulator. `make examples` writes the folders of the built-in families.
"""

import inspect
import tomllib
from importlib.metadata import entry_points
from pathlib import Path

from bayesedu.data.table import Table
from bayesedu.data.writing import write_bytes
from bayesedu.errors import InputError
from bayesedu.report.sheets import csv_bytes
from .contract import Family
from .parts import Parts
from .registry import ENTRY_POINTS

KEPT = "example_data"
SEED = 1  # If a normal covariate is drawn first under this seed, it may be the errors over again.


def model_file_of(family: Family) -> Path:
    if family.example is None:
        raise InputError(f"The family {family.name} has no example. See the manual of its package.")
    return Path(inspect.getfile(family.example)).with_name("example.toml")


def example_of(family: Family) -> Parts:
    """Before its outcomes are simulated."""
    settings = tomllib.loads(model_file_of(family).read_text("utf-8")) | {"family": None}
    assert family.example
    frames = family.example()
    return Parts(family, settings, lambda name: Table(frames[name], name), to_simulate=True)


def simulated_files(family: Family) -> dict[str, bytes]:
    parts = example_of(family)
    frames = parts.simulate(None, SEED).items()
    return {parts.tables[key].name: csv_bytes(frame.round(4)) for key, frame in frames}


def data_files(family: Family) -> dict[str, bytes]:
    kept = sorted(model_file_of(family).with_name(KEPT).glob("*.csv"))
    return {path.name: path.read_bytes() for path in kept} or simulated_files(family)


if __name__ == "__main__":
    for offer in entry_points(group=ENTRY_POINTS):
        if offer.module.startswith("bayesedu."):
            own = offer.load().definition
            for name, contents in simulated_files(own).items():
                write_bytes(model_file_of(own).with_name(KEPT) / name, contents)
