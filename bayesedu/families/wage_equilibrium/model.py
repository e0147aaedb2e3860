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
    """Wages, employment and college attendance of many kinds of labour, with markets that clear
    each year (Johnson and Keane, 2013).

    A cell is one kind of labour, such as young women with a degree in one occupation. Each of the
    four tables is given as a dict, whose `data` is the path of a data file, or a DataFrame, and
    whose other keys name its columns.

    Args:
        cells: The table with one row for each year and cell. `by` lists the columns that define a
            cell, from the broadest split of labour to the finest. It may also name the columns
            `wage`, `employment`, `size` and `reference`.
        nests: A dict that lists the members of each nest of the production function, which share
            one elasticity of substitution. A member is another nest, "capital", or a value of the
            first column of `by`.
        population: The table of people by year, sex and age. Without it, employment is taken as
            given.
        college: The table of college attendance by year, sex and parents' education. Without it,
            education is taken as given.
        capital: The table of the capital stock by year. Without it, the model has no capital.
        missing: With "error", a row that lacks its year or cell stops the model. With "drop", it is
            left out.
        settings: Any other key of a model file, such as `priors`, `labels` or `policy`. This family
            has many more, among them `occupation`, `education`, `sex` and `age`, which say what
            each column of `by` stands for.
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
        """Adjust parameter values so that the model's data are nearly its equilibrium.

        The weights in production, productivity and tastes are chosen anew, while the elasticities
        and responses stay as you gave them. The result is a dict that `simulate` and `at` take.

        Args:
            parameters: The values to start from, as a dict by name.
        """
        solver = self.parts.likelihood.solver
        return solver.parameters.named(solver.matched(solver.parameters.vector_of(parameters)))
