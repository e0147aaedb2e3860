"""The named parameters, their default priors, and the linear maps from them to the solver's records
and to the log odds of types.

Utility is in units of the reference income, so the defaults hold in any currency. Choices reveal it only
relative to the s.d. of a shock, so its priors are on that ratio: over the pregnancy shock's s.d. for
the terms that births reveal, and otherwise over the geometric mean of the boys' and the girls'.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesedu.arrays import Floats
from bayesedu.data.design import Design
from bayesedu.data.expressions import Expression
from bayesedu.errors import InputError
from bayesedu.modelling.blocks import CORRELATION, POSITIVE, REAL, Block
from bayesedu.modelling.entries import entry as entry_name
from bayesedu.modelling.vector import Index, ParameterVector
from bayesedu.solvers.household import layout
from bayesedu.solvers.household.layout import AGE, GRADE, PRIMITIVES, Record
from . import tables, terms
from .inputs import Inputs
from .keys import span
from .tables import Tabulated
from .terms import USUAL_SD

SHOCKS = tuple(USUAL_SD)
TASTES, BIRTHS = ("shock_sd[boys]", "shock_sd[girls]"), ("shock_sd[pregnancy]",)
WIDENING = 3.0  # of a term's prior as an index: one that shifts a single choice gets an s.d. near 1
PLACES = {"": layout.ALONE, "little": layout.LITTLE, "distance": layout.DISTANCE}
PLACES["mean_grade"] = layout.MEAN_GRADE
KEY = ("curvature", "utility[school_distance]", "shock_sd", "wage")
MEANINGS = {
    "curvature": "The power of consumption in utility; 1 is linear",
    "consumption": "Terms in the log of the weight on consumption",
    "utility": "Yearly utility, in reference incomes. A number after a term is a type",
    "home_shock": "The home shock's loading at the ages named; for a teenager, what adds to a loading of 1",
    "income": "The parents' log income",
    "wage": "A child's log wage offer",
    "failure": "The log odds of failing a grade",
    "shock_sd": "Standard deviations of the shocks",
    "shock_corr": "Correlations of two shocks, given those listed before the first",
    "wage_error": "Standard deviation of the error in a recorded log wage",
    "smoothing": "The scale of the logit noise in choices",
    "share_newlywed": "Log odds of a type against the last, for couples seen from marriage",
    "share_later": "Log odds of a type against the last, for couples first seen later",
}
SUPPORTS = dict.fromkeys(["curvature", "shock_sd", "wage_error", "smoothing"], POSITIVE)
SUPPORTS["shock_corr"] = CORRELATION


def taste_sd(parameters: ParameterVector, vectors: Floats) -> Floats:
    """By draw, the geometric mean of the boys' and the girls'."""
    return np.exp(np.log(np.hstack([parameters.of(vectors, key) for key in TASTES])).mean(axis=1))


class Entry(NamedTuple):
    """A parameter, or one for each type, and where it goes: field[at] += parameter * weights."""

    block: str
    label: str
    prior: tuple[float, float]
    field: str
    weights: Floats | float = 1.0
    at: tuple[Any, ...] = ()
    by_type: bool = False
    as_index: Index | None = None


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
        indices = {}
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
                if entry.as_index:
                    indices[entry_name(entry.block, label)] = entry.as_index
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
            Block.normal(k, text + _origin(inputs, k), priors[k], SUPPORTS.get(k, REAL))
            for k, text in MEANINGS.items()
        ]
        mapping, to_odds = whole[: odds.min()], whole[odds.min() :]
        return cls(ParameterVector(blocks, spec, KEY, indices), mapping, _offset(inputs), to_odds)


def _origin(inputs: Inputs, block: str) -> str:
    ages = {"income": terms.PRIME, "wage": inputs.school.works_from}
    ages["failure"] = inputs.school.starts + 4
    plain = block in ages and getattr(inputs.spec.equations, block) is None
    return f", with age counted from {ages[block]}" if plain else ""


def _offset(inputs: Inputs) -> Floats:
    spec, unit = inputs.spec, np.log(inputs.reference)
    records = np.zeros(spec.types, PRIMITIVES)
    records["child"][:, :, layout.LOG_WAGE, layout.ALONE] = -unit
    records["income"][:, :, layout.ALONE] = -unit
    records["home_shock"] = spec.school.works_from <= AGE
    records["wage_error"] = spec.children.wage is None
    return records.view(float)


def _entry(inputs: Inputs, block: str, name: str, term: Tabulated, centred: bool = False) -> Entry:
    """Covariates are centred in the solver's states, so a term that is not has a part that stands alone."""
    rows: dict[str, Any] = {"child": slice(3), "wage": layout.LOG_WAGE, "failure": layout.FAILURE}
    field, at = (
        ("child", (slice(None), rows[term.table])) if term.table in rows else (term.table, ())
    )
    weights = np.zeros(np.empty(PRIMITIVES[field].shape)[at].shape)
    for times, values in term.parts.items():
        if times in inputs.covariates:
            weights[..., layout.COVARIATE + list(inputs.covariates).index(times)] += values
            weights[..., layout.ALONE] += values * (0 if centred else inputs.centres[times])
        else:
            weights[..., PLACES[times]] += values
    return Entry(block, name, (term.mean, term.sd), field, weights, at, term.by_type)


