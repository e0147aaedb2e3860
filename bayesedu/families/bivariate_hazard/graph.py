"""The model as a PyMC graph."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesedu.families.bivariate_hazard.inputs import Hazard, Inputs
from bayesedu.families.bivariate_hazard.priors import Guess
from bayesedu.families.bivariate_hazard.spec import Priors
from bayesedu.families.priors import CovariancePrior, coefficients, covariance, log_gamma
from bayesedu.inference.transforms import NonCentred


def build_graph(
    inputs: Inputs, priors: Priors, guesses: dict[str, Guess], stated_for: Inputs
) -> pm.Model:
    coords = {dim: labels for dim, labels in inputs.coords.items() if labels}
    with pm.Model(coords=coords | {"spell_end": ["stop", "event"]}) as graph:
        frailty = _frailty(inputs, priors.frailty_cov) if priors.frailty_cov else None
        for k, (role, hazard) in enumerate(inputs.hazards.items()):
            spells, guess, design = hazard.spells, guesses[role], stated_for.hazards[role].spells
            index, mean_index, stated_index = (
                pt.zeros(len(spells.event)),
                pt.zeros(()),
                pt.zeros(()),
            )
            if hazard.terms:
                prior, dim = getattr(priors, role), f"{role}_term"
                slopes = coefficients(role, prior, design.x.T, guess.coefficients, 1.0, dim)
                index, mean_index = spells.x.T @ slopes, spells.centre @ slopes
                stated_index = design.centre @ slopes
            if frailty is not None:
                index = index + frailty[spells.person, k]
            prior, dim = getattr(priors, f"{role}_baseline"), f"{role}_interval"
            log_rate = np.log(prior.rate) + stated_index * float(prior.at == "mean") - mean_index
            log_hazard = log_gamma(f"{role}_log_hazard", prior.shape, log_rate, dim)
            shown = log_hazard if hazard.section.baseline_at == "mean" else log_hazard - mean_index
            pm.Deterministic(f"{role}_baseline", pt.exp(shown), dims=dim)
            graph.add_coord(f"{role}_row", range(len(spells.event)))
            _observe(hazard, index, log_hazard)
    return graph


def _frailty(inputs: Inputs, prior: CovariancePrior) -> Any:
    cov = covariance("frailty", prior, ("hazard", "hazard_"), inputs.correlated)
    if inputs.correlated:
        pm.Deterministic("frailty_corr", cov[0, 1] / pt.sqrt(cov[0, 0] * cov[1, 1]))
    root = pt.linalg.cholesky(cov)
    return pm.MvNormal(
        "frailty", chol=root, dims=("person", "hazard"), default_transform=NonCentred()
    )


def _observe(hazard: Hazard, index: Any, log_hazard: Any) -> None:
    """Each row's stop and event. A replicate of a row that had the event runs to the last break.

    With grouped times the density is that of the observed windows, each given to the row that ends it.
    """
    spells, breaks, windows = hazard.spells, hazard.breaks, hazard.windows
    limit = np.where(spells.event == 1, breaks[-1], hazard.pieces.stop)

    def accumulated(log_hazard: Any) -> tuple[Any, Any, Any]:
        """The baseline by interval, its integral up to each break, and that up to each start."""
        rate = pt.exp(log_hazard)
        total = pt.concatenate([[0.0], pt.cumsum(rate * spells.width)])
        return rate, total, total[spells.first] + rate[spells.first] * spells.first_rest

    def draw(index: Any, log_hazard: Any, size: Any) -> Any:
        rate, total, at_start = accumulated(log_hazard)
        target = at_start + pm.Exponential.dist(1.0, shape=len(limit)) * pt.exp(-index)
        m = (target[:, None] > total[1:-1]).sum(axis=1)
        time = pt.as_tensor(breaks)[m] + (target - total[m]) / rate[m]
        if hazard.periods:
            length, anchor = hazard.periods.length, hazard.spell_stop[hazard.pieces.spell]
            recorded = anchor + pt.ceil((time - anchor) / length) * length
            time = pt.where(time <= limit, pt.minimum(recorded, limit), time)
        return pt.stack([pt.minimum(time, limit), (time <= limit).astype("float64")], axis=1)

    def logp(value: Any, index: Any, log_hazard: Any) -> Any:
        rate, total, at_start = accumulated(log_hazard)
        stop, event = value[:, 0], value[:, 1]
        m = (stop[:, None] > breaks[1:-1]).sum(axis=1)
        at_stop = total[m] + rate[m] * (stop - pt.as_tensor(breaks)[m])
        survived = -pt.exp(index) * (at_stop - at_start)
        if not hazard.periods:
            return survived + event * (index + log_hazard[m])
        cells = pt.exp(index[windows.row] + log_hazard[windows.interval]) * windows.length
        window = np.repeat(np.arange(len(windows.first) - 1), np.diff(windows.first))
        within = pt.zeros(len(windows.first) - 1)[window].inc(cells)
        return survived[windows.event_row].inc(within + pt.log1mexp(-within))

    pm.CustomDist(
        f"{hazard.role}_observed",
        index,
        log_hazard,
        dist=draw,
        logp=logp,
        signature="(),(interval)->(end)",
        observed=np.column_stack([hazard.pieces.stop, spells.event]),
        dims=(f"{hazard.role}_row", "spell_end"),
    )
