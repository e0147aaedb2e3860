"""Findings that every family can have: of its sampler, its predictive checks and its policies."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesedu.data.dependence import functions_of, told_by
from bayesedu.data.table import Table
from bayesedu.errors import InputError, listing
from bayesedu.findings import Finding
from bayesedu.late import stats
from bayesedu.report.blocks import UNSEEN
from bayesedu.report.numbers import number
from .parameters import Parameters
from .reliance import Effect, evidence, priors_named
from .scenarios import apply_policy
from .solver_error import MOST_INSIDE, MOST_OUTSIDE
from .spec import PolicyCore, Spec

MOST_LOST = 0.01  # the share of draws that may diverge, or meet a failed solve, in a converged fit
FALSE_ALARMS = 0.01  # how often a right model may fail its predictive checks, by each of two tests
WIDEST_CORRELATION = 1.0  # of its 95% interval. LKJ(2) then supplies a third of the precision.


def of_sampler(idata: xr.DataTree) -> list[Finding]:
    if "sample_stats" in idata.children:
        record = idata["sample_stats"].to_dataset()
        diverging = record["diverging"].values > 0
        failed = record["failed"].values > 0 if "failed" in record else np.zeros_like(diverging)
        total, counts = diverging.size, (int(np.sum(diverging & ~failed)), int(failed.sum()))
    elif "surrogate" in idata.children:
        record = idata["surrogate"].to_dataset()
        total, counts = int(record["trajectories"].sum()), (int(record["diverged"].sum()), 0)
    else:
        return []
    kinds = [
        "had a divergent transition",
        "diverged at parameter values for which the model could not be solved",
    ]
    grave = sum(counts) > MOST_LOST * total
    return [
        Finding(
            f"{lost:,} of {total:,} draws ({lost / total:.2%}) {what}, so the sampler may "
            f"have missed part of the posterior. A converged fit loses at most {MOST_LOST:.0%} in all.",
            "Shorten the steps, with target_accept = 0.99 or more under [sampling]. If that does not "
            "help, use a longer warm-up (tune) or tighter priors, and see whether the results move.",
            "failure" if grave else "warning",
            gist="the sampler may have missed part of the posterior",
        )
        for what, lost in zip(kinds, counts, strict=True)
        if lost
    ]


def of_checks(observed: pd.Series, replicated: pd.DataFrame) -> list[Finding]:
    """One check in twenty misses its interval by chance, and more if few replicates mark it out. A
    finding takes one miss that is large for so many checks, or more misses than chance gives."""
    replicated = replicated.loc[:, observed.notna() & (replicated.count() > 2)]
    observed, count, draws = observed[replicated.columns], replicated.shape[1], replicated.count()
    if not count:
        return []
    gap, rounding = (observed - replicated.mean()).abs(), 1e-9 * observed.abs() + 1e-12
    z = gap / (replicated.std() * np.sqrt(1 + 1 / draws) + rounding)

    def beyond(tail: float) -> pd.Series:
        lower, upper = replicated.quantile(tail), replicated.quantile(1 - tail)
        return ~observed.between(lower - rounding, upper + rounding)

    missed = z[beyond(0.025)].sort_values(ascending=False).index
    chance = (2 * (0.025 * (draws - 1) + 1) / (draws + 1)).mean()
    too_many = len(missed) > max(stats.binom.isf(FALSE_ALARMS, count, chance), 2)
    far = FALSE_ALARMS / 2 / count
    if not (too_many or (beyond(far) & (z > stats.t.isf(far, draws - 1))).any()):
        return []
    worst = (
        f"{name} ({number(observed[name])} in the data, {number(replicated[name].mean())} in the model)"
        for name in missed
    )
    problem = (
        f"The model fails to reproduce {len(missed)} of {count} features of the data in its "
        f"predictive checks: {listing(worst, 3)}. The intervals assume that the model is right, "
        "so they may be too narrow or off centre."
    )
    remedy = (
        "Read the predictive checks, and change the terms or the family to suit what they miss."
    )
    return [
        Finding(
            problem,
            remedy,
            gist=f"the model fails to reproduce {len(missed)} of {count} features of the data",
        )
    ]


def of_holding(spec: Spec, parameters: Parameters) -> list[Finding]:
    """`free` holds all that it does not name, perhaps at values that came with an example."""
    open_to_hold = parameters.estimated & np.isnan(parameters.constant)
    held = open_to_hold & ~np.isnan(parameters.held)
    if spec.free is None or not (held & np.isnan(parameters.read(spec.fixed))).any():
        return []
    gist = f"{held.sum()} of the {open_to_hold.sum()} parameters are held at given values"
    problem = (
        f"Because of the key free, {gist}, and are not estimated from these data: "
        f"{listing(parameters.held_by_user, 6)}. The intervals allow for no doubt about them."
    )
    remedy = (
        "To estimate them, remove free. If you mean to hold them, list them under [fixed] instead."
    )
    return [Finding(problem, remedy, "note" if spec.simulated else "warning", gist)]


def of_policy(
    policy: PolicyCore, tables: Iterable[Table], covariates: Sequence[str]
) -> list[Finding]:
    subject = f'Policy "{policy.name}"'
    return [f for t in tables for f in left_behind(subject, t, _moved(policy, t), covariates)]


def of_groups(
    policy: PolicyCore, frame: pd.DataFrame, given: Sequence[str], explained: Sequence[str]
) -> list[Finding]:
    """If `by` tells of what the model explains, beyond the columns on which the results condition."""
    by, given = policy.by, [column for column in given if column in frame]
    if by is None or by not in frame or by in given:
        return []
    told = [
        f'"{column}"'
        for column in explained
        if column in frame
        and (told_by(frame, by, column, given) or functions_of(frame, column, [by], []))
    ]
    problem = (
        f'Policy "{policy.name}" has by = "{by}", which says much about {listing(told)}, and the '
        "model explains that. Each group's results ignore what this says about its members, so they "
        "are not the effects on those people."
    )
    remedy = "If the column is fixed beforehand, add it to the model. If not, split by one that is."
    return (
        [Finding(problem, remedy, gist="the groups of a policy's table depend on its outcomes")]
        if told
        else []
    )


def left_behind(
    subject: str,
    table: Table,
    moved: Collection[str],
    covariates: Sequence[str],
    settable: bool = True,
) -> list[Finding]:
    """Of the covariates that are computed from moved ones, and stay as they were."""
    covariates = [column for column in covariates if column in table.frame]
    sources = [column for column in moved if column in covariates]
    others = [column for column in covariates if column not in moved]
    derived = {source: functions_of(table.frame, source, others, covariates) for source in sources}
    if not any(derived.values()):
        return []
    # Where x and its product with z both move, z may look like a function of the product.
    products = (functions_of(table.frame, source, sources, covariates) for source in sources)
    factors = {partner for found in products for partner in found.values()}
    stayed = {
        column: [source, *filter(None, [partner])]
        for source, found in reversed(derived.items())
        for column, partner in found.items()
        if column not in factors
        and not (partner in found and covariates.index(str(partner)) > covariates.index(column))
    }
    return [
        Finding(
            f'{subject} sets "{sources[0]}" and leaves "{column}" as it is, but in {table.name} '
            f'"{column}" is a function of {" and ".join(f'"{name}"' for name in sources)}. If it was '
            "computed that way, the results leave out part of the effect.",
            (f'Set "{column}" too, or write it' if settable else f'Write "{column}"')
            + " in the formula instead, as the expression that made it, inside I(...).",
            gist="part of an effect may be left out",
        )
        for column, sources in stayed.items()
    ]


def of_effects(name: str, effects: pd.DataFrame) -> list[Finding]:
    lacking = effects[
        ~np.isfinite(effects.select_dtypes("number").drop(columns=UNSEEN, errors="ignore")).all(
            axis=1
        )
    ]
    problem = (
        f'Policy "{name}" has no finite result for {listing(lacking["quantity"].unique(), 4)}, '
        "since under some draws it cannot be computed or applies to nobody."
    )
    return (
        [
            Finding(
                problem,
                "Use a smaller change or larger groups.",
                gist="some effects could not be computed",
            )
        ]
        if len(lacking)
        else []
    )


def of_few_effects(name: str, draws: int) -> list[Finding]:
    problem = (
        f'The table of "{name}" needs the groups\' own effects, which were kept at only {draws:,} '
        "draws, so the ends of its intervals are rough."
    )
    return [Finding(problem, "For more, fit with keep_effects = true.", "note")]


def of_priors(name: str, effects: Iterable[Effect]) -> list[Finding]:
    """One for each policy, with the evidence for its weightiest prior."""
    resting = [effect for effect in effects if effect.rests_on]
    if not resting:
        return []
    said = (
        f"on {e.quantity} rests on {priors_named(e.rests_on)} "
        f"({f'for {e.rests_on[0]}, ' * (len(e.rests_on) > 1)}{evidence(e.responses[e.rests_on[0]])})"
        for e in resting
    )
    remedy = (
        "State a prior that you can defend, and report the effect under others too: see "
        "fit.sensitivity() or sensitivity.csv."
    )
    return [
        Finding(
            f'The effect of "{name}" {". Its effect ".join(said)}.',
            remedy,
            gist="some effects rest on a prior",
        )
    ]


def of_endogeneity(
    summary: pd.DataFrame,
    correlation: str,
    prior: str,
    result: str = "the effect of schooling on the outcome",
    cause: str = "schooling",
) -> list[Finding]:
    """Every draw shows this, so it is seen where a policy's draws are too few for power-scaling."""
    if correlation not in summary.index:
        return []
    lower, upper = summary.loc[correlation, ["lower", "upper"]]
    if upper - lower <= WIDEST_CORRELATION:
        return []
    problem = (
        f"The data say little about {correlation}: its 95% interval runs from {lower:.2f} to "
        f"{upper:.2f}. So {result} rests on the prior on {prior}, and "
        "its interval is too often wrong if the true correlation is large. Giving that prior more "
        "or less weight, as the check of the priors does, can fail to show this."
    )
    remedy = (
        f"Add a variable that moves {cause} alone, or report the effect under other priors too."
    )
    return [
        Finding(problem, remedy, gist=f"the data say little about whether {cause} is exogenous")
    ]


