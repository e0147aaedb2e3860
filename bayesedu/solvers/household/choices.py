"""One year of one household: its alternatives, and what each is worth.

An alternative allocates the children aged 6 to 15. With p = 1 for a pregnancy, its value is

    parts[p] + parts[BOYS] e_boys + parts[GIRLS] e_girls + parts[WEIGHT] C^c / c - 2 y^c / c

and p times the pregnancy shock. The last term is the utility of a childless couple's income. No
choice moves it, and leaving it out of Emax spares the regression most of its variance.

Next year's Emax is a sum over cells, `table[cell] . modifiers`, and the modifiers do not depend on
grades. So its expectation over failures and the baby's sex is exact, and adds up over children.
"""

from bayesedu.arrays import Floats
from custom_samplers.numerics.batches import Batch, add_to, exp, load, log, spread, store, total
from custom_samplers.numerics.jit import leaf_kernel
from .layout import (
    BOYS,
    CELLS,
    GIRLS,
    GRADES,
    GROWN,
    HOME,
    MOST_COVARIATES,
    ORDERED,
    PRIME,
    SCHOOL,
    STARTS,
    TEEN,
    WORK,
    YEAR,
    Record,
    is_boy,
    older,
    promoted,
)

WEIGHT = 4
NOW = 2  # the row of `modifiers` and `family_cell` that describes this year
MODIFIERS = ("one", "1 / children", "children", "distance", "teens", "little", "gap", "teen boys")


@leaf_kernel
def describe(s: Record, w: Record, row: int) -> None:
    """The modifiers of this year, or of next year without or with a birth."""
    ahead, born = int(row != NOW), int(row == 1)
    little = infants = newborn = born
    teens = teen_boys = 0
    for i in range(s.children):
        age = s.cells[i] // YEAR + ahead
        newborn += age == 0
        infants += age < 3
        little += age < STARTS
        teen = (age >= TEEN) & (age < GROWN)
        teens += teen
        teen_boys += teen * is_boy(s.cells[i])
    children, gap = s.children + born, s.husband_age - s.wife_age
    counts = (1.0, 1 / max(children, 1), float(children), s.distance)
    for m, value in enumerate(counts + (float(teens), float(little), gap, float(teen_boys))):  # noqa: RUF005
        w.modifiers[row, m] = value
    for m in range(MOST_COVARIATES):
        w.modifiers[row, len(MODIFIERS) + m] = s.market[m]
    w.family_cell[row] = CELLS + (children * 2 + min(newborn, 1)) * 4 + min(infants, 3)
    if row == NOW:
        w.little, w.infants, w.newborn, w.teens = little, infants, newborn, teens


@leaf_kernel
def survey(s: Record, rules: Record, w: Record) -> None:
    """All that is the same for every type, and the list of alternatives.

    From age 8, a child attends only if every younger one of the same sex does. A child works only
    if every older one does.
    """
    w.options = 1 + int(s.wife_age <= rules.last_pregnancy and s.children < rules.most_children)
    describe(s, w, NOW)
    for option in range(w.options):
        describe(s, w, option)
    grades = pupils = starters = boys = 0
    for i in range(s.children):
        age = s.cells[i] // YEAR
        grades += s.cells[i] % GRADES
        pupils += (age >= STARTS) & (age < GROWN)
        starters += (age >= STARTS) & (age < ORDERED)
        boys += ((age >= ORDERED) & (age < GROWN)) * is_boy(s.cells[i])
    w.mean_grade, w.pupils = grades / max(s.children, 1), pupils

    count, free = 0, int(not rules.compulsory)
    for workers in range(1 + w.teens * free * int(not rules.no_work)):
        rest = pupils - workers
        if workers:
            boys -= is_boy(s.cells[w.little + rest])
        for boys_out in range(1 + free * boys):
            for girls_out in range(1 + free * (rest - starters - boys)):
                for late in range(1 << (free * starters)):
                    left_boys, left_girls, at_home = boys_out, girls_out, 0
                    for i in range(rest, pupils):
                        w.activity[count, i] = WORK
                    for i in range(rest - 1, starters - 1, -1):
                        boy = is_boy(s.cells[w.little + i])
                        stays = int((left_boys if boy else left_girls) > 0)
                        left_boys, left_girls = left_boys - boy, left_girls - 1 + boy
                        w.activity[count, i] = stays * HOME
                        at_home += stays * (i >= pupils - w.teens)
                    for i in range(starters):
                        w.activity[count, i] = (late >> i & 1) * HOME
                    w.workers[count], w.at_home[count] = workers, at_home
                    count += 1
    w.count = count


