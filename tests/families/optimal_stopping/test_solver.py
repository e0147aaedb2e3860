"""The solver, the likelihood and the graph, against brute force and finite differences."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

from bayesedu.families.optimal_stopping.parameters import ParameterValues
from bayesedu.families.optimal_stopping.program import solver_arguments
from bayesedu.solvers import stopping
from tests.families.optimal_stopping.samples import TRUTH, lives, model, tables

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ModelWarning")


def likelihood_of(grade, enrolled=0, wages=()):
    """Of one person with x = 1, placed first in a sample."""
    people, panel = tables(60)
    people.loc[0, ["x", "grade", "enrolled"]] = 1, grade, enrolled
    own = pd.DataFrame([(0, *wage) for wage in wages], columns=list(panel), dtype=float)
    return np.exp(model((people, pd.concat([own, panel]))).log_likelihood(TRUTH)[0])


def test_the_likelihood_is_the_frequency_of_simulated_lives():
    count, rng = 2_000_000, np.random.default_rng(0)
    kind, grade, entry = lives(TRUTH, np.ones(count), rng)

    def agrees(ours, hits):
        assert abs(ours - hits.mean()) < 4 * hits.std() / np.sqrt(count) + 2e-3 * ours

    for final in range(10, 15):
        agrees(likelihood_of(final), grade == final)
    agrees(likelihood_of(12, enrolled=1), grade > 12)
    for final, wage in [(10, 1.7), (12, 1.5), (12, 2.4), (14, 2.3)]:
        near = (grade == final) * (np.abs(entry - wage) < 0.02) / 0.04
        agrees(likelihood_of(final, wages=[(0, wage)]), near)
    mean = np.take([1.5, 2.1], kind) + 0.09
    later = stats.norm.pdf(2.0, mean + 0.112, 0.3) * stats.norm.pdf(2.3, mean + 0.25, 0.3)
    agrees(likelihood_of(12, wages=[(2, 2.0), (5, 2.3)]), (grade == 12) * later)


def arguments(people, spread, decisions=14, discount=0.97, types=6, seed=0):
    rng = np.random.default_rng(seed)
    grade, ending = rng.integers(decisions, size=people), rng.integers(3, size=people)
    floats = [
        rng.normal(0, spread, people),
        rng.normal(0, 0.3, types),
        rng.normal(-0.3, 0.5, decisions),
        discount,
    ]
    floats += [
        rng.normal(size=(people, types)),
        *rng.normal(size=(2, people)),
        rng.normal(size=types),
        0.7,
    ]
    return [*floats, rng.poisson(2, people) * 1.0, grade + (ending == stopping.NOT_LEFT), ending]


@pytest.mark.parametrize(("decisions", "discount"), [(1, 0.9), (4, 0.5), (14, 0.97), (40, 1.0)])
def test_the_lattice_is_as_good_as_solving_for_each_person(decisions, discount):
    every = arguments(2000, 0.3, decisions, discount)
    assert stopping.lattice(*every[:2], decisions, discount).step > 0
    on_lattice = stopping.mixture(*every)[0]
    for i in range(0, 2000, 10):
        one = [x[i : i + 1] if np.shape(x)[:1] == (2000,) else x for x in every]
        assert stopping.lattice(*one[:2], decisions, discount).step == 0
        assert on_lattice[i] == pytest.approx(stopping.mixture(*one)[0][0], abs=2e-6)


@pytest.mark.parametrize(
    ("people", "spread"), [(400, 0.3), (8, 0.3), (8, 40)], ids=["lattice", "one by one", "far out"]
)
def test_the_reverse_pass(people, spread):
    point, rng = arguments(people, spread), np.random.default_rng(1)
    weights = rng.normal(size=people)
    gradients = stopping.mixture_reverse(*point, *stopping.mixture(*point), weights)
    for k, gradient in enumerate(gradients):
        direction = rng.normal(size=np.shape(gradient))
        up, down = (
            weights @ stopping.mixture(*point[:k], point[k] + h * direction, *point[k + 1 :])[0]
            for h in (1e-5, -1e-5)
        )
        assert np.sum(gradient * direction) == pytest.approx((up - down) / 2e-5, rel=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {
            "types": 3,
            "shares": "x",
            "discount": {"distribution": "beta", "alpha": 9, "beta": 1},
            "wages": {"segments": [12]},
        },
        {"types": 1, "schooling": {"formula": "grade ~ 1", "segments": [14]}},
    ],
    ids=["everything", "nothing"],
)
def test_the_graph_has_that_likelihood_and_its_gradient(changes):
    check_graph(model(tables(100), **changes))


def check_graph(small):
    graph, rng = small.graph, np.random.default_rng(0)
    names = list(small.parts.reported.blocks)
    outputs = [
        *graph.replace_rvs_by_values([graph[name] for name in names]),
        *graph.logp(graph["observed"], sum=False),
    ]
    compiled = graph.compile_fn(
        [*outputs, graph.logp(), graph.dlogp()], inputs=graph.value_vars, mode="FAST_COMPILE"
    )
    start = graph.initial_point()
    point, direction = (
        {k: rng.normal(0, 0.05, v.shape) for k, v in start.items()} for _ in range(2)
    )

    def at(step):
        return compiled({k: start[k] + point[k] + step * direction[k] for k in start})

    *values, by_person, _, gradient = at(0)
    np.testing.assert_allclose(
        by_person, small.log_likelihood(dict(zip(names, values, strict=True)))
    )
    slope = gradient @ np.concatenate([direction[v.name].ravel() for v in graph.value_vars])
    assert slope == pytest.approx((at(1e-5)[-2] - at(-1e-5)[-2]) / 2e-5, rel=1e-5)


def test_both_simulators_match_brute_force():
    people, wages = tables(20_000)
    big = model((people, wages))
    ours = big.simulate(TRUTH, seed=1)
    standard = ParameterValues.of(big.parts.given(TRUTH), big.parts.data.inputs)[0]
    index, offset, reward, _ = solver_arguments(
        big.parts.data.inputs, standard, np.array([[people.x.mean()], [people.x.mean() + 1]])
    )
    free = {name: TRUTH[name] for name in TRUTH if "taste" not in name or name == "taste_sd"}
    free |= {"taste_index": np.diff(index), "grade_index": reward[1:] - reward[0]}
    free["type_index"] = index[0] + offset + reward[0]
    fixed = pm.do(big.graph, {name: np.array(value) for name, value in free.items()})
    drawn = pm.draw(fixed["observed"], random_seed=1, mode="FAST_COMPILE")
    entered = wages.query("years == 0")
    whole = (people.id % 10 > 0).to_numpy()
    for grade, entry in [
        (ours["schooling"].grade.to_numpy(), ours["wages"].query("years == 0").log_wage.to_numpy()),
        (drawn[:, 0] + 10, drawn[entered.id, 2]),
    ]:
        for final in range(10, 15):
            assert (grade[whole] == final).mean() == pytest.approx(
                (people.grade[whole] == final).mean(), abs=0.018
            )
            theirs = entered.log_wage[people.grade[entered.id].to_numpy() == final]
            assert stats.ks_2samp(entry[grade[entered.id] == final], theirs).pvalue > 1e-4
