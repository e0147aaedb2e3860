"""The declaration and the data, checked against each other."""

from dataclasses import dataclass

import numpy as np

from bayesedu.arrays import Floats, Integers
from bayesedu.data.expressions import Expression
from bayesedu.data.formula import Formula
from bayesedu.data.table import Table
from bayesedu.errors import InputError
from bayesedu.solvers.dynamic.program import CHANCE, NONE, REWARD, WAGE
from .declaration import Declaration
from .formulas import INTERCEPT, Formulas, Layout, Terms
from .keys import DynamicSpec
from .panel import Panel
from .paths import Arcs, Tracer
from .space import Space, require_labels


@dataclass(frozen=True)
class Inputs:
    """
    Attributes:
        owner: The person of each node.
        odds: The terms of the types' odds, by person, less their means.
        columns: All that the model reads.
    """

    spec: DynamicSpec
    model: Declaration
    panel: Panel
    space: Space
    arcs: Arcs
    owner: Integers
    formulas: Formulas
    layout: Layout
    odds: Floats
    odds_names: list[str]
    columns: list[str]

    @property
    def log_wages(self) -> Floats:
        """By arc."""
        return np.where(self.arcs.row == NONE, np.nan, self.panel.log_wage[self.arcs.row])

    def terms_in(
        self, key: tuple[str, str], states: Integers, options: Integers | None = None
    ) -> Floats:
        """A formula's terms in those of these states, with those options, to which it applies."""
        links, (block, name) = self.layout.links, key
        if block != "event":
            rows = links[
                states, self.model.options.index(name), REWARD if block == "reward" else WAGE
            ]
            return self.layout.terms(key, rows[rows != NONE])
        [(k, value)] = [
            (k, x.index(key) + 1) for k, x in enumerate(self.formulas.of_event) if key in x
        ]
        outcome = np.argmax(self.model.outcomes[:, k] == value)
        rows = links[states, slice(None) if options is None else options, CHANCE]
        rows = rows[rows != NONE] + outcome
        return self.layout.terms(key, rows[self.layout.offsets[rows] == 0])


def read_inputs(spec: DynamicSpec, table: Table) -> Inputs:
    model = Declaration(spec)
    shares = Formula(spec.shares or "1", "shares", bare=True)
    first = (*model.states, spec.period)
    model.traits_in(shares, first)
    others = [
        column for column in [*shares.columns, spec.weights] if column and column not in first
    ]
    traits = list(dict.fromkeys([*model.traits, *others]))
    panel = Panel(model, table, traits)
    space = Space(model, panel.people, model.traits, model.available)
    require_labels(model.expressions, space)
    if not (formulas := Formulas(space)).names:
        raise InputError(
            'No option has a reward or a wage. Give one of them terms, as in reward = "1".'
        )
    layout, (arcs, owner) = formulas.layout(space), Tracer(panel, space).arcs()
    if spec.types > 1 and spec.shares is None:
        varying = (name for name in first if panel.people.frame[name].nunique() > 1)
        written = (name if name.isidentifier() else f"`{name}`" for name in varying)
        spec = spec.model_copy(update={"shares": " + ".join(["1", *written])})
        shares = Formula(str(spec.shares), "shares", bare=True)
    terms = Terms(shares, panel.people)
    odds = terms.on(panel.people)
    odds = odds - odds.mean(axis=0) * (np.array(terms.names) != INTERCEPT) * (
        INTERCEPT in terms.names
    )
    starts = (c for x in spec.states.values() for c in Expression(str(x.start or 0)).columns)
    columns = [spec.person, *model.explained, *first, *model.events, *traits, *starts]
    return Inputs(
        spec, model, panel, space, arcs, owner, formulas, layout, odds, terms.names, columns
    )