def of_solver(name: str, effects: Iterable[Effect], inside: bool, finer: str) -> list[Finding]:
    """`inside` is whether the intervals take the error in, and `finer` has a finer solver's keys."""
    errors = {e.quantity: e.solver_error / e.sd for e in effects if e.varies}
    large = {q: x for q, x in errors.items() if x > (MOST_INSIDE if inside else MOST_OUTSIDE)}
    sizes = listing(
        f"{error:.1f} posterior s.d. in {quantity}" for quantity, error in large.items()
    )
    problem = f'For "{name}", the solver\'s own error is about {sizes}. ' + (
        "The intervals are widened for it, but it is measured only roughly."
        if inside
        else "The intervals leave it out, as they did in the release that saved this fit."
    )
    remedy = f"Fit the model file again with a finer solver{f', such as {finer}' * bool(finer)}."
    return (
        [Finding(problem, remedy, gist="the solver's own error is a large part of some intervals")]
        if large
        else []
    )


def _moved(policy: PolicyCore, table: Table) -> list[str]:
    """The columns that the policy changes in some row."""

    def changes(column: str) -> bool:
        if not set(policy.expressions()[column].columns) <= set(table.frame):
            return True
        try:
            after = apply_policy(policy, table, [column]).frame[column]
        except InputError:  # in rows that the family does not apply it to
            return True
        before = table.frame[column]
        if before.dtype.kind in "fiub" and after.dtype.kind in "fiub":
            return not np.allclose(before.astype(float), after.astype(float), rtol=1e-6, atol=0)
        return bool((before.astype(object) != after.astype(object)).any())

    return [column for column in policy.set if column in table.frame and changes(column)]
