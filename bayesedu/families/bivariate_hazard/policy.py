"""Expected durations and survival for a population, without and with a policy.

Frailties, and the school duration that enters the second hazard, are averaged over quasi-random
lives. The same lives serve every posterior draw and both scenarios. Given a life's frailty and
school duration, survival and expected duration are exact.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesedu.arrays import Floats, Integers
from bayesedu.data.table import Table
from bayesedu.data.text import label
from bayesedu.errors import InputError
from bayesedu.findings import Finding
from bayesedu.late import stats
from bayesedu.modelling import scenarios
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Data, Policies, RowAverages
from bayesedu.modelling.spec import PolicyCore
from bayesedu.progress import in_threads
from .graph import HazardLikelihood
from .inputs import Hazard, Inputs
from .keys import ELAPSED
from .parameters import ParameterValues
from .paths import Means, Paths
from .rows import Rows

# As shares of forecast.lives: for a profile, in the smallest group, and the most for each of its people
PROFILE_LIVES, GROUP_LIVES, MOST_LIVES_FOR_GROUPS = 1 / 8, 1 / 2, 1 / 128


class Expected(NamedTuple):
    """One hazard's means, by (draw, group) and, for survival, by interval."""

    survival: Floats
    duration: Floats
    first_hazard: Floats


