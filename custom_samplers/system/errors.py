"""From a point to the distribution of the errors and of the group effects, with the way back.

A row of the root has these coordinates, which keep the posterior near to normal:

    a continuous error   its entries off the diagonal, which are regression slopes on earlier errors,
                         and the log of its diagonal, which is the s.d. that they leave. The data fix
                         that variance plus each slope's square times what is unknown of its error,
                         so half of each such product, with `shear` for the latter, is added to the log
    a unit error         v, for the direction of (sinh v, 1): with two equations, tanh v is the correlation
    a group effect       the same v, and the log of its s.d.
"""

import math

import numpy as np

from custom_samplers.numerics.jit import Floats, kernel
from .rectangles import Normals
from .system import HALF_NORMAL, LOG_NORMAL, UNIT, Prior


@kernel
def fill_row(prior: Prior, j: int, own: Floats, row: Floats) -> float:
    """From its own coordinates, whose log prior density is returned."""
    kind, count, squares, density, added = prior.kind[j], 0, 0.0, 0.0, 0.0
    for k in range(row.size):
        row[k] = 0.0
        if prior.free[j, k]:
            row[k] = own[count] if kind == LOG_NORMAL else math.sinh(own[count])
            density += 0.0 if kind == LOG_NORMAL else math.log(math.cosh(own[count]))
            added += 0.5 * prior.shear[j, k] * row[k] * row[k]
            count, squares = count + 1, squares + row[k] * row[k]
    log_diagonal = own[count] - added if kind == LOG_NORMAL else 0.0
    row[j] = math.exp(log_diagonal)
    log_length = 0.5 * math.log(squares + row[j] * row[j])
    density += (prior.power[j] + 1.0) * (log_diagonal - log_length) - count * log_length
    scale = prior.unit[j]
    if kind == LOG_NORMAL:
        density -= 0.5 * (log_length / prior.spread[j]) ** 2
    else:
        scale *= math.exp((own[count] if kind == HALF_NORMAL else 0.0) - log_length)
    if kind == HALF_NORMAL:
        density += own[count] - 0.5 * math.exp(2.0 * own[count])
    for k in range(row.size):
        row[k] *= scale
    return density


@kernel
def pull_row(
    prior: Prior, j: int, own: Floats, row: Floats, by_row: Floats, by_own: Floats
) -> None:
    """The derivatives in its coordinates, those of their prior included."""
    kind, squares, along = prior.kind[j], 0.0, 0.0
    for k in range(row.size):
        squares, along = squares + row[k] * row[k], along + row[k] * by_row[k]
    count = own.size - (kind != UNIT)
    by_log_length, place = -(prior.power[j] + 1.0 + count), 0
    if kind == LOG_NORMAL:
        by_log_length -= 0.5 * math.log(squares / prior.unit[j] ** 2) / prior.spread[j] ** 2
        by_own[count] = (by_row[j] + by_log_length * row[j] / squares) * row[j] + prior.power[j] + 1
    else:
        by_log_length -= along
    if kind == HALF_NORMAL:
        by_own[count] = along + 1.0 - math.exp(2.0 * own[count])
    for k in range(row.size):
        if prior.free[j, k]:
            by_entry = by_row[k] + by_log_length * row[k] / squares
            if kind == LOG_NORMAL:
                by_own[place] = by_entry * prior.unit[j]
                by_own[place] -= by_own[count] * prior.shear[j, k] * own[place]
            else:
                by_own[place] = by_entry * row[j] * math.cosh(own[place]) + math.tanh(own[place])
            place += 1


@kernel
def fill_mixture(prior: Prior, own: Floats, raw: Floats, shape: Floats) -> float:
    """The weights, means and s.d.s, in rows: as the prior has them in `raw`, and standardised in
    `shape`. The means' coordinates are in units of the s.d.s' geometric mean. Returns the log prior."""
    count = prior.components
    log_unit = total = 0.0
    for c in range(count):
        raw[0, c] = math.exp(own[c]) if c < count - 1 else 1.0
        total, log_unit = total + raw[0, c], log_unit + own[2 * count - 1 + c] / count
    density, centre, variance = count * log_unit, 0.0, 0.0
    for c in range(count):
        raw[0, c] /= total
        raw[1, c] = own[count - 1 + c] * math.exp(log_unit)
        raw[2, c] = math.exp(own[2 * count - 1 + c])
        density += prior.shape[0] * math.log(raw[0, c])
        density -= 0.5 * ((raw[1, c] - prior.shape[1]) / prior.shape[2]) ** 2
        density -= 0.5 * ((own[2 * count - 1 + c] - prior.shape[3]) / prior.shape[4]) ** 2
        centre += raw[0, c] * raw[1, c]
    for c in range(count):
        variance += raw[0, c] * ((raw[1, c] - centre) ** 2 + raw[2, c] ** 2)
    for c in range(count):
        shape[0, c] = raw[0, c]
        shape[1, c] = (raw[1, c] - centre) / math.sqrt(variance)
        shape[2, c] = raw[2, c] / math.sqrt(variance)
    return density


