"""The class that users build."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from bayesedu.modelling.contract import Family
from bayesedu.modelling.model import Model
from .description import StoppingDescription
from .example import example_covariates
from .graph import StoppingLikelihood
from .keys import StoppingSpec
from .policy import StoppingPolicies
from .reader import StoppingReader
from .results import StoppingFit
from .simulation import StoppingSimulator


class OptimalStopping(Model[StoppingSpec, StoppingFit]):
    """Forward-looking students of several unobserved types choose when to leave school for good.

    Args:
        person: The id column of both tables.
        schooling: A dict of data (one row per person) and formula, such as "grade ~ father"; and
            optionally censored, a 0/1 column for those still enrolled, interruptions, a column that
            counts the interrupted years, and segments.
        wages: A dict of data (one row per wage), log_wage and experience; and optionally segments,
            terms, such as "father + year", and entry, which marks the accepted offer.
        employment: A dict of rate, a column of the wage table; and optionally terms and margin.
        grades: The grades completed at the first decision, and the most there can be.
        entry_age: The age at the first decision.
        horizon: The age at which work stops: the last wage is earned a year before.
        types: How many unobserved types there are.
        shares: Terms on which the type shares depend, such as "father + mother".
        discount: The yearly discount factor, or a beta prior for it.
        missing: "error" refuses missing values; "drop" leaves their rows out.
        settings: Any other key of a model file.
    """

    definition = Family(
        "optimal_stopping",
        "Schooling as optimal stopping",
        StoppingReader(),
        StoppingLikelihood,
        StoppingSimulator,
        StoppingPolicies,
        StoppingDescription,
        StoppingFit,
        example_covariates,
    )

    def __init__(
        self,
        *,
        person: str | None = None,
        schooling: Mapping[str, Any] | None = None,
        wages: Mapping[str, Any] | None = None,
        employment: Mapping[str, Any] | None = None,
        grades: Sequence[int] | None = None,
        entry_age: int | None = None,
        horizon: int = 65,
        types: int = 1,
        shares: str | None = None,
        discount: float | Mapping[str, Any] = 0.95,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {"person": person, "schooling": schooling, "wages": wages, "grades": grades}
        settings |= {"entry_age": entry_age, "horizon": horizon, "types": types, "shares": shares}
        super().__init__(employment=employment, discount=discount, missing=missing, **settings)
