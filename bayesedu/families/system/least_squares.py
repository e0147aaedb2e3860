"""Least squares and two-stage least squares for the equations that hold earlier outcomes, by linearmodels."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.data.rank import independent
from .equations import Equation
from .inputs import Inputs
from .regressors import Regressors

COLUMNS = ["parameter", "ols", "ols_se", "tsls", "tsls_se", "first_stage_f"]


def comparison(each: list[Inputs]) -> pd.DataFrame:
    """One row for each endogenous term, for each term of an equation under selection, and for the
    treatment of a switching regression. Imputations are combined by Rubin's rules."""
    tables = [pd.DataFrame(list(_rows(own)), columns=COLUMNS) for own in each]
    stacked = pd.concat(tables).astype(dict.fromkeys(COLUMNS[1:], float)).set_index("parameter")
    table = stacked.groupby(level=0, sort=False).mean()
    for name in ("ols", "tsls") if len(each) > 1 else ():
        within = (stacked[f"{name}_se"] ** 2).groupby(level=0).mean()
        table[f"{name}_se"] = np.sqrt(
            within + (1 + 1 / len(each)) * stacked[name].groupby(level=0).var()
        )
    return table.reset_index()


def endogenous_terms(inputs: Inputs, equation: Equation) -> list[int]:
    return sorted(
        {int(k) for column in inputs.explained for k in equation.design.terms_with(column)}
    )


def excluded(inputs: Inputs, equation: Equation) -> Floats:
    """In its rows: the exogenous terms of the earlier equations that its own lack. Where an outcome
    is interacted with a covariate, so are they."""
    j, moving = inputs.equations.index(equation), endogenous_terms(inputs, equation)
    exogenous, found = np.delete(inputs.designs[j], moving, axis=1)[equation.seen], []
    for k in inputs.ancestors(
        k for column in equation.formula.columns for k in inputs.explaining(column)
    ):
        if inputs.equations[k].seen[equation.seen].all():
            found.append(
                np.delete(inputs.designs[k], endogenous_terms(inputs, inputs.equations[k]), axis=1)[
                    equation.seen
                ]
            )
    own = _beyond(exogenous, np.hstack([exogenous[:, :0], *found]))
    if not moving:
        return own
    bases = list((Regressors(inputs, equation, equation.table).bases or {}).values())
    factors = _beyond(
        exogenous[:, :1], np.hstack([exogenous[:, :0], *(basis - bases[0] for basis in bases[1:])])
    )
    return _beyond(exogenous, np.hstack([own, *(own * factor[:, None] for factor in factors.T)]))


def _beyond(given: Floats, candidates: Floats) -> Floats:
    """The candidates that add something to the given columns and to each other."""
    both = np.hstack([given, candidates])[:, : len(given)]
    return both[:, independent(both, range(given.shape[1], both.shape[1]))[given.shape[1] :]]


def switches(inputs: Inputs) -> Iterator[tuple[list[int], str]]:
    """The regimes of each outcome that a binary one switches between, and that one's column."""
    for own in (own for own in inputs.outcomes if len(own) == 2):
        first, second = (inputs.equations[j] for j in own)
        choice = inputs.explained.get(first.tested[0]) if len(first.tested) == 1 else None
        plain = (
            not any(endogenous_terms(inputs, e) for e in (first, second)) and len(first.levels) <= 2
        )
        if choice and len(choice.levels) == 2 and plain and (first.seen | second.seen).all():
            yield own, choice.column


def average_effect(inputs: Inputs, regimes: list[int], column: str) -> str:
    return f"average effect of {column} on {inputs.equations[regimes[0]].formula.quantity}"


def _rows(inputs: Inputs) -> Iterator[dict[str, Any]]:
    for e, design in zip(inputs.equations, inputs.designs, strict=True):
        moving, names = (
            endogenous_terms(inputs, e),
            [f"{e.name}[{name}]" for name in e.design.names],
        )
        if moving or any(column in inputs.explained for column in e.tested):
            x, z = pd.DataFrame(design[e.seen], columns=names), excluded(inputs, e)
            table = _fitted(e.value[e.seen], x, moving, z, _clusters(inputs, e, e.seen))
            yield from table.iloc[moving or slice(int(e.is_ordered), None)].to_dict("records")
    for own, column in switches(inputs):
        regimes, [j] = [inputs.equations[k] for k in own], inputs.explaining(column)[:1]
        ones = np.ones((len(inputs.table), 1))
        x = np.hstack(
            [ones, _beyond(ones, np.hstack([e.design_on(inputs.table)[0] for e in regimes]))]
        )
        z = _beyond(
            x, np.delete(inputs.designs[j], endogenous_terms(inputs, inputs.equations[j]), axis=1)
        )
        both = (
            pd.DataFrame(x)
            .add_prefix("term ")
            .assign(**{average_effect(inputs, own, column): inputs.equations[j].value})
        )
        y, clusters = (
            np.where(regimes[0].seen, *(e.value for e in regimes)),
            _clusters(inputs, regimes[0], ones[:, 0] > 0),
        )
        yield from _fitted(y, both, [x.shape[1]], z, clusters).tail(1).to_dict("records")


def _clusters(inputs: Inputs, equation: Equation, rows: np.ndarray) -> np.ndarray | None:
    return next((g.member[rows] for g in inputs.groupings if g.column == equation.keys.group), None)


def _fitted(
    y: Floats,
    x: pd.DataFrame,
    endogenous: list[int],
    instruments: Floats,
    clusters: np.ndarray | None,
) -> pd.DataFrame:
    """With robust standard errors. Columns are scaled first, since the library tests their rank."""
    from linearmodels.iv import IV2SLS  # It takes a second to load.

    options: dict[str, Any] = {"cov_type": "robust", "debiased": True}
    options |= {} if clusters is None else {"cov_type": "clustered", "clusters": clusters}
    x = x / (scale := x.abs().max())
    ols = IV2SLS(y, x, None, None).fit(**options)
    table = pd.DataFrame({"ols": ols.params / scale, "ols_se": ols.std_errors / scale})
    if 0 < len(endogenous) <= instruments.shape[1]:
        exogenous = x.drop(columns=x.columns[endogenous])
        z = pd.DataFrame(instruments / abs(instruments).max(axis=0)).add_prefix("instrument ")
        for name in x.columns[endogenous]:
            first = IV2SLS(x[name], exogenous.join(z), None, None).fit(**options)
            slopes, cov = first.params[z.columns], first.cov.loc[z.columns, z.columns]
            table.loc[name, "first_stage_f"] = slopes @ np.linalg.pinv(cov) @ slopes / z.shape[1]
        with suppress(np.linalg.LinAlgError):  # The instruments may not tell the terms apart.
            tsls = IV2SLS(y, exogenous, x.iloc[:, endogenous], z).fit(**options)
            table = table.assign(tsls=tsls.params / scale, tsls_se=tsls.std_errors / scale)
    return table.rename_axis("parameter").reset_index()