@kernel
def pull_mixture(
    prior: Prior, raw: Floats, shape: Floats, by_shape: Floats, by_own: Floats
) -> None:
    """`by_shape` has the derivatives in the log weights, and in the standardised means and s.d.s."""
    count, spread = prior.components, raw[2, 0] / shape[2, 0]
    by_centre = by_scale = log_unit = 0.0
    for c in range(count):
        by_centre -= by_shape[1, c]
        by_scale -= by_shape[1, c] * shape[1, c] + by_shape[2, c] * shape[2, c]
        log_unit += math.log(raw[2, c]) / count
    by_log_unit, by_total = float(count), 0.0
    for c in range(count):
        weight, mean, sd = shape[0, c], shape[1, c], shape[2, c]
        by_log_weight = by_shape[0, c] + prior.shape[0]
        by_log_weight += weight * (by_centre * mean + 0.5 * by_scale * (mean * mean + sd * sd))
        by_total += by_log_weight
        if c < count - 1:
            by_own[c] = by_log_weight
        by_mean = (by_shape[1, c] + weight * (by_centre + by_scale * mean)) / spread
        by_mean -= (raw[1, c] - prior.shape[1]) / prior.shape[2] ** 2
        by_own[count - 1 + c] = by_mean * math.exp(log_unit)
        by_log_unit += by_mean * raw[1, c]
        by_own[2 * count - 1 + c] = sd * (by_shape[2, c] + by_scale * weight * sd)
        by_own[2 * count - 1 + c] -= (math.log(raw[2, c]) - prior.shape[3]) / prior.shape[4] ** 2
    for c in range(count):
        by_own[2 * count - 1 + c] += by_log_unit / count
        if c < count - 1:
            by_own[c] -= shape[0, c] * by_total


@kernel
def _choice(prior: Prior, shapes: Floats, joint: int, mean: Floats, sd: Floats) -> float:
    """The mean and s.d. of n in one choice of a component from each mixture, and its log weight."""
    log_weight = 0.0
    for m in range(len(shapes)):
        c = joint // prior.components**m % prior.components
        mean[prior.mixed[m]], sd[prior.mixed[m]] = shapes[m, 1, c], shapes[m, 2, c]
        log_weight += math.log(shapes[m, 0, c])
    return log_weight


@kernel
def normals_of(prior: Prior, root: Floats, shapes: Floats, size: int) -> Normals:
    count = prior.components ** len(shapes)
    normals = Normals(np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size)))
    mean, sd = np.zeros(size), np.ones(size)
    for c in range(count):
        normals.log_weight[c] = _choice(prior, shapes, c, mean, sd)
        for i in range(size):
            for k in range(size):
                normals.mean[c, i] += root[i, k] * mean[k]
                for j in range(size):
                    normals.cov[c, i, j] += root[i, k] * root[j, k] * sd[k] * sd[k]
    return normals


@kernel
def pull_normals(
    prior: Prior, root: Floats, shapes: Floats, by: Normals, by_root: Floats
) -> Floats:
    """Adds to `by_root`, and returns the derivatives in the shapes."""
    count, size = by.mean.shape
    mean, sd, by_shapes = np.zeros(size), np.ones(size), np.zeros(shapes.shape)
    for c in range(count):
        _choice(prior, shapes, c, mean, sd)
        by_mean, by_sd = np.zeros(size), np.zeros(size)
        for i in range(size):
            for k in range(size):
                pulled = 0.0
                for j in range(size):
                    pulled += 2.0 * by.cov[c, i, j] * root[j, k] * sd[k]
                by_root[i, k] += by.mean[c, i] * mean[k] + pulled * sd[k]
                by_mean[k] += by.mean[c, i] * root[i, k]
                by_sd[k] += pulled * root[i, k]
        for m in range(len(shapes)):
            own = c // prior.components**m % prior.components
            by_shapes[m, 0, own] += by.log_weight[c]
            by_shapes[m, 1, own] += by_mean[prior.mixed[m]]
            by_shapes[m, 2, own] += by_sd[prior.mixed[m]]
    return by_shapes
