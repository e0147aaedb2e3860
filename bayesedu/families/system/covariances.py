"""The roots of the errors' and the group effects' covariances, for arrays and for tensors alike."""

from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats, Tensor
from custom_samplers.system.rectangles import Normals
from .inputs import Inputs

type Pair = tuple[int, int]


class Triangle(NamedTuple):
    """The shape of a root.

    Attributes:
        order: In which its rows are lower triangular.
        pairs: The (row, column) of each entry that may differ from zero, in that order.
        shown: The pairs whose correlations are parameters, as they were declared.
        widest: For each row, the most entries that any row of its block has off the diagonal.
    """

    order: list[int]
    pairs: list[Pair]
    shown: list[Pair]
    widest: list[int]

    @classmethod
    def of_errors(cls, inputs: Inputs) -> "Triangle":
        """Of two errors that nobody has both of, the later is independent of the other given all before."""
        equations, correlated = inputs.equations, inputs.spec.correlated
        size = len(equations)
        order = sorted(range(size), key=lambda j: (j in inputs.mixed, -equations[j].seen.sum()))
        every = ((j, k) for place, j in enumerate(order) for k in order[:place] if correlated)
        pairs = [pair for pair in every if tuple(sorted(pair)) not in inputs.disjoint]
        widest = max(sum(row == j for row, _ in pairs) for j in order)
        return cls(
            order, pairs, list(combinations(range(size), 2)) if correlated else [], [widest] * size
        )

    @classmethod
    def of_groups(cls, inputs: Inputs) -> "Triangle":
        """Without `correlated`, effects are correlated within an equation only."""
        blocks = [(v.grouping, inputs.spec.correlated or v.equation + 2) for v in inputs.varying]
        shown = [(j, k) for j, k in combinations(range(len(blocks)), 2) if blocks[j] == blocks[k]]
        pairs = sorted((k, j) for j, k in shown)
        return cls(
            list(range(len(blocks))), pairs, shown, [blocks.count(own) - 1 for own in blocks]
        )

    def powers(self, eta: float) -> Floats:
        """Of each row's diagonal, in the density of its direction under an LKJ prior."""
        counts = np.bincount([row for row, _ in self.pairs], minlength=len(self.order))
        return np.array(self.widest) - counts + 2 * eta - 1.0

    def beta_shapes(self, eta: float) -> Floats:
        """Of each pair's partial correlation, under the same prior."""
        before = [
            sum(row == j for row, _ in self.pairs[:place])
            for place, (j, _) in enumerate(self.pairs)
        ]
        return np.array(
            [
                eta + (self.widest[j] - 1 - n) / 2
                for (j, _), n in zip(self.pairs, before, strict=True)
            ]
        )

    def place(self, pair: Pair) -> int:
        return self.shown.index((min(pair), max(pair)))

    def rows(
        self, corr: Callable[[Pair], Any], partial: Callable[[Pair], Any] = lambda _: None
    ) -> list[list[Any]]:
        """Of unit length. A pair is given by its partial correlation or, if that is None, its correlation."""
        rows: list[list[Any]] = [
            [float(j == k) for k in range(len(self.order))] for j in range(len(self.order))
        ]
        for j, k in self.pairs:
            if (share := partial((j, k))) is None:
                implied = sum(rows[j][m] * rows[k][m] for m in self.order[: self.order.index(k)])
                share = (corr((j, k)) - implied) / rows[k][k] / rows[j][j]
            rows[j][k], rows[j][j] = share * rows[j][j], rows[j][j] * (1 - share**2) ** 0.5
        return rows


def standardised(weight: Tensor, mean: Tensor, sd: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Mixtures by (..., equation, component), moved and scaled to a mean of 0 and an s.d. of 1."""
    weight = weight / weight.sum(axis=-1, keepdims=True)
    mean = mean - (weight * mean).sum(axis=-1, keepdims=True)
    spread = (weight * (mean**2 + sd**2)).sum(axis=-1, keepdims=True) ** 0.5
    return weight, mean / spread, sd / spread


def normals_of(
    root: Tensor, mixed: Sequence[int], shapes: Sequence[Tensor], components: int, size: int
) -> Normals:
    """The errors' distribution, with a component for each choice of one from every mixture."""
    choices = np.array(list(product(range(components), repeat=len(mixed))), int)
    pick, place = np.eye(components)[choices], np.eye(size)[list(mixed)]
    weight, mean, sd = ((x[..., None, :, :] * pick).sum(axis=-1) for x in shapes)
    root = root[..., None, :, :]
    scaled = root * (1 + (sd - 1) @ place)[..., None, :]
    cov = (scaled[..., :, None, :] * scaled[..., None, :, :]).sum(axis=-1)
    return Normals(
        np.log(weight).sum(axis=-1), (root * (mean @ place)[..., None, :]).sum(axis=-1), cov
    )


def shape_of(
    unit_root: Tensor, mixed: Sequence[int], shapes: Sequence[Tensor]
) -> tuple[Tensor, Tensor]:
    """The skewness and the excess kurtosis of each error that has a mixture."""
    weight, mean, sd = shapes
    third = (weight * mean * (mean**2 + 3 * sd**2)).sum(axis=-1)
    fourth = (weight * (mean**4 + 6 * mean**2 * sd**2 + 3 * sd**4)).sum(axis=-1) - 3
    own = unit_root[list(mixed)][:, list(mixed)]
    return (own**3 * third).sum(axis=-1), (own**4 * fourth).sum(axis=-1)
