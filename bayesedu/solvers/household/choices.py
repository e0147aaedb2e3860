"""One year of one household: what each of its alternatives is worth.

An alternative allocates the children of school age. With p = 1 for a pregnancy, its value is

    parts[p] + parts[BOYS] e_boys + parts[GIRLS] e_girls + parts[WEIGHT] C^c / c - 2 y^c / c

and p times the pregnancy shock. The last term is the utility of a childless couple's income. No
choice moves it, and leaving it out of Emax spares the regression most of its variance.

Next year's Emax is a sum over cells, `table[cell] . modifiers`, and the modifiers do not depend on
grades. So its expectation over failures and the baby's sex is exact, and adds up over children.
"""

from bayesedu.arrays import Floats
from custom_samplers.numerics.batches import (
    Batch,
    add_to,
    exp,
    if_greater,
    load,
    log,
    maximum,
    spread,
    store,
    total,
)
from custom_samplers.numerics.jit import leaf_kernel
from .layout import (
    BOYS,
    FAILURE,
    GIRLS,
    GRADES,
    HOME,
    INCOME_KNOTS,
    INCOME_STEP,
    LOG_WAGE,
    MEAN_GRADE,
    MOST_CHILDREN,
    SCHOOL,
    Record,
    is_boy,
    older,
    promoted,
)

WEIGHT, PAYMENT = 4, 3  # places in `parts` and in `budget`
WAGES = MOST_CHILDREN  # where they begin in `indices`
NOTHING, UNAFFORDABLE = 1e-12, -1e6  # consumption that a fee leaves, and the utility of less


@leaf_kernel
def _index(p: Record, r: Record, w: Record, cell: int, row: int) -> float:
    value = p.child[cell, row, 0]
    for m in range(1, r.traits):
        value += p.child[cell, row, m] * w.traits[m]
    return value


@leaf_kernel
def _opportunities(s: Record, p: Record, r: Record, w: Record) -> None:
    """The parents' income and the weight on consumption; each pupil's chance of passing, and wage."""
    log_income = 0.0
    for m in range(r.traits):
        log_income += p.income[s.husband_age, m] * w.traits[m]
    w.log_income = w.exponents[0, 0] = log_income
    w.exponents[0, 1] = p.curvature * log_income
    w.exponents[0, 2] = (
        p.consumption[0] * (s.children - w.newborn) + p.consumption[1] * w.mean_grade
    )
    for i in range(w.pupils):
        w.indices[0, i] = _index(p, r, w, s.cells[w.little + i], FAILURE)
    for i in range(w.pupils - w.teens, w.pupils):
        w.indices[0, WAGES + i] = _index(p, r, w, s.cells[w.little + i], LOG_WAGE)
    store(w.exponents, 0, exp(load(w.exponents, 0)))
    if w.pupils:
        store(w.indices, 1, exp(load(w.indices, 0)))
    for i in range(w.pupils):
        w.passing[i] = 1 / (1 + w.indices[1, i])


