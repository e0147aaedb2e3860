"""A small household solved exactly, from the paper's equations. It shares no code with the package.

A family is a sorted tuple of children, each (age, boy, grade). Money is in reference incomes.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.special import expit, ndtri
from scipy.stats import qmc

SCHOOL, HOME, WORK = "school", "home", "work"


def allocations(family, compulsory=False, ban_work=False):
    options = [
        [None]
        if not 6 <= age <= 15
        else [SCHOOL]
        if compulsory
        else [SCHOOL, HOME] + [WORK] * (age >= 12 and not ban_work)
        for age, _, _ in family
    ]
    for doing in product(*options):
        pairs = [
            (family[i], doing[i], family[j], doing[j])
            for j in range(len(family))
            for i in range(j)
            if doing[i] and doing[j]
        ]
        if not any(
            (young[0] >= 8 and young[1] == old[1] and theirs == SCHOOL and mine != SCHOOL)
            or (mine == WORK and theirs != WORK)
            for young, mine, old, theirs in pairs
        ):
            yield doing


class Household:
    """`values` are named as in the package, for one type. The husband is four years older."""

    works_from, leaves, top_grade = 12, 16, 10

    def __init__(
        self, values, distance, rules, draws=2**10, grant=None, bonus=None, transfer=0, **limits
    ):
        self.v, self.distance, self.rules, self.limits = values, distance, rules, limits
        self.grant, self.bonus, self.transfer = grant or {}, bonus or {}, transfer
        self.shocks = self.draw(draws, 1)
        self.emax = cache(self._emax)

    def draw(self, count, seed):
        names = ["income", "wage", "boys", "girls", "pregnancy"]
        z = ndtri(qmc.Sobol(5, rng=seed).random(count)).T
        shocks = {}
        for i, name in enumerate(names):
            total, left = 0, 1
            for j in range(i):
                corr = self.v.get(f"shock_corr[{names[j]}, {name}]", 0)
                total, left = total + left * corr * z[j], left * np.sqrt(1 - corr**2)
            shocks[name] = self.v[f"shock_sd[{name}]"] * (total + left * z[i])
        return shocks

    def index(self, block, **terms):
        return sum(self.v.get(f"{block}[{name}]", 0) * x for name, x in terms.items())

    def log_income(self, wife):
        return self.index(
            "income", constant=1, husband_age=wife - 31, husband_age_squared=(wife - 31) ** 2
        )

    def log_wage(self, age, boy, _):
        older = {"age_14_15": age >= 14, "age_14_15_boy": boy * (age >= 14), "age_15": age == 15}
        return self.index(
            "wage", constant=1, boy=boy, age=age - 12, age_15_boy=boy * (age == 15), **older
        )

    def passing(self, age, boy, grade):
        terms = {
            "constant": 1,
            "grade": grade,
            "age": age - 10,
            "boy": boy,
            "grade_7_on": grade >= 7,
        }
        terms |= {"no_grade_at_8": age >= 8 and grade == 0, "grade_7_on_boy": boy * (grade >= 7)}
        return 1 - expit(self.index("failure", **terms))

    def child_utility(self, child, doing, little, shocks):
        (age, boy, grade), terms, shock = child, {}, 0
        sex, teen, behind = "boy" if boy else "girl", 12 <= age <= 15, age - 6 - grade
        terms |= {"primary_done": grade >= 6, "secondary_done": grade >= 9}
        if teen and doing != WORK:
            for n in (1, 2, 3):
                terms |= {
                    f"{doing}_behind_{n}": behind >= n,
                    f"{doing}_behind_{n}_boy": boy * (behind >= n),
                }
        if doing == SCHOOL:
            terms |= {f"school_secondary_{sex}": teen and grade >= 6, "school_at_12": age == 12}
            terms |= {
                "school_on_time": teen and behind <= 0,
                "school_on_time_boy": boy * (teen and behind <= 0),
            }
            terms |= {"school_distance": self.distance * (grade >= 6)}
            terms |= {"school_grade_10": grade >= 9, "school_grade_10_boy": boy * (grade >= 9)}
        if doing == HOME:
            terms[f"home_{sex}_{'12_15' if teen else '8_11' if age >= 8 else age}"] = 1
            if teen and not boy:
                terms |= {
                    "home_girl_12_15_little": little,
                    "home_girl_14_15_little": little * (age >= 14),
                }
            loading = teen + self.index(
                "home_shock", **{f"{sex}_6_11": not teen, f"{sex}_12_13": teen and age <= 13}
            )
            shock = loading * shocks[f"{sex}s"]
        return self.index("utility", **terms) + shock

    def paid(self, pupils, income):
        return self.transfer + sum(
            self.grant.get(grade + 1, 0)
            + self.passing(age, boy, grade) * self.bonus.get(grade + 1, 0)
            for age, boy, grade in pupils
        )

    def more(self, children, pregnant):
        return 0

    def allocations(self, family):
        return allocations(family, **self.limits)

    def utility(self, wife, family, doing, pregnant, shocks, newlywed=False):
        count, ages = len(family), np.array([age for age, _, _ in family])
        mean = sum(grade for _, _, grade in family) / max(count, 1)
        consumption = income = np.exp(self.log_income(wife) + shocks["income"])
        for child in (child for child, own in zip(family, doing, strict=True) if own == WORK):
            consumption = consumption + np.exp(self.log_wage(*child) + shocks["wage"])
        pupils = [child for child, own in zip(family, doing, strict=True) if own == SCHOOL]
        consumption = consumption + self.paid(pupils, income)
        idle = sum(o == HOME and age >= self.works_from for age, o in zip(ages, doing, strict=True))
        tilt = self.index(
            "consumption", children=sum(ages > 0), mean_grade=mean, teens_at_home=idle
        )
        total = abs(consumption) ** self.v["curvature"] / self.v["curvature"] * (1 + np.exp(tilt))
        total = np.where(consumption > 0, total, -np.inf) + self.more(count, pregnant)
        infants = sum(ages <= 2)
        stock = {
            "children": count,
            "children_squared": count**2,
            "mean_grade": mean,
            "total_grades": count * mean,
        }
        total = total + self.index("utility", infants=infants, infants_squared=infants**2, **stock)
        total = total + sum(
            self.child_utility(*pair, sum(ages <= 5), shocks)
            for pair in zip(family, doing, strict=True)
        )
        if pregnant:
            band = "40_on" if wife >= 40 else f"{wife // 5 * 5}_{wife // 5 * 5 + 4}"
            terms = {
                f"pregnant_{band}": 1,
                "pregnant_newlywed": newlywed,
                "pregnant_again": 0 in ages,
            }
            total = total + self.index("utility", **terms) + shocks["pregnancy"]
        return total

    def successors(self, family, doing, pregnant):
        fates = []
        for (age, boy, grade), own in zip(family, doing, strict=True):
            after = (min(age + 1, self.leaves), boy * (age < self.leaves - 1))
            chance = self.passing(age, boy, grade) if own == SCHOOL else 0
            fates.append(
                [((*after, grade), 1 - chance)]
                + [((*after, min(grade + 1, self.top_grade)), chance)] * (own == SCHOOL)
            )
        if pregnant:
            fates.append([((0, 0, 0), 0.5), ((0, 1, 0), 0.5)])
        for fate in product(*fates):
            yield tuple(sorted(child for child, _ in fate)), np.prod([chance for _, chance in fate])

    def values(self, wife, family, shocks, newlywed=False):
        """Each (allocation, pregnancy), and its value at each draw."""
        fecund = wife <= self.rules["last_pregnancy"] and len(family) < self.rules["most_children"]
        choices = list(product(self.allocations(family), range(1 + fecund)))
        return choices, np.array(
            [
                self.utility(wife, family, *choice, shocks, newlywed)
                + self.rules["discount"]
                * sum(p * self.emax(wife + 1, s) for s, p in self.successors(family, *choice))
                for choice in choices
            ]
        )

    def _emax(self, wife, family):
        if wife > self.rules["last_age"]:
            return 0.0
        return self.values(wife, family, self.shocks)[1].max(axis=0).mean()

    def chances(self, wife, family, shocks, newlywed=False):
        """The smoothed probability of each choice at each draw."""
        choices, values = self.values(wife, family, shocks, newlywed)
        odds = np.exp((values - values.max(axis=0)) / self.v["smoothing"])
        return choices, odds / odds.sum(axis=0)

    def attending(self, wife, family, shocks):
        """The expected number of teenagers at school."""
        choices, chances = self.chances(wife, family, shocks)
        teens = [self.works_from <= age < self.leaves for age, _, _ in family]
        counts = [
            sum(own == SCHOOL and teen for own, teen in zip(doing, teens, strict=True))
            for doing, _ in choices
        ]
        return chances.mean(axis=1) @ counts

    def live(self, wife, family, rng):
        """One year: the household's row, its children's, and next year's family."""
        names = ["income", "wage", "boys", "girls", "pregnancy"]
        shocks = {name: rng.normal(0, self.v[f"shock_sd[{name}]"], 1) for name in names}
        choices, chances = self.chances(wife, family, shocks, newlywed=wife == 20)
        doing, pregnant = choices[rng.choice(len(choices), p=chances[:, 0])]
        rows, after = [], [(0, rng.integers(2), 0)] * pregnant
        for (age, boy, grade), own in zip(family, doing, strict=True):
            passed = own == SCHOOL and rng.random() < self.passing(age, boy, grade)
            wage = self.log_wage(age, boy, grade) + shocks["wage"][0]
            row = {"age": age, "boy": boy, "grade": grade}
            row |= {"school": 1 * (own == SCHOOL), "work": 1 * (own == WORK)} if own else {}
            row |= {"passed": 1 * passed} if own == SCHOOL else {}
            row |= {"wage": np.exp(rng.normal(wage, self.v["wage_error"]))} if own == WORK else {}
            rows.append(row)
            after.append((min(age + 1, self.leaves), boy, min(grade + passed, self.top_grade)))
        income = np.exp(self.log_income(wife) + shocks["income"][0])
        return {"income": income, "pregnant": pregnant}, rows, tuple(after)


