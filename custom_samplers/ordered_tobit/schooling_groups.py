"""Group effects in the schooling equation, which Li's model lacks. Both samplers take these steps.

Given the latents, a group's mean residual is normal with variance sd^2 + noise^2 / members. So the
coefficients and that s.d. are drawn with the effects integrated out, and the effects last.
"""

import math

import numpy as np
from numpy.random import Generator

from custom_samplers.numerics.jit import Floats, kernel
from custom_samplers.numerics.linalg import dot
from custom_samplers.scaling import MOST_SHRINKS
from .conditionals import add_schooling_effects, cell_means
from .system import Data, Prior, State


@kernel
def integrate_out(
    data: Data, sd: float, noise: float, response: Floats, precision: Floats, shift: Floats
) -> None:
    """From the normal equations of the coefficients, take what the effects could explain."""
    means, weighted = cell_means(data.member, data.members, response), np.empty(data.members.size)
    for i in range(shift.size):
        for g in range(weighted.size):
            information = data.members[g] / (noise * noise)
            weighted[g] = (
                data.member_x[i, g] * information * (1.0 - 1.0 / (1.0 + information * sd * sd))
            )
        shift[i] -= dot(weighted, means)
        for j in range(i + 1):
            precision[i, j] -= dot(weighted, data.member_x[j])


@kernel
def _height(sd: float, scale: float, noise: float, members: Floats, means: Floats) -> float:
    """The log density of the s.d., but for a constant."""
    total, product = (sd / scale) ** 2, 1.0
    for g in range(means.size):
        ratio = 1.0 + members[g] * (sd / noise) ** 2
        total, product = total + members[g] * (means[g] / noise) ** 2 / ratio, product * ratio
        if product > 1e100:
            total, product = total + math.log(product), 1.0
    return -0.5 * (total + math.log(product))


@kernel
def draw_effects(
    rng: Generator, data: Data, prior: Prior, residuals: Floats, noise: float, state: State
) -> None:
    """And their s.d., by a slice that may pass through zero. `residuals` still contain the effects,
    and `state.schooling_mean` lacks them until now."""
    means, scale = cell_means(data.member, data.members, residuals), prior.schooling_group_scale
    sd = state.schooling_group_sd[0]
    level = _height(sd, scale, noise, data.members, means) - rng.standard_exponential()
    left = sd - scale * rng.random()
    right = left + scale
    for _ in range(MOST_SHRINKS):
        new = left + (right - left) * rng.random()
        if _height(new, scale, noise, data.members, means) > level:
            sd = state.schooling_group_sd[0] = abs(new)
            break
        left, right = (new, right) if new < sd else (left, new)
    for g in range(means.size):
        information = data.members[g] / (noise * noise)
        variance = sd * sd / (1.0 + information * sd * sd)
        state.schooling_effect[g] = variance * information * means[g]
        state.schooling_effect[g] += math.sqrt(variance) * rng.standard_normal()
    add_schooling_effects(data, state)
