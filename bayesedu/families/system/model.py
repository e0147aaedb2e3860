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
    """One to six equations with correlated errors, for sample selection, endogenous treatments and
    instruments.

    The outcome of one equation may enter another, so long as no chain of them leads back to it.

    Args:
        data: The path of a data file, or a DataFrame, with one row for each person. For multiply
            imputed data, give a list of them, one for each imputation.
        equations: A dict of the equations by name. Each is a dict with a `formula`, such as "degree
            ~ ability + distance". Its `type` is "continuous", which is the default, "binary" or
            "ordered". It may also have `levels`, lowest first; `observed`, the condition under
            which the outcome is seen; `limits` or `interval`, for an outcome that is censored or
            bracketed; `group` and `slopes`, for random effects; and `errors`, which is "normal" or
            "mixture".
        correlated: Whether the equations' errors and group effects may be correlated. With False,
            every earlier outcome is taken to be exogenous.
        missing: With "error", a missing value stops the model, and the message names its column.
            With "drop", the rows that have one are left out, as in Stata.
        settings: Any other key of a model file, such as `priors`, `weights`, `labels` or `policy`.
            This family also has `imputed`, `components` and `forecast`.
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
