"""Overlapping cohorts: how many people each group has, and how college choices change that."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise, product

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError, suggestion
from .keys import EquilibriumSpec
from .panels import Panel, labels, levels_of, whole_numbers
from .tree import cell_name


@dataclass(frozen=True)
class Cohorts:
    """The arrays are those of `equilibrium.Economy`. Without a population they are empty."""

    groups: pd.DataFrame
    group: Integers  # of each cell
    group_sex: Integers
    lifetime: Floats
    people: Floats
    flows: Floats
    backgrounds: pd.DataFrame
    background_sex: Integers
    mix: Floats
    deciding: Floats  # by (year, background): how many people choose
    attend: Floats  # likewise, and so are the next two
    size: Floats
    tuition: Floats
    entry_age: int = 0
    joined: dict[str, Panel] = field(default_factory=dict)  # the tables, by section

    def stocks(self, rate: float) -> Floats:
        return self.people + rate * self.flows.sum(axis=2)


def read_cohorts(
    spec: EquilibriumSpec, tables: Mapping[str, Table], years: Integers, cells: pd.DataFrame
) -> Cohorts:
    count, nobody, none = len(years), pd.DataFrame(), np.zeros(0, np.int64)
    empty = np.zeros((count, 0))
    no_college = nobody, none, empty, empty, empty, empty, empty
    if spec.population is None:
        flows = np.zeros((count, 0, count))
        return Cohorts(
            nobody, np.zeros(len(cells), int), none, np.zeros(0), empty, flows, *no_college
        )
    columns = [column for column in cells if column != spec.occupation]
    groups = cells[columns].drop_duplicates()
    group = cells.groupby(columns, sort=False).ngroup().to_numpy()
    group_sex, sexes = (
        pd.factorize(groups[spec.sex]) if spec.sex else (np.zeros(len(groups), int), [""])
    )
    bands = _bands(spec, groups)
    entry, oldest = min(band[0] for band in bands), max(band[-1] for band in bands)
    deciding = spec.college.age if spec.college else entry
    if spec.college and deciding >= entry:
        raise InputError(f"college.age must be below {entry}, the age at which work starts.")
    census = _Census(spec, tables["population"], years, list(sexes), oldest)

    people, flows = np.zeros((count, len(groups))), np.zeros((count, len(groups), count))
    sign = np.where(groups[spec.education] == label(spec.graduate), 1, -1)
    for (g, band), t in product(enumerate(bands), range(count)):
        for age in band:
            decided, size = t - (age - deciding), census.get("people", t, group_sex[g], age)
            chosen = bool(spec.college and decided >= 0)
            share = 0.0 if chosen else census.get("college", t, group_sex[g], age)
            people[t, g] += size * (share if sign[g] > 0 else 1 - share)
            if chosen:
                flows[t, g, decided] = sign[g] * size
    for t, g in np.argwhere(people + flows.sum(axis=2) / 2 <= 0):
        raise census.table.error(
            f"in {years[t]} nobody has {cell_name(groups.iloc[g].to_dict())}. Close those cells."
        )
    lifetime = sign * np.array(
        [np.sum(spec.discount ** (np.array(band) - entry)) for band in bands]
    )
    joined = {"population": census.panel}
    base = partial(Cohorts, groups, group, group_sex, lifetime, people, flows)
    if spec.college is None:
        return base(*no_college, entry, joined)

    own, table = spec.college, tables["college"]
    keys = [column for column in (spec.sex, own.parents) if column]
    table.require(
        filter(None, [spec.year, *keys, own.attend, own.share, own.size, own.tuition]), "[college]"
    )
    table = table.complete([spec.year, *keys], spec.missing)
    if bool(own.parents) != bool(own.share):
        raise InputError(
            "college.parents and college.share go together: the share of each sex's cohort with such parents."
        )
    values = ([list(sexes)] if spec.sex else []) + (
        [levels_of(table, own.parents)] if own.parents else []
    )
    backgrounds = pd.DataFrame(list(product(*values)), columns=keys)
    sex = np.repeat(np.arange(len(sexes)), len(backgrounds) // len(sexes))
    census.require_sexes(table)
    panel = Panel(table, spec.year, years, backgrounds)

    def carried(column: str | None, default: float) -> Floats:
        """Years after the table's last keep its last values."""
        if column is None:
            return np.full((count, len(backgrounds)), default)
        found = panel.values(column, zero=True)
        last = max(panel.time[panel.inside].max(initial=0), 0)
        panel.require(found[: last + 1], column, "Fill it in")
        return found[np.minimum(np.arange(count), last)]

    mix = carried(own.share, 1.0)
    totals = (mix @ np.eye(len(sexes))[sex])[:, sex]
    whole = np.where(abs(totals - 1) < 0.02, 1, np.nan)
    panel.require(whole, str(own.share), "Each sex's shares must add up to 1")
    attend, sample = panel.values(own.attend, zero=True, most=1), mix
    if own.size:
        sample = panel.values(own.size)
        panel.require(
            np.where(np.isnan(attend), 1, sample), own.size, "An observed rate needs a size"
        )
    sizes = np.array(
        [[census.get("people", t, int(s), deciding) for s in sex] for t in range(count)]
    )
    mix = mix / totals
    college = backgrounds, sex, mix, mix * sizes, attend, sample, carried(own.tuition, 0.0)
    return base(*college, entry, joined | {"college": panel})


