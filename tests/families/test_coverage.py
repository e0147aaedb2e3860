"""Over small samples from simulators that share no code with the models, a policy's 95% interval holds
its true effect on that sample's people about as often as it should."""

import numpy as np
import pytest
from scipy import stats

import bayesedu as be
from tests.families.bivariate_hazard import samples as hazard
from tests.families.ordered_tobit import samples as tobit

SAMPLES, LEAST = 20, 16  # A right interval falls short of that three times in a thousand.
pytestmark = [
    pytest.mark.verify,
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


@pytest.mark.parametrize("case", [students, spells])
def test_the_intervals_of_the_headline_effects_hold_the_truth(case):
    held, scores = [], []
    for seed in range(1, SAMPLES + 1):
        model, policy, truth = case(seed)
        table = model.fit(seed=seed, chains=2, draws=400).policy(policy).set_index("quantity")
        rows = table.loc[list(model.parts.description.headline)]
        held.append((rows["lower"] <= truth) & (truth <= rows["upper"]))
        scores.append(3.92 * (rows["effect"] - truth) / (rows["upper"] - rows["lower"]))
    counts, spread = sum(held), np.sqrt(np.mean(np.square(scores), axis=0))
    print(counts.to_dict(), spread)
    assert (counts >= LEAST).all()
    assert (spread > 0.5).all(), "The intervals are twice as wide as they need be."
