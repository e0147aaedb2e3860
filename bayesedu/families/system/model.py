"""The class that users build."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from bayesedu.data.table import Source
from bayesedu.modelling.contract import Family
from bayesedu.modelling.model import Model
from .description import SystemDescription
from .example import example_covariates
from .graph import SystemLikelihood
from .keys import SystemSpec
from .policy import SystemPolicies
from .reader import SystemReader
from .results import SystemFit
from .simulation import SystemSimulator


class EquationSystem(Model[SystemSpec, SystemFit]):
    """One to six recursive equations with correlated errors: selection, treatment and instruments.

    Args:
        data: A path or a DataFrame, with one row per person; or a list of them, one for each imputation.
        equations: By name, each with a `formula` and any of `type`, `levels`, `observed`, `limits`,
            `interval`, `group`, `slopes` and `errors`.
        correlated: Whether the equations' errors and group effects may be correlated.
        missing: "error" refuses missing values; "drop" leaves their rows out.
        settings: Any other key of a model file, such as imputed, components, priors and policy.
    """

    definition = Family(
        "system",
        "A system of equations",
        SystemReader(),
        SystemLikelihood,
        SystemSimulator,
        SystemPolicies,
        SystemDescription,
        SystemFit,
        example_covariates,
    )

    def __init__(
        self,
        data: Source | Sequence[Source],
        *,
        equations: Mapping[str, Mapping[str, Any]] | None = None,
        correlated: bool = True,
        missing: Literal["error", "drop"] = "error",
        **settings: Any,
    ) -> None:
        settings |= {"data": data, "equations": equations}
        super().__init__(correlated=correlated, missing=missing, **settings)
