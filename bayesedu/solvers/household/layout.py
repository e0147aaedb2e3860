"""The records that the household kernels share.

A child is a cell: an age, a sex and the grades completed. There are cells for the longest school
system that is allowed. All children who have reached the leaving age stay at that age.
"""

from typing import Any

import numpy as np

from bayesedu.arrays import Floats
from custom_samplers.numerics.batches import WIDTH, aligned_zeros
from custom_samplers.numerics.jit import kernel, leaf_kernel

type Record = Any

MOST_CHILDREN, MOST_COVARIATES = 8, 8
OLDEST, OLDEST_HUSBAND, LATEST_LEAVING = 80, 180, 21
GRADES = 16
YEAR = 2 * GRADES  # cells of one age
CELLS = (LATEST_LEAVING + 1) * YEAR
FAMILY_CELLS = 9 * 2 * 4  # They follow the others, by children, newborn, and infants up to 3.
TABLE_ROWS = CELLS + FAMILY_CELLS
AGE, BOY, GRADE = np.unravel_index(np.arange(CELLS), (LATEST_LEAVING + 1, 2, GRADES))

SCHOOL, HOME, WORK, LOG_WAGE, FAILURE = range(5)  # a child's indices: three utilities, and two more
ALONE, LITTLE, DISTANCE, COVARIATE = range(4)  # the traits of a household, which multiply an index
TRAITS = MEAN_GRADE = COVARIATE + MOST_COVARIATES  # A family's terms have that one more.
INCOME, WAGE, BOYS, GIRLS, PREGNANCY = range(5)  # the shocks
UNKNOWN = -999.0  # an outcome that was not observed

# A means test is tabulated at incomes that rise by a hundredth, about the reference income.
INCOME_STEP, INCOME_KNOTS = 0.01, 1001

STATE = np.dtype(
    [
        ("husband_age", "i8"),
        ("distance", "f8"),
        ("covariates", "f8", MOST_COVARIATES),  # centred
        ("cells", "i2", MOST_CHILDREN),  # in rising order
        ("birth_order", "i1", MOST_CHILDREN),
        ("children", "i2"),
        ("wife_age", "i2"),
        ("regime", "i2"),  # whose rules it lives under
        ("newlywed", "i1"),
        ("varied", "i1"),  # whether a sampled state differs from the first of its cluster
    ]
)

OUTCOME = np.dtype(
    [
        ("pregnant", "f8"),
        ("log_income", "f8"),
        *((name, "f8", MOST_CHILDREN) for name in ("school", "work", "passed", "log_wage")),
    ]
)

# One type's preferences and opportunities. Every field down to `root` is linear in the parameters.
PRIMITIVES = np.dtype(
    [
        ("child", "f8", (CELLS, 5, TRAITS)),
        (
            "family",
            "f8",
            (MOST_CHILDREN + 1, MOST_CHILDREN + 1, TRAITS + 1),
        ),  # by children, infants
        ("pregnancy", "f8", (OLDEST + 1, 2, 2, TRAITS)),  # by wife's age, newlywed, newborn
        ("income", "f8", (OLDEST_HUSBAND + 1, TRAITS)),  # in logs
        ("home_shock", "f8", CELLS),
        ("curvature", "f8"),
        ("consumption", "f8", 3),  # with earlier births, mean grade, teenagers at home
        ("shock_sd", "f8", 5),
        ("shock_corr", "f8", (5, 5)),  # partial correlations, below the diagonal
        ("wage_error", "f8"),
        ("smoothing", "f8"),
        # Derived from those.
        ("root", "f8", (5, 5)),
        ("log_income_sd", "f8"),
        ("home_factor", "f8"),
    ]
)

# What no parameter moves. The regimes of one model differ only in their payments.
RULES = np.dtype(
    [
        *((name, "i8") for name in ("starts", "ordered_from", "works_from", "leaves", "top_grade")),
        *((name, "i8") for name in ("work_order", "compulsory", "no_work")),
        *((name, "i8") for name in ("last_pregnancy", "most_children", "traits")),
        ("discount", "f8"),
        ("pays", "i8"),
        ("tested", "i8"),
        ("cap", "f8"),  # on a family's grants and bonuses in a year
        ("transfer", "f8"),
        ("grant", "f8", CELLS),
        ("bonus", "f8", CELLS),
        ("shares", "f8", (INCOME_KNOTS, 2)),  # of those two and of the transfer, under a means test
    ]
)

