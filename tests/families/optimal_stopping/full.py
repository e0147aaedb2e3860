"""The full model by brute force: wage terms, an entry wage at some experience, interruptions and
employment. The state is (grade, age) up to the horizon, every mean is a sum over a grid of shocks,
and lives are lived year by year, so nothing here shares a formula with the package."""

from functools import cache
from itertools import combinations_with_replacement
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

from tests.families.optimal_stopping import samples
from tests.families.optimal_stopping.samples import ENTRY_AGE, HIGH, HORIZON, LOW, mean_wage

TRUTH = samples.TRUTH | {
    "type_taste": [1.0, 1.9],
    "wage": [0.04, -0.1, 0.02],
    "interruption": 0.15,
    "employment": [-0.2, 0.1],
    "employment_slope": [-0.08, -0.1, 0.003],
    "employment_sd": 1.8,
    "type_employment": [-1.8, -3.0],
}
KEYS = {
    "schooling": {"interruptions": "breaks"},
    "wages": {"terms": "x + south + year", "entry": "accepted"},
    "employment": {"rate": "rate", "terms": "x + year"},
}
GRID = np.linspace(-9, 9, 6001)
MASS = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()


def rate_index(p, x, kind, grade, experience, year):
    slope = p.employment_slope
    path = slope[0] * (grade - LOW) + slope[1] * experience + slope[2] * experience**2
    return np.take(p.type_employment, kind) + p.employment[0] * x + p.employment[1] * year + path


def wage_mean(p, x, south, kind, grade, experience, year):
    terms = p.wage[0] * x + p.wage[1] * south + p.wage[2] * year
    return mean_wage(p, kind, grade, experience) + terms


def advantage(p, x, south, kind, mean_year, subsidy=(0, 0, 0, 0)):
    """For one person: the value of school less that of work, by (grade, years since the start)."""
    span, discount = HORIZON - ENTRY_AGE, samples.DISCOUNT

    @cache
    def flows(grade):
        years = np.arange(span)
        index = rate_index(p, x, kind, grade, years, mean_year)[:, None] + p.employment_sd * GRID
        log_rate = np.log(np.maximum(np.exp(-np.exp(index)), 0.01)) @ MASS
        return discount**years * (wage_mean(p, x, south, kind, grade, years, 0) + log_rate)

    value, found = np.zeros((HIGH - LOW + 1, span + 1)), np.zeros((HIGH - LOW, span))
    for t in range(span - 1, -1, -1):
        value[-1, t] = flows(HIGH)[: span - t].sum()
        for s in range(HIGH - LOW):
            utility = p.taste[0] * x + p.type_taste[kind] + [0, *p.grade_taste][s]
            work = flows(LOW + s)[: span - t].sum()
            school = utility + subsidy[s] + discount * value[s + 1, t + 1]
            best = np.maximum(school + np.hypot(p.taste_sd, p.wage_sd) * GRID, work) @ MASS
            waiting = utility + discount * value[s, t + 1]
            value[s, t] = (1 - p.interruption) * best + p.interruption * waiting
            found[s, t] = school - work
    return found


def lives(truth, x, south, mean_year, rng, least=LOW, watched=HIGH, **policy):
    """Each person's type, grade, interruptions and entry shock, and whether they are still enrolled:
    nobody is followed once they stay on at the grade to which they are `watched`."""
    p, n = SimpleNamespace(**truth), len(x)
    kind = rng.choice(len(p.type_share), n, p=p.type_share)
    case, cases = pd.MultiIndex.from_arrays([x, south, kind]).factorize()
    table = np.array([advantage(p, *each, mean_year, **policy) for each in cases])
    grade, breaks, shock = np.full(n, LOW), np.zeros(n, int), rng.normal(0, p.wage_sd, n)
    enrolled, watched, who = np.zeros(n, bool), np.broadcast_to(watched, n), np.arange(n)
    for t in range(HORIZON - ENTRY_AGE):
        away = rng.random(len(who)) < p.interruption
        offer, mood = (rng.normal(0, sd, len(who)) for sd in (p.wage_sd, p.taste_sd))
        gain = table[case[who], grade[who] - LOW, t] + mood - offer
        leaves = ~away & (gain < 0) & (grade[who] >= least)
        lost = ~away & ~leaves & (grade[who] == watched[who])
        breaks[who] += away
        shock[who[leaves]], enrolled[who[lost]] = offer[leaves], True
        grade[who] += ~away & ~leaves & ~lost
        who = who[~leaves & ~lost & (grade[who] < HIGH)]
    return SimpleNamespace(kind=kind, grade=grade, breaks=breaks, shock=shock, enrolled=enrolled)


