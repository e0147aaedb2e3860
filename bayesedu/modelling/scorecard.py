"""How a study opens: which published figures it matches, and how many of its checks fail."""

import pandas as pd

from bayesedu.report.exhibits import Exhibit
from .fit import Fit


def failed_checks(fit: Fit) -> str:
    checks = fit.predictive_checks().dropna()
    missed = ~checks["observed"].between(checks["lower"], checks["upper"])
    return f"The fit fails {missed.sum()} of {len(checks)} predictive checks."


def scorecard(fit: Fit, judged: pd.DataFrame, text: str) -> Exhibit:
    """`judged` is a study's comparison, with the columns `topic` and `matched`. `text` says what counts
    as a match."""
    worst = judged.loc[
        (judged["ours"] - judged["published"]).abs().groupby(judged["topic"], sort=False).idxmax()
    ]
    matched = judged.groupby("topic", sort=False)["matched"]
    counts = pd.DataFrame({"figures": matched.size(), "matched": matched.sum()}).reset_index()
    furthest = worst[["topic", "quantity", "published", "ours"]].rename(
        columns={"quantity": "furthest off"}
    )
    summary = (
        f"We match {judged['matched'].sum()} of the {len(judged)} published figures that are listed "
        f"at the end, and miss {(~judged['matched']).sum()}. {text} {failed_checks(fit)}"
    )
    return Exhibit("fit", "", "What matches, and what does not", summary, counts.merge(furthest))
