"""The blocks of parameters, and their default priors.

A term that types shift has a value for each type, all with one prior, so that the types' numbers mean
nothing. For the same reason every type has log odds, and only their differences are reported.

Choices reveal a reward only over the size of the shocks, so the default prior is on that ratio. Were it
on the reward itself, every term would pull a scale that is poorly measured upwards, to where a wider
range of rewards fits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, cast

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.errors import InputError, suggestion
from bayesedu.modelling.blocks import CORRELATION, POSITIVE, Block, Support
from bayesedu.modelling.priors import Beta
from bayesedu.modelling.vector import Index
from .formulas import INTERCEPT
from .inputs import Inputs

type Normals = dict[str, tuple[float, float]]

ODDS = "type_odds"
FRACTION = Support("be from 0 to 1", lambda x: (x >= 0) & (x <= 1))
MEANINGS = {
    "reward": "Rewards in each period, by option and term",
    "wage": "Effects on the log wage, by option and term",
    "event": "Effects on the log odds of each event, against its first value",
    ODDS: "Log odds of each type, less their mean over types. Terms are measured from their means",
}
FRACTIONS = {
    "discount": "The discount factor",
    "present_bias": "The further weight on all the future, beside today",
}
FROM_SHOCKS, FROM_WAGES, FROM_LOGS = 5.0, 2.0, 3.0  # a large reward, in each kind of unit
WAGE_SD = 0.7  # the prior median of a wage's shock, over the s.d. of log wages
SCALES = ("shock_scale", "shock_sd")


def typed(label: str, t: int) -> str:
    return f"{label}, type {t + 1}"


def shifted_in(inputs: Inputs) -> list[str]:
    """The terms that differ by type."""
    spec, names = inputs.spec, inputs.formulas.names
    if spec.types == 1:
        return []
    found = [
        f"{'wage' if option.wage else 'reward'}[{name}, {INTERCEPT}]"
        for name, option in spec.choices.items()
    ]
    if spec.shifts is not None:
        found = []
        for key in spec.shifts:
            stem = f"{key[:-1]}, " if key.endswith("]") else f"{key}["
            if not (own := [name for name in names if name == key or name.startswith(stem)]):
                raise InputError(
                    f'shifts names "{key}", which is no term. {suggestion(key, names)}'
                )
            found += own
    if not (found := [name for name in names if name in found]):
        raise InputError(
            f'The types differ in nothing. List terms such as shifts = ["{names[0]}"].'
        )
    return found


class Scales:
    """The sizes that default priors follow.

    Attributes:
        unit: Of rewards: a typical wage if wages enter in levels, and otherwise 1.
        shock: The prior median of the shocks' scale.
        wage_shock: That of a typical wage's shock, in the rewards' units.
    """

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, model = inputs, inputs.model
        self.seen = inputs.panel.log_wage[~np.isnan(inputs.panel.log_wage)]
        levels = bool(model.wages) and inputs.spec.utility == "linear"
        self.unit = float(np.exp(self.wage(None)[0])) if levels else 1.0
        self.large = self.unit * (
            FROM_WAGES if levels else FROM_LOGS if model.wages else FROM_SHOCKS
        )
        self.shock = 0.5 * self.unit if model.wages else 1.0
        self.wage_shock = WAGE_SD * self.wage(None)[1] * self.unit if model.wages else 0.0

    def wage(self, option: int | None) -> tuple[float, float]:
        """The mean and s.d. of its log wages or, if those are few, of all."""
        panel = self.inputs.panel
        own = panel.log_wage[(panel.choice == option) & ~np.isnan(panel.log_wage)]
        own = own if len(own) >= 20 else self.seen
        return (float(own.mean()), float(own.std()) or 1.0) if len(own) else (0.0, 1.0)

    def of_terms(self, key: tuple[str, str]) -> Normals:
        inputs, (block, name) = self.inputs, key
        x = inputs.terms_in(key, inputs.arcs.state)
        means, sds = _moments(x) if len(x) else np.zeros((2, x.shape[1]))
        if not len(x) or (sds == 0).sum() > 1:  # The reachable states stand in for the data's.
            everywhere = _moments(inputs.terms_in(key, np.arange(len(inputs.space.after))))
            means, sds = np.where(sds > 0, (means, sds), everywhere)
        centre, step, width = 0.0, 1.25, 2.5
        if block == "reward":
            level = self.wage(None)[0] if inputs.spec.utility == "log" else 0.0
            step, width = self.large / 2, float(np.hypot(2 * self.large, level))
        elif block == "wage":
            centre, sd = self.wage(inputs.model.options.index(name))
            step = width = 2 * sd
        return _normals(inputs.formulas.terms[key].names, (means, sds), centre, step, width)


def _moments(x: Floats) -> tuple[Floats, Floats]:
    return x.mean(axis=0), x.std(axis=0) * (np.ptp(x, axis=0) > 0)


def _normals(
    names: Sequence[str], moments: tuple[Floats, Floats], centre: float, step: float, width: float
) -> Normals:
    """One s.d. of a term moves the index by about `step`. At their means it is `centre`, give or take
    `width`."""
    (means, spreads), found = moments, {}
    sizes = np.where(spreads > 0, spreads, abs(means) + (means == 0))
    sds = np.where(spreads > 0, step, width) / sizes
    for name, sd in zip(names, sds.tolist(), strict=True):
        found[name] = (
            (centre, float(np.linalg.norm(means * sds))) if name == INTERCEPT else (0.0, sd)
        )
    return found


def blocks_of(inputs: Inputs, shifted: Sequence[str], scales: Scales) -> Iterator[Block]:
    spec, priors = inputs.spec, {block: dict[str, tuple[float, float]]() for block in MEANINGS}
    types = range(spec.types)
    for block, name in inputs.formulas.terms:
        for term, prior in scales.of_terms((block, name)).items():
            own = f"{name}, {term}"
            labels = [typed(own, t) for t in types] if f"{block}[{own}]" in shifted else [own]
            priors[block] |= dict.fromkeys(labels, prior)
    if spec.types > 1:
        for term, prior in _normals(
            inputs.odds_names, _moments(inputs.odds), 0.0, 0.75, 1.0
        ).items():
            priors[ODDS] |= {typed(term, t): prior for t in types}
    for block, own_priors in priors.items():
        yield Block.normal(
            block, MEANINGS[block], own_priors, usual=0.0 if block == ODDS else np.nan
        )
    yield from _shocks(inputs, scales)
    for name, meaning in FRACTIONS.items():
        if isinstance(value := getattr(spec, name), Beta):
            yield Block(name, meaning, prior=value, support=FRACTION)
        else:
            yield Block(name, meaning, support=FRACTION, constant=value)


def indices_of(blocks: Sequence[Block], scales: Scales) -> dict[str, Index]:
    """At the prior median of the shocks' scale, each gives its reward the block's own default."""
    [scale], [reward] = ([b for b in blocks if b.name in x] for x in (SCALES, ["reward"]))
    if not (scale.labels and np.isnan(scale.constant)):
        return {}
    found, usual = {}, float(np.hypot(scales.shock, scales.wage_shock))
    for label, sd in cast(Any, reward.prior).sd.items():
        option = label.partition(", ")[0]
        own = scales.wage_shock and option in scale.labels
        over = f"{scale.name}[{option}]" if own else scale.name
        found[f"reward[{label}]"] = Index(0.0, sd / usual, (over,), scales.wage_shock)
    return found


def _shocks(inputs: Inputs, scales: Scales) -> Iterator[Block]:
    spec, model, names = inputs.spec, inputs.model, inputs.model.options
    sds = {names[j]: (WAGE_SD * scales.wage(j)[1], 1.0) for j in model.wages}
    yield Block.normal("wage_sd", "The s.d. of each log wage's shock", sds, POSITIVE)
    noise = {names[j]: (0.5 * scales.wage(j)[1], 1.0) for j in model.noisy}
    yield Block.normal(
        "measurement_sd", "The s.d. of each log wage's measurement error", noise, POSITIVE
    )
    prior = (scales.shock, 1.5)
    if model.logit:
        block = Block.normal(
            "shock_scale", "The scale of the logit's shocks", {"": prior}, POSITIVE
        )
    else:
        plain = {name: prior for j, name in enumerate(names) if j not in model.wages}
        block = Block.normal("shock_sd", "The s.d. of each other option's shock", plain, POSITIVE)
    stated = (key.partition("[")[0] for key in [*spec.fixed, *(spec.priors.model_extra or {})])
    yield block if model.wages or block.name in stated else replace(block, constant=1.0)
    pairs = {
        f"{names[i]}, {names[j]}": (0.0, 0.5) for g in model.groups for i, j in combinations(g, 2)
    }
    yield Block.normal("shock_corr", "Correlations of the shocks", pairs, CORRELATION)
