"""The blocks of parameters, their default priors, and the arithmetic from them to the solver's arguments.

Choices reveal utility only relative to the s.d. of the shocks, sigma. So the priors on tastes are
stated for what choices do reveal, in units of sigma:

    taste_index = taste / sigma
    grade_index = a segment's mean (grade_taste + wage_gain), less the first segment's, over sigma
    type_index  = a type's net reward for the first segment, at the mean covariates, over sigma

Vague priors on the tastes themselves would favour a large sigma, by one power of it for each taste.

The arithmetic serves NumPy arrays and PyTensor variables alike; `xp` is the module for them.
"""

from types import ModuleType
from typing import Any, NamedTuple, Self, get_args

import numpy as np

from bayesedu.arrays import Floats, Tensor
from bayesedu.errors import InputError
from bayesedu.modelling.blocks import POSITIVE, Block, Draws, Support
from bayesedu.modelling.parameters import Parameters
from bayesedu.modelling.priors import CoefficientPrior, Dirichlet, LogNormal, Normal, Zellner
from .inputs import Inputs, Record

MEANINGS = {
    "returns": "The log-wage gain from completing a grade; in a segment, from each of its grades",
    "experience": "Log-wage growth with experience",
    "wage_sd": "Standard deviation of the wage shock",
    "taste": "Effects on the utility of a year in school, in log-wage units",
    "grade_taste": "The utility of attending a grade, relative to the first",
    "taste_sd": "Standard deviation of the taste shock",
    "discount": "The yearly discount factor",
    "type_ability": "Each type's log wage at the lowest grade and no experience",
    "type_taste": "Each type's utility of a year in school, with covariates at 0",
    "type_share": "Each type's share of people; if shares have covariates, at their means",
    "share_effect": "Effects on each type's log odds, which add up to zero over types",
}
DISCOUNT = Support("be above 0 and at most 1", lambda x: (x > 0) & (x <= 1))
SHARES = Support(
    "be positive and add up to 1", lambda x: (x > 0).all() and abs(x.sum() - 1) < 1e-3, True
)
CONTRASTS = Support("be numbers", lambda _: True, joint=True)


def parameters_of(inputs: Inputs) -> Parameters:
    """Log wages have no unit but their origin, which the prior on ability follows."""
    spec, coords, spread = inputs.spec, inputs.coords, inputs.log_wage.std()

    def block(name: str, *dims: str, **options: Any) -> Block:
        return Block(name, MEANINGS.get(name, ""), {dim: coords[dim] for dim in dims}, **options)

    per_sd = dict(zip(coords["share_term"], 1 / inputs.share_x.std(axis=0), strict=True))
    discount = spec.discount if isinstance(spec.discount, float) else np.nan
    shares = {"support": SHARES, "constant": 1.0 if spec.types == 1 else np.nan}
    slopes = {"accepts": get_args(CoefficientPrior), "role": "computed"}
    blocks = [
        block("returns", "grade", prior=Normal(sd=0.2)),
        block("experience", "power", prior=Normal(sd={"linear": 0.2, "quadratic": 0.02})),
        block("wage_sd", prior=LogNormal(median=spread, sd=1.0), support=POSITIVE),
        block("taste", "taste_term"),
        block("taste_index", "taste_term", prior=Zellner(sd=1.0), **slopes),
        block("grade_taste", "taste_grade"),
        block("grade_index", "taste_grade", prior=Normal(sd=3.0), role="computed"),
        block("taste_sd", prior=LogNormal(median=1.0, sd=1.0), support=POSITIVE),
        block("discount", support=DISCOUNT, constant=discount),
        block("type_ability", "type", prior=Normal(mean=inputs.log_wage.mean(), sd=3 * spread)),
        block("type_taste", "type"),
        block("type_index", "type", prior=Normal(sd=2.0), role="computed"),
        block("type_share", "type", prior=Dirichlet(concentration=4.0), **shares),
        block("share_effect", "type", "share_term", prior=Normal(sd=per_sd), support=CONTRASTS),
    ]
    parameters = Parameters(
        blocks, spec, ["taste_sd", "discount", "wage_sd", "experience", "returns"]
    )
    if coords["share_term"] and parameters.priors["share_effect"].mean:
        raise InputError("priors.share_effect.mean must be 0: the effects add up to 0 over types.")
    return parameters