@dataclass(frozen=True)
class Population:
    """Whole spells, from the first break to the last, and how to average over them."""

    groups: list[str]
    rows: dict[str, Rows]
    person: dict[str, Integers]  # of each spell
    weights: dict[str, Floats]  # by (group, spell)
    people: int
    lives: int
    members: dict[str, Integers]  # each group's people

    @classmethod
    def of_sample(cls, inputs: Inputs, by: str | None = None) -> "Population":
        """Every spell in the data. A covariate keeps its last value after the spell has ended."""
        people = len(inputs.people)
        members = scenarios.groups_of(_person_table(inputs, by), by)
        by_person = scenarios.averaging_some(members, np.ones(people), None)[1]
        rows, person, weights = {}, {}, {}
        for role, hazard in inputs.hazards.items():
            rows[role] = hazard.rows.spanning(hazard.breaks[0], hazard.breaks[-1])
            person[role] = hazard.spell_person
            weights[role] = scenarios.normalised(by_person[:, hazard.spell_person] * hazard.weights)
        fewest = min(np.count_nonzero(np.bincount(spells)) for spells in person.values())
        for_groups = min(GROUP_LIVES / (by_person > 0).sum(axis=1).min(), MOST_LIVES_FOR_GROUPS)
        lives = math.ceil(inputs.spec.forecast.lives * max(1 / fewest, for_groups))
        return cls(list(members), rows, person, weights, people, lives, members)

    @classmethod
    def of_profiles(cls, inputs: Inputs, given: Mapping[str, Mapping[str, Any]]) -> "Population":
        names, profiles = list(given), {}
        for role, hazard in inputs.hazards.items():
            first_rows = replace(hazard.table, frame=hazard.rows.table.frame[hazard.rows.is_first])
            typical = scenarios.typical_person(first_rows, [hazard.design])
            profiles[role] = scenarios.profile_table(given, typical, inputs.settable, hazard.table)
        each, rows = np.arange(len(names)), {}
        for role, hazard in inputs.hazards.items():
            start, stop = (np.full(len(names), hazard.breaks[end]) for end in (0, -1))
            rows[role] = Rows(profiles[role], each, each, start, stop)
        person, weights = dict.fromkeys(rows, each), dict.fromkeys(rows, np.eye(len(names)))
        lives = math.ceil(inputs.spec.forecast.lives * PROFILE_LIVES)
        return cls(names, rows, person, weights, 1, lives, {})

    def paths(self, inputs: Inputs, policy: PolicyCore | None) -> dict[str, Paths]:
        return {
            role: Paths.linked_to_school(inputs, role, rows, policy)
            for role, rows in self.rows.items()
        }

    def expect(
        self,
        inputs: Inputs,
        draws: list[ParameterValues],
        policy: PolicyCore | None,
        convention: str,
        size: int | None = None,
    ) -> dict[str, Expected]:
        """The paper's convention sets the frailties to 1 and school duration to its mean."""
        paths, integrated = self.paths(inputs, policy), convention == "integrated"
        lives = self.lives if integrated and (inputs.frailty or inputs.link) else 1
        person, weights, people = self.person, self.weights, self.people
        if size and self.members:
            paths, person, weights = self._part(paths, size)
            people = int(max(own.max(initial=0) for own in person.values())) + 1
        count, seed = people * lives, inputs.spec.forecast.seed
        sobol = stats.qmc.Sobol(3, rng=seed).random_base2(int(np.ceil(np.log2(count))))[:count]
        # Shuffled, since neighbouring points differ systematically, and neighbouring rows may too.
        points = np.random.default_rng(seed).permutation(sobol.reshape(people, lives, 3))
        shocks = {role: points[own % people] for role, own in person.items()}
        normals = {role: ndtri(u[..., : len(paths)]) * integrated for role, u in shocks.items()}
        thresholds = {role: -np.log(u[..., 2]) for role, u in shocks.items()}
        school_spell = _places(person["schooling"], person["outcome"]) if inputs.link else None

        averages = {role: path.averaging(weights[role], lives) for role, path in paths.items()}

        def compute(draw: ParameterValues) -> list[Floats]:
            found, school = [], None
            for k, (role, path) in enumerate(paths.items()):
                frailty = np.tensordot(normals[role], draw.frailty_root[k], 1)
                risk, log_hazard = (
                    path.risk(draw.coefficients[role], frailty, school),
                    draw.log_hazard[role],
                )
                means = averages[role](log_hazard, risk)
                found += [means.survival, *(weights[role] @ part for part in means[1:3])]
                if inputs.link and role == "schooling":
                    stop = path.ends(log_hazard, risk, thresholds[role])[0] if integrated else None
                    school = _time_in_school(path.hazard, means, stop)[school_spell]
            return found

        results = [
            np.array(part) for part in zip(*in_threads("Predicting", compute, draws), strict=True)
        ]
        return {role: Expected(*results[3 * k : 3 * k + 3]) for k, role in enumerate(paths)}

    def _part(
        self, paths: dict[str, Paths], size: int
    ) -> tuple[dict[str, Paths], dict[str, Integers], dict[str, Floats]]:
        """The spells of at most so many people of each group, with their people, numbered afresh, and
        their weights."""
        people, by_person = scenarios.averaging_some(self.members, np.ones(self.people), size)
        spells = {role: np.flatnonzero(np.isin(x, people)) for role, x in self.person.items()}
        person, weights = {}, {}
        for role, own in spells.items():
            person[role] = np.searchsorted(people, self.person[role][own])
            chosen = by_person[:, person[role]] > 0
            weights[role] = scenarios.normalised(self.weights[role][:, own] * chosen)
        return {role: paths[role].part(own) for role, own in spells.items()}, person, weights


