"""The model as a PyMC graph, with the latent indices integrated out."""

from collections.abc import Callable
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Integers, Tensor, Values
from bayesedu.late import GibbsStep, Graph, pm, pt
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Budget, Data, GibbsSteps, Likelihood
from bayesedu.modelling.guesses import Guess
from bayesedu.modelling.priors import InverseWishart, Lkj, by_term
from bayesedu.modelling.variables import coefficients, covariance, separately
from bayesedu.solvers import bivariate_normal
from bayesedu.solvers.bivariate_normal import log_likelihood_op
from custom_samplers.ordered_tobit import Sample
from .inputs import Inputs
from .parameters import ParameterValues, loading, parameters_of
from .priors import error_variances, kernel_prior
from .start import guess_outcome, guess_schooling, sides, starting_values

# Half the usual draws still give twice the effective sample that is asked, and on so many rows they
# save minutes.
MANY_ROWS, SHORT_CHAIN = 200_000, 500
STRETCH = 30_000  # rows


class TobitLikelihood(Likelihood, GibbsSteps):
    steps = ("gibbs", "paper")
    needs_nuts = ("student_t", "lkj")

    def __init__(self, data: Data[Inputs]) -> None:
        self.inputs = data.inputs
        self.parameters = parameters_of(self.inputs, lambda: self.guesses)
        self.responses = [self.inputs.sample.level, self.inputs.sample.outcome]
        counts = self.inputs.sample.groups, self.inputs.sample.schooling_groups
        self.effects = list(compress(["group_effect", "schooling_score"], counts))
        self.budget = Budget(chain=SHORT_CHAIN if len(self.inputs.table) > MANY_ROWS else None)

    @cached_property
    def guesses(self) -> dict[str, Guess]:
        inputs = self.inputs
        guesses = {"schooling": guess_schooling(inputs.sample)} if inputs.schooling else {}
        return guesses | ({"outcome": guess_outcome(inputs)} if inputs.outcome else {})

    def graph(self) -> Graph:
        inputs, people = self.inputs, len(self.inputs.table)
        coords = {dim: labels for dim, labels in inputs.coords.items() if labels}
        with pm.Model(coords=coords | {"person": range(people)}) as graph:
            schooling_sd, outcome_sd, corr = self._errors()
            index, cuts = pt.zeros(people), pt.zeros(1)
            if inputs.schooling:
                index, cuts = self._schooling(schooling_sd)
            means = self._outcome() if inputs.outcome else pt.zeros((people, inputs.sample.levels))
            _observe(inputs, index, cuts, means, outcome_sd, corr)
        return graph

    def pointwise(self, draws: Draws) -> Callable[[int], Floats]:
        inputs, stretches = self.inputs, _stretches(self.inputs.sample)
        return lambda k: _log_likelihood(
            inputs, stretches, ParameterValues.of(draws.part(slice(k, k + 1)), inputs)
        )

    def start(self, rng: np.random.Generator) -> Values:
        return starting_values(self.inputs, self.guesses, rng)

    def step(self, graph: Graph, sampler: str, sweeps: int | None) -> GibbsStep:
        from custom_samplers.ordered_tobit import PaperStep, TunedStep

        step = PaperStep if sampler == "paper" else TunedStep
        prior = kernel_prior(self.parameters.priors, self.inputs)
        return step(sample=self.inputs.sample, prior=prior, model=graph, sweeps=sweeps)

    def _report(self, name: str, value: Tensor) -> Tensor:
        return pm.Deterministic(name, value, dims=list(self.parameters.blocks[name].axes) or None)

    def _coefficients(self, name: str, design: Floats, guess: Floats, sd: float) -> Tensor:
        p, [dim] = self.parameters, self.parameters.blocks[name].axes
        return coefficients(name, p.priors[name], design, guess, sd, dim, p.held_in(name))

    def _errors(self) -> tuple[Tensor, Tensor, Tensor]:
        """The two error standard deviations and their correlation."""
        from bayesedu.inference.transforms import Affine

        inputs, guesses = self.inputs, self.guesses
        schooling_sd, outcome_sd, corr = pt.ones(()), pt.ones(()), pt.zeros(())
        free_scale, prior = len(inputs.levels) > 2, self.parameters.priors.get("error_cov")
        if self.parameters.holds_part_of("error_cov"):
            sds, corr = separately("error", self.parameters, inputs.correlated)
            schooling_sd = sds[0] if inputs.schooling else schooling_sd
            outcome_sd = sds[-1] if inputs.outcome else outcome_sd
        elif isinstance(prior, InverseWishart):
            shape, scale, slope_precision = error_variances(prior, inputs)
            if free_scale:
                schooling_sd = pt.sqrt(pm.InverseGamma("schooling_var", shape[0], scale[0]))
            if inputs.outcome:
                outcome_sd = pt.sqrt(pm.InverseGamma("residual_var", shape[1], scale[1]))
            if inputs.correlated:
                unit = Affine(
                    0.0, 0.3 * guesses["outcome"].error_sd / guesses["schooling"].error_sd
                )
                spread = outcome_sd / np.sqrt(slope_precision)
                shared = pm.Normal("error_slope", 0, spread, default_transform=unit) * schooling_sd
                outcome_sd = pt.sqrt(outcome_sd**2 + shared**2)
                corr = shared / outcome_sd
        elif isinstance(prior, Lkj):
            scale = by_term(prior.sd or [], inputs.coords["equation"], "error_cov")
            if free_scale:
                schooling_sd = pm.HalfNormal("schooling_scale", scale[0])
            if inputs.outcome:
                outcome_sd = pm.HalfNormal("outcome_scale", scale[-1])
            if inputs.correlated:
                corr = 2 * pm.Beta("error_corr_unit", prior.eta, prior.eta) - 1

        if inputs.outcome:
            self._report("outcome_sd", outcome_sd)
        if inputs.correlated:
            self._report("error_corr", corr)
        if prior is not None:
            sd = pt.stack(
                [schooling_sd if role == "schooling" else outcome_sd for role in inputs.designs]
            )
            identity = np.eye(len(inputs.designs))
            self._report("error_cov", sd[:, None] * sd * (identity + corr * (1 - identity)))
        return schooling_sd, outcome_sd, corr

    def _schooling(self, sd: Tensor) -> tuple[Tensor, Tensor]:
        """Each person's index and the finite cuts, for an error of unit variance."""
        x = self.inputs.sample.schooling_x
        levels = self.inputs.sample.levels
        guess = self.guesses["schooling"]
        slopes = self._coefficients("schooling", x, guess.coefficients, guess.error_sd)
        cuts = pt.as_tensor(np.array([0.0, 1.0])[: levels - 1])
        if prior := self.parameters.priors.get("cutpoint"):
            inner = self.parameters.held_in("cutpoint")
            if np.isnan(inner).any():
                concentration = np.full(levels - 2, prior.concentration)
                inner = pt.cumsum(pm.Dirichlet("cutpoint_gaps", concentration, dims="inner_level"))[
                    :-1
                ]
            cuts = pt.concatenate([[0.0], self._report("cutpoint", pt.as_tensor(inner)), [1.0]])
        self._report("probit_cutpoint", (cuts - slopes[0]) / sd)
        index = x @ self._report("probit", slopes / sd)
        if self.inputs.sample.schooling_groups:
            spread = self._report("probit_group_sd", self._schooling_group_sd() / sd)
            index += (
                spread
                * pm.Normal("schooling_score", dims="group")[pt.as_tensor(self.inputs.sample.group)]
            )
        return index, cuts / sd

    def _schooling_group_sd(self) -> Tensor:
        if np.isnan(held := self.parameters.held_in(name := "schooling_group_sd")):
            return pm.HalfNormal(name, self.parameters.priors[name].sd)
        return self._report(name, pt.as_tensor(held))

    def _outcome(self) -> Tensor:
        """Each person's mean latent outcome at every level."""
        from bayesedu.inference.transforms import NonCentred

        inputs, sample, guess = self.inputs, self.inputs.sample, self.guesses["outcome"]
        first, rest = np.split(guess.coefficients, [sample.outcome_x.shape[1]])
        slopes = self._coefficients("outcome", sample.outcome_x, first, guess.error_sd)
        means = (sample.outcome_x @ slopes)[:, None]
        if inputs.schooling:
            returns = self._coefficients("returns", inputs.dummies(), rest, guess.error_sd)
            means = means + pt.concatenate([returns, [0.0]])
        if inputs.groups:
            root = pt.linalg.cholesky(covariance("group", self.parameters))
            dims = "group", "varying"
            effects = pm.MvNormal(
                "group_effect", chol=root, dims=dims, default_transform=NonCentred()
            )
            means = means + (effects @ loading(sample.levels).T)[pt.as_tensor(sample.group)]
        return means


