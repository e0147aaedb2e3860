"""The effects of an outcome that is a treatment: on average, by who takes it, and at the margin.

The marginal effect is for people with a given *resistance*: the share of others who are more inclined
to the treatment for unobserved reasons. Whoever has a resistance below their propensity score takes it
(Heckman and Vytlacil, 2005).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesedu.arrays import Floats, interval
from bayesedu.data.text import label
from bayesedu.errors import InputError, suggestion
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.row_samples import estimated, some_of
from bayesedu.modelling.scenarios import apply_policy
from bayesedu.modelling.spec import PolicyCore
from .graph import SystemLikelihood
from .inputs import Inputs
from .parameters import Values
from .prediction import Decree, People, expected
from .quantities import LATENT, quantities_of

RESISTANCES = np.round(np.linspace(0.05, 0.95, 19), 2)
MOST_CURVE_ROWS, MOST_CURVE_DRAWS, MOST_CURVE_LEVELS = 512, 500, 6
MOST_INSTRUMENTS = 4
TRIMMED = 0.01  # of each arm's propensity scores, at either end
COLUMNS = [
    "treatment",
    "change",
    "quantity",
    "estimand",
    "instrument",
    "resistance",
    "effect",
    "sd",
    "lower",
    "upper",
    "supported",
]

type Instruments = str | Mapping[str, tuple[Any, Any]] | None


class Contrast(NamedTuple):
    text: str
    before: Decree
    after: Decree


def check_instruments(instruments: Instruments) -> None:
    moves = instruments.values() if isinstance(instruments, Mapping) else ()
    pairs = all(isinstance(x, tuple | list) and len(x) == 2 and x[0] != x[1] for x in moves)
    if not (pairs and isinstance(instruments, str | Mapping | None)):
        raise InputError(
            f"instrument = {instruments!r} is not valid. Give a column's name, or two different values "
            'to move it between, as in {"distance": (5, 20)}.'
        )


def treatments(inputs: Inputs) -> list[str]:
    """The outcomes that enter a later formula, or that choose between regimes."""
    regimes = [inputs.equations[j] for own in inputs.outcomes if len(own) > 1 for j in own]
    read = {c for e in inputs.equations for c in e.formula.columns} | {
        c for e in regimes for c in e.tested
    }
    return [column for column in inputs.explained if column in read]


class Treatment:
    def __init__(self, likelihood: SystemLikelihood, draws: Draws, column: str) -> None:
        self.likelihood, self.draws, self.column = likelihood, draws, column
        self.inputs = inputs = likelihood.inputs
        self.own, self.equation, self.quantities = (
            inputs.explaining(column),
            inputs.explained[column],
            quantities_of(inputs),
        )
        later = {
            j
            for j in inputs.order
            if j not in self.own and set(self.own) & set(inputs.ancestors([j]))
        }
        self.shown = [
            k
            for k, q in enumerate(self.quantities)
            if set(q.equations) <= later
            and (
                q.is_main or q.output == LATENT or len(inputs.equations[q.equations[0]].levels) > 2
            )
            and self._responds(q.equations, q.where_observed)
        ]
        self.instruments = inputs.instruments(
            column, {j for k in self.shown for j in self.quantities[k].equations}
        )

    def table(self, instruments: Instruments) -> pd.DataFrame:
        """Without the rows that the treatment's type does not have."""
        parts, levels = [], self.equation.level_names
        contrasts = [Contrast("+1", Decree(lambda x: x, True), Decree(lambda x: x + 1, True))]
        if levels:
            decrees = [Decree(lambda _, k=k: k) for k in range(len(levels))]  # type: ignore[misc]
            contrasts = [
                Contrast(f"{levels[k]} to {levels[k + 1]}", *two)
                for k, two in enumerate(pairwise(decrees))
            ]
        averages = [self._effect(contrast, self._people) for contrast in contrasts]
        for k, contrast in enumerate(contrasts):
            parts.append(self._rows(averages[k], contrast.text, "ATE"))
            for estimand, level in {"ATT": k + 1, "ATU": k}.items() if levels else ():
                parts.append(
                    self._rows(
                        self._effect(contrast, partial(self._at_level, level)),
                        contrast.text,
                        estimand,
                    )
                )
        change = contrasts[0].text if len(contrasts) == 1 else "one level up"
        for name, (first, second) in self._moves(instruments).items():
            text = f"{name}: {label(first)} to {label(second)}"
            parts.append(
                self._rows(self._local(name, first, second), change, "LATE", instrument=text)
            )
        if len(self.own) == 1 and 0 < len(levels) <= MOST_CURVE_LEVELS:
            parts += [
                rows
                for k, contrast in enumerate(contrasts)
                for rows in self._curve(contrast, averages[k], self.support(k))
            ]
        return (
            pd.concat(parts, ignore_index=True).reindex(columns=COLUMNS).fillna({"instrument": ""})
        )

    def propensities(self, step: int) -> tuple[Floats, Floats]:
        """Of passing a level, for those who did not and for those who did, at the posterior mean."""
        inputs, [j], e = self.inputs, self.own, self.equation
        values = Values.of(self.draws, inputs)
        index = (
            inputs.designs[j][e.seen] @ values.coefficients[j].mean(axis=0)
            - values.cuts[j][:, step + 1].mean()
        )
        terms = [t for t, v in enumerate(inputs.varying) if v.equation == j]
        root, loading = values.group_root[:, terms], inputs.sample.loading[terms][:, e.seen]
        spread = np.sqrt(1 + (loading * ((root @ root.mT).mean(axis=0) @ loading)).sum(axis=0))
        scores, passed = ndtr(index / spread), e.value[e.seen] > step
        return scores[~passed], scores[passed]

    def support(self, step: int) -> tuple[float, float]:
        """The range of propensity scores that both arms cover."""
        lows, highs = np.transpose(
            [np.quantile(x, [TRIMMED, 1 - TRIMMED]) for x in self.propensities(step)]
        )
        return lows.max(), highs.min()

    def _responds(self, equations: list[int], where_observed: bool) -> bool:
        """A mean that is conditional on selection is no treatment effect, unless regimes make it up."""
        if len(equations) > 1:
            return True
        return not where_observed and self.column in self._read_by(equations[0])

    def _read_by(self, j: int) -> set[str]:
        columns = self.inputs.equations[j].formula.columns
        earlier = (k for c in columns for k in self.inputs.explaining(c))
        return {
            *columns,
            *(c for k in self.inputs.ancestors(earlier) for c in self.inputs.equations[k].reads),
        }

    @staticmethod
    def _people(inputs: Inputs, size: int | None, rows: np.ndarray | None = None) -> People:
        rows = np.arange(len(inputs.table)) if rows is None else rows
        return People.of(inputs, inputs.table, some_of(rows, size))

    def _at_level(self, level: int, inputs: Inputs, size: int | None) -> People:
        rows = np.any(
            [e.seen & (e.value == level) for e in (inputs.equations[j] for j in self.own)], axis=0
        )
        return replace(self._people(inputs, size, np.flatnonzero(rows)), observed=self.own)

    def _averaged(self, compute: Callable[[Inputs, Draws, int | None], Floats]) -> Floats:
        """Of the quantities that are shown."""

        def average(draws: Draws, size: int | None) -> Floats:
            found = self.likelihood.by_imputation(draws, lambda x, own: compute(x, own, size))
            return found[..., self.shown]

        return estimated(average, self.draws, len(self.inputs.table)).values

    def _effect(self, contrast: Contrast, who: Callable[[Inputs, int | None], People]) -> Floats:
        return self._averaged(
            lambda inputs, draws, size: self._gap(inputs, draws, contrast, who(inputs, size))
        )

    def _gap(self, inputs: Inputs, draws: Draws, contrast: Contrast, people: People) -> Floats:
        before, after = (
            expected(inputs, draws, replace(people, decrees={self.column: x})) for x in contrast[1:]
        )
        return after - before

    def _local(self, name: str, first: Any, second: Any) -> Floats:
        """Wald's ratio, within the model: what the instrument does to each outcome, over what it does
        to the treatment."""
        amounts = [
            (q.output if self.equation.is_discrete else q.is_main)
            * (q.equations == self.own and q.where_observed == (len(self.own) > 1))
            for q in self.quantities
        ]

        def compute(inputs: Inputs, draws: Draws, size: int | None) -> Floats:
            rows = some_of(np.arange(len(inputs.table)), size)
            moves = (
                PolicyCore(
                    name="instrument", set={name: repr(x) if isinstance(x, str) else float(x)}
                )
                for x in (first, second)
            )
            tables = (apply_policy(move, inputs.table, [name]) for move in moves)
            before, after = (expected(inputs, draws, People.of(inputs, t, rows)) for t in tables)
            return (after - before) / ((after - before) @ amounts)[:, None]

        return self._averaged(compute)

    def _curve(
        self, contrast: Contrast, average: Floats, support: tuple[float, float]
    ) -> Iterator[pd.DataFrame]:
        """On a part of a large sample, and then moved by what that part misses of the average effect."""

        def compute(inputs: Inputs, draws: Draws) -> Floats:
            some = self._people(inputs, None, np.arange(0, len(inputs.table), every))
            each = [*(replace(some, resistance=(self.own[0], u)) for u in RESISTANCES), some]
            return np.stack([self._gap(inputs, draws, contrast, x) for x in each], axis=1)

        every = _stride(len(self.inputs.table), MOST_CURVE_ROWS)
        fewer = slice(None, None, _stride(len(self.draws), MOST_CURVE_DRAWS))
        found = self.likelihood.by_imputation(self.draws.part(fewer), compute)[..., self.shown]
        *curve, own = found.swapaxes(0, 1)
        for u, effects in zip(RESISTANCES, curve + (average[fewer] - own), strict=True):
            yield self._rows(
                effects,
                contrast.text,
                "MTE",
                resistance=u,
                supported=bool(support[0] <= u <= support[1]),
            )

    def _moves(self, instruments: Instruments) -> dict[str, tuple[Any, Any]]:
        """A number moves between its quartiles, and anything else from its first value to its last."""
        wanted = (
            self.instruments[:MOST_INSTRUMENTS]
            if instruments is None
            else [instruments]
            if isinstance(instruments, str)
            else list(instruments)
        )
        found = {}
        for name in wanted:
            if name not in self.instruments:
                raise InputError(
                    f'"{name}" is no instrument for "{self.column}": that takes a covariate which is in its '
                    f"equation and in none of its outcomes'. {suggestion(name, self.instruments)}"
                )
            design = next(e.design for e in self.inputs.equations if name in e.formula.columns)
            values = design.covariates[name].sort_values()
            ends = values.iloc[[0, -1]]
            if (
                not design.is_discrete(name)
                and (quartiles := values.quantile([0.25, 0.75], interpolation="nearest")).nunique()
                == 2
            ):
                ends = quartiles.map(lambda x: float(f"{x:.4g}"))
            found[name] = instruments[name] if isinstance(instruments, Mapping) else tuple(ends)
        return found

    def _rows(self, own: Floats, change: str, estimand: str, **columns: Any) -> pd.DataFrame:
        names = [self.quantities[k].name for k in self.shown]
        labels = {
            "treatment": self.column,
            "change": change,
            "quantity": names,
            "estimand": estimand,
        }
        return pd.DataFrame(
            labels | columns | {"effect": own.mean(axis=0), "sd": own.std(axis=0), **interval(own)}
        )


def _stride(count: int, most: int) -> int:
    """The stride that leaves at most so many."""
    return -(-count // most)
