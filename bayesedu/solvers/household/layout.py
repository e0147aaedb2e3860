"""The records that the household kernels share.

A child is a cell: an age, a sex and the grades completed. All children over 15 have the age `GROWN`.
"""

from typing import Any

import numpy as np

from bayesedu.arrays import Floats
from custom_samplers.numerics.batches import WIDTH, aligned_zeros
from custom_samplers.numerics.jit import kernel, leaf_kernel

type Record = Any

MOST_CHILDREN, MOST_COVARIATES, OLDEST = 8, 8, 80
STARTS, ORDERED, TEEN, GROWN = 6, 8, 12, 16  # school starts; restrictions bind; work is allowed
TOP_GRADE = 10
GRADES = TOP_GRADE + 1
YEAR = 2 * GRADES  # cells of one age
CELLS = (GROWN + 1) * YEAR
FAMILY_CELLS = 9 * 2 * 4  # They follow the others, by children, newborn, and infants up to 3.
TABLE_ROWS = CELLS + FAMILY_CELLS
AGE, BOY, GRADE = np.unravel_index(np.arange(CELLS), (GROWN + 1, 2, GRADES))

SCHOOL, HOME, WORK = range(3)
INCOME, WAGE, BOYS, GIRLS, PREGNANCY = range(5)  # the shocks
UNKNOWN = -999.0  # an outcome that was not observed

STATE = np.dtype(
    [
        ("husband_age", "f8"),
        ("distance", "f8"),
        ("market", "f8", MOST_COVARIATES),  # covariates of income and wages, centred
        ("cells", "i2", MOST_CHILDREN),  # in rising order
        ("birth_order", "i1", MOST_CHILDREN),
        ("children", "i2"),
        ("wife_age", "i2"),
        ("newlywed", "i4"),
    ]
)

OUTCOME = np.dtype(
    [
        ("pregnant", "f8"),
        ("log_income", "f8"),
        *((name, "f8", MOST_CHILDREN) for name in ("school", "work", "passed", "log_wage")),
    ]
)

# One type's preferences and opportunities. Every field down to `passing` is linear in the parameters.
PRIMITIVES = np.dtype(
    [
        (
            "child",
            "f8",
            (CELLS, 3, 3),
        ),  # by activity; alone, times children under 6, times distance
        ("family", "f8", (MOST_CHILDREN + 1, MOST_CHILDREN + 1, 2)),  # by children and infants
        ("pregnancy", "f8", (OLDEST + 1, 2, 2)),  # by wife's age, newlywed, newborn
        ("home_shock", "f8", CELLS),
        ("log_wage", "f8", CELLS),
        ("failure", "f8", CELLS),  # log odds
        ("curvature", "f8"),
        ("consumption", "f8", 3),  # with earlier births, mean grade, teenagers at home
        ("income", "f8", 3),  # a quadratic in the husband's age less `PRIME`
        ("income_market", "f8", MOST_COVARIATES),
        ("wage_market", "f8", MOST_COVARIATES),
        ("shock_sd", "f8", 5),
        ("shock_corr", "f8", (5, 5)),  # partial correlations, below the diagonal
        ("wage_error", "f8"),
        ("smoothing", "f8"),
        # Derived from those.
        ("passing", "f8", CELLS),
        ("log_passing", "f8", CELLS),
        ("wage", "f8", CELLS),
        ("log_income_sd", "f8"),
        ("root", "f8", (5, 5)),
        ("home_factor", "f8"),
        # The rules, which have no derivatives.
        ("discount", "f8"),
        ("last_pregnancy", "f8"),
        ("most_children", "f8"),
        ("grant", "f8", CELLS),
        ("bonus", "f8", CELLS),
        ("transfer", "f8"),
        ("pays", "f8"),
        ("compulsory", "f8"),
        ("no_work", "f8"),
    ]
)
PRIME = 35.0

MOST_ALTERNATIVES = 512  # Eight children have at most 448.

