"""Parameter values for one draw."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesedu.families.bivariate_hazard.inputs import Inputs
from bayesedu.families.parameters import Given, NamedValues
from custom_samplers.jit import Floats


class Parameters(NamedTuple):
    coefficients: dict[str, Floats]
    log_hazard: dict[str, Floats]  # at the mean of the covariates
    frailty_root: Floats  # lower Cholesky factor, by hazard; zero without frailties
    frailty: Floats | None = None

    @classmethod
    def from_draws(cls, draws: xr.Dataset, inputs: Inputs) -> list["Parameters"]:
        count, size = draws.sizes["sample"], len(inputs.hazards)
        roots = np.zeros((count, size, size))
        if inputs.frailty:
            roots = np.linalg.cholesky(draws["frailty_cov"].to_numpy())
        slopes = {
            r: draws[r].values if r in draws else np.empty((count, 0)) for r in inputs.hazards
        }
        logs = {role: draws[f"{role}_log_hazard"].to_numpy() for role in inputs.hazards}
        return [
            cls({r: v[d] for r, v in slopes.items()}, {r: v[d] for r, v in logs.items()}, roots[d])
            for d in range(count)
        ]

    @classmethod
    def from_values(cls, given: Given, inputs: Inputs) -> "Parameters":
        """`frailty_corr` stands in for the covariance of the frailties if that is not given."""
        values = NamedValues(given, inputs.dims, inputs.coords)
        coefficients, log_hazard = {}, {}
        for role, hazard in inputs.hazards.items():
            coefficients[role], baseline = (
                values.complete(role),
                values.complete(f"{role}_baseline"),
            )
            values.require(bool((baseline >= 0).all()), f"{role}_baseline cannot be negative")
            with np.errstate(divide="ignore"):
                log_hazard[role] = np.log(baseline)
            if hazard.section.baseline_at != "mean":
                log_hazard[role] += hazard.spells.centre @ coefficients[role]
        if not inputs.frailty:
            return cls(coefficients, log_hazard, np.zeros((len(log_hazard),) * 2))
        cov = values.covariance("frailty_cov", "frailty_corr", inputs.correlated)
        return cls(coefficients, log_hazard, np.linalg.cholesky(cov), values.optional("frailty"))
