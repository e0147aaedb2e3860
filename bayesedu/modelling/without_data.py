"""A fit saved without its data: estimates and policy tables, and nothing about any one person."""

import json
from typing import Any, Never

import pandas as pd
import xarray as xr

from bayesedu.errors import InputError
from bayesedu.findings import Finding, from_json, ranked, to_json
from bayesedu.inference.diagnostics import Reported
from bayesedu.report.results import Tables
from .analysis import FOUND
from .estimates import POLICY_COLUMNS, Estimates, Saved
from .sensitivity import as_table

KEPT = "sealed"  # the attribute of the file that holds the results that needed the data
LOST = (
    "new policies, predictive checks, LOO, the report and the family's own results (such as "
    "marginal effects, hazard ratios and curves) cannot be computed"
)


def without_data(results: Estimates, reported: Reported, provenance: list[str]) -> xr.DataTree:
    """The draws of all that belongs to no person or group, and the results that needed the data."""
    groups = {
        name: node.to_dataset().drop_dims(["person", "group"], errors="ignore")
        for name, node in results.idata.children.items()
        if name != "observed_data"
    }
    policies = results.policy().to_dict("records")  # first, since they may add findings
    kept = {
        "description": repr(results),
        "provenance": provenance,
        "verdict": results.verdict,
        "blocks": reported.blocks,
        "fixed": sorted(reported.fixed),
        "policies": policies,
        "sensitivity": results.sensitivity().to_dict("records"),
        "findings": to_json(results.findings),
    }
    attributes = {
        k: v
        for k, v in results.idata.attrs.items()
        if k not in ("identity", "input_findings", FOUND)
    }
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs=attributes | {KEPT: json.dumps(kept)}), **groups}
    )


class FitWithoutData(Estimates):
    def __init__(self, idata: xr.DataTree, settings: dict[str, Any]) -> None:
        self._idata, self._settings = idata, settings
        self._kept = json.loads(idata.attrs[KEPT])

    def __repr__(self) -> str:
        description = self._kept["description"].replace(self._kept["verdict"], self.verdict)
        lines = (found.line for found in self.findings if found.line not in description)
        return "\n".join([description, *lines, f"Saved without its data, so {LOST}."])

    def __getattr__(self, name: str) -> Never:
        if name.startswith("_"):
            raise AttributeError(name)
        raise _WithoutData(name)

    @property
    def idata(self) -> xr.DataTree:
        return self._idata

    @property
    def verdict(self) -> str:
        saved = self._kept["verdict"]  # In format 1 it took no account of divergences.
        return saved if self.converged or "did not converge" in saved else self._verdict(None)

    @property
    def findings(self) -> list[Finding]:
        if "findings" in self._kept:
            return from_json(self._kept["findings"])
        notes = (note for note in self._kept["notes"] if "divergent transition" not in note)
        return ranked([*(Finding(note, "") for note in notes), *super()._draw_findings])

    @property
    def _draw_findings(self) -> list[Finding]:
        return self.findings

    def policy(self, *policies: Any, executor: object = None) -> pd.DataFrame:
        """The policy table as it was when the fit was saved."""
        if policies:
            raise _WithoutData("policy")
        return pd.DataFrame(self._kept["policies"], columns=POLICY_COLUMNS)

    def sensitivity(self, *policies: Any) -> pd.DataFrame:
        """The table as it was when the fit was saved."""
        if policies or "sensitivity" not in self._kept:
            raise _WithoutData("sensitivity")
        return as_table(self._kept["sensitivity"])

    @property
    def _reported(self) -> Reported:
        return Reported(self._kept["blocks"], self._kept["fixed"])

    def _results(self) -> Tables:
        status = (
            self.converged,
            self.verdict,
            self.findings,
            as_table(self._kept.get("sensitivity", [])),
        )
        return Tables(self.summary(), self.policy(), self._kept["provenance"], *status)

    def _saved(self, include_data: bool) -> Saved:
        return Saved(self.idata, self._settings, {})


class _WithoutData(InputError, AttributeError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"fit.{name} is not available: this fit was saved without its data, so {LOST}. Its "
            "summary and saved policy table can be read. For the rest, use a fit saved with its data."
        )
