"""Spells simulated with NumPy alone, so that the tests share no code with the model."""

import numpy as np
import pandas as pd

import bayesedu as be

SCHOOL_BREAKS, JOB_BREAKS = [0, 4, 8, 12], [0, 2, 10]
TRUTH = {
    "schooling[x]": -0.5,
    "schooling[free]": 0.8,
    "schooling_baseline[0-4]": 0.05,
    "schooling_baseline[4-8]": 0.08,
    "schooling_baseline[8-12]": 0.06,
    "outcome[x]": 0.3,
    "outcome[months_in_school]": 0.05,
    "outcome_baseline[0-2]": 0.2,
    "outcome_baseline[2-10]": 0.15,
    "frailty_cov[schooling, schooling]": 0.5,
    "frailty_cov[schooling, outcome]": 0.3,  # a correlation of 0.6
    "frailty_cov[outcome, outcome]": 0.5,
}
COV = np.array([[0.5, 0.3], [0.3, 0.5]])


def lifetimes(rng, rates, step):
    """Times to the event under hazards by (spell, step of time); the horizon if there is none."""
    waits = rng.exponential(1 / rates)
    ended = (waits < step).any(axis=1)
    first = (waits < step).argmax(axis=1)
    times = first * step + waits[np.arange(len(rates)), first]
    return np.where(ended, times, step * rates.shape[1]), ended.astype(int)


def school_lives(rng, p, x, free_from, frailty):
    free = np.arange(12) >= free_from[:, None]
    index = p["schooling[x]"] * x[:, None] + p["schooling[free]"] * free + frailty[:, None]
    baseline = [p[f"schooling_baseline[{name}]"] for name in ["0-4", "4-8", "8-12"]]
    return lifetimes(rng, np.repeat(baseline, 4) * np.exp(index), 1)


def job_lives(rng, p, x, school_effect, frailty):
    baseline = np.repeat([p["outcome_baseline[0-2]"], p["outcome_baseline[2-10]"]], [1, 4])
    risk = np.exp(p["outcome[x]"] * x + school_effect + frailty)
    return lifetimes(rng, baseline * risk[:, None], 2)


def tables(n=150, spells=1.5, seed=0):
    rng = np.random.default_rng(seed)
    x, free_from = rng.normal(size=n), rng.choice([0, 3, 6, 9], n)
    frailty = rng.multivariate_normal([0, 0], COV, n)
    months, dropped = school_lives(rng, TRUTH, x, free_from, frailty[:, 0])
    who = np.repeat(np.arange(n), rng.poisson(spells, n))
    jobless, found = job_lives(rng, TRUTH, x[who], 0.05 * months[who], frailty[who, 1])
    school = {"id": np.arange(n), "x": x, "free_from": free_from, "to": months, "dropped": dropped}
    jobs = {
        "id": who,
        "x": x[who],
        "months_in_school": months[who],
        "months": jobless,
        "found": found,
    }
    return pd.DataFrame(school), pd.DataFrame(jobs)


def model(data=None, schooling=(), outcome=(), **changes):
    """`schooling` and `outcome` change keys of those sections; None leaves one out."""
    school, jobs = tables() if data is None else data
    first = {"data": school, "formula": "dropped ~ x + free", "stop": "to", "breaks": SCHOOL_BREAKS}
    first["varying"] = {"free": "elapsed > free_from"}
    second = {"data": jobs, "formula": "found ~ x + months_in_school", "stop": "months"}
    second["breaks"] = JOB_BREAKS
    return be.BivariateHazard(
        schooling=None if schooling is None else first | dict(schooling),
        outcome=None if outcome is None else second | dict(outcome),
        **{"person": "id"} | changes,
    )


def presplit(school):
    """The schooling table as a user would split it: a row before eligibility, and one after."""
    before = school.assign(start=0.0, free=0, to=np.minimum(school.to, school.free_from))
    before["dropped"] *= school.to <= school.free_from
    after = school.assign(start=school.free_from * 1.0, free=1)
    return (
        pd.concat([before, after])
        .query("start < to")
        .sort_values(["id", "start"], ignore_index=True)
    )


PRESPLIT = {"start": "start", "varying": {}}
VARIANTS = {
    "full": {},
    "uncorrelated": {"correlated": False},
    "no frailty": {"frailty": False},
    "shared frailty": {"schooling": None},
    "no covariates": {"outcome": None, "schooling": {"formula": "dropped ~ 1", "varying": {}}},
}
