"""The blocks of parameters, their default priors, and their values.

Choices reveal utility only relative to the s.d. of the shocks, sigma. So the priors on tastes are
stated for what choices do reveal, in units of sigma:

    taste_index = taste / sigma
    grade_index = a segment's mean (grade_taste + wage_gain), less the first segment's, over sigma
    type_index  = a type's net reward for the first segment, at the mean covariates, over sigma

Vague priors on the tastes themselves would favour a large sigma, by one power of it for each taste.

For a like reason, an equation with terms has the prior of its intercepts at the terms' means.
"""

from types import ModuleType
from typing import Any, NamedTuple, Self, get_args

import numpy as np

from bayesedu.arrays import Floats, Tensor
from bayesedu.errors import InputError
from bayesedu.modelling.blocks import POSITIVE, Block, Draws, Support
from bayesedu.modelling.parameters import Parameters
from bayesedu.modelling.priors import Beta, CoefficientPrior, Dirichlet, LogNormal, Normal, Zellner
from .inputs import Inputs
from .terms import Terms

MEANINGS = {
    "returns": "The log-wage gain from completing a grade; in a segment, from each of its grades",
    "experience": "Log-wage growth with experience",
    "wage": "Effects on the log wage",
    "wage_sd": "Standard deviation of the wage shock",
    "taste": "Effects on the utility of a year in school, in log-wage units",
    "grade_taste": "The utility of attending a grade, relative to the first",
    "taste_sd": "Standard deviation of the taste shock",
    "discount": "The yearly discount factor",
    "interruption": "The chance that a year of school is interrupted",
    "employment": "Effects on log(log(1 / employment rate)), so a positive one means less work",
    "employment_slope": "How that index moves with each grade, and with experience",
    "employment_sd": "Standard deviation of the shock in that index",
    "type_employment": "Each type's index at the lowest grade and no experience, with any terms at 0",
    "type_ability": "Each type's log wage at the lowest grade and no experience, with any terms at 0",
    "type_taste": "Each type's utility of a year in school, with covariates at 0",
    "type_share": "Each type's share of people; if shares have covariates, at their means",
    "share_effect": "Effects on each type's log odds, which add up to zero over types",
}
DISCOUNT = Support("be above 0 and at most 1", lambda x: (x > 0) & (x <= 1))
CHANCE = Support("be between 0 and 1", lambda x: (x > 0) & (x < 1))
AT_MEANS = {"type_ability": "ability_at_means", "type_employment": "employment_at_means"}
SHARES = Support(
    "be positive and add up to 1", lambda x: (x > 0).all() and abs(x.sum() - 1) < 1e-3, True
)
CONTRASTS = Support("be numbers", lambda _: True, joint=True)


def intercept_name(name: str, terms: Terms) -> str:
    """The block that has the prior of an equation's intercepts, and is the sampler's variable."""
    return AT_MEANS[name] if terms.names else name


def parameters_of(inputs: Inputs) -> Parameters:
    """Log wages have no unit but their origin, which the prior on ability follows."""
    spec, coords, spread = inputs.spec, inputs.coords, inputs.log_wage.std()

    def block(name: str, *dims: str, **options: Any) -> Block:
        return Block(name, MEANINGS.get(name, ""), {dim: coords[dim] for dim in dims}, **options)

    def effects(name: str, terms: Terms, scale: float) -> list[Block]:
        sd = dict(zip(terms.names, scale / terms.matrix.std(axis=0), strict=True))
        kinds = get_args(CoefficientPrior)
        return [block(name, f"{name}_term", prior=Normal(sd=sd), accepts=kinds)] if sd else []

    def intercepts(name: str, terms: Terms, prior: Normal) -> list[Block]:
        if not terms.names:
            return [block(name, "type", prior=prior)]
        return [block(name, "type"), block(AT_MEANS[name], "type", prior=prior, role="computed")]

    ability = Normal(mean=inputs.log_wage.mean(), sd=3 * spread)
    per_sd = dict(zip(coords["share_term"], 1 / inputs.share_x.std(axis=0), strict=True))
    discount = spec.discount if isinstance(spec.discount, float) else np.nan
    shares = {"support": SHARES, "constant": 1.0 if spec.types == 1 else np.nan}
    slopes = {"accepts": get_args(CoefficientPrior), "role": "computed"}
    blocks = [
        block("returns", "grade", prior=Normal(sd=0.2)),
        block("experience", "power", prior=Normal(sd={"linear": 0.2, "quadratic": 0.02})),
        *effects("wage", inputs.wage_terms, spread),
        block("wage_sd", prior=LogNormal(median=spread, sd=1.0), support=POSITIVE),
        block("taste", "taste_term"),
        block("taste_index", "taste_term", prior=Zellner(sd=1.0), **slopes),
        block("grade_taste", "taste_grade"),
        block("grade_index", "taste_grade", prior=Normal(sd=3.0), role="computed"),
        block("taste_sd", prior=LogNormal(median=1.0, sd=1.0), support=POSITIVE),
        block("discount", support=DISCOUNT, constant=discount),
        *intercepts("type_ability", inputs.wage_terms, ability),
        block("type_taste", "type"),
        block("type_index", "type", prior=Normal(sd=2.0), role="computed"),
        block("type_share", "type", prior=Dirichlet(concentration=4.0), **shares),
        block("share_effect", "type", "share_term", prior=Normal(sd=per_sd), support=CONTRASTS),
    ]
    if inputs.interrupted:
        rare = Beta(distribution="beta", alpha=1.0, beta=9.0)
        blocks.append(block("interruption", prior=rare, support=CHANCE))
    if inputs.rates:
        by_axis = Normal(sd={"grade": 0.5, "experience": 1.0, "experience^2": 0.1})
        blocks += [
            *effects("employment", inputs.rates.terms, 1.0),
            block("employment_slope", "employment_axis", prior=by_axis),
            block("employment_sd", prior=LogNormal(median=1.5, sd=1.0), support=POSITIVE),
            *intercepts("type_employment", inputs.rates.terms, Normal(mean=-2.0, sd=4.0)),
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
    wage: Tensor = np.zeros(0)
    interruption: Tensor = 0.0
    employment: Tensor = np.zeros(0)
    employment_slope: Tensor = np.zeros(3)
    employment_sd: Tensor = 1.0
    type_employment: Tensor = np.zeros(0)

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
                name: x if x.ndim else float(x) for name, x in draw.items() if name in cls._fields
            }
            values["grade_taste"] = inputs.taste_segments[:, 1:] @ draw["grade_taste"]
            found.append(cls(**values | {"returns": inputs.return_segments @ draw["returns"]}))
        return found
