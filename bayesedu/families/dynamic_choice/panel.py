"""The data's rows: whose they are and when, what was chosen and earned, and where each person starts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from bayesedu.arrays import Floats, Integers
from bayesedu.data import records, units
from bayesedu.data.expressions import Expression
from bayesedu.data.table import Table
from bayesedu.data.text import label, label_key, show
from bayesedu.errors import counted, listing, suggestion
from bayesedu.findings import Finding
from bayesedu.solvers.dynamic.program import NONE
from .declaration import Declaration
from .keys import MOST_PERIODS

LARGEST_LOG = 50


class Rows:
    """By row of the table, with NONE or NaN for what is unknown.

    Attributes:
        events: By (row, event), the position of its value.
    """

    def __init__(self, model: Declaration, table: Table) -> None:
        spec, self.model = model.spec, model
        self.choice = _positions(table, spec.choice, model.codes, model.options, "an option")
        self.events = np.full((len(table), len(model.events)), NONE)
        for k, (name, event) in enumerate(spec.events.items()):
            if name in table.frame:
                self.events[:, k] = _positions(table, name, event.values, event.values, "its value")
        self.log_wage = np.full(len(table), np.nan)
        for formula in {formula.quantity: formula for formula in model.wages.values()}.values():
            options = [j for j, each in model.wages.items() if each.quantity == formula.quantity]
            paid = np.isin(self.choice, options)
            values, table = _log_wages(table, formula.response, formula.logged, paid)
            self.log_wage[paid] = values[paid]
        self.table, self.period = table, table.numbers(spec.period).astype(int)


class Panel(Rows):
    """People are numbered in the order of their first rows in the table.

    Attributes:
        step: The periods since the person's first.
        row_at: By (person, step), with a last step at which nobody has a row.
        people: Each one's first row, with every state and trait filled in.
    """

    def __init__(self, model: Declaration, table: Table, traits: Sequence[str]) -> None:
        spec = model.spec
        super().__init__(model, _usable(model, table, traits))
        self.person, self.ids = pd.factorize(records.ids_of(self.table, spec.person))
        self.first_period = pd.Series(self.period).groupby(self.person).min().to_numpy()
        self.step = self.period - self.first_period[self.person]
        if self.step.max() >= MOST_PERIODS:
            raise self.table.error(
                f"{self.named(self.step.argmax())} is {self.step.max():,} periods after that person's "
                f"first row. Count the periods in steps of one, up to {MOST_PERIODS:,}."
            )
        self.row_at = np.full((len(self.ids), self.step.max() + 2), NONE)
        self.row_at[self.person, self.step] = np.arange(len(self.table))
        self.findings = list(self._gaps())
        self.people = replace(self.table, frame=self.table.frame.iloc[self.row_at[:, 0]])
        self.people = self.with_traits(traits)
        for name in model.states:
            frame = self.people.frame.assign(**{name: self._start(name)})
            self.people = replace(self.people, frame=frame)
        self.weights = self.people.weights(spec.weights)

    def named(self, row: int) -> str:
        spec, number = self.model.spec, self.table.frame.index[row]
        who = f"{spec.person} {self.ids[self.person[row]]}"
        return f"{who} at {spec.period} {self.period[row]} (row {number})"

    def state(self, name: str) -> pd.Series:
        """A declared state's column, as numbers or as text. It is all missing if the data lack it."""
        values = self.table.frame.get(name, pd.Series(np.nan, self.table.frame.index))
        if values.dtype == "category":
            values = values.astype(object).infer_objects()
        numbers = pd.to_numeric(values, errors="coerce")
        if is_numeric_dtype(values) or numbers.count() > 0.5 * values.count():
            own = replace(self.table, frame=values.to_frame(name))
            return pd.Series(own.numbers(name), values.index)
        return values

    def with_traits(self, names: Iterable[str]) -> Table:
        """`people`, with these columns read from whichever of a person's rows have them."""
        table, own = self.table, {}
        for name in names:
            values = table.frame[name].reset_index(drop=True)
            by_person = values.groupby(self.person, observed=True).first()
            usual = by_person.iloc[self.person].reset_index(drop=True)
            for row in np.flatnonzero(values.notna() & (values != usual))[:1]:
                is_weight = name == self.model.spec.weights
                declare = "Use" if is_weight else "Declare it under [states], or use"
                raise table.error(
                    f'column "{name}" is {show(values[row])} for {self.named(row)}, and '
                    f"{show(usual[row])} in another of that person's rows. It is not a state, so it "
                    f"must be fixed for life. {declare} its first value."
                )
            own[name] = by_person.array
        return replace(self.people, frame=self.people.frame.assign(**own))

    def _start(self, name: str) -> np.ndarray:
        spec, people = self.model.spec, self.people
        given, start = self.state(name).iloc[self.row_at[:, 0]], spec.states[name].start
        if given.notna().all():
            return given.to_numpy()
        expression = Expression(str(start or 0))
        late = np.flatnonzero(given.isna() & (self.first_period > (spec.periods or (np.inf,))[0]))
        if len(late) and not expression.columns:
            who = f"{self.named(self.row_at[late[0], 0])} enters after the first period"
            if start is None:
                raise self.table.error(
                    f'there is no column "{name}", and {who}, so that state cannot be rebuilt from the '
                    "choices. Add the column, or give the state a start, which may be an expression."
                )
            problem = (
                f"{who}, and like all {len(late):,} who do is taken to start with {name} = {start}."
            )
            remedy = (
                "If it could have changed by then, add its column, or make start an expression."
            )
            self.findings.append(
                self.table.warning(problem, remedy, gist="some people's first states are assumed")
            )
        elif start is None:
            problem = (
                f'there is no column "{name}", so that state is rebuilt from the choices, and everyone '
                "is taken to start at 0."
            )
            self.findings.append(
                self.table.warning(
                    problem,
                    "Give the state a start, even if it is 0.",
                    gist="some people's first states are assumed",
                )
            )
        people.require(expression.columns, f'the start of "{name}"')
        values = pd.Series(expression.evaluate(people.frame, labels=people.labels), given.index)
        values = values if given.isna().all() else given.where(given.notna(), values.to_numpy())
        for person in np.flatnonzero(values.isna())[:1]:
            raise self.table.error(
                f'the start of "{name}" is undefined for {self.named(self.row_at[person, 0])}. Fill '
                "in the columns that it reads."
            )
        return values.to_numpy()

    def _gaps(self) -> Iterable[Finding]:
        table, spec = self.table, self.model.spec
        spans = pd.Series(self.step).groupby(self.person).max().sum() + len(self.ids)
        unknown = spans - np.count_nonzero(self.choice != NONE)
        if unknown and (self.choice != NONE).any():
            problem = (
                f"the choice is unknown in {counted(unknown, 'period')} of {spans:,}, for want of a row or "
                f'of a value in "{spec.choice}". The likelihood sums over what may have been chosen then.'
            )
            remedy = "That is right if the gaps do not depend on those choices."
            if not (self.step == 1).any():
                remedy = (
                    f'If a period is longer than 1 in "{spec.period}", number the periods in ones.'
                )
            yield table.warning(problem, remedy, "note" if (self.step == 1).any() else "warning")
        for column in self.model.explained[1:]:
            options = [j for j, formula in self.model.wages.items() if formula.response == column]
            paid = np.nan_to_num(table.numbers(column)) != 0
            if (lost := paid & (self.choice == NONE)).any():
                problem = f'column "{column}" is ignored in {table.rows(lost)} with no choice.'
                yield table.warning(
                    problem, "If the wage shows what was chosen, fill the choice in."
                )
            if (unused := paid & ~np.isin(self.choice, [NONE, *self.model.wages])).any():
                names = listing(self.model.options[j] for j in options)
                problem = (
                    f'column "{column}" is ignored in {table.rows(unused)}, where the choice is '
                    f"not {names}."
                )
                yield table.warning(problem, "Only a chosen option's wage is modelled.", "note")


