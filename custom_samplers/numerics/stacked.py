"""Many small linear systems at once. The last axis runs over them, so the loops are vectorised."""

import math

import numpy as np

from .jit import Floats, kernel, vector_kernel


@vector_kernel
def add_product(factor: float, left: Floats, right: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] += factor * left[i] * right[i]


@vector_kernel
def _divide(out: Floats, by: Floats) -> None:
    for i in range(out.size):
        out[i] /= by[i]


@kernel
def factorise(matrices: Floats) -> None:
    """Each lower triangle becomes its Cholesky factor."""
    for j in range(len(matrices)):
        for k in range(j + 1):
            own = matrices[j, k]
            for m in range(k):
                add_product(-1.0, matrices[j, m], matrices[k, m], own)
            if k < j:
                _divide(own, matrices[k, k])
        for i in range(own.size):
            own[i] = math.sqrt(own[i])


@kernel
def solve_lower(factors: Floats, vectors: Floats) -> None:
    for j in range(len(vectors)):
        for k in range(j):
            add_product(-1.0, factors[j, k], vectors[k], vectors[j])
        _divide(vectors[j], factors[j, j])


@kernel
def solve_upper(factors: Floats, vectors: Floats) -> None:
    for j in range(len(vectors) - 1, -1, -1):
        for k in range(j + 1, len(vectors)):
            add_product(-1.0, factors[k, j], vectors[k], vectors[j])
        _divide(vectors[j], factors[j, j])


@kernel
def times_upper(factors: Floats, vectors: Floats) -> Floats:
    out = np.zeros(vectors.shape)
    for j in range(len(vectors)):
        for k in range(j, len(vectors)):
            add_product(1.0, factors[k, j], vectors[k], out[j])
    return out


@kernel
def log_determinant(factors: Floats) -> float:
    """Of all the factors together. A logarithm is taken only when the running product needs one."""
    total, product = 0.0, 1.0
    for j in range(len(factors)):
        for value in factors[j, j]:
            product *= value
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
    return total + math.log(product)
