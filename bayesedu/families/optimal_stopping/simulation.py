"""Simulated lives, and statistics that compare them with the observed ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Frames, Simulator, Statistics
from .graph import StoppingLikelihood
from .inputs import Inputs
from .parameters import ParameterValues
from .program import gains, premiums, rate_index, rate_of


@dataclass
class StoppingSimulator(Simulator):
    likelihood: StoppingLikelihood

    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        inputs = self.likelihood.inputs
        return as_data(inputs, simulate(inputs, ParameterValues.of(draw, inputs)[0], rng))

    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, list[Statistics]]:
        inputs, rng = self.likelihood.inputs, np.random.default_rng(seed)
        replicates = (simulate(inputs, p, rng) for p in ParameterValues.of(draws, inputs))
        seen = inputs.log_wage, inputs.delay, inputs.record.rate
        observed = Observed(inputs.completed, inputs.enrolled, *seen)
        return statistics(inputs, observed), [statistics(inputs, x) for x in replicates]


class Lives(NamedTuple):
    kind: Integers
    completed: Integers
    offer: Floats  # the shock in the wage at which each person started work
    delays: Integers  # by (decision, person): the years of interruption before it

    def delay_at(self, grade: Integers) -> Integers:
        """For each person, by the decision at this grade; the top grade has none of its own."""
        return self.delays[np.minimum(grade, len(self.delays) - 1), np.arange(len(grade))]


class Observed(NamedTuple):
    completed: Integers
    enrolled: np.ndarray
    log_wage: Floats
    delay: Integers = np.empty(0, np.int64)
    rate: Floats = np.empty(0)


def live(inputs: Inputs, p: ParameterValues, people: Integers, rng: np.random.Generator) -> Lives:
    log_share = p.log_shares(inputs.share_x[people] if inputs.share_design else inputs.share_x)
    kind = np.argmax(log_share + rng.gumbel(size=(len(people), inputs.spec.types)), axis=1)
    delays = np.zeros((len(inputs.return_segments), len(people)), np.int64)
    if inputs.interrupted:
        delays = (rng.geometric(1 - p.interruption, delays.shape) - 1).cumsum(axis=0)
    gain = gains(inputs, p, inputs.x[people], kind, delays, np)
    offers = rng.normal(0, p.wage_sd, (len(gain) + 1, len(people)))
    stays = gain + rng.normal(0, p.taste_sd, gain.shape) > offers[:-1]
    completed = stays.cumprod(axis=0).sum(axis=0)
    return Lives(kind, completed, offers[completed, np.arange(len(people))], delays)


def log_wages(
    p: ParameterValues,
    lives: Lives,
    who: Integers,
    experience: Floats,
    entry: np.ndarray,
    rng: np.random.Generator,
) -> Floats:
    """Less the effects of any terms."""
    level = premiums(p.returns, len(p.returns))[lives.completed] + p.type_ability[lives.kind]
    shocks = np.where(entry, lives.offer[who], rng.normal(0, p.wage_sd, len(who)))
    return level[who] + p.experience @ [experience, experience**2] + shocks


def simulate(inputs: Inputs, p: ParameterValues, rng: np.random.Generator) -> Observed:
    """Wages and rates are seen at the same experience as in the data. Someone who was still enrolled
    is watched up to the same grade."""
    lives, rate = live(inputs, p, np.arange(len(inputs.people)), rng), np.empty(0)
    wages = log_wages(p, lives, inputs.wage_person, inputs.experience, inputs.is_entry, rng)
    wages += inputs.wage_terms.matrix @ p.wage
    if rates := inputs.rates:
        index = rate_index(rates, p, lives.completed) + p.type_employment[lives.kind[rates.person]]
        rate = rate_of(rng.normal(index, p.employment_sd), rates.margin)
    enrolled = inputs.enrolled & (lives.completed > inputs.completed)
    completed = np.where(enrolled, inputs.completed, lives.completed)
    return Observed(completed, enrolled, wages, lives.delay_at(completed), rate)


def as_data(inputs: Inputs, observed: Observed) -> dict[str, pd.DataFrame]:
    def on(rows: np.ndarray, values: Floats) -> Floats:
        column = np.full(len(rows), np.nan)
        column[rows] = values
        return column

    spec, wage = inputs.spec, inputs.wage_formula
    columns = {inputs.design.formula.response: inputs.grades[observed.completed]}
    if spec.schooling.censored:
        columns[spec.schooling.censored] = observed.enrolled.astype(int)
    if spec.schooling.interruptions:
        columns[spec.schooling.interruptions] = observed.delay
    values = np.exp(observed.log_wage) if wage.logged else observed.log_wage
    outcomes = {wage.response: on(inputs.paid, values)}
    if spec.employment and inputs.rates:
        outcomes[spec.employment.rate] = on(inputs.rates.rows, observed.rate)
    return {
        "schooling": inputs.people.frame.assign(**columns),
        "wages": inputs.wages.frame.assign(**outcomes),
    }


def grade_shares(inputs: Inputs, completed: Integers, enrolled: np.ndarray) -> Floats:
    """The distribution of final grades by Kaplan-Meier, which allows for those still enrolled."""
    size = len(inputs.grades)
    faced = np.bincount(completed, inputs.weights, size)[::-1].cumsum()[::-1]
    leaving = np.bincount(completed, inputs.weights * ~enrolled, size) / np.maximum(faced, 1e-300)
    leaving[-1] = 1
    return leaving * np.r_[1, np.cumprod(1 - leaving[:-1])]


def statistics(inputs: Inputs, observed: Observed) -> dict[str, float]:
    shares = grade_shares(inputs, observed.completed, observed.enrolled)
    found = {f"share ending at grade {g}": x for g, x in zip(inputs.grades, shares, strict=True)}
    wage, who = observed.log_wage, inputs.wage_person
    grade, count, weights = observed.completed[who], inputs.record.wages, inputs.weights
    means = np.bincount(who, wage, len(count)) / np.maximum(count, 1)
    cov = np.cov(wage, grade, aweights=weights[who], ddof=0)
    found["mean log wage"] = np.average(wage, weights=weights[who])
    found["s.d. of log wages"] = np.sqrt(cov[0, 0])
    found["s.d. of people's mean log wages"] = (
        np.cov(means, aweights=weights * (count > 0), ddof=0) ** 0.5
    )
    if (entrants := weights[who] * inputs.is_entry).any():
        when = "entry" if inputs.spec.wages.entry else "zero experience"
        found[f"mean log wage at {when}"] = np.average(wage, weights=entrants)
    if cov[1, 1] > 0:
        found["correlation of log wage and grade"] = cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])
    if inputs.interrupted:
        found["mean years of interruption"] = np.average(observed.delay, weights=weights)
        found["share ever interrupted"] = np.average(observed.delay > 0, weights=weights)
    if rates := inputs.rates:
        of_rates: dict[str, np.ndarray] = {
            "mean employment rate": observed.rate,
            "share of years in full employment": observed.rate >= 1 - rates.margin,
            "share of years without employment": observed.rate <= rates.margin,
        }
        found |= {k: np.average(x, weights=weights[rates.person]) for k, x in of_rates.items()}
    return found