def _bands(spec: EquilibriumSpec, groups: pd.DataFrame) -> list[range]:
    assert spec.population
    texts = list(groups[spec.age]) if spec.age else [spec.population.ages] * len(groups)
    bands = {}
    for text in texts:
        found = re.fullmatch(r"(\d{1,2})\s*[-\u2013]\s*(\d{1,2})", str(text))
        if not found or int(found[1]) > int(found[2]):
            if spec.age:
                source = f'Column "{spec.age}" of the cells has the value "{text}"'
            else:
                source = "population.ages is not set to a range"
            raise InputError(f'{source}. Write ages as a range, such as "25-34".')
        bands[text] = range(int(found[1]), int(found[2]) + 1)
    for (first, low), (second, high) in pairwise(
        sorted(bands.items(), key=lambda pair: pair[1][0])
    ):
        if low.stop != high.start:
            raise InputError(
                f'The ages "{first}" and "{second}" overlap or leave a gap. Correct one.'
            )
    return [bands[text] for text in texts]


class _Census:
    """People and their share of graduates by (year, sex, age). What a year lacks comes from the same
    cohort a year before, less its deaths."""

    def __init__(
        self, spec: EquilibriumSpec, table: Table, years: Integers, sexes: list[str], oldest: int
    ) -> None:
        assert spec.population
        own, keys = spec.population, [spec.sex] if spec.sex else []
        columns = [spec.year, *keys, own.age, own.people, own.college, own.mortality]
        table.require(filter(None, columns), "[population]")
        self.table = table = table.complete([spec.year, *keys, own.age], spec.missing)
        self.spec, self.years, self.sexes, self.own = spec, years, sexes, own
        self.require_sexes(table)
        whole_numbers(table, own.age)
        ages = [str(age) for age in range(oldest + 1)]
        units = pd.DataFrame(list(product(*[sexes] * len(keys), ages)), columns=[*keys, own.age])
        panel, shape = Panel(table, spec.year, years, units), (len(years), len(sexes), len(ages))
        people = panel.values(own.people, zero=True).reshape(shape)
        college = panel.values(own.college, zero=True, most=1).reshape(shape)
        deaths = np.zeros(shape)
        if own.mortality:
            rates = pd.DataFrame(panel.values(own.mortality, zero=True, most=1))
            deaths = rates.ffill().bfill().to_numpy().reshape(shape)
        for t in range(1, len(years)):
            for values, survival in [(people, 1 - deaths[t - 1, :, :-1]), (college, np.ones(1))]:
                survivors = values[t - 1, :, :-1] * survival
                np.copyto(values[t, :, 1:], survivors, where=np.isnan(values[t, :, 1:]))
        self.panel = panel
        self.values = {"people": people, "college": college}

    def require_sexes(self, table: Table) -> None:
        column = self.spec.sex
        if column and (unknown := ~labels(table, [column])[column].isin(self.sexes)).any():
            raise table.error(
                f"{table.first(column, unknown)}, which the cells lack. {suggestion('', self.sexes)}"
            )

    def get(self, name: str, t: int, sex: int, age: int) -> float:
        if np.isnan(value := self.values[name][t, sex, age]):
            who = f"{self.spec.sex} = {self.sexes[sex]}, " * bool(self.spec.sex)
            raise self.table.error(
                f'there is no "{getattr(self.own, name)}" for {who}{self.own.age} = {age} in '
                f"{self.years[t]}, and none to carry from that cohort's earlier years (with its "
                "mortality, if that column is named). Add the row."
            )
        return float(value)
