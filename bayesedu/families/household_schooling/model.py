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
    """Couples who look ahead choose each year whether to have a child, and school, work or home for
    each child (Todd and Wolpin, 2003).

    Args:
        households: A dict that describes the table with one row for each household and year. `data`
            is the path of a data file, or a DataFrame. The keys `wife_age`, `husband_age`,
            `marriage_age` and `distance` name those columns, if they have other names. `income` and
            `pregnant` name two optional columns.
        children: A dict that describes the table with one row for each child and year. It has
            `data`. The keys `child`, `age`, `boy`, `grade` and `school` name those columns, if they
            have other names. `work`, `wage` and `passed` name three optional columns.
        household: The column that identifies a household in both tables.
        year: The column that gives the year in both tables.
        types: The number of unobserved types, which are kinds of household that differ in ways that
            the data do not record.
        market: The terms that shift both the parents' income and children's wages, such as
            "city_km".
        shares: Further terms on which the chance of each type depends.
        missing: With "error", a missing age, grade or covariate stops the model. With "drop", that
            household's year is left out. An outcome may be missing in either case.
        settings: Any other key of a model file, such as `priors`, `labels` or `policy`. This family
            has many more, among them `school`, `terms`, `equations`, `paid`, `discount` and
            `solver`.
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
        """Find the parameter values at which the posterior is highest, as a dict that `at` takes.

        Args:
            near: A fit from whose draws the search starts. It must hold no more parameters fixed
                than this model does.
        """
        own = self.parts.likelihood
        found = own.mode_near(near.idata["posterior"].to_dataset())
        return own.parameters.named(own.parameters.vector(found.point))
