"""What a fit can tell from its draws alone, with or without its data."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from pydantic_core import to_jsonable_python

from bayesedu.data.table import Table
from bayesedu.findings import Finding, to_json
from bayesedu.inference import diagnostics, storage
from bayesedu.report.results import Tables
from bayesedu.report.side_by_side import Column
from . import doubts
from .labelling import require_known
from .spec import LabelFile, StatedLabels, data_key
from .telling import Quiet

EFFECTS = ["baseline", "counterfactual", "effect", "lower", "upper"]
POLICY_COLUMNS = ["policy", "group", "quantity", *EFFECTS]


class Saved(NamedTuple):
    idata: xr.DataTree
    settings: dict[str, Any]
    tables: dict[str, Table]


class Estimates(Quiet, ABC):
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
        """Write the estimate and policy tables as LaTeX and Markdown, the figures as PDF, and
        the sensitivity table as CSV."""
        from bayesedu.report.export import export

        return export(self._results(), Path(folder))

    def save(self, path: str | PathLike[str], *, include_data: bool = True) -> Path:
        """Write the draws, the model, its policies and the data columns that they use.

        With `include_data=False` the file holds nothing about any one person or group. It then
        gives the summary and the policy and sensitivity tables as they are now, and nothing that
        needs the data.
        """
        idata, settings, tables = self._saved(include_data)
        settings = to_jsonable_python(settings, inf_nan_mode="strings")
        by_key = {data_key(name): table for name, table in tables.items()}
        storage.write_fit(Path(path), idata, settings, by_key, to_json(self.findings))
        return Path(path)

    def relabel(self, labels: Mapping[str, Any]) -> None:
        """Give variables or parameters new labels, in the form of a model's `labels`. Reports, plots
        and tables use them from now on, and `save` keeps them."""
        stated = LabelFile.parse({"labels": labels}).labels
        require_known(stated, dict.fromkeys(self._names()))
        self._relabel(stated)

    @property
    @abstractmethod
    def idata(self) -> xr.DataTree: ...

    @property
    @abstractmethod
    def _tree(self) -> xr.DataTree:
        """`idata`, without anything that is computed for the sake of ArviZ."""

    @abstractmethod
    def _names(self) -> list[str]:
        """All that can be labelled."""

    @abstractmethod
    def _columns(self) -> list[str]: ...

    @abstractmethod
    def _relabel(self, stated: StatedLabels) -> None: ...

    @abstractmethod
    def _column(self, policies: bool) -> Column: ...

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

    @abstractmethod
    def sensitivity(self, *policies: Any) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def _reported(self) -> diagnostics.Reported: ...

    @abstractmethod
    def _results(self) -> Tables: ...

    @abstractmethod
    def _saved(self, include_data: bool) -> Saved: ...

    @property
    def _draw_findings(self) -> list[Finding]:
        return doubts.of_sampler(self._tree)

    @property
    def _failures(self) -> list[Finding]:
        return [found for found in self._draw_findings if found.severity == "failure"]

    def _verdict(self, other_sampler: str | None) -> str:
        one_chain = self._tree["posterior"].sizes["chain"] == 1
        failures = [str(found) for found in self._failures]
        verdict = diagnostics.verdict(self._summary, other_sampler, one_chain, failures)
        if self.converged and (count := sum(f.severity == "warning" for f in self.findings)):
            which = "warning" if count == 1 else f"{count} warnings"
            verdict += f" That does not make the results right: read the {which}."
        return verdict

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return diagnostics.summarise(self._reported.flatten(self._tree["posterior"].to_dataset()))
