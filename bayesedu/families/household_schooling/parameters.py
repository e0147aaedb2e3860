"""The named parameters, their default priors, and the linear maps from them to the solver's records
and to the log odds of types.

Utility is in units of the reference income, so the defaults hold in any currency.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesedu.arrays import Floats
from bayesedu.data.expressions import Expression
from bayesedu.modelling.blocks import CORRELATION, POSITIVE, REAL, Block
from bayesedu.modelling.vector import ParameterVector
from bayesedu.solvers.household.layout import AGE, GRADE, GROWN, PRIMITIVES, STARTS, TEEN, Record
from . import terms
from .inputs import Inputs

SHOCKS = ("income", "wage", "boys", "girls", "pregnancy")
OWN_COVARIATES = (
    *("marriage_age", "husband_age", "husband_age_squared", "wife_age", "distance", "children"),
    *("children_12_15", "children_14_15", "mean_grade", "past_grade_6", "crowded"),
)
KEY = ("curvature", "utility[school_distance]", "shock_sd", "wage")
MEANINGS = {
    "curvature": "The power of consumption in utility; 1 is linear",
    "consumption": "Terms in the log of the weight on consumption",
    "utility": "Yearly utility, in reference incomes. A number after a term is a type",
    "home_shock": "The home shock's loading at 6 to 11, and what 12 and 13 add to the loading of 1",
    "income": "The parents' log income, with the husband's age counted from 35",
    "wage": "A child's log wage offer, with age counted from 12",
    "failure": "The log odds of failing a grade, with age counted from 10",
    "shock_sd": "Standard deviations of the shocks",
    "shock_corr": "Correlations of two shocks, given those listed before the first",
    "wage_error": "Standard deviation of the error in a recorded log wage",
    "smoothing": "The scale of the logit noise in choices",
    "share_newlywed": "Log odds of a type against the last, for couples seen from marriage",
    "share_later": "Log odds of a type against the last, for couples first seen later",
}
SUPPORTS = dict.fromkeys(["curvature", "shock_sd", "wage_error", "smoothing"], POSITIVE)
SUPPORTS["shock_corr"] = CORRELATION


class Entry(NamedTuple):
    """A parameter, or one for each type, and where it goes: field[at] += parameter * weights."""

    block: str
    label: str
    prior: tuple[float, float]
    field: str
    weights: Floats | float = 1.0
    at: tuple[int, ...] = ()
    by_type: bool = False


class Structure(NamedTuple):
    parameters: ParameterVector
    mapping: sparse.csr_array  # flat records = offset + mapping @ vector
    offset: Floats
    odds: sparse.csr_array  # by (household, type), flattened

    def flat(self, vector: Floats) -> Floats:
        return self.offset + self.mapping @ vector

    @classmethod
    def of(cls, inputs: Inputs) -> "Structure":
        spec, size = inputs.spec, PRIMITIVES.itemsize // 8
        places: Record = np.arange(spec.types * size, dtype=float).view(PRIMITIVES)
        odds = spec.types * size + np.arange(len(inputs.first) * spec.types).reshape(-1, spec.types)
        priors: dict[str, dict[str, tuple[float, float]]] = {name: {} for name in MEANINGS}
        columns: dict[str, list[tuple[Floats, Floats]]] = {name: [] for name in MEANINGS}
        for entry in [*_structure(inputs), *_shares(inputs)]:
            target = (
                odds.T[:-1]
                if entry.field == "odds"
                else places[entry.field][slice(None), *entry.at]
            )
            weights = np.broadcast_to(entry.weights, target.shape)
            split = entry.by_type and spec.types > 1
            parts: dict[str, Any] = {f"{entry.label}, {k + 1}": k for k in range(len(target))}
            for label, k in parts.items() if split else [(entry.label, ...)]:
                priors[entry.block][label] = entry.prior
                columns[entry.block].append(
                    (target[k][weights[k] != 0], weights[k][weights[k] != 0])
                )
        rows, values = zip(*(column for block in columns.values() for column in block), strict=True)
        starts = np.cumsum([0, *map(len, rows)])
        shape = (odds.max() + 1, len(rows))
        whole = sparse.csc_array(
            (np.concatenate(values), np.concatenate(rows), starts), shape
        ).tocsr()
        blocks = [
            Block.normal(k, text, priors[k], SUPPORTS.get(k, REAL)) for k, text in MEANINGS.items()
        ]
        mapping, to_odds = whole[: odds.min()], whole[odds.min() :]
        return cls(ParameterVector(blocks, spec, KEY), mapping, _offset(inputs), to_odds)


def _offset(inputs: Inputs) -> Floats:
    spec, unit = inputs.spec, np.log(inputs.reference)
    records = np.zeros(spec.types, PRIMITIVES)
    records["log_wage"], records["income"][:, 0] = -unit, -unit
    records["home_shock"], records["wage_error"] = AGE >= TEEN, spec.children.wage is None
    for rule in ("discount", "last_pregnancy", "most_children"):
        records[rule] = getattr(spec, rule)
    return records.view(float)


def _structure(inputs: Inputs) -> Iterator[Entry]:
    for design in filter(None, [inputs.market, inputs.shares]):
        for name in set(design.names) & {*terms.WAGE, *OWN_COVARIATES}:
            raise design.formula.error(
                f'has "{name}", which the model has already. Remove it, or rename the column'
            )
    spec, unit, states = inputs.spec, float(np.log(inputs.reference)), inputs.states
    yield Entry("curvature", "", (0.85, 0.1), "curvature")
    for k, (name, sd) in enumerate(
        {"children": 0.02, "mean_grade": 0.02, "teens_at_home": 0.1}.items()
    ):
        yield Entry("consumption", name, (0.0, sd), "consumption", at=(k,))
    far = states["distance"][states["distance"] > 0]
    for name, term in terms.utility_terms(spec).items():
        table, values = terms.tabulated(name, term.expression)
        scale = far.mean() if len(far) and table == "child" and values[..., 2].any() else 1.0
        yield Entry("utility", name, (term.mean, term.sd / scale), table, values, (), term.by_type)
    yield from _by_cell("home_shock", "home_shock", terms.HOME_SHOCK)

    yield Entry("income", "constant", (unit, 0.5), "income", at=(0,), by_type=True)
    yield Entry("income", "husband_age", (0.0, 0.02), "income", at=(1,))
    yield Entry("income", "husband_age_squared", (0.0, 0.001), "income", at=(2,))
    child = terms.WAGE["constant"]._replace(mean=unit - np.log(5))
    yield from _by_cell("wage", "log_wage", terms.WAGE | {"constant": child})
    for block in ("income", "wage"):
        for k, name in enumerate(inputs.market_names):
            prior = (0.0, 0.3 / states["market"][:, k].std())
            yield Entry(block, name, prior, f"{block}_market", at=(k,))
    yield from _by_cell("failure", "failure", terms.FAILURE)

    for k, (name, median) in enumerate(zip(SHOCKS, (0.6, 0.6, 0.4, 0.4, 15.0), strict=True)):
        yield Entry(
            "shock_sd", name, (median, 0.4), "shock_sd", at=(k,), by_type=name == "pregnancy"
        )
    for j, i in combinations(range(5), 2) if spec.correlated else ():
        yield Entry("shock_corr", f"{SHOCKS[j]}, {SHOCKS[i]}", (0.0, 0.25), "shock_corr", at=(i, j))
    if spec.children.wage:
        yield Entry("wage_error", "", (0.4, 0.5), "wage_error")
    yield Entry("smoothing", "", (0.05, 0.3), "smoothing")


def _by_cell(block: str, field: str, listed: Mapping[str, terms.Term]) -> Iterator[Entry]:
    for name, term in listed.items():
        values = Expression(term.expression).evaluate(terms.of_cells()).astype(float)
        yield Entry(block, name, (term.mean, term.sd), field, values, (), term.by_type)


def _shares(inputs: Inputs) -> Iterator[Entry]:
    """Equations A.6 and A.7, each with its terms centred on the households that it covers."""
    if inputs.spec.types == 1:
        return
    states = inputs.states[inputs.first]
    present = np.arange(states["cells"].shape[1]) < states["children"][:, None]
    age, grade = np.where(present, AGE[states["cells"]], -1), present * GRADE[states["cells"]]

    def aged(low: int, high: int) -> np.ndarray:
        return ((age >= low) & (age < high)).sum(axis=1)

    initial = {"marriage_age": inputs.newlyweds(inputs.states)["wife_age"]}
    initial |= {"husband_age": states["husband_age"], "distance": states["distance"]}
    for design in filter(None, [inputs.market, inputs.shares]):
        initial |= dict(zip(design.names[1:], design.matrix[inputs.first, 1:].T, strict=True))
    later = initial | {
        "wife_age": states["wife_age"],
        "children": states["children"],
        "children_12_15": aged(TEEN, GROWN),
        "children_14_15": aged(14, GROWN),
        "mean_grade": grade.sum(axis=1) / np.maximum(states["children"], 1),
        "past_grade_6": (grade >= 7).sum(axis=1),
        "crowded": (aged(0, STARTS) >= 3) | (aged(STARTS, TEEN) >= 3) | (aged(TEEN, GROWN) >= 2),
    }
    for block, columns, newlywed in [("share_newlywed", initial, 1), ("share_later", later, 0)]:
        if (covered := states["newlywed"] == newlywed).any():
            yield Entry(block, "constant", (0.0, 1.5), "odds", 1.0 * covered, by_type=True)
            for name, x in pd.DataFrame(columns).astype(float).items():
                if (sd := x[covered].std()) > 0:
                    centred = covered * (x - x[covered].mean()).to_numpy()
                    yield Entry(block, str(name), (0.0, 0.7 / sd), "odds", centred, by_type=True)
