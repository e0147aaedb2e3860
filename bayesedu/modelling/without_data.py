"""A fit saved without its data: estimates and policy tables, and nothing about any one person."""

import json
import re
from dataclasses import replace
from typing import Any, Never

import pandas as pd
import xarray as xr

from bayesedu.errors import InputError
from bayesedu.findings import Finding, from_json, ranked, to_json
from bayesedu.inference.diagnostics import Reported
from bayesedu.report import summaries
from bayesedu.report.blocks import UNSEEN, Text
from bayesedu.report.labels import Labels
from bayesedu.report.results import EVERYONE, Tables
from bayesedu.report.sensitivity import with_caveats
from bayesedu.report.side_by_side import Column, Score
from .analysis import FOUND
from .estimates import POLICY_COLUMNS, Estimates, Saved
from .labelling import restated
from .reporting import Fitted, column_of
from .sensitivity import as_table
from .spec import StatedLabels

KEPT = "sealed"  # the attribute of the file that holds the results that needed the data
BELOW = ("observations", "units", "score", "reservations")  # what stands under a fit in a table
LOST = (
    "new policies, predictive checks, LOO, the report and the family's own results (such as "
    "marginal effects, hazard ratios and curves) cannot be computed"
)


def without_data(results: Fitted, idata: xr.DataTree) -> xr.DataTree:
    """The draws of all that belongs to no person or group, and the results that needed the data."""
    groups = {
        name: node.to_dataset().drop_dims(["person", "group"], errors="ignore")
        for name, node in idata.children.items()
        if name != "observed_data"
    }
    analysis, parts, reported = (
        results.analysis,
        results.analysis.parts,
        results.analysis.parts.reported,
    )
    policies = analysis.policy_table().to_dict("records")  # first, since they may add findings
    column, labels = column_of(results, policies=False), analysis.labels
    used = {
        column
        for table in parts.stored_tables(list(analysis.policies.values())).values()
        for column in table.frame
    }
    # The value labels of an id could name a school or a person.
    names = {
        name: replace(label, values={}) if name in parts.spec.reading().ids else label
        for name, label in labels.names.items()
        if name in used or name in analysis.stated_labels
    }
    kept = {
        "description": repr(results),
        "provenance": parts.provenance,
        "verdict": results.verdict,
        "blocks": reported.blocks,
        "fixed": sorted(reported.fixed),
        "policies": policies,
        "sensitivity": results.sensitivity().to_dict("records"),
        "findings": to_json(results.findings),
        "labels": replace(labels, names=names).to_dict(),
        "names": sorted({*used, *parts.description.named, *names}),
        "headline": list(parts.description.headline),
        "column": {name: getattr(column, name) for name in BELOW},
    }
    attributes = {
        k: v for k, v in idata.attrs.items() if k not in ("identity", "input_findings", FOUND)
    }
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs=attributes | {KEPT: json.dumps(kept)}), **groups}
    )


class FitWithoutData(Estimates):
    def __init__(self, idata: xr.DataTree, settings: dict[str, Any]) -> None:
        self._idata, self._settings = idata, settings
        self._kept = json.loads(idata.attrs[KEPT])
        plain = Labels(meanings=self._kept["blocks"])
        self._labels = Labels.from_dict(self._kept["labels"]) if "labels" in self._kept else plain

    def __repr__(self) -> str:
        description = self._kept["description"].replace(self._kept["verdict"], self.verdict)
        lines = (found.line for found in self.findings if found.line not in description)
        return "\n".join([description, *lines, f"Saved without its data, so {LOST}."])

    def _repr_html_(self) -> str:
        from bayesedu.report.render import html

        title = self._kept["description"].partition("\n")[0]
        about = summaries.of_model(title, [], self._kept["provenance"])
        status = self.converged, self.verdict, self.findings
        estimates = summaries.of_fit(self.summary(), self._labels, *status)
        return html([*about, *estimates, Text(f"Saved without its data, so {LOST}.")])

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

    @property
    def _tree(self) -> xr.DataTree:
        return self._idata

    def _names(self) -> list[str]:
        terms = re.findall(r"\w+", " ".join([*self._summary.index, *self.policy()["quantity"]]))
        return [*self._kept.get("names", terms), *self._kept["blocks"], *self._summary.index]

    def _columns(self) -> list[str]:
        return list(self._kept.get("names", []))

    def _relabel(self, stated: StatedLabels) -> None:
        self._labels = restated(self._labels, stated, self._columns())

    def _results(self) -> Tables:
        effects = pd.DataFrame(self._kept["policies"], columns=[*POLICY_COLUMNS, *UNSEEN])
        return Tables(
            self.summary(),
            effects.astype(dict.fromkeys(UNSEEN, float)),
            self._labels,
            self._kept["provenance"],
            self.converged,
            self.verdict,
            self.findings,
            as_table(self._kept.get("sensitivity", [])),
        )

    def _column(self, policies: bool) -> Column:
        own, below = self._results(), self._kept.get("column", {})
        main = own.effects["quantity"].isin(self._kept.get("headline", own.effects["quantity"]))
        effects = own.effects[main & (own.effects["group"] == EVERYONE) & policies]
        return Column(
            summary=own.summary,
            effects=with_caveats(effects, own.sensitivity),
            labels=own.labels,
            observations=below.get("observations"),
            units=below.get("units", "people"),
            score=Score(*below["score"]) if below.get("score") else None,
            converged=own.converged,
            reservations=below.get("reservations", []),
            findings=own.findings,
            simulated=bool(self._idata.attrs.get("simulated")),
            dropped=int(self._idata.attrs.get("rows_dropped", 0)),
        )

    def _saved(self, include_data: bool) -> Saved:
        idata = self._idata.copy()
        idata.attrs[KEPT] = json.dumps(self._kept | {"labels": self._labels.to_dict()})
        return Saved(idata, self._settings, {})


class _WithoutData(InputError, AttributeError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"fit.{name} is not available: this fit was saved without its data, so {LOST}. Its "
            "summary and saved policy table can be read. For the rest, use a fit saved with its data."
        )
