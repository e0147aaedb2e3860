"""A fit saved without its data: estimates and policy tables, and nothing about any one person."""

import json
from typing import Any, Never

import pandas as pd
import xarray as xr

from bayesedu.errors import InputError
from bayesedu.families.results import POLICY_COLUMNS, Results
from bayesedu.inference.diagnostics import Reported

LOST = (
    "new policies, predictive checks, LOO, the report and the family's own results (such as "
    "marginal effects, hazard ratios and curves) cannot be computed"
)


def seal(results: Results) -> xr.DataTree:
    """The draws of all that belongs to no person or group, and the results that needed the data."""
    groups = {
        name: node.to_dataset().drop_dims(["person", "group"], errors="ignore")
        for name, node in results.idata.children.items()
        if name != "observed_data"
    }
    kept = {
        "description": repr(results),
        "provenance": results._provenance,
        "notes": results.notes,
        "verdict": results.verdict,
        "blocks": results._reported.blocks,
        "fixed": list(results._reported.fixed),
        "policies": results.policy().to_dict("records"),
    }
    attributes = {k: v for k, v in results.idata.attrs.items() if k != "identity"}
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs=attributes | {"sealed": json.dumps(kept)}), **groups}
    )


class SealedFit(Results):
    def __init__(self, idata: xr.DataTree, settings: dict[str, Any]) -> None:
        self.idata, self._saved_settings = idata, settings
        self._kept = json.loads(idata.attrs["sealed"])

    def __repr__(self) -> str:
        return f"{self._kept['description']}\nSaved without its data, so {LOST}."

    def __getattr__(self, name: str) -> Never:
        if name.startswith("_"):
            raise AttributeError(name)
        raise _WithoutData(name)

    @property
    def verdict(self) -> str:
        return self._kept["verdict"]

    @property
    def notes(self) -> list[str]:
        return self._kept["notes"]

    def policy(self, *policies: Any, executor: object = None) -> pd.DataFrame:
        """The policy table as it was when the fit was saved."""
        if policies:
            raise _WithoutData("policy")
        return pd.DataFrame(self._kept["policies"], columns=POLICY_COLUMNS)

    @property
    def _reported(self) -> Reported:
        return Reported(self._kept["blocks"], self._kept["fixed"])

    @property
    def _provenance(self) -> list[str]:
        return self._kept["provenance"]

    def _settings(self) -> dict[str, Any]:
        return self._saved_settings


class _WithoutData(InputError, AttributeError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"fit.{name} is not available: this fit was saved without its data, so {LOST}. Its "
            "summary and saved policy table can be read. For the rest, use a fit saved with its data."
        )
