"""PyMC step methods over the two sweeps.

They expect a model whose free variables are among `schooling`, `schooling_log_hazard`, `outcome`,
`outcome_log_hazard`, `frailty`, `frailty_precision`, `frailty_var`, `frailty_sd` and `frailty_corr_root`.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import block_diag

from custom_samplers.numerics.jit import Floats
from custom_samplers.step import ROW_SWEEPS, GibbsStep, Values, room_for
from . import collapsed, paper, ridge, tuned
from .grouped import Windows, at_midpoints, own_times
from .people import Constants
from .system import FrailtyPrior, HazardPrior, HazardState, Spells


def _pair[T](items: Sequence[T]) -> tuple[T, T]:
    """A lone hazard stands twice, so that one compiled kernel serves both cases."""
    return items[0], items[-1]


class HazardStep(GibbsStep):
    run: ClassVar[Callable[..., None]]

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        spells: Mapping[str, Spells],
        priors: Mapping[str, HazardPrior],
        frailty_prior: FrailtyPrior,
        windows: Mapping[str, Windows] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(vars, **options)
        self.roles, self.priors, self.frailty_prior = list(spells), priors, frailty_prior
        self.observe(spells, windows)

    @abstractmethod
    def proposal(self, role: str, spells: Spells) -> Any:
        """What the sweep's proposals need to know about one hazard."""

    def observe(
        self, spells: Mapping[str, Spells], windows: Mapping[str, Windows] | None = None
    ) -> None:
        self.windows = _pair([windows[role] if windows else Windows.none() for role in self.roles])
        rough = {r: at_midpoints(spells[r], self.windows[k]) for k, r in enumerate(self.roles)}
        self.spells = _pair(list(rough.values()))
        self.proposals = _pair([self.proposal(*each) for each in rough.items()])

    def start(self, values: Values) -> None:
        self.spells = _pair([own_times(spells) for spells in self.spells])
        people, frail = len(self.spells[0].person_events), "frailty" in self.names
        frailty = values["frailty"] if frail else np.zeros((people, 2))
        self.states = [
            HazardState(
                np.array(values.get(role, []), float),
                np.array(values[f"{role}_log_hazard"], float),
                np.array(frailty[:, k], float),
            )
            for k, role in enumerate(self.roles)
        ]
        self.precision = np.empty((0, 0))
        if "frailty_precision" in self.names:
            self.precision = np.array(values["frailty_precision"], float, order="C")
        elif "frailty_var" in self.names:
            self.precision = np.diag(1 / values["frailty_var"])
        elif frail:
            correlated = "frailty_corr_root" in self.names
            root = values["frailty_corr_root"] if correlated else np.eye(len(self.roles))
            root = values["frailty_sd"][:, None] * root
            self.precision = np.linalg.inv(root @ root.T)

    def call(self, *more: Any) -> None:
        """Its `run`, with the arguments that both have, and these."""
        priors = _pair([self.priors[role] for role in self.roles])
        data = len(self.roles), self.spells, self.windows, priors, self.frailty_prior
        type(self).run(self.rng, *data, self.proposals, _pair(self.states), self.precision, *more)

    def memory(self) -> list[Floats]:
        return [self.precision, *(array for state in self.states for array in state)]

    def position(self) -> dict[str, Floats]:
        found = self.named(*(array[None] for array in self.memory()))
        return {name: values[0] for name, values in found.items()}

    def named(self, precision: Floats, *states: Floats) -> dict[str, Floats]:
        """From the arrays of `memory`, with a first axis over draws."""
        cov = np.linalg.inv(precision)
        sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
        return {
            "frailty": np.stack(states[2::3], axis=-1),
            "frailty_precision": precision,
            "frailty_var": sd**2,
            "frailty_sd": sd,
            "frailty_corr_root": np.linalg.cholesky(cov) / sd[..., None],
            **dict(zip(self.roles, states[::3], strict=True)),
            **{f"{role}_log_hazard": x for role, x in zip(self.roles, states[1::3], strict=True)},
        }


class PaperStep(HazardStep):
    """Li's sampler. At the defaults, 1,000 draws are his 20,000 sweeps less the first 4,000."""

    name = "li_paper"
    default_sweeps = 16
    default_tune_steps = 250
    run = paper.run

    def advance(self, sweeps: int) -> None:
        self.call(sweeps)

    def proposal(self, role: str, spells: Spells) -> Floats:
        """A root of the random walk's covariance: the mean of x'x over person-intervals."""
        x, pieces = spells.x + spells.centre[:, None], spells.last - spells.first + 1
        return np.linalg.cholesky(paper.WALK_TUNING[role] * (x * pieces) @ x.T / pieces.sum())


class TunedStep(HazardStep):
    name = "li_tuned"
    default_sweeps = 6
    default_tune_steps = 100
    run = tuned.run

    def __init__(self, vars: Sequence[Any] | None = None, **options: Any) -> None:
        windows = options.get("windows") or {}
        self.ridges = {
            role: ridge.trace(
                at_midpoints(spells, windows.get(role, Windows.none())), options["priors"][role]
            )
            for role, spells in options["spells"].items()
            if options["frailty_prior"].scale.size and spells.person_events.max() == 1
        }
        super().__init__(vars, **options)
        self.sweeps_at_once = max(ROW_SWEEPS // sum(len(x.event) for x in self.spells), 1)

    def advance(self, sweeps: int) -> None:
        self.call(sweeps, room_for(self.memory(), 1)[0])

    def draws(self, count: int, sweeps: int) -> dict[str, Floats]:
        rows, fields = room_for(self.memory(), count)
        self.call(sweeps, rows)
        found = self.named(*fields)
        return {name: found[name] for name in self.names}

    def proposal(self, role: str, spells: Spells) -> tuned.Geometry:
        frailty = self.frailty_prior
        # A standardised frailty is a covariate of unit variance: its information is the event
        # count, plus the prior's.
        extra = np.eye(bool(frailty.scale.size) + frailty.correlated)
        if extra.size:
            extra *= (
                spells.event.sum()
                + 2 * max(frailty.df, 1) ** 2 / frailty.scale[self.roles.index(role)]
            )
        curvature = block_diag(collapsed.mode(spells, self.priors[role])[2], extra)
        return tuned.Geometry(
            curvature_root=np.linalg.cholesky(curvature),
            constants=Constants.of(spells),
            ridge=self.ridges.get(role, np.empty((0, 0))),
        )
