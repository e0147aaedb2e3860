"""Li's duration model at his size: our samplers beside plain PyMC on person-month rows, and JAGS."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayesedu as be
from bayesedu.data import studies
from bayesedu.families.bivariate_hazard.inputs import Hazard
from benchmarks import measure, peers, samples

# Plain PyMC is far slower on a sample that leaves the school frailty's variance wide open, as the
# study's own does. Of the first eight seeds this one pins it best, and so is the kindest to the peers.
SEED = 2


def person_months(hazard: Hazard) -> tuple[np.ndarray, ...]:
    """For each month at risk: its row, the month, the time at risk and the event."""
    pieces, spells = hazard.pieces, hazard.spells
    edges = hazard.breaks
    time = np.minimum(pieces.stop[:, None], edges[1:]) - np.maximum(
        pieces.start[:, None], edges[:-1]
    )
    row, month = np.nonzero(time > 0)
    return row, month, time[row, month], spells.event[row] * (month == spells.last[row])


def plain_graph(model: be.BivariateHazard) -> pm.Model:
    """The usual Poisson form, with standardised covariates and non-centred frailties."""
    inputs = model.parts.data.inputs
    with pm.Model(coords=inputs.coords) as graph:
        cov = 6 * pt.linalg.inv(pm.Wishart("precision", 6, np.eye(2)))
        frailty = pm.Normal("raw", shape=(len(inputs.people), 2)) @ pt.linalg.cholesky(cov).T
        pm.Deterministic("frailty_cov", cov, dims=("hazard", "hazard_"))
        pm.Deterministic("frailty_corr", cov[0, 1] / pt.sqrt(cov[0, 0] * cov[1, 1]))
        for k, (role, hazard) in enumerate(inputs.hazards.items()):
            row, month, time, event = person_months(hazard)
            x = hazard.spells.x.T[row]
            scaled = pm.Normal(f"{role}_scaled", 0, np.sqrt(1000) * x.std(axis=0))
            slopes = pm.Deterministic(role, scaled / x.std(axis=0), dims=f"{role}_term")
            centred = pm.Flat(f"{role}_centred", shape=len(hazard.intervals))
            log_baseline = centred - hazard.spells.centre @ slopes
            pm.Deterministic(f"{role}_baseline", pt.exp(log_baseline), dims=f"{role}_interval")
            pm.Potential(f"{role}_prior", 0.01 * log_baseline - pt.exp(log_baseline))
            index = x @ slopes + centred[month] + frailty[hazard.spells.person[row], k]
            pm.Poisson(f"{role}_events", time * pt.exp(index), observed=event)
    return graph


def literal_graph(model: be.BivariateHazard) -> pm.Model:
    """The priors as Li states them, with the covariates as they come, and one index for each row.
    The slopes start at zero: from nutpie's random start, a chain can stick for good."""
    inputs = model.parts.data.inputs
    with pm.Model(coords=inputs.coords) as graph:
        cov = pt.linalg.inv(pm.Wishart("precision", 6, np.eye(2) / 6))
        frailty = pm.Normal("raw", shape=(len(inputs.people), 2)) @ pt.linalg.cholesky(cov).T
        pm.Deterministic("frailty_cov", cov, dims=("hazard", "hazard_"))
        pm.Deterministic("frailty_corr", cov[0, 1] / pt.sqrt(cov[0, 0] * cov[1, 1]))
        for k, (role, hazard) in enumerate(inputs.hazards.items()):
            row, month, time, event = person_months(hazard)
            slopes = pm.Normal(role, 0, np.sqrt(1000), dims=f"{role}_term", initval="support_point")
            crude = np.full(len(hazard.intervals), event.sum() / time.sum())
            baseline = pm.Gamma(f"{role}_baseline", 0.01, 1, dims=f"{role}_interval", initval=crude)
            x = hazard.spells.x.T + hazard.spells.centre
            index = x @ slopes + frailty[hazard.spells.person, k]
            pm.Poisson(
                f"{role}_events", time * baseline[month] * pt.exp(index[row]), observed=event
            )
    return graph


def jags(model: be.BivariateHazard) -> measure.Run:
    """With centred covariates. Rows that span the same times share one sum over intervals. JAGS
    starts at a posterior draw, since it would spend the whole run getting there."""
    step = model.step()
    step.setup_chain(rng := np.random.default_rng(1), 0, 0)
    step.start(model.parts.likelihood.start(rng))
    step.advance(2000)
    start = step.values()
    inputs: dict[str, Any] = {"frailty": start["frailty"], "precision": start["frailty_precision"]}
    names: dict[str, str] = {}
    for k, (role, hazard) in enumerate(model.parts.data.inputs.hazards.items(), 1):
        spells, (row, month, time, _) = hazard.spells, person_months(hazard)
        rows, times = np.arange(len(spells.event)), np.zeros((len(spells.event), len(spells.width)))
        times[row, month] = time
        rest = times[rows, spells.last]
        times[rows, spells.last] = 0
        spans, span = np.unique(times, axis=0, return_inverse=True)
        arrays: dict[str, Any] = {
            "x": spells.x.T,
            "centre": spells.centre,
            "event": spells.event,
            "rest": rest,
            "time": spans,
        }
        arrays |= {"person": spells.person + 1, "last": spells.last + 1, "span": span + 1}
        arrays |= {"slopes": start[role], "base": np.exp(start[f"{role}_log_hazard"]).clip(1e-12)}
        inputs |= {f"{name}{k}": values for name, values in arrays.items()}
        names |= {f"slopes{k}[{j}]": f"{role}[{term}]" for j, term in enumerate(hazard.terms, 1)}
        names |= {
            f"baseline{k}[{j}]": f"{role}_baseline[{x}]" for j, x in enumerate(hazard.intervals, 1)
        }
        names[f"variance[{k},{k}]"] = f"frailty_cov[{role}, {role}]"
    names["variance[1,2]"] = "frailty_cov[schooling, outcome]"
    draws, seconds = peers.in_r("jags_hazard", **inputs)
    return peers.as_run(draws[list(names)].to_numpy(), list(names.values()), seconds)


def main() -> None:
    study, settings = studies.module("li_duration"), samples.settings_of("li_duration")
    frames = study.blank_model().simulate(study.calibrated(), seed=SEED)
    with tempfile.TemporaryDirectory() as folder:
        model = be.read_model(samples.written(Path(folder), settings, frames))
    assert isinstance(model, be.BivariateHazard)
    graphs = {"rescaled PyMC": (plain_graph, 5000), "literal PyMC": (literal_graph, 4000)}
    others = {"JAGS": jags(model)} if peers.installed("rjags") else {}
    measure.against_pymc("li_duration", model, graphs, least=100, **others)
