"""The blocks of parameters, their default priors on the data's scale, and their values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self, get_args

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.modelling.blocks import CORRELATION, COVARIANCE, POSITIVE, Block, Draws, Support
from bayesedu.modelling.guesses import COEFFICIENT_WIDTH, Guess
from bayesedu.modelling.parameters import Parameters
from bayesedu.modelling.priors import (
    CoefficientPrior,
    CovariancePrior,
    Dirichlet,
    HalfNormal,
    InverseWishart,
    Normal,
    StudentT,
    Zellner,
)
from .inputs import Inputs

GROUP_SD = 0.25  # the root of a group variance's prior mean, in error standard deviations
RISING = Support("rise strictly between 0 and 1", lambda x: (np.diff([0, *x, 1]) > 0).all(), True)
NOT_NEGATIVE = Support("not be negative", lambda x: x >= 0)
KEY = ["returns", "error_corr", "outcome_sd", "probit_group_sd", "group_cov", "outcome", "probit"]
MEANINGS = {
    "schooling": "Schooling equation on Li's scale, where the outer cutpoints are 0 and 1",
    "probit": "Schooling equation for an error of unit variance, as Stata and R print it",
    "cutpoint": "Cutpoints between levels, on Li's scale",
    "probit_cutpoint": "Cutpoints as Stata and R print them: unit variance and no intercept",
    "schooling_group_sd": "How much the schooling intercept varies across groups, as an s.d. on Li's scale",
    "probit_group_sd": "That s.d. of the groups' intercepts for an error of unit variance, as in Stata and R",
    "outcome": "Outcome equation, before any censoring",
    "returns": "The outcome at each level of schooling less that at the top level, before any censoring",
    "outcome_sd": "Standard deviation of the outcome's error",
    "error_corr": "Correlation of the two errors: zero if schooling is exogenous",
    "error_cov": "Variances and covariance of the errors",
    "group_cov": "How the returns and the intercept vary and covary across groups",
}


def parameters_of(inputs: Inputs, guesses: Callable[[], Mapping[str, Guess]]) -> Parameters:
    """The guesses take time, so they are made only once a default prior is needed."""
    coords, order = inputs.coords, len(inputs.designs)
    absent = {"outcome_sd": not inputs.outcome, "error_corr": not inputs.correlated}

    def block(name: str, *dims: str, **options: Any) -> Block:
        meaning = "" if absent.get(name) else MEANINGS.get(name, "")
        return Block(name, meaning, {dim: coords[dim] for dim in dims}, **options)

    def on_fitted_values(role: str) -> Zellner:
        return guesses()[role].prior()

    def on_returns() -> Normal:
        return Normal(sd=COEFFICIENT_WIDTH * guesses()["outcome"].spread)

    def on_errors() -> InverseWishart:
        df = order + 1  # which makes the correlation uniform
        return InverseWishart(df=df, scale=[df * guess.error_sd**2 for guess in guesses().values()])

    def on_groups() -> InverseWishart:
        df = inputs.sample.levels + 2  # the fewest for which the mean exists
        return InverseWishart(df=df, scale=(GROUP_SD * guesses()["outcome"].error_sd) ** 2)

    def on_schooling_groups() -> HalfNormal:
        return HalfNormal(sd=guesses()["schooling"].error_sd)

    constant = np.where(np.eye(order) + inputs.correlated, np.nan, 0.0)
    constant[0, 0] = 1.0 if len(inputs.levels) == 2 else np.nan
    slopes = {"accepts": get_args(CoefficientPrior)}
    matrix = {"accepts": get_args(CovariancePrior), "support": COVARIANCE}
    errors = {
        "constant": constant,
        "stand_ins": ["error_corr", *["outcome_sd"] * bool(inputs.outcome)],
    }
    blocks = [
        block(
            "schooling", "schooling_term", prior=partial(on_fitted_values, "schooling"), **slopes
        ),
        block("probit", "schooling_term", role="computed"),
        block("cutpoint", "free_cut", prior=Dirichlet(), support=RISING),
        block("probit_cutpoint", "cut", role="computed"),
        block("outcome", "outcome_term", prior=partial(on_fitted_values, "outcome"), **slopes),
        block("returns", "level", prior=on_returns, accepts=(Normal, StudentT)),
        block("outcome_sd", role="computed", support=POSITIVE),
        block("error_corr", role="computed", support=CORRELATION),
        block("error_cov", "equation", "equation_", prior=on_errors, **matrix, **errors),
        block("group_cov", "varying", "varying_", prior=on_groups, **matrix),
        block("group_effect", "group", "varying", role="optional"),
    ]
    if inputs.sample.schooling_groups:
        blocks[4:4] = [
            block(
                "schooling_group_sd",
                prior=on_schooling_groups,
                accepts=[HalfNormal],
                support=NOT_NEGATIVE,
                usual=0.0,
            ),
            block("probit_group_sd", role="computed"),
            block("schooling_score", "group", role="optional"),
        ]
    return Parameters(blocks, inputs.spec, KEY)


class Effects(NamedTuple):
    """Of each group, by draw. None stands for effects that are unknown, or that the model lacks."""

    outcome: Floats | None = None  # by (draw, group, varying coefficient)
    schooling: Floats | None = None  # for an error of unit variance


@dataclass(frozen=True)
class ParameterValues:
    """The first axis runs over draws. Whatever the model leaves out is filled in neutrally:
    one level, no terms, a unit variance, or no group variance."""

    probit: Floats  # schooling coefficients, for an error of unit variance
    cuts: Floats  # on the same scale, from -inf to inf
    outcome: Floats
    returns: Floats  # for every level, the top one included
    outcome_sd: Floats
    error_corr: Floats
    level_var: Floats  # the variance across groups of the effect at each level
    group_cov: Floats
    probit_group_sd: Floats
    effects: Effects

    def __len__(self) -> int:
        return len(self.cuts)

    @classmethod
    def of(cls, blocks: Draws, inputs: Inputs) -> Self:
        cov, levels = blocks["error_cov"], inputs.sample.levels
        sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
        zero, infinity = np.zeros((len(cov), 1)), np.full((len(cov), 1), np.inf)
        cuts = np.hstack([zero, blocks["cutpoint"], zero + 1])[:, : levels - 1] / sd[:, :1]
        level_var = np.zeros((len(cov), levels))
        if inputs.sample.groups:
            level_var = np.einsum("ja,dab,jb->dj", q := loading(levels), blocks["group_cov"], q)
        spread, scores = (
            blocks.blocks.get("schooling_group_sd", zero[:, 0]) / sd[:, 0],
            blocks.blocks.get("schooling_score"),
        )
        return cls(
            probit=blocks["schooling"] / sd[:, :1],
            cuts=np.hstack([-infinity, cuts, infinity]),
            outcome=blocks["outcome"],
            returns=np.hstack([blocks["returns"], zero])
            if inputs.outcome
            else zero + np.zeros(levels),
            outcome_sd=sd[:, -1].copy() if inputs.outcome else np.ones(len(cov)),
            error_corr=cov[:, 0, 1] / sd.prod(axis=1) if inputs.correlated else np.zeros(len(cov)),
            level_var=level_var,
            group_cov=blocks["group_cov"],
            probit_group_sd=spread,
            effects=Effects(
                blocks.blocks.get("group_effect") if inputs.sample.groups else None,
                None if scores is None else spread[:, None] * scores,
            ),
        )

    def new_effects(self, rng: np.random.Generator, inputs: Inputs, groups: int) -> Effects:
        """Of so many groups that were never seen."""
        outcome = schooling = None
        if inputs.sample.groups:
            noise = rng.standard_normal((len(self), groups, self.group_cov.shape[-1]))
            outcome = noise @ np.linalg.cholesky(self.group_cov).mT
        if inputs.sample.schooling_groups:
            schooling = self.probit_group_sd[:, None] * rng.standard_normal((len(self), groups))
        return Effects(outcome, schooling)

    def schooling_index(
        self, x: Floats, group: Integers, effects: Floats | None, part: slice = slice(None)
    ) -> Floats:
        """By (draw, person)."""
        return self.probit[part] @ x.T + (0.0 if effects is None else effects[part][:, group])

    def schooling_spread(self, effects: Floats | None) -> Floats:
        """The s.d. of all that is unknown in the schooling latent."""
        return np.hypot(1, self.probit_group_sd * (effects is None))

    def by_level(self, effects: Floats | None) -> Floats:
        """Each level's return plus a group's effect there, by (draw, group, level)."""
        if effects is None:
            return self.returns[:, None, :].copy()
        return self.returns[:, None, :] + effects @ loading(effects.shape[-1]).T


def loading(levels: int) -> Floats:
    """The vector q of each level: its dummy, unless it is the top, and a constant."""
    return np.hstack([np.eye(levels)[:, :-1], np.ones((levels, 1))])
