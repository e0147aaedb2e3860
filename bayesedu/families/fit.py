"""A fitted model, and all that follows from one."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.data.table import Table
from bayesedu.errors import InputError
from bayesedu.families import doubts, jobs
from bayesedu.families.results import POLICY_COLUMNS, Results
from bayesedu.families.scenarios import Outcomes
from bayesedu.families.spec import PolicyCore, PolicySettings, Sampling
from bayesedu.families.telling import quietly, tell
from bayesedu.findings import Finding, from_json, ranked
from bayesedu.inference import diagnostics, samplers, surrogate
from bayesedu.inference.loo import loo
from bayesedu.inference.remote import in_order

if TYPE_CHECKING:
    from bayesedu.families.base import Model

POLICY_DRAWS = 1000
MOST_JOBS, LEAST_IN_A_JOB = 25, 8  # for the draws of one policy


class Budget(NamedTuple):
    """How many posterior draws each job uses, at most."""

    policies: int = POLICY_DRAWS
    checks: int = 500
    loo: int = 2000


class Fit(Results):
    """The posterior of a model.

    Attributes:
        model: The model that was fitted.
        idata: The draws, as an xarray DataTree with named dims and coords.
    """

    def __init__(self, model: "Model[Any]", idata: xr.DataTree) -> None:
        self.model, self.idata = model, idata
        self._sampling = Sampling.model_validate_json(idata.attrs["sampling"])
        self._policies = {policy.name: policy for policy in model.spec.policy}
        self._memory: dict[Hashable, Any] = {}

    def __repr__(self) -> str:
        lines = (found.line for found in self.findings)
        return "\n".join([self.model._heading, self.verdict, *lines])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.idata), {"_policies": self._policies}

    @property
    def verdict(self) -> str:
        """Whether to rely on the draws and, if not, what failed and what to try."""
        others = [
            name for name in self.model._samplers if name not in ("paper", self._sampling.sampler)
        ]
        verdict = self._verdict(others[0] if others else None)
        if "surrogate" in self.idata.children:
            verdict += f" {surrogate.diagnosis(self.idata['surrogate'])}"
        return verdict

    @property
    def findings(self) -> list[Finding]:
        """All that a reader of the results must know, the gravest first."""
        saved = self.idata.attrs.get("input_findings")  # Some were of rows that are now left out.
        found = from_json(saved) if saved else self.model._input_findings
        for policy in self._policies.values():
            found = found + self._policy_findings(policy)
        note = filter(None, [self.model._nuts_note])
        return ranked([*self._check_findings, *found, *self._draw_findings, *note])

    @property
    def _draw_findings(self) -> list[Finding]:
        with quietly():
            return [*super()._draw_findings, *self._doubts()]

    @cached_property
    def _check_findings(self) -> list[Finding]:
        try:
            return doubts.of_checks(*self._check_statistics)
        except (
            ValueError,
            ArithmeticError,
        ) as error:  # The draws must still be returned and saved.
            problem = f"The predictive checks could not be computed: {str(error).rstrip('.')}."
            return [Finding(problem, "Look for extreme estimates, and tighten their priors.")]

    @cached_property
    def _check_statistics(self) -> tuple[pd.Series, pd.DataFrame]:
        draws = self._draws(self.model._budget.checks)
        with quietly():
            return self.model._check_statistics(draws, self._sampling.seed or 0)

    def _policy_findings(self, policy: PolicySettings) -> list[Finding]:
        """Those of its effects join in once the effects have been computed."""
        key = policy.model_dump_json()
        found = self._remember(("findings", key), lambda: self.model._policy_findings(policy))
        return found + self._memory.get(("effects", key), [])

    def _doubts(self) -> list[Finding]:
        """What the family finds in its own draws."""
        return []

    def policy(self, *policies: PolicySettings, executor: Executor | None = None) -> pd.DataFrame:
        """The effects of these policies or, given none, of all that the fit knows.

        The fit remembers each policy by name, for its report and its saved file. An executor
        shares out the draws.
        """
        tables = []
        for policy in policies or list(self._policies.values()):
            if not isinstance(policy, PolicySettings):
                raise InputError("fit.policy takes Policy objects: Policy(name, set={...}).")
            change = self.model._checked(policy)
            unchanged = type(change)(name=policy.name, by=policy.by, convention=policy.convention)
            effects = self._outcomes(change, executor).against(self._outcomes(unchanged, executor))
            tables.append(effects.assign(policy=policy.name))
            told = self._policy_findings(policy) if policy in self._policies.values() else []
            self._memory["effects", policy.model_dump_json()] = doubts.of_effects(
                policy.name, effects
            )
            tell(found for found in self._policy_findings(policy) if found not in told)
            self._policies[policy.name] = policy
        if not tables:
            return pd.DataFrame(columns=POLICY_COLUMNS)
        return pd.concat(tables, ignore_index=True)[POLICY_COLUMNS]

    def predictive_checks(self) -> pd.DataFrame:
        """Statistics of the data beside their posterior predictive mean and 95% interval."""
        observed, replicated = self._check_statistics
        lower, upper = (replicated.quantile(q) for q in diagnostics.INTERVAL)
        columns = {"observed": observed, "predicted": replicated.mean(), "lower": lower}
        return (
            pd.DataFrame(columns | {"upper": upper}).loc[observed.notna()].rename_axis("statistic")
        )

    def loo(self) -> arviz_stats.ELPDData:
        """Pareto-smoothed leave-one-out cross-validation by ArviZ, with one value per person."""
        draws = self._draws(self.model._budget.loo)
        count = draws.sizes["sample"]
        efficiency = min(1.0, float(self._summary["ess_bulk"].median()) / count)
        return self._remember(
            "loo", lambda: loo(self.model._pointwise_log_likelihood(draws), count, efficiency)
        )

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the report: one self-contained HTML page."""
        from bayesedu.report import write_page  # Upward: the report is built on this class.

        return write_page(self, Path(path))

    @property
    def _reported(self) -> diagnostics.Reported:
        return self.model._reported

    @property
    def _provenance(self) -> list[str]:
        return self.model._provenance()

    def _stored_tables(self) -> dict[str, Table]:
        return self.model._stored_tables(list(self._policies.values()))

    def _outcomes(self, policy: PolicyCore, executor: Executor | None = None) -> Outcomes:
        key = policy.model_dump_json(exclude={"name"})
        draws = self._draws(self.model._budget.policies)

        def shared_out() -> Outcomes:
            parcel, size = (
                jobs.packed(self.model),
                max(draws.sizes["sample"] // MOST_JOBS, LEAST_IN_A_JOB),
            )
            work = [
                (parcel, draws.isel(sample=slice(k, k + size)), policy)
                for k in range(0, draws.sizes["sample"], size)
            ]
            parts = in_order(executor, policy.name, jobs.outcomes, work)
            return parts[0]._replace(values=np.concatenate([part.values for part in parts]))

        return self._remember(
            key, shared_out if executor else lambda: self.model._outcomes(draws, policy)
        )

    def _remember[T](self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    def _settings(self) -> dict[str, Any]:
        """A model file that would repeat this fit, less the paths of its data.

        The default priors are written out, so that no later change of defaults can touch it.
        """
        return self.model._settings() | {
            "priors": self.model._priors.model_dump(exclude_none=True),
            "sampling": self._sampling.model_dump(exclude_none=True),
            "policy": [
                policy.model_dump(exclude_defaults=True) for policy in self._policies.values()
            ],
        }

    def _draws(self, most: int) -> xr.Dataset:
        return samplers.evenly_spaced(self.idata["posterior"].to_dataset(), most)

    @property
    def _outcome_digest(self) -> bytes:
        """The same for two fits only if their likelihoods are of the same observations."""
        return b"".join(np.asarray(values, float).tobytes() for values in self.model._responses)


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Fits of the same people, ranked by leave-one-out cross-validation, best first.

    `difference` is from the best fit, and `difference_se` its standard error over people.
    """
    if not isinstance(fits, Mapping):
        fits = {f"model {k}": fit for k, fit in enumerate(fits, 1)}
    results = {name: fit.loo() for name, fit in fits.items()}
    if len({fit._outcome_digest for fit in fits.values()}) != 1:
        raise InputError(
            "compare needs fits of the same outcomes for the same people. Drop incomplete rows "
            "before fitting, so that every model sees the same ones."
        )
    best = max(results.values(), key=lambda loo: loo.elpd)
    rows = {
        name: {
            "elpd": loo.elpd,
            "se": loo.se,
            "parameters": loo.p,
            "difference": loo.elpd - best.elpd,
            "difference_se": float((loo.elpd_i - best.elpd_i).std(ddof=1))
            * np.sqrt(loo.n_data_points),
            "unreliable": int((loo.pareto_k > loo.good_k).sum()),
            "converged": fits[name].converged,
        }
        for name, loo in results.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return table.sort_values("elpd", ascending=False)
