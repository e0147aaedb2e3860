"""From settings and tables of spells to checked arrays."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data.design import Design
from bayesedu.data.expressions import Expression
from bayesedu.data.formula import Formula
from bayesedu.data.records import ids_of, require_matched, spelt_as
from bayesedu.data.table import Table
from bayesedu.errors import InputError
from custom_samplers.hazard import Spells
from custom_samplers.hazard.grouped import Windows, at_midpoints
from . import timing
from .keys import ELAPSED, HazardSpec, Section
from .rows import Rows, chain


@dataclass(frozen=True)
class Hazard:
    role: str
    section: Section
    table: Table  # as it was read, less any dropped rows
    varying: dict[str, Expression]
    breaks: Floats
    rows: Rows  # the same rows, chained into spells
    spell_person: Integers
    spell_event: np.ndarray
    design: Design  # over the rows split wherever a varying column changes
    pieces: Rows
    spells: Spells
    weights: Floats  # of each spell
    periods: timing.Periods | None  # if its times are grouped
    windows: Windows

    @property
    def rough(self) -> Spells:
        """The spells with any grouped event in the middle of its period."""
        return at_midpoints(self.spells, self.windows)

    @property
    def terms(self) -> list[str]:
        return self.design.names[1:]

    @property
    def intervals(self) -> list[str]:
        return [f"{a:.10g}-{b:.10g}" for a, b in pairwise(self.breaks)]

    @property
    def fixed_columns(self) -> list[str]:
        """The table's columns on which the covariates rest."""
        return _fixed_columns(self.design.formula, self.varying)

    @property
    def repeats(self) -> bool:
        """Whether anyone has more than one event."""
        return bool(self.spells.person_events.max() > 1)

    @property
    def spell_start(self) -> Floats:
        return self.rows.start[self.rows.is_first]

    @property
    def carried_forward(self) -> list[str]:
        """Columns that change from row to row within a spell: unknown once the spell has ended."""
        values, later = self.rows.table.frame[self.fixed_columns], ~self.rows.is_first[1:]
        return [
            c for c, v in values.items() if (v.to_numpy()[1:] != v.to_numpy()[:-1])[later].any()
        ]

    @property
    def spell_stop(self) -> Floats:
        return self.rows.stop[self.rows.is_last]


@dataclass(frozen=True)
class Inputs:
    spec: HazardSpec
    hazards: dict[str, Hazard]
    people: list[str]
    frailty: bool
    correlated: bool
    link: str | None  # the outcome's covariate that is the time spent in school

    @property
    def coords(self) -> dict[str, list[str]]:
        roles = list(self.hazards) if self.frailty else []
        coords = {"person": self.people, "hazard": roles, "hazard_": roles}
        for role, hazard in self.hazards.items():
            coords |= {f"{role}_term": hazard.terms, f"{role}_interval": hazard.intervals}
        return coords

    @property
    def settable(self) -> list[str]:
        """What a profile may set: the fixed columns, less the time in school."""
        columns = (column for hazard in self.hazards.values() for column in hazard.fixed_columns)
        return [column for column in dict.fromkeys(columns) if column != self.link]


def derive(table: Table, varying: dict[str, Expression]) -> Table:
    values = {
        name: expression.evaluate(table.frame, labels=table.labels)
        for name, expression in varying.items()
    }
    return replace(table, frame=table.frame.assign(**values))


def read_inputs(spec: HazardSpec, tables: dict[str, Table]) -> Inputs:
    sections = spec.sections()
    if not sections:
        raise InputError("The model has no hazard. Give a schooling table, an outcome or both.")
    if spec.person is None and len(sections) == 2:
        raise InputError('The key "person" is missing. Name the column that links the tables.')
    link = spec.outcome.school_duration if spec.outcome else None
    if link and "schooling" not in sections:
        raise InputError("outcome.school_duration needs a schooling table. Add one, or remove it.")
    whole = tables
    tables = {role: _complete(spec, role, table, link) for role, table in tables.items()}
    if len(tables) == 2:
        tables["outcome"] = spelt_as(tables["outcome"], str(spec.person), whole["schooling"])
    ids = {role: ids_of(table, spec.person) for role, table in tables.items()}
    if len(tables) == 2:
        tables, ids = _matched(str(spec.person), whole["schooling"], tables, ids)
    people = pd.Index(pd.unique(next(iter(ids.values()))))

    hazards: dict[str, Hazard] = {}
    for role, table in tables.items():
        person = people.get_indexer(ids[role])
        if role == "outcome" and "schooling" in hazards:
            table, link = _linked(hazards["schooling"], sections[role], table, person, link)
        if spec.weights is None or spec.weights in table.frame:
            weights = table.weights(spec.weights)
        else:  # An outcome spell takes the weight of its person's first schooling spell.
            school = hazards["schooling"]
            weights = school.weights[np.unique(school.spell_person, return_index=True)[1]][person]
        hazards[role] = _read_hazard(role, sections[role], table, person, len(people), weights)
    if spec.frailty and len(people) < 2:
        raise InputError(f'All rows have the same "{spec.person}". Set frailty = false.')
    correlated = spec.frailty and spec.correlated and len(hazards) == 2
    return Inputs(spec, hazards, list(people), spec.frailty, correlated, link)


def _fixed_columns(formula: Formula, varying: dict[str, Expression]) -> list[str]:
    read = (varying[c].columns if c in varying else [c] for c in [*formula.columns, *varying])
    return [c for c in dict.fromkeys(c for columns in read for c in columns) if c != ELAPSED]