@leaf_kernel
def _enjoyment(p: Record, s: Record, w: Record, cell: int, activity: int) -> float:
    table = p.child
    return (
        table[cell, activity, 0]
        + table[cell, activity, 1] * w.little
        + table[cell, activity, 2] * s.distance
    )


@leaf_kernel
def prepare(s: Record, p: Record, table: Floats, w: Record) -> None:
    """The parts of each alternative's value, given a type and next year's Emax."""
    years = s.husband_age - PRIME
    w.log_income, w.log_wage = p.income[0] + years * (p.income[1] + years * p.income[2]), 0.0
    for m in range(MOST_COVARIATES):
        w.log_income += p.income_market[m] * s.market[m]
        w.log_wage += p.wage_market[m] * s.market[m]
    w.exponents[0, 0], w.exponents[0, 1] = w.log_income, p.curvature * w.log_income
    w.exponents[0, 2] = w.log_wage
    w.exponents[0, 3] = (
        p.consumption[0] * (s.children - w.newborn) + p.consumption[1] * w.mean_grade
    )
    store(w.exponents, 0, exp(load(w.exponents, 0)))

    now = p.family[s.children, w.infants, 0] + p.family[s.children, w.infants, 1] * w.mean_grade
    future = spread(0.0)
    for i in range(s.children):
        future += load(table, older(s.cells[i]))
        if not w.little <= i < w.little + w.pupils:
            now += _enjoyment(p, s, w, s.cells[i], HOME)
    without, with_birth = load(w.modifiers, 0) * p.discount, load(w.modifiers, 1) * p.discount
    first = second = now + total(without * (future + load(table, w.family_cell[0])))
    if w.options == 2:
        future += load(table, w.family_cell[1]) + 0.5 * (load(table, 0) + load(table, GRADES))
        second = now + p.pregnancy[s.wife_age, s.newlywed, min(w.newborn, 1)]
        second += total(with_birth * future)

    for i in range(w.pupils):
        cell = s.cells[w.little + i]
        step = load(table, promoted(older(cell))) - load(table, older(cell))
        w.gain[i, 0] = total(without * step)
        w.gain[i, 1] = total(with_birth * step) if w.options == 2 else 0.0
        for activity in range(3):
            now = _enjoyment(p, s, w, cell, activity)
            chance = p.passing[cell] * (activity == SCHOOL)
            shock = p.home_shock[cell] * (activity == HOME)
            w.child_parts[i, activity, 0] = now + chance * w.gain[i, 0]
            w.child_parts[i, activity, 1] = now + chance * w.gain[i, 1]
            w.child_parts[i, activity, BOYS] = shock * is_boy(cell)
            w.child_parts[i, activity, GIRLS] = shock * (1 - is_boy(cell))

    w.weights[0], w.earnings[0], w.levels = w.exponents[0, 3], 0.0, w.teens + 1
    for n in range(1, w.teens + 1):
        w.weights[n] = w.weights[n - 1] * p.home_factor
        w.earnings[n] = w.earnings[n - 1] + p.wage[s.cells[w.little + w.pupils - n]]
    for a in range(w.count):
        one, two, boys, girls = first, second, 0.0, 0.0
        for i in range(w.pupils):
            activity = w.activity[a, i] & 3
            one += w.child_parts[i, activity, 0]
            two += w.child_parts[i, activity, 1]
            boys += w.child_parts[i, activity, BOYS]
            girls += w.child_parts[i, activity, GIRLS]
        w.parts[a, 0], w.parts[a, 1], w.parts[a, BOYS], w.parts[a, GIRLS] = one, two, boys, girls
        w.parts[a, WEIGHT], w.level[a] = 1.0 + w.weights[w.at_home[a]], w.workers[a]
    if p.pays:
        _pay(s, p, w)


@leaf_kernel
def _pay(s: Record, p: Record, w: Record) -> None:
    """Alternatives with the same earnings and payments share a level of consumption."""
    for a in range(w.count):
        paid, earnings = p.transfer, w.earnings[w.workers[a]]
        for i in range(w.pupils):
            paid += p.grant[s.cells[w.little + i]] * (w.activity[a, i] == SCHOOL)
        if paid != 0.0:
            level = w.teens + 1
            while level < w.levels and (w.paid[level] != paid or w.earnings[level] != earnings):
                level += 1
            w.level[a], w.levels = level, max(w.levels, level + 1)
            w.paid[level], w.earnings[level] = paid, earnings
    for level in range(w.teens + 1):
        w.paid[level] = 0.0