def design(n):
    """The same in every sample. Some years have a wage alone, and some a rate alone."""
    rng = np.random.default_rng(99)
    people = pd.DataFrame(
        {"id": range(n), "x": rng.integers(-2, 3, n), "south": rng.integers(2, size=n)}
    )
    panel = people.merge(pd.DataFrame({"step": [0, 1, 3, 6, 10]}), how="cross")
    panel = panel.assign(years=panel.step + panel.id % 2, accepted=1 * (panel.step == 0))
    panel = panel.assign(
        year=rng.integers(-2, 5, len(panel)), seen=rng.integers(5, size=len(panel))
    )
    return people, panel[(panel.id % 10 > 0) & (panel.seen > 0)].reset_index(drop=True)


def mean_year(n):
    return design(n)[1].query("seen != 2").year.mean()


def tables(n=600, truth=TRUTH, seed=0):
    (people, panel), rng, p = design(n), np.random.default_rng(seed), SimpleNamespace(**truth)
    watched = np.where(people.id % 10, HIGH, 12)
    lived = lives(truth, people.x, people.south, mean_year(n), rng, watched=watched)
    own = lived.kind[panel.id], lived.grade[panel.id], panel.years, panel.year
    shock = np.where(panel.accepted, lived.shock[panel.id], rng.normal(0, p.wage_sd, len(panel)))
    rate = np.exp(-np.exp(rng.normal(rate_index(p, panel.x, *own), p.employment_sd)))
    wages = panel[["id", "years", "year", "accepted"]].assign(
        log_wage=(wage_mean(p, panel.x, panel.south, *own) + shock).where(panel.seen != 1),
        rate=np.where(panel.seen != 2, rate, np.nan),
    )
    return people.assign(grade=lived.grade, breaks=lived.breaks, enrolled=1 * lived.enrolled), wages


def log_likelihood(truth, person, rows, mean_year):
    """Of one person, by listing every way in which their interruptions could have fallen."""
    p, total = SimpleNamespace(**truth), 0.0
    paid, rated = rows.dropna(subset="log_wage"), rows.dropna(subset="rate")
    sigma, stays = np.hypot(p.taste_sd, p.wage_sd), person.grade - LOW + person.enrolled
    decisions = stays + (not person.enrolled and person.grade < HIGH)
    for kind, share in enumerate(p.type_share):
        gain, own = advantage(p, person.x, person.south, kind, mean_year), (kind, person.grade)
        shocks = paid.log_wage - wage_mean(p, person.x, person.south, *own, paid.years, paid.year)
        offer, choices = shocks[paid.accepted == 1].to_numpy(), 0.0
        for falls in combinations_with_replacement(range(decisions), person.breaks):
            z = np.array([gain[s, s + np.sum(np.array(falls) <= s)] for s in range(decisions)])
            chances = stats.norm.cdf(z / sigma)
            if decisions > stays:
                given = stats.norm.cdf(offer[0], z[-1], p.taste_sd) if len(offer) else None
                chances[-1] = 1 - chances[-1] if given is None else given
            choices += np.prod((1 - p.interruption) * chances) * p.interruption**person.breaks

        index = stats.norm(rate_index(p, person.x, *own, rated.years, rated.year), p.employment_sd)

        def above(rate, index=index):
            return index.cdf(np.log(np.log(1 / rate)))

        rate = rated.rate.clip(0.01, 0.99).to_numpy()
        density = (above(rate - 1e-6) - above(rate + 1e-6)) / 2e-6
        rates = np.select([rate == 0.99, rate == 0.01], [above(rate), 1 - above(rate)], density)
        total += share * choices * stats.norm.pdf(shocks, 0, p.wage_sd).prod() * rates.prod()
    return np.log(total)


def model(data=None, **changes):
    sections = {name: KEYS[name] | changes.pop(name, {}) for name in ("schooling", "wages")}
    return samples.model(tables() if data is None else data, **KEYS | sections | changes)
