"""A fitted model, and all that follows from one.

A family's own methods find the draws, and what has been computed from them, in a fit's `analysis`.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.arrays import INTERVAL, Floats
from bayesedu.errors import InputError, suggestion
from bayesedu.findings import Finding, from_json, ranked
from bayesedu.inference import lazy_likelihood
from bayesedu.inference.diagnostics import Reported
from bayesedu.inference.loo import loo
from bayesedu.inference.target import diagnosis
from bayesedu.late import CrossValidation
from bayesedu.report import summaries
from bayesedu.report.blocks import Text
from bayesedu.report.results import Tables
from bayesedu.report.side_by_side import Column
from .analysis import FOUND, Analysis
from .blocks import Draws
from .contract import Likelihood
from .estimates import POLICY_COLUMNS, Estimates, Saved
from .labelling import merged
from .model import Model
from .reporting import column_of, plotted, results_of
from .sampling import nuts_note, samplers_of
from .sensitivity import Sensitivity
from .spec import PolicySettings, StatedLabels
from .telling import quietly, tell, warn
from .without_data import LOST, without_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_POSTERIOR = "At given parameter values, with no posterior."


class Fit[L: Likelihood](Estimates):
    """A fitted model: the draws from its posterior, and all that can be computed from them.

    Print it to see whether it converged, and any warnings.

    Attributes:
        model: The model that was fitted.
    """

    model: Model

    def __init__(self, model: Model, idata: xr.DataTree | Draws) -> None:
        self.model = model
        self.analysis: Analysis[L] = Analysis(model.parts, _own(idata))
        self._offers_likelihood = False

    def __repr__(self) -> str:
        if isinstance(self.analysis.source, Draws):
            return f"{self.model!r}\n{NO_POSTERIOR}"
        lines = (found.line for found in self.findings)
        return "\n".join([self.model.parts.heading, self.verdict, *lines])

    def _repr_html_(self) -> str:
        from bayesedu.report.render import html

        parts = self.model.parts
        about = summaries.of_model(parts.title, parts.outline, parts.provenance)
        if isinstance(self.analysis.source, Draws):
            return html([*about, *summaries.told(parts.findings), Text(NO_POSTERIOR)])
        status = self.converged, self.verdict, self.findings
        return html([*about, *summaries.of_fit(self.summary(), self.analysis.labels, *status)])

    def __reduce__(self) -> tuple[Any, ...]:
        own = self.analysis
        state = own.policies, own.to_recall(), own.stated_labels
        return type(self), (self.model, _own(own.source)), state

    def __setstate__(self, state: tuple[dict[str, PolicySettings], str, StatedLabels]) -> None:
        self.analysis.policies, self.analysis.recalled, self.analysis.stated_labels = state

    @property
    def idata(self) -> xr.DataTree:
        """The draws themselves, as a DataTree of xarray, which ArviZ and PyMC read.

        For example, `fit.idata["posterior"]` has an array for each block of parameters, by chain
        and draw. The group `log_likelihood` is computed when it is first read. It is absent if the
        draws times the people exceed 50 million; `loo` has no such limit.
        """
        if not (self._offers_likelihood or lazy_likelihood.GROUP in self._tree.children):
            self._offers_likelihood, own = True, self.analysis.with_effects
            posterior = own.idata["posterior"].to_dataset()
            with quietly():
                lazy_likelihood.attach(self._tree, posterior, self.analysis.people, _EachDraw(own))
        return self._tree

    @idata.setter
    def idata(self, idata: xr.DataTree) -> None:
        self.analysis.source, self._offers_likelihood = _own(idata), False

    @property
    def verdict(self) -> str:
        """A few sentences that say whether the chains converged and, if they did not, what failed
        and what to try.
        """
        tried = ("paper", self.analysis.sampling.sampler)
        others = (name for name in samplers_of(self.model.parts) if name not in tried)
        verdict = self._verdict(next(others, None))
        if "surrogate" in self._tree.children:
            verdict += f" {diagnosis(self._tree['surrogate'])}"
        return f"{self.model.parts.description.approximation(self)} {verdict}".lstrip()

    @property
    def findings(self) -> list[Finding]:
        """The failures, warnings and notes about this fit, as a list of `Finding` with the gravest
        first.
        """
        analysis, parts = self.analysis, self.model.parts
        saved = self._tree.attrs.get("input_findings")  # Some were of rows that are now left out.
        found = from_json(saved) if saved else parts.input_findings
        for policy in analysis.policies.values():
            found = found + analysis.policy_findings(policy)
        return ranked([*analysis.check_findings, *found, *self._draw_findings, *nuts_note(parts)])

    def policy(self, *policies: PolicySettings, executor: Executor | None = None) -> pd.DataFrame:
        """Compute the effects of policies, as the table of `policies.csv`.

        There is a row for each policy, group and quantity. `baseline` is the quantity without the
        policy, `counterfactual` is the quantity with it, and `effect` is the difference, whose 95%
        interval runs from `lower` to `upper`. The group "all" is the average over the sample. The
        fit remembers each policy by name, for its report and its saved file.

        Args:
            policies: Any number of `Policy` objects. With none, the table has the model's own
                policies and all that you have passed before.
            executor: A pool of workers from `concurrent.futures` or Dask, which share the draws.
        """
        return self.analysis.policy_table(policies, executor)[POLICY_COLUMNS]

    def sensitivity(self, *policies: PolicySettings) -> pd.DataFrame:
        """Say what the main effects of policies rest on besides the data, as the table of
        `sensitivity.csv`.

        It looks at the priors, the solver's error, other modes of the posterior, parameters that
        are held fixed, and extrapolation beyond the data. The column `reading` puts each row into
        words. It may take a while, since it can fit the model again in a short run.

        Args:
            policies: Any number of `Policy` objects. With none, it takes all that the fit knows.
        """
        search, converged = self.model.parts.description.search(self), self.converged
        self.policy(*policies)
        wanted = policies or list(self.analysis.policies.values())
        key = ("sensitivity", *(policy.model_dump_json() for policy in wanted))
        return self.analysis.remember(
            key, lambda: Sensitivity(self.analysis, wanted).table(search, converged)
        ).copy()

    def policy_draws(self, policy: PolicySettings) -> xr.Dataset:
        """Give the draws behind a policy's table, from which you can compute other summaries, such
        as the probability that an effect is positive.

        The result is a Dataset of xarray with the arrays `baseline` and `counterfactual`, each by
        draw, group and quantity.

        Args:
            policy: A `Policy`.
        """
        after, before = self.analysis.shown(policy, None)
        tell(self.analysis.doubts_about(policy))
        dims = "draw", "group", "quantity"
        coords = {"group": list(after.groups), "quantity": list(after.quantities)}
        values = {"baseline": (dims, before.values), "counterfactual": (dims, after.values)}
        return xr.Dataset(values, coords).copy(deep=True)

    def predictive_checks(self) -> pd.DataFrame:
        """Compare statistics of the data with those of data simulated from the fit.

        Each row has a statistic's `observed` value, and its `predicted` mean with a 95% interval.
        An observed value far outside its interval is a feature of the data that the model misses.
        """
        observed, replicated = self.analysis.statistics
        lower, upper = (replicated.quantile(q) for q in INTERVAL)
        table = pd.DataFrame({"observed": observed, "predicted": replicated.mean()})
        return table.assign(lower=lower, upper=upper).loc[observed.notna()].rename_axis("statistic")

    def loo(self) -> CrossValidation:
        """Estimate how well the model predicts each person when that person is left out.

        This is leave-one-out cross-validation (LOO), which ArviZ approximates from the draws
        without fitting again. The result's `elpd` is the sum of the log predictive densities, so
        higher is better, and `se` is its standard error. Use `compare` to rank several fits by it.
        """
        draws = self.analysis.loo_draws
        efficiency = min(1.0, float(self._summary["ess_bulk"].median()) / len(draws))
        return self.analysis.remember(
            "loo", lambda: loo(self.analysis.pointwise, len(draws), efficiency)
        )

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the report, which is one HTML page that needs no other file, and return its path.

        Args:
            path: The file to write, such as "report.html".
        """
        from bayesedu.report.content import Content
        from bayesedu.report.render import write_html

        results = results_of(self)
        return write_html(results.title, Content(results).blocks(), Path(path), captions=True)

    def plot(self, name: str = "answer") -> "Figure":
        """One of the report's figures, as a Matplotlib figure to edit and save.

        Args:
            name: The name under the figure in the report, such as "answer", "policy_1", "trace" or
                "prior_posterior". An unknown name is an error that lists them all.
        """
        from bayesedu.report.gallery import Gallery

        pictures = Gallery(plotted(self)).pictures
        if not isinstance(name, str) or name not in pictures:
            raise InputError(f'There is no figure "{name}". {suggestion(str(name), pictures)}')
        return cast("Figure", pictures[name].figure())

    @property
    def _tree(self) -> xr.DataTree:
        return self.analysis.idata

    def _names(self) -> list[str]:
        return [*self.model.parts.names, *self.analysis.stated_labels]

    def _columns(self) -> list[str]:
        return self.model.parts.columns

    def _relabel(self, stated: StatedLabels) -> None:
        self.analysis.stated_labels = merged(self.analysis.stated_labels, stated)

    def _column(self, policies: bool) -> Column:
        return column_of(self, policies)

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
            idata = lazy_likelihood.detached(self._tree).copy()
            idata.attrs[FOUND] = analysis.to_recall()
            return Saved(idata, analysis.settings(), tables)
        warn(f"From a fit saved without its data, {LOST}.")
        return Saved(without_data(self, _without_likelihood(self._tree)), analysis.settings(), {})


