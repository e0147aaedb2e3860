"""Values and labels that look like a survey's codes for "no answer"."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from .options import Code
from .text import label

NO_ANSWER = re.compile(
    r"refus(ed|al)( to answer)?|declined to (answer|state)|(do(es)? ?n.?t|do(es)? not) know|dk|n\.?a\.?"
    r"|not (applicable|ascertained|answered|asked|available|reported|stated|known|in universe)"
    r"|n/a|n\.?i\.?u\.? ?|iap|inapplicable|missing( data| value)?|unknown|no (answer|response)|non.?response"
    r"|((in)?valid|legitimate) skip|non.?interview|prefer not to (say|answer)|can.?t (say|choose)"
    r"|keine angabe|wei(ß|ss) nicht|verweigert|trifft nicht zu|ne sait pas|refus|no sabe|no contesta",
    re.IGNORECASE,
)
RUNS = [
    *(10**digits - k for digits in range(2, 11) for k in range(1, 6)),
    *(int(digit * length) for digit in "678" for length in range(2, 8)),
    *(float("9" * whole + "." + "9" * part) for whole in range(2, 7) for part in (1, 2)),
]


def suspect_codes(
    values: pd.Series, labels: Mapping[int, str], flagged: Mapping[float, str] | None = None
) -> dict[Code, str]:
    """Each such code in a column, those that a codebook has `flagged` too, and how to show it."""
    counts = values.value_counts().loc[lambda counts: counts > 0]
    if is_bool_dtype(values):
        return {}
    numbers = pd.to_numeric(counts.index.astype(object), errors="coerce").to_numpy(float)
    found: dict[Code, str] = {}
    if is_numeric_dtype(values):
        found = {code: label(code) for code in _by_value(pd.Series(counts.to_numpy(), numbers))}
    for value, number in zip(counts.index, numbers, strict=True) if labels else []:
        if says_no_answer(text := labels.get(number, "")):
            found[float(number)] = f"{label(value)} ({text})"
    for code, text in (flagged or {}).items():
        if code in numbers:
            found[code] = f"{label(code)} ({text})"
    words = [] if is_numeric_dtype(values) else [v for v in counts.index if isinstance(v, str)]
    return dict(sorted(found.items())) | {
        word: f'"{word}"' for word in words if word not in ("NA", "DK") and says_no_answer(word)
    }


def says_no_answer(text: str) -> bool:
    """As in "Refused", "-1. Refusal" and "Don't know/Refused"."""
    whole = re.sub(r"^[\W\d]+|\W+$", "", text)
    parts = [whole, *re.split(r"\s*[/,;(]\s*| or | - ", whole)[:1]]
    return any(NO_ANSWER.fullmatch(part) for part in parts)


def _by_value(counts: pd.Series) -> list[float]:
    """Small negatives in a column with no other, and runs such as 999 apart from everything else."""
    counts = counts.groupby(level=0).sum()  # Long whole numbers may be one double.
    distinct, sizes = counts.index.to_numpy(), counts.to_numpy()
    small = np.isin(distinct, range(-10, 0))
    candidate = (
        small | np.isin(np.abs(distinct), RUNS) | np.isin(distinct, [*range(-100, -89), -1000])
    )
    scale = counts[~candidate & ~np.isin(distinct, [7, 8, 9])]
    short = len(scale) > 1 and scale.index.isin(range(6)).all() and np.ptp(scale.index) < len(scale)
    if short and scale.iloc[-1] >= 0.05 * scale.sum():  # a scale that ends, not a count's thin tail
        candidate |= np.isin(distinct, [7, 8, 9]) & (distinct >= scale.index[-1] + 3)
    rest = distinct[~candidate]
    if len(rest) < 2:
        return []
    spike = sizes >= 5 * sizes[~candidate][-5:].mean()
    high = distinct > rest[-1] + np.where(spike, 0.1, 0.25) * max(np.ptp(rest), rest[-1])
    low = (rest[0] >= 0) | (distinct < rest[0] - np.where(sizes > 2, 0.25, 1) * np.ptp(rest))
    low &= (distinct < 0) & ~(small & _runs_through_zero(counts))
    return distinct[candidate & (low | high)].tolist()


def _runs_through_zero(counts: pd.Series) -> bool:
    """As a centred whole number does, or one whose values are all about as common."""
    near = counts.reindex([-2.0, -1.0, 0.0, 1.0, 2.0], fill_value=0).to_numpy()
    centred = near.all() and near[1] >= 0.5 * near[2:4].min() and near[:2].sum() >= 0.1 * near.sum()
    even = near[1:4].all() and counts.max() < 1.5 * counts.min()
    return bool(centred or even)
