"""Between the kernels' points and the free variables of the graph.

Those are each equation's coefficients, under its name, and its cuts, as `NAME_cuts`; `sd`, `group_sd`
and `group_score`; the partial correlations, moved to the unit interval, as `corr_unit` and
`group_corr_unit`; and `mixture_weight`, `mixture_mean` and `mixture_sd`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from custom_samplers.numerics.jit import Floats, Integers, kernel
from .density import Target
from .errors import fill_mixture, fill_row
from .system import HALF_NORMAL, LOG_NORMAL, UNIT

SCALES = {"sd": LOG_NORMAL, "group_sd": HALF_NORMAL}
MIXTURE = ("mixture_weight", "mixture_mean", "mixture_sd")


class Coordinates(NamedTuple):
    """An equation's coefficients are its basis times its part of a point. `pairs` has the row and
    column of the root for each partial correlation, in the order in which they are taken."""

    names: list[str]
    bases: list[Floats]
    pairs: Integers

    def values(self, target: Target, points: Floats, scores: Floats) -> dict[str, Floats]:
        """All with a first axis over draws."""
        data, prior, found = target.data, target.prior, {}
        for j, (name, basis) in enumerate(zip(self.names, self.bases, strict=True)):
            found[name] = points[:, slice(*data.term_start[j : j + 2])] @ basis.T
            own = points[:, slice(*data.cut_start[j : j + 2])]
            found[f"{name}_cuts"] = np.hstack([own[:, :1], np.exp(own[:, 1:])]).cumsum(axis=1)
        roots, mixtures = _unpacked(target, points)
        lengths, left = np.linalg.norm(roots, axis=2), np.einsum("djj->dj", roots) ** 2
        partial = np.empty((len(points), len(self.pairs)))
        for place, (j, k) in reversed(list(enumerate(self.pairs))):
            left[:, j] += roots[:, j, k] ** 2
            partial[:, place] = 0.5 + 0.5 * roots[:, j, k] / np.sqrt(left[:, j])
        of_errors = self.pairs[:, 0] < len(self.names)
        found |= {name: lengths[:, prior.kind == kind] for name, kind in SCALES.items()}
        found |= {"corr_unit": partial[:, of_errors], "group_corr_unit": partial[:, ~of_errors]}
        found |= {name: mixtures[:, :, k] for k, name in enumerate(MIXTURE)}
        return found | {"group_score": scores[:, _filled(target)]}

    def position(self, target: Target, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """The point and the scores."""
        prior, filled = target.prior, _filled(target)

        def get(name: str) -> Floats:
            return np.asarray(values.get(name, []), float)

        parts = [
            np.linalg.solve(b, get(name)) for name, b in zip(self.names, self.bases, strict=True)
        ]
        for cuts in (get(f"{name}_cuts") for name in self.names):
            parts += [cuts[:1], np.log(np.diff(cuts))]
        rows, left = np.zeros(prior.free.shape), np.ones(len(prior.kind))
        partials = 2 * np.r_[get("corr_unit"), get("group_corr_unit")] - 1
        for (j, k), partial in zip(self.pairs, partials, strict=True):
            rows[j, k], left[j] = partial * left[j], left[j] * np.sqrt(1 - partial**2)
        lengths = np.ones(len(left))
        for name, kind in SCALES.items():
            lengths[prior.kind == kind] = get(name) / prior.unit[prior.kind == kind]
        for j, kind in enumerate(prior.kind):
            off = rows[j, prior.free[j] > 0]
            if kind == LOG_NORMAL:
                added = 0.5 * prior.shear[j] @ (lengths[j] * rows[j]) ** 2
                parts += [lengths[j] * off, np.log([lengths[j] * left[j]]) + added]
            else:
                parts += [np.arcsinh(off / left[j]), np.log([lengths[j]] * int(kind != UNIT))]
        for weight, mean, sd in zip(*map(get, MIXTURE), strict=True):
            parts += [
                np.log(weight[:-1] / weight[-1]),
                mean / np.exp(np.log(sd).mean()),
                np.log(sd),
            ]
        scores = np.zeros(filled.shape)
        scores[filled] = get("group_score")
        return np.concatenate(parts), scores


def _filled(target: Target) -> np.ndarray:
    """Which of the scores are no padding."""
    groups = target.data.groups
    return np.arange(groups.max(initial=0)) < groups[target.data.varying[:, 1], None]


@kernel
def _unpacked(target: Target, points: Floats) -> tuple[Floats, Floats]:
    prior, starts = target.prior, target.data.row_start
    roots = np.empty((len(points), prior.kind.size, prior.kind.size))
    mixtures = np.empty((len(points), prior.mixed.size, 3, prior.components))
    unused = np.empty((3, prior.components))
    for draw, point in enumerate(points):
        for j in range(prior.kind.size):
            fill_row(prior, j, point[starts[j] : starts[j + 1]], roots[draw, j])
        for m in range(prior.mixed.size):
            own = point[starts[-1] + m * (3 * prior.components - 1) :]
            fill_mixture(prior, own, mixtures[draw, m], unused)
    return roots, mixtures