class _EachDraw:
    """The log likelihoods at any of the draws. Nothing is prepared until one is asked for."""

    def __init__(self, analysis: Analysis) -> None:
        self.parts, self.posterior = analysis.parts, analysis.idata["posterior"].to_dataset()

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (_EachDraw,), {"parts": self.parts, "posterior": self.posterior}

    def __call__(self, draw: int) -> Floats:
        return self._function(draw)

    @cached_property
    def _function(self) -> Callable[[int], Floats]:
        return self.parts.likelihood.pointwise(
            self.parts.parameters.drawn(self.posterior, sys.maxsize)
        )


def _without_likelihood(idata: xr.DataTree) -> xr.DataTree:
    return idata.drop_nodes(lazy_likelihood.GROUP, errors="ignore")


def _own(source: xr.DataTree | Draws) -> xr.DataTree | Draws:
    return source if isinstance(source, Draws) else lazy_likelihood.detached(source)


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank fits of the same outcomes and people by leave-one-out cross-validation, best first.

    In the table, `elpd` says how well a model predicts a person who was left out, and higher is
    better. `se` is its standard error, and `parameters` is the effective number of parameters.
    `difference` is the gap to the best fit, and means little unless it is over about twice
    `difference_se`. `unreliable` counts the people for whom the approximation is poor, and
    `converged` says whether the fit converged.

    Args:
        fits: A dict of fits by the names that you want in the table, or a list of fits.
    """
    if not isinstance(fits, Mapping):
        fits = {f"model {k}": fit for k, fit in enumerate(fits, 1)}
    results = {name: fit.loo() for name, fit in fits.items()}
    if len({fit.analysis.outcomes for fit in fits.values()}) != 1:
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
