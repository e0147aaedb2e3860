"""The arithmetic from parameter values to the solvers' arguments.

It serves NumPy arrays and PyTensor variables alike; `xp` is the module for them.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from bayesedu.arrays import Floats, Tensor
from bayesedu.solvers import stopping, stopping_delays, stopping_records
from bayesedu.solvers import stopping_employment as employment
from bayesedu.solvers.stopping import NOT_LEFT
from bayesedu.solvers.stopping_delays import Program
from .inputs import Inputs, Record
from .panel import Rates
from .parameters import ParameterValues

MOST_AHEAD = 30


def _first(kernel: Callable[..., Any], op: Callable[..., Any], xp: ModuleType) -> Any:
    return (lambda *arguments: kernel(*arguments)[0]) if xp is np else op


def premiums(returns: Tensor, decisions: int) -> Tensor:
    """The log-wage gain over the lowest grade, for every final grade."""
    return np.tri(decisions + 1, decisions, -1) @ returns


def wage_gain(inputs: Inputs, returns: Tensor, experience: Tensor, discount: Tensor) -> Tensor:
    """At each decision, the wages of one more grade and then work, less those of work now; with
    ability left out."""
    spec, decisions = inputs.spec, len(inputs.return_segments)
    years = np.arange(spec.horizon - spec.entry_age, dtype=float)
    working = 1.0 * (years < len(years) - np.arange(decisions + 1)[:, None])  # by (grade, year)
    weights = discount**years
    growth = experience[0] * years + experience[1] * years**2
    value = (working @ weights) * premiums(returns, decisions) + working @ (weights * growth)
    return discount * value[1:] - value[:-1]


def mean_log_rates(
    inputs: Inputs, rates: Rates, p: ParameterValues, traits: Tensor, years: Tensor, xp: ModuleType
) -> Tensor:
    """Employment's part in the value of work, by (type, value of the traits' effect, grade, delay).
    `years` of work remain, by (grade, delay). Terms that are not traits stand at their means."""
    time, slope = np.arange(inputs.spec.horizon - inputs.spec.entry_age) * 1.0, p.employment_slope
    cases = (p.type_employment[:, None] + traits[None, :]).ravel()
    level = cases[:, None] + slope[0] * np.arange(len(inputs.grades))
    found = _first(employment.lifetime, employment.lifetime_op, xp)(
        level + rates.terms.row_mean @ p.employment,
        slope[1] * time + slope[2] * time**2,
        p.discount**time,
        p.employment_sd,
        rates.top,
        years,
    )
    return found.reshape((inputs.spec.types, -1, len(inputs.grades), years.shape[1]))


def years_left(inputs: Inputs, delays: Tensor, xp: ModuleType) -> Tensor:
    """Of work, by (grade, delay)."""
    undelayed = inputs.spec.horizon - inputs.spec.entry_age - np.arange(len(inputs.grades))
    return xp.maximum(undelayed[:, None] - xp.arange(delays), 0)


def delays_ahead(inputs: Inputs, odds: Tensor, xp: ModuleType = np) -> Tensor:
    """The most further interruptions that are solved for, given the odds of one in a year."""
    if not inputs.interrupted:
        return 0
    needed = 3 + xp.ceil((0.7 * len(inputs.return_segments) + 4) * odds + 1e-9)
    return xp.minimum(needed, MOST_AHEAD).astype("int64")


def rough_odds(record: Record) -> Tensor:
    return record.delay.sum() / (record.grade.sum() + record.grade.shape[0])


def _index(inputs: Inputs, p: ParameterValues, x: Floats) -> tuple[Tensor, Tensor]:
    """By person and by type: the taste for a year in school, less the wage that it forgoes."""
    of_taste, of_wage, _ = inputs.split(x)
    index = of_taste @ p.taste - of_wage @ p.wage if of_wage.size else of_taste @ p.taste
    return index / p.sigma, (p.type_taste - p.type_ability) / p.sigma


def solver_arguments(
    inputs: Inputs, p: ParameterValues, x: Floats
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The lattice's index, offset, reward and discount, for people with covariates x."""
    reward = p.grade_taste + wage_gain(inputs, p.returns, p.experience, p.discount)
    return *_index(inputs, p, x), reward / p.sigma, p.discount


def program(
    inputs: Inputs, p: ParameterValues, x: Floats, delays: Tensor = None, xp: ModuleType = np
) -> Program:
    """For a model that is not on the lattice, at so many delays; by default, enough for whole lives."""
    spec, rates = inputs.spec, inputs.rates
    if delays is None:
        odds = p.interruption / (1 - p.interruption)
        delays = 2 * delays_ahead(inputs, odds, xp) - 3 if inputs.interrupted else 1
    years, time = years_left(inputs, delays + 1, xp), np.arange(spec.horizon - spec.entry_age) * 1.0
    working, weights = (years[..., None] > time).astype("float64"), p.discount**time
    growth = p.experience[0] * time + p.experience[1] * time**2
    premium = premiums(p.returns, len(inputs.return_segments))
    work = (working @ weights) * premium[:, None] + working @ (weights * growth)
    work, trait, nodes = work * np.ones((spec.types, 1, 1, 1)), np.zeros(len(x)), np.zeros(1)
    if rates and rates.terms.has_traits:
        trait = inputs.split(x)[2] @ p.employment
        nodes = (employment.nodes_over if xp is np else employment.nodes_op)(trait, p.employment_sd)
    if rates:
        work = work + mean_log_rates(inputs, rates, p, nodes, years, xp)
    school = p.grade_taste / p.sigma
    flows = work / p.sigma, school, school
    return Program(*_index(inputs, p, x), trait, *flows, p.discount, p.interruption, nodes)