@leaf_kernel
def prepare(s: Record, p: Record, r: Record, table: Floats, w: Record) -> None:
    """The parts of each alternative's value, given a type, a regime and next year's Emax."""
    _opportunities(s, p, r, w)
    now = p.family[s.children, w.infants, MEAN_GRADE] * w.mean_grade
    for m in range(r.traits):
        now += p.family[s.children, w.infants, m] * w.traits[m]
    future = spread(0.0)
    for i in range(s.children):
        future += load(table, older(s.cells[i], r))
        if not w.little <= i < w.little + w.pupils:
            now += _index(p, r, w, s.cells[i], HOME)
    without, with_birth = load(w.modifiers, 0) * r.discount, load(w.modifiers, 1) * r.discount
    first = second = now + total(without * (future + load(table, w.family_cell[0])))
    if w.options == 2:
        future += load(table, w.family_cell[1]) + 0.5 * (load(table, 0) + load(table, GRADES))
        second = now + total(with_birth * future)
        for m in range(r.traits):
            second += p.pregnancy[s.wife_age, s.newlywed, min(w.newborn, 1), m] * w.traits[m]

    for i in range(w.pupils):
        cell = s.cells[w.little + i]
        step = load(table, promoted(older(cell, r), r)) - load(table, older(cell, r))
        w.gain[i, 0] = total(without * step)
        w.gain[i, 1] = total(with_birth * step) if w.options == 2 else 0.0
        for activity in range(3):
            now = _index(p, r, w, cell, activity)
            chance = w.passing[i] * (activity == SCHOOL)
            shock = p.home_shock[cell] * (activity == HOME)
            w.child_parts[i, activity, 0] = now + chance * w.gain[i, 0]
            w.child_parts[i, activity, 1] = now + chance * w.gain[i, 1]
            w.child_parts[i, activity, BOYS] = shock * is_boy(cell)
            w.child_parts[i, activity, GIRLS] = shock * (1 - is_boy(cell))

    w.weights[0], w.levels = w.exponents[0, 2], w.work_levels
    for n in range(1, w.teens + 1):
        w.weights[n] = w.weights[n - 1] * p.home_factor
    for level in range(w.work_levels):
        earnings = 0.0
        for i in range(w.pupils - w.teens, w.pupils):
            earnings += w.indices[1, WAGES + i] * (w.earners[level] >> i & 1)
        w.earnings[level] = earnings
    for a in range(w.count):
        one, two, boys, girls = first, second, 0.0, 0.0
        for i in range(w.pupils):
            activity = w.activity[a, i] & 3
            one += w.child_parts[i, activity, 0]
            two += w.child_parts[i, activity, 1]
            boys += w.child_parts[i, activity, BOYS]
            girls += w.child_parts[i, activity, GIRLS]
        w.parts[a, 0], w.parts[a, 1], w.parts[a, BOYS], w.parts[a, GIRLS] = one, two, boys, girls
        w.parts[a, WEIGHT], w.level[a] = 1.0 + w.weights[w.at_home[a]], w.work_level[a]
    if r.pays:
        _pay(s, r, w)


@leaf_kernel
def _pay(s: Record, r: Record, w: Record) -> None:
    """Alternatives with the same earners and grants share a level of consumption."""
    for i in range(w.pupils):
        cell = s.cells[w.little + i]
        w.offered[i] = r.grant[cell] + w.passing[i] * r.bonus[cell]
    for a in range(w.count):
        paid, earners = 0.0, w.earners[w.work_level[a]]
        for i in range(w.pupils):
            paid += w.offered[i] * (w.activity[a, i] == SCHOOL)
        if paid != 0.0 or r.transfer != 0.0:
            level = w.levels - 1  # Alternatives with the same earners stand together.
            while level >= w.work_levels and w.earners[level] == earners and w.paid[level] != paid:
                level -= 1
            if level < w.work_levels or w.earners[level] != earners:
                level, w.levels = w.levels, w.levels + 1
                w.paid[level], w.earners[level] = paid, earners
                w.earnings[level] = w.earnings[w.work_level[a]]
            w.level[a] = level


@leaf_kernel
def _means_test(r: Record, w: Record, income: Batch) -> tuple[Batch, Batch]:
    """The share of the grants that is paid, and the transfer."""
    if not r.tested:
        return spread(1.0), spread(r.transfer)
    store(w.tests, 0, log(income) * (1 / INCOME_STEP) + 0.5 * INCOME_KNOTS)
    for slot in range(w.tests.shape[1]):
        knot = min(max(int(w.tests[0, slot]), 0), INCOME_KNOTS - 1)
        w.tests[0, slot], w.tests[1, slot] = r.shares[knot, 0], r.shares[knot, 1]
    return load(w.tests, 0), load(w.tests, 1) * r.transfer


@leaf_kernel
def _consume(p: Record, w: Record, level: int, consumption: Batch) -> Batch:
    logged = log(consumption)
    store(w.budget, (level, 0), consumption)
    store(w.budget, (level, 1), logged)
    return exp(p.curvature * logged) * (1.0 / p.curvature)


