"""The summary table, and the verdict on convergence."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.arrays import interval, smallest_ess
from bayesedu.errors import listing
from bayesedu.late import array_stats

MOST_R_HAT = 1.01
LEAST_ESS = 400


@dataclass(frozen=True)
class Reported:
    """The variables that a summary shows."""

    blocks: Mapping[str, str]  # each with its meaning
    fixed: Collection[str] = ()  # entries that the model holds constant, which are left out
    key: Sequence[str] = ()  # the blocks or parameters that matter most, for the report's plots

    def flatten(self, draws: xr.Dataset) -> xr.DataArray:
        """Draws by (chain, draw, parameter). Of a covariance, the upper half is kept."""
        columns = {}
        for block in self.blocks:
            variable = draws[block]
            values, labels = variable.to_numpy(), [draws[d].to_numpy() for d in variable.dims[2:]]
            for index in np.ndindex(variable.shape[2:]):
                inside = ", ".join(str(axis[i]) for axis, i in zip(labels, index, strict=True))
                name = f"{block}[{inside}]" if index else block
                if name not in self.fixed and not (block.endswith("_cov") and index[0] > index[1]):
                    columns[name] = values[:, :, *index]
        stacked = np.stack(list(columns.values()), axis=-1)
        coords = {"chain": draws["chain"], "draw": draws["draw"], "parameter": list(columns)}
        return xr.DataArray(stacked, coords, list(coords))


def summarise(parameters: xr.DataArray) -> pd.DataFrame:
    chains = np.moveaxis(parameters.to_numpy(), -1, 0)
    pooled = chains.reshape(len(chains), -1).T
    with np.errstate(all="ignore"):
        columns = {
            "mean": pooled.mean(axis=0),
            "sd": pooled.std(axis=0, ddof=1),
            "p_positive": (pooled > 0).mean(axis=0),
            **interval(pooled),
            "ess_bulk": array_stats.ess(chains, method="bulk"),
            "ess_tail": array_stats.ess(chains, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(chains) if chains.shape[1] > 1 else np.nan,
        }
    return pd.DataFrame(columns, index=pd.Index(parameters["parameter"].values, name="parameter"))


def failures(summary: pd.DataFrame) -> pd.DataFrame:
    """The rows that miss the thresholds, worst first. A diagnostic that is NaN misses them."""
    ess = smallest_ess(summary)
    failed = ~((summary["r_hat"] <= MOST_R_HAT) & (ess >= LEAST_ESS))
    return summary.loc[ess[failed].sort_values().index]


def verdict(
    summary: pd.DataFrame,
    other_sampler: str | None,
    one_chain: bool = False,
    faults: Sequence[str] = (),
) -> str:
    """`faults` are any other reasons why the draws cannot be relied on."""
    failed = failures(summary.assign(r_hat=1.0) if one_chain else summary)
    if failed.empty and not one_chain and not faults:
        return (
            f"The chains converged: the largest R-hat is {summary['r_hat'].max():.3f} (at most "
            f"{MOST_R_HAT} is asked) and the smallest effective sample size is "
            f"{smallest_ess(summary).min():,.0f} (at least {LEAST_ESS} is asked)."
        )
    reasons = ["The chains did not converge, so do not rely on these results.", *faults]
    if one_chain:
        reasons.append("One chain has no other to be compared with. Run at least two chains.")
    if len(failed):
        r_hats = failed["r_hat"].map("R-hat {:.3f}, ".format).where(summary["r_hat"].notna(), "")
        worst = (f"{name} ({r_hats[name]}ESS {n:,.0f})" for name, n in smallest_ess(failed).items())
        other = f', or try sampler "{other_sampler}"' if other_sampler else ""
        reasons.append(
            f"{len(failed)} of {len(summary)} parameters have R-hat above {MOST_R_HAT} or an "
            f"effective sample size below {LEAST_ESS}: {listing(worst, most=5)}. Leave draws unset "
            f"or make it larger{other}. If the same parameters keep failing, the data say little "
            "about them: simplify the model or tighten their priors."
        )
    return " ".join(reasons)
