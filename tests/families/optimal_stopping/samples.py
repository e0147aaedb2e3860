"""Lives simulated by brute force. The values come from averaging maxima over a grid of shocks, and
work is valued year by year, so nothing here shares a formula with the solver."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

import bayesedu as be

LOW, HIGH, ENTRY_AGE, HORIZON, DISCOUNT = 10, 14, 16, 40, 0.9
TRUTH = {
    "taste": [0.15],
    "grade_taste": [0.1, -0.9, -0.5],
    "returns": [0.03, 0.06, 0.1, 0.08],
    "experience": [0.06, -0.002],
    "wage_sd": 0.3,
    "taste_sd": 0.4,
    "type_ability": [1.5, 2.1],
    "type_taste": [1.2, 2.2],
    "type_share": [0.6, 0.4],
}
THREE_TYPES = TRUTH | {
    "type_ability": [1.3, 1.8, 2.4],
    "type_taste": [1.0, 2.0, 2.1],
    "type_share": [0.3, 0.4, 0.3],
}
SHOCKS = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)


def mean_wage(p, kind, grade, experience):
    growth = p.experience[0] * experience + p.experience[1] * experience**2
    return np.take(p.type_ability, kind) + np.r_[0, np.cumsum(p.returns)][grade - LOW] + growth


def values(p, x, kind, subsidy=(0, 0, 0, 0)):
    """For one person: the values of school and of work at each decision, before shocks."""

    def work(grade):
        years = np.arange(HORIZON - (ENTRY_AGE + grade - LOW))
        return DISCOUNT**years @ mean_wage(p, kind, grade, years)

    later, found = work(HIGH), []
    for grade in range(HIGH - 1, LOW - 1, -1):
        utility = p.taste[0] * x + p.type_taste[kind] + [0, *p.grade_taste][grade - LOW]
        school = utility + subsidy[grade - LOW] + DISCOUNT * later
        found.insert(0, (school, work(grade)))
        later = np.maximum(school + np.hypot(p.taste_sd, p.wage_sd) * SHOCKS, work(grade)).mean()
    return np.array(found)


def lives(truth, x, rng, least=LOW, **policy):
    """Each person's type, final grade and entry wage."""
    p, n = SimpleNamespace(**truth), len(x)
    kind = rng.choice(len(p.type_share), n, p=p.type_share)
    cases, case = np.unique(np.c_[x, kind], axis=0, return_inverse=True)
    table = np.array([values(p, value, int(k), **policy) for value, k in cases])[case]
    grade, shock = np.full(n, HIGH), rng.normal(0, p.wage_sd, n)
    for s in range(HIGH - LOW - 1, least - LOW - 1, -1):
        offer = rng.normal(0, p.wage_sd, n)
        leaves = table[:, s, 1] + offer > table[:, s, 0] + rng.normal(0, p.taste_sd, n)
        grade, shock = np.where(leaves, LOW + s, grade), np.where(leaves, offer, shock)
    return kind, grade, mean_wage(p, kind, grade, 0) + shock


def tables(n=600, truth=TRUTH, seed=0):
    """A tenth of people are watched only up to grade 12; some wages are not seen."""
    rng, p = np.random.default_rng(seed), SimpleNamespace(**truth)
    x = rng.integers(-2, 3, n)
    kind, grade, entry = lives(truth, x, rng)
    enrolled = (np.arange(n) % 10 == 0) & (grade > 12)
    people = {
        "id": np.arange(n),
        "x": x,
        "grade": np.where(enrolled, 12, grade),
        "enrolled": 1 * enrolled,
    }
    who, years = np.repeat(np.arange(n), 5), np.tile([0, 1, 3, 6, 10], n)
    later = mean_wage(p, kind[who], grade[who], years) + rng.normal(0, p.wage_sd, len(who))
    wages = pd.DataFrame(
        {"id": who, "years": years, "log_wage": np.where(years, later, entry[who])}
    )
    return pd.DataFrame(people).assign(kind=kind), wages[
        (who % 10 > 0) & (rng.random(len(who)) < 0.8)
    ]


def model(data=None, schooling=(), wages=(), **changes):
    people, panel = tables() if data is None else data
    settings = {"person": "id", "types": 2, "discount": DISCOUNT, "grades": (LOW, HIGH)}
    return be.OptimalStopping(
        schooling={"data": people, "formula": "grade ~ x", "censored": "enrolled"}
        | dict(schooling),
        wages={"data": panel, "log_wage": "log_wage", "experience": "years"} | dict(wages),
        **settings | {"entry_age": ENTRY_AGE, "horizon": HORIZON} | changes,
    )
