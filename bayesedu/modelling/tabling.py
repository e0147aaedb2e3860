"""Several fits, set side by side."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from bayesedu.errors import InputError, suggestion
from bayesedu.report.side_by_side import Table, checked_path
from .estimates import Estimates
from .labelling import borrowing, require_known, restated
from .registry import load
from .spec import LabelFile
from .telling import quietly

type Fitted = Estimates | str | PathLike[str]


@quietly()
def table(
    fits: Mapping[str, Fitted] | Sequence[Fitted],
    path: str | PathLike[str] | None = None,
    *,
    keep: Sequence[str] | str = (),
    drop: Sequence[str] | str = (),
    policies: bool = False,
    intervals: bool = False,
    labels: Mapping[str, Any] | None = None,
    title: str = "Estimates",
) -> Table:
    """Set several fits side by side, as Stata's `esttab` does, and return the `Table`.

    Each column has a fit's posterior means, with their standard deviations under them. At its foot
    are the number of observations, the score in leave-one-out cross-validation (LOO), and whether
    the fit converged.

    Args:
        fits: A dict of fits, or of the paths of saved ones, by the headings of their columns. If
            you give a list, the columns are numbered.
        path: A file to write as well. Its name must end in .tex, .md, .docx, .xlsx or .html.
        keep: The parameters to show, in this order; by default, all. Each may be a block such as
            "outcome", a term such as "income", or a full name. A `*` stands for any letters.
        drop: The parameters to leave out, in the same form.
        policies: Whether to add each policy's main effects on the whole sample.
        intervals: Whether to put the 95% interval under each mean, in place of the standard
            deviation.
        labels: Further labels, as in a model's `labels`. Rows with the same labels are joined.
        title: The table's caption.
    """
    if not isinstance(path, str | PathLike | None):
        raise InputError("table takes its fits together, as in table([first, second]).")
    target = None if path is None else checked_path(path)
    opened = {name: _opened(name, fit) for name, fit in _by_heading(fits).items()}
    stated = LabelFile.parse({"labels": labels or {}}).labels
    require_known(stated, {name: None for fit in opened.values() for name in fit._names()})  # noqa: SLF001
    names = list(dict.fromkeys(name for fit in opened.values() for name in fit.summary().index))
    dropped = _matching(drop, names, "drop")
    shown = [name for name in _matching(keep, names, "keep") or names if name not in dropped]
    if not shown:
        raise InputError("keep and drop leave no parameter to show. Drop fewer.")
    columns = {heading: fit._column(policies) for heading, fit in opened.items()}  # noqa: SLF001
    shared = [column.labels for column in columns.values()]
    for (heading, own), fit in zip(columns.items(), opened.values(), strict=True):
        summary = own.summary.loc[[name for name in shown if name in own.summary.index]]
        words = restated(borrowing(own.labels, shared), stated, fit._columns())  # noqa: SLF001
        columns[heading] = replace(own, summary=summary, labels=words)
    found = Table(columns, shown, str(title), intervals)
    if target:
        found.save(target)
    return found


def _by_heading(fits: Mapping[str, Fitted] | Sequence[Fitted]) -> dict[str, Any]:
    if not isinstance(fits, Mapping):
        each = fits if isinstance(fits, list | tuple) else [fits]
        return _by_heading({f"({k})": fit for k, fit in enumerate(each, 1)})  # type: ignore[misc]
    if not fits:
        raise InputError('table needs at least one fit, as in table({"Baseline": fit}).')
    return {str(heading): fit for heading, fit in fits.items()}


def _opened(heading: str, fit: object) -> Estimates:
    if isinstance(fit, str | PathLike):
        return load(fit)
    if not isinstance(fit, Estimates):
        raise InputError(
            f'The column "{heading}" is a {type(fit).__name__}, and not a fit. Pass what model.fit() '
            "returns, or the folder of a saved fit."
        )
    return fit


def _matching(patterns: Sequence[str] | str, names: list[str], key: str) -> list[str]:
    found = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        own = re.escape(str(pattern)).replace(r"\*", ".*")
        forms = rf"{own}(\[.*\])?", rf"[^\[]*\[(.*, )?(C\()?{own}\)?(\[.*\])?(, .*)?\]"
        whole, inside = (list(filter(re.compile(form).fullmatch, names)) for form in forms)
        if not (matched := whole or inside):
            raise InputError(
                f'{key} names "{pattern}", which matches no parameter. {suggestion(str(pattern), names)}'
            )
        found += matched
    return list(dict.fromkeys(found))
