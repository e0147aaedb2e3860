"""A school's effect on schooling, on data in which a treatment is given to whole schools."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayesedu as be
from bayesedu import testing
from tests.stand_ins import unconcerned

pytestmark = unconcerned
SCHOOLS, PUPILS = 40, 40


def pupils(related=0.0):
    rng, school = np.random.default_rng(3), np.repeat(np.arange(SCHOOLS), PUPILS)
    own, other = rng.normal(size=(2, SCHOOLS))[:, school]
    z, e, f = rng.normal(size=(3, len(school)))
    finished = 1 * (0.4 * (school % 2) + 0.5 * z + 0.6 * own + e > 0)
    y = 0.5 * finished + related * own + 0.2 * other + f
    return pd.DataFrame(
        {"school": school, "treated": school % 2, "z": z, "finished": finished, "y": y}
    )


def test_a_treatment_of_whole_schools_has_the_standard_error_of_quadrature():
    data = pupils()
    x, sign = np.c_[np.ones(len(data)), data.treated, data.z], 2 * data.finished.to_numpy() - 1
    nodes = np.linspace(-5, 5, 101)

    def loss(p):
        each = special.log_ndtr(sign[:, None] * ((x @ p[:3])[:, None] + p[3] * nodes))
        by_school = each.reshape(SCHOOLS, PUPILS, -1).sum(axis=1) + stats.norm.logpdf(nodes)
        return -special.logsumexp(by_school, axis=1).sum()

    best, steps = optimize.minimize(loss, [0, 0, 0, 0.5]).x, 1e-3 * np.eye(4)
    hessian = [
        [loss(best + a + b) - loss(best + a) - loss(best + b) + loss(best) for a in steps]
        for b in steps
    ]
    se = np.sqrt(np.diag(np.linalg.inv(hessian)) * 1e-6)
    fit = be.OrderedTobit(data, schooling="finished ~ treated + z", group="school").fit(seed=1)
    ours = fit.summary().loc[["probit[treated]", "probit[z]", "probit_group_sd"]]
    assert fit.converged
    np.testing.assert_array_less(abs(ours["mean"] - best[1:]), 0.6 * se[1:])
    np.testing.assert_allclose(ours["sd"], se[1:], rtol=0.2)
    assert len(fit.group_effects()) == SCHOOLS


@pytest.mark.parametrize("related", [0.0, 0.6])
def test_effects_that_are_related_across_the_equations_draw_a_warning(related):
    keys = {"schooling": "finished ~ treated + z", "outcome": "y ~ 1", "group": "school"}
    fit = be.OrderedTobit(pupils(related), **keys).fit(seed=1, draws=200)
    assert any("takes them to be independent" in note for note in fit.notes) == bool(related)


@pytest.mark.verify
def test_the_gibbs_steps_agree_with_nuts():
    testing.check_samplers(
        be.OrderedTobit(pupils(), schooling="finished ~ treated + z", group="school")
    )
