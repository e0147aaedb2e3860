"""Ways in which the equations or the data can fail to identify the model, and still be fitted."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from bayesedu.data import separation
from bayesedu.data.dependence import functions_of
from bayesedu.data.expressions import Expression
from bayesedu.errors import listing
from bayesedu.findings import Finding
from .equations import Equation
from .inputs import Inputs
from .least_squares import excluded

FEWEST_WITH_BOTH, FEWEST_GROUPS = 30, 10


def findings(inputs: Inputs) -> list[Finding]:
    found = [*_pairs(inputs), *_few_groups(inputs)]
    for j, e in enumerate(inputs.equations):
        found += [*e.findings, *_instruments(inputs, j), *_selection(inputs, e)]
        found += [*_made_from_outcomes(inputs, e), *_separation(inputs, j)]
        expressions = [*e.formula.expressions(), *filter(None, [e.condition])]
        found += thresholds(inputs, expressions, f'The equation "{e.name}"')
    return found


def thresholds(inputs: Inputs, expressions: Iterable[Expression], subject: str) -> list[Finding]:
    """A continuous outcome never hits one value, and passes a threshold as whole numbers do not."""
    found = []
    for expression, (column, e) in product(expressions, inputs.explained.items()):
        kinds = set() if e.is_discrete else expression.thresholds(column)
        whole = bool(kinds) and not e.keys.limits and (e.table.numbers(column) % 1 == 0).all()
        if whole or ("equality" in kinds and not e.keys.limits):
            problem = (
                f'{subject} has "{expression.text}", but the model takes "{column}" as continuous, so '
                "nobody in it is at any one value. Policies, treatment effects and checks then put the "
                "wrong share of people at or past that value."
            )
            found.append(
                Finding(
                    problem,
                    f'Give the equation "{e.name}" type = "ordered".',
                    gist="a discrete outcome is treated as continuous",
                )
            )
    return found


def _pairs(inputs: Inputs) -> list[Finding]:
    found, equations = [], inputs.equations
    for j, a in enumerate(equations if inputs.spec.correlated else []):
        for k, b in list(enumerate(equations))[j + 1 :]:
            both, name = int(np.sum(a.seen & b.seen)), f"corr[{a.name}, {b.name}]"
            if not both:
                regimes = any({j, k} <= set(own) for own in inputs.outcomes)
                found.append(
                    inputs.table.warning(
                        f'nobody is observed in both the equations "{a.name}" and "{b.name}", so {name} '
                        "is not identified, and is left out of the results. No average effect depends on it.",
                        "That is as it should be in a switching regression."
                        if regimes
                        else "If some people should have both, correct observed.",
                        "note" if regimes else "warning",
                    )
                )
            elif both < FEWEST_WITH_BOTH <= min(a.seen.sum(), b.seen.sum()):
                problem = (
                    f'only {both} of the rows have both "{a.column}" and "{b.column}", so '
                    f"{name} rests on its prior."
                )
                found.append(
                    inputs.table.warning(
                        problem,
                        "Check the conditions under observed.",
                        gist="a correlation rests on its prior",
                    )
                )
    return found


def _few_groups(inputs: Inputs) -> list[Finding]:
    return [
        inputs.table.warning(
            f'"{g.column}" has only {len(g.names)} groups, so group_sd rests partly on its prior.',
            f"For a dummy for each group instead, write C({g.column}) in the formula, and remove group.",
            "note",
        )
        for g in inputs.groupings
        if len(g.names) < FEWEST_GROUPS
    ]


def _instruments(inputs: Inputs, j: int) -> list[Finding]:
    e, found = inputs.equations[j], []
    earlier = [
        column for column in e.reads if column in inputs.explained and inputs.spec.correlated
    ]
    for column in earlier:
        moving = {
            c
            for k in inputs.ancestors(inputs.explaining(column))
            for c in inputs.equations[k].formula.columns
        }
        if moving - set(e.formula.columns) - set(inputs.explained):
            continue
        own = inputs.explained[column]
        what = (
            f'the effect of "{column}"'
            if column in e.formula.columns
            else f'the correction for selection on "{column}"'
        )
        linear = not (own.is_discrete or own.keys.limits) and column in e.formula.columns
        basis = (
            "the prior and the form of the terms decide"
            if linear
            else "the shape assumed for the errors identifies"
        )
        found.append(
            Finding(
                f'No instrument is excluded: every variable of the equation "{own.name}" is also in '
                f'"{e.name}", so only {basis} {what}.',
                f'Add a variable that moves "{column}" and has no other bearing on "{e.column}" to the '
                f"{own.name} formula, or set correlated = false.",
                gist="there is no instrument, so the effect rests on the shape of the errors",
            )
        )
    entering = [column for column in earlier if column in e.formula.columns]
    if not found and len(entering) > 1 and (count := excluded(inputs, e).shape[1]) < len(entering):
        problem = (
            f'The equation "{e.name}" holds {len(entering)} earlier outcomes ({listing(entering)}) and '
            f"excludes only {count} instrument, so only functional form tells their effects apart."
        )
        found.append(
            Finding(problem, "Add an instrument for each.", gist="there are too few instruments")
        )
    return found


def _selection(inputs: Inputs, equation: Equation) -> list[Finding]:
    if not equation.condition:
        return []
    found, table = [], inputs.table
    if not set(equation.tested) & set(inputs.explained):
        found.append(
            Finding(
                f'The equation "{equation.name}" is observed where "{equation.condition.text}", which reads '
                "no outcome of the model. So who is observed is taken as given, and no policy changes it.",
                "To correct for selection, add an equation for it, and test that equation's outcome.",
                gist="who is observed is taken as given",
            )
        )
    unknown = [c for c in equation.formula.columns if c not in inputs.explained]
    stand_ins = {c: equation.typical[c] for c in equation.formula.columns if c in inputs.explained}
    filled = (
        equation.design_on(replace(table, frame=table.frame.assign(**stand_ins)))[1]
        & ~equation.seen
    )
    if filled.any():
        lacking = [f'"{c}"' for c in unknown if table.frame[c][filled].isna().any()] or [
            "a covariate"
        ]
        found.append(
            table.warning(
                f'the equation "{equation.name}" cannot use {listing(lacking)} in '
                f"{table.rows(filled)}, where "
                "it is not observed. Its estimates do not need them. Policies, treatment effects and checks "
                f'give those people typical values, so what they say of "{equation.column}" '
                "is only a rough guide.",
                "Fill in those values, or use only covariates that are known for everyone.",
                gist="some people's covariates had to be filled in",
            )
        )
    return found


def _made_from_outcomes(inputs: Inputs, equation: Equation) -> list[Finding]:
    found, own = [], [c for c in equation.formula.columns if c not in inputs.explained]
    frame, covariates = equation.table.frame, inputs.covariates
    for column, other in inputs.explained.items():
        if column == equation.column or other.keys.interval or not own:
            continue
        derived = functions_of(frame, column, own, covariates)
        found += [
            inputs.table.warning(
                f'"{name}" is a function of "{column}", but is held fixed wherever that changes. So '
                "policies and treatment effects leave out the part of the effect that it carries.",
                f'In the {equation.name} formula, write "{name}" as the expression that made it, such as '
                + (f"{column}:{partner}." if partner else f"I({column}**2)."),
                gist="part of the effect is left out",
            )
            for name, partner in derived.items()
            if partner not in derived or covariates.index(name) > covariates.index(partner)
        ]
    return found


def _separation(inputs: Inputs, j: int) -> list[Finding]:
    e = inputs.equations[j]
    known = e.table, e.column, inputs.designs[j][e.seen], e.design.names
    if e.is_discrete:
        return separation.of_levels(*known, inputs.sample.level[j, e.seen])
    return separation.of_limits(*known, (1.0 * np.isinf(e.upper) - np.isinf(e.lower))[e.seen])
