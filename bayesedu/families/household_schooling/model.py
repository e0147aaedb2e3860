"""The class that users build."""

from collections.abc import Mapping
from typing import Any, Literal

from bayesedu.modelling.contract import Family
from bayesedu.modelling.model import Model
from .description import HouseholdDescription
from .example import example_covariates
from .graph import HouseholdLikelihood
from .keys import HouseholdSpec
from .policy import HouseholdPolicies
from .reader import HouseholdReader
from .results import HouseholdFit
from .simulation import HouseholdSimulator


class HouseholdSchooling(Model[HouseholdSpec, HouseholdFit]):
    """Forward-looking couples choose births, and school, work or home for each child.

    Args:
        households: A dict of data (one row per household and year), and the names of its columns:
            wife_age, husband_age, marriage_age, distance, and optionally income and pregnant.
        children: A dict of data (one row per child and year), and the names of its columns: child,
            age, boy, grade, school, and optionally work, wage and passed.
        household: The household id column of both tables.
        year: The year column of both tables.
        types: How many unobserved types there are.
        market: Terms that shift the parents' income and children's wages, such as "city_km".
        shares: Further terms on which the chances of each type depend.
        missing: "error" refuses a missing state; "drop" leaves that household's year out.
        settings: Any other key of a model file.
    """

    definition = Family(
        "household_schooling",
        "Schooling, child work and fertility in the household",
        HouseholdReader(),
        HouseholdLikelihood,
        HouseholdSimulator,
        HouseholdPolicies,
        HouseholdDescription,
        HouseholdFit,
        example_covariates,
    )

    def __init__(
        self,
        *,
        households: Mapping[str, Any] | None = None,
        children: Mapping[str, Any] | None = None,
        household: str = "household",
        year: str = "year",
        types: int = 3,
        market: str | None = None,
        shares: str | None = None,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {"households": households, "children": children, "household": household}
        super().__init__(
            year=year, types=types, market=market, shares=shares, missing=missing, **settings
        )

    def mode(self, near: HouseholdFit) -> dict[str, float]:
        """The posterior mode, by a climb from the draws of a fit that holds no more parameters than
        this model does. `at` gives the results there."""
        own = self.parts.likelihood
        found = own.mode_near(near.idata["posterior"].to_dataset())
        return own.parameters.named(own.parameters.vector(found.point))
