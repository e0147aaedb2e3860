"""The class that users build."""

from collections.abc import Mapping
from typing import Any, Literal

from bayesedu.modelling.contract import Family
from bayesedu.modelling.model import Model
from .description import HazardDescription
from .example import example_covariates
from .graph import HazardLikelihood
from .keys import HazardSpec
from .policy import HazardPolicies
from .reader import HazardReader
from .results import HazardFit
from .simulation import HazardSimulator


class BivariateHazard(Model[HazardSpec, HazardFit]):
    """Proportional hazards for leaving school and for ending later spells, with linked frailties.

    Args:
        person: The id column of both tables. With one table, it is the cluster that shares a frailty.
        schooling: A dict of data (a path or a DataFrame), formula and stop, and optionally start,
            spell, breaks, grouped, baseline_at and varying. The formula's left side is 1 where the
            row ends in the event.
        outcome: The same for the later spells, and optionally school_duration.
        correlated: Whether the two frailties may be correlated.
        frailty: False drops the frailties.
        missing: "error" refuses missing values; "drop" leaves their rows out.
        settings: Any other key of a model file.
    """

    definition = Family(
        "bivariate_hazard",
        "Proportional hazards with frailty",
        HazardReader(),
        HazardLikelihood,
        HazardSimulator,
        HazardPolicies,
        HazardDescription,
        HazardFit,
        example_covariates,
    )

    def __init__(
        self,
        *,
        person: str | None = None,
        schooling: Mapping[str, Any] | None = None,
        outcome: Mapping[str, Any] | None = None,
        correlated: bool = True,
        frailty: bool = True,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {"person": person, "schooling": schooling, "outcome": outcome}
        super().__init__(correlated=correlated, frailty=frailty, missing=missing, **settings)
