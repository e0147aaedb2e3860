"""The class that users build."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from bayesedu.data.table import Source
from bayesedu.modelling.contract import Family
from bayesedu.modelling.model import Model
from .description import DynamicDescription
from .example import example_covariates
from .graph import DynamicLikelihood
from .keys import DynamicSpec
from .policy import DynamicPolicies
from .reader import DynamicReader
from .results import DynamicFit
from .simulation import DynamicSimulator


class DynamicChoice(Model[DynamicSpec, DynamicFit]):
    """A dynamic discrete choice model that you declare: people look ahead, and take one option in
    each period.

    Args:
        data: The path of a data file, or a DataFrame, with one row for each person and period. A
            row holds the states at the start of the period.
        person: The column that identifies a person.
        period: The column that gives the period, such as age.
        choice: The column that gives the option that was taken.
        periods: Two numbers: the periods of the first and the last decision. Without it, there is
            no last period.
        states: A dict of the state variables by name. Each is a dict whose `next` is an expression
            for its next value, such as "grade + (choice == 'school')". It may also have `start`,
            its first value where the data lack that.
        choices: A dict of the options by name. Each is a dict whose `reward` has the terms of its
            utility, such as "1 + rich". It may also have `wage`, a formula such as "log(pay) ~
            grade"; `available`, the condition under which it can be chosen; and `code`, what stands
            for it in the data.
        events: A dict, by name, of random events that follow the choice, such as failing a grade. A
            state's `next` may read them. Each is a dict with any of `values`, `formula` for their
            log odds, and `when`, the condition under which it can happen.
        discount: The discount factor for one period. To estimate it, give a prior in its place,
            such as `{"distribution": "beta", "alpha": 38, "beta": 2}`.
        types: The number of unobserved types, which are kinds of people that differ in ways that
            the data do not record.
        shocks: The distribution of the shocks to the options' utilities, which is "logit" or
            "normal".
        settings: Any other key of a model file, such as `priors`, `labels` or `policy`. This family
            has many more, among them `correlated`, `measurement_error`, `present_bias` and
            `solver`.
    """

    definition = Family(
        "dynamic_choice",
        "Dynamic discrete choice",
        DynamicReader(),
        DynamicLikelihood,
        DynamicSimulator,
        DynamicPolicies,
        DynamicDescription,
        DynamicFit,
        example_covariates,
    )

    def __init__(
        self,
        data: Source | None = None,
        *,
        person: str | None = None,
        period: str | None = None,
        choice: str | None = None,
        periods: Sequence[int] | None = None,
        states: Mapping[str, Mapping[str, Any]] | None = None,
        choices: Mapping[str, Mapping[str, Any]] | None = None,
        events: Mapping[str, Mapping[str, Any]] | None = None,
        discount: float | Mapping[str, Any] = 0.95,
        types: int = 1,
        shocks: Literal["logit", "normal"] = "logit",
        **settings: Any,
    ) -> None:
        settings |= {"person": person, "period": period, "choice": choice, "periods": periods}
        settings |= {"states": states, "choices": choices, "events": events, "types": types}
        super().__init__(data, discount=discount, shocks=shocks, **settings)