class TwelveGrades(Household):
    """The model of `samples.TWELVE`, for a family that is `poor` or not. `pays` gives its payments."""

    works_from, leaves, top_grade = 14, 18, 12

    def __init__(self, values, poor, rules, pays=None, orders=(False, False), **options):
        super().__init__(values, 2.0, rules, **options)
        self.poor, self.orders, self.paid = poor, orders, pays or (lambda pupils, income: 0)

    def allocations(self, family):
        options = [
            [SCHOOL, HOME, WORK][: 2 + (age >= 14)] if 6 <= age < 18 else [None]
            for age, _, _ in family
        ]
        for doing in product(*options):
            pairs = [(i, j) for j in range(len(family)) for i in range(j) if doing[i] and doing[j]]
            out_of_turn = [
                any(
                    family[i][0] >= 8
                    and family[i][1] == family[j][1]
                    and doing[j] == SCHOOL != doing[i]
                    for i, j in pairs
                ),
                any(doing[i] == WORK != doing[j] for i, j in pairs),
            ]
            if not np.logical_and(self.orders, out_of_turn).any():
                yield doing

    def log_income(self, wife):
        return self.index("income", constant=1, husband_age=wife + 4, poor=self.poor)

    def log_wage(self, age, boy, grade):
        return self.index("wage", constant=1, grade=grade, **{"boy:poor": boy * self.poor})

    def passing(self, age, boy, grade):
        terms = {"I(grade >= 9)": grade >= 9, "poor": self.poor}
        return 1 - expit(self.index("failure", constant=1, **terms))

    def more(self, children, pregnant):
        return self.poor * self.index("utility", poor_children=children, poor_birth=pregnant)

    def child_utility(self, child, doing, little, shocks):
        age, grade, sex = child[0], child[2], "boy" if child[1] else "girl"
        terms = {
            "grade_12_done": grade == 12,
            "poor_pupil": self.poor * (doing == SCHOOL and age >= 14),
        }
        if doing != HOME:
            return self.index("utility", **terms)
        terms[f"home_{sex}_{'14_17' if age >= 14 else '8_13' if age >= 8 else age}"] = 1
        loading = {f"{sex}_6_13": age < 14, f"{sex}_14_15": age in (14, 15)}
        shock = ((age >= 14) + self.index("home_shock", **loading)) * shocks[f"{sex}s"]
        return self.index("utility", **terms) + shock
