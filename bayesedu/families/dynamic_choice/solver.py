"""A model and its data as the kernels' arrays, and the kernels called in turn."""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from bayesedu.arrays import Floats, Integers
from bayesedu.errors import InputError
from bayesedu.solvers.dynamic import bellman, choices, fixed_point, histories, points
from bayesedu.solvers.dynamic.program import (
    CHANCE,
    NONE,
    ONE,
    ZERO,
    Program,
    Values,
    blank,
    prepare,
    prepare_reverse,
)
from custom_samplers.numerics.batches import WIDTH
from .codebook import distinct
from .formulas import Layout
from .inputs import Inputs
from .parameters import DynamicParameters
from .space import Space

DRAWS, LOGIT_DRAWS = 512, 32  # by default, with normal shocks and for a logit with one wage
FLOOR = 1e-4
MOST_DOUBLINGS = 5  # of a case's draws, since its error counts as often as it is seen


def _packed[T](kind: Callable[..., T], *arrays: np.ndarray) -> T:
    """In the one layout for which the kernels are compiled."""
    return kind(*(np.require(x, None, ["C", "W"]) for x in arrays))


class Solver:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.parameters = inputs, DynamicParameters(inputs)
        spec, model = inputs.spec, inputs.model
        usual = (
            LOGIT_DRAWS * 2 ** min(2 * len(model.wages) - 2, 4)
            if model.logit and model.wages
            else DRAWS
        )
        self.draws = -(-(spec.solver.draws or usual) // WIDTH) * WIDTH
        menus = inputs.space.available
        self.exact = not model.wages
        if not model.logit:
            levels = menus @ model.waged & (spec.utility == "linear")
            self.exact = bool((menus.sum(axis=1) + levels <= 2).all())
        self.odds, self.odds_row = np.unique(inputs.odds, axis=0, return_inverse=True)

    @cached_property
    def program(self) -> Program:
        return self.program_of(self.inputs.space, self.inputs.layout)

    def program_of(self, space: Space, layout: Layout) -> Program:
        spec, model, place = self.inputs.spec, self.inputs.model, self.parameters.place
        odds = sparse.csr_array(self.odds[:, : None if spec.types > 1 else 0])
        matrix = sparse.csr_array(sparse.block_diag([layout.matrix, odds]))
        firsts = [layout.first_wage, layout.first_chance, len(layout.offsets)]
        form = [*firsts, model.logit, spec.utility == "log", model.endless, spec.sophisticated]
        sds = [place.get(f"wage_sd[{x}]", place.get(f"shock_sd[{x}]", ZERO)) for x in model.options]
        sds += [place.get(f"measurement_sd[{x}]", ZERO) for x in model.options]
        correlations = np.where(np.eye(len(sds)), ONE, ZERO)
        for (i, first), (j, second) in combinations(enumerate(model.options), 2):
            correlations[i, j] = correlations[j, i] = place.get(
                f"shock_corr[{first}, {second}]", ZERO
            )
        return _packed(
            Program,
            layout.links,
            matrix.indptr.astype(int),
            matrix.indices.astype(int),
            matrix.data.astype(float),
            np.append(layout.offsets, np.zeros(len(self.odds))),
            self.parameters.entries,
            np.array(form, int),
            np.array([place["discount"], place["present_bias"], place.get("shock_scale", ONE)]),
            np.array(sds),
            correlations,
            model.waged.astype(int),
            *self.normals(self.draws),
            *(fixed_point.pattern(space.after) if model.endless else np.zeros((2, 0), int)),
        )

    def normals(self, draws: int) -> tuple[Floats, Floats]:
        model = self.inputs.model
        random = model.waged | (not model.logit)
        return points.for_values(
            random, model.logit, draws if random.any() else 0, self.inputs.spec.solver.seed
        )

    @cached_property
    def observed(self) -> tuple[choices.Cases, histories.Paths]:
        (cases, paths), size = self.layout, len(self.inputs.model.options)
        most = int(cases.cases[:, choices.BATCHES].max(initial=1))
        drawn = points.for_choices(size, most, self.inputs.spec.solver.seed)
        return cases._replace(points=drawn), paths

    @cached_property
    def layout(self) -> tuple[choices.Cases, histories.Paths]:
        """`observed` without the points, whose library takes half a second to load."""
        inputs, arcs, log_wages = self.inputs, self.inputs.arcs, self.inputs.log_wages
        wage_row = np.where(np.isnan(log_wages), NONE, arcs.row)
        rows, case = distinct([arcs.state, arcs.option, wage_row], len(wage_row))
        cases = self._cases(arcs.state[rows], arcs.option[rows], log_wages[rows], np.bincount(case))
        outcome = inputs.layout.links[arcs.state, arcs.option, CHANCE] + arcs.outcome
        everyone = np.arange(len(inputs.panel.ids) + 1)
        arc, node = np.searchsorted(arcs.person, everyone), np.searchsorted(inputs.owner, everyone)
        odds = len(inputs.layout.offsets) + self.odds_row
        people = np.column_stack([arc[:-1], arc[1:], node[:-1], node[1:] - 1, odds])
        return cases, _packed(
            histories.Paths, np.column_stack([arcs.source, arcs.target, case, outcome]), people
        )

    def _cases(
        self, state: Integers, option: Integers, log_wages: Floats, counts: Integers
    ) -> choices.Cases:
        spec, model = self.inputs.spec, self.inputs.model
        menus, seen, size = (
            self.inputs.space.available[state],
            ~np.isnan(log_wages),
            len(model.options),
        )
        place = menus.cumsum(axis=1)[np.arange(len(state)), option] - 1
        rows, pattern = distinct([*menus.T, option, seen], len(state))
        steps, maps = (
            np.zeros((len(rows), size + 1, 3), int),
            np.zeros((len(rows), size + 1, 2 * size)),
        )
        cov, form = self._generic_cov(), (model.logit, spec.utility == "log")
        for k, n in enumerate(rows):
            menu = np.flatnonzero(menus[n]).tolist()
            steps[k], maps[k] = points.pattern(
                menu, place[n], bool(seen[n]), model.waged, cov, form
            )
        least = -(-spec.solver.likelihood_draws // WIDTH)
        batches = least << np.ceil(np.log2(counts) / 2).astype(int).clip(0, MOST_DOUBLINGS)
        batches *= (steps[..., choices.AXIS] != NONE).any(axis=1)[pattern]
        cases, no_points = np.column_stack([state, place, pattern, batches]), np.empty(0)
        return _packed(choices.Cases, cases, log_wages, steps, maps, no_points, np.array([FLOOR]))

    def _generic_cov(self) -> Floats:
        """With zeros just where the model's own always has them."""
        p, held = self.program, self.parameters.held
        vector = np.append(np.where(held == 0, 0, np.linspace(0.01, 0.03, len(held))), [0, 1])
        return np.outer(vector[p.sds], vector[p.sds]) * vector[p.correlations]

    def solved(self, vector: Floats, program: Program | None = None) -> tuple[Values, Floats]:
        """With each state's value, by (type, state)."""
        p = self.program if program is None else program
        value = bellman.solve(p, v := prepare(p, vector))
        if not (np.isfinite(value).all() and np.isfinite(v.shocks).all()):
            raise InputError(
                "The model cannot be solved at these parameter values. Check that the correlations "
                "make a valid matrix, that no wage overflows, and that the discount is below 1 if "
                "there is no last period."
            )
        return v, value

    def by_type(self, vector: Floats) -> Floats:
        """The log probability of a type together with the history, by (person, type)."""
        (cases, paths), (v, value) = self.observed, self.solved(vector)
        return histories.by_type(
            v, paths, choices.log_probabilities(self.program, v, cases, value)[0]
        )[2]

    def log_likelihood(self, vector: Floats) -> Floats:
        return logsumexp(self.by_type(vector), axis=1)

    def shares(self, v: Values) -> Floats:
        """By (person, type), before anything is chosen."""
        return softmax(v.linear[:, self.odds_row - len(self.odds)].T, axis=1)

    def gradient(self, vector: Floats, floor: float = FLOOR) -> tuple[float, Floats]:
        """The log likelihood, and its gradient in the vector."""
        p, (cases, paths) = self.program, self.observed
        v, by, cases = prepare(p, vector), blank(p), cases._replace(floor=np.array([floor]))
        value = bellman.solve(p, v)
        logs = choices.log_probabilities(p, v, cases, value)
        out = histories.by_person(v, paths, logs[0])
        by_logs = histories.by_person_reverse(v, paths, logs[0], out, np.ones(len(out)), by)
        by_value = choices.log_probabilities_reverse(p, v, cases, value, logs, by_logs, by)
        bellman.solve_reverse(p, v, value, by_value, by)
        return float(out.sum()), prepare_reverse(p, vector, v, by)
