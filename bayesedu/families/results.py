"""What a fit can tell from its draws alone, with or without its data."""

import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from pydantic_core import to_jsonable_python

from bayesedu.data.table import Table
from bayesedu.errors import ModelWarning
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


class Results(ABC):
    idata: xr.DataTree

    def summary(self) -> pd.DataFrame:
        """One row per parameter: mean, s.d., P(> 0), 95% interval, ESS and R-hat."""
        return self._summary.copy()

    @property
    def converged(self) -> bool:
        """Whether every parameter has R-hat <= 1.01, and bulk and tail ESS >= 400."""
        return diagnostics.failures(self._summary).empty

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
            warnings.warn(f"From a fit saved without its data, {LOST}.", ModelWarning, stacklevel=2)
        settings = to_jsonable_python(self._settings(), inf_nan_mode="strings")
        storage.write_fit(Path(path), idata, settings, tables)
        return Path(path)

    @property
    @abstractmethod
    def verdict(self) -> str:
        """Whether the chains converged and, if not, which parameters failed and what to try."""

    @property
    @abstractmethod
    def notes(self) -> list[str]:
        """Reasons for care, other than convergence."""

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

    def _stored_tables(self) -> dict[str, Table]:
        return {}

    @cached_property
    def _parameter_draws(self) -> xr.DataArray:
        """The summary's parameters, by (chain, draw, parameter)."""
        return self._reported.flatten(self.idata["posterior"].to_dataset())

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return diagnostics.summarise(self._parameter_draws)