def _observe(inputs: Inputs, *parameters: Tensor) -> None:
    """One row per person: the level's position from 0, and the outcome. Either may be absent."""
    sample, count = inputs.sample, len(inputs.sample.level)
    people = pt.arange(count)  # PyTensor would read an array of indices entry by entry.
    lower, upper = sample.limits
    roles = list(inputs.designs)

    def draw(
        index: Tensor, cuts: Tensor, means: Tensor, sd: Tensor, corr: Tensor, size: Tensor
    ) -> Tensor:
        first, second = (pm.Normal.dist(shape=count) for _ in range(2))
        level = ((index + first)[:, None] > cuts[: sample.levels - 1]).sum(axis=1)
        latent = means[people, level] + sd * (corr * first + pt.sqrt(1 - corr**2) * second)
        columns = {"schooling": level.astype("float64"), "outcome": pt.clip(latent, lower, upper)}
        return pt.stack([columns[role] for role in roles], axis=1)

    def logp(
        value: Tensor, index: Tensor, cuts: Tensor, means: Tensor, sd: Tensor, corr: Tensor
    ) -> Tensor:
        level = value[:, 0].astype("int64") if inputs.schooling else pt.zeros(count, "int64")
        padded = pt.concatenate([[0.0], cuts, [0.0]])
        below = pt.switch(level > 0, padded[level] - index, -np.inf)
        above = pt.switch(level < sample.levels - 1, padded[level + 1] - index, np.inf)
        y = value[:, -1]
        if inputs.outcome:
            side = (y >= upper).astype("int64") - (y <= lower).astype("int64")
            standardised = (y - means[people, level]) / sd
            jacobian = pt.switch(pt.eq(side, 0), pt.log(sd), 0.0)
        else:  # an outcome seen at its mean, whose density is taken out again
            side, standardised = pt.zeros_like(level), pt.zeros_like(y)
            jacobian = -0.5 * np.log(2 * np.pi)
        return log_likelihood_op(below, above, standardised, corr, side) - jacobian

    columns = {"schooling": sample.level.astype(float), "outcome": sample.outcome}
    functions = {"dist": draw, "logp": logp, "signature": "(),(cut),(level),(),()->(equation)"}
    seen = np.column_stack([columns[role] for role in roles])
    pm.CustomDist("observed", *parameters, **functions, observed=seen, dims=("person", "equation"))