@leaf_kernel
def evaluate(p: Record, w: Record, shocks: tuple[Batch, ...]) -> None:
    """`w.value`, for a batch of: the exponentials of the income shock, of its product with the
    curvature and of the wage shock; and the shocks to having boys and girls at home."""
    income, wage = shocks[0] * w.exponents[0, 0], shocks[2] * w.exponents[0, 2]
    inverse = 1.0 / p.curvature
    alone = shocks[1] * (w.exponents[0, 1] * inverse)
    store(w.budget, (0, 2), alone)
    for level in range(1, w.levels):
        consumption = income + wage * w.earnings[level] + w.paid[level]
        logged = log(consumption)
        store(w.budget, (level, 0), consumption)
        store(w.budget, (level, 1), logged)
        store(w.budget, (level, 2), exp(p.curvature * logged) * inverse)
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
    for row in range(3):
        store(w.by_common, row, 0.0)


@leaf_kernel
def evaluate_reverse(
    p: Record, w: Record, shocks: tuple[Batch, ...], income_shock: Batch
) -> tuple[Batch, Batch, Batch, Batch]:
    """From `w.by_value` to the derivatives in the first four shocks. There are no payments."""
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
    income, wage = shocks[0] * w.exponents[0, 0], shocks[2] * w.exponents[0, 2]
    inverse = 1.0 / p.curvature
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
    add_to(w.by_common, 1, by_wage)
    add_to(w.by_common, 2, by_curvature)
    return by_income, by_wage, by_boys, by_girls


@leaf_kernel
def _enjoyment_reverse(
    by: Record, s: Record, w: Record, cell: int, activity: int, x: float
) -> None:
    by.child[cell, activity, 0] += x
    by.child[cell, activity, 1] += x * w.little
    by.child[cell, activity, 2] += x * s.distance


@leaf_kernel
def prepare_reverse(s: Record, p: Record, w: Record, by: Record, by_table: Floats) -> None:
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
    by_earnings = 0.0
    for n in range(w.teens, 0, -1):
        by_earnings += total(load(w.by_budget, (n, 1)))
        by.wage[s.cells[w.little + w.pupils - n]] += by_earnings

    without = load(w.modifiers, 0) * p.discount
    with_birth = load(w.modifiers, 1) * (p.discount * (w.options - 1))
    by_future, by_now = without * by_first + with_birth * by_second, by_first + by_second
    for i in range(w.pupils):
        cell = s.cells[w.little + i]
        for activity in range(3):
            both = w.child_parts[i, activity, 0] + w.child_parts[i, activity, 1]
            _enjoyment_reverse(by, s, w, cell, activity, both)
        by.home_shock[cell] += w.child_parts[i, HOME, BOYS if is_boy(cell) else GIRLS]
        one, two = w.child_parts[i, SCHOOL, 0], w.child_parts[i, SCHOOL, 1]
        by.passing[cell] += one * w.gain[i, 0] + two * w.gain[i, 1]
        by_step = (without * one + with_birth * two) * p.passing[cell]
        add_to(by_table, promoted(older(cell)), by_step)
        add_to(by_table, older(cell), -by_step)
    for i in range(s.children):
        add_to(by_table, older(s.cells[i]), by_future)
        if not w.little <= i < w.little + w.pupils:
            _enjoyment_reverse(by, s, w, s.cells[i], HOME, by_now)
    add_to(by_table, w.family_cell[0], without * by_first)
    if w.options == 2:
        add_to(by_table, w.family_cell[1], with_birth * by_second)
        add_to(by_table, 0, with_birth * (0.5 * by_second))
        add_to(by_table, GRADES, with_birth * (0.5 * by_second))
        by.pregnancy[s.wife_age, s.newlywed, min(w.newborn, 1)] += by_second
    by.family[s.children, w.infants, 0] += by_now
    by.family[s.children, w.infants, 1] += by_now * w.mean_grade

    by_income, by_wage = total(load(w.by_common, 0)), total(load(w.by_common, 1))
    by.curvature += total(load(w.by_common, 2))
    years = s.husband_age - PRIME
    by.income[0] += by_income
    by.income[1] += by_income * years
    by.income[2] += by_income * years * years
    for m in range(MOST_COVARIATES):
        by.income_market[m] += by_income * s.market[m]
        by.wage_market[m] += by_wage * s.market[m]
