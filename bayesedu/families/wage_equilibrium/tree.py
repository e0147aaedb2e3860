"""The technology's tree: named nests over the first column's values, then a split for each column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bayesedu.arrays import Integers
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError, listing, suggestion
from .keys import EquilibriumSpec

CAPITAL, NEST = "capital", "nest"
MOST_CELLS = 5000


@dataclass
class Node:
    name: str
    place: dict[str, str]  # the values that all its cells share, and the nest of the first
    split: str = ""  # names its elasticity: a nest, or a column. An input has none.
    children: list["Node"] = field(default_factory=list)


@dataclass(frozen=True)
class Tree:
    nodes: list[Node]  # from the root, level by level
    by: Sequence[str]

    @cached_property
    def spans(self) -> Integers:
        ends = 1 + np.cumsum([len(node.children) for node in self.nodes])
        return np.column_stack([np.append(1, ends[:-1]), ends])

    @cached_property
    def input_nodes(self) -> Integers:
        """The cells, then capital."""
        leaves = [n for n, node in enumerate(self.nodes) if not node.children]
        return np.array(sorted(leaves, key=lambda n: not self.nodes[n].place))

    @cached_property
    def cells(self) -> pd.DataFrame:
        places = [self.nodes[n].place for n in self.input_nodes if self.nodes[n].place]
        return pd.DataFrame(places)[list(self.by)]

    def under(self, n: int) -> np.ndarray:
        """Which cells are in a node."""
        inside = np.arange(len(self.nodes)) == n
        for m in range(n, len(self.nodes)):
            inside[slice(*self.spans[m])] |= inside[m]
        return inside[self.input_nodes[: len(self.cells)]]


def cell_name(place: Mapping[str, str]) -> str:
    return ", ".join(f"{column} = {value}" for column, value in place.items() if column != NEST)


def build_tree(spec: EquilibriumSpec, table: Table, levels: Mapping[str, Sequence[str]]) -> Tree:
    by, has_capital = spec.cells.by, spec.capital is not None
    if (count := np.prod([len(values) for values in levels.values()], dtype=float)) > MOST_CELLS:
        raise table.error(
            f"{listing(by)} make {count:,.0f} cells, and the limit is {MOST_CELLS:,}."
        )
    closed = [{column: label(value) for column, value in rule.items()} for rule in spec.closed]
    for column in (column for rule in closed for column in rule if column not in by):
        raise InputError(
            f'closed names "{column}", which is not in cells.by. {suggestion(column, by)}'
        )
    for column, value in (
        pair for rule in closed for pair in rule.items() if pair[1] not in levels[pair[0]]
    ):
        raise table.error(
            f"closed names {column} = {value}, which no row has. {suggestion(value, levels[column])}"
        )
    nests = {name: list(map(label, members)) for name, members in spec.nests.items()}
    if not nests:
        nests = {"output": [CAPITAL, by[0]]} if has_capital else {}
        nests[by[0]] = list(levels[by[0]])
    root = _check_nests(nests, table, by[0], levels[by[0]], has_capital)

    def divided(name: str, place: dict[str, str]) -> Node | None:
        if any(rule.items() <= place.items() for rule in closed):
            return None
        if len(place) > len(by):
            return Node(name, place)
        column = by[len(place) - 1]
        children = [divided(value, place | {column: value}) for value in levels[column]]
        return Node(name, place, column, list(filter(None, children))) if any(children) else None

    def nested(name: str, nest: str) -> Node | None:
        if name not in nests:
            if name == CAPITAL and has_capital:
                return Node(name, {})
            return divided(name, {NEST: nest, by[0]: name})
        children = [nested(member, name) for member in nests[name]]
        return Node(name, {}, name, list(filter(None, children))) if any(children) else None

    nodes = list(filter(None, [nested(root, root)]))
    for node in nodes:
        nodes += node.children
    if sum(bool(node.place) and not node.children for node in nodes) < 2:
        raise table.error(
            "fewer than two cells are open. Close fewer, or add a column to cells.by."
        )
    return Tree(nodes, by)


def _check_nests(
    nests: Mapping[str, list[str]],
    table: Table,
    column: str,
    values: Sequence[str],
    has_capital: bool,
) -> str:
    """Return the root, once every input and nest is seen to have one place."""
    members = [name for own in nests.values() for name in own]
    inputs = [*values, *[CAPITAL] * has_capital]

    def called(name: str) -> str:
        return f"{column} = {name}" if name in values else f'"{name}"'

    for name in nests.keys() & {*inputs, "default"}:
        raise InputError(
            f'The nest "{name}" has the name of an input, or a reserved one. Rename it.'
        )
    for name in members:
        if name not in nests and name not in inputs:
            advice = (
                "Add a [capital] table." if name == CAPITAL else suggestion(name, [*inputs, *nests])
            )
            raise table.error(
                f'nests holds "{name}", which is no nest and no value of "{column}". {advice}'
            )
        if members.count(name) > 1:
            raise InputError(f"{called(name)} is in nests twice. Keep it in one place.")
    for name in (name for name in inputs if name not in members):
        raise table.error(f"{called(name)} is missing from the tree. Add it to one of the nests.")
    reached = [name for name in nests if name not in members][:1]
    for name in reached:
        reached += nests.get(name, [])
    if apart := [name for name in nests if name not in reached]:
        raise InputError(
            f"The nests do not form one tree: {listing(apart)} cannot be reached. Join them."
        )
    return reached[0]
