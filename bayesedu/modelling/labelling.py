"""Where a model's labels come from: its data files, its `[labels]` table and its family."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from bayesedu.data.table import Table
from bayesedu.errors import InputError, suggestion
from bayesedu.report.labels import Label, Labels
from .spec import StatedLabels


def from_files(tables: Iterable[Table]) -> dict[str, Label]:
    """Where two tables label one name, the first counts."""
    found: dict[str, Label] = {}
    for table in tables:
        for column in dict.fromkeys([*table.variable_labels, *table.labels]):
            values = {str(code): text for code, text in table.labels.get(column, {}).items()}
            label = Label.of(table.variable_labels.get(column, column))
            found.setdefault(column, replace(label, values=values))
    return found


def restated(labels: Labels, stated: StatedLabels, columns: Collection[str]) -> Labels:
    """With the user's own words in place of any others. A column comes before a block of its name."""
    names, blocks = dict(labels.names), dict(labels.blocks)
    for name, keys in stated.items():
        old = names.get(name, Label.of(name))
        new = Label.of(keys.label or old.text, keys.unit)
        new = new if new.unit else Label.of(new.text, old.unit)
        names[name] = replace(new, values={**old.values, **keys.values})
        if name in labels.meanings and name not in columns:
            blocks[name] = new.written
    return replace(labels, names=names, blocks=blocks)


def require_known(stated: Mapping[str, object], known: Collection[str]) -> None:
    for name in (name for name in stated if name not in known):
        raise InputError(
            f'labels names "{name}", which is no column, parameter or other name of the model. '
            + suggestion(name, known)
        )