class ParameterValues(NamedTuple):
    taste: Tensor
    grade_taste: Tensor  # for every grade attended
    returns: Tensor  # likewise
    experience: Tensor
    wage_sd: Tensor
    taste_sd: Tensor
    discount: Tensor
    type_ability: Tensor
    type_taste: Tensor
    type_share: Tensor
    share_effect: Tensor

    @property
    def sigma(self) -> Tensor:
        """The s.d. of the difference between the two shocks."""
        return (self.wage_sd**2 + self.taste_sd**2) ** 0.5

    def log_shares(self, x: Floats, xp: ModuleType = np) -> Tensor:
        """By (row of the centred covariates x, type)."""
        logits = xp.log(self.type_share) + x @ self.share_effect.T
        logits = logits - logits.max(axis=1, keepdims=True)
        return logits - xp.log(xp.exp(logits).sum(axis=1, keepdims=True))

    @classmethod
    def of(cls, draws: Draws, inputs: Inputs) -> list[Self]:
        found = []
        for draw in draws.each():
            values: dict[str, Any] = {
                name: draw[name] if draw[name].ndim else float(draw[name]) for name in cls._fields
            }
            values["grade_taste"] = inputs.taste_segments[:, 1:] @ draw["grade_taste"]
            found.append(cls(**values | {"returns": inputs.return_segments @ draw["returns"]}))
        return found


def premiums(returns: Tensor, decisions: int) -> Tensor:
    """The log-wage gain over the lowest grade, for every final grade."""
    return np.tri(decisions + 1, decisions, -1) @ returns


def wage_gain(inputs: Inputs, returns: Tensor, experience: Tensor, discount: Tensor) -> Tensor:
    """At each decision, the wages of one more grade and then work, less those of work now; with
    ability left out."""
    spec, decisions = inputs.spec, len(inputs.return_segments)
    years = np.arange(spec.horizon - spec.entry_age, dtype=float)
    working = 1.0 * (years < len(years) - np.arange(decisions + 1)[:, None])  # by (grade, year)
    weights = discount**years
    growth = experience[0] * years + experience[1] * years**2
    value = (working @ weights) * premiums(returns, decisions) + working @ (weights * growth)
    return discount * value[1:] - value[:-1]


def solver_arguments(
    inputs: Inputs, p: ParameterValues, x: Floats
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The solver's index, offset, reward and discount, for people with covariates x."""
    reward = p.grade_taste + wage_gain(inputs, p.returns, p.experience, p.discount)
    offset = (p.type_taste - p.type_ability) / p.sigma
    return x @ p.taste / p.sigma, offset, reward / p.sigma, p.discount


def likelihood_terms(
    inputs: Inputs, p: ParameterValues, record: Record, xp: ModuleType
) -> tuple[tuple[Tensor, ...], Tensor]:
    """The arguments of `stopping.mixture`, and the wage terms that it leaves out."""
    premium = premiums(p.returns, len(inputs.return_segments))[record.grade]
    contrast = xp.stack([1.0, -p.experience[0], -p.experience[1]])
    squares = record.within @ (contrast[:, None] * contrast[None, :]).ravel()
    common = (
        -record.wages * (xp.log(p.wage_sd) + 0.5 * np.log(2 * np.pi)) - 0.5 * squares / p.wage_sd**2
    )
    arguments = (
        *solver_arguments(inputs, p, inputs.design.matrix[:, 1:]),
        p.log_shares(inputs.share_x, xp),
        (record.means @ contrast - premium) / p.wage_sd,
        (record.entry_wage - premium) / p.wage_sd,
        p.type_ability / p.wage_sd,
        p.wage_sd / p.taste_sd,
        record.wages,
        record.grade,
        record.ending,
    )
    return arguments, common
