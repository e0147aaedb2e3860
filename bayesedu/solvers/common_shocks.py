"""Errors of measurement plus shocks that many series share, with the shocks integrated out.

A shock is an AR(1) like an error, so each is one more series after the observations: its errors are
zero, and it loads on itself alone. Given the errors, the shocks are normal with a precision P, and

    log density = that of the errors less the shocks' mean + log(2 pi) shocks / 2 - log|P| / 2

Shocks are numbered by year, so P is banded, and its inverse is needed only inside the band.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.jit import kernel
from custom_samplers.numerics.linalg import dot, solve_lower, solve_upper
from custom_samplers.numerics.normal import LOG_SQRT_2PI
from .measurement import FLOOR, PERSISTENCE, SD, log_densities, log_densities_reverse, whitening
from .ops import numba_op

NONE = -1  # in `loads`
BLOCK = 64  # observations that update the shocks together


class Design(NamedTuple):
    """By row: the observations, then the shocks. The first three are those of `measurement`."""

    kind: Integers
    gap: Integers
    size: Floats
    loads: Integers  # by (row, slot): the shocks that are added to it
    first: Integers  # by shock: where its row of P starts. It never falls.

    @classmethod
    def of(cls, kind: Integers, gap: Integers, size: Floats, loads: Integers) -> "Design":
        first = np.arange(loads.max(initial=NONE) + 1)
        linked = np.hstack([loads, np.where(gap[:, None] > 0, np.roll(loads, 1, axis=0), NONE)])
        rows, slots = np.nonzero(linked != NONE)
        earliest = np.where(linked == NONE, len(first), linked).min(axis=1, initial=len(first))
        np.minimum.at(first, linked[rows, slots], earliest[rows])
        return cls(kind, gap, size, loads, np.minimum.accumulate(first[::-1])[::-1].copy())


@kernel
def conditional(errors: Floats, noise: Floats, d: Design) -> tuple[Floats, Floats]:
    """The shocks' mean given the errors, and the lower Cholesky factor of their precision."""
    count, slots = len(d.first), d.loads.shape[1]
    mean, factor = np.zeros(count), np.zeros((count, count))
    weights = whitening(noise, d.kind, d.gap, d.size)
    places, loadings = np.zeros(2 * slots, np.int64), np.zeros(2 * slots)
    for n in range(len(errors)):
        before, used = n - 1 if d.gap[n] else n, 0
        for lag in range(n - before + 1):
            for s in range(slots):
                places[used], loadings[used] = d.loads[n - lag, s], weights[n, lag]
                used += places[used] != NONE
        innovation = weights[n, 0] * errors[n] + weights[n, 1] * errors[before]
        for a in range(used):
            mean[places[a]] += loadings[a] * innovation
            for b in range(used):
                if places[b] <= places[a]:
                    factor[places[a], places[b]] += loadings[a] * loadings[b]
    for i in range(count):
        start = d.first[i]
        for j in range(start, i + 1):
            rest = factor[i, j] - dot(factor[i, start:j], factor[j, start:j])
            factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
    solve_lower(factor, mean)
    solve_upper(factor, mean)
    return mean, factor


@kernel
def less_shocks(errors: Floats, shocks: Floats, loads: Integers) -> Floats:
    left = errors.copy()
    for n in range(len(loads)):
        for i in loads[n]:
            left[n] -= shocks[i] if i != NONE else 0.0
    return left


@kernel
def _covariance(factor: Floats, first: Integers) -> Floats:
    """Inside the band, by Takahashi's recursion."""
    count = end = len(first)
    cov, column = np.zeros((count, count)), np.zeros(count)
    for j in range(count - 1, -1, -1):
        while first[end - 1] > j:
            end -= 1
        for i in range(j + 1, end):
            column[i] = factor[i, j] / factor[j, j]
        for i in range(j + 1, end):
            cov[i, j] = cov[j, i] = -dot(cov[i, j + 1 : end], column[j + 1 : end])
        cov[j, j] = factor[j, j] ** -2 - dot(cov[j, j + 1 : end], column[j + 1 : end])
    return cov


