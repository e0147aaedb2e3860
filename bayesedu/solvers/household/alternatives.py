"""What a household may do in one year, and all else about it that is the same for every type."""

from custom_samplers.numerics.jit import leaf_kernel
from .layout import (
    ALONE,
    CELLS,
    COVARIATE,
    DISTANCE,
    GRADES,
    HOME,
    LITTLE,
    MOST_COVARIATES,
    WORK,
    YEAR,
    Record,
    is_boy,
)

NOW = 2  # the row of `modifiers` and `family_cell` that describes this year
MODIFIERS = ("one", "1 / children", "children", "distance", "teens", "little", "gap", "teen boys")


@leaf_kernel
def describe(s: Record, r: Record, w: Record, row: int) -> None:
    """The modifiers of this year, or of next year without or with a birth."""
    ahead, born = int(row != NOW), int(row == 1)
    little = infants = newborn = born
    teens = teen_boys = 0
    for i in range(s.children):
        age = s.cells[i] // YEAR + ahead
        newborn += age == 0
        infants += age < 3
        little += age < r.starts
        teen = (age >= r.works_from) & (age < r.leaves)
        teens += teen
        teen_boys += teen * is_boy(s.cells[i])
    children, gap = s.children + born, float(s.husband_age - s.wife_age)
    counts = (1.0, 1 / max(children, 1), float(children), s.distance)
    for m, value in enumerate(counts + (float(teens), float(little), gap, float(teen_boys))):  # noqa: RUF005
        w.modifiers[row, m] = value
    for m in range(MOST_COVARIATES):
        w.modifiers[row, len(MODIFIERS) + m] = s.covariates[m]
    w.family_cell[row] = CELLS + (children * 2 + min(newborn, 1)) * 4 + min(infants, 3)
    if row == NOW:
        w.little, w.infants, w.newborn, w.teens = little, infants, newborn, teens


@leaf_kernel
def mean_grade(s: Record) -> float:
    grades = 0
    for i in range(s.children):
        grades += s.cells[i] % GRADES
    return grades / max(s.children, 1)


@leaf_kernel
def survey(s: Record, r: Record, w: Record) -> None:
    """Sets of pupils are bits, from the youngest. With `work_order`, a child works only if every
    older one does."""
    w.options = 1 + int(s.wife_age <= r.last_pregnancy and s.children < r.most_children)
    describe(s, r, w, NOW)
    for option in range(w.options):
        describe(s, r, w, option)
    w.traits[ALONE], w.traits[LITTLE], w.traits[DISTANCE] = 1.0, w.little, s.distance
    for m in range(MOST_COVARIATES):
        w.traits[COVARIATE + m] = s.covariates[m]
    pupils = 0
    for i in range(w.little, s.children):
        pupils += s.cells[i] < r.leaves * YEAR
    w.mean_grade, w.pupils, w.count = mean_grade(s), pupils, 0

    teens = 0 if r.compulsory or r.no_work else w.teens
    w.work_levels = teens + 1 if r.work_order else 1 << teens
    for level in range(w.work_levels):
        oldest = (1 << pupils) - (1 << (pupils - level)) if r.work_order else 0
        w.earners[level] = oldest if r.work_order else level << (pupils - teens)
        _share_out(s, r, w, level)


@leaf_kernel
def _share_out(s: Record, r: Record, w: Record, level: int) -> None:
    """List the ways in which those who do not work can go to school or stay at home. From the age
    `ordered_from`, a child attends only if every younger one of the same sex does."""
    earners, free, barred, boys, girls = w.earners[level], 0, 0, 0, 0
    w.leavers[0, 0] = w.leavers[1, 0] = 0
    for i in range(-1 if r.compulsory else w.pupils - 1, -1, -1):
        cell, own = s.cells[w.little + i], 1 << i
        if cell < r.ordered_from * YEAR:
            free |= own & ~earners
            continue
        boy = is_boy(cell)
        ahead = boys if boy else girls
        if own & earners:
            barred |= w.leavers[boy, ahead]
            ahead = 0
        else:
            w.leavers[boy, ahead + 1] = w.leavers[boy, ahead] | own
            ahead += 1
        boys, girls = (ahead, girls) if boy else (boys, ahead)

    count, pupils, first_teen = w.count, w.pupils, w.pupils - w.teens
    for boys_out in range(boys + 1):
        for girls_out in range(girls + 1):
            late = 0
            while True:
                home, idle = barred | w.leavers[1, boys_out] | w.leavers[0, girls_out] | late, 0
                for i in range(pupils):
                    w.activity[count, i] = (home >> i & 1) * HOME + (earners >> i & 1) * WORK
                    idle += (home >> i & 1) * (i >= first_teen)
                w.work_level[count], w.at_home[count] = level, idle
                count, late = count + 1, (late - free) & free  # the next subset
                if late == 0:
                    break
    w.count = count
