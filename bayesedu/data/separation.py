"""Separation: coefficients that the likelihood would send to infinity, so that the prior sets them.

It holds when some direction b lowers no row's likelihood and raises one's. That is a linear program
(Konis, 2007), solved here on a few rows at a time, so that its cost hardly grows with the sample.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space, orth

from bayesedu.arrays import Floats, Integers
from bayesedu.errors import listing
from bayesedu.findings import Finding
from bayesedu.late import optimize
from .table import Table

TOLERANCE = 1e-7  # of a row's index, when the largest is about one
ROWS_AT_ONCE = 200
MOST_DIRECTIONS, MOST_ROUNDS = 12, 200


def of_levels(
    table: Table, column: str, x: Floats, names: Sequence[str], level: Integers
) -> list[Finding]:
    """In an ordered probit, whose design begins with its intercept."""
    x, cuts = x[:, 1:], np.eye(level.max())
    above, below = level > 0, level < len(cuts)
    rising = np.block([[x[above], -cuts[level[above] - 1]], [-x[below], cuts[level[below]]]])
    found = separating(rising, None, [*names[1:], *[""] * len(cuts)])
    return _findings(table, found, f'the level of "{column}"')


def of_limits(
    table: Table, column: str, x: Floats, names: Sequence[str], side: Floats
) -> list[Finding]:
    """In a censored regression. `side` is -1 at the lower limit, 1 at the upper and 0 between."""
    found = separating((side[:, None] * x)[side != 0], x[side == 0], names) if side.any() else []
    return _findings(table, found, f'that "{column}" is at a limit')


def _findings(table: Table, names: Sequence[str], what: str) -> list[Finding]:
    problem = (
        f"{listing(f'"{name}"' for name in names)} can tell {what} without error in some rows. This "
        "is separation: the data would make the coefficients infinite, so their size is the prior's."
    )
    remedy = "Remove such a term, merge its rare category with another, or state a prior for it."
    return [table.warning(problem, remedy)] if names else []


def separating(rising: Floats, level: Floats | None, names: Sequence[str]) -> list[str]:
    """The terms of any direction b with `rising @ b >= 0`, not all zero, and `level @ b == 0`.

    Args:
        rising: Rows whose likelihood rises with their index.
        level: Rows whose likelihood falls if their index moves far either way.
        names: Of the columns. "Intercept" and "" stand for constants, which are not listed.
    """
    level = np.empty((0, len(names))) if level is None else level
    size = np.maximum(*(np.abs(rows).max(axis=0, initial=1e-300) for rows in (rising, level)))
    held = np.linalg.qr(level / size, mode="r") if len(level) else level
    if not len(rising) or (len(held) and not null_space(held, rcond=1e-10).size):
        return []
    held = orth(held.T, rcond=1e-10).T if len(held) else held
    rows, constant = rising / size, np.isin(names, ["Intercept", ""])
    used = np.zeros(len(names), bool)
    for _ in range(MOST_DIRECTIONS):
        if not len(rows) or (b := _direction(rows, held, np.where(constant, 1e-3, 1.0))) is None:
            break
        index = rows @ b
        used |= np.abs(b) > 1e-6 * np.abs(b).max()
        rows = rows[index <= 10 * TOLERANCE * index.max()]
    return [name for name, found in zip(names, used & ~constant, strict=True) if found]


def _direction(rows: Floats, held: Floats, cost: Floats) -> Floats | None:
    """The one of least weighted length, which has few terms. Rows join in once they object."""

    def signed(matrix: Floats) -> Floats:
        return np.hstack([matrix, -matrix])

    equalities = signed(np.vstack([rows.mean(axis=0), held]))
    active = np.arange(0, len(rows), max(len(rows) // ROWS_AT_ONCE, 1))
    for _ in range(MOST_ROUNDS):
        bounded = {"A_ub": -signed(rows[active]), "b_ub": np.zeros(len(active))}
        found = optimize.linprog(
            np.tile(cost, 2), **bounded, A_eq=equalities, b_eq=np.eye(len(equalities))[0]
        )
        if found.status != 0:
            return None
        b = np.subtract(*np.split(found.x, 2))
        index = rows @ b
        worst = np.argsort(index)[:ROWS_AT_ONCE]
        if not len(worst := worst[index[worst] < -TOLERANCE * index.max()]):
            return b
        if np.isin(worst, active).all():
            return None
        active = np.union1d(active, worst)
    return None
