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
    """Forward-looking people take one option a period, in a model that you declare.

    Args:
        data: A row for each person and period, with the states at its start.
        person, period, choice: Their columns.
        periods: The first and the last decision. Without it, there is no end.
        states: By name, a dict of next, an expression in which `choice` is this period's option; and
            optionally start.
        choices: By name, a dict of reward, a formula's terms; and optionally wage, such as
            "log(pay) ~ grade", available and code.
        events: By name, a dict of any of values, formula and when. They make transitions random.
        discount: The discount factor, or a beta prior for it.
        types: How many unobserved types there are.
        shocks: Their distribution.
        settings: Any other key of a model file.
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
