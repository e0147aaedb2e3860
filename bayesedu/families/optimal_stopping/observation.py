"""The graph's observed variable: one row for each person, with its density and its simulator."""

from typing import Any

import numpy as np
import pandas as pd

from bayesedu.arrays import Integers, Tensor
from bayesedu.late import pm, pt
from bayesedu.solvers import stopping, stopping_records
from bayesedu.solvers.stopping import LEFT, LEFT_WITH_WAGE, NOT_LEFT
from .inputs import Inputs, Record
from .parameters import ParameterValues
from .program import gains, likelihood_terms, premiums, rate_index, rate_of

RECORDS = "records"
AXES = {
    "taste": "term",
    "grade_taste": "grade",
    "returns": "grade",
    "experience": "power",
    "share_effect": "type,share_term",
    "wage": "wage_term",
    "employment": "employment_term",
    "employment_slope": "employment_axis",
}


def _slots(person: Integers) -> Integers:
    return pd.Series(person).groupby(person).cumcount().to_numpy()


def _padded(inputs: Inputs, person: Integers, values: np.ndarray) -> np.ndarray:
    """From values by row of the wage table to a row for each person, filled with zeros."""
    slot = _slots(person)
    out = np.zeros((len(inputs.people), slot.max() + 1, *values.shape[1:]))
    out[person, slot] = values
    return out


def records(inputs: Inputs) -> np.ndarray:
    """One row per person: grades beyond the first decision, whether still enrolled, log wages, and
    any employment rates and years of interruption."""
    parts = [
        inputs.completed,
        inputs.enrolled,
        _padded(inputs, inputs.wage_person, inputs.log_wage),
    ]
    if rates := inputs.rates:
        parts.append(_padded(inputs, rates.person, rates.rate))
    return np.column_stack([*parts, *[inputs.delay] * inputs.interrupted])


def observe(inputs: Inputs, parameters: dict[str, Tensor], changeable: bool) -> None:
    """PyTensor reduces constant wages to their sums when it compiles."""
    people, decisions = np.arange(len(inputs.people)), len(inputs.return_segments)
    columns = np.ones(len(inputs.log_wage)), inputs.is_entry, inputs.row_x
    present, entry, row_x = (_padded(inputs, inputs.wage_person, column) for column in columns)
    rates, terms, width = inputs.rates, inputs.wage_terms, present.shape[1]
    rate_slots = _slots(rates.person) if rates else np.array([-1])

    def named(values: tuple[Tensor, ...]) -> ParameterValues:
        return ParameterValues(**dict(zip(parameters, values, strict=False)))

    def draw(*values: Tensor) -> Tensor:
        p, shape = named(values), (len(people), inputs.spec.types)
        kind = pt.argmax(
            p.log_shares(inputs.share_x, pt) + pm.Gumbel.dist(0, 1, shape=shape), axis=1
        )
        delay: Any = 0
        if inputs.interrupted:
            tries = pm.Geometric.dist(1 - p.interruption, shape=(decisions, len(people)))
            delay = pt.cumsum(tries - 1, axis=0)
        offer, mood = (pm.Normal.dist(shape=(decisions + k, len(people))) for k in (1, 0))
        gain = gains(inputs, p, inputs.x, kind, delay, pt)
        stays = gain + p.taste_sd * mood > p.wage_sd * offer[:-1]
        grade = pt.cumprod(stays.astype("int64"), axis=0).sum(axis=0)
        shocks = pt.switch(
            entry > 0, offer[grade, people][:, None], pm.Normal.dist(shape=entry.shape)
        )
        level = premiums(p.returns, decisions)[grade] + p.type_ability[kind] + terms.traits @ p.wage
        slopes = pt.concatenate([p.experience, p.wage[terms.varying]])
        parts = [(level[:, None] + row_x @ slopes + p.wage_sd * shocks) * present]
        if rates:
            index = rate_index(rates, p, grade) + p.type_employment[kind[rates.person]]
            index += p.employment_sd * pm.Normal.dist(shape=len(rates.person))
            blank = pt.zeros((len(people), rate_slots.max() + 1))
            parts.append(blank[rates.person, rate_slots].set(rate_of(index, rates.margin, pt)))
        enrolled = pt.as_tensor(inputs.enrolled) & (grade > inputs.completed)
        grade = pt.switch(enrolled, inputs.completed, grade)
        if inputs.interrupted:
            parts.append(delay[pt.minimum(grade, decisions - 1), people][:, None])
        return pt.concatenate([pt.stack([grade, enrolled], axis=1), *parts], axis=1)

    def logp(value: Tensor, *values: Tensor) -> Tensor:
        completed, enrolled = value[:, 0].astype("int64"), value[:, 1] > 0
        count = present.sum(axis=1)
        columns = pt.concatenate([value[:, 2 : 2 + width, None], row_x], axis=-1)
        means = columns.sum(axis=1) / np.maximum(count, 1)[:, None]
        centred = (columns - means[:, None]) * present[..., None]
        within = (centred[..., None] * centred[..., None, :]).sum(axis=1).reshape((len(people), -1))
        left = np.where(entry.any(axis=1), LEFT_WITH_WAGE, LEFT)
        ending = pt.switch(enrolled | pt.eq(completed, decisions), NOT_LEFT, left)
        wages = count, means, within, (columns * entry[..., None]).sum(axis=1)
        delay = value[:, -1].astype("int64") if inputs.interrupted else inputs.delay
        rate = value[rates.person, 2 + width + rate_slots] if rates else np.empty(0)
        record = Record(completed + enrolled, ending, *wages, delay, rate)
        arguments, common = likelihood_terms(inputs, named(values), record, pt)
        solver = stopping if inputs.on_lattice else stopping_records
        return solver.mixture_op(*arguments) + common

    observed = pm.Data(RECORDS, records(inputs)) if changeable else records(inputs)
    fields = ["grade", "enrolled", *(f"wage {k + 1}" for k in range(width))]
    fields += [f"rate {k + 1}" for k in range(rate_slots.max() + 1)]
    pm.modelcontext(None).add_coord("field", fields + ["interruptions"] * inputs.interrupted)
    axes = (AXES.get(name, "type" if name.startswith("type") else "") for name in parameters)
    signature = ",".join(f"({each})" for each in axes) + "->(field)"
    options = {"signature": signature, "observed": observed, "dims": ("person", "field")}
    pm.CustomDist("observed", *parameters.values(), dist=draw, logp=logp, **options)
