"""The likelihood in a PyMC graph: the solver's op, then the likelihood's, with types summed out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesedu.families.household_schooling import simulation
from bayesedu.families.household_schooling.program import Program
from bayesedu.families.ledger import linear_in_graph
from bayesedu.solvers.household.emax import solve_op
from bayesedu.solvers.household.layout import MOST_CHILDREN, OUTCOME
from bayesedu.solvers.household.likelihood import yearly_op

FIELDS = [
    f"{name} {place + 1}" if OUTCOME[name].shape else name
    for name in OUTCOME.names or ()
    for place in range(MOST_CHILDREN if OUTCOME[name].shape else 1)
]


def observe(program: Program, vector: Any) -> None:
    """One row per household and year, with children from the youngest and -999 for the unknown. A
    household's log likelihood stands in its first row. Predictive draws are one year ahead."""
    inputs, parameters = program.inputs, program.parameters

    def logp(value: Any, vector: Any, _: Any) -> Any:
        vector = vector.reshape((-1,))
        flat = parameters.offset + linear_in_graph(parameters.mapping, vector)
        yearly = yearly_op(flat, solve_op(flat, *program.grid), value, *program.panel)
        odds = linear_in_graph(parameters.odds, vector).reshape((-1, inputs.spec.types))
        joint = pt.special.log_softmax(odds, axis=1)[inputs.household].inc(yearly)
        return pt.zeros(len(inputs.household))[inputs.first].set(pt.logsumexp(joint, axis=1))

    def random(vector: Any, _: Any, rng: np.random.Generator, size: Any = None) -> Any:
        outcomes = simulation.replicate(program, np.array(vector, float).ravel(), rng)
        return outcomes.view(float).reshape(program.observed.shape)

    pm.modelcontext(None).add_coords({"row": range(len(inputs.household)), "field": FIELDS})
    options = {"signature": "(parameter),(field)->(field)", "dims": ("row", "field")}
    pm.CustomDist(
        "observed",
        vector,
        np.zeros(len(FIELDS)),
        logp=logp,
        random=random,
        observed=program.observed,
        **options,
    )
