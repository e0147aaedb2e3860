"""The named parameters, their default priors, and the linear map from them to the solver's primitives.

A trend is a Legendre polynomial in time, which runs from -1 to 1 over the sample. The number that
ends a name is the degree, so 0 is about the mean level, and 1 half the change over the sample.

A shift in a nest's log odds moves relative wages by about 1 / (1 + supply / elasticity) of itself, so
weights are stated in those smaller units. With priors on the log odds themselves, a low
elasticity would let a wider range of them fit the data, and be favoured for that alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesedu.arrays import Floats, Integers, Tensor
from bayesedu.errors import InputError, suggestion
from bayesedu.modelling.blocks import CORRELATION, POSITIVE, REAL, Block
from bayesedu.modelling.entries import entry
from bayesedu.modelling.vector import ParameterVector
from bayesedu.solvers import equilibrium
from bayesedu.solvers.market import HABIT, MISMATCH, MONEY
from bayesedu.solvers.measurement import FLOOR, PERSISTENCE, SD
from .inputs import Inputs
from .keys import RESPONSE
from .noise import Noise
from .observations import KINDS, Observations
from .tree import NEST

MEANINGS = {
    "elasticity": "Elasticities of substitution within each nest or split",
    "money": "The utility of one unit of yearly earnings",
    "mismatch": "The cost of the squared gap between one's education and the occupation's mean",
    "habit": "The utility of an occupation's share of one's group last year",
    "college_money": "The log odds of college for one unit of lifetime earnings",
    "college_taste": "The log odds of college by sex, and their trend. The last number is a degree",
    "college_parents": "What parents add to the log odds of college, against the first level",
    "college_tuition": "The log odds of college for one unit of tuition",
    "home": "The value of home against the youngest's, and its trend",
    "taste": "The utility of each occupation against home; unless it is by age, for the youngest",
    "productivity": "Log output at the reference quantities, and its trend",
    "rental": "The log rental price of capital, and its trend",
    "noise_sd": "The s.d. of measurement error in a cell of median size, the floor aside",
    "noise_floor": "The s.d. of the error that remains in the largest cells",
    "persistence": "The correlation of an error with last year's",
    "shock_sd": "The s.d. of a shock to all cells, or to all with one value of a column",
    "shock_persistence": "The correlation of such a shock with last year's",
    "share": "Log odds of an input's weight against the last of its nest, in units of their effect on wages",
}
SUPPORTS = dict.fromkeys(
    ["elasticity", "money", "college_money", "noise_sd", "noise_floor", "shock_sd"], POSITIVE
)
SUPPORTS |= dict.fromkeys(["persistence", "shock_persistence"], CORRELATION)
CAPITAL_SHARE = 1 / 3  # for the centres of priors and for starting values only

type Entry = tuple[str, str, tuple[float, float], Any, Any]  # block, label, prior, places, weights


class Structure(NamedTuple):
    parameters: ParameterVector
    mapping: sparse.csr_array  # flat primitives = offset + mapping @ (vector * scales)
    offset: Floats
    noise: Floats  # by (kind, column, parameter)
    response: Floats  # by parameter: for a weight, the supply elasticity in its scale
    partner: Integers  # and the position of its elasticity of substitution

    def scales(self, vector: Tensor) -> Tensor:
        return 1 + self.response / vector[self.partner]

    def flat(self, vector: Floats) -> Floats:
        return self.offset + self.mapping @ (vector * self.scales(vector))

    @classmethod
    def of(cls, inputs: Inputs, errors: Noise) -> "Structure":
        size = equilibrium.primitives_size(inputs.economy)
        at = equilibrium.primitives(np.arange(size, dtype=float), inputs.economy)
        noise = size + np.arange(len(errors.kinds) * 3).reshape(-1, 3)
        priors: dict[str, dict[str, tuple[float, float]]] = {name: {} for name in MEANINGS}
        entries = [*_demand(inputs, at), *_supply(inputs, at), *_college(inputs, at)]
        entries += [*_noise(inputs, errors.seen, noise), *_shocks(errors, noise)]
        for block, name, prior, _, _ in entries:
            priors[block][name] = prior
        blocks = [
            Block.normal(k, text, priors[k], SUPPORTS.get(k, REAL)) for k, text in MEANINGS.items()
        ]
        parameters = ParameterVector(blocks, inputs.spec, ["money", "elasticity"])
        column = {name: k for k, name in enumerate(parameters.names)}
        triplets = []
        for block, name, _, places, weights in entries:
            own = np.broadcast_arrays(weights, places, column[entry(block, name)])
            triplets.append(np.reshape(own, (3, -1)))
        values, rows, columns = np.hstack(triplets)
        whole = sparse.csr_array(
            (values, (rows.astype(int), columns.astype(int))), (noise.max() + 1, len(column))
        )
        offset = np.zeros(size)
        offset[at.elasticity.astype(int)] = whole[at.elasticity.astype(int)].sum(axis=1) == 0
        response = np.zeros(len(column))
        partner = np.full(len(column), parameters.positions("elasticity")[0])
        responses = _supply_responses(inputs)
        splits = [node.split for node in inputs.tree.nodes for _ in node.children]
        for block, name, _, places, _ in entries:
            if block == "share":
                k, split = column[f"share[{name}]"], splits[int(places[0]) - 1]
                response[k], partner[k] = responses[split], column[f"elasticity[{split}]"]
        by_noise = whole[size:].toarray().reshape(*noise.shape, -1)
        return cls(parameters, whole[:size], offset, by_noise, response, partner)


def _supply_responses(inputs: Inputs) -> dict[str, float]:
    """A rough elasticity of supply for each split. People move less between broad nests."""
    given = inputs.spec.supply_response
    stated, found = given if isinstance(given, dict) else {"default": given}, {}
    for node in (node for node in inputs.tree.nodes if node.children):
        usual = stated.get("default", RESPONSE) / (1 if all(c.place for c in node.children) else 2)
        found[node.split] = stated.get(node.split, usual) * bool(inputs.spec.population)
    for name in stated.keys() - {*found, "default"}:
        raise InputError(
            f'supply_response names "{name}", which is no nest or split. {suggestion(name, found)}'
        )
    return found


def typical_wage(inputs: Inputs) -> float:
    known = ~np.isnan(inputs.wage)
    weights = (known * inputs.reference)[known]
    return float(np.average(inputs.wage[known], weights=weights)) if known.any() else 1.0


def _trend(inputs: Inputs, degree: int) -> np.ndarray:
    """By (degree, year, 1)."""
    if degree >= len(inputs.years) - 1:
        raise InputError(f"A trend of degree {degree} needs over {degree + 1} years. Lower degree.")
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, len(inputs.years)), degree).T[
        ..., None
    ]


def _demand(inputs: Inputs, at: equilibrium.Primitives) -> Iterator[Entry]:
    spec, tree = inputs.spec, inputs.tree
    splits = list(dict.fromkeys(node.split for node in tree.nodes if node.split))
    degrees = spec.degree if isinstance(spec.degree, dict) else {"default": spec.degree}
    for key, known in [
        ("degree", [*splits, "default", "productivity", "rental", "home"]),
        ("pooled", spec.cells.by[1:]),
    ]:
        for name in (degrees if key == "degree" else spec.pooled).keys() - set(known):
            raise InputError(
                f'{key} names "{name}", which is no nest or split. {suggestion(name, known)}'
            )

    def trend(name: str) -> Floats:
        return _trend(inputs, degrees.get(name, degrees.get("default", 2)))

    for n, node in enumerate(tree.nodes):
        if len(node.children) < 2:
            continue
        yield "elasticity", node.split, (2.0, 1.0), at.elasticity[n], 1.0
        for k, curve in enumerate(trend(node.split)):
            pooling = getattr(spec.pooled.get(node.split), "trend" if k else "level", None)
            for column in set(pooling or ()) - set(node.place):
                raise InputError(
                    f'pooled.{node.split} names "{column}", which is not above it. '
                    f"{suggestion(column, node.place)}"
                )
            varying = node.place.keys() - {NEST} if pooling is None else pooling
            above = [value for column, value in node.place.items() if column in varying]
            for c, child in enumerate(node.children[:-1], tree.spans[n, 0]):
                prior = (0.0, 0.5 / k if k else 2.0)
                name = f"{'/'.join([*above, child.name])}, {k}"
                yield "share", name, prior, at.logits[:, c], curve[:, 0]

    output = np.log(
        typical_wage(inputs) * inputs.reference.sum() / (1 - CAPITAL_SHARE * bool(spec.capital))
    )
    if spec.year_effects:
        for t, year in enumerate(inputs.years):
            yield "productivity", str(year), (output, 2.0), at.productivity[t], 1.0
    else:
        for k, curve in enumerate(trend("productivity")):
            prior = (0.0, 0.5 / k) if k else (output, 1.0)
            yield "productivity", str(k), prior, at.productivity, curve[:, 0]
    if spec.capital and spec.capital.rented:
        rental = output + np.log(CAPITAL_SHARE) - np.nanmean(np.log(inputs.capital))
        for k, curve in enumerate(trend("rental")):
            prior = (0.0, 0.5 / k) if k else (rental, 0.5)
            yield "rental", str(k), prior, at.taste[:, -1], -curve[:, 0]


def _groups(frame: pd.DataFrame, columns: Sequence[str | None]) -> Mapping[str, np.ndarray]:
    """Which rows have each combination of values, by its name."""
    used = [column for column in columns if column]
    names = frame[used].agg("/".join, axis=1).to_numpy() if used else np.full(len(frame), "all")
    return {name: np.flatnonzero(names == name) for name in sorted(set(names))}


def _supply(inputs: Inputs, at: equilibrium.Primitives) -> Iterator[Entry]:
    spec, cells = inputs.spec, inputs.tree.cells
    if not spec.population:
        return
    yield "money", "", (2 / typical_wage(inputs), 1.0), at.supply[MONEY], 1.0
    if spec.occupation:
        yield "mismatch", "", (0.0, 1.0), at.supply[MISMATCH], 1.0
    yield "habit", "", (0.0, 1.0), at.supply[HABIT], 1.0
    for name, own in _groups(
        cells, [spec.occupation, spec.education, spec.sex, spec.age if spec.tastes_by_age else None]
    ).items():
        yield "taste", name, (-3.0, 4.0), at.taste[:, own], 1.0
    for name, own in (
        _groups(cells, [spec.sex, spec.age]).items() if spec.age and not spec.tastes_by_age else ()
    ):
        if (
            int(cells[spec.age].iloc[own[0]].replace("\u2013", "-").partition("-")[0])
            > inputs.cohorts.entry_age
        ):
            yield "home", name, (0.0, 2.0), at.taste[:, own], -1.0
    degree = spec.degree.get("home", 1) if isinstance(spec.degree, dict) else 1
    varying = [spec.sex] if spec.home_trends is None else spec.home_trends
    for name, own in _groups(cells, varying).items():
        for k, curve in enumerate(_trend(inputs, degree)[1:], 1):
            yield "home", f"{name}, {k}", (0.0, 1.0 / k), at.taste[:, own], -curve


def _college(inputs: Inputs, at: equilibrium.Primitives) -> Iterator[Entry]:
    spec, cohorts = inputs.spec, inputs.cohorts
    if not spec.college:
        return
    lifetime = typical_wage(inputs) * cohorts.lifetime.clip(0).sum() / (cohorts.group_sex.max() + 1)
    for name, own in _groups(cohorts.backgrounds, [spec.sex]).items():
        yield "college_money", name, (4 / lifetime, 1.0), at.college_money[own], 1.0
        for k, curve in enumerate(_trend(inputs, 2)):
            prior = (0.0, 1.0 if k else 4.0)
            yield "college_taste", f"{name}, {k}", prior, at.college[:, own], curve
    for name, own in list(_groups(cohorts.backgrounds, [spec.college.parents]).items())[1:]:
        yield "college_parents", name, (0.0, 3.0), at.college[:, own], 1.0
    if (spread := cohorts.tuition.std()) > 0:
        centred = cohorts.tuition - cohorts.tuition.mean()
        yield "college_tuition", "", (0.0, 0.5 / spread), at.college, centred


def _noise(inputs: Inputs, seen: Observations, places: np.ndarray) -> Iterator[Entry]:
    for k, name in enumerate(KINDS):
        if (own := seen.kind == k).any():
            yield "noise_sd", name, (0.05, 1.0), places[k, SD], 1.0
            if seen.size[own].max() > 10 * seen.size[own].min() and name in ("wage", "employment"):
                yield "noise_floor", name, (0.02, 0.7), places[k, FLOOR], 1.0
            if inputs.spec.persistent:
                yield "persistence", name, (0.0, 0.7), places[k, PERSISTENCE], 1.0


def _shocks(errors: Noise, places: np.ndarray) -> Iterator[Entry]:
    for k, name in list(enumerate(errors.kinds))[len(KINDS) :]:
        yield "shock_sd", name, (0.02, 0.7), places[k, SD], 1.0
        yield "shock_persistence", name, (0.6, 0.7), places[k, PERSISTENCE], 1.0
