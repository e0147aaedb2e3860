"""The warnings that a Python user sees: our findings, and nothing raw from the libraries beneath."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType
from typing import Any

from bayesedu.errors import ModelWarning
from bayesedu.findings import Finding

# A library's warning speaks of its own insides. What it means for a result is found from the result.
LIBRARIES = "numpy|scipy|pandas|xarray|numba|pytensor|pymc|nutpie|arviz|formulaic|matplotlib"
RAW: tuple[tuple[type[Warning], str], ...] = ((RuntimeWarning, ""), (Warning, LIBRARIES))
_INSIDE = (str(Path(__file__).parents[1]), contextmanager.__code__.co_filename.removesuffix(".py"))


def warn(message: str, category: type[Warning] = ModelWarning) -> None:
    """From the user's own line."""
    warnings.warn(message, category, skip_file_prefixes=_INSIDE)


def tell(findings: Iterable[Finding]) -> None:
    """A failure is told by the verdict, and a note when the model or the fit is printed."""
    for found in findings:
        if found.severity == "warning":
            warn(str(found))


@contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        for category, module in RAW:
            warnings.filterwarnings("ignore", category=category, module=module)
        yield


class Quiet:
    """A subclass's constructor and public methods run `quietly`."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, member in list(vars(cls).items()):
            if isinstance(member, FunctionType) and (name == "__init__" or name[0] != "_"):
                setattr(cls, name, quietly()(member))