# Room for one household in one year. A field that begins with `by_` is a derivative. A record does
# not keep its array alive, so kernels take it from the array inside their loops.
WORKSPACE = np.dtype(
    [
        ("modifiers", "f8", (3, WIDTH)),  # next year without and with a birth; this year
        ("exponents", "f8", (1, WIDTH)),
        ("value", "f8", (MOST_ALTERNATIVES, WIDTH)),  # the part that the shocks move
        ("by_value", "f8", (MOST_ALTERNATIVES, 2, WIDTH)),
        ("odds", "f8", (MOST_ALTERNATIVES, 4, WIDTH)),
        ("soft", "f8", (4, 2, WIDTH)),
        ("budget", "f8", (MOST_ALTERNATIVES, 3, WIDTH)),  # consumption, its log, its utility
        ("by_budget", "f8", (MOST_CHILDREN + 1, 2, WIDTH)),  # utility, earnings
        ("by_parts", "f8", (MOST_ALTERNATIVES, 5, WIDTH)),
        ("by_common", "f8", (3, WIDTH)),  # mean log income, mean log wage, curvature
        ("parts", "f8", (MOST_ALTERNATIVES, 5)),
        ("child_parts", "f8", (MOST_CHILDREN, 3, 4)),
        ("gain", "f8", (MOST_CHILDREN, 2)),
        ("earnings", "f8", MOST_ALTERNATIVES),
        ("paid", "f8", MOST_ALTERNATIVES),
        ("weights", "f8", MOST_CHILDREN + 1),
        ("mean_grade", "f8"),
        ("log_income", "f8"),
        ("log_wage", "f8"),
        ("family_cell", "i8", 3),
        *((name, "i8", MOST_ALTERNATIVES) for name in ("workers", "at_home", "level", "seen")),
        *((name, "i8") for name in ("count", "options", "levels", "seen_count")),
        *((name, "i8") for name in ("little", "infants", "newborn", "pupils", "teens")),
        ("activity", "i1", (MOST_ALTERNATIVES, MOST_CHILDREN)),
    ]
)


WORKSPACE_FLOATS = WORKSPACE.itemsize // 8


@kernel
def new_room() -> Record:
    return aligned_zeros(WORKSPACE_FLOATS).view(WORKSPACE)


@kernel
def new_tables(types: int) -> Floats:
    """For a function of cells and modifiers, by (type, cell, modifier)."""
    return aligned_zeros(types * TABLE_ROWS * WIDTH).reshape((types, TABLE_ROWS, WIDTH))


@kernel
def derived(flat: Floats) -> Record:
    """Each type's record, with its derived fields filled in."""
    types = flat.copy().view(PRIMITIVES)
    for p in types:
        for cell in range(CELLS):
            p.passing[cell] = 1 / (1 + np.exp(p.failure[cell]))
            p.log_passing[cell] = -np.logaddexp(0.0, p.failure[cell])
            p.wage[cell] = np.exp(p.log_wage[cell])
            p.grant[cell] += p.passing[cell] * p.bonus[cell]
        p.pays = p.transfer != 0 or p.grant.any()
        p.home_factor, p.log_income_sd = np.exp(p.consumption[2]), np.log(p.shock_sd[INCOME])
        for i in range(5):
            left = p.shock_sd[i]
            for j in range(i):
                p.root[i, j] = left * p.shock_corr[i, j]
                left *= np.sqrt(1 - p.shock_corr[i, j] ** 2)
            p.root[i, i] = left
    return types


@kernel
def derived_reverse(types: Record, by_types: Record) -> None:
    """Hand the derivatives of the derived fields to the fields that they came from."""
    for k in range(len(types)):
        p, by = types[k], by_types[k]
        for cell in range(CELLS):
            by.failure[cell] -= by.passing[cell] * p.passing[cell] * (1 - p.passing[cell])
            by.log_wage[cell] += by.wage[cell] * p.wage[cell]
            by.passing[cell] = by.wage[cell] = 0.0
        for i in range(5):
            left, later = p.root[i, i], by.root[i, i] * p.root[i, i]
            for j in range(i - 1, -1, -1):
                corr = p.shock_corr[i, j]
                left /= np.sqrt(1 - corr**2)
                by.shock_corr[i, j] += by.root[i, j] * left - later * corr / (1 - corr**2)
                later += by.root[i, j] * p.root[i, j]
            by.shock_sd[i] += later / p.shock_sd[i]
        by.root[:] = 0.0


@leaf_kernel
def older(cell: int) -> int:
    return cell + YEAR if cell < GROWN * YEAR else cell


@leaf_kernel
def promoted(cell: int) -> int:
    return cell + 1 if cell % GRADES < TOP_GRADE else cell


@leaf_kernel
def is_boy(cell: int) -> int:
    return cell // GRADES % 2
