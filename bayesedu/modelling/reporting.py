"""A fit as the plain values from which its figures, its report and its column of a table are made."""

from typing import Any, Protocol

import pandas as pd

from bayesedu.findings import Finding
from bayesedu.inference.loo import FEWEST_DRAWS
from bayesedu.inference.samplers import draw_prior
from bayesedu.late import CrossValidation
from bayesedu.report.results import EVERYONE, Plotted, Results
from bayesedu.report.sensitivity import with_caveats
from bayesedu.report.side_by_side import Column, Score
from .analysis import Analysis
from .estimates import POLICY_COLUMNS
from .sensitivity import Sensitivity
from .spec import with_data

PRIOR_DRAWS = 2000
MOST_DROPPED = 0.1  # the share of a table's rows beyond which the opening mentions them
APPROXIMATE = "the posterior is an approximation"


class Fitted(Protocol):
    """What is asked of a `Fit`."""

    analysis: Analysis[Any]

    @property
    def converged(self) -> bool: ...
    @property
    def verdict(self) -> str: ...
    @property
    def findings(self) -> list[Finding]: ...
    def summary(self) -> pd.DataFrame: ...
    def sensitivity(self) -> pd.DataFrame: ...
    def predictive_checks(self) -> pd.DataFrame: ...
    def loo(self) -> CrossValidation: ...


def plotted(fit: Fitted) -> Plotted:
    analysis, parts = fit.analysis, fit.analysis.parts
    effects, reported = parts.description.shown(analysis.policy_table()), parts.reported
    headline = (effect for p in analysis.policies.values() for effect in analysis.headline(p))
    prior = analysis.remember(
        "prior", lambda: draw_prior(parts.prior_graph, list(reported.blocks), PRIOR_DRAWS)
    )
    return Plotted(
        summary=fit.summary(),
        effects=effects,
        labels=analysis.labels,
        converged=fit.converged,
        simulated=parts.spec.simulated,
        exhibits=parts.description.exhibits(fit),
        headline=parts.description.headline,
        effect_draws={(effect.policy, effect.quantity): effect.shown for effect in headline},
        key=reported.key,
        draws=reported.flatten(analysis.idata["posterior"].to_dataset()),
        prior=reported.flatten(prior),
    )


def results_of(fit: Fitted) -> Results:
    analysis, parts, shown = (
        fit.analysis,
        fit.analysis.parts,
        plotted(fit),
    )  # Effects may add findings.
    description, policies = parts.description, analysis.policies.items()
    paths = {name: table.path or f"{name}.csv" for name, table in parts.tables.items()}
    return Results(
        **vars(shown),
        provenance=parts.provenance,
        verdict=fit.verdict,
        findings=fit.findings,
        title=parts.title,
        sentences=description.estimates(fit),
        reservations=_reservations(fit) + _many_dropped(analysis),
        charted=description.charted,
        levers={name: p.set | (p.model_extra or {}) for name, p in policies},
        conventions={name: parts.policies.conventions[p.convention] for name, p in policies},
        checks=fit.predictive_checks().dropna(),
        loo=_loo(fit),
        sensitivity=fit.sensitivity(),  # after LOO, whose likelihoods it reuses
        units=description.units,
        run={str(k): v for k, v in analysis.idata.attrs.items()}
        | {"sampler": analysis.sampling.sampler},
        outline=parts.outline,
        variables=parts.variables(analysis.labels),
        model_file=with_data(analysis.settings(), paths),
    )


def column_of(fit: Fitted, policies: bool) -> Column:
    analysis, parts, loo = fit.analysis, fit.analysis.parts, _loo(fit)
    effects = pd.DataFrame(columns=POLICY_COLUMNS)
    if policies and len(table := analysis.policy_table()):
        main = (table["group"] == EVERYONE) & table["quantity"].isin(parts.description.headline)
        caveats = Sensitivity(analysis, list(analysis.policies.values())).caveats()
        effects = with_caveats(table[main], caveats)
    unreliable = int((loo.pareto_k > loo.good_k).sum()) if loo else 0
    return Column(
        summary=fit.summary(),
        effects=effects,
        labels=analysis.labels,
        observations=analysis.people,
        units=parts.description.units,
        score=Score(loo.elpd, loo.se, unreliable, analysis.outcomes) if loo else None,
        converged=fit.converged,
        reservations=_reservations(fit),
        findings=fit.findings,
        simulated=parts.spec.simulated,
        dropped=sum(table.dropped for table in parts.tables.values()),
    )


def _reservations(fit: Fitted) -> list[str]:
    description = fit.analysis.parts.description
    return [APPROXIMATE] * bool(description.approximation(fit)) + description.reservations(fit)


def _many_dropped(analysis: Analysis) -> list[str]:
    tables = analysis.parts.tables.values()
    share = max(table.dropped / max(table.dropped + len(table), 1) for table in tables)
    return [f"{share:.0%} of the rows were dropped for missing values"] * (share > MOST_DROPPED)


def _loo(fit: Fitted) -> CrossValidation | None:
    return fit.loo() if len(fit.analysis.loo_draws) >= FEWEST_DRAWS else None