def grade_probabilities(
    inputs: Inputs, p: ParameterValues, x: Floats, subsidy: Floats, compulsory: int
) -> Floats:
    """By (person, type, final grade). An interrupted year earns no subsidy."""
    if inputs.on_lattice:
        paid = p._replace(grade_taste=p.grade_taste + subsidy)
        return stopping.grade_probabilities(*solver_arguments(inputs, paid, x), compulsory)
    unpaid = program(inputs, p, x)
    changed = unpaid._replace(school=unpaid.school + subsidy / p.sigma)
    return stopping_delays.grade_probabilities(changed, compulsory)


def gains(
    inputs: Inputs, p: ParameterValues, x: Floats, kind: Tensor, delay: Tensor, xp: ModuleType
) -> Tensor:
    """The expected gain from staying, by (decision, person), for people of known types who come to
    each decision with so many years of `delay`."""
    if inputs.on_lattice:
        index, offset, *rest = solver_arguments(inputs, p, x)
        solve = stopping.gains if xp is np else stopping.gains_op
        return p.sigma * solve(index + offset[kind], *rest)
    solve = stopping_delays.gains if xp is np else stopping_delays.gains_op
    z = solve(*program(inputs, p, x, xp=xp), kind)
    decision = np.arange(len(inputs.return_segments))[:, None]
    return p.sigma * z[decision, xp.minimum(delay, z.shape[1] - 1), np.arange(len(x))]


def rate_index(rates: Rates, p: ParameterValues, grade: Tensor) -> Tensor:
    """For each rate, the mean of log(log(1 / rate)) less the type's part. `grade` is by person."""
    slope, years = p.employment_slope, rates.experience
    own = slope[0] * grade[rates.person] + slope[1] * years + slope[2] * years**2
    return own + rates.terms.matrix @ p.employment


def rate_of(index: Tensor, margin: float, xp: ModuleType = np) -> Tensor:
    """From log(log(1 / rate)). A censored rate is written as 0 or 1."""
    rate = xp.exp(-xp.exp(xp.minimum(index, 10.0)))
    return xp.where(rate <= margin, 0.0, xp.where(rate >= 1 - margin, 1.0, rate))


def _of_rates(
    rates: Rates, p: ParameterValues, record: Record, xp: ModuleType
) -> tuple[Tensor, Tensor]:
    """The log-likelihood by (person, type), and by row the Jacobian from the index to the rate."""
    rate, margin = record.rate, rates.margin
    side = (rate >= 1 - margin).astype("float64") - (rate <= margin).astype("float64")
    log_rate = xp.log(xp.clip(rate, margin, 1 - margin))
    gap = xp.log(-log_rate) - rate_index(rates, p, record.grade)
    rows = side, rates.person, record.grade.shape[0]
    by_type = _first(employment.rates, employment.rates_op, xp)
    jacobian = (side**2 - 1) * (log_rate + xp.log(-log_rate))
    return by_type(gap, p.type_employment, p.employment_sd, *rows), jacobian


def likelihood_terms(
    inputs: Inputs, p: ParameterValues, record: Record, xp: ModuleType
) -> tuple[tuple[Tensor, ...], Tensor]:
    """The arguments of the solver's `mixture`, and the terms that it leaves out."""
    terms, log_prior = inputs.wage_terms, p.log_shares(inputs.share_x, xp)
    level = premiums(p.returns, len(inputs.return_segments))[record.grade]
    contrast = xp.stack([1.0, -p.experience[0], -p.experience[1]])
    if terms.has_traits:
        level = level + terms.traits @ p.wage
    if len(terms.varying):
        contrast = xp.concatenate([contrast, -p.wage[terms.varying]])
    squares = record.within @ (contrast[:, None] * contrast[None, :]).ravel()
    common = (
        -record.wages * (xp.log(p.wage_sd) + 0.5 * np.log(2 * np.pi)) - 0.5 * squares / p.wage_sd**2
    )
    wages = (
        (record.means @ contrast - level) / p.wage_sd,
        (record.entry @ contrast - level) / p.wage_sd,
        p.type_ability / p.wage_sd,
        p.wage_sd / p.taste_sd,
    )
    seen = record.wages, record.grade, record.ending
    if inputs.on_lattice:
        return (*solver_arguments(inputs, p, inputs.x), log_prior, *wages, *seen), common
    log_prior = log_prior + np.zeros((len(inputs.people), 1))
    if rates := inputs.rates:
        by_type, jacobian = _of_rates(rates, p, record, xp)
        log_prior = log_prior + by_type
        ends = np.bincount(rates.person, minlength=len(inputs.people)).cumsum()
        so_far = xp.concatenate([[0.0], jacobian[np.argsort(rates.person)].cumsum()])
        common = common + so_far[ends] - so_far[np.r_[0, ends[:-1]]]
    if inputs.interrupted:
        decisions = record.grade + (record.ending < NOT_LEFT)
        common = common + record.delay * xp.log(p.interruption)
        common = common + decisions * xp.log1p(-p.interruption)
    ahead = delays_ahead(inputs, rough_odds(record), xp)
    *solved, nodes = program(inputs, p, inputs.x, record.delay.max() + ahead + 1, xp)
    return (*solved, log_prior, *wages, nodes, *seen, record.delay, ahead), common


def likelihood(inputs: Inputs, p: ParameterValues) -> tuple[Floats, Floats]:
    """Each person's log-likelihood, and their type probabilities."""
    arguments, common = likelihood_terms(inputs, p, inputs.record, np)
    mixture = stopping.mixture if inputs.on_lattice else stopping_records.value
    values, chances, *_ = mixture(*arguments)
    return values + common, chances
