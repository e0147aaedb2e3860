"""The class that users build."""

from collections.abc import Sequence
from typing import Any, Literal

from bayesedu.data.levels import Level
from bayesedu.data.table import Source
from bayesedu.modelling.contract import Family
from bayesedu.modelling.model import Model
from .description import TobitDescription
from .example import example_covariates
from .graph import TobitLikelihood
from .keys import OrderedTobitSpec
from .policy import TobitPolicies
from .reader import TobitReader
from .results import OrderedTobitFit
from .simulation import TobitSimulator


class OrderedTobit(Model[OrderedTobitSpec, OrderedTobitFit]):
    """An ordered probit for the level of schooling, together with a regression for a later outcome,
    which may be censored (Li, 2006).

    Args:
        data: The path of a data file, or a DataFrame, with one row for each person.
        schooling: The formula for the level of schooling, such as "grade ~ income + test". Leave it
            out for a plain tobit.
        outcome: The formula for the outcome, such as "unemployed ~ income". Do not list schooling
            in it, since a dummy for each level but the highest is added for you. Leave it out for a
            plain ordered probit.
        levels: The levels of schooling, lowest first. You may leave it out if they are numbers.
        limits: The values at which the outcome is censored, as `(lower, upper)`. None leaves a side
            open. By default there is no censoring.
        group: A column, such as the school, across whose values the returns to schooling and both
            intercepts vary as random effects.
        correlated: Whether the errors of the two equations may be correlated. With False, schooling
            is taken to be exogenous.
        missing: With "error", a missing value stops the model, and the message names its column.
            With "drop", the rows that have one are left out, as in Stata.
        settings: Any other key of a model file, such as `priors`, `weights`, `labels` or `policy`.
            This family also has `group_in_schooling`.
    """

    definition = Family(
        "ordered_tobit",
        "Ordered probit and tobit system",
        TobitReader(),
        TobitLikelihood,
        TobitSimulator,
        TobitPolicies,
        TobitDescription,
        OrderedTobitFit,
        example_covariates,
    )

    def __init__(
        self,
        data: Source,
        *,
        schooling: str | None = None,
        outcome: str | None = None,
        levels: Sequence[Level] | None = None,
        limits: Sequence[float | None] | None = None,
        group: str | None = None,
        correlated: bool = True,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {"schooling": schooling, "outcome": outcome, "levels": levels, "limits": limits}
        super().__init__(data, group=group, correlated=correlated, missing=missing, **settings)
