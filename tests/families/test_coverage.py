"""Over small samples from simulators that share no code with the models, a policy's 95% interval holds
its true effect on that sample's people about as often as it should."""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesedu as be
from tests.families.bivariate_hazard import samples as hazard
from tests.families.dynamic_choice import reference as recursion
from tests.families.dynamic_choice import samples as dynamic
from tests.families.ordered_tobit import samples as tobit
from tests.families.time_allocation import reference as allocation
from tests.families.time_allocation.reference import Man
from tests.families.wage_equilibrium import samples as equilibrium
from tests.families.wage_equilibrium.reference import CELLS, STRONG, Economy

SAMPLES, LEAST = 20, 16  # A right interval falls short of that three times in a thousand.
pytestmark = [
    pytest.mark.verify,
    pytest.mark.timeout(7200),
    pytest.mark.xdist_group("coverage"),
    pytest.mark.filterwarnings(
        "ignore::bayesedu.ConvergenceWarning", "ignore::bayesedu.ModelWarning"
    ),
]


def students(seed):
    """Effects on finishing school, and on the outcome."""
    data, rng = tobit.students(seed=seed), np.random.default_rng(1000 + seed)
    x, z = data[["x", "z"]].to_numpy().T
    index = 0.6 + 0.4 * x + 0.7 * z
    errors = rng.multivariate_normal([0, 0], [[0.64, 0.12], [0.12, 0.09]], (2000, len(x)))
    effects = rng.multivariate_normal(np.zeros(4), tobit.GROUP_COV, (2000, len(x)))

    def means(index):
        level = np.digitize(index + errors[..., 0], [0, 0.4, 1])
        own = np.take_along_axis(effects, level[..., None], -1)[..., 0] * (level < 3)
        latent = 0.2 - 0.1 * x + np.array([0.3, 0.2, 0.1, 0])[level] + own + effects[..., 3]
        outcome = (latent + errors[..., 1]).clip(0, 1)
        return np.array([stats.norm.sf(1, index, 0.8).mean(), outcome.mean()])

    return tobit.model(data), be.Policy("P", set={"z": "z + 1"}), means(index + 0.7) - means(index)


def spells(seed):
    """Effects on the months in school, and on those of a spell without a job."""
    school, jobs = hazard.tables(seed=seed)
    x, free_from = (np.tile(school[name], 2000) for name in ("x", "free_from"))
    who = (jobs["id"].to_numpy() + len(school) * np.arange(2000)[:, None]).ravel()

    def means(free_from):
        rng = np.random.default_rng(1000 + seed)
        frailty = rng.multivariate_normal([0, 0], hazard.COV, len(x))
        months = hazard.school_lives(rng, hazard.TRUTH, x, free_from, frailty[:, 0])[0]
        jobless = hazard.job_lives(rng, hazard.TRUTH, x[who], 0.05 * months[who], frailty[who, 1])[
            0
        ]
        return np.array([months.mean(), jobless.mean()])

    policy = be.Policy("P", set={"free_from": "free_from + 3"})
    return hazard.model((school, jobs)), policy, means(free_from + 3) - means(free_from)


@cache
def _economy():
    """Its tables, its outcomes, and a subsidy's effects on the premium and on attendance."""
    model = equilibrium.with_capital()
    exact = Economy(model, equilibrium.some_values(model) | STRONG)
    graduate = np.array([education == "college" for _, education, _ in CELLS])

    def last_year(quantities, prices, rates, _):
        workers, wages = quantities[-1, :-1], prices[-1, :-1]
        high, low = (np.average(wages, weights=workers * own) for own in (graduate, ~graduate))
        return np.array([high / low, rates[-1] @ [0.3, 0.7]])

    path = list(exact.run(False, 2019))
    return exact, path, last_year(*exact.run(False, 2019, subsidy=2000)) - last_year(*path)


def markets(seed):
    exact, (quantities, prices, rates, output), truth = _economy()
    rng, years = np.random.default_rng(seed), np.arange(1990, 2020)

    def errors(like):
        lags = abs(years[:, None] - years)
        return rng.multivariate_normal(0 * years, 0.02**2 * 0.3**lags, like.shape[1:]).T

    def measured(values):
        return (values * np.exp(errors(values))).ravel()

    rows = [(year, *cell, exact.unit[cell], 1) for year in years for cell in CELLS]
    cells = pd.DataFrame(rows, columns=["year", "occupation", "education", "age", "typical", "n"])
    attend = np.sin(np.arcsin(np.sqrt(rates)) + errors(rates)) ** 2
    frames = {
        "cells": cells.assign(
            wage=measured(prices[:, :-1]), employment=measured(quantities[:, :-1])
        ),
        "college": exact.data["college"].assign(attend=attend.T.ravel()),
        "capital": exact.data["capital"].assign(output=measured(output)),
    }
    model = equilibrium.with_capital(frames=frames, policy=[])
    return model, be.Policy("P", tuition_subsidy=2000), truth


START = (14, 8, 0, 0, np.exp(7.15), 0, np.exp(7.15))


