"""A short run at each mode, which shapes the sampler's steps there. The chains share its result."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.inference.modes import Mode, root_of_precision
from bayesedu.progress import progress_bar
from custom_samplers.system import Basins, moves
from custom_samplers.system.density import Target, evaluate
from custom_samplers.system.patterns import Rule
from custom_samplers.system.state import State, copy_of, effects_of, scores_of
from custom_samplers.system.sweeps import advance, state_at

QUARTER = np.pi / 2  # of the circle, after which a normal posterior's draws are independent
LADDER = (1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64)  # steps in a path
MOST_STRAIGHT = (
    4  # steps in the chart that holds the scores, which may be far stiffer than the other
)
LOW, HIGH = 0.8, 0.96  # the acceptance outside which the steps change
ROUNDS, BLOCK = (4, 6, 12, 20), 10  # blocks in each round, and sweeps in a block
CURVATURES, NUDGE = 4, 1e-6  # draws at which curvature is averaged
MOST_BENT, BENT = (
    32,
    0.8,
)  # coordinates for a quadratic force, and the acceptance that it must reach
WIDEST = 2.0  # mean square along an axis of the normal approximation
MOST_LATTICE = 64
STRAYED = 4.0  # s.d.s from the mode


class Run(NamedTuple):
    points: Floats
    scores: Floats


def tuned(
    target: Target, modes: Sequence[Mode], guess: Floats, scores: Floats
) -> tuple[Target, Basins]:
    """The target with lattices that are fine enough, and a basin for each mode. `guess` is a point
    whose group covariance is to be started from."""
    rng = np.random.default_rng(0)
    with progress_bar("Tuning the sampler", len(modes)) as done:
        target, each = _with_lattice(target, modes[0], scores, rng), []
        for mode in modes:
            point = np.where(_of_groups(target), guess, mode.point)
            each.append(
                _Pilot(target, state_at(target, point, scores, rng), rng).basin(
                    mode, len(modes) == 1
                )
            )
            done(1)
    return target, Basins._make(np.concatenate(field) for field in zip(*each, strict=True))


def _of_groups(target: Target) -> np.ndarray:
    """Which coordinates belong to the covariance of the group effects."""
    data, prior = target.data, target.prior
    places = np.arange(data.row_start[-1] + len(prior.mixed) * (3 * prior.components - 1))
    return (places >= data.row_start[len(data.term_start) - 1]) & (places < data.row_start[-1])


def _with_lattice(target: Target, mode: Mode, scores: Floats, rng: np.random.Generator) -> Target:
    """More points cost more, and add less noise to the gradient. That noise, when whitened, is about
    how many more sweeps the slowest direction needs."""
    best, count = (np.inf, target), 2
    while count <= MOST_LATTICE and state_at(target, mode.point, scores, rng).shifts.size:
        finer = target._replace(rule=Rule.to_shift(len(target.data.term_start) - 1, count))
        gradients = [state_at(finer, mode.point, scores, rng).by_point for _ in range(30)]
        if (cost := count * (1 + 2 * np.var(gradients @ mode.root, axis=0).max())) > best[0]:
            break
        best, count = (cost, finer), 2 * count
    return best[1]


class _Pilot:
    def __init__(self, target: Target, state: State, rng: np.random.Generator) -> None:
        self.target, self.state, self.rng = target, state, rng
        self.rungs = np.zeros(2 if state.scores.size else 1, int)
        self.held = _of_groups(target)

    def basin(self, mode: Mode, alone: bool) -> Basins:
        """The normal approximation at the mode serves if it is good, or if the run strays towards
        another mode. A mixture's tails are far from normal, so it gets shorter steps."""
        grouped, mixed = bool(self.state.scores.size), bool(len(self.target.prior.mixed))
        if grouped:
            self.rungs += 3
            shape = first = self._measured(Run(self.state.point[None], self.state.scores[None]))
        else:
            axes = mode.root.T
            shape = first = self._shaped(mode.point, axes, [axes], *self._groups([], mode.point))
            is_smooth = alone and not (mixed or self.state.shifts.size) and len(axes) <= MOST_BENT
            if is_smooth and self._serves(bent := self._bent(shape), BENT):
                return bent
            if not mixed and self._serves(self._stepped(shape), LOW):
                return self._stepped(shape)
        for blocks in ROUNDS:
            shape = self._measured(self._climb(shape, blocks))
        if (
            not (alone or grouped)
            and np.linalg.norm((shape.centre - mode.point) @ first.inverse) > STRAYED
        ):
            shape, self.state = first, self._at(mode.point, self.state.scores)
        self._climb(shape, ROUNDS[-2])
        self.rungs = np.minimum(self.rungs + mixed, len(LADDER) - 1)
        return self._stepped(shape)

    def _serves(self, shape: Basins, least: float) -> bool:
        """Whether paths are accepted so often, and the draws stay as near as they should."""
        self.state = self._at(shape.centre[0], self.state.scores)
        points, _, [accepted] = advance(self.rng, self.target, shape, self.state, 10 * BLOCK)
        self.state = self._at(self.state.point, self.state.scores)  # for its gradient
        return (
            accepted > least
            and (((points - shape.centre) @ shape.inverse[0]) ** 2).mean(axis=0).max() < WIDEST
        )

    def _bent(self, shape: Basins) -> Basins:
        """With the quadratic that best fits the force at points of the normal approximation. Steps
        then cost little, so a path goes a little past a quarter."""
        [axes], state = shape.axes, copy_of(self.state, True)
        first, second = np.tril_indices(len(axes) + 1)
        positions = self.rng.standard_normal((len(first) + len(axes), len(axes)))
        positions, forces = np.vstack([positions, -positions]), []
        for position in positions:
            state.point[:] = shape.centre[0] + position @ axes
            evaluate(self.target, state)
            forces.append(axes @ state.by_point + position)
        padded = np.c_[positions, np.ones(len(positions))]
        terms = padded[:, first] * padded[:, second]
        bends = np.linalg.solve(terms.T @ terms, terms.T @ np.nan_to_num(forces)).T.copy()
        return shape._replace(
            bends=bends[None], angle=np.array([[1.2 * QUARTER / 3]]), steps=np.array([[3]])
        )

    def _climb(self, shape: Basins, blocks: int) -> Run:
        """Run, and move up or down the ladder after each block. It ends on a usual rung."""
        runs, visited = [], []
        for _ in range(blocks):
            *run, accepted = advance(self.rng, self.target, self._stepped(shape), self.state, BLOCK)
            change = 1 * (accepted < LOW) + (accepted < LOW / 4) - (accepted > HIGH)
            self.rungs = np.clip(self.rungs + change, 0, len(LADDER) - 1)
            runs.append(run)
            visited.append(self.rungs)
        self.rungs = np.ceil(np.mean(visited[blocks // 3 :], axis=0) - 0.3).astype(int)
        return Run._make(np.concatenate(each) for each in zip(*runs[1:], strict=True))

    def _stepped(self, shape: Basins) -> Basins:
        steps = np.take(LADDER, self.rungs)
        taken = np.minimum(steps, [LADDER[-1], MOST_STRAIGHT][: len(steps)])
        return shape._replace(angle=QUARTER / steps[None], steps=taken[None])

    def _measured(self, run: Run) -> Basins:
        """From the mean curvature at a few draws, stretched wherever the draws spread further."""
        few = np.unique(
            np.linspace(len(run.points) // 4, len(run.points) - 1, CURVATURES).astype(int)
        )
        states = [self._at(run.points[k], run.scores[k]) for k in few]
        centre = run.points.mean(axis=0)
        effects, carried, *_ = of_groups = self._groups(states, centre)
        free, size = np.flatnonzero(~self.held), len(self.held)

        def carrying(state: State, move: Floats) -> Floats:
            moved = (move @ carried).reshape(effects.shape)
            scores = state.scores + scores_of(state.root, moved)
            return moves.carried_gradient(carried, self._at(state.point + move, scores))

        root = root_of_precision(-self._slopes(states, carrying, size)[np.ix_(free, free)])
        charts = [np.zeros((size, size))]
        charts[0][np.ix_(free, free)] = _stretched(root.T, run.points[:, free])
        axes = charts[0] + np.diag(self.held * np.maximum(run.points.std(axis=0), 0.05))
        if effects.size:
            slopes = self._slopes(
                states,
                lambda state, move: self._at(state.point + move, state.scores).by_point,
                size,
            )
            charts.append(root_of_precision(-slopes).T)
        return self._shaped(centre, axes, charts, *of_groups)

    def _shaped(
        self, centre: Floats, axes: Floats, charts: list[Floats], *of_groups: Floats
    ) -> Basins:
        inverse = np.linalg.inv(axes)
        inverses = [inverse * ~self.held, np.zeros(axes.shape)][: len(charts)]
        fields: tuple[Any, ...] = (
            centre,
            axes,
            inverse,
            np.linalg.slogdet(axes)[1],
            *of_groups,
            charts,
            inverses,
            [[]],
            [],
            [],
        )
        return Basins._make(np.array([field], float, order="C") for field in fields)

    def _groups(self, states: list[State], centre: Floats) -> tuple[Floats, ...]:
        """The fields of a basin that are about the effects."""
        (terms, groups), size, varying = (
            self.state.scores.shape,
            len(self.held),
            self.target.data.varying,
        )
        if not terms:
            return tuple(map(np.zeros, [(0, 0), (size, 0), (0, 0, 0), (0, 0), (size, 0)]))

        def pull(state: State, move: Floats) -> Floats:
            """The likelihood's gradient in the effects, after a move of the point and of each term."""
            added = scores_of(state.root, np.repeat(move[size:, None], groups, axis=1))
            moved = self._at(state.point + move[:size] * ~self.held, state.scores + added)
            return np.linalg.solve(moved.root[-terms:, -terms:].T, moved.by_scores + moved.scores)

        crossed, own = np.split(self._slopes(states, pull, size + terms), [size])
        own = -own.transpose(2, 0, 1) * (varying[:, 1, None] == varying[:, 1])
        curvatures, directions = np.linalg.eigh(own + own.mT)
        information = directions * np.maximum(curvatures / 2, 0)[:, None] @ directions.mT
        roots = np.array([state.root[-terms:, -terms:] for state in states])
        precision = information + np.linalg.inv(np.mean(roots @ roots.mT, axis=0))
        carried = np.linalg.solve(precision, crossed.T).T.reshape(size, -1)
        information, crossed = information.transpose(1, 2, 0), crossed.reshape(size, -1)
        pulls = [
            pull(x, np.zeros(size + terms))
            + (information * effects_of(x.root, x.scores)).sum(axis=1)
            + ((centre - x.point) @ crossed).reshape(terms, groups)
            for x in states
        ]
        effects = np.linalg.solve(precision, np.mean(pulls, axis=0).T[..., None])[..., 0].T
        return effects, np.ascontiguousarray(carried), information, np.mean(pulls, axis=0), crossed

    def _at(self, point: Floats, scores: Floats) -> State:
        state = copy_of(self.state, True)
        state.point[:], state.scores[:] = point, scores
        evaluate(self.target, state)
        return state

    @staticmethod
    def _slopes(
        states: list[State], gradient: Callable[[State, Floats], Floats], size: int
    ) -> Floats:
        """Of a gradient along each of so many coordinates, averaged over the states."""
        total: Any = 0.0
        for state in states:
            here = gradient(state, np.zeros(size))
            total += np.array([gradient(state, move) - here for move in NUDGE * np.eye(size)])
        return total / (NUDGE * len(states))


def _stretched(axes: Floats, points: Floats) -> Floats:
    """Along the directions in which the points spread more than chance would make them."""
    if len(points) < 2 * len(axes):
        return axes
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(np.linalg.solve(axes.T, points.T))))
    chance = (1 + np.sqrt(2 * len(axes) / len(points))) ** 2
    return (directions * np.sqrt(np.where(variances > chance, variances, 1.0))).T @ axes
