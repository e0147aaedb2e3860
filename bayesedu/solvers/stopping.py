"""The dynamic program of optimal stopping in school, and the likelihood of a mixture of types.

At each grade s a student compares staying with leaving. The difference of the two shocks is normal
with s.d. sigma, so E[max(school, work)] = work + sigma G(z), where z is the expected gain from
staying over sigma, and G(z) = z Phi(z) + phi(z). With everything in units of sigma,

    z[s] = index + reward[s] + discount * G(z[s + 1]),        P(stay at s) = Phi(z[s]),

with no G term at the last decision. A person's covariates and type enter through `index` alone.
So the program is solved on one lattice of index values, for everybody, and interpolated through
six points. The lattice is fine enough to keep each log-likelihood within about 1e-6. Where it would
have more nodes than there are person-types, those are solved one by one instead.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.jit import inline_kernel, kernel
from custom_samplers.numerics.normal import cdf, log_cdf, log_pdf, pdf
from .ops import numba_op

SPACING = 0.2  # between nodes, in the steepest z

# How a person's record ends.
LEFT, LEFT_WITH_WAGE, NOT_LEFT = 0, 1, 2
# The rows of a solution, each by (grade, node).
GAIN, LOG_REACH, LOG_LEAVE = 0, 1, 2


class Lattice(NamedTuple):
    nodes: Floats
    start: float
    step: float  # 0 when the nodes are the person-types themselves


@kernel
def lattice(index: Floats, offset: Floats, decisions: int, discount: float) -> Lattice:
    steepest = 1.0
    for _ in range(decisions - 1):
        steepest = 1.0 + discount * steepest
    step = SPACING / steepest
    first = np.floor((index.min() + offset.min()) / step) - 3.0
    count = np.floor((index.max() + offset.max()) / step) + 5.0 - first
    if count < index.size * offset.size and math.isfinite(index.sum() + offset.sum()):
        nodes = np.empty(int(count))
        for j in range(nodes.size):
            nodes[j] = (first + j) * step
        return Lattice(nodes, first * step, step)
    nodes = np.zeros(index.size * offset.size + 5)
    for i in range(index.size):
        for k in range(offset.size):
            nodes[i * offset.size + k + 2] = index[i] + offset[k]
    return Lattice(nodes, 0.0, 0.0)


@inline_kernel
def stencil(
    start: float, step: float, value: float, position: int
) -> tuple[int, tuple[float, ...]]:
    """The first of six nodes, and their Lagrange weights."""
    place = (value - start) / step if step > 0.0 else position + 2.0
    j = int(place)
    c = place - j
    a, b, d, e, f = c + 2.0, c + 1.0, c - 1.0, c - 2.0, c - 3.0
    ab, cd, ef = a * b, c * d, e * f
    low, middle, high = cd * ef * (1.0 / 120.0), ab * ef * (1.0 / 12.0), ab * cd * (1.0 / 120.0)
    return j - 2, (-b * low, 5.0 * a * low, -d * middle, c * middle, -5.0 * f * high, e * high)


@inline_kernel
def interpolate(table: Floats, row: int, grade: int, j: int, w: tuple[float, ...]) -> float:
    return (
        (w[0] * table[row, grade, j] + w[1] * table[row, grade, j + 1])
        + (w[2] * table[row, grade, j + 2] + w[3] * table[row, grade, j + 3])
        + (w[4] * table[row, grade, j + 4] + w[5] * table[row, grade, j + 5])
    )


@kernel
def solve(nodes: Floats, reward: Floats, discount: float) -> tuple[Floats, Floats]:
    """The solution: z, log P(reach s) and log P(leave at s). And what its reverse pass needs:
    Phi(z), G(z), and the derivatives of log Phi(z) and of log Phi(-z)."""
    last = reward.size
    table, kept = np.zeros((3, last + 1, nodes.size)), np.zeros((4, last + 1, nodes.size))
    for s in range(last - 1, -1, -1):
        for j in range(nodes.size):
            z = nodes[j] + reward[s] + discount * kept[1, s + 1, j]
            tail, density = cdf(-abs(z)), pdf(z)
            if tail > 1e-200:
                log_tail, mills = math.log(tail), density / tail
            else:
                log_tail = log_cdf(-abs(z))
                mills = math.exp(log_pdf(z) - log_tail)
            log_bulk, ratio = math.log1p(-tail), density / (1.0 - tail)
            stay = 1.0 - tail if z > 0.0 else tail
            table[GAIN, s, j], kept[0, s, j], kept[1, s, j] = z, stay, z * stay + density
            table[LOG_REACH, s + 1, j], kept[2, s, j] = (
                (log_bulk, ratio) if z > 0.0 else (log_tail, mills)
            )
            table[LOG_LEAVE, s, j], kept[3, s, j] = (
                (log_tail, -mills) if z > 0.0 else (log_bulk, -ratio)
            )
    for s in range(1, last + 1):
        for j in range(nodes.size):
            table[LOG_REACH, s, j] += table[LOG_REACH, s - 1, j]
            table[LOG_LEAVE, s, j] += table[LOG_REACH, s, j]
    return table, kept


@kernel
def slopes(kept: Floats, discount: float) -> Floats:
    """The solution's derivative in the index."""
    last = kept.shape[1] - 1
    out = np.zeros((3, last + 1, kept.shape[2]))
    for s in range(last - 1, -1, -1):
        for j in range(out.shape[2]):
            out[GAIN, s, j] = 1.0 + discount * kept[0, s + 1, j] * out[GAIN, s + 1, j]
    for s in range(last + 1):
        for j in range(out.shape[2]):
            if s:
                staying = kept[2, s - 1, j] * out[GAIN, s - 1, j]
                out[LOG_REACH, s, j] = out[LOG_REACH, s - 1, j] + staying
            out[LOG_LEAVE, s, j] = out[LOG_REACH, s, j] + kept[3, s, j] * out[GAIN, s, j]
    return out


