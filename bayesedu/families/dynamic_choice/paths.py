"""The ways in which each person may have passed through the states, given what was seen."""

from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Integers
from bayesedu.data.text import label
from bayesedu.errors import counted, listing
from bayesedu.solvers.dynamic.program import NONE
from .codebook import distinct
from .panel import Panel
from .space import Space

MOST_ARCS = 3_000_000  # beyond one for each row and outcome


class Arcs(NamedTuple):
    """A choice and an outcome that fit the data, in order of person and time. Nodes are numbered in
    that order too. `row` is the table's, or NONE."""

    person: Integers
    row: Integers
    state: Integers
    option: Integers
    outcome: Integers
    source: Integers
    target: Integers


class Tracer:
    """It follows everyone forward at once, and names the first row that no path can reach."""

    def __init__(self, panel: Panel, space: Space) -> None:
        self.panel, self.space, self.model = panel, space, panel.model
        self.seen = {
            name: np.append(space.book.encode(name, panel.state(name)), NONE)
            for name in self.model.states
        }
        acted = (panel.choice != NONE) | (panel.events != NONE).any(axis=1)
        placed = np.any([codes[:-1] != NONE for codes in self.seen.values()], axis=0)
        self.length = np.zeros(len(panel.ids), int)  # the periods that the data tell of
        np.maximum.at(
            self.length, panel.person, np.where(acted, panel.step + 1, panel.step * placed)
        )

    def arcs(self) -> tuple[Arcs, Integers]:
        """And the person of each node."""
        panel, everyone = self.panel, np.arange(len(self.panel.ids))
        owners, steps, state, count = [everyone], list[Arcs](), self.space.first, 0
        room = MOST_ARCS + len(panel.table) * len(self.model.outcomes)
        for step in range(self.length.max()):
            nodes = np.flatnonzero(self.length[owners[-1]] > step)
            person, state = owners[-1][nodes], state[nodes]
            i, j, o = np.nonzero(self._possible(person, state, step))
            after = self.space.after[state[i], j, o]
            kept = self._arriving(person[i], after, step + 1)
            i, j, o = i[kept], j[kept], o[kept]
            after = np.where(self.length[person[i]] > step + 1, after[kept], NONE)
            rows, kind = distinct([person[i], after], len(i))
            source, count = count + nodes[i], count + len(owners[-1])
            row = panel.row_at[person[i], step]
            steps.append(Arcs(person[i], row, state[i], j, o, source, count + kind))
            owners.append(person[i][rows])
            state, room = after[rows], room - len(i)
            if room < 0:
                raise panel.table.error(
                    f"too much is unknown to sum over: the data allow more than {MOST_ARCS:,} steps "
                    f"between states, most of all for {self.model.spec.person} "
                    f"{panel.ids[np.bincount(person).argmax()]}. Add the states' columns, or end each "
                    "person's rows at their first long gap."
                )
        return _in_order(steps, np.concatenate(owners))

    def _possible(self, person: Integers, state: Integers, step: int) -> np.ndarray:
        """By (node, option, outcome)."""
        panel, model, possible = self.panel, self.model, self.space.after[state] != NONE
        row = panel.row_at[person, step]
        choice = np.where(row == NONE, NONE, panel.choice[row])[:, None]
        possible &= ((choice == NONE) | (choice == np.arange(len(model.options))))[..., None]
        if len(lost := _lost(person, possible.any(axis=(1, 2)))):
            option, test = model.options[choice[lost[0], 0]], model.available[choice[lost[0], 0]]
            raise panel.table.error(
                f'{panel.named(row[lost[0]])} chose "{option}", which was not available: "{test.text}" '
                f"fails at {self.space.in_words(state[lost[0]], test.columns)}.{_others(lost)} Correct "
                f"the row, or change choices.{option}.available."
            )
        for k, name in enumerate(model.events):
            value = np.where(row == NONE, NONE, panel.events[row, k])[:, None]
            possible &= ((value == NONE) | (value == model.outcomes[:, k]))[:, None]
            if len(lost := _lost(person, possible.any(axis=(1, 2)))):
                event = model.spec.events[name]
                raise panel.table.error(
                    f"{panel.named(row[lost[0]])} has {name} = {label(event.values[value[lost[0], 0]])}, "
                    f'which can happen only when "{event.when}".{_others(lost)} An event stands in the '
                    f"row of the choice that it follows. Correct the row, or change events.{name}.when."
                )
        return possible

    def _arriving(self, person: Integers, after: Integers, step: int) -> np.ndarray:
        """Which of these states agree with the row of that step."""
        panel, space = self.panel, self.space
        row, kept = panel.row_at[person, step], np.ones(len(person), bool)
        for name, seen in self.seen.items():
            agrees = (seen[row] == NONE) | (seen[row] == space.coded[name][after])
            if len(lost := _lost(person, kept & agrees)):
                values, own = space.book.values(name), kept & (person == person[lost[0]])
                allowed = sorted(values[np.unique(space.coded[name][after[own]])])
                raise panel.table.error(
                    f"{panel.named(row[lost[0]])} has {name} = {label(values[seen[row[lost[0]]]])}, but "
                    f'from the rows before, next = "{self.model.nexts[name].text}" can reach only '
                    f"{listing(map(label, allowed), 6)}.{_others(lost)} A row holds the states at the "
                    "start of its period. Correct the row or the transition, or leave the cell empty."
                )
            kept &= agrees
        return kept


def _lost(person: Integers, kept: np.ndarray) -> Integers:
    """One position for each person of whom nothing is kept."""
    lost = np.flatnonzero(np.bincount(person, kept)[person] == 0)
    return lost[np.unique(person[lost], return_index=True)[1]]


def _others(lost: Integers) -> str:
    return f" So it is for {counted(len(lost) - 1, 'other')} at that step." * (len(lost) > 1)


def _in_order(steps: list[Arcs], owner: Integers) -> tuple[Arcs, Integers]:
    """Less those that lead to a dead end."""
    number = np.argsort(order := np.argsort(owner, kind="stable"))
    alive = np.append(np.diff(owner[order]) > 0, True)[number]
    for arcs in reversed(steps):
        alive[arcs.source[alive[arcs.target]]] = True
    arcs = Arcs(*np.hstack([np.zeros((len(Arcs._fields), 0), int), *steps]))
    kept = np.flatnonzero(alive[arcs.target])
    arcs = Arcs(*(x[kept[np.argsort(arcs.person[kept], kind="stable")]] for x in arcs))
    return arcs._replace(source=number[arcs.source], target=number[arcs.target]), owner[order]
