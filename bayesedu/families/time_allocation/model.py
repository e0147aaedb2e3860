"""The class that users build."""

from collections.abc import Mapping
from typing import Any, Literal

from bayesedu.data.table import Source
from bayesedu.modelling.contract import Family
from bayesedu.modelling.model import Model
from .description import AllocationDescription
from .example import example_covariates
from .graph import likelihood_of
from .keys import AllocationSpec, Method
from .policy import AllocationPolicies
from .reader import AllocationReader
from .results import AllocationFit
from .simulation import AllocationSimulator


class TimeAllocation(Model[AllocationSpec, AllocationFit]):
    """Young people who look ahead choose each year whether to study, whether to work, and for how
    many hours (Gayle, 2006).

    Args:
        data: The path of a data file, or a DataFrame, with one row for each person and year.
        person: The column that identifies a person.
        year: The column that gives the year.
        columns: A dict that names the columns `age`, `grade` (completed before the year),
            `enrolled`, `hours` and `wage`, if they have other names. `experience`, `consumption`
            and `study` name three optional columns.
        method: "solution" solves the model in full, and samples its posterior. "iterated" and
            "kernel" are Gayle's estimators in two steps, which only approximate that.
        missing: With "error", a missing state, such as the grade, or a missing covariate stops the
            model. With "drop", that person's year is left out.
        settings: Any other key of a model file, such as `priors`, `labels` or `policy`. This family
            has many more, among them the number of `types`, and the terms of `wage`, `consumption`,
            `study`, `promotion`, `school_taste`, `work_taste`, `leisure` and `wealth`.
    """

    definition = Family(
        "time_allocation",
        "School, work and hours",
        AllocationReader(),
        likelihood_of,
        AllocationSimulator,
        AllocationPolicies,
        AllocationDescription,
        AllocationFit,
        example_covariates,
    )

    def __init__(
        self,
        data: Source,
        *,
        person: str = "person",
        year: str = "year",
        columns: Mapping[str, str] | None = None,
        method: Method = "solution",
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {"person": person, "year": year, "columns": columns}
        super().__init__(data, method=method, missing=missing, **settings)
