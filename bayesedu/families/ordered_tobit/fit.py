"""What follows a fit of this family in particular."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesedu.data.table import Source
from bayesedu.data.text import label
from bayesedu.errors import InputError
from bayesedu.families import doubts
from bayesedu.families.fit import POLICY_DRAWS, Fit
from bayesedu.families.ordered_tobit import policy
from bayesedu.families.ordered_tobit.inputs import group_key
from bayesedu.families.ordered_tobit.parameters import Parameters
from bayesedu.families.ordered_tobit.prediction import People, expectations, quantities
from bayesedu.families.scenarios import EVERYONE
from bayesedu.families.spec import Convention, PolicyCore
from bayesedu.families.telling import tell
from bayesedu.findings import Finding
from bayesedu.inference.diagnostics import describe, interval
from custom_samplers.jit import Floats

if TYPE_CHECKING:
    from bayesedu.families.ordered_tobit.model import OrderedTobit

ROWS_AT_ONCE = 1000


class OrderedTobitFit(Fit):
    model: "OrderedTobit"

    @cached_property
    def _parameters(self) -> Parameters:
        return Parameters.from_draws(self._draws(POLICY_DRAWS), self.model._inputs)

    def marginal_effects(
        self, at: str = "all", convention: Convention = "integrated"
    ) -> pd.DataFrame:
        """How each variable moves the level probabilities and the expected outcome.

        A number rises by one step, with all its powers and interactions; a category moves from its
        base. The effect on the outcome includes the part that passes through schooling.

        Args:
            at: "all" averages over the sample; "typical" or a profile's name takes one person.
            convention: As for a policy.
        """
        PolicyCore.parse({"name": at, "convention": convention})
        tell(self._left_behind)
        return self._marginal_effects(at, convention)

    def _marginal_effects(self, at: str, convention: str = "integrated") -> pd.DataFrame:
        table = self.model._people_at(at)
        weights = table.weights(self.model.spec.weights if at == EVERYONE else None)
        inputs = self.model._inputs
        return self._remember(
            ("marginal", at, convention),
            lambda: policy.marginal_effects(inputs, self._parameters, table, weights, convention),
        ).copy()

    @cached_property
    def _left_behind(self) -> list[Finding]:
        """A marginal effect moves one column at a time."""
        table, covariates = self.model._inputs.table, self.model._covariates
        return [
            found
            for column in covariates
            for found in doubts.left_behind("A marginal effect", table, [column], covariates, False)
        ]

    def group_effects(self) -> pd.DataFrame:
        """Each group's own returns and intercept: the common mean plus the group's deviation."""
        inputs, draws = self.model._inputs, self._parameters
        if draws.group_effect is None:
            raise InputError("The model has no group. Fit it with group set to a column.")
        common = np.hstack([draws.returns[:, :-1], draws.outcome[:, :1]])
        own = (common[:, None, :] + draws.group_effect).reshape(len(draws), -1)
        names = [f"returns[{level}]" for level in inputs.coords["level"]] + ["outcome[Intercept]"]
        index = pd.MultiIndex.from_product([inputs.groups, names], names=["group", "parameter"])
        people = np.repeat(np.bincount(inputs.sample.group), len(names))
        columns = {"people": people, "mean": own.mean(axis=0), "sd": own.std(axis=0, ddof=1)}
        return pd.DataFrame(columns | interval(own), index).reset_index()

    def predict(self, data: Source | None = None, seed: int = 0) -> pd.DataFrame:
        """Each row's level probabilities and expected outcome, with 95% intervals.

        A row from a group in the fitted data uses that group's effects. For any other row, they are
        drawn afresh under `seed`, so its interval includes the variation between groups.
        """
        inputs = self.model._inputs
        table = inputs.table if data is None else self.model.spec.read(data)
        table.require(inputs.covariates, "the model")
        people = People.of(inputs, table.complete(inputs.covariates, "error"))
        effects = self._parameters.group_effect
        if effects is not None:
            unseen = self._parameters.new_effects(np.random.default_rng(seed), 1)
            effects = np.concatenate([effects, unseen], axis=1)
            known = {group_key(name): code for code, name in enumerate(inputs.groups)}
            ids = table.frame.get(inputs.group, [None] * len(table))
            people.group[:] = [known.get(group_key(label(value)), len(known)) for value in ids]
        parts = []
        for first in range(0, len(table), ROWS_AT_ONCE):
            some = People._make(field[first : first + ROWS_AT_ONCE] for field in people)
            values: Floats = expectations(inputs, self._parameters, some, effects=effects)
            values = values.reshape(len(values), -1)
            parts.append(pd.DataFrame(describe(values)))
        index = pd.MultiIndex.from_product(
            [table.frame.index, quantities(inputs)], names=["row", "quantity"]
        )
        return pd.concat(parts).set_axis(index).reset_index()
