"""The report's first five sentences: the answer, its size, and what puts it in doubt."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.errors import counted
from .blocks import Text
from .labels import Measure
from .numbers import NOISE, estimate, rounded, spread
from .results import EVERYONE, Plotted, Results
from .sensitivity import WITHIN_THE_DATA, with_caveats

MOST_DOUBTS = 4
BEYOND = "the policy reaches beyond the range of the data"
EXTRAPOLATIONS = {
    "no variation": "the data hold no such policy, so its effect comes from the model's structure",
    "The data end": "the forecast runs past the end of the data",
}
CAVEATS = {
    "rests on": "rests on a prior",
    "between modes": "differs between modes of the posterior",
}


def headline_effects(results: Plotted) -> pd.DataFrame:
    """Each policy's effects on the whole sample, for the first headline quantity and the last."""
    effects = results.effects[results.effects["group"] == EVERYONE].dropna(subset="effect")
    first = effects[effects["policy"].isin(effects["policy"][:1])].set_index("quantity")
    present = [name for name in results.headline if name in first.index]
    moved = [name for name in present if first.at[name, "effect"] != 0] or present
    return effects[effects["quantity"].isin(moved[:1] + moved[-1:])]


def main_estimates(results: Plotted) -> list[str]:
    """The first key block of coefficients, less its intercept."""
    names = results.summary.index
    blocks = names.str.partition("[").get_level_values(0)
    slopes = (blocks != names) & ~names.str.contains(r"Intercept|(?:cov|sd|corr|baseline)\[")
    for key in [*results.key, *blocks]:
        if len(own := names[((blocks == key) | (names == key)) & slopes]):
            return list(own)
    return list(names[:1])


def opening(results: Results) -> Iterator[Text]:
    if not results.converged:
        yield Text(
            "Do not rely on these numbers: the chains did not converge, and the next section says "
            "what to try.",
            "bad",
        )
    if results.simulated:
        yield Text(results.provenance[0], "caution")
    effects = with_caveats(headline_effects(results), results.sensitivity)
    yield Text(" ".join(_of_policies(results, effects) if len(effects) else _of_estimates(results)))
    if results.converged:
        yield _doubts(results)


def _of_policies(results: Results, effects: pd.DataFrame) -> Iterator[str]:
    (name, own), *others = effects.groupby("policy", sort=False)
    for k, row in enumerate(own.itertuples()):
        subject = "It" if k else f'In this model, "{name}"'
        said = [words for sign, words in CAVEATS.items() if sign in getattr(row, "caveat", "")]
        caveat = f", but that {' and '.join(said)}" * bool(said)
        yield f"{subject} {_movement(results.labels.measure(str(row.quantity)), row)}{caveat}."
    if others:
        rest = "the other policy" if len(others) == 1 else f"the other {len(others)} policies"
        yield f"The figure sets it beside {rest}."


def _movement(measure: Measure, row: Any) -> str:
    values, what = np.array([row.effect, row.lower, row.upper]), f"the {measure.words}"
    if abs(values).max() <= NOISE * abs(row.baseline):
        return f"leaves {what} as it is"
    factor, unit, sign = 1, measure.unit, ""
    if measure.scale == "share":
        factor, unit, sign = 100, "percentage points", "%"
    values, sd = factor * values, factor * max(row.baseline_sd, spread(row.lower, row.upper))
    before, after = (rounded(factor * x, sd) + sign for x in (row.baseline, row.counterfactual))
    baseline, about = f", from a baseline of {before}", ""
    levels = baseline if before == after else f", from {before} to {after}"
    if measure.scale == "log":  # The percentage is that of the geometric mean.
        what, values = what.replace("mean log ", "typical ", 1), 100 * np.expm1(values)
        unit, levels, about = "%", "", "about "
    mean, lower, upper = values
    if lower > 0:
        return f"raises {what} by {about}{estimate(mean, lower, upper, unit)}{levels}"
    if upper < 0:
        return f"lowers {what} by {about}{estimate(-mean, -upper, -lower, unit)}{levels}"
    return (
        f"may raise or lower {what}: the estimated change is {estimate(mean, lower, upper, unit)}"
        + baseline * bool(levels)
    )


def _of_estimates(results: Results) -> Iterator[str]:
    if results.sentences:
        yield from re.split(r"(?<=[a-z\d)]{2}\.) (?=[A-Z])", results.sentences[0])[:2]
    else:
        name = main_estimates(results)[0]
        value = estimate(*results.summary.loc[name, ["mean", "lower", "upper"]])
        yield f'The estimate of "{results.labels.parameter(name)}" is {value}.'
    yield "No policy was given, so the figure shows the main parameters."


def extrapolation(results: Results) -> list[str]:
    """In a few words, how the first policy leaves the data behind, if it does."""
    rests = results.sensitivity.query("check == 'extrapolation'")
    readings = rests.loc[rests["policy"].isin(results.effects["policy"][:1]), "reading"].unique()
    sentences = (x for reading in readings for x in re.split(r"(?<=\.) ", reading))
    far = (x for x in sentences if x != WITHIN_THE_DATA and "under 1%" not in x)
    gists = (
        next((gist for sign, gist in EXTRAPOLATIONS.items() if sign in x), BEYOND) for x in far
    )
    return list(dict.fromkeys(gists))


def _doubts(results: Results) -> Text:
    """What is said of the data in general gives way to anything more exact."""
    warnings = (found.gist for found in results.findings if found.severity == "warning")
    gists = [*results.reservations, *warnings, *extrapolation(results)]
    named = sorted(dict.fromkeys(filter(None, gists)), key=lambda gist: "need checking" in gist)
    if not gists:
        clear = "The chains converged and no check gave a warning, though the intervals still"
        return Text(f"{clear} assume that the model is right.", "good")
    if rest := max(len(named) - MOST_DOUBTS, 0) + gists.count(""):
        more = counted(rest, "further doubt" if named else "doubt")
        named = [*named[:MOST_DOUBTS], f"the report explains {more} below"]
    *first, last = named
    listed = f"{'; '.join(first)}; and {last}" if first else last
    return Text(f"The chains converged, but take care: {listed}.", "caution")
