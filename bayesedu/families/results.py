"""What a fit can tell from its draws alone, with or without its data."""

from abc import ABC, abstractmethod
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from pydantic_core import to_jsonable_python

from bayesedu.data.table import Table
from bayesedu.families import doubts
from bayesedu.families.telling import Quiet, warn
from bayesedu.findings import Finding, to_json
from bayesedu.inference import diagnostics, storage

POLICY_COLUMNS = [
    "policy",
    "group",
    "quantity",
    "baseline",
    "counterfactual",
    "effect",
    "lower",
    "upper",
]


class Results(Quiet, ABC):
    idata: xr.DataTree

    def summary(self) -> pd.DataFrame:
        """One row per parameter: mean, s.d., P(> 0), 95% interval, ESS and R-hat."""
        return self._summary.copy()

    @property
    def converged(self) -> bool:
        """Whether every parameter has R-hat <= 1.01 and bulk and tail ESS >= 400, and no finding
        is a failure."""
        return diagnostics.failures(self._summary).empty and not self._failures

    @property
    def notes(self) -> list[str]:
        """The findings, as text."""
        return [str(found) for found in self.findings]

    def export(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the estimate and policy tables as LaTeX and Markdown, and the figures as PDF."""
        from bayesedu.report import export  # Upward, like `Fit.report`.

        return export(self, Path(folder))

    def save(self, path: str | PathLike[str], *, include_data: bool = True) -> Path:
        """Write the draws, the model, its policies and the data columns that they use.

        With `include_data=False` the file holds nothing about any one person or group. It then
        gives the summary and the policy table as they are now, and nothing that needs the data.
        """
        from bayesedu.families.sealed import LOST, seal

        idata, tables = self.idata, self._stored_tables() if include_data else {}
        if tables == {} and "sealed" not in idata.attrs:
            idata = seal(self)
            warn(f"From a fit saved without its data, {LOST}.")
        settings = to_jsonable_python(self._settings(), inf_nan_mode="strings")
        storage.write_fit(Path(path), idata, settings, tables, to_json(self.findings))
        return Path(path)

    @property
    @abstractmethod
    def verdict(self) -> str:
        """Whether to rely on the draws and, if not, what failed and what to try."""

    @property
    @abstractmethod
    def findings(self) -> list[Finding]:
        """All that a reader of the results must know, the gravest first."""

    @abstractmethod
    def policy(self, *policies: Any, executor: Any = None) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def _reported(self) -> diagnostics.Reported: ...

    @property
    @abstractmethod
    def _provenance(self) -> list[str]: ...

    @abstractmethod
    def _settings(self) -> dict[str, Any]: ...

    @property
    def _draw_findings(self) -> list[Finding]:
        return doubts.of_sampler(self.idata)

    @property
    def _failures(self) -> list[Finding]:
        return [found for found in self._draw_findings if found.severity == "failure"]

    def _verdict(self, other_sampler: str | None) -> str:
        one_chain = self._parameter_draws.sizes["chain"] == 1
        failures = [str(found) for found in self._failures]
        verdict = diagnostics.verdict(self._summary, other_sampler, one_chain, failures)
        if self.converged and (count := sum(f.severity == "warning" for f in self.findings)):
            which = "warning" if count == 1 else f"{count} warnings"
            verdict += f" That does not make the results right: read the {which}."
        return verdict

    def _stored_tables(self) -> dict[str, Table]:
        return {}

    @cached_property
    def _parameter_draws(self) -> xr.DataArray:
        """The summary's parameters, by (chain, draw, parameter)."""
        return self._reported.flatten(self.idata["posterior"].to_dataset())

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return diagnostics.summarise(self._parameter_draws)
