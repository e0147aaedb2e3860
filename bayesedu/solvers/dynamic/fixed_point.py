"""Linear systems in I - discount * P, where P moves people between states.

The matrix is diagonally dominant, so its LU factors need no pivoting, and their pattern is known
beforehand. Both are held by rows in that pattern. The lower one has ones on its diagonal.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from custom_samplers.numerics.jit import Floats, Integers, kernel
from .program import CHANCE, NEXT, NONE, Program, Values


def _neighbours(after: Integers) -> sparse.csr_array:
    states, targets = np.nonzero(after != NONE)[0], after[after != NONE]
    moves = sparse.csr_array((np.ones(len(states)), (states, targets)), (len(after), len(after)))
    return moves + moves.T


def sparing_order(after: Integers) -> Integers:
    """New numbers for the states, under which the factors are sparse. `after` has the next states,
    by (state, ...)."""
    graph = _neighbours(after)
    matrix = (sparse.diags_array(graph.sum(axis=1) + 1) - graph).tocsc()
    options = {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c.astype(int)


def pattern(after: Integers) -> tuple[Integers, Integers]:
    """Where each row of the factors starts, and its columns."""
    graph = _neighbours(after)
    rows, columns = _below_diagonal(graph.indptr.astype(int), graph.indices.astype(int))
    lower = sparse.csr_array((np.ones(len(rows)), (rows, columns)), graph.shape)
    both = sparse.csr_array(lower + lower.T + sparse.eye_array(len(after)))
    both.sort_indices()
    return both.indptr.astype(int), both.indices.astype(int)


@kernel
def _below_diagonal(starts: Integers, neighbours: Integers) -> tuple[Integers, Integers]:
    """By walks up the elimination tree (Liu, 1990): once to count, and once to write."""
    size, found = len(starts) - 1, np.zeros((2, 0), np.int64)
    for writing in range(2):
        parent, seen, count = np.full(size, NONE), np.full(size, NONE), 0
        for row in range(size):
            for column in neighbours[starts[row] : starts[row + 1]]:
                while column < row and seen[column] != row:
                    if writing:
                        found[0, count], found[1, count] = row, column
                    if parent[column] == NONE:
                        parent[column] = row
                    seen[column], column, count = row, parent[column], count + 1
        if not writing:
            found = np.zeros((2, count), np.int64)
    return found[0], found[1]


@kernel
def factorise(
    p: Program, v: Values, t: int, chosen: Floats, discount: float
) -> tuple[Floats, Integers]:
    """The factors, and where their diagonal lies."""
    size = len(p.links)
    factors, diagonal, row = np.zeros(len(p.fill)), np.zeros(size, np.int64), np.zeros(size)
    for s in range(size):
        row[s] = 1.0
        for j in range(p.links.shape[1]):
            for o in range(p.links.shape[2] - NEXT):
                after = p.links[s, j, NEXT + o]
                if after != NONE:
                    row[after] -= discount * chosen[s, j] * v.level[t, p.links[s, j, CHANCE] + o]
        for k in range(p.fill_starts[s], p.fill_starts[s + 1]):
            column = p.fill[k]
            factors[k], row[column] = row[column], 0.0
            if column == s:
                diagonal[s] = k
            elif column < s and factors[k]:
                factors[k] /= factors[diagonal[column]]
                for m in range(diagonal[column] + 1, p.fill_starts[column + 1]):
                    row[p.fill[m]] -= factors[k] * factors[m]
    return factors, diagonal


@kernel
def divide(p: Program, factors: Floats, diagonal: Integers, x: Floats) -> None:
    """From what each state gives in a period to its present value, in place."""
    for s in range(len(x)):
        for k in range(p.fill_starts[s], diagonal[s]):
            x[s] -= factors[k] * x[p.fill[k]]
    for s in range(len(x) - 1, -1, -1):
        for k in range(diagonal[s] + 1, p.fill_starts[s + 1]):
            x[s] -= factors[k] * x[p.fill[k]]
        x[s] /= factors[diagonal[s]]


@kernel
def divide_transposed(p: Program, factors: Floats, diagonal: Integers, x: Floats) -> None:
    """From a mass in each state to its discounted visits, in place."""
    for s in range(len(x)):
        x[s] /= factors[diagonal[s]]
        for k in range(diagonal[s] + 1, p.fill_starts[s + 1]):
            x[p.fill[k]] -= factors[k] * x[s]
    for s in range(len(x) - 1, -1, -1):
        for k in range(p.fill_starts[s], diagonal[s]):
            x[p.fill[k]] -= factors[k] * x[s]
