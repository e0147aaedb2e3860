"""Li's first model at his size: our samplers beside the same posterior in plain PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import log_diff_normal_cdf, normal_lcdf

import bayesedu as be
from benchmarks import measure


def plain_graph(model: be.OrderedTobit) -> pm.Model:
    """As a practised PyMC user would write it: QR-whitened designs, non-centred school effects,
    and, since PyMC has no bivariate normal CDF, a latent value for each censored outcome."""
    sample, coords = model.parts.data.inputs.sample, model.parts.data.inputs.coords
    level, y = sample.level, sample.outcome
    censored = np.flatnonzero((y == 0) | (y == 1))
    q = np.c_[np.eye(4)[level, :3], np.ones(len(y))]

    def regression(name: str, x: np.ndarray, dim: str) -> pt.TensorVariable:
        basis = np.linalg.inv(np.linalg.qr(x / np.sqrt(len(x)), mode="r"))
        slopes = pm.Deterministic(name, basis @ pm.Flat(f"{name}_qr", shape=x.shape[1]), dims=dim)
        pm.Potential(f"{name}_prior", -0.5 * (slopes**2).sum() / 1000)
        return slopes

    with pm.Model(coords=coords) as graph:
        schooling = regression("schooling", sample.schooling_x, "schooling_term")
        outcome = regression("outcome", sample.outcome_x, "outcome_term")
        returns = pm.Normal("returns", 0, np.sqrt(1000), dims="level")
        cut = pm.Beta("cutpoint", 1, 1, dims="free_cut")
        cov = pt.linalg.inv(pm.Wishart("error_precision", 6, np.eye(2) / 6))
        group_cov = 0.009 * pt.linalg.inv(pm.Wishart("group_precision", 9, np.eye(4)))
        effects = pm.Normal("raw", shape=(sample.groups, 4)) @ pt.linalg.cholesky(group_cov).T
        excess = pm.HalfFlat("excess", shape=len(censored))
        latent = pt.as_tensor(y)[censored].inc(np.where(y[censored] == 0, -1, 1) * excess)

        mean = sample.outcome_x @ outcome + q[:, :3] @ returns
        error = latent - mean - (q * effects[sample.group]).sum(axis=1)
        pm.Potential("outcomes", pm.logp(pm.Normal.dist(0, pt.sqrt(cov[1, 1])), error))
        index = sample.schooling_x @ schooling + cov[0, 1] / cov[1, 1] * error
        sd = pt.sqrt(cov[0, 0] - cov[0, 1] ** 2 / cov[1, 1])
        pm.Potential("ninth", normal_lcdf(index[level == 0], sd, 0))
        pm.Potential("tenth", log_diff_normal_cdf(index[level == 1], sd, cut[0], 0))
        pm.Potential("eleventh", log_diff_normal_cdf(index[level == 2], sd, 1, cut[0]))
        pm.Potential("twelfth", normal_lcdf(-index[level == 3], sd, -1))

        scale = pt.sqrt(cov[0, 0])
        cuts = pt.concatenate([[0.0], cut, [1.0]])
        pm.Deterministic("probit", schooling / scale, dims="schooling_term")
        pm.Deterministic("probit_cutpoint", (cuts - schooling[0]) / scale, dims="cut")
        pm.Deterministic("outcome_sd", pt.sqrt(cov[1, 1]))
        pm.Deterministic("error_corr", cov[0, 1] / pt.sqrt(cov[0, 0] * cov[1, 1]))
        pm.Deterministic("error_cov", cov, dims=("equation", "equation_"))
        pm.Deterministic("group_cov", group_cov, dims=("varying", "varying_"))
    return graph


def main() -> None:
    model, graphs = measure.model_of("li_completion"), {"plain PyMC": (plain_graph, 5000)}
    measure.against_pymc("li_completion", model, graphs, least=200)
