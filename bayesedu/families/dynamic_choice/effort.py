"""How long a fit should take, and how much memory, from the sizes of its arrays."""

import numpy as np

from bayesedu.errors import counted
from bayesedu.modelling.memory import PROGRAM
from bayesedu.solvers.dynamic.choices import BATCHES
from custom_samplers.numerics.batches import WIDTH
from .inputs import Inputs
from .search import starts_of
from .solver import Solver
from .space import bytes_of_a_state

# Nanoseconds in a gradient on a 3 GHz core, each for one option.
A_STATE, A_NORMAL_BATCH, A_LOGIT_BATCH, A_CASE_BATCH = 40, 2, 50, 350
NEWTON_STEPS, OVERHEAD = 8, 1e6
CHAINS_GRADIENTS, SEARCH_GRADIENTS = 15_000, 40  # the second for each start and parameter


def gradient_seconds(solver: Solver) -> float:
    inputs, p = solver.inputs, solver.program
    batches = 1 if solver.exact else solver.draws // WIDTH
    a_state = A_STATE + batches * (A_LOGIT_BATCH if inputs.model.logit else A_NORMAL_BATCH)
    solve = inputs.space.available.sum() * a_state
    if inputs.model.endless:
        solve = NEWTON_STEPS * (solve + (np.diff(p.fill_starts) ** 2).sum() / 4)
    own = solver.layout[0].cases
    _, exact = np.unique(own[own[:, BATCHES] == 0], axis=0, return_counts=True)  # share batches
    cases = (own[:, BATCHES].sum() + np.ceil(exact / WIDTH).sum()) * len(p.waged) * A_CASE_BATCH
    return float(inputs.spec.types * (solve + cases) + OVERHEAD) / 1e9


def working_bytes(inputs: Inputs) -> float:
    states = len(inputs.space.after) * bytes_of_a_state(inputs.model)
    return states + 400 * inputs.spec.types * len(inputs.arcs.state)


def in_words(solver: Solver) -> str:
    inputs, types = solver.inputs, solver.inputs.spec.types
    searching = SEARCH_GRADIENTS * starts_of(solver)[0] * len(solver.parameters.free)
    minutes = gradient_seconds(solver) * (CHAINS_GRADIENTS * types**0.5 + searching) / 120
    time = "under a minute"
    if minutes >= 1:
        amount, unit = (minutes / 60, "hour") if minutes >= 95 else (minutes, "minute")
        time = f"about {counted(round(float(f'{amount:.1g}')), unit)}"
    memory = PROGRAM + working_bytes(inputs)
    return (
        f"states: {inputs.space.size:,}{' for each type' * (types > 1)}; expect sampling to take {time} "
        f"on two cores, and about {memory / 1e9:.1f} GB of memory"
    )
