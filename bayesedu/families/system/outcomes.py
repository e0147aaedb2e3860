"""New outcomes for the sample's people, under one draw of the parameters."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.modelling.guesses import middle
from .equations import Equation
from .inputs import Inputs
from .parameters import Values
from .regressors import Known, Regressors


class Realised(NamedTuple):
    """By equation: each value as `Equation.value` has it, and where it is seen. `known` is by column."""

    values: list[Floats]
    seen: list[np.ndarray]
    known: Known


class Generator:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs

    @cached_property
    def regressors(self) -> list[Regressors]:
        return [Regressors(self.inputs, e, self.inputs.table) for e in self.inputs.equations]

    @cached_property
    def observed(self) -> Realised:
        equations, known = self.inputs.equations, dict[str, Any]()
        for e in equations:
            known[e.column] = np.where(e.seen, e.value, known.get(e.column, e.value[e.seen][0]))
        return Realised([e.value for e in equations], [e.seen for e in equations], known)

    def draw(self, draw: Values, rng: np.random.Generator) -> Realised:
        """Group effects are new unless the draw has them."""
        inputs, people = self.inputs, len(self.inputs.table)
        log_weight, mean, cov = (x[0] for x in draw.normals)
        noise = rng.standard_normal((len(inputs.equations), people))
        each = mean[..., None] + np.linalg.cholesky(cov) @ noise
        errors = each[0]
        if len(each) > 1:
            component = np.searchsorted(np.exp(log_weight).cumsum()[:-1], rng.random(people))
            errors = np.take_along_axis(each, component[None, None], axis=0)[0]
        scores = rng.standard_normal(
            (len(inputs.varying), max((len(g.names) for g in inputs.groupings), default=0))
        )
        effects = (
            draw.group_root[0] @ scores if draw.effects is None else [x[0] for x in draw.effects]
        )
        values, seen, known, shown = {}, {}, dict[str, Any](), dict[str, Any]()
        for j in inputs.order:
            e, own = inputs.equations[j], self.regressors[j]
            latent = own.index(draw.coefficients[j], known) + errors[j]
            for v, effect in zip(inputs.varying, effects, strict=True):
                if v.equation == j:
                    latent = latent + effect[inputs.groupings[v.grouping].member] * own.column(
                        v.column, known
                    )
            latent = latent.ravel()
            values[j] = (
                sum(((latent > cut) for cut in draw.cuts[j][0, 1:-1]), np.zeros(len(latent)))
                if e.is_discrete
                else np.clip(latent, *own.limits)
            )
            seen[j] = np.broadcast_to(own.holds(known, shown), people)
            known[e.column] = np.where(seen[j], values[j], known.get(e.column, values[j]))
            shown[e.column] = seen[j] | shown.get(e.column, False)
        return Realised([values[j] for j in sorted(seen)], [seen[j] for j in sorted(seen)], known)


def boundaries(equation: Equation) -> Floats:
    """Of all the brackets in the data, from -inf to inf."""
    wide = equation.seen & (equation.lower < equation.upper)
    return np.unique(np.r_[-np.inf, equation.lower[wide], equation.upper[wide], np.inf])


def bracketed(equation: Equation, values: Floats) -> tuple[Floats, Floats]:
    """The ends of each value's bracket. Whoever gave an exact value does so again."""
    grid, exact = boundaries(equation), equation.seen & (equation.lower == equation.upper)
    place, exact = np.searchsorted(grid, values), exact | (len(grid) == 2)
    return np.where(exact, values, grid[place - 1]), np.where(exact, values, grid[place])


def as_recorded(equation: Equation, values: Floats) -> Floats:
    return middle(*bracketed(equation, values)) if equation.keys.interval else values
