"""Errors of measurement in several time series, with gaps.

An error has variance floor^2 + sd^2 / size. Divided by its s.d., it follows a stationary AR(1)
within its series. Observations are in order of series, then of time.
"""

import math

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.jit import kernel
from custom_samplers.numerics.normal import LOG_SQRT_2PI
from .ops import numba_op

SD, FLOOR, PERSISTENCE = range(3)  # the columns of `noise`, which has a row for each kind of series


@kernel
def _scale_and_memory(noise: Floats, kind: int, gap: int, size: float) -> tuple[float, float]:
    """`gap` is the years since the series was last seen, or 0 at its start."""
    scale = math.sqrt(noise[kind, FLOOR] ** 2 + noise[kind, SD] ** 2 / size)
    return scale, noise[kind, PERSISTENCE] ** gap if gap else 0.0


@kernel
def whitening(noise: Floats, kind: Integers, gap: Integers, size: Floats) -> Floats:
    """By (error, lag): the weights of it and of the one before in its standard normal innovation."""
    weights, last = np.empty((len(kind), 2)), 1.0
    for n in range(len(kind)):
        scale, memory = _scale_and_memory(noise, kind[n], gap[n], size[n])
        root = math.sqrt(1 - memory**2)
        weights[n, 0], weights[n, 1], last = 1 / (scale * root), -memory / (last * root), scale
    return weights


@kernel
def log_densities(
    errors: Floats, noise: Floats, kind: Integers, gap: Integers, size: Floats
) -> Floats:
    """Of each error, given the one before."""
    out, last = np.empty(len(errors)), 0.0
    for n in range(len(errors)):
        scale, memory = _scale_and_memory(noise, kind[n], gap[n], size[n])
        z, left = errors[n] / scale, 1 - memory**2
        value = -0.5 * ((z - memory * last) ** 2 / left + math.log(left * scale**2)) - LOG_SQRT_2PI
        out[n], last = -np.inf if math.isnan(value) else value, z
    return out


@kernel
def log_densities_reverse(
    errors: Floats,
    noise: Floats,
    kind: Integers,
    gap: Integers,
    size: Floats,
    _: Floats,
    by: Floats,
) -> tuple[Floats, Floats]:
    by_errors, by_noise, carried = np.zeros(len(errors)), np.zeros(noise.shape), 0.0
    for n in range(len(errors) - 1, -1, -1):
        k = kind[n]
        scale, memory = _scale_and_memory(noise, k, gap[n], size[n])
        last = errors[n - 1] / _scale_and_memory(noise, k, 0, size[n - 1])[0] if gap[n] else 0.0
        z, left = errors[n] / scale, 1 - memory**2
        pull = (z - memory * last) / left
        by_z, carried = carried - by[n] * pull, by[n] * pull * memory
        by_errors[n], by_variance = by_z / scale, -(by_z * z + by[n]) / scale**2
        by_noise[k, SD] += by_variance * noise[k, SD] / size[n]
        by_noise[k, FLOOR] += by_variance * noise[k, FLOOR]
        if gap[n]:
            by_memory = by[n] * (pull * last + memory * (1 / left - pull**2))
            by_noise[k, PERSISTENCE] += by_memory * gap[n] * noise[k, PERSISTENCE] ** (gap[n] - 1)
    return by_errors, by_noise


@kernel
def draw_errors(
    normals: Floats, noise: Floats, kind: Integers, gap: Integers, size: Floats
) -> Floats:
    errors, z = np.empty(len(normals)), 0.0
    for n in range(len(normals)):
        scale, memory = _scale_and_memory(noise, kind[n], gap[n], size[n])
        z = memory * z + math.sqrt(1 - memory**2) * normals[n]
        errors[n] = scale * z
    return errors


log_densities_op = numba_op(log_densities, log_densities_reverse, ndims=[1], differentiable=2)
