"""Each person's log likelihood: a sum over types, and over the paths that fit what was seen.

A person's paths form a graph. Its nodes are the states that they may have been in, and each arc is a
choice and an outcome. Without gaps there is one path.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesedu.solvers.ops import sparing_op
from custom_samplers.numerics.jit import Floats, Integers, kernel
from .choices import Cases, log_probabilities, log_probabilities_reverse
from .program import Program, Values, blank, prepare, prepare_reverse

SOURCE, TARGET, CASE, OUTCOME = range(4)  # of an arc: OUTCOME is a row of the program
FIRST_ARC, LAST_ARC, FIRST_NODE, LAST_NODE, ODDS = range(5)  # of a person: LAST_ARC is one past it


class Paths(NamedTuple):
    """A person's arcs are in order of time. ODDS is the program's row for their types."""

    arcs: Integers
    people: Integers


@kernel
def _added(first: float, second: float) -> float:
    if first == -math.inf:
        return second
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@kernel
def by_type(v: Values, paths: Paths, cases: Floats) -> tuple[Floats, Floats, Floats]:
    """The log probability of reaching each node, by type; the log share of each type; and its log
    probability together with the person's history. The last two are by (person, type)."""
    arcs, people = paths
    reach = np.full((len(cases), people[-1, LAST_NODE] + 1), -math.inf)
    shares, joint = np.zeros((len(people), len(cases))), np.zeros((len(people), len(cases)))
    for i in range(len(people)):
        norm = -math.inf
        for t in range(len(cases)):
            norm = _added(norm, v.linear[t, people[i, ODDS]])
        for t in range(len(cases)):
            reach[t, people[i, FIRST_NODE]] = 0.0
            for a in range(people[i, FIRST_ARC], people[i, LAST_ARC]):
                step = float(cases[t, arcs[a, CASE]] + v.linear[t, arcs[a, OUTCOME]])
                source, target = int(arcs[a, SOURCE]), int(arcs[a, TARGET])
                reach[t, target] = _added(reach[t, target], reach[t, source] + step)
            shares[i, t] = v.linear[t, people[i, ODDS]] - norm
            joint[i, t] = shares[i, t] + reach[t, people[i, LAST_NODE]]
    return reach, shares, joint


@kernel
def by_person(v: Values, paths: Paths, cases: Floats) -> Floats:
    joint, out = by_type(v, paths, cases)[2], np.full(len(paths.people), -math.inf)
    for i, t in np.ndindex(joint.shape):
        out[i] = _added(float(out[i]), float(joint[i, t]))
    return out


@kernel
def by_person_reverse(
    v: Values, paths: Paths, cases: Floats, out: Floats, by_out: Floats, by: Values
) -> Floats:
    """Adds to `by`, and returns the derivative in `cases`."""
    (arcs, people), (reach, shares, joint) = paths, by_type(v, paths, cases)
    by_reach, by_cases = np.zeros(reach.shape), np.zeros(cases.shape)
    for i, t in np.ndindex(joint.shape):
        by_reach[t, people[i, LAST_NODE]] = by_joint = by_out[i] * math.exp(joint[i, t] - out[i])
        by.linear[t, people[i, ODDS]] += by_joint - by_out[i] * math.exp(shares[i, t])
        for a in range(people[i, LAST_ARC] - 1, people[i, FIRST_ARC] - 1, -1):
            step = cases[t, arcs[a, CASE]] + v.linear[t, arcs[a, OUTCOME]]
            short = reach[t, arcs[a, SOURCE]] + step - reach[t, arcs[a, TARGET]]
            by_arc = by_reach[t, arcs[a, TARGET]] * (math.exp(short) if short else 1.0)
            by_reach[t, arcs[a, SOURCE]] += by_arc
            by_cases[t, arcs[a, CASE]] += by_arc
            by.linear[t, arcs[a, OUTCOME]] += by_arc
    return by_cases


_CASES = len(Program._fields)
_PATHS = _CASES + len(Cases._fields)
_RESULTS = _PATHS + len(Paths._fields)


@kernel
def _forward(vector: Floats, value: Floats, *arrays: Any) -> tuple[Floats, Floats]:
    p, c, paths = Program(*arrays[:_CASES]), Cases(*arrays[_CASES:_PATHS]), Paths(*arrays[_PATHS:])
    v = prepare(p, vector)
    cases = log_probabilities(p, v, c, value)
    return by_person(v, paths, cases[0]), cases


@kernel
def _reverse(vector: Floats, value: Floats, *arrays: Any) -> tuple[Floats, Floats]:
    p, c = Program(*arrays[:_CASES]), Cases(*arrays[_CASES:_PATHS])
    paths, (out, cases, by_out) = Paths(*arrays[_PATHS:_RESULTS]), arrays[_RESULTS:]
    v, by = prepare(p, vector), blank(p)
    by_cases = by_person_reverse(v, paths, cases[0], out, by_out, by)
    by_value = log_probabilities_reverse(p, v, c, value, cases, by_cases, by)
    return prepare_reverse(p, vector, v, by), by_value


# Of a vector, the values of the states, a program, its cases and their paths.
likelihood_op = sparing_op(_forward, _reverse, ndims=[1, 3], differentiable=2)
