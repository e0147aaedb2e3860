"""What the families share whose parameters are a ledger, and whose likelihood needs a costly solve."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from bayesedu.errors import InputError
from bayesedu.families.base import Model
from bayesedu.families.fit import Fit
from bayesedu.families.ledger import FREE, BlockPriors, Ledger, LedgerSpec
from bayesedu.families.parameters import Given
from bayesedu.families.spec import PolicyCore, Sampling
from bayesedu.inference import samplers
from bayesedu.inference.diagnostics import Reported
from bayesedu.inference.modes import Mode
from bayesedu.inference.nuts import Nuts, PreconditionedNuts
from custom_samplers.jit import Floats
from custom_samplers.step import Values


class StructuralModel[F: Fit](Model[F]):
    _key_parameters: ClassVar[Sequence[str]] = ()
    _nuts_class: ClassVar[type[Nuts]] = PreconditionedNuts

    spec: LedgerSpec
    _ledger: Ledger

    def log_likelihood(self, parameters: Given | None = None) -> Floats:
        """One value for each independent unit of the data."""
        return self._log_likelihood(self._vector(parameters))

    def _vector(self, parameters: Given | None) -> Floats:
        return self._ledger.from_values(self._given(parameters))

    def _in_full(self, parameters: Given) -> Given:
        return dict(
            zip(self._ledger.names.tolist(), self._vector(parameters).tolist(), strict=True)
        )

    @cached_property
    def _priors(self) -> BlockPriors:
        return self._ledger.priors()

    @property
    def _reported(self) -> Reported:
        return self._ledger.reported(self._key_parameters)

    @property
    def _knees(self) -> dict[int, Floats]:
        """See `Ledger.whitening`."""
        return {}

    def _finish(self) -> None:
        if self.spec.profiles:
            raise InputError(
                f"The family {self.family} has no profiles. Use a policy's by instead."
            )
        super()._finish()

    def _checked(self, policy: Any) -> PolicyCore:
        if policy.convention not in self._conventions:
            raise InputError(
                f'Policy "{policy.name}": this family has one convention. Remove the key.'
            )
        return super()._checked(policy)

    def _identity(self, sampling: Sampling) -> dict[str, Any]:
        identity = super()._identity(sampling)
        held = identity["model"].encode() + self._ledger.held.tobytes()  # some from [parameters]
        return identity | {"model": hashlib.sha256(held).hexdigest()}

    def _build_graph(self, mode: Mode | None = None) -> pm.Model:
        with pm.Model() as graph:
            self._observe(self._ledger.in_graph(self._ledger.whitening(mode, self._knees)))
        return graph

    @property
    def _prior_graph(self) -> pm.Model:
        with pm.Model() as graph:
            self._ledger.in_graph(self._ledger.whitening(None, {}))
        return graph

    def _nuts(self) -> Callable[..., samplers.Sampler]:
        """NUTS starts about the mode, in coordinates that its curvature makes round."""

        def preconditioned(*_: Any, **options: Any) -> Nuts:
            mode = self._mode(options["seed"])
            return self._nuts_class(self._build_graph(mode), self._start, **options)

        return preconditioned

    def _start(self, rng: np.random.Generator) -> Values:
        return self._as_values(0.1 * rng.standard_normal(len(self._ledger.free)))

    def _as_values(self, point: Floats) -> Values:
        return {FREE: self._ledger.mean + self._ledger.sd * point}

    def _pointwise_log_likelihood(self, draws: xr.Dataset) -> Callable[[int], Floats]:
        vectors = self._ledger.from_draws(draws)
        return lambda draw: self._log_likelihood(vectors[draw])

    @abstractmethod
    def _log_likelihood(self, vector: Floats) -> Floats: ...

    @abstractmethod
    def _observe(self, vector: Any) -> None:
        """Add the likelihood to the current PyMC model."""

    @abstractmethod
    def _mode(self, seed: int) -> Mode:
        """Of the posterior, as a point of the ledger."""
