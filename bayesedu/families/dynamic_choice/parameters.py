"""The parameters, their default priors, and where the kernels find each.

A term that types shift has a value for each type, all with one prior, so that the types' numbers mean
nothing. For the same reason every type has log odds, and only their differences are reported.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from types import ModuleType
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesedu.arrays import Floats, Integers, Tensor
from bayesedu.errors import InputError, suggestion
from bayesedu.modelling.blocks import CORRELATION, POSITIVE, Block, Support
from bayesedu.modelling.priors import Beta
from bayesedu.modelling.vector import ParameterVector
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
FROM_SHOCKS, FROM_WAGES, FROM_LOGS = 5.0, 2.0, 3.0  # a large reward, in each kind of unit


def typed(name: str, t: int) -> str:
    return f"{name.removesuffix(']')}, type {t + 1}{']' * name.endswith(']')}"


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
    """

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, model = inputs, inputs.model
        self.seen = inputs.panel.log_wage[~np.isnan(inputs.panel.log_wage)]
        levels = bool(model.wages) and inputs.spec.utility == "linear"
        self.unit = float(np.exp(self.wage(None)[0])) if levels else 1.0
        self.large = self.unit * (
            FROM_WAGES if levels else FROM_LOGS if model.wages else FROM_SHOCKS
        )

    def wage(self, option: int | None) -> tuple[float, float]:
        """The mean and s.d. of its log wages or, if those are few, of all."""
        panel = self.inputs.panel
        own = panel.log_wage[(panel.choice == option) & ~np.isnan(panel.log_wage)]
        own = own if len(own) >= 20 else self.seen
        return (float(own.mean()), float(own.std()) or 1.0) if len(own) else (0.0, 1.0)

    def of_terms(self, key: tuple[str, str]) -> Normals:
        inputs, (block, name) = self.inputs, key
        x = inputs.terms_in(key, inputs.arcs.state)
        if not len(x) or (np.ptp(x, axis=0) == 0).sum() > 1:  # The data do not show them all.
            everywhere = inputs.terms_in(key, np.arange(len(inputs.space.after)))
            x = (
                np.where(np.ptp(x, axis=0) > 0, np.resize(x, everywhere.shape), everywhere)
                if len(x)
                else everywhere
            )
        centre, step, width = 0.0, 1.25, 2.5
        if block == "reward":
            step, width = self.large / 2, 2 * self.large
        elif block == "wage":
            centre, sd = self.wage(inputs.model.options.index(name))
            step = width = 2 * sd
        return _normals(inputs.formulas.terms[key].names, x, centre, step, width)


def _normals(names: Sequence[str], x: Floats, centre: float, step: float, width: float) -> Normals:
    """One s.d. of a term moves the index by about `step`. At their means it is `centre`, give or take
    `width`."""
    means, found = x.mean(axis=0), {}
    varies = np.ptp(x, axis=0) > 0
    sds = np.where(varies, step, width) / np.where(varies, x.std(axis=0), abs(means) + (means == 0))
    for name, sd in zip(names, sds.tolist(), strict=True):
        found[name] = (
            (centre, float(np.linalg.norm(means * sds))) if name == INTERCEPT else (0.0, sd)
        )
    return found


def _blocks(inputs: Inputs, shifted: Sequence[str], scales: Scales) -> Iterator[Block]:
    spec, priors = inputs.spec, {block: dict[str, tuple[float, float]]() for block in MEANINGS}
    types = range(spec.types)
    for block, name in inputs.formulas.terms:
        for term, prior in scales.of_terms((block, name)).items():
            own = f"{name}, {term}"
            labels = [typed(own, t) for t in types] if f"{block}[{own}]" in shifted else [own]
            priors[block] |= dict.fromkeys(labels, prior)
    if spec.types > 1:
        for term, prior in _normals(inputs.odds_names, inputs.odds, 0.0, 0.75, 1.0).items():
            priors[ODDS] |= {typed(term, t): prior for t in types}
    for block, own_priors in priors.items():
        yield Block.normal(
            block, MEANINGS[block], own_priors, usual=0.0 if block == ODDS else np.nan
        )
    yield from _shocks(inputs, scales)
    for name, meaning in (
        ("discount", "The discount factor"),
        ("present_bias", "The further weight on all the future, beside today"),
    ):
        if isinstance(value := getattr(spec, name), Beta):
            yield Block(name, meaning, prior=value, support=FRACTION)
        else:
            yield Block(name, meaning, support=FRACTION, constant=value)


def _shocks(inputs: Inputs, scales: Scales) -> Iterator[Block]:
    spec, model, names = inputs.spec, inputs.model, inputs.model.options
    sds = {names[j]: (0.7 * scales.wage(j)[1], 1.0) for j in model.wages}
    yield Block.normal("wage_sd", "The s.d. of each log wage's shock", sds, POSITIVE)
    noise = {names[j]: (0.5 * scales.wage(j)[1], 1.0) for j in model.noisy}
    yield Block.normal(
        "measurement_sd", "The s.d. of each log wage's measurement error", noise, POSITIVE
    )
    prior = (0.5 * scales.unit, 1.5) if model.wages else (1.0, 1.5)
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


