"""From settings and a table to checked arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.data.design import Design
from bayesedu.data.formula import Formula
from bayesedu.data.levels import (
    Level,
    group_codes,
    level_codes,
    missing_by_level,
    ordered_levels,
    require_occupied,
)
from bayesedu.data.outcomes import read_outcome
from bayesedu.data.rank import require_full_rank
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError
from bayesedu.findings import Finding
from bayesedu.modelling import scenarios
from custom_samplers.ordered_tobit import Sample
from .keys import SYSTEM, OrderedTobitSpec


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
        """Covariates of schooling that are not in the outcome equation, where the group always is."""
        inside = [*self.outcome.formula.columns, self.group] if self.outcome else []
        return [column for column in self.covariates if column not in inside]

    @property
    def level_names(self) -> list[str]:
        return [label(level) for level in self.levels]

    @property
    def coords(self) -> dict[str, list[str]]:
        names = self.level_names
        cuts = [f"{below}|{above}" for below, above in pairwise(names)]
        varying = [*names[:-1], "Intercept"] if self.sample.groups else []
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
        table, levels = ordered_levels(table, formulas["schooling"].response, spec.levels)
        level = level_codes(table, formulas["schooling"].response, levels)
        require_occupied(table, formulas["schooling"].response, levels, level)
    if "outcome" in formulas:
        outcome, limits, doubts = read_outcome(table, formulas["outcome"], limits, _as_probit)
        found += doubts
    group, groups = np.zeros(people, np.int64), list[str]()
    if spec.group is not None:
        group, groups = group_codes(table, spec.group)

    designs = {role: Design(formula, table) for role, formula in formulas.items()}
    matrices = {role: design.matrix for role, design in designs.items()}
    in_schooling = spec.group_in_schooling
    if in_schooling is None and spec.group and (own := designs.get("schooling")):
        has_dummies = spec.group in own.covariates and own.is_discrete(spec.group)
        in_schooling = not (has_dummies and "outcome" in designs)
    settled = {
        "levels": levels or None,
        "limits": spec.limits and limits,
        "group_in_schooling": in_schooling,
    }
    sample = Sample(
        schooling_x=matrices.get("schooling", np.empty((people, 0))),
        level=level,
        levels=max(len(levels), 1),
        outcome_x=matrices.get("outcome", np.empty((people, 0))),
        outcome=outcome,
        limits=limits,
        group=group.astype(np.int64),
        groups=len(groups) * ("outcome" in designs),
        schooling_groups=len(groups) * bool(in_schooling),
    )
    inputs = Inputs(
        spec=spec.model_copy(update=settled),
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


def _check_settings(spec: OrderedTobitSpec, formulas: dict[str, Formula]) -> None:
    if not formulas:
        raise InputError("The model has no equation. Give a schooling formula, an outcome or both.")
    for key, role in {"levels": "schooling", "limits": "outcome"}.items():
        if getattr(spec, key) is not None and role not in formulas:
            raise InputError(f"{key} belongs to the {role} equation. Add one, or remove {key}.")
    if spec.group_in_schooling and not (spec.group and "schooling" in formulas):
        raise InputError(
            "group_in_schooling needs a group and a schooling formula. Add them, or remove it."
        )
    if spec.group and spec.group_in_schooling is False and "outcome" not in formulas:
        raise InputError(
            "With group_in_schooling = false, group is in no equation. Remove one of the two."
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
                f"as the sexes, fit each on its own, or use {SYSTEM}, where any term may hold it; for many "
                "groups, use the key group"
            )
        if outcome.response in schooling.columns:
            raise schooling.error(f'uses the outcome, "{outcome.response}". Remove it')


def _selection(table: Table, spec: OrderedTobitSpec, used: list[str]) -> list[Finding]:
    level, outcome = (formula.response for formula in spec.formulas().values())
    rows = table.frame.dropna(subset=[column for column in used if column != outcome])
    if not (found := missing_by_level(rows, outcome, level)):
        return []
    lost, problem = (
        found[0],
        f"{found[1]} That is sample selection, which this model does not correct for.",
    )
    corrected = f"To correct for it, use {SYSTEM} with the key observed."
    if lost.max() == 1 and (spec.missing == "error" or (lost < 1).sum() < 2 or spec.levels):
        raise table.error(
            f"{problem} {corrected} To fit the rows that have it, with no correction, remove "
            'schooling and set missing = "drop".'
        )
    return [
        table.warning(
            problem, f"Read the results as holding for the rows that have it. {corrected}"
        )
    ]


def _as_probit(column: str) -> str:
    return (
        f'For a probit, put "{column}" on the left of the schooling formula, and remove outcome, '
        "limits and group. That takes everything on the right as exogenous. To keep schooling "
        f'endogenous, use {SYSTEM} with type = "binary" or "ordered".'
    )
