"""Households that follow a solved model: simulated years, and forecasts that average over draws."""

import math

import numpy as np

from bayesedu.arrays import Floats, Integers
from custom_samplers.numerics.batches import exp, load, log_cdf, spread, store, total
from custom_samplers.numerics.jit import kernel, leaf_kernel
from .alternatives import survey
from .choices import PAYMENT, WAGES, evaluate, prepare
from .emax import WEIGHT, Terms, block_of, shocks_of, tabulate
from .layout import (
    BOYS,
    GIRLS,
    GRADES,
    INCOME,
    MOST_CHILDREN,
    OLDEST_HUSBAND,
    PREGNANCY,
    SCHOOL,
    UNKNOWN,
    WAGE,
    WORK,
    Record,
    is_boy,
    new_room,
    new_tables,
    older,
    promoted,
)
from .likelihood import soft_maximum

# The random numbers of one household in one year. Children's are by birth order.
LUCK = np.dtype(
    [
        ("shocks", "f4", 5),
        ("errors", "f4", MOST_CHILDREN),  # standard normal, like the shocks
        ("exams", "f4", MOST_CHILDREN),  # uniform, like those below
        ("choice", "f4"),
        ("sex", "f4"),
    ]
)

# Sums for one household. `children` is by (boy, teenager, activity).
TALLY = np.dtype([("children", "f8", (2, 2, 3)), ("pregnancies", "f8"), ("cost", "f8")])


def draw_luck(shape: tuple[int, ...], rng: np.random.Generator) -> Record:
    luck = np.empty(shape, LUCK)
    for name in ("shocks", "errors"):
        luck[name] = rng.standard_normal(luck[name].shape, np.float32)
    for name in ("exams", "choice", "sex"):
        luck[name] = rng.random(luck[name].shape, np.float32)
    return luck


@leaf_kernel
def _count(s: Record, w: Record, a: int, chance: float, tally: Record) -> None:
    for i in range(w.pupils):
        teen = int(i >= w.pupils - w.teens)
        tally.children[is_boy(s.cells[w.little + i]), teen, w.activity[a, i]] += chance


@leaf_kernel
def _shock(p: Record, luck: Record, i: int) -> float:
    shock = 0.0
    for j in range(i + 1):
        shock += p.root[i, j] * luck.shocks[j]
    return shock


@leaf_kernel
def _decide(s: Record, p: Record, r: Record, w: Record, luck: Record, o: Record) -> int:
    """Write a year's outcome, and return the alternative that was chosen."""
    income, wage = _shock(p, luck, INCOME), _shock(p, luck, WAGE)
    factors = (math.exp(income), math.exp(p.curvature * income), math.exp(wage))
    tastes = (spread(_shock(p, luck, BOYS)), spread(_shock(p, luck, GIRLS)))
    evaluate(p, r, w, (spread(factors[0]), spread(factors[1]), spread(factors[2]), *tastes))
    for option in range(w.options):
        soft_maximum(w, option, p.smoothing)
    eager = w.soft[1, 0, 0] + _shock(p, luck, PREGNANCY) - w.soft[0, 0, 0]
    option = int(w.options == 2 and eager > 0)
    a, left = 0, luck.choice * w.soft[option, 1, 0] - w.odds[0, option, 0]
    while left >= 0 and a + 1 < w.count:
        a += 1
        left -= w.odds[a, option, 0]

    o.pregnant, o.log_income = option, w.log_income + income
    for i in range(MOST_CHILDREN):
        o.school[i] = o.work[i] = o.passed[i] = o.log_wage[i] = UNKNOWN
    for i in range(w.little, w.little + w.pupils):
        pupil, child = i - w.little, s.birth_order[i]
        activity = w.activity[a, pupil]
        o.school[i], o.work[i] = activity == SCHOOL, activity == WORK
        if activity == SCHOOL:
            o.passed[i] = luck.exams[child] < w.passing[pupil]
        if activity == WORK:
            o.log_wage[i] = w.indices[0, WAGES + pupil] + wage + p.wage_error * luck.errors[child]
    return a