@leaf_kernel
def evaluate(p: Record, r: Record, w: Record, shocks: tuple[Batch, ...]) -> None:
    """`w.value`, for a batch of: the exponentials of the income shock, of its product with the
    curvature and of the wage shock; and the shocks to having boys and girls at home."""
    income, alone = shocks[0] * w.exponents[0, 0], shocks[1] * (w.exponents[0, 1] / p.curvature)
    store(w.budget, (0, 2), alone)
    for level in range(1, w.work_levels):
        store(w.budget, (level, 2), _consume(p, w, level, income + shocks[2] * w.earnings[level]))
    if w.levels > w.work_levels:
        share, transfer = _means_test(r, w, income)
        for level in range(w.work_levels, w.levels):
            own, paid = income + shocks[2] * w.earnings[level], share * w.paid[level]
            left = own + if_greater(paid, r.cap, r.cap, paid) + transfer
            utility = _consume(p, w, level, maximum(left, NOTHING))
            if not r.compulsory:  # Under compulsion, a fee takes what there is.
                utility = if_greater(left, 0.0, utility, UNAFFORDABLE)
            store(w.budget, (level, 2), utility)
            store(w.budget, (level, PAYMENT), maximum(left, 0.0) - own)
    for a in range(w.count):
        value = load(w.budget, (w.level[a], 2)) * w.parts[a, WEIGHT] - 2.0 * alone
        store(w.value, a, value + shocks[3] * w.parts[a, BOYS] + shocks[4] * w.parts[a, GIRLS])


@leaf_kernel
def begin_reverse(w: Record) -> None:
    for a in range(w.count):
        for part in range(5):
            store(w.by_parts, (a, part), 0.0)
    for level in range(w.levels):
        store(w.by_budget, (level, 1), 0.0)
    for row in range(2):
        store(w.by_common, row, 0.0)
    store(w.by_indices, 0, 0.0)


@leaf_kernel
def evaluate_reverse(
    p: Record, w: Record, shocks: tuple[Batch, ...], income_shock: Batch
) -> tuple[Batch, Batch, Batch, Batch]:
    """From `w.by_value` to the derivatives in the first four shocks. Any payments are grants
    and transfers that are not negative, with no means test."""
    by_boys = by_girls = by_all = spread(0.0)
    for level in range(w.levels):
        store(w.by_budget, (level, 0), 0.0)
    for a in range(w.count):
        first, second = load(w.by_value, (a, 0)), load(w.by_value, (a, 1))
        both = first + second
        add_to(w.by_parts, (a, 0), first)
        add_to(w.by_parts, (a, 1), second)
        add_to(w.by_parts, (a, BOYS), both * shocks[3])
        add_to(w.by_parts, (a, GIRLS), both * shocks[4])
        add_to(w.by_parts, (a, WEIGHT), both * load(w.budget, (w.level[a], 2)))
        add_to(w.by_budget, (w.level[a], 0), both * w.parts[a, WEIGHT])
        by_boys += both * w.parts[a, BOYS]
        by_girls += both * w.parts[a, GIRLS]
        by_all += both
    income, wage, inverse = shocks[0] * w.exponents[0, 0], shocks[2], 1.0 / p.curvature
    scaled = (load(w.by_budget, (0, 0)) - 2.0 * by_all) * load(w.budget, (0, 2))
    by_curvature = scaled * (income_shock + (w.log_income - inverse))
    by_income, by_wage = scaled * p.curvature, spread(0.0)
    for level in range(1, w.levels):
        scaled = load(w.by_budget, (level, 0)) * load(w.budget, (level, 2))
        by_curvature += scaled * (load(w.budget, (level, 1)) - inverse)
        marginal = scaled * p.curvature / load(w.budget, (level, 0))
        by_income += marginal * income
        by_wage += marginal * wage * w.earnings[level]
        add_to(w.by_budget, (level, 1), marginal * wage)
    add_to(w.by_common, 0, by_income)
    add_to(w.by_common, 1, by_curvature)
    return by_income, by_wage, by_boys, by_girls


@leaf_kernel
def _index_reverse(by: Record, r: Record, w: Record, cell: int, row: int, x: float) -> None:
    for m in range(r.traits):
        by.child[cell, row, m] += x * w.traits[m]