@kernel
def solve_reverse(kept: Floats, discount: float, by_table: Floats) -> tuple[Floats, float]:
    """From derivatives in the solution to those in the rewards and the discount factor."""
    last, nodes = kept.shape[1] - 1, kept.shape[2]
    later = np.zeros(nodes)  # the derivative in log Phi(z[s]), which every later grade holds
    for s in range(last - 1, -1, -1):
        for j in range(nodes):
            later[j] += by_table[LOG_REACH, s + 1, j] + by_table[LOG_LEAVE, s + 1, j]
            by_table[GAIN, s, j] += (
                later[j] * kept[2, s, j] + by_table[LOG_LEAVE, s, j] * kept[3, s, j]
            )
    by_reward, by_discount = np.zeros(last), 0.0
    for s in range(last):  # z[s] holds z[s + 1], so derivatives flow up the grades
        for j in range(nodes):
            by_reward[s] += by_table[GAIN, s, j]
            by_discount += by_table[GAIN, s, j] * kept[1, s + 1, j]
            by_table[GAIN, s + 1, j] += by_table[GAIN, s, j] * discount * kept[0, s + 1, j]
    return by_reward, by_discount


@kernel
def mixture(
    index: Floats,
    offset: Floats,
    reward: Floats,
    discount: float,
    log_share: Floats,
    mean_wage: Floats,
    entry_wage: Floats,
    ability: Floats,
    noise: float,
    wages: Floats,
    grade: Integers,
    ending: Integers,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each person's log-likelihood, less the wage terms that are the same for every type; their
    type probabilities; and what the reverse pass needs.

    A type adds `offset` to the index and `ability` to log wages. `mean_wage` and `entry_wage` are
    a person's log wages less the returns to grade and experience, and `wages` is how many they
    have. Wages and ability are in units of the wage shock's s.d., and `noise` is that s.d. over
    the taste shock's. `log_share` has one row, or one for each person.

    Given the entry wage's shock e, P(leave) = Phi(noise * e - sqrt(1 + noise^2) z).
    """
    nodes, start, step = lattice(index, offset, reward.size, discount)
    table, kept = solve(nodes, reward, discount)
    types, widening = offset.size, math.sqrt(1.0 + noise * noise)
    out, chance = np.empty(index.size), np.empty((index.size, types))
    for i in range(index.size):
        s, row, top = grade[i], i if len(log_share) > 1 else 0, -math.inf
        part = LOG_LEAVE if ending[i] == LEFT else LOG_REACH
        for k in range(types):
            j, w = stencil(start, step, index[i] + offset[k], i * types + k)
            value = log_share[row, k] + interpolate(table, part, s, j, w)
            value -= 0.5 * wages[i] * (mean_wage[i] - ability[k]) ** 2
            if ending[i] == LEFT_WITH_WAGE:
                z = interpolate(table, GAIN, s, j, w)
                value += log_cdf(noise * (entry_wage[i] - ability[k]) - widening * z)
            chance[i, k], top = value, max(top, value)
        total = 0.0
        for k in range(types):
            chance[i, k] = math.exp(chance[i, k] - top)
            total += chance[i, k]
        for k in range(types):
            chance[i, k] /= total
        out[i] = top + math.log(total)
    return out, chance, table, kept


@kernel
def mixture_reverse(
    index: Floats,
    offset: Floats,
    reward: Floats,
    discount: float,
    log_share: Floats,
    mean_wage: Floats,
    entry_wage: Floats,
    ability: Floats,
    noise: float,
    wages: Floats,
    grade: Integers,
    ending: Integers,
    out: Floats,
    chance: Floats,
    table: Floats,
    kept: Floats,
    by_out: Floats,
) -> tuple[Floats, Floats, Floats, float, Floats, Floats, Floats, Floats, float]:
    _, start, step = lattice(index, offset, reward.size, discount)
    slope, by_table = slopes(kept, discount), np.zeros(table.shape)
    people, types, widening = index.size, offset.size, math.sqrt(1.0 + noise * noise)
    by_index, by_mean, by_entry = np.zeros(people), np.zeros(people), np.zeros(people)
    by_offset, by_ability, by_share = np.zeros(types), np.zeros(types), np.zeros(log_share.shape)
    by_noise = 0.0
    for i in range(people):
        s, row = grade[i], i if len(log_share) > 1 else 0
        part = LOG_LEAVE if ending[i] == LEFT else LOG_REACH
        for k in range(types):
            if chance[i, k] < 1e-16:
                continue
            weight = by_out[i] * chance[i, k]
            j, w = stencil(start, step, index[i] + offset[k], i * types + k)
            by_value = weight * interpolate(slope, part, s, j, w)
            for p in range(6):
                by_table[part, s, j + p] += weight * w[p]
            pull = weight * wages[i] * (mean_wage[i] - ability[k])
            by_mean[i] -= pull
            if ending[i] == LEFT_WITH_WAGE:
                z, shock = interpolate(table, GAIN, s, j, w), entry_wage[i] - ability[k]
                t = noise * shock - widening * z
                by_t = weight * math.exp(log_pdf(t) - log_cdf(t))
                by_noise += by_t * (shock - z * noise / widening)
                by_entry[i] += by_t * noise
                pull -= by_t * noise
                by_value -= by_t * widening * interpolate(slope, GAIN, s, j, w)
                for p in range(6):
                    by_table[GAIN, s, j + p] -= by_t * widening * w[p]
            by_share[row, k] += weight
            by_ability[k] += pull
            by_index[i] += by_value
            by_offset[k] += by_value
    by_reward, by_discount = solve_reverse(kept, discount, by_table)
    return (
        by_index,
        by_offset,
        by_reward,
        by_discount,
        by_share,
        by_mean,
        by_entry,
        by_ability,
        by_noise,
    )


@kernel
def gains(index: Floats, reward: Floats, discount: float) -> Floats:
    """z by (grade, person), solved for each person."""
    return solve(index, reward, discount)[0][GAIN, : reward.size].copy()


@kernel
def grade_probabilities(
    index: Floats, offset: Floats, reward: Floats, discount: float, compulsory: int
) -> Floats:
    """By (person, type, final grade), if nobody may leave at the first `compulsory` decisions."""
    nodes, start, step = lattice(index, offset, reward.size, discount)
    table, _ = solve(nodes, reward, discount)
    for s in range(reward.size + 1):
        for j in range(nodes.size):
            log_chance = table[LOG_LEAVE, s, j] - table[LOG_REACH, compulsory, j]
            table[LOG_LEAVE, s, j] = math.exp(log_chance) if s >= compulsory else 0.0
    out = np.empty((index.size, offset.size, reward.size + 1))
    for i in range(index.size):
        for k in range(offset.size):
            j, w = stencil(start, step, index[i] + offset[k], i * offset.size + k)
            for s in range(reward.size + 1):
                out[i, k, s] = interpolate(table, LOG_LEAVE, s, j, w)
    return out


mixture_op = numba_op(mixture, mixture_reverse, ndims=(1, 2, 3, 3), differentiable=9)
gains_op = numba_op(gains, ndims=(2,))
