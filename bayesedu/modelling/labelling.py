"""Where a model's labels come from: its data files, its `[labels]` table and its family."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from bayesedu.data.table import Table
from bayesedu.errors import InputError, suggestion
from bayesedu.report.labels import Label, Labels
from .spec import LabelKeys, StatedLabels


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
        is_block = name in labels.meanings and name not in columns
        if is_block:
            blocks[name] = new.written
        if name in labels.in_prose or not is_block:
            names[name] = replace(new, values={**old.values, **keys.values})
    return replace(labels, names=names, blocks=blocks)


def merged(old: StatedLabels, new: StatedLabels) -> StatedLabels:
    """A new label keeps the old one's unit and values, unless it has its own."""
    found = dict(old)
    for name, keys in new.items():
        was = old.get(name, keys)
        unit = keys.unit or Label.of(keys.label).unit or was.unit or Label.of(was.label).unit
        label = keys.label or Label.of(was.label).text
        found[name] = LabelKeys(label=label, unit=unit, values=was.values | keys.values)
    return found


def borrowing(own: Labels, others: Sequence[Labels]) -> Labels:
    """With the others' labels for whatever it leaves unlabelled, so that their rows are joined."""
    names: dict[str, Label] = {}
    for labels in [own, *others]:
        for name, label in labels.names.items():
            if names.get(name, Label.of(name)).written == name:
                names[name] = replace(label, values=own.names.get(name, label).values)
    blocks = {name: text for labels in [*others, own] for name, text in labels.blocks.items()}
    return replace(own, names=names, blocks=blocks)


def require_known(stated: Mapping[str, object], known: Collection[str]) -> None:
    """A policy's quantities, such as "P(grade = 9)", are not known until it is computed."""
    for name in (name for name in stated if name not in known and name[:2] not in ("E[", "P(")):
        raise InputError(
            f'labels names "{name}", which is no column, parameter or other name of the model. '
            + suggestion(name, known)
        )
