"""The class that users build."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from bayesedu.modelling.contract import Family
from bayesedu.modelling.entries import Given
from bayesedu.modelling.model import Model
from .description import EquilibriumDescription
from .example import example_covariates
from .graph import EquilibriumLikelihood
from .keys import EquilibriumSpec
from .policy import EquilibriumPolicies
from .reader import EquilibriumReader
from .results import EquilibriumFit
from .simulation import EquilibriumSimulator


class WageEquilibrium(Model[EquilibriumSpec, EquilibriumFit]):
    """Wages, employment and college attendance of many kinds of labour, in equilibrium each year.

    Args:
        cells: A dict of data (one row per year and cell) and by, the columns that define a cell from
            the top of the tree down; and optionally the columns wage, employment, size and reference.
        nests: Each nest's members: other nests, "capital", or values of the first column of by.
        population: People by year, sex and age. Without it, employment is taken as given.
        college: College attendance by year, sex and parents. Without it, education is taken as given.
        capital: The capital stock by year.
        missing: "error" refuses a row without its year or cell; "drop" leaves it out.
        settings: Any other key of a model file.
    """

    definition = Family(
        "wage_equilibrium",
        "Wages in equilibrium",
        EquilibriumReader(),
        EquilibriumLikelihood,
        EquilibriumSimulator,
        EquilibriumPolicies,
        EquilibriumDescription,
        EquilibriumFit,
        example_covariates,
    )

    def __init__(
        self,
        *,
        cells: Mapping[str, Any] | None = None,
        nests: Mapping[str, Sequence[int | str]] | None = None,
        population: Mapping[str, Any] | None = None,
        college: Mapping[str, Any] | None = None,
        capital: Mapping[str, Any] | None = None,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {"cells": cells, "population": population, "college": college}
        super().__init__(capital=capital, nests=nests, missing=missing, **settings)

    def matched(self, parameters: Given) -> dict[str, float]:
        """These values with the weights, productivity and tastes chosen so that the model's data are
        nearly its equilibrium, at the given elasticities and responses."""
        solver = self.parts.likelihood.solver
        return solver.parameters.named(solver.matched(solver.parameters.vector_of(parameters)))
