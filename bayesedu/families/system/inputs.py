"""From settings and tables to checked equations, one set for each imputation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.data.levels import Level, group_codes
from bayesedu.data.table import Table
from bayesedu.findings import Finding
from bayesedu.modelling import scenarios
from custom_samplers.system import Sample
from . import rows, structure
from .equations import Equation, read_equation, with_levels
from .keys import SystemSpec
from .structure import Declared


class Grouping(NamedTuple):
    column: str
    names: list[str]
    member: Integers


class Varying(NamedTuple):
    """A coefficient that varies by group."""

    equation: int
    column: int  # of its design
    grouping: int


@dataclass(frozen=True)
class Inputs:
    spec: SystemSpec
    table: Table
    equations: list[Equation]  # as they were declared
    order: list[int]  # in which each comes after those that it reads
    groupings: list[Grouping]

    @cached_property
    def explained(self) -> dict[str, Equation]:
        """Each outcome's column, with the first equation that explains it."""
        return {
            e.column: next(o for o in self.equations if o.column == e.column)
            for e in self.equations
        }

    @property
    def covariates(self) -> list[str]:
        return list(
            dict.fromkeys(c for e in self.equations for c in e.reads if c not in self.explained)
        )

    @cached_property
    def designs(self) -> list[Floats]:
        """By (person, term), with zeros where the equation is unseen."""
        found = [np.zeros((len(self.table), len(e.design.names))) for e in self.equations]
        for e, x in zip(self.equations, found, strict=True):
            x[e.seen] = e.design.on(e.table)
        return found

    @cached_property
    def weights(self) -> Floats:
        return self.table.weights(self.spec.weights)

    @cached_property
    def varying(self) -> list[Varying]:
        return [
            Varying(j, column, g)
            for g, grouping in enumerate(self.groupings)
            for j, e in enumerate(self.equations)
            for column in (e.varying if e.keys.group == grouping.column else [])
        ]

    @cached_property
    def disjoint(self) -> list[tuple[int, int]]:
        """The pairs of equations that nobody has both of."""
        both = combinations(enumerate(self.equations), 2)
        return [(j, k) for (j, a), (k, b) in both if not (a.seen & b.seen).any()]

    @cached_property
    def outcomes(self) -> list[list[int]]:
        """The equations of each outcome. The regimes of a switching regression belong to one: they
        share a column, or are alike and have opposite conditions."""

        def are_regimes(a: Equation, b: Equation) -> bool:
            alike = (a.levels, a.formula.logged) == (b.levels, b.formula.logged)
            return a.column == b.column or (
                alike and a.tested == b.tested and not (a.seen & b.seen).any()
            )

        found: list[list[int]] = []
        for j, e in enumerate(self.equations):
            own = next(
                (x for x in found if all(are_regimes(e, self.equations[k]) for k in x)), None
            )
            found.append([j]) if own is None else own.append(j)
        return found

    @property
    def mixed(self) -> list[int]:
        return [j for j, e in enumerate(self.equations) if e.keys.errors == "mixture"]

    def ancestors(self, equations: Iterable[int]) -> list[int]:
        """These and all that they depend on, in order."""
        found, parents = set(equations), structure.parents(list(self.equations))
        for j in reversed(self.order):
            found |= set(parents[j]) if j in found else set()
        return [j for j in self.order if j in found]

    def explaining(self, column: str | None) -> list[int]:
        return [j for j, e in enumerate(self.equations) if e.column == column]

    def instruments(self, column: str, others: Iterable[int]) -> list[str]:
        """The covariates that move an outcome, and reach these other equations only through it."""
        own = self.explaining(column)
        reached, waiting = set[str](), list(others)
        while waiting:
            e = self.equations[waiting.pop()]
            reached |= {*e.formula.columns, e.keys.group or ""}
            waiting += [k for c in e.formula.columns if c != column for k in self.explaining(c)]
        moving = (c for k in self.ancestors(own) for c in self.equations[k].formula.columns)
        return [c for c in dict.fromkeys(moving) if c not in reached and c not in self.explained]

    @cached_property
    def typical(self) -> dict[str, Any]:
        person = scenarios.typical_person(
            self.table, [e.design for e in self.equations if e.seen.all()]
        )
        return {c: x for e in self.equations for c, x in e.typical.items()} | person

    def profiles(self, profiles: Mapping[str, Mapping[str, Any]]) -> Table:
        return scenarios.profile_table(profiles, self.typical, self.covariates, self.table)

    @cached_property
    def sample(self) -> Sample:
        """With each design as the data have it."""
        equations, people = self.equations, len(self.table)
        return Sample(
            designs=self.designs,
            seen=np.array([e.seen for e in equations]),
            lower=np.array([e.lower for e in equations]),
            upper=np.array([e.upper for e in equations]),
            level=np.array([e.value * e.is_discrete for e in equations]).astype(np.int64),
            discrete=np.array([e.is_discrete for e in equations]),
            cuts=np.array([len(e.levels) - 1 if e.is_ordered else 0 for e in equations]),
            loading=np.reshape(
                [self.designs[v.equation][:, v.column] for v in self.varying], (-1, people)
            ),
            varying=np.array([(v.equation, v.grouping) for v in self.varying], np.int64).reshape(
                -1, 2
            ),
            member=np.array([g.member for g in self.groupings], np.int64).reshape(-1, people),
        )


