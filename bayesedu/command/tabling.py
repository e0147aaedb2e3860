"""The command that sets saved fits side by side."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayesedu.errors import InputError, counted
from bayesedu.modelling.additions import read_labels
from bayesedu.modelling.registry import load
from bayesedu.modelling.tabling import table
from bayesedu.report.side_by_side import checked_path
from .output import say
from .terminal import NOT_CONVERGED


def write(
    folders: Sequence[Path],
    names: list[str] | None,
    files: list[Path],
    label_file: Path | None,
    **options: Any,
) -> int:
    if not folders:
        raise InputError("Name the folders of the fits, as in: bayesedu table first second")
    names = names or _headings(folders)
    if not len(folders) == len(names) == len(set(names)):
        raise InputError(
            f"There are {counted(len(folders), 'folder')} and {counted(len(set(names)), 'different name')}. "
            "Give --name once for each folder, each time with another heading."
        )
    files, labels = list(map(checked_path, files)), read_labels(label_file) if label_file else None
    fits = [load(path) for path in folders]
    found = table(dict(zip(names, fits, strict=True)), labels=labels, **options)
    written = [f"Wrote {found.save(path)}" for path in files]
    say("\n".join([str(found), *written]))
    return 0 if all(fit.converged for fit in fits) else NOT_CONVERGED


def _headings(folders: Sequence[Path]) -> list[str]:
    """The folders' names or, if those are alike, their parents'; or else numbers."""
    paths = [path.resolve() for path in folders]
    for names in [path.name for path in paths], [path.parent.name for path in paths]:
        if len(set(names)) == len(paths):
            return names
    return [f"({k})" for k in range(1, len(paths) + 1)]
