"""The two-stage posterior as a PyMC graph."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesedu.families.ledger import FREE
from bayesedu.families.time_allocation import choices
from bayesedu.families.time_allocation.estimation import Estimate
from bayesedu.families.time_allocation.program import Program


def observe(program: Program, found: Estimate, vector: Any) -> None:
    """Add both stages to the current PyMC model."""
    ledger, preferred, centre = program.ledger, program.parameters.preferred, found.mode.point
    early, late = np.flatnonzero(~preferred), np.flatnonzero(preferred)
    program.first_stage.observe(vector)
    if found.evidence is None:
        return
    free = pm.modelcontext(None)[FREE]
    point = (free - ledger.mean) / ledger.sd
    own = point[late] - (found.response @ (point[early] - centre[early]) if len(early) else 0)
    if program.spec.method == "solution":
        moved = ledger.tensor(ledger.mean + ledger.sd * pt.as_tensor(centre)[late].set(own))
        tastes = program.parameters.tastes(moved, pt)
        pm.Potential("choices", choices.log_likelihood(program, tastes, *found.evidence).sum())
    else:  # The normal distribution already holds the prior.
        scores = np.linalg.inv(found.root) @ (own - centre[late])
        pm.Potential("choices", 0.5 * (point[late] @ point[late] - scores @ scores))
