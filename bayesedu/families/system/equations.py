"""One equation on its data: its design, and the interval in which each person's latent lies."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.data.design import Design
from bayesedu.data.levels import Level, level_codes, ordered_levels, require_occupied
from bayesedu.data.table import Table
from bayesedu.data.text import label, label_key
from bayesedu.errors import InputError, suggestion
from bayesedu.findings import Finding
from bayesedu.modelling.guesses import Guess, interval_regression, middle, ordered_probit
from bayesedu.modelling.scenarios import typical_person
from .bounds import read_bounds
from .structure import Declared


@dataclass(frozen=True, eq=False)
class Equation(Declared):
    """Arrays have a row for everyone. Where it is not `seen`, they hold stand-ins."""

    table: Table  # of the rows that it sees
    seen: np.ndarray
    design: Design
    levels: list[Level]
    is_category: bool  # whether the levels are held as categories, and not as numbers
    value: Floats  # a level's position from 0, or a number on the model's scale
    lower: Floats  # of the latent variable; if it is discrete, zero stands for a cut
    upper: Floats
    findings: list[Finding]

    @property
    def is_ordered(self) -> bool:
        return self.keys.type == "ordered"

    @property
    def level_names(self) -> list[str]:
        return [label(level) for level in self.levels]

    @property
    def terms(self) -> list[str]:
        """An ordered equation has cuts in place of an intercept."""
        return self.design.names[self.is_ordered :]

    @cached_property
    def varying(self) -> list[int]:
        """The columns of its design whose coefficients vary by group."""
        names, found = self.design.names, [0] * (self.keys.group is not None)
        for slope in self.keys.slopes:
            own = [
                k for k, name in enumerate(names) if name == slope or name.startswith(f"{slope}[")
            ]
            if not own:
                raise self.error(
                    f'has the slope "{slope}", which is no term of its formula. '
                    f"{suggestion(slope, names[1:])}"
                )
            found += own
        return list(dict.fromkeys(found))

    @cached_property
    def guess(self) -> Guess:
        x, seen = self.design.matrix, self.seen
        if self.is_discrete:
            return ordered_probit(x, self.value[seen].astype(np.int64))
        return interval_regression(self.table, self.column, x, self.lower[seen], self.upper[seen])

    @cached_property
    def typical(self) -> dict[str, Any]:
        own = replace(self.table, frame=self.table.frame[self.formula.columns])
        return typical_person(own, [self.design])

    def as_column(self, values: np.ndarray) -> Any:
        """Positions of levels, or numbers on the model's scale, as the data write them."""
        if self.is_discrete:
            return _as_levels(values.astype(np.int64), self.levels, self.is_category)
        return np.exp(values) if self.formula.logged else values

    def design_on(self, table: Table) -> tuple[Floats, np.ndarray]:
        """For other rows or changed values, and the rows in which a covariate had to be made typical.
        That is allowed only under a condition, since it may be unknown for those who fail it."""
        filled = np.zeros(len(table), bool)
        try:
            return self.design.on(table), filled
        except InputError:
            if not self.condition:
                raise
        for strictly in (False, True):
            frame = table.frame[self.formula.columns].copy()
            for column, fitted in self.design.covariates.items():
                usable = self._usable(frame[column], fitted, strictly)
                frame[column] = (
                    frame[column].astype(object).where(usable, self.typical[column]).infer_objects()
                )
                filled |= ~usable
            try:
                return self.design.on(replace(table, frame=frame)), filled
            except InputError:
                if strictly:
                    raise
        raise AssertionError

    def _usable(self, values: pd.Series, fitted: pd.Series, strictly: bool) -> np.ndarray:
        """`strictly` takes only numbers within the fitted range."""
        if fitted.dtype == "category" or self.formula.codes(str(fitted.name)):
            known = {label_key(value) for value in fitted.unique()}
            codes, distinct = pd.factorize(values)
            return np.array([*(label_key(value) in known for value in distinct), False])[codes]
        numbers = pd.to_numeric(values.astype(object), errors="coerce")
        return (
            numbers.between(fitted.min(), fitted.max()) if strictly else numbers.notna()
        ).to_numpy()


def with_levels(
    table: Table, declared: Declared, given: list[Level] | None
) -> tuple[Table, list[Level]]:
    """With a discrete outcome written as its levels, so that in a later formula the lowest is the base."""
    column, known = declared.column, table.frame[declared.column].notna().to_numpy()
    seen, levels = ordered_levels(replace(table, frame=table.frame[known]), column, given)
    if declared.keys.type == "binary" and len(levels) > 2:
        raise table.error(
            f'column "{column}" has {len(levels)} levels, but the equation "{declared.name}" is '
            'binary. Recode it to 0 and 1, or set type = "ordered".'
        )
    codes = np.full(len(table), -1)
    codes[known] = level_codes(seen, column, levels)
    is_category = table.frame[column].dtype == "category" or any(isinstance(x, str) for x in levels)
    values = pd.Series(_as_levels(np.maximum(codes, 0), levels, is_category), table.frame.index)
    return replace(table, frame=table.frame.assign(**{column: values.where(known)})), levels


def read_equation(
    declared: Declared, table: Table, seen: np.ndarray, levels: list[Level], like: Equation | None
) -> Equation:
    """An imputation takes its design, with the codings and centres, from the one that it is `like`."""
    remark = f' where "{declared.keys.observed}"' if declared.condition else ""
    own = replace(table, frame=table.frame[seen], remark=table.remark + remark)
    keys, found = declared.keys, list[Finding]()
    value, lower, upper = np.zeros((3, len(table)))
    if declared.is_discrete:
        value[seen] = codes = level_codes(own, declared.column, levels)
        require_occupied(own, declared.column, levels, codes)
        lower[value == 0], upper[value == len(levels) - 1] = -np.inf, np.inf
        keys = keys.model_copy(update={"levels": levels})
    else:
        lower[seen], upper[seen], limits, found = read_bounds(declared, own)
        value, keys = middle(lower, upper), keys.model_copy(update={"limits": limits})
    design = like.design if like else Design(declared.formula, own)
    is_category = declared.is_discrete and table.frame[declared.column].dtype == "category"
    stated = declared.name, keys, declared.formula, declared.condition
    return Equation(
        *stated,
        own,
        seen,
        design,
        levels,
        is_category,
        value,
        lower,
        upper,
        found + design.findings,
    )


def _as_levels(codes: Integers, levels: list[Level], is_category: bool) -> Any:
    if is_category:
        return pd.Categorical.from_codes(codes, pd.Index(levels), ordered=True)
    return np.array(levels)[codes]
