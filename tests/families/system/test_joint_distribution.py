"""Geweke's test of each step, against a prior and a simulator written from the manual.

The basins are arbitrary, since the steps must be exact whatever their tuning.
"""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from bayesedu.testing import MOST_Z
from custom_samplers.system import Basins, groups, moves
from custom_samplers.system.patterns import Rule
from custom_samplers.system.sweeps import state_at
from custom_samplers.system.system import lay_out
from tests.checks import joint_distribution_z
from tests.families.system.samples import MARKS, binary, continuous, model, ordered, people

pytestmark = MARKS
N, ETA = 14, 1.5
DATA = people(N, 3).assign(school=np.arange(N) % 3, area=np.arange(N) % 2, health=np.arange(N) % 3)
DATA = DATA.assign(x=DATA.x + 0.7, hours=np.maximum(DATA.y - 0.5, 0))
PRIORS = {
    "cutpoint": {"distribution": "normal", "mean": 0.2, "sd": 0.8},
    "sd": {"distribution": "lognormal", "median": 0.8, "sd": 0.4},
    "corr": {"distribution": "lkj", "eta": ETA},
    "group_sd": {"distribution": "half_normal", "sd": 0.7},
    "group_corr": {"distribution": "lkj", "eta": ETA},
    "mixture_weight": {"distribution": "dirichlet", "concentration": 3.0},
    "mixture_mean": {"distribution": "normal", "mean": 0.3, "sd": 1.2},
    "mixture_sd": {"distribution": "lognormal", "median": 0.7, "sd": 0.4},
}
A = {"a": binary("d ~ x")}
GROUPED = {
    "a": binary("d ~ x", group="school"),
    "b": continuous("y ~ d", group="school", slopes=["d"]),
    "c": continuous("years ~ x", group="area"),
}
SCORES, PATHS = ["scores"], ["paths"]
EXPERIMENTS = {  # A later equation's one covariate is x or, if it names d, the first outcome.
    "paths, under selection": (A | {"b": continuous("y ~ x", observed="d == 1")}, PATHS),
    "paths under a quadratic force": (A | {"b": continuous("y ~ d")}, ["bent"]),
    "paths, for a mixture": (A | {"b": continuous("y ~ d", errors="mixture")}, PATHS),
    "paths, for two intervals": (A | {"b": ordered("health ~ d")}, PATHS),
    "shifts": (
        A | {"b": ordered("health ~ d"), "c": continuous("hours ~ x", limits=[0, None])},
        ["shifts", *PATHS],
    ),
    "paths, with groups": (GROUPED, PATHS),
    "scores": (GROUPED, SCORES),
    "covariance given effects": (GROUPED, ["given", *SCORES]),
    "collapsed covariance": (GROUPED, ["collapsed"]),
    "jumps": (GROUPED, ["jump"]),
}


def lkj(rng, size):
    """A correlation matrix's lower Cholesky factor, from a Wishart with the matching degrees of freedom."""
    cov = np.atleast_2d(stats.wishart.rvs(2 * ETA + size - 1, np.eye(size), random_state=rng))
    return np.linalg.cholesky(cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal())))


def partials(root):
    left = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
    return [(1 + root[j, k] / left[j, k]) / 2 for j in range(len(root)) for k in range(j)]


def root_of(units, size):
    root, units = np.eye(size), list(units)
    for j, k in sorted((j, k) for k, j in combinations(range(size), 2)):
        partial = 2 * units.pop(0) - 1
        root[j, k], root[j, j] = partial * root[j, j], root[j, j] * np.sqrt(1 - partial**2)
    return root


