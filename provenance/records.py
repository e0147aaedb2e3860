"""A result is a folder, which is replaced whole. Its record has its stamp and each file's hash."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .stamp import Stamp

RECORD = "record.json"


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yields an empty folder, which takes the place of `folder` once it has been filled."""
    new, old = (folder.with_name(f".{folder.name}.{age}") for age in ("new", "old"))
    for left in new, old:  # by a run that was killed
        shutil.rmtree(left, ignore_errors=True)
    new.mkdir(parents=True)
    try:
        yield new
        if folder.exists():
            folder.rename(old)
        new.rename(folder)
    finally:
        shutil.rmtree(new, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def write(folder: Path, written: Stamp, *, finished: bool = True, **more: Any) -> None:
    record = {"written": written, "finished": finished, **more, "files": _hashes(folder)}
    text = json.dumps(record | {"check": _check(record)}, indent=1)
    (folder / RECORD).write_text(text + "\n", "utf-8")


def read(folder: Path) -> dict[str, Any]:
    return json.loads((folder / RECORD).read_text("utf-8"))


def under(parent: Path) -> list[Path]:
    """The results there that have a record."""
    return sorted(path.parent for path in parent.glob(f"[!.]*/{RECORD}"))


def altered(folder: Path) -> list[str]:
    """The files that were edited, added or removed since the result was written."""
    try:
        record = read(folder)
        if record.pop("check") != _check(record):
            return [RECORD]
    except (OSError, ValueError, KeyError):
        return [RECORD]
    return sorted({name for name, _ in record["files"].items() ^ _hashes(folder).items()})


def is_current(folder: Path, fingerprint: str) -> bool:
    """Whether it is finished, untouched, and from the code that has this fingerprint."""
    if altered(folder):
        return False
    return (record := read(folder))["finished"] and record["written"]["code"] == fingerprint


def _hashes(folder: Path) -> dict[str, str]:
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in sorted(folder.rglob("[!.]*"))
        if path.is_file() and path.name != RECORD
    }


def _check(record: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()[:16]