class DynamicParameters(ParameterVector):
    """In a group of three or more correlations that are all free, the priors are on partial ones,
    each given the options before both. Any values of those make a valid matrix.

    Attributes:
        entries: By (type, term of the formulas and then of the odds), its position.
        by_type: Those of the terms that differ, by (type, term).
        exchangeable: Whether the types have the same priors and held values.
    """

    def __init__(self, inputs: Inputs) -> None:
        spec, model = inputs.spec, inputs.model
        self.shifted, self.scales = shifted_in(inputs), Scales(inputs)
        super().__init__(_blocks(inputs, self.shifted, self.scales), spec, ["reward", "wage"])
        self.place = {str(name): k for k, name in enumerate(self.names)}
        odds = [f"{ODDS}[{term}]" for term in inputs.odds_names if spec.types > 1]

        def positions(names: Sequence[str]) -> Integers:
            own = [
                [typed(n, t) if n in [*self.shifted, *odds] else n for n in names]
                for t in range(spec.types)
            ]
            return np.array([[self.place[name] for name in row] for row in own], int)

        self.entries, self.by_type = (
            positions([*inputs.formulas.names, *odds]),
            positions([*self.shifted, *odds]),
        )
        alike = (
            np.nan_to_num(x, nan=np.inf)[self.by_type] for x in (self.held, self._centre, self._sd)
        )
        self.exchangeable = spec.types > 1 and all((x == x[0]).all() for x in alike)
        self._odds = positions(odds)[:, np.isnan(self.held[positions(odds)]).all(axis=0)]
        named = (
            [f"shock_corr[{model.options[i]}, {model.options[j]}]" for i, j in combinations(g, 2)]
            for g in model.groups
        )
        groups = (np.array([self.place[name] for name in group]) for group in named)
        self._vines = [own for own in groups if len(own) > 1 and np.isnan(self.held[own]).all()]
        if self.priors.keys() & {"shock_scale", "shock_sd"} and not model.wages:
            self._require_money()

    def vectors(self, unconstrained: Floats) -> Floats:
        vectors = super().vectors(unconstrained)
        for own in self._vines:
            vectors[..., own] = np.stack(_plain([vectors[..., k] for k in own], np), axis=-1)
        return vectors

    def tensor(self, unconstrained: Tensor) -> Tensor:
        vector = super().tensor(unconstrained)
        for own in self._vines:
            vector = vector[own].set(pt.stack(_plain([vector[k] for k in own], pt)))
        if self._odds.size:
            vector = vector[self._odds].set(vector[self._odds] - vector[self._odds].mean(axis=0))
        return vector

    def point(self, vector: Floats) -> Floats:
        return super().point(self._with_partials(vector))

    def pull(self, vector: Floats, by_vector: Floats) -> Floats:
        vector, by_vector = self._with_partials(vector), by_vector.copy()
        for own in self._vines:  # A complex step gives the exact derivative.
            stepped = vector[own, None] + 1e-30j * np.eye(len(own))
            by_vector[own] = by_vector[own] @ np.imag(_plain(list(stepped), np)) * 1e30
        return super().pull(vector, by_vector)

    def _with_partials(self, vector: Floats) -> Floats:
        vector = vector.copy()
        for own in self._vines:
            matrix = np.eye(_order(own))
            matrix.T[upper := np.triu_indices(len(matrix), 1)] = vector[own]
            root = np.linalg.cholesky(matrix)
            left = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
            vector[own] = root.T[upper] / left.T[upper]
        return vector

    def _require_money(self) -> None:
        held = np.nan_to_num(self.held)
        if not any(self.of(held, block).any() for block in ("reward", "shock_scale", "shock_sd")):
            raise InputError(
                "With no wage, choices identify rewards only relative to the shocks' scale. Hold the "
                "reward of some amount of money at 1 under [fixed], or remove the prior on that scale."
            )


def _order(pairs: Sequence[Any] | Integers) -> int:
    return int(np.sqrt(2 * len(pairs))) + 1


def _plain(partials: Sequence[Tensor], xp: ModuleType) -> list[Tensor]:
    """Correlations from partial ones, both in the order of `combinations`."""
    pairs = list(combinations(range(size := _order(partials)), 2))
    partial, root = dict(zip(pairs, partials, strict=True)), list[list[Tensor]]()
    for j in range(size):
        row, left = [], 1.0
        for i in range(j):
            row.append(partial[i, j] * left)
            left = left * xp.sqrt(1 - partial[i, j] ** 2)
        root.append([*row, left])
    return [sum(a * b for a, b in zip(root[i], root[j], strict=False)) for i, j in pairs]