class HazardPolicies(Policies[PolicyCore], RowAverages):
    levers, takes_profiles = PolicyCore, True
    conventions = {
        "integrated": "Results are averaged over frailties and school durations, approximately: by "
        "quasi-random simulation, with the same lives before and after.",
        "paper": "As in Li's Table VIII, frailties are 1 and school duration is at its mean.",
    }

    def __init__(self, likelihood: HazardLikelihood) -> None:
        self.inputs = inputs = likelihood.inputs
        self.rows = len(inputs.people)
        self.profiles = (
            [Population.of_profiles(inputs, inputs.spec.profiles)] if inputs.spec.profiles else []
        )
        for population in self.profiles:
            population.paths(inputs, None)

    def check(self, policy: PolicyCore) -> None:
        inputs = self.inputs
        varying = [name for hazard in inputs.hazards.values() for name in hazard.varying]
        if inputs.link in policy.set:
            raise InputError(
                f'Policy "{policy.name}" sets "{inputs.link}", which the schooling hazard determines. '
                "Change a covariate of that hazard instead."
            )
        scenarios.check_settable(policy, [*inputs.settable, *varying])
        for hazard in inputs.hazards.values():
            own = [*hazard.fixed_columns, *hazard.varying]
            read = {c for name, e in policy.expressions().items() if name in own for c in e.columns}
            scenarios.check_exogenous(
                policy, read, [hazard.design.formula.response, hazard.section.stop, inputs.link]
            )
            scenarios.check_readable(policy, hazard.table, read - {ELAPSED, *hazard.varying})
        for population in [Population.of_sample(inputs, policy.by), *self.profiles]:
            population.paths(inputs, policy)

    def outcomes(self, draws: Draws, policy: PolicyCore) -> scenarios.Outcomes:
        return self.on_some(draws, policy, None)

    def on_some(self, draws: Draws, policy: PolicyCore, size: int | None) -> scenarios.Outcomes:
        inputs = self.inputs
        values = ParameterValues.of(draws, self.inputs)
        groups = []
        measured = []
        for population in [Population.of_sample(inputs, policy.by), *self.profiles]:
            expected = population.expect(inputs, values, policy, policy.convention, size).values()
            parts = [x for e in expected for x in (e.survival[..., -1], e.duration, e.first_hazard)]
            groups += population.groups
            measured.append(np.stack(parts, axis=-1))
        names = [name for hazard in inputs.hazards.values() for name in quantities(hazard)]
        return scenarios.Outcomes(groups, names, np.hstack(measured))

    def findings(self, policy: PolicyCore, data: Data) -> list[Finding]:
        found = super().findings(policy, data)
        if self.inputs.frailty and policy.by is not None and policy.by == self.inputs.spec.person:
            problem = (
                f'Policy "{policy.name}" gives each "{policy.by}" its own covariates, and not its '
                "own frailty, so the groups differ less than they do in the data."
            )
            found.append(
                Finding(
                    problem,
                    f"For that, add C({policy.by}) and set frailty = false.",
                    gist="the groups' results ignore their own frailties",
                )
            )
        return found


def _places(values: Integers, wanted: Integers) -> Integers:
    order = np.argsort(values)
    return order[np.searchsorted(values[order], wanted)]


def _time_in_school(hazard: Hazard, means: Means, stop: Floats | None) -> Floats:
    """As the data record it, since the outcome hazard was fitted to that. Without each
    life's stop, it is the mean."""
    periods = hazard.periods
    if stop is None:
        rounding = periods.length / 2 * (1 - means.outlasting) if periods else 0.0
        return (means.duration + rounding)[:, None]
    if not periods:
        return stop
    return np.minimum(periods.ending(stop, periods.known[-1]), hazard.breaks[-1])


def quantities(hazard: Hazard) -> list[str]:
    horizon = label(hazard.breaks[-1])
    return [
        f"P({hazard.role} spell outlasts {horizon})",
        f"E[{hazard.role} duration (capped at {horizon})]",
        f"E[initial {hazard.role} hazard]",
    ]


def _person_table(inputs: Inputs, by: str | None) -> Table:
    """One row per person, with the value of `by` in their first row of the first table."""
    hazard = next(iter(inputs.hazards.values()))
    if by is None:
        return Table(pd.DataFrame(index=inputs.people))
    scenarios.check_readable(PolicyCore(name=f"by {by}"), hazard.table, [by])
    first = np.unique(hazard.spell_person, return_index=True)[1]
    return replace(hazard.table, frame=hazard.rows.table.frame[hazard.rows.is_first].iloc[first])
