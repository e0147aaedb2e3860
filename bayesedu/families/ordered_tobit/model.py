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
    """An ordered probit for schooling and a censored regression for an outcome that it affects.

    Args:
        data: A path or a DataFrame, with one row per person.
        schooling: A formula such as "grade ~ income + test". Leave it out for a plain tobit.
        outcome: A formula, without the schooling column, which enters by itself as dummies. Leave
            it out for a plain ordered probit.
        levels: The levels of schooling, lowest first. Numbers are sorted if it is left out.
        limits: Where the outcome is censored, as (lower, upper); inf or None leaves a side open.
        group: A column across whose values the returns and both intercepts vary.
        correlated: Whether the two errors may be correlated, which makes schooling endogenous.
        missing: "error" refuses missing values; "drop" leaves their rows out.
        settings: Any other key of a model file: group_in_schooling, priors, profiles, policy,
            sampling, parameters, title and simulated.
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