def read_inputs(
    spec: SystemSpec, tables: Mapping[str, Table]
) -> tuple[list[Inputs], list[Finding]]:
    """Each imputation keeps only the rows that are complete in all of them."""
    declared, each = structure.declared(spec), rows.imputations(spec, tables)
    kept, found = np.ones(len(each[0]), bool), list[Finding]()
    for table in each:
        rows.require_columns(table, declared, spec.weights)
        own, doubts = rows.complete(table, declared, spec)
        kept, found = kept & own, found or doubts
    first = _read_one(spec, declared, each[0].keep(kept), None)
    settled = structure.declared(first.spec)
    return [first, *(_read_one(first.spec, settled, t.keep(kept), first) for t in each[1:])], found


def _read_one(
    spec: SystemSpec, declared: list[Declared], table: Table, like: Inputs | None
) -> Inputs:
    seen, levels = rows.seen_by(table, declared), dict[str, list[Level]]()
    for j, k in combinations(range(len(declared)), 2):
        if declared[j].column == declared[k].column and (both := seen[j] & seen[k]).any():
            raise table.error(
                f'the equations "{declared[j].name}" and "{declared[k].name}" both explain '
                f'"{declared[j].column}" in {table.rows(both)}. For a switching regression, give them '
                "opposite conditions, with the key observed."
            )
    table = rows.blanked(table, declared, seen)
    for e in (e for e in declared if e.is_discrete and e.column not in levels):
        given = next(
            (x.keys.levels for x in declared if x.column == e.column and x.keys.levels), None
        )
        table, levels[e.column] = with_levels(table, e, given)
    equations = [
        read_equation(
            e, table, seen[j], levels.get(e.column, []), like.equations[j] if like else None
        )
        for j, e in enumerate(declared)
    ]
    groupings = [
        _grouping(table, c) for c in dict.fromkeys(e.keys.group for e in declared) if c is not None
    ]
    for own, first in zip(groupings, like.groupings if like else groupings, strict=True):
        if not np.array_equal(own.member, first.member):
            raise table.error(
                f'group "{own.column}" differs between imputations. Use the same in all.'
            )
    spec = spec.model_copy(update={"equations": {e.name: e.keys for e in equations}})
    return Inputs(spec, table, equations, structure.causal_order(declared), groupings)


def _grouping(table: Table, column: str) -> Grouping:
    """It may be missing where none of its equations is seen."""
    known, member = table.frame[column].notna().to_numpy(), np.zeros(len(table), np.int64)
    member[known], names = group_codes(replace(table, frame=table.frame[known]), column)
    return Grouping(column, names, member)
