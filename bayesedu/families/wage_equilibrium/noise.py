"""The gaps between the data and the equilibrium: each series' own errors, and shocks that cells share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from bayesedu.arrays import Floats, Integers
from bayesedu.report.results import EVERYONE
from bayesedu.solvers import common_shocks, measurement
from bayesedu.solvers.common_shocks import NONE, Design
from bayesedu.solvers.measurement import FLOOR, PERSISTENCE, SD
from .inputs import Inputs
from .observations import KINDS, Observations

OF_CELLS = KINDS[:2]

type Normals = Callable[[tuple[int, ...]], Floats]


class Shocks(NamedTuple):
    """Those to one kind of observation. Each has a series over the years."""

    kind: Integers  # by shock: its row of `noise`
    members: Integers  # by (cell, level): which shock it has


class Noise:
    """The methods take the matrix `noise` of `measurement`, with a row for each of `kinds`."""

    def __init__(self, inputs: Inputs, seen: Observations) -> None:
        self.seen, self.years, self.cells = seen, len(inputs.years), inputs.tree.cells
        self.kinds: list[str] = list(KINDS)
        self.shocks: dict[int, Shocks] = {}
        levels = inputs.spec.shock_levels
        loads = [np.full((len(seen.value), len(levels)), NONE)]
        parts, count = [seen.design], 0
        for k, name in enumerate(OF_CELLS):
            if levels and (own := seen.kind == k).any():
                self.shocks[k] = kind, members = self._shocks(name, levels)
                places = count + np.arange(self.years * len(kind)).reshape(self.years, -1)
                loads[0][own] = places[seen.time[own, None], members[seen.unit[own]]]
                loads.append(np.full((places.size, len(levels)), NONE))
                loads[-1][:, 0], count = places.T.ravel(), count + places.size
                gap = np.tile(np.arange(self.years).clip(max=1), len(kind))
                parts.append((np.repeat(kind, self.years), gap, np.ones(places.size)))
        kinds, gaps, sizes = map(np.concatenate, zip(*parts, strict=True))
        self.design = Design.of(kinds, gaps, sizes, np.vstack(loads))

    def _shocks(self, name: str, levels: list[str | None]) -> Shocks:
        kind, members = list[int](), []
        for column in levels:
            codes = (
                pd.factorize(self.cells[column])[0] if column else np.zeros(len(self.cells), int)
            )
            members.append(len(kind) + codes)
            kind += [len(self.kinds)] * (codes.max() + 1)
            self.kinds.append(f"{name}, {column or EVERYONE}")
        return Shocks(np.array(kind), np.column_stack(members))

    def log_densities(self, errors: Floats, noise: Floats) -> Floats:
        """Of each error, given those before it."""
        if not self.shocks:
            return measurement.log_densities(errors, noise, *self.seen.design)
        return common_shocks.in_sequence(self._padded(errors), noise, self.design)

    def draw(self, noise: Floats, rng: np.random.Generator) -> Floats:
        d, count = self.design, len(self.seen.value)
        drawn = measurement.draw_errors(rng.standard_normal(len(d.kind)), noise, *d[:3])
        shocks = np.zeros(len(d.first) + 1)  # The last is for NONE.
        shocks[d.loads[count:, :1].ravel()] = drawn[count:]
        return drawn[:count] + shocks[d.loads[:count]].sum(axis=1)

    def innovations(self, errors: Floats, noise: Floats) -> Floats:
        """The errors in s.d., less the shocks' mean and what their own series' past foretold."""
        if self.shocks:
            mean = common_shocks.conditional(self._padded(errors), noise, self.design)[0]
            errors = common_shocks.less_shocks(errors, mean, self.design.loads[: len(errors)])
        weights = measurement.whitening(noise, *self.seen.design)
        return weights[:, 0] * errors + weights[:, 1] * np.roll(errors, 1)

    def of_cells(
        self, errors: Floats, noise: Floats, years: int, normals: Normals
    ) -> dict[int, Floats]:
        """By kind and (year, cell), given the errors so far: the shocks of the sample's years, and then
        the shocks and the cell's own errors of so many more."""
        seen, d, found = self.seen, self.design, {}
        shocks, left = np.zeros(0), errors
        if self.shocks:
            mean, factor = common_shocks.conditional(self._padded(errors), noise, d)
            shocks = mean + solve_triangular(factor.T, normals(mean.shape))
            left = common_shocks.less_shocks(errors, shocks, d.loads[: len(errors)])
        for k in np.intersect1d(seen.kind, range(len(OF_CELLS))):
            rows = np.flatnonzero(seen.kind == k)  # A cell's last row is the one that stays.
            last, since, size = (
                np.zeros(cells := len(self.cells)),
                np.full(cells, np.inf),
                np.ones(cells),
            )
            last[seen.unit[rows]], size[seen.unit[rows]] = left[rows], seen.size[rows]
            since[seen.unit[rows]] = self.years - seen.time[rows]
            scale = np.sqrt(noise[k, FLOOR] ** 2 + noise[k, SD] ** 2 / size)
            later = _carried(last, since, scale, noise[k, PERSISTENCE], normals((years, cells)))
            found[k] = np.vstack([np.zeros((self.years, cells)), later])
            if k in self.shocks:
                kind, members = self.shocks[k]
                own, shocks = np.split(shocks, [self.years * len(kind)])
                shape = noise[kind, SD], noise[kind, PERSISTENCE], normals((years, len(kind)))
                past = own.reshape(self.years, -1)
                found[k] += np.vstack([past, _carried(past[-1], 1.0, *shape)])[:, members].sum(
                    axis=2
                )
        return found

    def _padded(self, errors: Floats) -> Floats:
        return np.append(errors, np.zeros(len(self.design.first)))


def _carried(
    last: Floats, since: Floats | float, scale: Floats, persistence: Floats, normals: Floats
) -> Floats:
    """AR(1) series, on from values that were seen `since` years before the first new one."""
    out, memory = np.empty(normals.shape), persistence**since
    for t, shock in enumerate(normals):
        out[t] = last = memory * last + scale * np.sqrt(1 - memory**2) * shock
        memory = persistence
    return out
