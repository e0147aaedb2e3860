"""PyMC step methods over the two sweeps.

They expect a model whose free variables are among `schooling`, `cutpoint_gaps`, `schooling_var`,
`outcome`, `returns`, `error_slope`, `residual_var`, `group_precision`, `group_effect`,
`schooling_group_sd` and `schooling_score`.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from custom_samplers.numerics.jit import Floats
from custom_samplers.step import ROW_SWEEPS, GibbsStep, Values, room_for
from . import paper, tuned
from .conditionals import draw_schooling_latents, refresh_means
from .covariance import Kinds
from .endogeneity import Ridge
from .system import PARAMETERS, Prior, Sample, State, lay_out


class SystemStep(GibbsStep):
    """Holds the sample in the kernels' layout, with coefficients = basis @ working coefficients."""

    def __init__(
        self, vars: Sequence[Any] | None = None, *, sample: Sample, prior: Prior, **options: Any
    ) -> None:
        super().__init__(vars, **options)
        self.schooling_basis = self.basis(sample.schooling_x)
        self.covariate_basis = self.basis(sample.outcome_x)
        dummies = len(prior.outcome_mean) - len(self.covariate_basis)
        self.outcome_basis = block_diag(self.covariate_basis, np.eye(dummies))
        self.prior = prior._replace(
            schooling_mean=np.linalg.solve(self.schooling_basis, prior.schooling_mean),
            schooling_root=prior.schooling_root @ self.schooling_basis,
            outcome_mean=np.linalg.solve(self.outcome_basis, prior.outcome_mean),
            outcome_root=prior.outcome_root @ self.outcome_basis,
        )
        self.observe(sample)

    @abstractmethod
    def basis(self, design: Floats) -> Floats:
        """The change of basis in which the sweep works. It must keep the intercept's column."""

    def observe(self, sample: Sample) -> None:
        self.data = lay_out(
            sample._replace(
                schooling_x=sample.schooling_x @ self.schooling_basis,
                outcome_x=sample.outcome_x @ self.covariate_basis,
            )
        )

    def start(self, values: Values) -> None:
        def get(name: str, default: Any) -> Floats:
            return np.array(values.get(name, default), dtype=float, ndmin=1, order="C")

        data = self.data
        levels, people = len(data.level_start) - 1, len(data.order)
        gaps = get("cutpoint_gaps", [1.0])
        cuts = np.concatenate([[0.0], np.cumsum(gaps)[:-1], [1.0]])[: levels - 1]
        outcome = np.concatenate([get("outcome", []), get("returns", [])])
        self.state = state = State(
            schooling=np.linalg.solve(self.schooling_basis, get("schooling", [])),
            cuts=np.concatenate([[-np.inf], cuts, [np.inf]]),
            outcome=np.linalg.solve(self.outcome_basis, outcome),
            schooling_var=get("schooling_var", 1.0),
            error_slope=get("error_slope", 0.0),
            residual_var=get("residual_var", 1.0),
            group_precision=get("group_precision", np.empty((0, 0))),
            group_effect=get("group_effect", np.empty((0, 0)))[np.argsort(data.group_place)],
            schooling_group_sd=get("schooling_group_sd", 1.0),
            schooling_effect=get("schooling_group_sd", 1.0) * get("schooling_score", []),
            schooling_latent=np.zeros(people),
            outcome_latent=data.outcome.copy(),
            schooling_mean=np.empty(people),
            outcome_mean=np.empty(people),
        )
        refresh_means(data, state)
        if levels > 1:
            mean, sd = state.schooling_mean, float(np.sqrt(state.schooling_var[0]))
            latent = state.schooling_latent
            draw_schooling_latents(self.rng, data.level_start, state.cuts, mean, sd, latent)

    def memory(self) -> list[Floats]:
        return list(self.state)

    def position(self) -> Values:
        found = self.named(State._make(field[None] for field in self.state))
        return {name: values[0] for name, values in found.items()}

    def named(self, states: State) -> Values:
        """From fields with a first axis over draws."""
        outcome, terms = states.outcome @ self.outcome_basis.T, len(self.covariate_basis)
        return {
            "schooling": states.schooling @ self.schooling_basis.T,
            "cutpoint_gaps": states.cuts[:, 2:-1] - states.cuts[:, 1:-2],
            "schooling_var": states.schooling_var[:, 0],
            "outcome": outcome[:, :terms],
            "returns": outcome[:, terms:],
            "error_slope": states.error_slope[:, 0],
            "residual_var": states.residual_var[:, 0],
            "group_precision": states.group_precision,
            "group_effect": states.group_effect[:, self.data.group_place],
            "schooling_group_sd": states.schooling_group_sd[:, 0],
            "schooling_score": states.schooling_effect / states.schooling_group_sd,
        }


class PaperStep(SystemStep):
    """Li's sampler. At the defaults, 1,000 draws are his 20,000 sweeps less the first 4,000."""

    name = "li_paper"
    default_sweeps = 16
    default_tune_steps = 250

    def basis(self, design: Floats) -> Floats:
        return np.eye(design.shape[1])

    def observe(self, sample: Sample) -> None:
        super().observe(sample)
        stacked = np.vstack([self.data.schooling_x, self.data.outcome_x])
        self.gram = stacked @ stacked.T

    def advance(self, sweeps: int) -> None:
        paper.run(self.rng, self.data, self.gram, self.prior, self.state, sweeps)


class TunedStep(SystemStep):
    """The tuned sampler, on orthonormal designs so that raw polynomials lose no precision."""

    name = "li_tuned"
    default_sweeps = 5  # Odd, so that overrelaxation leaves successive draws on opposite sides.
    default_tune_steps = 100

    def __init__(
        self, vars: Sequence[Any] | None = None, *, sample: Sample, **options: Any
    ) -> None:
        if sample.groups and sample.levels > 1:  # Its sweeps do more.
            options["sweeps"] = options.get("sweeps") or 3
        super().__init__(vars, sample=sample, **options)

    def basis(self, design: Floats) -> Floats:
        if design.shape[1] == 0:
            return np.empty((0, 0))
        triangle = np.linalg.qr(design, mode="r")
        return np.linalg.inv(triangle / triangle[0, 0])

    def observe(self, sample: Sample) -> None:
        super().observe(sample)
        self.ridge, self.kinds = Ridge.of(self.data), Kinds.of(self.data)
        self.sweeps_at_once = max(ROW_SWEEPS // len(sample.level), 1)

    def advance(self, sweeps: int) -> None:
        self._recorded(1, sweeps)

    def draws(self, count: int, sweeps: int) -> dict[str, Floats]:
        fields = self._recorded(count, sweeps)
        found = self.named(State(*fields, *self.state[PARAMETERS:]))
        return {name: found[name] for name in self.names}

    def _recorded(self, count: int, sweeps: int) -> list[Floats]:
        rows, fields = room_for(self.state[:PARAMETERS], count)
        tuned.run(self.rng, self.data, self.prior, self.ridge, self.kinds, self.state, sweeps, rows)
        return fields