class Experiment:
    def __init__(self, name):
        self.equations, self.steps = EXPERIMENTS[name]
        normal = {"distribution": "normal", "mean": 0.2, "sd": 0.6}
        known = model(self.equations, DATA).parts.parameters.priors
        priors = {block: PRIORS.get(block, normal) for block in known}
        self.model = model(self.equations, DATA, priors=priors, components=2)
        self.names = [variable.name for variable in self.model.graph.free_RVs]
        self.sample, tuning = (
            self.model.parts.likelihood.inputs.sample,
            self.model.parts.likelihood.tuning,
        )
        self.target = tuning.target._replace(rule=Rule.to_shift(len(self.equations), 2))
        self.coordinates = tuning.coordinates
        self.basins = self.arbitrary_basins(tuning)

    def arbitrary_basins(self, tuning):
        rng, size, shape = np.random.default_rng(1), len(tuning.point), tuning.scores.shape
        held = np.isin(
            np.arange(size), range(*self.target.data.row_start[[len(self.equations), -1]])
        )
        axes = (0.3 * np.eye(size) + 0.03 * rng.normal(size=(2, size, size))) * (
            held[:, None] == held
        )
        drawn = np.array(
            [self.coordinates.position(self.target, self.draw_prior(rng))[0] for _ in range(100)]
        )
        centre, axes = (
            drawn.mean(axis=0),
            axes * (drawn.std(axis=0) / 0.3 if "jump" in self.steps else 1),
        )
        axes[1] = 1.04 * axes[0] + 0.1 * (axes[1] - axes[0])  # Jumps need the basins to be alike.
        inverse, charts = np.linalg.inv(axes), 1 + bool(shape[0])
        carried, crossed = 0.2 * rng.normal(size=(2, 2, size, tuning.scores.size)) * ~held[:, None]
        carried *= 0.3 if "jump" in self.steps else 1
        carried[1] = carried[0] + 0.02 * carried[1]
        filled = np.arange(shape[1]) < self.target.data.groups[self.sample.varying[:, 1], None]
        same = self.sample.varying[:, 1, None] == self.sample.varying[:, 1]
        information = (same + np.eye(shape[0]))[..., None] * filled * np.ones((2, 1, 1, 1))
        fields = [
            centre + 0.03 * rng.normal(size=(2, size)),
            axes,
            inverse,
            np.linalg.slogdet(axes)[1],
        ]
        fields += [
            0.02 * rng.normal(size=(2, *shape)) * filled,
            carried * filled.ravel(),
            information,
        ]
        fields += [0.5 * rng.normal(size=(2, *shape)) * filled, crossed * filled.ravel()]
        fields += [
            np.stack(x, axis=1)[:, :charts]
            for x in ([axes * ~held[:, None], axes], [inverse * ~held, 0 * axes])
        ]
        fields += [
            0.01 * rng.normal(size=(2, size, (size + 1) * (size + 2) // 2 * ("bent" in self.steps)))
        ]
        return Basins(
            *map(np.ascontiguousarray, fields),
            np.full((2, charts), 0.08 if "bent" in self.steps else 0.45),
            np.full((2, charts), 3),
        )

    def draw_prior(self, rng):
        size, sample = len(self.equations), self.sample
        values = {
            name: rng.normal(0.2, 0.6, 2 - bool(cuts))
            for name, cuts in zip(self.equations, sample.cuts, strict=True)
        }
        values |= {
            "b_cuts": np.sort(rng.normal(0.2, 0.8, 2)),
            "sd": 0.8 * np.exp(0.4 * rng.normal(size=np.sum(~sample.discrete))),
            "corr_unit": partials(lkj(rng, size)),
            "mixture_weight": rng.dirichlet([3, 3], 1),
            "mixture_mean": rng.normal(0.3, 1.2, (1, 2)),
            "mixture_sd": 0.7 * np.exp(0.4 * rng.normal(size=(1, 2))),
        }
        if "group_sd" in self.names:
            values |= {"group_sd": abs(rng.normal(0, 0.7, 4)), "group_score": rng.normal(size=11)}
            values |= {"group_corr_unit": partials(lkj(rng, 3))}
        return {name: np.array(values[name]) for name in self.names}

    def simulate(self, values, rng):
        sample, size = self.sample, len(self.equations)
        noise, sd, effects = rng.normal(size=(size, N)), np.ones(size), np.zeros((4, N))
        if "mixture_weight" in values:
            [weight], [mean], [spread] = (values[f"mixture_{x}"] for x in ("weight", "mean", "sd"))
            chosen, centred = 1 * (rng.random(N) < weight[1]), mean - weight @ mean
            noise[1] = (centred[chosen] + spread[chosen] * noise[1]) / np.sqrt(
                weight @ (centred**2 + spread**2)
            )
        if "group_sd" in values:
            by_school = root_of(values["group_corr_unit"], 3) @ values["group_score"][:9].reshape(
                3, 3
            )
            effects = values["group_sd"][:, None] * [
                *by_school[:, DATA.school],
                values["group_score"][9:][DATA.area],
            ]
        sd[~sample.discrete] = values.get("sd", [])
        errors = sd[:, None] * root_of(values["corr_unit"], size) @ noise
        x, designs, rows, d = DATA.x.to_numpy(), [], [], None
        for j, (name, keys) in enumerate(self.equations.items()):
            term = d if "~ d" in keys["formula"] else x
            design = np.c_[np.ones(N), term]
            if sample.cuts[j]:
                design = (term - DATA.d.mean())[:, None]
            latent = (
                design @ values[name]
                + errors[j]
                + [effects[0], effects[1] + effects[2] * term, effects[3]][j]
            )
            level = np.digitize(latent, values["b_cuts"] if sample.cuts[j] else [0])
            d = level if j == 0 else d
            ends = latent, latent
            if sample.discrete[j]:
                ends = (
                    np.where(level == 0, -np.inf, 0),
                    np.where(level == max(sample.cuts[j], 1), np.inf, 0),
                )
            elif "limits" in keys:
                ends = np.where(latent < 0, -np.inf, latent), np.maximum(latent, 0)
            designs.append(design @ self.coordinates.bases[j])
            rows.append([d == 1 if "observed" in keys else np.ones(N, bool), *ends, level])
        seen, lower, upper, level = map(np.array, zip(*rows, strict=True))
        loading = np.array([np.ones(N), np.ones(N), d, np.ones(N)])[: len(sample.varying)]
        return sample._replace(
            designs=designs, seen=seen, lower=lower, upper=upper, level=level, loading=loading
        )

    def transition(self, values, rng):
        target, basins = (
            self.target._replace(data=lay_out(self.simulate(values, rng), self.target.prior)),
            self.basins,
        )
        state = state_at(target, *self.coordinates.position(target, values), rng)
        for _ in range(12 * ("shifts" in self.steps)):  # until they are a draw given the new data
            moves.renew_shifts(rng, target, state)
        steps = {
            "paths": lambda: moves.follow_paths(
                rng, target, basins, state, 1, np.empty((1, len(state.point)))
            ),
            "shifts": lambda: moves.renew_shifts(rng, target, state),
            "scores": lambda: [
                groups.draw_scores(rng, target, basins.information[0], k, state) for k in (0, 1)
            ],
            "given": lambda: groups.draw_cov_given_effects(rng, target, state),
            "collapsed": lambda: groups.draw_cov_collapsed(
                rng, target, basins.pull[0], basins.information[0], state
            ),
            "jump": lambda: moves.jump(rng, target, basins, state),
        }
        steps["bent"] = steps["paths"]
        for name in self.steps * (1 if "jump" in self.steps else 2):  # A second jump would go back.
            steps[name]()
        found = self.coordinates.values(target, state.point[None], state.scores[None])
        self.moved.append(not all(np.allclose(found[name][0], values[name]) for name in self.names))
        return {name: found[name][0] for name in self.names}

    def features(self, values):
        return np.concatenate(
            [np.ravel(x)[:: 5 if name == "group_score" else 1] for name, x in values.items()]
        )

    def z(self, chains, rounds=10):
        self.moved, rng = [], np.random.default_rng(2004)
        found = joint_distribution_z(
            self.draw_prior, self.transition, self.features, chains, rounds, rng
        )
        assert np.mean(self.moved) > 0.3, "A step that never moves would pass."
        return found


QUICK = ["paths under a quadratic force", "paths, for a mixture", "collapsed covariance"]
RUNS = [(name, 100) for name in QUICK]
RUNS += [pytest.param(name, 1500, marks=pytest.mark.verify) for name in EXPERIMENTS]


@pytest.mark.parametrize(("name", "chains"), RUNS)
def test_each_step_preserves_the_joint_distribution(name, chains):
    assert Experiment(name).z(chains).max() < MOST_Z


@pytest.mark.verify
def test_a_wrong_prior_is_caught():
    experiment = Experiment("paths, under selection")
    prior = experiment.target.prior
    experiment.target = experiment.target._replace(prior=prior._replace(power=prior.power - 1.5))
    assert experiment.z(150).max() > MOST_Z