@kernel
def _shared(cov: Floats, loads: Integers, n: int, m: int) -> float:
    """The covariance of the shocks to two rows."""
    total = 0.0
    for s in range(loads.shape[1]):
        for r in range(loads.shape[1]):
            if loads[n, s] != NONE and loads[m, r] != NONE:
                total += cov[loads[n, s], loads[m, r]]
    return total


@kernel
def _log_density(errors: Floats, noise: Floats, *design: Any) -> tuple[float, Floats, Floats]:
    d = Design(*design)
    mean, factor = conditional(errors, noise, d)
    left, total = less_shocks(errors, mean, d.loads), 0.0
    for value in log_densities(left, noise, d.kind, d.gap, d.size):
        total += value
    for i in range(len(mean)):
        total += LOG_SQRT_2PI - math.log(factor[i, i])
    return -np.inf if math.isnan(total) else total, left, factor


@kernel
def _log_density_reverse(errors: Floats, noise: Floats, *rest: Any) -> tuple[Floats, Floats]:
    """The shocks' mean is a maximum, so it counts as fixed. The derivative of log|P| is that of the
    innovations' variance under the shocks' covariance."""
    d, (left, factor, by) = Design(*rest[:5]), rest[6:]
    by_errors, by_noise = log_densities_reverse(
        left, noise, d.kind, d.gap, d.size, left, np.full(len(left), by)
    )
    cov, weights = _covariance(factor, d.first), whitening(noise, d.kind, d.gap, d.size)
    for n in range(len(left)):
        k, gap, now, before = d.kind[n], d.gap[n], weights[n, 0], weights[n, 1]
        m = n - 1 if gap else n
        here, both, last = (
            _shared(cov, d.loads, n, n),
            _shared(cov, d.loads, n, m),
            _shared(cov, d.loads, m, m),
        )
        by_now, by_before = -by * (now * here + before * both), -by * (now * both + before * last)
        floor, sd, memory = noise[k, FLOOR], noise[k, SD], noise[k, PERSISTENCE] ** gap
        for row, by_log in ((n, by_now * now), (m, by_before * before)):
            variance = floor**2 + sd**2 / d.size[row]
            by_noise[k, SD] -= by_log * sd / (d.size[row] * variance)
            by_noise[k, FLOOR] -= by_log * floor / variance
        if gap:
            spare, scale = 1 - memory**2, math.sqrt(floor**2 + sd**2 / d.size[m])
            by_memory = (by_now * now * memory - by_before / (scale * math.sqrt(spare))) / spare
            by_noise[k, PERSISTENCE] += by_memory * gap * noise[k, PERSISTENCE] ** (gap - 1)
    return by_errors, by_noise


# (errors, noise, *design)
log_density_op = numba_op(_log_density, _log_density_reverse, ndims=[0, 1, 2], differentiable=2)


def in_sequence(errors: Floats, noise: Floats, d: Design) -> Floats:
    """The log density of each observation's error given all before it, by a Kalman filter over rows."""
    count = len(errors) - len(d.first)
    weights = whitening(noise, d.kind, d.gap, d.size)
    white = sparse.diags_array([weights[:, 0], weights[1:, 1]], offsets=[0, -1], format="csr")
    rows, slots = np.nonzero(d.loads != NONE)
    loads = white @ sparse.csr_array(
        (np.ones(len(rows)), (rows, d.loads[rows, slots])), (len(errors), len(d.first))
    )
    root = np.linalg.inv(loads[count:].toarray())
    loads, innovations = loads[:count].toarray(), (white @ errors)[:count]
    mean, cov, out = np.zeros(len(root)), root @ root.T, np.log(weights[:count, 0]) - LOG_SQRT_2PI
    for start in range(0, count, BLOCK):
        own = slice(start, start + BLOCK)
        joint = loads[own] @ cov
        factor = np.linalg.cholesky(joint @ loads[own].T + np.eye(len(joint)))
        both = np.column_stack([innovations[own] - loads[own] @ mean, joint])
        both = linalg.solve_triangular(factor, both, lower=True, check_finite=False)
        z, gain = both[:, 0], both[:, 1:]
        mean, cov = mean + z @ gain, cov - gain.T @ gain
        out[own] -= z**2 / 2 + np.log(factor.diagonal())
    return np.where(np.isnan(out), -np.inf, out)