class _Stretch(NamedTuple):
    """Rows that are few enough for the processor's cache."""

    rows: slice
    by_level: list[tuple[Integers, Integers]]  # places among the rows, and the outcome's side there


def _stretches(sample: Sample) -> list[_Stretch]:
    side, found = sides(sample), []
    for first in range(0, len(side), STRETCH):
        rows = slice(first, first + STRETCH)
        places = (np.flatnonzero(sample.level[rows] == j) for j in range(sample.levels))
        found.append(_Stretch(rows, [(at, side[rows][at]) for at in places]))
    return found


def _log_likelihood(inputs: Inputs, stretches: list[_Stretch], draw: ParameterValues) -> Floats:
    """Given the group effects if the draw has them; if not, each person's with them averaged out."""
    sample, known = inputs.sample, draw.effects.outcome is not None
    [spread], [cuts] = draw.schooling_spread(draw.effects.schooling), draw.cuts
    [shifts], out = draw.by_level(draw.effects.outcome), np.empty(len(sample.level))
    sds = np.sqrt(draw.outcome_sd[0] ** 2 + draw.level_var[0] * (not known))
    corrs = draw.error_corr[0] * draw.outcome_sd[0] / sds / spread
    for rows, by_level in stretches:
        group = sample.group[rows]
        [index] = draw.schooling_index(sample.schooling_x[rows], group, draw.effects.schooling)
        residual = sample.outcome[rows] - sample.outcome_x[rows] @ draw.outcome[0]
        for j, (at, side) in enumerate(by_level):
            below, above = (cuts[j : j + 2, None] - index[at]) / spread
            error = (residual[at] - shifts[group[at] if known else 0, j]) / sds[j]
            joint = bivariate_normal.log_likelihood(below, above, error, side, corrs[j])
            out[rows][at] = joint - (side == 0) * np.log(sds[j])
    return out if inputs.outcome else out + 0.5 * np.log(2 * np.pi)
