"""The blocks of parameters, their default priors, and their values in one draw."""

from typing import NamedTuple, Self, get_args

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from bayesedu.modelling.blocks import CORRELATION, COVARIANCE, Block, Draws, Support
from bayesedu.modelling.parameters import Parameters
from bayesedu.modelling.priors import CoefficientPrior, CovariancePrior, Gamma, Lkj, Zellner
from .inputs import Hazard, Inputs
from .priors import COEFFICIENT_SD

BASELINE_SHAPE = 0.1  # as much information as a tenth of an event
# By whether anyone has two events. If not, the data hardly bound the frailty from above, and the
# room that vague priors give to larger coefficients would otherwise carry it off.
FRAILTY_SD = {True: 1.0, False: 0.5}
RATE = Support("be zero or more", lambda x: x >= 0)
MEANINGS = {
    "schooling": "Effects on the log hazard of leaving school",
    "outcome": "Effects on the log hazard that an outcome spell ends",
}


def parameters_of(inputs: Inputs) -> Parameters:
    slopes, baselines, roles = [], [], inputs.coords["hazard"]
    for role, hazard in inputs.hazards.items():
        terms, prior = {f"{role}_term": hazard.terms}, Zellner(sd=COEFFICIENT_SD)
        slopes.append(Block(role, MEANINGS[role], terms, prior, accepts=get_args(CoefficientPrior)))
        at = "their means" if hazard.section.baseline_at == "mean" else "0"
        meaning = f"The {role} hazard in each interval, with covariates at {at} and a frailty of 1"
        intervals = {f"{role}_interval": hazard.intervals}
        baselines.append(Block(f"{role}_baseline", meaning, intervals, _on_baseline(hazard), RATE))
    frailty_cov = Block(
        "frailty_cov",
        "Variances and covariance of the log frailties",
        {"hazard": roles, "hazard_": roles},
        Lkj(sd=[FRAILTY_SD[hazard.repeats] for hazard in inputs.hazards.values()]),
        COVARIANCE,
        get_args(CovariancePrior),
        constant=np.where(np.eye(len(roles)) + inputs.correlated, np.nan, 0.0),
        stand_ins=["frailty_corr"],
    )
    meaning = "Correlation of the log frailties: zero if school duration is exogenous"
    corr = Block("frailty_corr", meaning * inputs.correlated, support=CORRELATION, role="computed")
    frailty = Block("frailty", axes={"person": inputs.people, "hazard": roles}, role="optional")
    blocks = [*slopes, *baselines, frailty_cov, corr, frailty]
    key = ["frailty_cov", "frailty_corr", f"outcome[{inputs.link}]", *(b.name for b in blocks)]
    parameters = Parameters(blocks, inputs.spec, key)
    for role in inputs.hazards:
        if isinstance(stated := parameters.priors.get(role), Zellner) and stated.mean:
            raise InputError(f"priors.{role}.mean must be 0: the baseline carries the intercept.")
        if (parameters.held_in(f"{role}_baseline") == 0).any():
            raise InputError(f"{role}_baseline cannot be held at 0. Hold it at a small value.")
    return parameters


def _on_baseline(hazard: Hazard) -> Gamma:
    spells = hazard.rough
    time, events = spells.time_at_risk(), spells.interval_events
    highest = (events[events > 0] / time[events > 0]).max()
    return Gamma(shape=BASELINE_SHAPE, rate=BASELINE_SHAPE / highest, at="mean")


def at_the_means(hazard: Hazard, baseline: Floats, coefficients: Floats) -> Floats:
    """The log hazard at the mean of the covariates, from the baseline as it is reported."""
    shift = 0.0 if hazard.section.baseline_at == "mean" else coefficients @ hazard.spells.centre
    with np.errstate(divide="ignore"):
        return np.log(baseline) + np.expand_dims(shift, -1)


class ParameterValues(NamedTuple):
    coefficients: dict[str, Floats]
    log_hazard: dict[str, Floats]  # at the mean of the covariates
    frailty_root: Floats  # lower Cholesky factor, by hazard; zero without frailties
    frailty: Floats | None

    @classmethod
    def of(cls, draws: Draws, inputs: Inputs) -> list[Self]:
        """Frailties count only if a user gave them. Those of a posterior, which also has the log
        hazards, are averaged over."""
        found, none = [], np.zeros((len(inputs.hazards),) * 2)
        given = any(f"{role}_log_hazard" not in draws.blocks for role in inputs.hazards)
        for draw in draws.each():
            logs = {r: draw[f"{r}_log_hazard"] for r in inputs.hazards if not given}
            for role, hazard in inputs.hazards.items() if given else ():
                logs[role] = at_the_means(hazard, draw[f"{role}_baseline"], draw[role])
            root = np.linalg.cholesky(draw["frailty_cov"]) if inputs.frailty else none
            frailty = draw.get("frailty") if given and inputs.frailty else None
            found.append(cls({role: draw[role] for role in inputs.hazards}, logs, root, frailty))
        return found
