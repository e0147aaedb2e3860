"""Expected outcomes for given people, with every change passed down the equations.

The equations are taken in turn, each error given those before. An outcome's probabilities and mean then
have closed forms. If a later equation reads it, the walk branches at each of its levels or limits, and
the error is placed within the branch at a quasi-random quantile, the same for every draw and scenario.
To know something of a person is to confine some errors to intervals, and to weigh by their probability.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from bayesedu.arrays import Floats, Integers
from bayesedu.data.table import Table
from bayesedu.late import stats
from bayesedu.modelling.blocks import Draws
from bayesedu.progress import in_threads
from bayesedu.solvers.truncated import cdf, within
from .inputs import Inputs
from .parameters import Values
from .quantities import CLIPPED, LATENT, quantities_of
from .regressors import Known, Regressors

CHUNK = 60_000  # draws times points times people, at a time
NARROW = 1e-5  # of an error's s.d.: the interval that stands for a known value
FEWEST_TO_WEIGH = 32  # points for each person, if their weights differ


class Decree(NamedTuple):
    """An outcome that is set, from the value that a person would have had if it `reads_own`."""

    value: Callable[[Any], Any]
    reads_own: bool = False


@dataclass(frozen=True)
class People:
    """Attributes:
    rows: Their places in the sample, which `observed` and `own_effects` need.
    observed: Equations whose outcomes are known to have been what the data say.
    resistance: An equation whose error is known to have this share of the errors above it.
    """

    regressors: list[Regressors]
    weights: Floats
    rows: Integers | None = None
    decrees: Mapping[str, Decree] = field(default_factory=dict)
    observed: Sequence[int] = ()
    resistance: tuple[int, float] | None = None
    own_effects: bool = False

    @classmethod
    def of(cls, inputs: Inputs, table: Table, rows: Integers | None = None) -> Self:
        """These rows of the sample, whose covariates `table` may have changed; or all of another table."""
        if rows is not None:
            table = replace(table, frame=table.frame.iloc[rows])
        weights = np.ones(len(table)) if rows is None else inputs.weights[rows]
        return cls([Regressors(inputs, e, table) for e in inputs.equations], weights, rows)


def expected(inputs: Inputs, draws: Draws, people: People) -> Floats:
    """The quantities by draw, averaged over the people."""
    plan = _Plan(inputs, people, "group_score" in draws.blocks)
    size = max(CHUNK // plan.uniforms[0].size, 1)
    parts = [draws.part(slice(first, first + size)) for first in range(0, len(draws), size)]
    return np.vstack(
        in_threads("Predicting", lambda part: _Walk(plan, Values.of(part, inputs)).means(), parts)
    )


class _Plan:
    """What is the same for every draw. The equations that are `confined` come first."""

    def __init__(self, inputs: Inputs, people: People, has_effects: bool) -> None:
        self.inputs, self.people, self.quantities = inputs, people, quantities_of(inputs)
        self.own_effects = people.own_effects and has_effects
        self.confined = inputs.ancestors([*people.observed, *(people.resistance or ())[:1]])
        self.order = [*self.confined, *(j for j in inputs.order if j not in self.confined)]
        read = {column for e in inputs.equations for column in e.reads}
        self.branching = [
            j
            for j, e in enumerate(inputs.equations)
            if j in self.confined
            or (
                people.decrees[e.column].reads_own
                if e.column in people.decrees
                else e.column in read
            )
        ]
        self.placed = [j for j in self.branching if self._needs_points(j)]
        slopes = 0 if self.own_effects else sum(v.column > 0 for v in inputs.varying)
        size, count, forecast = len(inputs.equations), len(people.weights), inputs.spec.forecast
        weighed = len(self.confined) > 1 or (self.confined and slopes)
        pairs = max(math.ceil(forecast.points / 2 / count), FEWEST_TO_WEIGH // 2 if weighed else 1)
        self.uniforms = np.full((size + slopes, 1, count), 0.5)
        if slopes or self.placed:
            points = stats.qmc.Sobol(size + slopes, rng=forecast.seed).random_base2(
                (pairs * count - 1).bit_length()
            )
            points = points[: pairs * count].reshape(count, pairs, -1).T.clip(1e-9, 1 - 1e-9)
            self.uniforms = np.concatenate([points, 1 - points], axis=1)
        self.scores = ndtri(self.uniforms[size:])

    def _needs_points(self, j: int) -> bool:
        """An error's mean will do if all that follows is linear in it, or if it is known."""
        equations, decrees = self.inputs.equations, self.people.decrees
        if self.people.resistance and self.people.resistance[0] == j:
            return False
        later = self.order[self.order.index(j) + 1 :]
        return not equations[j].is_discrete or any(
            k in self.branching or (e.column not in decrees and (e.is_discrete or e.keys.limits))
            for k, e in ((k, equations[k]) for k in later)
        )


