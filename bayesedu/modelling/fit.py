"""A fitted model, and all that follows from one."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.arrays import INTERVAL
from bayesedu.errors import InputError
from bayesedu.findings import Finding, from_json, ranked
from bayesedu.inference.diagnostics import Reported
from bayesedu.inference.loo import FEWEST_DRAWS, loo
from bayesedu.inference.samplers import draw_prior
from bayesedu.inference.target import diagnosis
from bayesedu.late import CrossValidation
from bayesedu.report.results import Results, Tables
from .analysis import FOUND, Analysis
from .blocks import Draws
from .contract import Likelihood
from .estimates import POLICY_COLUMNS, Estimates, Saved
from .model import Model
from .sampling import nuts_note, samplers_of
from .sensitivity import Sensitivity
from .spec import PolicySettings, with_data
from .telling import quietly, tell, warn
from .without_data import LOST, without_data

PRIOR_DRAWS = 2000


class Fit[L: Likelihood](Estimates):
    """The posterior of a model.

    Attributes:
        model: The model that was fitted.
        analysis: Its draws and what has been computed from them. Only a family's author needs it.
    """

    model: Model

    def __init__(self, model: Model, idata: xr.DataTree | Draws) -> None:
        self.model = model
        self.analysis: Analysis[L] = Analysis(model.parts, idata)

    def __repr__(self) -> str:
        if isinstance(self.analysis.source, Draws):
            return f"{self.model!r}\nAt given parameter values, with no posterior."
        lines = (found.line for found in self.findings)
        return "\n".join([self.model.parts.heading, self.verdict, *lines])

    def __reduce__(self) -> tuple[Any, ...]:
        state = self.analysis.policies, self.analysis.to_recall()
        return type(self), (self.model, self.analysis.source), state

    def __setstate__(self, state: tuple[dict[str, PolicySettings], str]) -> None:
        self.analysis.policies, self.analysis.recalled = state

    @property
    def idata(self) -> xr.DataTree:
        """The draws, as an xarray DataTree with named dims and coords."""
        return self.analysis.idata

    @idata.setter
    def idata(self, idata: xr.DataTree) -> None:
        self.analysis.source = idata

    @property
    def verdict(self) -> str:
        """Whether to rely on the draws and, if not, what failed and what to try."""
        tried = ("paper", self.analysis.sampling.sampler)
        others = (name for name in samplers_of(self.model.parts) if name not in tried)
        verdict = self._verdict(next(others, None))
        if "surrogate" in self.idata.children:
            verdict += f" {diagnosis(self.idata['surrogate'])}"
        return f"{self.model.parts.description.approximation(self)} {verdict}".lstrip()

    @property
    def findings(self) -> list[Finding]:
        """All that a reader of the results must know, the gravest first."""
        analysis, parts = self.analysis, self.model.parts
        saved = self.idata.attrs.get("input_findings")  # Some were of rows that are now left out.
        found = from_json(saved) if saved else parts.input_findings
        for policy in analysis.policies.values():
            found = found + analysis.policy_findings(policy)
        return ranked([*analysis.check_findings, *found, *self._draw_findings, *nuts_note(parts)])

    def policy(self, *policies: PolicySettings, executor: Executor | None = None) -> pd.DataFrame:
        """The effects of these policies or, given none, of all that the fit knows.

        The fit remembers each policy by name, for its report and its saved file. An executor
        shares out the draws.
        """
        wanted = policies or list(self.analysis.policies.values())
        if not (tables := [self.analysis.effects(policy, executor) for policy in wanted]):
            return pd.DataFrame(columns=POLICY_COLUMNS)
        return pd.concat(tables, ignore_index=True)[POLICY_COLUMNS]

    def sensitivity(self, *policies: PolicySettings) -> pd.DataFrame:
        """What the headline effects of these policies, or of all that the fit knows, rest on: priors,
        the solver, modes, held values and extrapolation. It may refit the model in a short run."""
        search, converged = self.model.parts.description.search(self), self.converged
        self.policy(*policies)
        wanted = policies or list(self.analysis.policies.values())
        key = ("sensitivity", *(policy.model_dump_json() for policy in wanted))
        return self.analysis.remember(
            key, lambda: Sensitivity(self.analysis, wanted).table(search, converged)
        ).copy()

    def policy_draws(self, policy: PolicySettings) -> xr.Dataset:
        """The baseline and the counterfactual behind a policy's table, by (draw, group, quantity)."""
        after, before = self.analysis.shown(policy, None)
        tell(self.analysis.doubts_about(policy))
        dims = "draw", "group", "quantity"
        coords = {"group": list(after.groups), "quantity": list(after.quantities)}
        values = {"baseline": (dims, before.values), "counterfactual": (dims, after.values)}
        return xr.Dataset(values, coords).copy(deep=True)

    def predictive_checks(self) -> pd.DataFrame:
        """Statistics of the data beside their posterior predictive mean and 95% interval."""
        observed, replicated = self.analysis.statistics
        lower, upper = (replicated.quantile(q) for q in INTERVAL)
        table = pd.DataFrame({"observed": observed, "predicted": replicated.mean()})
        return table.assign(lower=lower, upper=upper).loc[observed.notna()].rename_axis("statistic")

    def loo(self) -> CrossValidation:
        """Pareto-smoothed leave-one-out cross-validation by ArviZ, with one value per person."""
        draws = self.analysis.loo_draws
        efficiency = min(1.0, float(self._summary["ess_bulk"].median()) / len(draws))
        return self.analysis.remember(
            "loo", lambda: loo(self.analysis.pointwise, len(draws), efficiency)
        )

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the report: one self-contained HTML page."""
        from bayesedu.report.render import write_page

        return write_page(results_of(self), Path(path))

    @property
    def _draw_findings(self) -> list[Finding]:
        with quietly():
            return [*super()._draw_findings, *self.model.parts.description.doubts(self)]

    @property
    def _reported(self) -> Reported:
        return self.model.parts.reported

    def _results(self) -> Tables:
        return results_of(self)

    def _saved(self, include_data: bool) -> Saved:
        analysis = self.analysis
        if include_data:
            tables = analysis.parts.stored_tables(list(analysis.policies.values()))
            idata = self.idata.copy()
            idata.attrs[FOUND] = analysis.to_recall()
            return Saved(idata, analysis.settings(), tables)
        warn(f"From a fit saved without its data, {LOST}.")
        return Saved(
            without_data(self, self._reported, analysis.parts.provenance), analysis.settings(), {}
        )


def results_of(fit: Fit) -> Results:
    """All that a report says, as plain values."""
    analysis, parts, summary = fit.analysis, fit.model.parts, fit.summary()
    effects, reported = fit.policy(), parts.reported  # The effects may add findings.
    draws = reported.flatten(fit.idata["posterior"].to_dataset())
    prior = draw_prior(parts.prior_graph, list(reported.blocks), PRIOR_DRAWS)
    paths = {name: table.path or f"{name}.csv" for name, table in parts.tables.items()}
    return Results(
        summary=summary,
        effects=effects,
        provenance=parts.provenance,
        converged=fit.converged,
        verdict=fit.verdict,
        findings=fit.findings,
        title=parts.title,
        simulated=parts.spec.simulated,
        sentences=parts.description.estimates(fit),
        exhibits=parts.description.exhibits(fit),
        headline=parts.description.headline,
        charted=parts.description.charted,
        levers={name: p.set | (p.model_extra or {}) for name, p in analysis.policies.items()},
        conventions={
            name: parts.policies.conventions[p.convention] for name, p in analysis.policies.items()
        },
        meanings=reported.blocks,
        key=reported.key,
        checks=fit.predictive_checks().dropna(),
        check_findings=analysis.check_findings,
        loo=fit.loo() if draws[..., 0].size >= FEWEST_DRAWS else None,
        sensitivity=fit.sensitivity(),  # after LOO, whose likelihoods it reuses
        units=parts.description.units,
        draws=draws,
        prior=reported.flatten(prior),
        run={str(k): v for k, v in fit.idata.attrs.items()}
        | {"sampler": analysis.sampling.sampler},
        outline=parts.description.outline(),
        variables=parts.variables(),
        model_file=with_data(analysis.settings(), paths),
    )


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Fits of the same people, ranked by leave-one-out cross-validation, best first.

    `difference` is from the best fit, and `difference_se` its standard error over people.
    """
    if not isinstance(fits, Mapping):
        fits = {f"model {k}": fit for k, fit in enumerate(fits, 1)}
    results = {name: fit.loo() for name, fit in fits.items()}
    responses = (fit.analysis.likelihood.responses for fit in fits.values())
    if len({b"".join(np.asarray(x, float).tobytes() for x in own) for own in responses}) != 1:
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
