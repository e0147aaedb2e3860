"""The search for the posterior's modes."""

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.errors import InputError
from bayesedu.inference.modes import (
    Mode,
    ascend,
    covariance_root,
    distinct,
    remeasuring,
    serious,
)
from bayesedu.inference.staged import Ridges
from bayesedu.modelling.climbs import Climbs
from bayesedu.progress import progress_bar
from .formulas import INTERCEPT
from .parameters import DynamicParameters
from .posterior import Posterior
from .solver import FLOOR, Solver

STARTS_PER_TYPE = (3, 8)  # the least and the most
AGREEING = 3  # searches that must reach the highest mode, for no more to be made
SAME = 1.0  # Searches that end this close in log density have reached one mode.
NUDGE = 0.1  # in s.d. A maximum over draws has kinks, which a shorter one would take for curvature.
DAMPINGS = (100.0,)
ROUGH_FLOOR = 0.3  # for a first climb, in which a wage may not yet be able to explain a choice
APART = (
    0.5,
    0.15,
)  # how far types start from each other, in s.d. of log wages and in large rewards


def starts_of(solver: Solver) -> tuple[int, int]:
    """The least and the most."""
    types, stated = solver.inputs.spec.types, solver.inputs.spec.solver.starts
    least, most = (n * types for n in STARTS_PER_TYPE) if types > 1 else (2, 2)
    return stated or least, stated or most


def ridges(p: DynamicParameters) -> Ridges:
    """Choices reveal rewards only relative to each shock's scale, which wages may bound poorly."""
    logs, rewards = np.diag(p.sd)[p.is_scale], np.char.startswith(p.prior_keys, "reward")

    def units(point: Floats) -> tuple[Floats, Floats]:
        sizes, elasticities = p.units_at(point)
        return sizes, elasticities[p.is_scale]

    return Ridges(logs, np.tile(1.0 * rewards, (len(logs), 1)), units, -p.mean / p.sd)


def rough(solver: Solver) -> Floats:
    """A point with wages by least squares, each other option as good as a wage, and large shocks."""
    inputs, p = solver.inputs, solver.parameters
    model, arcs, log_wages = inputs.model, inputs.arcs, inputs.log_wages
    vector = p.vector(np.zeros(len(p.free)))
    sds = np.zeros(len(vector))
    sds[p.free] = p.sd
    for j, option in enumerate(model.options):
        if j in model.wages:
            paid, key = (arcs.option == j) & ~np.isnan(log_wages), ("wage", option)
            x, own = (
                inputs.terms_in(key, arcs.state[paid]),
                p.entries[:, inputs.formulas.columns[key]],
            )
            x, rest = x * sds[own[0]], log_wages[paid] - x @ vector[own[0]]
            vector[own] += sds[own] * np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ rest)
        elif model.wages and (name := f"reward[{option}, {INTERCEPT}]") in inputs.formulas.names:
            level = p.scales.wage(None)[0] if inputs.spec.utility == "log" else p.scales.unit
            vector[p.entries[:, inputs.formulas.names.index(name)]] = level
    point = p.point(np.where(np.isnan(p.held), vector, p.held))
    return p.moved(point, np.where(p.is_scale, 0.5, 0.0))


def _scattered(solver: Solver, point: Floats, rng: np.random.Generator) -> Floats:
    """With other shocks, and the types set apart."""
    p = solver.parameters
    shifted, sd = np.isin(p.free, p.by_type), p.sd * p.units_at(point)[0]
    wages, rewards = (shifted & np.char.startswith(p.prior_keys, x) for x in ("wage", "reward"))
    spread = np.where(shifted, 0.1, 0.3 * p.logged)
    spread[wages] = np.minimum(APART[0] * p.scales.wage(None)[1] / sd[wages], 0.2)
    spread[rewards] = np.minimum(APART[1] * p.scales.large / sd[rewards], 0.2)
    return p.moved(point, rng.uniform(0.7, 2) * spread * rng.standard_normal(len(point)))


def climb(solver: Solver, start: Floats) -> Mode:
    model, root = solver.inputs.model, None
    bounded = bool(model.wages) and not model.logit and model.spec.utility == "linear"
    for floor in [ROUGH_FLOOR] * bounded + [FLOOR]:
        density = Posterior(solver, floor).density
        rough_root = covariance_root(density, start) if root is None else root
        curvature = remeasuring(density, rough_root, NUDGE)
        mode = ascend(density, curvature, start, DAMPINGS if root is None else ())
        start, root = mode.point, mode.root
    return mode


def modes(solver: Solver, climbs: Climbs, seed: int) -> list[Mode]:
    """Those with real mass, the greatest first."""
    p, centre, rng = solver.parameters, rough(solver), np.random.default_rng(seed)
    (least, most), found = starts_of(solver), list[Mode]()

    def reaching(mode: Mode) -> int:
        return sum(abs(other.log_density - mode.log_density) < SAME for other in found)

    with progress_bar("Compiling the solver (slow the first time only)"):
        Posterior(solver).density(centre)
    for count in [least, *[2] * ((most - least) // 2)]:
        starts = [_scattered(solver, centre, rng) for _ in range(count)]
        found += [mode for mode in climbs(starts) if np.isfinite(mode.log_density)]
        if found and reaching(max(found, key=lambda mode: mode.log_density)) >= AGREEING:
            break
    if not found:
        raise InputError(
            "The model could not be solved at any starting value. Look for a term that grows without "
            "bound in a wage, and for held values that are far too large."
        )
    own = distinct(found, lambda point: solver.log_likelihood(p.vector(point)))
    return serious([mode._replace(starts=reaching(mode)) for mode in own])