def _complete(spec: HazardSpec, role: str, table: Table, link: str | None) -> Table:
    section = spec.sections()[role]
    formula = section.read_formula(role)
    keys = {"person": spec.person, f"{role}.start": section.start, f"{role}.stop": section.stop}
    keys[f"{role}.spell"] = section.spell
    if spec.weights in table.frame or role == next(iter(spec.sections())):
        keys["weights"] = spec.weights
    for key, column in keys.items():
        table.require(filter(None, [column]), key)
    for column in section.varying.keys() & set(table.frame):
        read = [name for value in section.expressions().values() for name in value.columns]
        if column in [*read, *keys.values(), formula.response]:
            raise table.error(
                f'{role}.varying defines "{column}", which is a column already. Rename it.'
            )
        problem = f'column "{column}" is not read, since {role}.varying defines one of that name.'
        table = table.with_finding(table.warning(problem, "To use both, rename one.", "note"))
        table = replace(table, frame=table.frame.drop(columns=column))
    used = [formula.response, *_fixed_columns(formula, section.expressions())]
    if role == "outcome" and link not in table.frame:
        used = [column for column in used if column != link]
    table.require(used, f"the {role} formula")
    return table.complete([*filter(None, keys.values()), *used], spec.missing)


def _matched(
    person: str, whole: Table, tables: dict[str, Table], ids: dict[str, np.ndarray]
) -> tuple[dict[str, Table], dict[str, np.ndarray]]:
    """Every outcome spell must be of someone in the schooling table. A person who loses any
    schooling row to missing values is dropped whole, since their time in school is then unknown."""
    require_matched(tables["outcome"], [person], whole)
    listed = pd.Series(ids_of(whole, person)).value_counts()
    kept = pd.Series(ids["schooling"]).value_counts()
    intact = kept.index[kept == listed[kept.index]]
    masks = {role: pd.Index(values).isin(intact) for role, values in ids.items()}
    kept = {role: table.keep(masks[role]) for role, table in tables.items()}
    return kept, {role: values[masks[role]] for role, values in ids.items()}


def _linked(
    school: Hazard, section: Section, table: Table, person: Integers, link: str | None
) -> tuple[Table, str | None]:
    """Find, check or fill in the outcome's column that holds the time spent in school."""
    columns = section.read_formula("outcome").columns
    if len(set(school.spell_person)) < len(school.spell_person):
        if link:
            raise school.table.error(
                "some people have several schooling spells, so outcome.school_duration is not "
                "defined. Make each person's rows follow on without a gap, or remove it."
            )
        return table, None
    duration = school.spell_stop[np.argsort(school.spell_person)][person]

    def differs(column: str) -> np.ndarray:
        values = pd.to_numeric(table.frame[column].astype(object), errors="coerce")
        return ~np.isclose(values.to_numpy(float), duration, rtol=1e-6, atol=1e-4 * duration.max())

    for name, expression in section.expressions().items():
        same = [c for c in expression.columns if c in table.frame and not differs(c).any()]
        read = [c for c in expression.columns if c in (link, *same)]
        if read:
            raise InputError(
                f'outcome.varying defines "{name}" from "{read[0]}", the time in school, which '
                "policies change. Put that expression in the formula instead, inside I(...)."
            )
    if link is None:
        return table, next((c for c in columns if c in table.frame and not differs(c).any()), None)
    if link not in columns:
        raise InputError(f'outcome.school_duration is "{link}", which the formula lacks. Add it.')
    if link not in table.frame:
        return replace(table, frame=table.frame.assign(**{link: duration})), link
    if (wrong := differs(link)).any():
        raise table.error(
            f"{table.first(link, wrong)}, which is not that person's last "
            f'"{school.section.stop}" in {school.table.name}. Correct it, or remove the column.'
        )
    return table, link


def _read_hazard(
    role: str, section: Section, table: Table, person: Integers, people: int, weights: Floats
) -> Hazard:
    formula, varying = section.read_formula(role), section.expressions()
    start, stop = timing.read_times(section, table)
    coding = "Code it 1 where the row ends in the event, and 0 where it is censored or goes on."
    event = 1.0 * table.indicator(formula.response, coding)
    if not event.any():
        raise table.error(
            f'column "{formula.response}" is never 1, so the {role} hazard has no events. '
            "Check its coding, or leave this table out."
        )
    periods = timing.read_periods(role, section, table, start, stop, event)
    if section.breaks is None:
        breaks = timing.default_breaks(start, stop, event, periods)
    else:
        breaks = timing.stated_breaks(role, section, table, start, stop)

    owner = person
    if section.spell:
        owner = table.frame.groupby([person, section.spell], observed=True).ngroup().to_numpy()
    pieces = rows = chain(table, owner, start, stop, event, _fixed_columns(formula, varying))
    if varying:
        pieces = rows.following(lambda t: derive(t, varying), list(varying.items()), np.ptp(breaks))
    design = Design(formula, pieces.table)
    ends = event[pieces.source] * (pieces.stop == stop[pieces.source])
    times, ended = (pieces.start, pieces.stop), event[rows.source[rows.is_last]] == 1
    spells = Spells.of(design.matrix[:, 1:], person[pieces.source], people, times, ends, breaks)
    windows = Windows.none()
    if periods:
        opens = np.where(ended, periods.before(rows.stop[rows.is_last]), np.inf)
        windows = Windows.of(spells, pieces.spell, opens[pieces.spell], breaks)
    return Hazard(
        role=role,
        section=section,
        table=table,
        varying=varying,
        breaks=breaks,
        rows=rows,
        spell_person=person[rows.source[rows.is_last]],
        spell_event=ended,
        weights=weights[rows.source[rows.is_first]],
        design=design,
        pieces=pieces,
        spells=spells,
        periods=periods,
        windows=windows,
    )
