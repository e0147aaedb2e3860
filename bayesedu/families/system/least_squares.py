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
    """One row for each endogenous term, and for each term of an equation under selection. Imputations
    are combined by Rubin's rules."""
    tables = [
        pd.DataFrame([row for e in own.equations for row in _rows(own, e)], columns=COLUMNS)
        for own in each
    ]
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
    bases = list((Regressors(inputs, equation, equation.table).bases or {}).values())
    factors = _beyond(
        exogenous[:, :1], np.hstack([exogenous[:, :0], *(basis - bases[0] for basis in bases[1:])])
    )
    return _beyond(exogenous, np.hstack([own, *(own * factor[:, None] for factor in factors.T)]))


def _beyond(given: Floats, candidates: Floats) -> Floats:
    """The candidates that add something to the given columns and to each other."""
    both = np.hstack([given, candidates])[:, : len(given)]
    return both[:, independent(both, range(given.shape[1], both.shape[1]))[given.shape[1] :]]


def _rows(inputs: Inputs, equation: Equation) -> Iterator[dict[str, Any]]:
    """A binary outcome gets a linear probability model, and an ordered one its level's position.
    Standard errors are robust, and clustered if the equation has a group."""
    moving, seen = endogenous_terms(inputs, equation), equation.seen
    selected = any(column in inputs.explained for column in equation.tested)
    if not (moving or selected):
        return
    from linearmodels.iv import IV2SLS  # It takes a second to load.

    names = [f"{equation.name}[{name}]" for name in equation.design.names]
    x, y = (
        pd.DataFrame(inputs.designs[inputs.equations.index(equation)][seen], columns=names),
        equation.value[seen],
    )
    scale = x.abs().max()
    x, options = x / scale, dict[str, Any](cov_type="robust", debiased=True)
    for grouping in (g for g in inputs.groupings if g.column == equation.keys.group):
        options |= {"cov_type": "clustered", "clusters": grouping.member[seen]}
    ols = IV2SLS(y, x, None, None).fit(**options)
    table = pd.DataFrame({"ols": ols.params / scale, "ols_se": ols.std_errors / scale})
    if moving and (z := excluded(inputs, equation)).shape[1] >= len(moving):
        exogenous, z = x.drop(columns=x.columns[moving]), pd.DataFrame(z / abs(z).max(axis=0))
        z = z.add_prefix("instrument ")
        for name in x.columns[moving]:
            first = IV2SLS(x[name], exogenous.join(z), None, None).fit(**options)
            slopes, cov = first.params[z.columns], first.cov.loc[z.columns, z.columns]
            table.loc[name, "first_stage_f"] = slopes @ np.linalg.pinv(cov) @ slopes / z.shape[1]
        with suppress(np.linalg.LinAlgError):  # The instruments may not tell the terms apart.
            tsls = IV2SLS(y, exogenous, x.iloc[:, moving], z).fit(**options)
            table = table.assign(tsls=tsls.params / scale, tsls_se=tsls.std_errors / scale)
    shown = moving or range(equation.is_ordered, len(names))
    yield from table.iloc[list(shown)].rename_axis("parameter").reset_index().to_dict("records")
