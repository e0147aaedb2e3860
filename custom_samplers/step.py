"""The bridge between a numba sweep and PyMC."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import BlockedStep
from pytensor.graph.replace import clone_replace

from custom_samplers.numerics.jit import Floats

Values = Mapping[str, Floats]
ROW_SWEEPS = 1_000_000  # in one call of a kernel, which then takes about a tenth of a second


class GibbsStep(BlockedStep):
    """A step method that updates every free variable of a model by whole Gibbs sweeps.

    Latent variables live in the step and never reach the trace. `start` and `draw` speak in the
    variables' own values; `step` translates to and from PyMC's unconstrained point.
    """

    default_sweeps: ClassVar[int]
    default_tune_steps: ClassVar[int]
    sweeps_at_once = 1  # that are worth asking for in one call to `draws`

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        model: pm.Model | None = None,
        sweeps: int | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        self.model = pm.modelcontext(model)
        self.vars = self.model.value_vars
        if vars is not None and len(vars) != len(self.vars):
            raise ValueError(f"{type(self).__name__} updates all of a model's variables or none.")
        self.names = [variable.name for variable in self.model.free_RVs]
        self.sweeps = sweeps or self.default_sweeps
        self.rng = np.random.default_rng(rng)
        self.tune = True
        self._last: Values | None = None
        self._translators: tuple[Callable[..., Any], Callable[..., Any]] | None = None

    @abstractmethod
    def start(self, values: Values) -> None:
        """Begin a chain at these values of the free variables, in a state of its own."""

    @abstractmethod
    def advance(self, sweeps: int) -> None:
        """Run so many sweeps."""

    @abstractmethod
    def position(self) -> Values:
        """The chain's position by variable name. It may name more than the model has."""

    @abstractmethod
    def memory(self) -> list[Floats]:
        """The arrays that, with the generator, are the chain's whole state. They are not copies."""

    def values(self) -> dict[str, Floats]:
        """A copy of the free variables."""
        position = self.position()
        return {name: np.array(position[name]) for name in self.names}

    def draws(self, count: int, sweeps: int) -> dict[str, Floats]:
        """The free variables, along a first axis, after each of so many runs of `sweeps`."""
        found = []
        for _ in range(count):
            self.advance(sweeps)
            found.append(self.values())
        return {name: np.array([each[name] for each in found]) for name in self.names}

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._last = None

    def step(self, point: Values) -> tuple[Values, list[dict[str, Any]]]:
        if self._translators is None:
            self._translators = translators(self.model)
        constrain, unconstrain = self._translators
        point_names = [variable.name for variable in self.vars]
        last = self._last
        if last is None or not all(np.array_equal(point[name], last[name]) for name in point_names):
            values = constrain(*(point[name] for name in point_names))
            self.start(dict(zip(self.names, values, strict=True)))
        self.advance(self.sweeps)
        position = self.values()
        moved = unconstrain(*(position[name] for name in self.names))
        self._last = dict(zip(point_names, moved, strict=True))
        return dict(self._last), [{}]


def room_for(arrays: Sequence[Floats], count: int) -> tuple[Floats, list[Floats]]:
    """Rows in which a kernel can lay these arrays end to end, and each array's view of them."""
    ends = np.cumsum([array.size for array in arrays])
    rows = np.empty((count, ends[-1]))
    parts = zip(np.split(rows, ends[:-1], axis=1), arrays, strict=True)
    return rows, [part.reshape(count, *array.shape, copy=False) for part, array in parts]


def without_c() -> AbstractContextManager[Any]:
    """Even PyTensor's Python mode would call a C compiler for inner graphs, at seconds apiece."""
    return pytensor.config.change_flags(cxx="")


def python_function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., Any]:
    """A graph that is too small, or too seldom run, to be worth compiling."""
    with without_c():
        return pytensor.function(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")


def translators(model: pm.Model) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Functions from PyMC's unconstrained point to the free variables' values, and back."""
    variables = model.free_RVs
    unconstrained = []
    for variable in variables:
        transform = model.rvs_to_transforms[variable]
        inputs = variable.owner.inputs
        unconstrained.append(transform.forward(variable, *inputs) if transform else variable.copy())
    blanks = [variable.type() for variable in variables]
    unconstrained = clone_replace(unconstrained, dict(zip(variables, blanks, strict=True)))
    constrained = model.replace_rvs_by_values(variables)
    return (python_function(model.value_vars, constrained), python_function(blanks, unconstrained))