MOST_ALTERNATIVES = 3**MOST_CHILDREN
MOST_LEVELS = MOST_ALTERNATIVES + 2**MOST_CHILDREN  # of consumption

# Room for one household in one year. A field that begins with `by_` is a derivative. A record does
# not keep its array alive, so kernels take it from the array inside their loops.
WORKSPACE = np.dtype(
    [
        ("modifiers", "f8", (3, WIDTH)),  # next year without and with a birth; this year
        ("exponents", "f8", (1, WIDTH)),
        ("indices", "f8", (2, WIDTH)),  # pupils' odds of failure, then their wages; logs first
        ("by_indices", "f8", (1, WIDTH)),
        ("tests", "f8", (2, WIDTH)),
        ("soft", "f8", (4, 2, WIDTH)),
        ("by_common", "f8", (2, WIDTH)),  # mean log income, curvature
        # The fields from here on do not start at zero.
        ("value", "f8", (MOST_ALTERNATIVES, WIDTH)),  # the part that the shocks move
        ("by_value", "f8", (MOST_ALTERNATIVES, 2, WIDTH)),
        ("odds", "f8", (MOST_ALTERNATIVES, 4, WIDTH)),
        ("budget", "f8", (MOST_LEVELS, 4, WIDTH)),  # consumption, its log, its utility, payments
        ("by_budget", "f8", (MOST_LEVELS, 2, WIDTH)),  # utility, earnings
        ("by_parts", "f8", (MOST_ALTERNATIVES, 5, WIDTH)),
        ("parts", "f8", (MOST_ALTERNATIVES, 5)),
        ("child_parts", "f8", (MOST_CHILDREN, 3, 4)),
        ("gain", "f8", (MOST_CHILDREN, 2)),
        ("traits", "f8", TRAITS),
        *((name, "f8", MOST_CHILDREN + 1) for name in ("passing", "weights", "offered")),
        *((name, "f8") for name in ("mean_grade", "log_income")),
        ("family_cell", "i8", 3),
        ("leavers", "i8", (2, MOST_CHILDREN + 1)),  # by sex, the oldest so many pupils, as bits
        *((name, "i8") for name in ("count", "options", "levels", "work_levels", "seen_count")),
        *((name, "i8") for name in ("little", "infants", "newborn", "pupils", "teens")),
        *((name, "f8", MOST_LEVELS) for name in ("earnings", "paid")),
        ("earners", "i8", MOST_LEVELS),  # as bits
        *((name, "i8", MOST_ALTERNATIVES) for name in ("work_level", "at_home", "level", "seen")),
        ("activity", "i1", (MOST_ALTERNATIVES, MOST_CHILDREN)),
    ]
)
WORKSPACE_FLOATS, ZEROED = WORKSPACE.itemsize // 8, 19 * WIDTH


@kernel
def new_room() -> Record:
    """Aligned to a cache line. Most of it is never touched."""
    spare = np.empty(WORKSPACE_FLOATS + 8)
    first = -(np.int64(spare.ctypes.data) // 8) % 8
    spare[: first + ZEROED] = 0.0
    return spare[first : first + WORKSPACE_FLOATS].view(WORKSPACE)


@kernel
def new_tables(types: int) -> Floats:
    """For a function of cells and modifiers, by (type, cell, modifier)."""
    return aligned_zeros(types * TABLE_ROWS * WIDTH).reshape((types, TABLE_ROWS, WIDTH))


@kernel
def derived(flat: Floats) -> Record:
    """Each type's record, with its derived fields filled in."""
    types = flat.copy().view(PRIMITIVES)
    for p in types:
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
def older(cell: int, r: Record) -> int:
    return cell + YEAR if cell < r.leaves * YEAR else cell


@leaf_kernel
def promoted(cell: int, r: Record) -> int:
    return cell + 1 if cell % GRADES < r.top_grade else cell


@leaf_kernel
def is_boy(cell: int) -> int:
    return cell // GRADES % 2
