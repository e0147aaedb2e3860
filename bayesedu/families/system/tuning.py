"""What the chains share: the modes, the steps' shapes at each, and where to start."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesedu.arrays import Floats
from bayesedu.inference.modes import NEGLIGIBLE, Mode
from custom_samplers.system import Basins
from custom_samplers.system.density import Target
from custom_samplers.system.state import State, scores_of
from custom_samplers.system.sweeps import state_at
from . import pilot
from .covariances import Triangle
from .inputs import Inputs
from .parameters import coords_of
from .search import search
from .target import guessed, target_of

MOST_BASINS = 4
WITH_GROUPS = 20.0  # how far below the best a mode may lie, when the search has left out the groups
SCATTER = 1.5  # of a start, in the s.d.s of its basin
SLACK, MOST_TRIES = 3.0, 12  # in log density; starts
APART = 0.1  # in some correlation, for two modes to be told of as different


class Tuning:
    def __init__(self, inputs: Inputs, reference: Inputs, priors: Mapping[str, Any]) -> None:
        self.inputs = inputs
        self.target, self.coordinates = target_of(inputs, reference, priors)
        self.guess = guessed(inputs, reference, self.target.prior)
        self.point, self.scores = self.coordinates.position(self.target, self.guess)

    @cached_property
    def modes(self) -> list[Mode]:
        return search(self.target, self.coordinates, self.guess)

    @cached_property
    def tuned(self) -> tuple[Target, Basins]:
        least = self.modes[0].log_mass - (WITH_GROUPS if self.inputs.varying else NEGLIGIBLE)
        distinct, others = self._distinct(), range(len(self.modes))
        ranked = (self.modes[k] for k in dict.fromkeys([*distinct, *others]))
        serious = [mode for mode in ranked if mode.log_mass > least][:MOST_BASINS]
        return pilot.tuned(self.target, serious, self.point, self.scores)

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """In any basin, so that R-hat can tell if the chains do not pass between them. A start is drawn
        in if the density there is far below the normal approximation's, since no step would leave it."""
        target, basins = self.tuned
        k = rng.integers(len(basins.centre))

        def at(position: Floats) -> State:
            move = position @ basins.axes[k]
            state = state_at(target, basins.centre[k] + move, self.scores, rng)
            effects = basins.effects[k] + (move @ basins.carried[k]).reshape(self.scores.shape)
            return state_at(target, state.point, scores_of(state.root, effects), rng)

        position = SCATTER * rng.standard_normal(len(self.point))
        least = at(0 * position).height[0] - 0.6 * position @ position - SLACK
        states = (at(position * 0.7**tries) for tries in range(MOST_TRIES))
        state = next((x for x in states if x.height[0] > least), None) or at(0 * position)
        values = self.coordinates.values(target, state.point[None], state.scores[None])
        return {name: x[0] for name, x in values.items() if x.size}

    def record(self, posterior: xr.Dataset, holds: bool) -> xr.Dataset:
        """The modes that differ in their correlations, and the nearest to each draw. The search knows
        nothing of held values, so with any it records one mode."""
        distinct, pairs = self._distinct()[: 1 if holds else None], coords_of(self.inputs)["pair"]
        corr, modes = self._correlations[distinct], [self.modes[k] for k in distinct]
        membership = np.zeros((posterior.sizes["chain"], posterior.sizes["draw"]), np.int64)
        if len(modes) > 1:
            gaps = np.arctanh(posterior["corr"].to_numpy())[:, :, None] - np.arctanh(corr)
            membership = (gaps**2).sum(axis=-1).argmin(axis=-1)
        columns: dict[str, Any] = {
            name: ("mode", [getattr(m, name) for m in modes])
            for name in ("log_density", "log_mass", "starts")
        }
        columns |= {"membership": (("chain", "draw"), membership + 1)}
        coords = {
            "mode": np.arange(len(modes)) + 1,
            "chain": posterior["chain"],
            "draw": posterior["draw"],
        }
        if pairs:
            columns["corr"], coords["pair"] = (("mode", "pair"), corr), pairs
        return xr.Dataset(columns, coords, {"searches": sum(mode.starts for mode in self.modes)})

    @cached_property
    def _correlations(self) -> Floats:
        rng, shown = np.random.default_rng(0), Triangle.of_errors(self.inputs).shown
        found = []
        for mode in self.modes:
            root = state_at(self.target, mode.point, self.scores, rng).root
            unit = root / np.linalg.norm(root, axis=1, keepdims=True)
            found.append([unit[j] @ unit[k] for j, k in shown])
        return np.array(found)

    def _distinct(self) -> list[int]:
        found: list[int] = []
        for k, own in enumerate(self._correlations):
            if all(abs(own - self._correlations[j]).max(initial=0) > APART for j in found):
                found.append(k)
        return found
