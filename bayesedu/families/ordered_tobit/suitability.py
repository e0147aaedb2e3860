"""Ways in which data can fail to suit this model, and still be fitted."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from bayesedu.arrays import Floats
from bayesedu.data import separation
from bayesedu.data.dependence import functions_of
from bayesedu.findings import Finding
from .inputs import Inputs
from .keys import SYSTEM

LEAST_SHARE = 0.05  # of a variance, for a relation to be worth telling of


def findings(inputs: Inputs) -> list[Finding]:
    found = [found for design in inputs.designs.values() for found in design.findings]
    if inputs.correlated and not inputs.excluded:
        found.append(
            Finding(
                "No variable of the schooling equation is excluded from the outcome equation, so "
                "only functional form (normal errors) identifies the effect of schooling.",
                "Add an instrument to the schooling formula, or set correlated = false.",
                gist="there is no instrument, so the effect rests on normal errors",
            )
        )
    if inputs.schooling and inputs.outcome:
        found += _made_from_schooling(inputs) + _clustered_schooling(inputs)
    return [*inputs.findings, *found, *_separation(inputs)]


def _made_from_schooling(inputs: Inputs) -> list[Finding]:
    assert inputs.schooling and inputs.outcome
    column, table = inputs.schooling.formula.response, inputs.table
    frame = table.frame[inputs.covariates].assign(**{column: inputs.sample.level})
    derived = functions_of(frame, column, inputs.outcome.formula.columns, inputs.covariates)
    return [
        table.warning(
            f'"{name}" is a function of "{column}", but is held fixed wherever schooling changes. '
            "So policies and marginal effects leave out the part of the effect that it carries.",
            f'Remove "{name}". For returns that differ by {f'"{partner}"' if partner else "group"}, '
            f"fit each group on its own, or use {SYSTEM} and write the interaction in its formula.",
            gist="part of the effect is left out",
        )
        for name, partner in derived.items()
        if partner not in derived
        or inputs.covariates.index(name) > inputs.covariates.index(partner)
    ]


def _clustered_schooling(inputs: Inputs) -> list[Finding]:
    """By a one-way analysis of the variance of the levels, less their linear prediction."""
    sample, people = inputs.sample, len(inputs.table)
    if sample.schooling_groups or not inputs.groups:
        return []
    left = _residuals(sample.level.astype(float), sample.schooling_x)
    between = np.sum(np.bincount(sample.group, left) ** 2 / np.bincount(sample.group))
    freedom = sample.groups - 1, people - sample.groups
    ratio = between / freedom[0] / max(float(left @ left - between) / freedom[1], 1e-12)
    share = (ratio - 1) / (ratio - 1 + people / sample.groups)
    if share < LEAST_SHARE or fdtrc(*freedom, ratio) > 1e-4:
        return []
    problem = (
        f'"{inputs.group}" accounts for {share:.0%} of the unexplained variance of schooling, but '
        "group effects enter the outcome equation only. The schooling equation takes people as "
        "independent, so its intervals are too narrow for whatever varies between groups."
    )
    remedy = "Set group_in_schooling = true."
    return [
        inputs.table.warning(
            problem, remedy, gist="the intervals of the schooling equation are too narrow"
        )
    ]


def _separation(inputs: Inputs) -> list[Finding]:
    sample, table, found = inputs.sample, inputs.table, []
    if design := inputs.schooling:
        column = design.formula.response
        found += separation.of_levels(table, column, sample.schooling_x, design.names, sample.level)
    if design := inputs.outcome:
        side = 1.0 * (sample.outcome == sample.limits[1]) - (sample.outcome == sample.limits[0])
        x = np.hstack([sample.outcome_x, inputs.dummies()])
        names = [*design.names, *(f"returns[{name}]" for name in inputs.coords["level"])]
        found += separation.of_limits(table, design.formula.response, x, names, side)
    return found


def tells_of_schooling(inputs: Inputs, column: str) -> bool:
    """Whether a column says something of people's levels that the schooling covariates do not."""
    if not inputs.schooling or column in inputs.schooling.formula.columns:
        return False
    sample, codes = inputs.sample, inputs.table.frame[column].factorize()[0]
    if column == inputs.schooling.formula.response:
        return True
    dummies = np.eye(codes.max() + 1)[codes, 1:]
    levels, groups = (_residuals(y, sample.schooling_x) for y in (inputs.dummies(), dummies))
    if not groups.size or np.abs(groups).max() < 1e-8:
        return False
    shares = 1 - _residuals(levels, groups).var(axis=0) / np.maximum(levels.var(axis=0), 1e-12)
    chance = chdtrc(groups.shape[1], len(levels) * shares.max())
    return bool(shares.max() > LEAST_SHARE and chance < 1e-6)


def _residuals(y: Floats, x: Floats) -> Floats:
    return y - x @ np.linalg.lstsq(x, y)[0]