class _Branch(NamedTuple):
    weight: Any
    taken: list[int]  # the equations whose errors are placed
    z: list[Floats]  # those errors, standardised given the ones before
    slack: Any  # how far the last lies from its mean, if nothing but later errors depends on that
    known: Known
    shown: Known
    values: Mapping[
        int, tuple[Any, Any]
    ]  # each confined equation's value, and whether it is observed


class _Walk:
    def __init__(self, plan: _Plan, values: Values) -> None:
        self.plan, self.inputs, self.people, self.values = plan, plan.inputs, plan.people, values
        self.sums: dict[Any, Any] = defaultdict(float)  # by (draw, person)
        self.effects, self.left = self._effects()

    def means(self) -> Floats:
        for log_weight, mean, cov in zip(
            *(x.swapaxes(0, 1) for x in self.values.normals), strict=True
        ):
            self.mean, self.cov = mean, cov + self.left
            self._visit(0, _Branch(np.exp(log_weight)[:, None, None], [], [], 0.0, {}, {}, {}))
        with np.errstate(invalid="ignore", divide="ignore"):
            weights = np.nan_to_num(self.people.weights / self.sums["mass"], posinf=0)

            def total(*keys: Any) -> Floats:
                return np.sum(weights * sum(self.sums[key] for key in keys), axis=-1)

            return np.column_stack(
                [
                    total(*((j, q.output, q.where_observed) for j in q.equations))
                    / (
                        total(*((j, "observed") for j in q.equations))
                        if q.where_observed
                        else total("mass")
                    )
                    for q in self.plan.quantities
                ]
            )

    def _visit(self, place: int, branch: _Branch) -> None:
        plan = self.plan
        if place == len(plan.confined):
            self._add("mass", branch.weight)
            for j, (value, holds) in branch.values.items():
                self._record(j, self._outputs_at(j, value), branch.weight, holds)
        if place == len(plan.order):
            return None
        j = plan.order[place]
        own, decree = (
            self.people.regressors[j],
            self.people.decrees.get(self.inputs.equations[j].column),
        )
        holds = own.holds(branch.known, branch.shown)
        if decree and j not in plan.branching:
            return self._go_on(place, branch, decree.value(None), holds)
        index = own.index(self.values.coefficients[j], branch.known)
        index = index + self._shift(j, lambda term: own.column(term, branch.known))
        taken = [*branch.taken, j]
        *slopes, sd = np.linalg.cholesky(self.cov[:, taken][:, :, taken])[:, -1].T[..., None, None]
        mean = self.mean[:, j, None, None] + sum(
            slope * z for slope, z in zip(slopes, branch.z, strict=True)
        )
        if not decree and j not in plan.confined:
            slack = slopes[-1] * branch.slack if slopes else 0.0
            self._record(j, self._outputs(j, index + mean, sd, slack), branch.weight, holds)
        if j not in plan.branching:
            return self._visit(place + 1, branch)
        low, high = self._confinement(j)
        for lower, upper, value in self._segments(j, decree):
            a = low if np.all(lower == -np.inf) else np.maximum(lower - index, low)
            b = high if np.all(upper == np.inf) else np.minimum(upper - index, high)
            chance, z, centre = within(
                (a - mean) / sd, (b - mean) / sd, plan.uniforms[j] if j in plan.placed else None
            )
            slack, value = (0.0, index + mean + sd * z) if value is None else (z - centre, value)
            deeper = branch._replace(
                weight=branch.weight * chance, taken=taken, z=[*branch.z, z], slack=slack
            )
            self._go_on(place, deeper, decree.value(value) if decree else value, holds)
        return None

    def _go_on(self, place: int, branch: _Branch, value: Any, holds: Any) -> None:
        j = self.plan.order[place]
        column, values = self.inputs.equations[j].column, branch.values
        if j in self.plan.confined:
            values = {**values, j: (value, holds)}
        elif column in self.people.decrees:
            self._record(j, self._outputs_at(j, value), branch.weight, holds)
        if column in branch.known:
            value, holds = (
                np.where(holds, value, branch.known[column]),
                holds | branch.shown[column],
            )
        known, shown = {**branch.known, column: value}, {**branch.shown, column: holds}
        self._visit(place + 1, branch._replace(known=known, shown=shown, values=values))

    def _segments(self, j: int, decree: Decree | None) -> Iterator[tuple[Any, Any, Any]]:
        """The ends of each stretch of the latent, and the outcome there, or None for the latent itself."""
        e, (lower, upper) = self.inputs.equations[j], self.people.regressors[j].limits
        if decree and not decree.reads_own:
            yield -np.inf, np.inf, 0
        elif e.is_discrete:
            cuts = self.values.cuts[j].T[..., None, None]
            yield from zip(cuts[:-1], cuts[1:], range(len(e.levels)), strict=True)
        else:
            yield lower, upper, None
            for limit, low, high in ((lower, -np.inf, lower), (upper, upper, np.inf)):
                if np.isfinite(limit).any():
                    yield low, high, np.where(np.isfinite(limit), limit, e.guess.centre)

    def _confinement(self, j: int) -> tuple[Any, Any]:
        """The ends of what is known of an error."""
        people, e, sd = (
            self.people,
            self.inputs.equations[j],
            np.sqrt(self.cov[:, j, j, None, None]),
        )
        if people.resistance and people.resistance[0] == j:
            value = -sd * ndtri(people.resistance[1])
            return value - NARROW * sd, value + NARROW * sd
        if j not in self.inputs.ancestors(people.observed):
            return -np.inf, np.inf
        rows = people.rows
        shift = self._shift(j, lambda term: self.inputs.designs[j][rows, term])
        low, high = (x[:, None] - shift for x in self.values.ends(self.inputs, j, rows))
        width = (
            NARROW
            * sd.mean(axis=1, keepdims=True)
            * (not e.is_discrete)
            * (e.lower == e.upper)[rows]
        )
        return np.where(e.seen[rows], low - width, -np.inf), np.where(
            e.seen[rows], high + width, np.inf
        )

    def _outputs(self, j: int, mean: Floats, sd: Floats, slack: Any) -> list[Any]:
        """Of a latent that is normal."""
        if self.inputs.equations[j].is_discrete:
            below: list[Any] = [
                0.0,
                *(cdf((cut - mean) / sd) for cut in self.values.cuts[j].T[1:-1, :, None, None]),
                1.0,
            ]
            return [upper - lower for lower, upper in pairwise(below)]
        outputs = {CLIPPED: mean - slack, LATENT: mean - slack}
        for limit, sign in zip(self.people.regressors[j].limits, (1, -1), strict=True):
            if np.isfinite(limit).any():
                gap = np.maximum(sign * (limit - mean) / sd, -40)
                outputs[CLIPPED] = outputs[CLIPPED] + sign * sd * (
                    gap * cdf(gap) + np.exp(-0.5 * gap * gap) / math.sqrt(math.tau)
                )
        return [*outputs.values()][: 1 + bool(self.inputs.equations[j].keys.limits)]

    def _outputs_at(self, j: int, value: Any) -> list[Any]:
        levels = len(self.inputs.equations[j].levels)
        return [value == level for level in range(levels)] or [value, value]

    def _record(self, j: int, outputs: list[Any], weight: Any, holds: Any) -> None:
        for k, output in enumerate(outputs):
            self._add((j, k, False), weight * output)
        if self.inputs.equations[j].condition and np.any(holds):
            self._add((j, "observed"), weight := weight * holds)
            for k, output in enumerate(outputs):
                self._add((j, k, True), weight * output)

    def _add(self, key: Any, values: Floats) -> None:
        self.sums[key] = self.sums[key] + (
            values.mean(axis=1) if values.shape[1] > 1 else values[:, 0]
        )

    def _effects(self) -> tuple[list[Floats], Any]:
        """Each varying term's, and the covariance of what they leave out."""
        inputs, values, plan = self.inputs, self.values, self.plan
        if plan.own_effects and values.effects:
            members = (
                inputs.groupings[v.grouping].member[self.people.rows] for v in inputs.varying
            )
            return [
                x[:, None, member] for x, member in zip(values.effects, members, strict=True)
            ], 0.0
        if not inputs.varying:
            return [], 0.0
        loadings, left = values.over_groups(inputs)
        return (
            list(np.einsum("dts,srp->tdrp", loadings, plan.scores)) if len(plan.scores) else []
        ), left

    def _shift(self, j: int, column: Callable[[int], Floats]) -> Any:
        """What the group effects add to an index, given the columns of its design."""
        terms = zip(self.inputs.varying, self.effects, strict=False)
        return sum(
            effect * (column(v.column) if v.column else 1.0)
            for v, effect in terms
            if v.equation == j
        )
