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
        """Give the table of estimates, with a row for each parameter, as in `summary.csv`.

        `mean` and `sd` are the posterior mean and standard deviation, which you can read much as a
        coefficient and its standard error. `p_positive` is the probability that the parameter is
        above zero, and `lower` and `upper` bound its 95% interval. The rest judge the sampler:
        `ess_bulk` and `ess_tail` say how many independent draws these are worth, and `r_hat` is
        near 1 if the chains agree.
        """
        return self._summary.copy()

    @property
    def converged(self) -> bool:
        """Whether the draws can be relied on to describe the posterior.

        It is true if every parameter has an R-hat of at most 1.01 and both effective sample sizes
        of at least 400, and no finding is a failure. It does not say that the model is right.
        """
        return diagnostics.failures(self._summary).empty and not self._failures

    @property
    def notes(self) -> list[str]:
        """The same list as `findings`, with each as plain text."""
        return [str(found) for found in self.findings]

    def export(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the tables and figures for a paper, and return the paths of the files.

        The tables of estimates and of policies are written as LaTeX and Markdown, the figures as
        PDF, and the sensitivity table as CSV.

        Args:
            folder: The folder to write them in.
        """
        from bayesedu.report.export import export

        return export(self._results(), Path(folder))

    def save(self, path: str | PathLike[str], *, include_data: bool = True) -> Path:
        """Save the fit in one file, which `load` opens, and return its path.

        The file holds the draws, the model, its policies and the columns of the data that they use.

        Args:
            path: The file to write, such as "fit.nc".
            include_data: With False, the file holds nothing about any one person or group, which
                suits a confidential sample. It then gives the summary, and the policy and
                sensitivity tables as they stand, but nothing that needs the data.
        """
        idata, settings, tables = self._saved(include_data)
        settings = to_jsonable_python(settings, inf_nan_mode="strings")
        by_key = {data_key(name): table for name, table in tables.items()}
        storage.write_fit(Path(path), idata, settings, by_key, to_json(self.findings))
        return Path(path)

    def relabel(self, labels: Mapping[str, Any]) -> None:
        """Give variables or parameters new labels, without fitting again.

        Reports, plots and tables use them from then on, and `save` keeps them.

        Args:
            labels: A dict in the form of a model's `labels`, such as `{"income": "Family income"}`.
                In place of a text you may give a dict with any of `label`, `unit` and `values`.
        """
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
