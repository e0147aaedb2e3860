"""Small dense linear algebra in plain loops, which compile far faster than `np.linalg`.

A design matrix is stored transposed, one row per term, so that passes over people are contiguous.
"""

import math

import numpy as np
from numpy.random import Generator

from .batches import WIDTH, load, spread, store
from .jit import Floats, kernel, vector_kernel

REBOUND = 0.85
BLOCK = 2048  # entries that stay in the processor's nearest cache


@vector_kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@vector_kernel
def total(values: Floats) -> float:
    summed = 0.0
    for i in range(values.size):
        summed += values[i]
    return summed


@kernel
def overwrite(source: Floats, out: Floats) -> None:
    for i in range(source.size):
        out[i] = source[i]


@kernel
def append(source: Floats, out: Floats, first: int) -> int:
    """Copy into a vector from this place on, and return the next place."""
    overwrite(source, out[first:])
    return first + source.size


@vector_kernel
def add_multiple(factor: float, source: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] += factor * source[i]


@kernel
def combine(first: Floats, factor: float, second: Floats) -> Floats:
    """first + factor * second."""
    out = np.empty(first.size)
    for i in range(out.size):
        out[i] = first[i] + factor * second[i]
    return out


@kernel
def fill_index(design: Floats, coefficients: Floats, out: Floats) -> None:
    """out = design' coefficients."""
    whole = out.size - out.size % WIDTH
    for first in range(0, whole, WIDTH):
        index = spread(0.0)
        for term in range(coefficients.size):
            index += coefficients[term] * load(design, (term, first))
        store(out, first, index)
    for i in range(whole, out.size):
        out[i] = 0.0
        for term in range(coefficients.size):
            out[i] += coefficients[term] * design[term, i]


@kernel
def project(design: Floats, vector: Floats, out: Floats) -> None:
    """out = design vector, for as many entries as it has terms."""
    for term in range(len(design)):
        out[term] = 0.0
    for first in range(0, vector.size, BLOCK):
        part = vector[first : first + BLOCK]
        for term in range(len(design)):
            out[term] += dot(design[term, first : first + BLOCK], part)


@kernel
def cholesky(matrix: Floats) -> Floats:
    """The lower factor, from the lower triangle of `matrix`."""
    size = matrix.shape[0]
    factor = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
    return factor


@kernel
def solve_lower(factor: Floats, vector: Floats) -> None:
    """vector <- factor^-1 vector."""
    for i in range(vector.size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]


@kernel
def solve_upper(factor: Floats, vector: Floats) -> None:
    """vector <- factor'^-1 vector."""
    for i in range(vector.size - 1, -1, -1):
        for k in range(i + 1, vector.size):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]


@kernel
def inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix."""
    factor = cholesky(matrix)
    out = np.zeros(matrix.shape)
    for i in range(matrix.shape[0]):
        out[i, i] = 1.0
        solve_lower(factor, out[i])
        solve_upper(factor, out[i])
    return out


@kernel
def draw_normal(rng: Generator, precision: Floats, shift: Floats) -> None:
    """shift <- a draw from N(precision^-1 shift, precision^-1). Reads the lower triangle."""
    factor = cholesky(precision)
    solve_lower(factor, shift)
    for i in range(shift.size):
        shift[i] += rng.standard_normal()
    solve_upper(factor, shift)


@kernel
def overrelax(rng: Generator, precision: Floats, shift: Floats, current: Floats) -> None:
    """Like `draw_normal`, but on the far side of the mean from `current` (Adler, 1981)."""
    factor = cholesky(precision)
    solve_lower(factor, shift)
    for i in range(shift.size):
        shift[i] = (1.0 + REBOUND) * shift[i] + math.sqrt(1.0 - REBOUND**2) * rng.standard_normal()
    solve_upper(factor, shift)
    add_multiple(-REBOUND, current, shift)


@kernel
def draw_precision(rng: Generator, df: float, scale: Floats, effects: Floats, out: Floats) -> None:
    """The precision of rows ~ N(0, cov), where cov ~ inverse Wishart(df, diag(scale))."""
    count, size = effects.shape
    scatter = np.zeros((size, size))
    for i in range(size):
        scatter[i, i] = scale[i]
        for j in range(i + 1):
            total = 0.0
            for row in range(count):
                total += effects[row, i] * effects[row, j]
            scatter[i, j] += total
    draw_wishart(rng, df + count, scatter, out)


@kernel
def draw_wishart(rng: Generator, df: float, scatter: Floats, out: Floats) -> None:
    """With the inverse of `scatter` for its scale, by Bartlett's decomposition."""
    size, factor = len(scatter), cholesky(scatter)
    out.fill(0.0)
    for k in range(size):
        column = np.zeros(size)
        column[k] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (df - k)))
        for i in range(k + 1, size):
            column[i] = rng.standard_normal()
        solve_upper(factor, column)
        for i in range(size):
            for j in range(size):
                out[i, j] += column[i] * column[j]
