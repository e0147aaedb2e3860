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
    """Students who look ahead, and differ in unobserved ability, choose when to leave school for
    good (Belzil and Hansen, 2002).

    Args:
        person: The column that identifies a person in both tables.
        schooling: A dict that describes the table with one row for each person. `data` is the path
            of a data file, or a DataFrame. `formula`, such as "grade ~ father", has the final grade
            on its left and what shifts the taste for school on its right. It may also have
            `censored`, a column that is 1 for those still enrolled; `interruptions`, a column that
            counts the interrupted years; and `segments`, the last grade of each stretch of grades
            that share one taste.
        wages: A dict that describes the table with one row for each wage. It has `data`, and the
            columns `log_wage` and `experience`. It may also have further `terms`, such as "father +
            year"; `segments`, for grades that share one return; and `entry`, which marks the offer
            that was accepted on leaving school.
        employment: A dict that adds an equation for the share of the year in work. `rate` names
            that column of the wage table. It may also have `terms`, and the `margin` within which a
            rate counts as censored at 0 or 1.
        grades: Two numbers: the grades completed at the first decision, and the most there can be.
        entry_age: The age at the first decision.
        horizon: The age at which work stops. The last wage is earned a year before.
        types: The number of unobserved types, which are kinds of student that differ in ways that
            the data do not record.
        shares: The terms on which the chance of each type depends, such as "father + mother".
        discount: The discount factor for one year. To estimate it, give a prior in its place, such
            as `{"distribution": "beta", "alpha": 38, "beta": 2}`.
        missing: With "error", a missing value stops the model, and the message names its column.
            With "drop", the rows that have one are left out, as in Stata.
        settings: Any other key of a model file, such as `priors`, `weights`, `labels` or `policy`.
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