def _usable(model: Declaration, table: Table, traits: Sequence[str]) -> Table:
    spec = model.spec
    table.require([spec.person, spec.period, *model.explained], "the model")
    for name in traits:
        if name not in table.frame and name not in table.unusable:
            choices = suggestion(name, dict.fromkeys([*model.states, *table.frame]))
            raise table.error(
                f'there is no column or state "{name}", which the model uses. {choices}'
            )
    table.require([*traits, *table.unusable.keys() & {*model.states, *model.events}], "the model")
    table = table.complete([spec.person, spec.period], spec.missing)
    period = table.numbers(spec.period)
    if (broken := (period % 1 != 0) | (abs(period) > 2**53)).any():
        raise table.error(
            f"{table.first(spec.period, broken)}. Count the periods in whole numbers."
        )
    table = records.one_spelling(table, spec.person, spec.period)
    records.require_unique(table, [spec.person, spec.period], "person and period")
    if spec.periods and (outside := (period < spec.periods[0]) | (period > spec.periods[1])).any():
        problem = f"{table.rows(outside)} lie outside periods = {list(spec.periods)}"
        if outside.all():
            raise table.error(
                f'all {problem}. Give the first and last "{spec.period}" of a decision.'
            )
        table = records.leave_out(
            table, outside, "outside the periods", problem, "To use them, widen it."
        )
    return _from_known_starts(model, table, traits)


