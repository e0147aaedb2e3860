"""A nested CES technology in logs: prices, their response to supply, and the reverse pass.

A nest with weights l and r = 1 - 1 / elasticity makes q = log(sum l exp(r q_child)) / r. A child's
share of its income is l exp(r (q_child - q)), and an input's price is output times the product of
the shares above it, over its quantity. So prices are marginal products, and exhaust output.

Nodes are numbered from the root, with each nest's children in a run. `tree` has a row for each:
its first child, and one past its last.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.jit import kernel, leaf_kernel

NEAR_COBB_DOUGLAS = 1e-4


class Nodes(NamedTuple):
    """One year's values, by node."""

    weight: Floats
    log_weight: Floats
    power: Floats  # r
    quantity: Floats  # in logs
    share: Floats  # of its nest's income
    log_share: Floats  # of output
    slope: Floats  # of supply: the quantity's response to the price
    passed: Floats  # how much of a shift in its supply survives its nest's substitution


@kernel
def new_nodes(elasticity: Floats) -> Nodes:
    a = np.zeros((8, len(elasticity)))
    for n in range(len(elasticity)):
        a[2, n] = 1 - 1 / elasticity[n]
    return Nodes(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7])


@leaf_kernel
def set_weights(tree: Integers, logits: Floats, v: Nodes) -> None:
    for n in range(len(tree)):
        top, total = -np.inf, 0.0
        for c in range(tree[n, 0], tree[n, 1]):
            top = max(top, logits[c])
        for c in range(tree[n, 0], tree[n, 1]):
            v.weight[c] = math.exp(logits[c] - top)
            total += v.weight[c]
        scale = top + math.log(total) if total else 0.0
        for c in range(tree[n, 0], tree[n, 1]):
            v.weight[c], v.log_weight[c] = v.weight[c] / total, logits[c] - scale


@leaf_kernel
def aggregate(tree: Integers, v: Nodes) -> None:
    """From the inputs' quantities to those of the nests, and every share."""
    for n in range(len(tree) - 1, -1, -1):
        if tree[n, 0] == tree[n, 1]:
            continue
        mean = excess = 0.0
        for c in range(tree[n, 0], tree[n, 1]):
            mean += v.weight[c] * v.quantity[c]
        for c in range(tree[n, 0], tree[n, 1]):
            gap = v.power[n] * (v.quantity[c] - mean)
            growth = math.expm1(gap)
            v.share[c] = v.weight[c] * (growth + 1 if gap > -1 else math.exp(gap))
            excess += v.weight[c] * growth
        v.quantity[n] = mean + (math.log1p(excess) / v.power[n] if v.power[n] else 0.0)
        for c in range(tree[n, 0], tree[n, 1]):
            v.share[c] /= 1 + excess
    for n in range(len(tree)):
        for c in range(tree[n, 0], tree[n, 1]):
            own = v.log_weight[c] + v.power[n] * (v.quantity[c] - v.quantity[n])
            v.log_share[c] = v.log_share[n] + own


@leaf_kernel
def set_slopes(tree: Integers, v: Nodes) -> None:
    """From the inputs' supply elasticities to those that they imply for each nest."""
    for n in range(len(tree) - 1, -1, -1):
        slope = passed = 0.0
        for c in range(tree[n, 0], tree[n, 1]):
            v.passed[c] = 1 / (1 + v.slope[c] * (1 - v.power[n]))
            slope += v.share[c] * v.passed[c] * v.slope[c]
            passed += v.share[c] * v.passed[c]
        if tree[n, 0] < tree[n, 1]:
            v.slope[n] = slope / passed


@leaf_kernel
def respond(tree: Integers, v: Nodes, shifts: Floats, prices: Floats) -> None:
    """Turn shifts in the inputs' supply, by (node, case), into the changes in their quantities.

    This solves a dense linear system in time that is linear in the number of inputs. Going up, each
    nest is reduced to one supply curve. Going down, its price gives its children's.
    """
    cases = shifts.shape[1]
    for n in range(len(tree) - 1, -1, -1):
        if tree[n, 0] == tree[n, 1]:
            continue
        passed = 0.0
        for c in range(tree[n, 0], tree[n, 1]):
            passed += v.share[c] * v.passed[c]
        for j in range(cases):
            shifts[n, j] = 0.0
        for c in range(tree[n, 0], tree[n, 1]):
            weight = v.share[c] * v.passed[c] / passed
            for j in range(cases):
                shifts[n, j] += weight * shifts[c, j]
    for j in range(cases):
        prices[0, j] = 0.0
    for n in range(len(tree)):
        inverse = 1 - v.power[n]
        for c in range(tree[n, 0], tree[n, 1]):
            passed, slope = v.passed[c], v.slope[c]
            for j in range(cases):
                level = prices[n, j] + inverse * shifts[n, j]
                shifts[c, j] = passed * (shifts[c, j] + slope * level)
                prices[c, j] = level - inverse * shifts[c, j]


@leaf_kernel
def _by_power(tree: Integers, v: Nodes, n: int) -> float:
    """The derivative of a nest's quantity in r; near zero, from its cumulants."""
    mean = second = third = tilted = 0.0
    for c in range(tree[n, 0], tree[n, 1]):
        mean += v.weight[c] * v.quantity[c]
    for c in range(tree[n, 0], tree[n, 1]):
        gap = v.quantity[c] - mean
        second, third = second + v.weight[c] * gap**2, third + v.weight[c] * gap**3
        tilted += v.share[c] * (v.quantity[c] - v.quantity[n])
    if abs(v.power[n]) < NEAR_COBB_DOUGLAS:
        return second / 2 + v.power[n] * third / 3
    return tilted / v.power[n]


@leaf_kernel
def aggregate_reverse(
    tree: Integers,
    v: Nodes,
    by_share: Floats,
    by_quantity: Floats,
    by_logits: Floats,
    by_elasticity: Floats,
) -> None:
    """From derivatives in the inputs' log shares and the root's quantity, to those in every
    quantity. Those in the logits and elasticities are added to, unless they are empty."""
    for n in range(len(tree) - 1, -1, -1):
        for c in range(tree[n, 0], tree[n, 1]):
            by_share[n] += by_share[c]
    for n in range(len(tree)):
        power = v.power[n]
        by_own, by_power = by_quantity[n] - power * by_share[n], 0.0
        for c in range(tree[n, 0], tree[n, 1]):
            by_quantity[c] = by_own * v.share[c] + power * by_share[c]
            if len(by_logits):
                gap = v.quantity[c] - v.quantity[n]
                growth = math.expm1(power * gap) / power if power else gap
                by_logits[c] += by_share[c] + v.weight[c] * (by_own * growth - by_share[n])
                by_power += by_share[c] * gap
        if len(by_logits) and tree[n, 0] < tree[n, 1]:
            by_elasticity[n] += (by_power + by_own * _by_power(tree, v, n)) * (1 - power) ** 2
