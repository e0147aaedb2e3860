"""What a family says of its parameters: named blocks, each with its axes, its range and its prior."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Literal, NamedTuple, Self

import numpy as np

from bayesedu.arrays import Floats
from .priors import LogNormal, Normal, Prior


class Support(NamedTuple):
    """The values that a block may take. A joint rule is about all its entries at once."""

    rule: str
    allows: Callable[[Floats], np.ndarray | np.bool_ | bool]
    joint: bool = False


REAL = Support("be a number", np.isfinite)
POSITIVE = Support("be positive", lambda x: x > 0)
CORRELATION = Support("be between -1 and 1", lambda x: abs(x) < 1)
COVARIANCE = Support(
    "be symmetric and positive definite",
    lambda x: np.allclose(x, x.T) and np.linalg.eigvalsh(x)[0] > 0,
    joint=True,
)


@dataclass(frozen=True)
class Block:
    """Parameters that share a name, as `outcome[age]` and `outcome[income]` do.

    Attributes:
        meaning: Its caption in the report. Without one, it stays out of the summary.
        axes: The labels along each dimension, by the dimension's name. A scalar has none.
        prior: The default, or a function that gives it if that takes time.
        accepts: The kinds of prior that a user may state; by default, that of `prior`.
        role: A "computed" block follows from others, and an "optional" one is averaged over unless
            its values are given. Only an "estimated" block needs values, and can be held.
        usual: The value of an entry that is given none.
        constant: Values that the model itself holds, with NaN for the entries that it does not.
        stand_ins: For a covariance of two, the scalar blocks of its correlation and its last s.d.
    """

    name: str
    meaning: str = ""
    axes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    prior: Prior | Callable[[], Prior] | None = None
    support: Support = REAL
    accepts: Sequence[type[Prior]] = ()
    role: Literal["estimated", "computed", "optional"] = "estimated"
    usual: float = np.nan
    constant: Floats | float = np.nan
    stand_ins: Sequence[str] = ()

    @classmethod
    def normal(
        cls,
        name: str,
        meaning: str,
        priors: Mapping[str, tuple[float, float]],
        support: Support = REAL,
        usual: float = np.nan,
    ) -> Self:
        """A block of a `ParameterVector`. `priors` gives each label its mean and s.d.; a scalar has
        the one label "". A positive entry has its median and the s.d. of its log, and the prior of
        a correlation is on its inverse hyperbolic tangent."""
        centre, sd = ({label: pair[k] for label, pair in priors.items()} for k in (0, 1))
        prior: Prior
        if support is POSITIVE:
            prior = LogNormal.model_construct(median=centre, sd=sd)
        else:
            prior = Normal.model_construct(mean=centre, sd=sd)
        axes = {} if "" in priors else {f"{name}_term": list(priors)}
        return cls(name, meaning, axes, prior, support, usual=usual)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def labels(self) -> list[str]:
        return [", ".join(parts) for parts in product(*self.axes.values())]


@dataclass(frozen=True)
class Draws:
    """Parameter values by block, with a first axis over draws. Values that a user gives are one draw.

    Attributes:
        centre: For a `ParameterVector`, all its entries at the mean of the whole posterior.
    """

    blocks: Mapping[str, Floats]
    centre: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(next(iter(self.blocks.values())))

    def __getitem__(self, block: str) -> Floats:
        return self.blocks[block]

    def part(self, draws: slice) -> "Draws":
        return Draws({name: values[draws] for name, values in self.blocks.items()}, self.centre)

    def each(self) -> list[dict[str, Floats]]:
        return [{name: x[draw] for name, x in self.blocks.items()} for draw in range(len(self))]

    @property
    def vectors(self) -> Floats:
        """By (draw, entry of a `ParameterVector`)."""
        columns = [values.reshape(len(self), -1) for values in self.blocks.values()]
        return np.ascontiguousarray(np.hstack(columns))
