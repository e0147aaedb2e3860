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
    """Forward-looking young people choose school, work and their hours.

    Args:
        data: A path or a DataFrame, with one row per person and year.
        person: The person id column.
        year: The year column.
        columns: The names of the columns age, grade (completed before the year), enrolled, hours
            and wage, and optionally experience, consumption and study.
        method: "solution" samples the posterior. "iterated" and "kernel" are Gayle's estimators in
            two steps, which approximate it.
        missing: "error" refuses a missing state or covariate; "drop" leaves that year out.
        settings: Any other key of a model file, such as the terms of wage, consumption, study,
            promotion, school_taste, work_taste, leisure and wealth, or the number of types.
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