def _from_known_starts(model: Declaration, table: Table, traits: Sequence[str]) -> Table:
    """A trait may stand in any of a person's rows, and a state need only stand in the first."""
    spec, frame = model.spec, table.frame.reset_index(drop=True)
    person, period = pd.factorize(frame[spec.person])[0], pd.Series(table.numbers(spec.period))
    known = frame[list(traits)].notna().groupby(person).transform("any")
    for name, state in spec.states.items():
        if name in frame and state.start is None:
            known[name] = frame[name].notna()
    begins = period.where(known.all(axis=1)).groupby(person).transform("min")
    known.loc[period >= begins] = True
    stand_in = known.where(known).set_axis(table.frame.index)
    if not len(stand_in.columns) or known.all(axis=None):
        return table
    replace(table, frame=stand_in).complete(stand_in.columns, spec.missing)
    return table.keep(known.all(axis=1).to_numpy())


def _positions(
    table: Table, column: str, codes: Sequence[object], names: Sequence[object], what: str
) -> Integers:
    """A cell may hold a code, a name, or a number that is labelled with either."""
    known = {label_key(x): k for each in (names, codes) for k, x in enumerate(each)}
    labels, (kind, found) = table.labels.get(column, {}), pd.factorize(table.frame[column])
    own = [known.get(label_key(x), known.get(label_key(labels.get(x, x)), NONE)) for x in found]
    positions = np.array([*own, NONE])[kind]
    if (unknown := (positions == NONE) & (kind >= 0)).any():
        value = label(found[kind[unknown][0]])
        raise table.error(
            f"{table.first(column, unknown)}, which is not declared as {what}. Recode it, declare it, "
            f"or add it to missing_codes. {suggestion(value, codes)}"
        )
    return positions


def _log_wages(table: Table, column: str, logged: bool, paid: np.ndarray) -> tuple[Floats, Table]:
    """With the table's findings about them."""
    if logged:
        amounts, table = records.positive(table, column, paid)
        remedy = f'If so, write wage = "{column} ~ ...".'
        values, found = np.log(amounts), units.logs_for_levels(table, column, amounts[paid], remedy)
    else:
        values, remedy = table.numbers(column), f'write wage = "log({column}) ~ ...".'
        if (large := paid & (abs(values) > LARGEST_LOG)).any():
            raise table.error(
                f"{table.first(column, large)}, which cannot be a log wage. For levels, {remedy}"
            )
        seen = values[paid & ~np.isnan(values)]
        found = units.levels_for_logs(table, column, seen, f"If so, {remedy}") if len(seen) else []
    return values, replace(table, findings=(*table.findings, *found))