@cache
def _at_19(man):
    """His expected grades, and his chance of work with and without his wage as a weight."""
    chances = {START: 1.0}
    for _ in range(14, 19):
        before, chances = chances, defaultdict(float)
        for x, chance in before.items():
            for after, step in man.years(x).items():
                chances[after] += chance * step
    works = {x: np.exp(man.log_chances(x))[1::2].sum() for x in chances}
    return sum(p * np.array([x[1], works[x], works[x] * man.wage(x)]) for x, p in chances.items())


def youths(seed):
    """Effects on grades, and on a worker's wage. A man's wage effect has three values, with the first five
    moments of a normal."""
    rng, rows = np.random.default_rng(seed), []
    effects = rng.choice(0.2 * np.sqrt(3) * np.array([-1, 0, 1]), 600, p=[1 / 6, 2 / 3, 1 / 6])
    men = [Man(k % 2, effect, last_age=20) for k, effect in enumerate(effects)]
    for person, man in enumerate(men):
        x = START
        for age in range(14, 18):
            ways = man.years(x)
            after = list(ways)[rng.choice(len(ways), p=list(ways.values()))]
            hours, study = after[3:5]
            wage, reported = np.exp(rng.normal(0, [0.2, 0.1])) * [man.wage(x), study]
            rows.append(
                {"person": person, "minority": man.minority, "year": 1986 + age, "age": age}
                | {"grade": x[1], "hours": hours, "enrolled": int(study > 0)}
                | {"wage": wage if hours else np.nan, "study": reported or np.nan}
            )
            x = after

    def means(subsidy):
        grades, work, pay = sum(_at_19(replace(man, subsidy=subsidy)) for man in men)
        return np.array([grades / len(men), pay / work])

    later = np.exp(0.03 * 0.5)  # Money is as of the middle year, at 15.5 here and 15 for `Man`.
    settings = allocation.settings(1) | {"tuition": later * allocation.TUITION, "last_age": 20}
    settings |= {"columns": {"study": "study"}, "forecast": {"ages": [19], "draws": 100}}
    model = be.TimeAllocation(pd.DataFrame(rows), **settings | {"solver": {"hours": 4}})
    return model, be.Policy("P", subsidy=later * 2000), means(2000) - means(0)


def careers(seed):
    """Effects on the periods in each option, and on welfare."""
    _, keys, first, values = dynamic.sample(300, wages=1, events=True)
    exact, rng, rows = recursion.Reference(keys, values), np.random.default_rng(seed), []
    decide = cache(lambda state: exact.decide(state, exact.discount)[2])
    for person, state in enumerate(recursion.first_states(keys, first, ["rich"])[0]):
        while dict(state)["age"] < 20:
            [flows], [wages] = exact.flows(
                state, rng.normal(0, exact.cov.diagonal() ** 0.5, (1, 3))
            )
            worth = flows + exact.discount * decide(state) + rng.gumbel(0, exact.scale, 3)
            j = np.where(exact.available(state), worth, -np.inf).argmax()
            option = exact.options[j]
            rows.append(dict(state) | {"id": person, "activity": option, "pay": wages[j] or np.nan})
            _, chances, states = zip(*exact.moves(state, option), strict=True)
            state = states[rng.choice(len(states), p=chances)]
    grant = {"reward": {"school": 0.4}}
    after, before = (recursion.forecast(keys, values, first, x, 5) for x in (grant, {}))
    truth = (after - before)[[*(f"periods in {x}" for x in exact.options), "welfare"]]
    return be.DynamicChoice(pd.DataFrame(rows), **keys), be.Policy("P", **grant), truth.to_numpy()


@cache
def trials(case):
    """By sample and headline effect."""
    found = []
    for seed in range(1, SAMPLES + 1):
        model, policy, truth = case(seed)
        fit = model.fit(seed=seed, chains=2, draws=400)
        table = fit.policy(policy).set_index("quantity")
        rows = table.loc[list(model.parts.description.headline)]
        own = {
            "held": (rows["lower"] <= truth) & (truth <= rows["upper"]),
            "score": 3.92 * (rows["effect"] - truth) / (rows["upper"] - rows["lower"]),
            "warned": any("rests on the prior" in note for note in fit.notes),
        }
        found.append(pd.DataFrame(own).reset_index(drop=True))
    return pd.concat(found)


TOO_NARROW = pytest.mark.xfail(
    raises=AssertionError,
    reason="It holds the truth in 15 of 20, where 19 is right: the prior pulls the correlation to 0.",
)


@pytest.mark.parametrize(
    ("case", "effect"),
    [
        *product([students, markets, youths], [0, 1]),
        *product([careers], [0, 3]),
        (spells, 0),
        pytest.param(spells, 1, marks=TOO_NARROW),
    ],
)
def test_the_interval_of_a_headline_effect_holds_the_truth(case, effect):
    own = trials(case).loc[effect]
    print(f"Held in {own['held'].sum()} of {SAMPLES}; {own['warned'].sum()} rested on a prior.")
    print(f"The mean error is {own['score'].mean():.2f} posterior s.d.")
    assert own["held"].sum() >= LEAST
    assert (own["score"] ** 2).mean() > 0.25, "The interval is twice as wide as it need be."


def test_where_the_later_spells_interval_misses_the_user_is_told():
    own = trials(spells).loc[1]
    assert (own["held"] | own["warned"]).all()
