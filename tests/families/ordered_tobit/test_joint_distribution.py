"""Geweke's test of both Gibbs samplers, against a prior and a simulator written from the paper."""

import numpy as np
import pytest
from scipy import stats

from bayesedu.testing import MOST_Z
from custom_samplers.ordered_tobit.covariance import Kinds
from tests.checks import joint_distribution_z
from tests.families.ordered_tobit.samples import VARIANTS, model, students
from tests.stand_ins import few_of

DF, SCALE, GROUP_DF, GROUP_SCALE = 7, [3.0, 1.5], 8, 0.6
PRIORS = {
    "schooling": {"distribution": "normal", "mean": 0.3, "sd": 0.5},
    "outcome": {"distribution": "zellner", "mean": 0.3, "sd": 0.4},
    "returns": {"distribution": "normal", "mean": 0.1, "sd": 0.3},
    "cutpoint": {"distribution": "dirichlet", "concentration": 2.0},
    "schooling_group_sd": {"distribution": "half_normal", "sd": 0.6},
    "group_cov": {"distribution": "inverse_wishart", "df": GROUP_DF, "scale": GROUP_SCALE},
}


class Experiment:
    def __init__(self, variant, sampler):
        data = students(15, 3).assign(grade=np.arange(15) % 5, finished=np.arange(15) % 2)
        data["x"] += 0.7  # so that the intercept and the slopes are correlated a priori
        changes = {"levels": range(5)} | VARIANTS[variant]
        blank = model(data, **changes)
        self.roles = list(blank.parts.data.inputs.designs)
        priors = {name: PRIORS[name] for name in blank.parts.parameters.priors if name in PRIORS}
        scale = [SCALE[role == "outcome"] for role in self.roles]
        priors["error_cov"] = {"distribution": "inverse_wishart", "df": DF, "scale": scale}
        self.model = model(data, **changes, priors=priors)
        self.step = self.model.step(sampler)
        self.sample, self.correlated = (
            self.model.parts.data.inputs.sample,
            self.model.parts.data.inputs.correlated,
        )

    def draw_prior(self, rng):
        sample, levels = self.sample, self.sample.levels
        if self.correlated:
            cov = stats.invwishart.rvs(DF, np.diag(SCALE), random_state=rng)
        else:
            cov = np.diag(SCALE / rng.chisquare(DF, 2))
        x = sample.outcome_x
        outcome_cov = 0.16 * np.linalg.inv(x.T @ x / len(x))
        group_cov = GROUP_SCALE * np.eye(levels)
        group_cov = np.atleast_2d(stats.invwishart.rvs(GROUP_DF, group_cov, random_state=rng))
        values = {
            "schooling": rng.normal(0.3, 0.5, sample.schooling_x.shape[1]),
            "cutpoint_gaps": rng.dirichlet(np.full(3, 2.0)),
            "schooling_var": cov[0, 0],
            "outcome": [0.3, 0] + np.linalg.cholesky(outcome_cov) @ rng.normal(size=2)
            if x.size
            else [],
            "returns": rng.normal(0.1, 0.3, levels - 1),
            "error_slope": cov[0, 1] / cov[0, 0],
            "residual_var": cov[1, 1] - cov[0, 1] ** 2 / cov[0, 0],
            "group_precision": np.linalg.inv(group_cov),
            "schooling_group_sd": abs(rng.normal(0, 0.6)),
            "schooling_score": rng.normal(size=3),
            "group_effect": rng.normal(size=(3, levels)) @ np.linalg.cholesky(group_cov).T,
        }
        return {name: values[name] for name in self.step.names}

    def transition(self, values, rng):
        sample, n = self.sample, len(self.sample.level)
        error = np.sqrt(values.get("schooling_var", 1)) * rng.normal(size=n)
        index, level, latent = np.zeros(n), sample.level, np.zeros(n)
        if "schooling" in values:
            index = sample.schooling_x @ values["schooling"] + error
            if "schooling_score" in values:
                index += values["schooling_group_sd"] * values["schooling_score"][sample.group]
            cuts = np.r_[0, np.cumsum(values.get("cutpoint_gaps", [1]))][: sample.levels - 1]
            level = np.digitize(index, cuts)
        if "outcome" in values:
            q = np.c_[np.eye(sample.levels)[level, :-1], np.ones(n)]
            latent = sample.outcome_x @ values["outcome"] + q @ np.r_[values.get("returns", []), 0]
            latent += values.get("error_slope", 0) * error
            latent += np.sqrt(values["residual_var"]) * rng.normal(size=n)
            if "group_effect" in values:
                latent += (q * values["group_effect"][sample.group]).sum(axis=1)
        step = self.step
        step.rng = rng
        step.observe(sample._replace(level=level, outcome=latent.clip(*sample.limits)))
        step.start(values)
        step.state.schooling_latent[:] = index[step.data.order]
        step.state.outcome_latent[:] = latent[step.data.order]
        step.advance(3)
        return step.values()

    def features(self, values):
        picked = {
            "group_precision": [0, 1, -1],
            "group_effect": [0, -1],
            "returns": [0],
            "schooling_score": [0],
        }
        parts = [
            np.ravel(v).take(picked.get(k, range(np.size(v))), mode="wrap")
            for k, v in values.items()
        ]
        return np.concatenate(parts)

    def z(self, chains=200, rounds=20):
        rng = np.random.default_rng(2006)
        return joint_distribution_z(
            self.draw_prior, self.transition, self.features, chains, rounds, rng
        )


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("paper", marks=pytest.mark.verify)])
@pytest.mark.parametrize("variant", few_of(VARIANTS, range(2)))
@pytest.mark.parametrize("chains", [200, pytest.param(3000, marks=pytest.mark.verify)])
def test_the_sampler_preserves_the_joint_distribution(variant, sampler, chains):
    assert Experiment(variant, sampler).z(chains).max() < MOST_Z


@pytest.mark.parametrize("variant", few_of(["full", "tobit", "two levels"], [0]))
@pytest.mark.parametrize("chains", [200, pytest.param(3000, marks=pytest.mark.verify)])
def test_the_steps_that_only_a_large_sample_affords(variant, chains, monkeypatch):
    of = Kinds.of
    monkeypatch.setattr(Kinds, "of", lambda data: of(data)._replace(steps=10))
    assert Experiment(variant, "gibbs").z(chains).max() < MOST_Z


@pytest.mark.verify
def test_a_wrong_step_is_caught():
    """Step 8 with the prior's degrees of freedom one too high."""
    experiment = Experiment("full", "paper")
    experiment.step.prior = experiment.step.prior._replace(group_df=GROUP_DF + 1.0)
    assert experiment.z().max() > MOST_Z