def _utility(inputs: Inputs) -> Iterator[Entry]:
    far = inputs.states["distance"][inputs.states["distance"] > 0]
    sizes = {"distance": far.mean() if len(far) else 1.0}
    for name, on in inputs.covariates.items():
        sizes[name] = 1.0 if np.isin(x := on(inputs.years), [0, 1]).all() else x.std()
    for name, term in inputs.terms["utility"].items():
        sd = term.sd / max((sizes[times] for times in term.parts if times in sizes), default=1.0)
        of_school = term.table == "child" or "mean_grade" in term.parts
        usual, over = (USUAL_SD["boys"], TASTES) if of_school else (USUAL_SD["pregnancy"], BIRTHS)
        index = Index(term.mean / usual, WIDENING * sd / usual, over)
        yield _entry(inputs, "utility", name, term._replace(sd=sd))._replace(as_index=index)


def _equations(inputs: Inputs) -> Iterator[Entry]:
    unit, market = float(np.log(inputs.reference)), inputs.market
    for block, mean in {"income": unit, "wage": unit - np.log(5), "failure": -1.5}.items():
        listed = inputs.terms[block]
        for name, term in (listed | {"constant": listed["constant"]._replace(mean=mean)}).items():
            yield _entry(inputs, block, name, term)
        for k, name in enumerate(market.names[1:] if market and block != "failure" else []):
            if market and name in listed:
                raise _taken(market, name)
            sd = 0.3 / inputs.states["covariates"][:, k].std()
            term = Tabulated(block, {name: listed["constant"].parts[""]}, sd)
            yield _entry(inputs, block, name, term, centred=True)


def _taken(design: Design, name: str) -> InputError:
    return design.formula.error(
        f'has "{name}", which the model has already. Remove it, or rename the column'
    )


def _structure(inputs: Inputs) -> Iterator[Entry]:
    spec, cells = inputs.spec, tables.cells(inputs.school)
    yield Entry("curvature", "", (0.85, 0.1), "curvature")
    weights = {"children": 0.06, "mean_grade": 0.06, "teens_at_home": 0.3}
    for k, (name, sd) in enumerate(weights.items()):
        yield Entry("consumption", name, (0.0, sd), "consumption", at=(k,))
    yield from _utility(inputs)
    for name, term in terms.home_shock(inputs.school).items():
        values = Expression(term.expression).evaluate(cells).astype(float)
        yield Entry("home_shock", name, (term.mean, term.sd), "home_shock", values)
    yield from _equations(inputs)

    for k, (name, median) in enumerate(USUAL_SD.items()):
        prior = (median, 0.4 if name in ("income", "wage") else 1.0)
        yield Entry("shock_sd", name, prior, "shock_sd", at=(k,), by_type=name == "pregnancy")
    for j, i in combinations(range(5), 2) if spec.correlated else ():
        yield Entry("shock_corr", f"{SHOCKS[j]}, {SHOCKS[i]}", (0.0, 0.25), "shock_corr", at=(i, j))
    if spec.children.wage:
        yield Entry("wage_error", "", (0.4, 0.5), "wage_error")
    index = Index(0.05 / USUAL_SD["boys"], 0.3, TASTES)
    yield Entry("smoothing", "", (0.05, 0.3), "smoothing", as_index=index)


def _shares(inputs: Inputs) -> Iterator[Entry]:
    """Equations A.6 and A.7, each with its terms centred on the households that it covers."""
    if inputs.spec.types == 1:
        return
    states, s = inputs.states[inputs.first], inputs.school
    present = np.arange(states["cells"].shape[1]) < states["children"][:, None]
    age, grade = np.where(present, AGE[states["cells"]], -1), present * GRADE[states["cells"]]

    def aged(low: int, high: int) -> np.ndarray:
        return ((age >= low) & (age < high)).sum(axis=1)

    initial = {"marriage_age": inputs.newlyweds(inputs.states)["wife_age"]}
    initial |= {"husband_age": states["husband_age"], "distance": states["distance"]}
    teens = aged(s.works_from, s.leaves)
    later = {
        "wife_age": states["wife_age"],
        "children": states["children"],
        f"children_{span(s.works_from, s.leaves - 1, '_')}": teens,
        f"children_{span(s.late, s.leaves - 1, '_')}": aged(s.late, s.leaves),
        "mean_grade": grade.sum(axis=1) / np.maximum(states["children"], 1),
        f"past_grade_{s.milestones[0]}": (grade > s.milestones[0]).sum(axis=1),
        "crowded": (aged(0, s.starts) >= 3) | (aged(s.starts, s.works_from) >= 3) | (teens >= 2),
    }
    own = {"constant", *initial, *later}
    for design in filter(None, [inputs.market, inputs.shares]):
        for name in own.intersection(design.names):
            raise _taken(design, name)
        initial |= dict(zip(design.names[1:], design.matrix[inputs.first, 1:].T, strict=True))
    later = initial | later
    for block, columns, newlywed in [("share_newlywed", initial, 1), ("share_later", later, 0)]:
        if (covered := states["newlywed"] == newlywed).any():
            yield Entry(block, "constant", (0.0, 1.5), "odds", 1.0 * covered, by_type=True)
            for name, x in pd.DataFrame(columns).astype(float).items():
                if (sd := x[covered].std()) > 0:
                    centred = covered * (x - x[covered].mean()).to_numpy()
                    yield Entry(block, str(name), (0.0, 0.7 / sd), "odds", centred, by_type=True)
