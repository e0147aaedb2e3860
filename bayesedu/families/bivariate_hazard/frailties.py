"""Each person's frailties, drawn again given one draw of the parameters."""

import numpy as np

from bayesedu.arrays import Floats
from custom_samplers.hazard.conditionals import log_expected
from custom_samplers.hazard.frailty import regression
from custom_samplers.hazard.grouped import own_times, place_events
from custom_samplers.hazard.people import draw_frailties
from .inputs import Inputs
from .parameters import ParameterValues

FORGOTTEN = 1e-4  # how much of its start a draw may keep
GROUPED_SWEEPS, MOST_SWEEPS = 20, 2000


def redrawn(inputs: Inputs, draw: ParameterValues, rng: np.random.Generator) -> Floats:
    """By (person, hazard). Each frailty is drawn exactly, given the other and the times of any grouped
    events. A sweep keeps at most the squared correlation of what the last one left."""
    hazards, cov = inputs.hazards, draw.frailty_root @ draw.frailty_root.T
    precision, frailty = np.linalg.inv(cov), np.zeros((len(hazards), len(inputs.people)))
    kept = np.clip(cov[0, -1] ** 2 / (cov[0, 0] * cov[-1, -1]) * (len(cov) - 1), FORGOTTEN, 0.999)
    sweeps = int(np.ceil(np.log(FORGOTTEN) / np.log(kept))) + 1
    sweeps += GROUPED_SWEEPS * any(hazard.periods for hazard in hazards.values())
    rows = {role: own_times(hazard.spells) for role, hazard in hazards.items()}
    risks = {role: np.exp(draw.coefficients[role] @ spells.x) for role, spells in rows.items()}
    for _ in range(min(sweeps, MOST_SWEEPS)):
        for k, (role, spells) in enumerate(rows.items()):
            weight, windows = risks[role] * np.exp(frailty[k, spells.person]), hazards[role].windows
            if hazards[role].periods:
                quantiles = rng.random(len(windows.first) - 1)
                place_events(spells, windows, np.exp(draw.log_hazard[role]), weight, quantiles)
            count = log_expected(spells, draw.log_hazard[role], weight, frailty[k])
            given = frailty[k - 1], *regression(precision, k)[:2]
            draw_frailties(rng, spells.person_events, count, *given, frailty[k])
    return frailty.T
