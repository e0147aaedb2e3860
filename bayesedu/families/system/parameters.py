"""The blocks of parameters, their default priors on the data's scale, and their values."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Self, get_args

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from bayesedu.modelling.blocks import CORRELATION, POSITIVE, Block, Draws, Support
from bayesedu.modelling.guesses import COEFFICIENT_WIDTH
from bayesedu.modelling.parameters import Parameters
from bayesedu.modelling.priors import (
    CoefficientPrior,
    Dirichlet,
    HalfNormal,
    Lkj,
    LogNormal,
    Normal,
    Zellner,
)
from custom_samplers.system.coordinates import MIXTURE
from custom_samplers.system.rectangles import Normals
from .covariances import Triangle, normals_of, standardised
from .equations import Equation
from .inputs import Inputs

MEANINGS = {
    "cutpoint": "Cutpoints between the levels of each ordered equation, as Stata and R print them",
    "sd": "Standard deviation of each continuous equation's error",
    "corr": "Correlations of the errors: zero if the earlier outcome is exogenous, or selection harmless",
    "skewness": "Skewness of each error that has a mixture; a normal error has none",
    "kurtosis": "Excess kurtosis of each error that has a mixture; a normal error has none",
    "group_sd": "The standard deviation across groups of each intercept and varying slope",
    "group_corr": "Correlations across groups between those intercepts and slopes",
}
KINDS = {
    "continuous": "a regression, before any censoring or selection",
    "binary": "a probit, for an error of unit variance",
    "ordered": "an ordered probit, for an error of unit variance",
}


def coords_of(inputs: Inputs) -> dict[str, list[str]]:
    equations, names = inputs.equations, [e.name for e in inputs.equations]
    varying = [
        (names[v.equation], equations[v.equation].design.names[v.column]) for v in inputs.varying
    ]
    groups = [inputs.groupings[v.grouping].names for v in inputs.varying]
    cuts = ((e.name, pair) for e in equations if e.is_ordered for pair in pairwise(e.level_names))
    return {f"{e.name}_term": e.terms for e in equations} | {
        "cut": [f"{name}, {below}|{above}" for name, (below, above) in cuts],
        "sd_term": [e.name for e in equations if not e.is_discrete],
        "pair": [f"{names[j]}, {names[k]}" for j, k in Triangle.of_errors(inputs).shown],
        "mixture": [names[j] for j in inputs.mixed],
        "component": [str(c + 1) for c in range(inputs.spec.components if inputs.mixed else 0)],
        "group_term": [", ".join(term) for term in varying],
        "group_pair": [
            f"{':'.join(varying[j])}, {':'.join(varying[k])}"
            for j, k in Triangle.of_groups(inputs).shown
        ],
        "group": [
            ", ".join([*term, name])
            for term, own in zip(varying, groups, strict=True)
            for name in own
        ],
    }


def parameters_of(inputs: Inputs) -> Parameters:
    """The default priors take time, so each is made only once it is needed."""
    coords, equations = coords_of(inputs), inputs.equations

    def block(name: str, *dims: str, **options: Any) -> Block:
        return Block(name, MEANINGS.get(name, ""), {dim: coords[dim] for dim in dims}, **options)

    def on_cuts() -> Normal:
        return Normal(sd=COEFFICIENT_WIDTH * max(e.guess.spread for e in equations if e.is_ordered))

    def on_sd() -> LogNormal:
        return LogNormal(
            median={e.name: e.guess.error_sd for e in equations if not e.is_discrete}, sd=1.0
        )

    def on_groups() -> HalfNormal:
        scales = (_group_scale(equations[v.equation], v.column) for v in inputs.varying)
        return HalfNormal(sd=dict(zip(coords["group_term"], scales, strict=True)))

    blocks = [
        Block(
            e.name,
            f"The equation {e.name}, for {e.formula.quantity}: {KINDS[e.keys.type]}",
            {f"{e.name}_term": e.terms},
            partial(_on_coefficients, e),
            accepts=get_args(CoefficientPrior),
        )
        for e in equations
    ]
    ends = np.cumsum(inputs.sample.cuts)[:-1]
    rising = Support(
        "rise within each equation",
        lambda x: all((np.diff(own) > 0).all() for own in np.split(x, ends)),
        True,
    )
    unknowable = [
        0.0 if pair in inputs.disjoint else np.nan for pair in Triangle.of_errors(inputs).shown
    ]
    mixture = "mixture", "component"
    blocks += [
        block("cutpoint", "cut", prior=on_cuts, support=rising, accepts=[Normal]),
        block("sd", "sd_term", prior=on_sd, support=POSITIVE, accepts=[LogNormal]),
        block(
            "corr", "pair", prior=Lkj(eta=1.0), support=CORRELATION, constant=np.array(unknowable)
        ),
        block("skewness", "mixture", role="computed"),
        block("kurtosis", "mixture", role="computed"),
        block("mixture_weight", *mixture, prior=Dirichlet(concentration=2.0), support=POSITIVE),
        block("mixture_mean", *mixture, prior=Normal(sd=2.0)),
        block("mixture_sd", *mixture, prior=LogNormal(median=1.0, sd=0.7), support=POSITIVE),
        block("group_sd", "group_term", prior=on_groups, support=POSITIVE, accepts=[HalfNormal]),
        block("group_corr", "group_pair", prior=Lkj(eta=2.0), support=CORRELATION),
        block("group_score", "group", role="optional"),
    ]
    for name, prior in inputs.spec.priors:
        if name in ("cutpoint", *MIXTURE) and prior and any(isinstance(x, dict) for _, x in prior):
            raise InputError(
                f"priors.{name} serves all its entries alike. Give it numbers, and no table."
            )
    effects = [
        f"{e.name}[{e.design.names[k]}]"
        for e in equations
        for column in inputs.explained
        for k in e.design.terms_with(column)
    ]
    return Parameters(blocks, inputs.spec, [*effects, "corr", "sd", "group_sd", equations[-1].name])


def _on_coefficients(equation: Equation) -> Zellner:
    prior = equation.guess.prior()
    return Zellner(sd=prior.sd) if equation.is_ordered else prior


def _group_scale(equation: Equation, column: int) -> float:
    """An error's s.d., for each s.d. of a slope's covariate. The intercept is the effect where those
    covariates are zero, so it has room for what their slopes add there."""
    x = equation.design.matrix
    if column:
        return float(equation.guess.error_sd / x[:, column].std())
    slopes = x[:, equation.varying[1:]]
    return float(
        equation.guess.error_sd * np.sqrt(1 + np.sum(slopes.mean(axis=0) ** 2 / slopes.var(axis=0)))
    )


@dataclass(frozen=True)
class Values:
    """The first axis runs over draws."""

    coefficients: list[Floats]  # of each whole design; an ordered equation's intercept is zero
    cuts: list[Floats]  # from -inf to inf
    normals: Normals
    group_root: Floats
    effects: list[Floats] | None  # for each varying term, by group

    def __len__(self) -> int:
        return len(self.group_root)

    @classmethod
    def of(cls, draws: Draws, inputs: Inputs) -> Self:
        count, equations = len(draws), inputs.equations
        zero, infinity = np.zeros((count, 1)), np.full((count, 1), np.inf)
        cuts = np.split(draws["cutpoint"], np.cumsum(inputs.sample.cuts)[:-1], axis=1)
        sd = np.ones((count, len(equations)))
        sd[:, ~inputs.sample.discrete] = draws["sd"]
        root = sd[..., None] * _unit_root(Triangle.of_errors(inputs), draws["corr"], "corr")
        group_root = draws["group_sd"][..., None] * _unit_root(
            Triangle.of_groups(inputs), draws["group_corr"], "group_corr"
        )
        shapes = (
            standardised(*(draws[name] for name in MIXTURE))
            if inputs.mixed
            else tuple(np.ones((3, count, 0, 1)))
        )
        effects = None
        if inputs.varying and "group_score" in draws.blocks:
            sizes = [len(inputs.groupings[v.grouping].names) for v in inputs.varying]
            scores = np.split(draws["group_score"].astype(float), np.cumsum(sizes)[:-1], axis=1)
            effects = [
                np.sum(
                    [
                        group_root[:, t, k, None] * scores[k]
                        for k, o in enumerate(inputs.varying)
                        if o.grouping == v.grouping
                    ],
                    axis=0,
                )
                for t, v in enumerate(inputs.varying)
            ]
        return cls(
            [np.hstack([zero[:, : e.is_ordered], draws[e.name]]) for e in equations],
            [np.hstack([-infinity, own if own.size else zero, infinity]) for own in cuts],
            normals_of(root, inputs.mixed, shapes, shapes[0].shape[-1], len(equations)),
            group_root,
            effects,
        )

    def ends(self, inputs: Inputs, j: int, rows: Any = slice(None)) -> tuple[Floats, Floats]:
        """Of the interval that the data put an equation's latent in, less its index without any group
        effect, by (draw, person)."""
        e, index = inputs.equations[j], self.coefficients[j] @ inputs.designs[j][rows].T
        if e.is_discrete:
            level = inputs.sample.level[j, rows]
            return self.cuts[j][:, level] - index, self.cuts[j][:, level + 1] - index
        return e.lower[rows] - index, e.upper[rows] - index

    def over_groups(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """The effects of a new group, in two independent parts. The first is by (draw, varying term,
        slope), and multiplies a standard normal for each varying slope. The second is what is left of
        the intercepts, as a covariance to add to that of the errors."""
        order = np.argsort([v.column == 0 for v in inputs.varying], kind="stable")
        slopes, root = sum(v.column > 0 for v in inputs.varying), self.group_root[:, order]
        root = np.linalg.cholesky(root @ root.mT)[:, np.argsort(order)]
        left = (
            np.eye(len(inputs.equations))[[v.equation for v in inputs.varying]].T
            @ root[..., slopes:]
        )
        return root[..., :slopes], left @ left.mT


def _unit_root(triangle: Triangle, corr: Floats, name: str) -> Floats:
    size, root = len(triangle.order), np.zeros((len(corr), *[len(triangle.order)] * 2))
    with np.errstate(all="ignore"):
        rows = triangle.rows(lambda pair: corr[:, triangle.place(pair)])
    for j, k in np.ndindex(size, size):
        root[:, j, k] = rows[j][k]
    if not np.isfinite(root).all():
        raise InputError(
            f"The values of {name} cannot all hold at once: no correlation matrix has them. Correct them."
        )
    return root