@leaf_kernel
def _age(s: Record, r: Record, o: Record, luck: Record) -> None:
    for i in range(s.children):
        s.cells[i] = older(promoted(s.cells[i], r) if o.passed[i] == 1 else s.cells[i], r)
    if o.pregnant == 1:
        s.cells[s.children], s.birth_order[s.children] = GRADES * (luck.sex < 0.5), s.children
        s.children += 1
    for i in range(1, s.children):
        while i and s.cells[i - 1] > s.cells[i]:
            s.cells[i - 1], s.cells[i] = s.cells[i], s.cells[i - 1]
            s.birth_order[i - 1], s.birth_order[i] = s.birth_order[i], s.birth_order[i - 1]
            i -= 1
    s.wife_age, s.husband_age, s.newlywed = (
        s.wife_age + 1,
        min(s.husband_age + 1, OLDEST_HUSBAND),
        0,
    )


@kernel
def live_a_year(
    types: Record, rules: Record, coefficients: Floats, terms: Terms, who: Integers,
    kinds: Integers, luck: Record, states: Record, outcomes: Record, tallies: Record,
) -> None:  # fmt: skip
    """Move these households, whose wives are of one age, on by a year. `types` are derived."""
    tables, room = new_tables(len(coefficients)), new_room()
    tabulate(coefficients, terms, tables)
    for n in who:
        s, p, o, w = states[n], types[kinds[n]], outcomes[n], room[0]
        r = rules[s.regime]
        survey(s, r, w)
        prepare(s, p, r, tables[s.regime * len(types) + kinds[n]], w)
        a = _decide(s, p, r, w, luck[n], o)
        _count(s, w, a, 1.0, tallies[n])
        if w.level[a] >= w.work_levels:
            tallies[n].cost += w.budget[w.level[a], PAYMENT, 0]
        tallies[n].pregnancies += o.pregnant
        _age(s, r, o, luck[n])


@kernel
def expect_a_year(
    types: Record, rules: Record, coefficients: Floats, terms: Terms, who: Integers,
    chances: Floats, draws: Floats, states: Record, tallies: Record,
) -> None:  # fmt: skip
    """Expected tallies of households whose wives are of one age, given their chances of each type."""
    tables, room = new_tables(len(coefficients)), new_room()
    tabulate(coefficients, terms, tables)
    for n in who:
        s, turn, w = states[n], n % len(draws), room[0]
        own, shocks, r = draws[turn], shocks_of(types, draws[turn : turn + 1])[0], rules[s.regime]
        survey(s, r, w)
        for k, p in enumerate(types):
            prepare(s, p, r, tables[s.regime * len(types) + k], w)
            for a in range(w.count):
                store(w.by_value, (a, 0), 0.0)
            for b in range(len(own)):
                evaluate(p, r, w, block_of(shocks[k], b))
                weight, pregnant = load(own, (b, WEIGHT)) * chances[n, k], spread(0.0)
                eager = -soft_maximum(w, 0, p.smoothing)
                if w.options == 2:
                    sd = p.root[PREGNANCY, PREGNANCY]
                    eager += soft_maximum(w, 1, p.smoothing) + load(shocks, (k, b, PREGNANCY))
                    pregnant = weight * exp(log_cdf(eager * (1 / sd) - load(own, (b, PREGNANCY))))
                tallies[n].pregnancies += total(pregnant)
                for option in range(w.options):
                    each = (pregnant if option else weight - pregnant) / load(w.soft, (option, 1))
                    for a in range(w.count):
                        chance = each * load(w.odds, (a, option))
                        store(w.by_value, (a, 0), load(w.by_value, (a, 0)) + chance)
                        if w.level[a] >= w.work_levels:
                            tallies[n].cost += total(chance * load(w.budget, (w.level[a], PAYMENT)))
            for a in range(w.count):
                _count(s, w, a, total(load(w.by_value, (a, 0))), tallies[n])
