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
    """Proportional hazards for leaving school and for ending later spells, such as unemployment
    (Li, 2006).

    Each person has a frailty in each hazard, which is an unobserved factor that multiplies it.

    Args:
        person: The column that identifies a person in both tables. With only one table, it may be
            any cluster whose members share a frailty.
        schooling: A dict that describes the spells in school. `data` is the path of a data file, or
            a DataFrame. `formula` has on its left a column that is 1 where the row ends in the
            event. `stop` is the column with the time at which the row ends. It may also have
            `start`, `spell`, `breaks`, `grouped`, `baseline_at` and `varying`. Either table may be
            left out.
        outcome: The same for the later spells. It may also have `school_duration`, which names the
            covariate that is the time spent in school.
        correlated: Whether a person's two frailties may be correlated. With False, the time in
            school is taken to be exogenous.
        frailty: With False, the model has no frailties.
        missing: With "error", a missing value stops the model, and the message names its column.
            With "drop", the rows that have one are left out, as in Stata.
        settings: Any other key of a model file, such as `priors`, `weights`, `labels` or `policy`.
            This family also has `forecast`.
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
