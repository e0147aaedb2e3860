"""What follows a fit of this family in particular."""

from functools import partial

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, describe, interval
from bayesedu.data.levels import group_key
from bayesedu.data.table import Source, Table
from bayesedu.data.text import label
from bayesedu.errors import InputError
from bayesedu.findings import Finding
from bayesedu.modelling import marginal, scenarios
from bayesedu.modelling.analysis import Analysis
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.spec import Convention, PolicyCore
from bayesedu.modelling.telling import tell
from bayesedu.report.results import EVERYONE
from . import policy
from .graph import TobitLikelihood
from .inputs import Inputs
from .parameters import Effects, ParameterValues
from .prediction import People, expectations, quantities

ROWS_AT_ONCE = 1000


type TobitAnalysis = Analysis[TobitLikelihood]


class OrderedTobitFit(Fit[TobitLikelihood]):
    """A fit of `OrderedTobit`, which has these methods as well as those of every `Fit`."""

    def marginal_effects(
        self, at: str = "all", convention: Convention = "integrated"
    ) -> pd.DataFrame:
        """Give the effect of each covariate on the probability of each level of schooling, and on
        the expected outcome.

        A number rises by one step, which the table states, and its powers and interactions move
        with it. A category is compared with its base. The effect on the outcome includes the part
        that passes through schooling.

        Args:
            at: Whom to describe. "all" averages over the sample, "typical" takes a person with
                typical covariates, and the name of one of the model's `profiles` takes that person.
            convention: "integrated" averages over both errors and over the groups. "paper" leaves
                out the errors' correlation and the group effects, as Li (2006) does.
        """
        PolicyCore.parse({"name": at, "convention": convention})
        tell(left_behind(self.analysis))
        return marginal_effects(self.analysis, at, convention).copy()

    def group_effects(self) -> pd.DataFrame:
        """Give each group's own returns and intercepts, which are the common mean plus the group's
        deviation from it. The model must have a `group`.
        """
        inputs, draws = self.analysis.likelihood.inputs, values_of(self.analysis.with_effects)
        outcome, schooling = draws.effects
        returns = [f"returns[{level}]" for level in inputs.coords["level"]]
        names = [*returns, "outcome[Intercept]"] * (outcome is not None)
        names += ["probit[Intercept]"] * (schooling is not None)
        if not names:
            raise InputError("The model has no group. Fit it with group set to a column.")

        def of_some(groups: slice) -> pd.DataFrame:
            parts = []
            if outcome is not None:
                common = np.hstack([draws.returns[:, :-1], draws.outcome[:, :1]])
                parts.append(common[:, None] + outcome[:, groups])
            if schooling is not None:
                parts.append((draws.probit[:, :1] + schooling[:, groups])[..., None])
            own = np.concatenate(parts, axis=2).reshape(len(draws), -1)
            moments = {"mean": own.mean(axis=0), "sd": own.std(axis=0, ddof=1)}
            return pd.DataFrame(moments | interval(own))

        firsts = range(0, len(inputs.groups), ROWS_AT_ONCE)
        table = pd.concat(of_some(slice(first, first + ROWS_AT_ONCE)) for first in firsts)
        table.insert(0, "people", np.repeat(np.bincount(inputs.sample.group), len(names)))
        index = pd.MultiIndex.from_product([inputs.groups, names], names=["group", "parameter"])
        return table.set_axis(index).reset_index()

    def predict(self, data: Source | None = None, seed: int = 0) -> pd.DataFrame:
        """Predict each row's probability of each level, and its expected outcome, with 95%
        intervals.

        A row from a group in the fitted data uses that group's effects. For any other row they are
        drawn afresh, so its interval includes the variation between groups.

        Args:
            data: The path of a data file, or a DataFrame, with the model's covariates. By default
                it predicts for the rows that were fitted.
            seed: A whole number that fixes the effects which are drawn afresh.
        """
        inputs, draws = self.analysis.likelihood.inputs, values_of(self.analysis.with_effects)
        table = inputs.table if data is None else self.model.spec.read(data)
        table.require(inputs.covariates, "the model")
        people = People.of(inputs, table.complete(inputs.covariates, "error"))
        effects = draws.effects
        if any(own is not None for own in effects):
            both = zip(
                effects, draws.new_effects(np.random.default_rng(seed), inputs, 1), strict=True
            )
            effects = Effects._make(
                None if own is None or new is None else np.hstack([own, new]) for own, new in both
            )
            known = {group_key(name): code for code, name in enumerate(inputs.groups)}
            ids = table.frame.get(inputs.group, [None] * len(table))
            people.group[:] = [known.get(group_key(label(value)), len(known)) for value in ids]
        parts = []
        for first in range(0, len(table), ROWS_AT_ONCE):
            some = people.part(slice(first, first + ROWS_AT_ONCE))
            values: Floats = expectations(inputs, draws, some, effects=effects)
            values = values.reshape(len(values), -1)
            parts.append(pd.DataFrame(describe(values)))
        index = pd.MultiIndex.from_product(
            [table.frame.index, quantities(inputs)], names=["row", "quantity"]
        )
        return pd.concat(parts).set_axis(index).reset_index()


def values_of(analysis: TobitAnalysis) -> ParameterValues:
    return analysis.remember(
        "values", lambda: ParameterValues.of(analysis.draws(), analysis.likelihood.inputs)
    )


def people_at(inputs: Inputs, at: str) -> Table:
    if at == EVERYONE:
        return inputs.table
    return inputs.profiles(scenarios.profile_named(inputs.spec, at))


def marginal_effects(
    analysis: TobitAnalysis, at: str, convention: str = "integrated"
) -> pd.DataFrame:
    inputs = analysis.likelihood.inputs
    table = people_at(inputs, at)
    weights = table.weights(inputs.spec.weights if at == EVERYONE else None)
    compute = partial(policy.marginal_effects, inputs, analysis.draws(), table, weights, convention)
    return analysis.remember(("marginal", at, convention), compute)


def left_behind(analysis: TobitAnalysis) -> list[Finding]:
    inputs = analysis.likelihood.inputs
    return analysis.remember(
        "left behind", partial(marginal.left_behind, inputs.table, inputs.covariates)
    )
