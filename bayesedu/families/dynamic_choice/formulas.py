"""The terms of every formula in every state, as one sparse matrix with few rows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesedu.arrays import Floats, Integers
from bayesedu.data.design import Design
from bayesedu.data.expressions import Expression
from bayesedu.data.formula import Formula
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError
from bayesedu.solvers.dynamic.program import CHANCE, NEXT, NONE, REWARD, WAGE
from .codebook import distinct
from .space import Space

INTERCEPT = "Intercept"
IMPOSSIBLE = -1e4  # log odds


class Terms:
    """One formula, with its categories, centres and bases fitted to the table given."""

    def __init__(self, formula: Formula, table: Table) -> None:
        self.formula, used = formula, len(formula.terms) > 0 and len(table) > 0
        self.design = Design(formula, table, for_regression=False) if used else None
        self.names = self.design.names if self.design else []

    def on(self, table: Table) -> Floats:
        if self.design and len(table):
            return self.design.on(table)
        return np.zeros((len(table), len(self.names)))


class Layout(NamedTuple):
    """A program's links and matrix, before the rows of the types' odds.

    Attributes:
        columns: By name of a block and option or event, the matrix's.
        offsets: What a policy adds to a reward or a log wage, and what rules an outcome out.
    """

    links: Integers
    matrix: sparse.csr_array
    columns: dict[tuple[str, str], slice]
    offsets: Floats
    first_wage: int
    first_chance: int

    def terms(self, key: tuple[str, str], rows: Integers) -> Floats:
        return self.matrix[:, self.columns[key]][rows].toarray()


class Formulas:
    """`terms` are by the name of a block and of an option or an event's value, as in ("wage", "work")."""

    def __init__(self, space: Space) -> None:
        model, book = space.model, space.book
        self.terms: dict[tuple[str, str], Terms] = {}
        for block, formulas in ("reward", dict(enumerate(model.rewards))), ("wage", model.wages):
            for j, formula in formulas.items():
                if not len(states := np.flatnonzero(space.available[:, j])):
                    raise InputError(
                        f'The option "{model.options[j]}" is available in no state that can be '
                        "reached. Change its available, or remove it."
                    )
                table = book.table(space.of(states), formula.columns, len(states))[0]
                self.terms[block, model.options[j]] = Terms(formula, table)
        self.of_event: list[list[tuple[str, str]]] = []  # the keys of its values, but for the first
        for k, (name, event) in enumerate(model.spec.events.items()):
            s, j = np.nonzero((space.after[:, :, model.outcomes[:, k] > 0] != NONE).any(axis=2))
            if not len(s):
                raise InputError(
                    f'The event "{name}" can never happen. Change its when, or remove it.'
                )
            table = book.table(space.of(s, j), model.odds[k].columns, len(s))[0]
            plain = event.values == [0, 1]
            keys = [("event", name if plain else f"{name} = {label(x)}") for x in event.values[1:]]
            self.terms |= dict.fromkeys(keys, Terms(model.odds[k], table))
            self.of_event.append(keys)
        ends = np.cumsum([len(terms.names) for terms in self.terms.values()]).tolist()
        self.columns = dict(zip(self.terms, map(slice, [0, *ends], ends), strict=False))
        self.names = [
            f"{b}[{who}, {x}]" for (b, who), terms in self.terms.items() for x in terms.names
        ]

    def layout(
        self,
        space: Space,
        added: Mapping[int, Expression] = {},
        factors: Mapping[int, Expression] = {},
    ) -> Layout:
        """`added` and `factors` are a policy's, for rewards and for wages."""
        model, book = space.model, space.book
        links = np.concatenate([np.full((*space.after.shape[:2], NEXT), NONE), space.after], axis=2)
        parts, offsets, firsts = list[sparse.csr_array](), list[Floats](), list[int]()
        for block, place, levers in ("reward", REWARD, added), ("wage", WAGE, factors):
            for j, option in enumerate(model.options):
                if not (terms := self.terms.get((block, option))):
                    continue
                states, lever = np.flatnonzero(space.available[:, j]), levers.get(j)
                read = dict.fromkeys([*terms.formula.columns, *(lever.columns if lever else [])])
                rows, kind = distinct((space.coded[name][states] for name in read), len(states))
                coded = space.of(states[rows])
                links[states, j, place] = sum(map(len, offsets)) + kind
                table, same = book.table(coded, terms.formula.columns, len(rows))
                parts.append(self._placed((block, option), terms.on(table)[same]))
                offsets.append(np.zeros(len(rows)))
                if lever and len(rows):
                    offsets[-1] = book.numbers(lever, coded, len(rows))
                    if block == "wage" and (offsets[-1] <= 0).any():
                        raise InputError(
                            f'"{lever.text}" must be positive, since it multiplies a wage.'
                        )
                    offsets[-1] = np.log(offsets[-1]) if block == "wage" else offsets[-1]
            firsts.append(sum(map(len, offsets)))
        matrix, possible, kind = self._chances(space)
        links[..., CHANCE][space.available] = firsts[-1] + len(model.outcomes) * kind
        offsets.append(np.where(possible, 0.0, IMPOSSIBLE).ravel())
        whole = sparse.csr_array(sparse.vstack([*parts, matrix]))
        return Layout(links, whole, self.columns, np.concatenate(offsets), *firsts)

    def _placed(self, key: tuple[str, str], dense: Floats) -> sparse.csr_array:
        own = sparse.csr_array(dense)
        columns = own.indices + self.columns[key].start
        return sparse.csr_array((own.data, columns, own.indptr), (len(dense), len(self.names)))

    def _chances(self, space: Space) -> tuple[sparse.csr_array, np.ndarray, Integers]:
        """Independent events make one logit over their outcomes, whose log odds add up. Returns its
        rows, which of them are possible, and the kind of each available option in each state."""
        model, (s, j) = space.model, np.nonzero(space.available)
        read = dict.fromkeys(c for x in model.chances for c in x.columns)
        own = (space.coded[name][s] if name in space.coded else j for name in read)
        rows, kind = distinct(own, len(s))
        possible = space.after[s[rows], j[rows]] != NONE
        matrix = sparse.csr_array((possible.size, len(self.names)))
        for k, keys in enumerate(self.of_event):
            terms = self.terms[keys[0]]
            random = possible[:, model.outcomes[:, k] > 0].any(axis=1)
            coded = space.of(s[rows][random], j[rows][random])
            table, same = space.book.table(coded, terms.formula.columns, random.sum())
            dense = np.zeros((len(rows), len(terms.names)))
            dense[random] = terms.on(table)[same]
            for value, key in enumerate(keys, 1):
                has = model.outcomes[:, k] == value
                matrix += self._placed(key, np.kron(dense, has[:, None]))
        return matrix, possible, kind
