"""Over small samples from simulators that share no code with the models, a policy's 95% interval holds
its true effect on that sample's people about as often as it should."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesedu as be
from tests.families.bivariate_hazard import samples as hazard
from tests.families.ordered_tobit import samples as tobit

SAMPLES, LEAST = 20, 16  # A right interval falls short of that three times in a thousand.
pytestmark = [
    pytest.mark.verify,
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
    [(students, 0), (students, 1), (spells, 0), pytest.param(spells, 1, marks=TOO_NARROW)],
)
def test_the_interval_of_a_headline_effect_holds_the_truth(case, effect):
    own = trials(case).loc[effect]
    print(f"Held in {own['held'].sum()} of {SAMPLES}; {own['warned'].sum()} rested on a prior.")
    assert own["held"].sum() >= LEAST
    assert (own["score"] ** 2).mean() > 0.25, "The interval is twice as wide as it need be."


def test_where_the_later_spells_interval_misses_the_user_is_told():
    own = trials(spells).loc[1]
    assert (own["held"] | own["warned"]).all()
