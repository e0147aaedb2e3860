"""Geweke's test of both Gibbs samplers, against a prior and a simulator written from the paper."""

import numpy as np
import pytest
from scipy import stats

from bayesedu.testing import MOST_Z
from custom_samplers.hazard import Spells
from tests.checks import joint_distribution_z
from tests.families.bivariate_hazard.samples import VARIANTS, lifetimes, model, tables
from tests.stand_ins import few_of

DF, SCALE, SHAPE, RATE = 7, [2.0, 3.0], 3.0, 6.0
BREAKS = np.array([0.0, 1, 3])


class Experiment:
    """Eight people. Some rows enter late, and one baseline prior stands at zero, one at the mean."""

    def __init__(self, variant, sampler, lkj=False):
        rng = np.random.default_rng(1)
        school, jobs = (
            table.assign(x=table.x + 1, w=rng.normal(size=len(table)), to=2.0, months=2.0)
            for table in tables(8)
        )
        changes = {
            "schooling": {"formula": "dropped ~ x", "varying": {}, "breaks": BREAKS},
            "outcome": {"formula": "found ~ x + w", "breaks": BREAKS},
        }
        for key, value in VARIANTS[variant].items():
            changes[key] = changes[key] | value if isinstance(value, dict) else value
        blank = model((school, jobs), **changes)
        self.hazards, self.correlated = (
            blank.parts.data.inputs.hazards,
            blank.parts.data.inputs.correlated,
        )
        self.scale = SCALE[: len(self.hazards)]
        gamma = {"distribution": "gamma", "shape": SHAPE, "rate": RATE}
        priors = {
            **dict.fromkeys(self.hazards, {"distribution": "normal", "mean": 0.1, "sd": 0.4}),  # noqa: RUF024
            "schooling_baseline": gamma | {"at": "mean"},
            "outcome_baseline": gamma,
            "frailty_cov": {"distribution": "inverse_wishart", "df": DF, "scale": self.scale},
        }
        self.lkj = lkj
        if lkj:
            priors["frailty_cov"] = {
                "distribution": "lkj",
                "eta": 2,
                "sd": [s / 4 for s in self.scale],
            }
        priors = {name: priors[name] for name in blank.parts.parameters.priors}
        self.step = model((school, jobs), **changes, priors=priors).step(sampler)
        self.people = len(blank.parts.data.inputs.people)

    def draw_prior(self, rng):
        variance = self.scale / rng.chisquare(DF, len(self.scale))
        cov = np.diag(variance)
        if self.correlated:
            cov = stats.invwishart.rvs(DF, np.diag(SCALE), random_state=rng)
        values = {"frailty_var": variance, "frailty_precision": np.linalg.inv(cov)}
        if self.lkj:
            sd, corr = (
                np.abs(rng.normal(0, self.scale)) / 4,
                self.correlated * (2 * rng.beta(2, 2) - 1),
            )
            root = np.array([[1, 0], [corr, np.sqrt(1 - corr**2)]])[: len(sd), : len(sd)]
            values, cov = (
                {"frailty_sd": sd, "frailty_corr_root": root},
                np.outer(sd, sd) * (root @ root.T),
            )
        values["frailty"] = rng.normal(size=(self.people, len(cov))) @ np.linalg.cholesky(cov).T
        for role, hazard in self.hazards.items():
            values[role] = slopes = rng.normal(0.1, 0.4, len(hazard.terms))
            shift = hazard.spells.centre @ slopes if role == "outcome" else 0
            values[f"{role}_log_hazard"] = np.log(rng.gamma(SHAPE, 1 / RATE, 2)) + shift
        return {name: values[name] for name in self.step.names}

    def transition(self, values, rng):
        spells = {}
        for k, (role, hazard) in enumerate(self.hazards.items()):
            x, person = hazard.design.matrix[:, 1:], hazard.spells.person
            index = (x - x.mean(axis=0)) @ values.get(role, np.empty(0))
            index += values["frailty"][person, k] if "frailty" in values else 0
            rates = np.exp(index[:, None] + np.repeat(values[f"{role}_log_hazard"], [2, 4]))
            start = 0.5 * (np.arange(len(x)) % 4)
            rates[0.5 * np.arange(6) < start[:, None]] = 1e-300
            stop, event = lifetimes(rng, rates, 0.5)
            spells[role] = Spells.of(x, person, self.people, (start, stop), event, BREAKS)
        self.step.rng = rng
        self.step.observe(spells)
        self.step.start(values)
        self.step.advance(5)
        return self.step.values()

    def features(self, values):
        picked = {"frailty_corr_root": [2], "frailty_precision": [0, 1, 3], "frailty": [0, 1, -1]}
        return np.concatenate([np.take(v, picked.get(k, range(v.size))) for k, v in values.items()])

    def z(self, chains=200):
        rng = np.random.default_rng(2006)
        return joint_distribution_z(
            self.draw_prior, self.transition, self.features, chains, 15, rng
        )


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("paper", marks=pytest.mark.verify)])
@pytest.mark.parametrize(
    ("variant", "lkj"),
    few_of(
        [("full", True), *((name, False) for name in VARIANTS), ("uncorrelated", True)], range(2)
    ),
)
@pytest.mark.parametrize("chains", [200, pytest.param(2000, marks=pytest.mark.verify)])
def test_the_sampler_preserves_the_joint_distribution(variant, lkj, sampler, chains):
    assert Experiment(variant, sampler, lkj).z(chains).max() < MOST_Z


def test_a_wrong_step_is_caught():
    """A baseline whose prior stands at the mean of the covariates instead of at zero."""
    experiment = Experiment("full", "gibbs")
    priors = experiment.step.priors
    priors["outcome"] = priors["outcome"]._replace(reference=np.zeros(2))
    assert experiment.z().max() > MOST_Z