@leaf_kernel
def prepare_reverse(s: Record, r: Record, w: Record, by: Record, by_table: Floats) -> None:
    """From the derivatives in the parts to those in the primitives and in next year's Emax."""
    for i in range(w.pupils):
        for activity in range(3):
            for part in range(4):
                w.child_parts[i, activity, part] = 0.0
    by_first = by_second = 0.0
    by_index = by_home = spread(0.0)
    for a in range(w.count):
        one, two = total(load(w.by_parts, (a, 0))), total(load(w.by_parts, (a, 1)))
        boys, girls = total(load(w.by_parts, (a, BOYS))), total(load(w.by_parts, (a, GIRLS)))
        scaled = load(w.by_parts, (a, WEIGHT)) * w.weights[w.at_home[a]]
        by_index += scaled
        by_home += scaled * w.at_home[a]
        by_first, by_second = by_first + one, by_second + two
        for i in range(w.pupils):
            activity = w.activity[a, i] & 3
            w.child_parts[i, activity, 0] += one
            w.child_parts[i, activity, 1] += two
            w.child_parts[i, activity, BOYS] += boys
            w.child_parts[i, activity, GIRLS] += girls
    by.consumption[0] += total(by_index) * (s.children - w.newborn)
    by.consumption[1] += total(by_index) * w.mean_grade
    by.consumption[2] += total(by_home)
    for level in range(1, w.levels):
        by_earnings = total(load(w.by_budget, (level, 1)))
        for i in range(w.pupils - w.teens, w.pupils):
            earned = w.indices[1, WAGES + i] * (w.earners[level] >> i & 1)
            w.by_indices[0, WAGES + i] += by_earnings * earned

    without = load(w.modifiers, 0) * r.discount
    with_birth = load(w.modifiers, 1) * (r.discount * (w.options - 1))
    by_future, by_now = without * by_first + with_birth * by_second, by_first + by_second
    for i in range(w.pupils):
        cell = s.cells[w.little + i]
        for activity in range(3):
            both = w.child_parts[i, activity, 0] + w.child_parts[i, activity, 1]
            _index_reverse(by, r, w, cell, activity, both)
        by.home_shock[cell] += w.child_parts[i, HOME, BOYS if is_boy(cell) else GIRLS]
        one, two = w.child_parts[i, SCHOOL, 0], w.child_parts[i, SCHOOL, 1]
        by_failure = (one * w.gain[i, 0] + two * w.gain[i, 1]) * w.passing[i] * (w.passing[i] - 1)
        _index_reverse(by, r, w, cell, FAILURE, w.by_indices[0, i] + by_failure)
        if i >= w.pupils - w.teens:
            _index_reverse(by, r, w, cell, LOG_WAGE, w.by_indices[0, WAGES + i])
        by_step = (without * one + with_birth * two) * w.passing[i]
        add_to(by_table, promoted(older(cell, r), r), by_step)
        add_to(by_table, older(cell, r), -by_step)
    for i in range(s.children):
        add_to(by_table, older(s.cells[i], r), by_future)
        if not w.little <= i < w.little + w.pupils:
            _index_reverse(by, r, w, s.cells[i], HOME, by_now)
    add_to(by_table, w.family_cell[0], without * by_first)
    if w.options == 2:
        add_to(by_table, w.family_cell[1], with_birth * by_second)
        add_to(by_table, 0, with_birth * (0.5 * by_second))
        add_to(by_table, GRADES, with_birth * (0.5 * by_second))
        for m in range(r.traits):
            by.pregnancy[s.wife_age, s.newlywed, min(w.newborn, 1), m] += by_second * w.traits[m]
    by.family[s.children, w.infants, MEAN_GRADE] += by_now * w.mean_grade

    by_income = total(load(w.by_common, 0))
    by.curvature += total(load(w.by_common, 1))
    for m in range(r.traits):
        by.family[s.children, w.infants, m] += by_now * w.traits[m]
        by.income[s.husband_age, m] += by_income * w.traits[m]
