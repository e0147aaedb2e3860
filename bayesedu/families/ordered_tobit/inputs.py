"""From settings and a table to checked arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from bayesedu.arrays import Floats, Integers
from bayesedu.data.design import Design
from bayesedu.data.formula import Formula
from bayesedu.data.rank import require_full_rank
from bayesedu.data.records import ids_of
from bayesedu.data.table import Table
from bayesedu.data.text import label, label_key, show
from bayesedu.errors import InputError, listing
from bayesedu.findings import Finding
from bayesedu.modelling import scenarios
from custom_samplers.ordered_tobit import Sample
from .keys import Level, OrderedTobitSpec
from .outcome import read_outcome

MOST_LEVELS = 50
FEWEST_TO_JUDGE, UNEVEN_LOSS = 20, 0.3  # rows at a level; a gap between shares that are missing


@dataclass(frozen=True)
class Inputs:
    spec: OrderedTobitSpec
    table: Table
    schooling: Design | None
    outcome: Design | None
    levels: list[Level]  # as the data write them
    group: str | None
    groups: list[str]
    correlated: bool
    sample: Sample
    weights: Floats
    findings: list[Finding]

    @property
    def designs(self) -> dict[str, Design]:
        both = {"schooling": self.schooling, "outcome": self.outcome}
        return {role: design for role, design in both.items() if design}

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(c for d in self.designs.values() for c in d.formula.columns))

    @property
    def excluded(self) -> list[str]:
        """Covariates of schooling that are not in the outcome equation."""
        inside = self.outcome.formula.columns if self.outcome else []
        return [column for column in self.covariates if column not in inside]

    @property
    def level_names(self) -> list[str]:
        return [label(level) for level in self.levels]

    @property
    def coords(self) -> dict[str, list[str]]:
        names = self.level_names
        cuts = [f"{below}|{above}" for below, above in pairwise(names)]
        varying = [*names[:-1], "Intercept"] if self.groups else []
        return {
            "schooling_term": self.schooling.names if self.schooling else [],
            "outcome_term": self.outcome.names if self.outcome else [],
            "cut": cuts,
            "free_cut": cuts[1:-1],
            "inner_level": names[1:-1],
            "level": names[:-1] if self.outcome else [],
            "equation": list(self.designs),
            "equation_": list(self.designs),
            "group": self.groups,
            "varying": varying,
            "varying_": varying,
        }

    @cached_property
    def typical(self) -> dict[str, Any]:
        return scenarios.typical_person(self.table, self.designs.values())

    def profiles(self, profiles: Mapping[str, Mapping[str, Any]]) -> Table:
        return scenarios.profile_table(profiles, self.typical, self.covariates, self.table)

    def dummies(self) -> Floats:
        return np.eye(self.sample.levels)[self.sample.level, :-1]

    def level_codes(self, table: Table) -> Integers:
        assert self.schooling
        return level_codes(table, self.schooling.formula.response, self.levels)


def read_inputs(spec: OrderedTobitSpec, table: Table) -> Inputs:
    formulas = spec.formulas()
    _check_settings(spec, formulas)
    used = []
    for role, formula in formulas.items():
        used += [formula.response, *formula.columns]
        table.require(used, f"the {role} formula")
    for key, column in {"group": spec.group, "weights": spec.weights}.items():
        if column is not None:
            table.require([column], key)
            used.append(column)
    found = _selection(table, spec, used) if len(formulas) == 2 else []
    table = table.complete(used, spec.missing)

    people, limits = len(table), spec.bounds()
    levels: list[Level] = []
    level, outcome = np.zeros(people, np.int64), np.zeros(people)
    if "schooling" in formulas:
        table, levels = _ordered_levels(table, formulas["schooling"].response, spec.levels)
        level = level_codes(table, formulas["schooling"].response, levels)
        _require_occupied(table, formulas["schooling"].response, levels, level)
    if "outcome" in formulas:
        outcome, limits, doubts = read_outcome(table, formulas["outcome"], limits)
        found += doubts
    group, groups = np.zeros(people, np.int64), list[str]()
    if spec.group is not None:
        group, groups = group_codes(table, spec.group)
        if not 1 < len(groups) < people:
            raise table.error(
                f'group "{spec.group}" has {len(groups):,} different values in {people:,} rows. '
                "Use a column that puts people into two or more groups, or remove group."
            )

    designs = {role: Design(formula, table) for role, formula in formulas.items()}
    matrices = {role: design.matrix for role, design in designs.items()}
    sample = Sample(
        schooling_x=matrices.get("schooling", np.empty((people, 0))),
        level=level,
        levels=max(len(levels), 1),
        outcome_x=matrices.get("outcome", np.empty((people, 0))),
        outcome=outcome,
        limits=limits,
        group=group.astype(np.int64),
        groups=len(groups),
    )
    inputs = Inputs(
        spec=spec.model_copy(update={"levels": levels or None, "limits": spec.limits and limits}),
        table=table,
        schooling=designs.get("schooling"),
        outcome=designs.get("outcome"),
        levels=levels,
        group=spec.group,
        groups=groups,
        correlated=spec.correlated and len(designs) == 2,
        sample=sample,
        weights=table.weights(spec.weights),
        findings=found,
    )
    if len(designs) == 2:
        column = formulas["schooling"].response
        names = designs["outcome"].names + [f"{column} = {name}" for name in inputs.coords["level"]]
        require_full_rank(np.hstack([sample.outcome_x, inputs.dummies()]), names, table, "outcome")
    return inputs


def group_key(name: str) -> str:
    """A group's name counts whatever its case or spacing. A code with digits is taken exactly."""
    return name if any(map(str.isdigit, name)) else label_key(name)


