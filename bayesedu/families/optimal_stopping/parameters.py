"""Parameter values, and the arithmetic from them to the solver's arguments.

The same functions serve NumPy arrays and PyTensor variables; `xp` is the module for them.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesedu.families.optimal_stopping.inputs import Inputs, Record
from bayesedu.families.parameters import Given, NamedValues
from custom_samplers.jit import Floats

DIMS = {
    "taste": ["taste_term"],
    "grade_taste": ["taste_grade"],
    "returns": ["grade"],
    "experience": ["power"],
    "wage_sd": [],
    "taste_sd": [],
    "discount": [],
    "type_ability": ["type"],
    "type_taste": ["type"],
    "type_share": ["type"],
    "share_effect": ["type", "share_term"],
}


class Parameters(NamedTuple):
    taste: Any
    grade_taste: Any  # for every grade attended
    returns: Any  # likewise
    experience: Any
    wage_sd: Any
    taste_sd: Any
    discount: Any
    type_ability: Any
    type_taste: Any
    type_share: Any
    share_effect: Any

    @property
    def sigma(self) -> Any:
        """The s.d. of the difference between the two shocks."""
        return (self.wage_sd**2 + self.taste_sd**2) ** 0.5

    def log_shares(self, x: Floats, xp: Any = np) -> Any:
        """By (row of the centred covariates x, type)."""
        logits = xp.log(self.type_share) + x @ self.share_effect.T
        logits = logits - logits.max(axis=1, keepdims=True)
        return logits - xp.log(xp.exp(logits).sum(axis=1, keepdims=True))

    @classmethod
    def from_draws(cls, draws: xr.Dataset, inputs: Inputs) -> list["Parameters"]:
        blocks = {name: draws[name].to_numpy() for name in DIMS if name in draws}
        return [
            cls._assemble(inputs, {name: block[d] for name, block in blocks.items()})
            for d in range(draws.sizes["sample"])
        ]

    @classmethod
    def from_values(cls, given: Given, inputs: Inputs) -> "Parameters":
        values = NamedValues(given, DIMS, inputs.coords)
        optional = {
            "discount": isinstance(inputs.spec.discount, float),
            "type_share": inputs.spec.types == 1,
        }
        blocks = {
            name: values.complete(name)
            for name in DIMS
            if not optional.get(name) or values.optional(name) is not None
        }
        shares = blocks.get("type_share", np.ones(1))
        values.require(
            blocks["wage_sd"] > 0 and blocks["taste_sd"] > 0,
            "wage_sd and taste_sd must be positive",
        )
        values.require(0 < blocks.get("discount", 1) <= 1, "discount must be above 0 and at most 1")
        values.require(
            (shares > 0).all() and abs(shares.sum() - 1) < 1e-3,
            "type_share must be positive and add up to 1",
        )
        return cls._assemble(inputs, blocks)

    @classmethod
    def _assemble(cls, inputs: Inputs, blocks: dict[str, Any]) -> "Parameters":
        return cls(
            taste=blocks.get("taste", np.empty(0)),
            grade_taste=inputs.taste_segments[:, 1:] @ blocks.get("grade_taste", np.empty(0)),
            returns=inputs.return_segments @ blocks["returns"],
            experience=blocks["experience"],
            wage_sd=float(blocks["wage_sd"]),
            taste_sd=float(blocks["taste_sd"]),
            discount=float(blocks.get("discount", inputs.spec.discount)),
            type_ability=blocks["type_ability"],
            type_taste=blocks["type_taste"],
            type_share=blocks.get("type_share", np.ones(1)),
            share_effect=blocks.get("share_effect", np.empty((inputs.spec.types, 0))),
        )


def premiums(returns: Any, decisions: int) -> Any:
    """The log-wage gain over the lowest grade, for every final grade."""
    return np.tri(decisions + 1, decisions, -1) @ returns


def wage_gain(inputs: Inputs, returns: Any, experience: Any, discount: Any) -> Any:
    """At each decision, the wages of one more grade and then work, less those of work now; with
    ability left out."""
    spec, decisions = inputs.spec, len(inputs.return_segments)
    years = np.arange(spec.horizon - spec.entry_age, dtype=float)
    working = 1.0 * (years < len(years) - np.arange(decisions + 1)[:, None])  # by (grade, year)
    weights = discount**years
    growth = experience[0] * years + experience[1] * years**2
    value = (working @ weights) * premiums(returns, decisions) + working @ (weights * growth)
    return discount * value[1:] - value[:-1]


def program(inputs: Inputs, p: Parameters, x: Floats) -> tuple[Any, Any, Any, Any]:
    """The solver's index, offset, reward and discount, for people with covariates x."""
    reward = p.grade_taste + wage_gain(inputs, p.returns, p.experience, p.discount)
    return (
        x @ p.taste / p.sigma,
        (p.type_taste - p.type_ability) / p.sigma,
        reward / p.sigma,
        p.discount,
    )


def likelihood_terms(
    inputs: Inputs, p: Parameters, record: Record, xp: Any
) -> tuple[tuple[Any, ...], Any]:
    """The arguments of `stopping.mixture`, and the wage terms that it leaves out."""
    premium = premiums(p.returns, len(inputs.return_segments))[record.grade]
    contrast = xp.stack([1.0, -p.experience[0], -p.experience[1]])
    squares = record.within @ (contrast[:, None] * contrast[None, :]).ravel()
    common = (
        -record.wages * (xp.log(p.wage_sd) + 0.5 * np.log(2 * np.pi)) - 0.5 * squares / p.wage_sd**2
    )
    arguments = (
        *program(inputs, p, inputs.design.matrix[:, 1:]),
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
