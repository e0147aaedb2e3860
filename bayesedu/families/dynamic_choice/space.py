"""The states that can be reached from people's first ones, and where each option leads."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from bayesedu.arrays import Integers
from bayesedu.data.evaluation import label_codes
from bayesedu.data.expressions import Expression
from bayesedu.data.table import Table
from bayesedu.data.text import label_key
from bayesedu.errors import InputError, suggestion
from bayesedu.modelling.memory import PROGRAM
from bayesedu.solvers.dynamic import fixed_point
from bayesedu.solvers.dynamic.program import NEXT, NONE
from .codebook import Codebook, Coded, distinct, in_words
from .declaration import CHOICE, Declaration

MOST_STATES, MOST_ENDLESS = 3_000_000, 100_000  # counting each type's
MOST_LINKS = 50_000_000  # states times options times outcomes
MOST_VALUES = 1000  # of one state, if there is no last period


def bytes_of_a_state(model: Declaration) -> int:
    """In a fit, which holds some nine arrays the size of its links to the next states."""
    return 8 * len(model.options) * (NEXT + len(model.outcomes)) * (8 + model.spec.types)


class Space:
    """A state has a value of every declared state and trait and, if there is a last period, the
    period. States are then in order of time, and those after the last decision offer nothing.

    Args:
        people: Each one's first row.
        traits: Those to tell apart.
        available: By option, where it is not always so.

    Attributes:
        coded: Every state's codes.
        after: The next state, by (state, option, outcome), or NONE.
        first: Each person's first state.
        layers: The states of each period, or all at once if there is no last one.
    """

    def __init__(
        self,
        model: Declaration,
        people: Table,
        traits: Sequence[str],
        available: Mapping[int, Expression],
    ) -> None:
        self.model, self.traits, self._available = model, list(traits), available
        named = {
            k: x for k, x in zip(model.codes, model.options, strict=True) if isinstance(k, int)
        }
        self.book = book = Codebook(dict.fromkeys(model.copies, named) | people.labels)
        spec, frame = model.spec, people.frame
        book.fix(CHOICE, pd.Series(model.options))
        for name, event in spec.events.items():
            book.fix(name, pd.Series(event.values))
        first = {name: book.encode(name, frame[name]) for name in model.states}
        first |= {name: book.fix(name, frame[name]) for name in traits}
        usual = MOST_ENDLESS if model.endless else MOST_STATES
        room = MOST_LINKS // (len(model.options) * len(model.outcomes))
        self.most = min(usual // spec.types, room)
        self.most = spec.solver.most_states // spec.types if spec.solver.most_states else self.most
        if spec.periods:
            book.fix(spec.period, pd.Series(np.arange(spec.periods[0], spec.periods[1] + 2.0)))
            first[spec.period] = frame[spec.period].to_numpy(int) - spec.periods[0]
        self.names, self.first = list(first), np.zeros(len(frame), int)
        roots = np.array(list(first.values()), int).reshape(len(first), len(frame)).T
        codes, self.after, self.layers = (
            self._closure(roots) if model.endless else self._tree(roots)
        )
        self.coded: Coded = dict(zip(self.names, np.ascontiguousarray(codes.T), strict=True))
        self.available = (self.after != NONE).any(axis=2)
        self.size = int(self.available.any(axis=1).sum())

    def of(self, states: Integers, options: Integers | None = None) -> Coded:
        own = {name: codes[states] for name, codes in self.coded.items()}
        return own if options is None else own | {CHOICE: options}

    def in_words(self, state: int, names: Sequence[str] | None = None) -> str:
        frame = self.book.frame(self.coded, np.array([state]))
        return in_words(frame[self.names if names is None else list(names)].iloc[0].to_dict())

    def labels_of(self, name: str) -> set[str]:
        """Those that a variable takes, if it holds labels."""
        values = self.book.values(name).iloc[np.unique(self.coded[name])]
        return {value for value in values if isinstance(value, str)}

    def _tree(self, roots: Integers) -> tuple[Integers, Integers, list[slice]]:
        periods, arriving = len(self.book.values(self.names[-1])), roots[:0]
        codes, afters, layers = list[Integers](), list[Integers](), [slice(0, 0)]
        for period in range(roots[:, -1].min(), periods):
            joining = roots[:, -1] == period
            candidates = np.concatenate([arriving, roots[joining]])
            rows, kind = distinct(candidates.T, len(candidates))
            layers.append(slice(start := layers[-1].stop, start + len(rows)))
            self.first[joining] = start + kind[len(arriving) :]
            if afters:
                afters[-1][afters[-1] != NONE] = start + kind[: len(arriving)]
            codes.append(candidates[rows])
            if period < periods - 1:
                self._check_growth(codes, periods - 2 - period)
                possible, arriving = self._step(codes[-1])
                arriving[:, -1] += 1
                afters.append(np.where(possible, 0, NONE))
        afters.append(np.full((len(codes[-1]), *afters[0].shape[1:]), NONE))
        return np.concatenate(codes), np.concatenate(afters), layers[1:]

    def _closure(self, roots: Integers) -> tuple[Integers, Integers, list[slice]]:
        known: dict[tuple[int, ...], int] = {}
        codes, afters = list[Integers](), list[Integers]()

        def numbered(candidates: Integers) -> Integers:
            (rows, kind), before = distinct(candidates.T, len(candidates)), len(known)
            own = map(tuple, candidates[rows].tolist())
            numbers = np.array([known.setdefault(state, len(known)) for state in own])
            codes.append(candidates[rows][numbers >= before])
            return numbers[kind]

        first = numbered(roots)
        while len(codes[-1]):
            endless = bool((codes[-1][:, : len(self.model.states)] >= MOST_VALUES).any())
            if len(known) > self.most or (endless and len(codes) > 1):
                size = f"{len(known):,} states so far, with no end in sight"
                self._refuse(np.concatenate(codes), size, None if endless else len(known))
            possible, arriving = self._step(codes[-1])
            afters.append(np.full(possible.shape, NONE))
            afters[-1][possible] = numbered(arriving)
        after = np.concatenate(afters)
        order = np.argsort(number := fixed_point.sparing_order(after))
        self.first, after = number[first], np.where(after == NONE, NONE, number[after])[order]
        return np.concatenate(codes)[order], after, [slice(0, len(known))]

    def _step(self, codes: Integers) -> tuple[np.ndarray, Integers]:
        """What is possible, by (state, option, outcome), and the codes that each such case leads to."""
        model, book, coded = self.model, self.book, dict(zip(self.names, codes.T, strict=True))
        possible = np.ones((len(codes), len(model.options), len(model.outcomes)), bool)
        for option, test in self._available.items():
            possible[book.numbers(test, coded, len(codes)) == 0, option] = False
        for stuck in np.flatnonzero(~possible.any(axis=(1, 2)))[:1]:
            state = in_words(book.frame(coded, np.array([stuck])).iloc[0].to_dict())
            raise InputError(f"No option is available in the state {state}. Leave one open there.")
        for k, test in model.whens.items():
            s, j = np.nonzero(possible[:, :, 0])
            own = {name: x[s] for name, x in coded.items()} | {CHOICE: j}
            possible[s, j] &= (book.numbers(test, own, len(s)) != 0)[:, None] | (
                model.outcomes[:, k] == 0
            )
        s, j, o = np.nonzero(possible)
        arriving = np.asfortranarray(codes[s])
        own = dict(zip(self.names, arriving.T.copy(), strict=True)) | {CHOICE: j}
        own |= dict(zip(model.events, model.outcomes[o].T, strict=True))
        for k, (name, expression) in enumerate(model.nexts.items()):
            results, kind = book.evaluate(expression, own, len(s))
            arriving[:, k] = book.encode(name, self._as_stored(name, results))[kind]
        return possible, arriving

    def _as_stored(self, name: str, results: np.ndarray) -> np.ndarray:
        """If a state is held as numbers, a label or an option's name stands for its code."""
        text, model = results.dtype.kind in "OUT", self.model
        if text == self.book.is_text(name):
            return results
        codes = dict(zip(map(label_key, model.options), model.codes, strict=True))
        codes |= label_codes(self.book.labels.get(name, {}))
        try:
            return np.array(
                [float(str(codes.get(label_key(x), x)) if text else "") for x in results]
            )
        except ValueError:
            kinds = ("labels", "numbers") if text else ("numbers", "labels")
            raise InputError(
                f'The state "{name}" has next = "{model.nexts[name].text}", which gives {kinds[0]}, '
                f"but it starts with {kinds[1]}. Recode its column, or give it a start of that kind. "
                "A label needs its own quotes: start = \"'home'\"."
            ) from None

    def _check_growth(self, layers: list[Integers], left: int) -> None:
        """A space that is still growing is taken never to shrink."""
        sizes = np.array([len(layer) for layer in layers])
        growing = len(sizes) > 2 and sizes[-1] > sizes[-2]
        if sizes.sum() + growing * left * sizes[-1] <= self.most:
            return
        period = self.book.values(self.names[-1])[layers[-1][0, -1]]
        size, whole = f"{sizes.sum():,} states by {self.names[-1]} {period:.0f}", sizes.sum()
        if growing and left:
            now = len(sizes)
            power = np.log(sizes[-1] / sizes[-2]) / np.log(now / (now - 1))
            whole = whole + sizes[-1] * ((1 + np.arange(1, left + 1) / now) ** power).sum()
            size += f", and at that growth would have about {float(f'{whole:.1g}'):,.0f} in all"
        self._refuse(layers[-1], size, whole)

    def _refuse(self, codes: Integers, size: str, states: float | None) -> NoReturn:
        """`states` is how many there would be at the least, unless they have no end."""
        model, types, endless = self.model, self.model.spec.types, states is None
        names = model.states if endless else [*model.states, *self.traits]
        counts = {name: len(np.unique(codes[:, k])) for k, name in enumerate(names)}
        ranked = sorted(counts, key=lambda name: -counts[name]) or [model.spec.period]
        blamed, count = ranked[0], counts.get(ranked[0], 1)
        limit = f"{self.most:,}{f' for each of {types} types' * (types > 1)}"
        if endless:
            limit = f"{MOST_VALUES:,} values of one state"
        remedy = (
            f'Cap it, as in next = "min({model.nexts[blamed].text}, 20)"'
            if blamed in model.nexts
            else (
                "Every value of a trait needs a solution of its own, so round it or put it in groups"
            )
        )
        gigabytes = float(f"{(PROGRAM + (states or 0) * bytes_of_a_state(model)) / 1e9:.2g}")
        raise InputError(
            f'The model has {size}, and the limit is {limit}. Most is due to "{blamed}", which takes '
            f"{count:,} values there. {remedy}"
            + (", or set periods." if model.endless else ", or set an earlier last period.")
            + (
                f" So many states would need about {gigabytes:,.10g} GB of memory. With that, and the "
                "time, you can raise solver.most_states."
            )
            * (not endless)
        )


def require_labels(expressions: Iterable[Expression], *spaces: Space) -> None:
    """A test for a label that a state or a trait never has would quietly fail."""
    for expression in expressions:
        for name, text in expression.sought:
            known = sorted({x for own in spaces if name in own.coded for x in own.labels_of(name)})
            if known and label_key(text) not in map(label_key, known):
                raise InputError(
                    f'"{expression.text}" tests {name} for "{text}", which it never is. '
                    + suggestion(text, known)
                )