def group_codes(table: Table, column: str) -> tuple[Integers, list[str]]:
    ids = ids_of(table, column)
    in_order = ids[np.argsort(pd.factorize(table.frame[column], sort=True)[0], kind="stable")]
    names: dict[str, str] = {}
    for name in pd.unique(in_order):
        names.setdefault(group_key(name), name)
    return pd.Index(names).get_indexer(list(map(group_key, ids))), list(names.values())


def _check_settings(spec: OrderedTobitSpec, formulas: dict[str, Formula]) -> None:
    if not formulas:
        raise InputError("The model has no equation. Give a schooling formula, an outcome or both.")
    for key, role in {"levels": "schooling", "limits": "outcome"}.items():
        if getattr(spec, key) is not None and role not in formulas:
            raise InputError(f"{key} belongs to the {role} equation. Add one, or remove {key}.")
    if spec.group is not None and "outcome" not in formulas:
        raise InputError(
            "group belongs to the outcome equation, and the schooling equation has no group "
            f"effects. For a dummy for each group, add C({spec.group}) to it, and remove group."
        )
    lower, upper = spec.bounds()
    if not lower < upper:
        raise InputError(f"limits = [{label(lower)}, {label(upper)}] must rise: [lower, upper].")
    if "schooling" in formulas and formulas["schooling"].logged:
        raise formulas["schooling"].error("takes the log of its levels. Use the column itself")
    if len(formulas) == 2:
        schooling, outcome = formulas.values()
        if schooling.response in [outcome.response, *outcome.columns]:
            raise outcome.error(
                f'uses "{schooling.response}", which enters by itself as dummies, and in no other '
                "way. Remove every term that holds it. For returns that differ between groups, such "
                "as the sexes, fit each on its own; for many groups, use the key group"
            )
        if outcome.response in schooling.columns:
            raise schooling.error(f'uses the outcome, "{outcome.response}". Remove it')


def _ordered_levels(
    table: Table, column: str, given: Sequence[Level] | None
) -> tuple[Table, list[Level]]:
    """The levels, lowest first. A column of labelled codes becomes text if the levels are text."""
    values, named = table.frame[column], table.labels.get(column, {})
    if is_bool_dtype(values):
        values = values.astype(int)
    elif is_numeric_dtype(values) and {*map(label_key, given or [])} & {
        *map(label_key, named.values())
    }:
        as_codes = {*map(label, values.unique())} <= {*map(label, given or [])}
        values = values if as_codes else values.map(lambda code: named.get(code, label(code)))
    if given is not None:
        levels = list(given)
    elif isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        levels = values.cat.categories.tolist()
    elif pd.to_numeric(values.astype(object), errors="coerce").notna().mean() > 0.5:
        values = pd.Series(table.numbers(column), values.index)
        levels = [int(x) if x.is_integer() else x for x in np.unique(values).tolist()]
    else:
        raise table.error(
            f'column "{column}" is text, so its order is unknown. List its values from lowest to '
            f"highest: levels = [{listing(map(show, values.unique()))}]."
        )
    if len({label_key(level) for level in levels}) < len(levels):
        raise InputError(f"levels = {_written(levels)} repeats a level. List each once.")
    if not 2 <= len(levels) <= MOST_LEVELS:
        raise table.error(
            f'column "{column}" has the levels {_written(levels)}, but 2 to {MOST_LEVELS} are '
            "needed. Recode it, or change levels."
        )
    return replace(table, frame=table.frame.assign(**{column: values})), levels


def level_codes(table: Table, column: str, levels: Sequence[Level]) -> Integers:
    known = {label_key(level): code for code, level in enumerate(levels)}
    found, values = pd.factorize(table.frame[column])
    codes = np.array([known.get(label_key(value), -1) for value in values], np.int64)[found]
    if (outside := codes < 0).any():
        value = show(values[found[outside][0]])
        raise table.error(
            f"{table.first(column, outside)}, but levels = {_written(levels)}. "
            f"Add {value} to levels, or recode it."
        )
    return codes


def _require_occupied(table: Table, column: str, levels: Sequence[Level], codes: Integers) -> None:
    for empty in np.flatnonzero(np.bincount(codes, minlength=len(levels)) == 0).tolist():
        raise table.error(
            f'the level {show(levels[empty])} of column "{column}" is empty: nobody in the rows '
            "used has it. Remove it from levels."
        )


def _selection(table: Table, spec: OrderedTobitSpec, used: list[str]) -> list[Finding]:
    """An outcome that is missing at some levels, as wages are for those who do not work."""
    level, outcome = (formula.response for formula in spec.formulas().values())
    rows = table.frame.dropna(subset=[column for column in used if column != outcome])
    lost = rows[outcome].isna().groupby(rows[level], observed=True).agg(["mean", "size"])
    lost = lost.loc[lost["size"] >= FEWEST_TO_JUDGE, "mean"]
    if len(lost) < 2 or lost.max() - lost.min() < UNEVEN_LOSS:
        return []
    problem = (
        f'"{outcome}" is missing for {lost.max():.0%} of those with {level} = '
        f"{label(lost.idxmax())}, and {lost.min():.0%} of those with {level} = "
        f"{label(lost.idxmin())}. That is sample selection, which this model does not correct for."
    )
    remedy = 'To fit the rows that have it, with no correction, remove schooling and set missing = "drop".'
    if lost.max() == 1 and (spec.missing == "error" or (lost < 1).sum() < 2 or spec.levels):
        raise table.error(f"{problem} {remedy}")
    return [table.warning(problem, "Read the results as holding for the rows that have it.")]


def _written(values: Sequence[Level]) -> str:
    return f"[{listing(map(show, values))}]"
