"""Findings on the terminal. A warning goes to standard error as soon as it is known, and the whole
list to standard output at the end. Where the two are one screen or file, each is shown once."""

import io
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from bayesedu.errors import ModelWarning
from bayesedu.findings import Finding
from bayesedu.progress import logging_progress

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130
_shown: set[str] = set()


@contextmanager
def prepared() -> Iterator[None]:
    """With no warning but ours, and no failure on a letter that the terminal's encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    _shown.clear()
    with warnings.catch_warnings(), logging_progress():
        warnings.simplefilter("ignore")  # ConvergenceWarning too: the verdict is printed anyway.
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = _show_warning
        yield


def list_findings(findings: Iterable[Finding]) -> None:
    seen = _shown if _one_destination() else set()
    for found in findings:
        if str(found) not in seen and found.severity != "failure":  # The verdict has those.
            print(found.line, flush=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in _shown:
        _shown.add(str(message))
        print(f"Warning: {message}", file=sys.stderr, flush=True)


def _one_destination() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError, AttributeError):
        return False
