"""People under changed circumstances: profiles, and the columns that a policy sets."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype, is_numeric_dtype

from bayesedu.arrays import Floats, Integers, interval
from bayesedu.data.design import Design
from bayesedu.data.evaluation import label_codes
from bayesedu.data.table import Table
from bayesedu.data.text import label, label_key
from bayesedu.errors import InputError, suggestion
from bayesedu.report.results import EVERYONE
from .row_samples import some_of
from .spec import PolicyCore, Spec

TYPICAL = "typical"
MOST_GROUPS = 50


class Outcomes(NamedTuple):
    """What a scenario brings about, by (draw, group, quantity)."""

    groups: Sequence[str]
    quantities: Sequence[str]
    values: Floats

    def of(self, group: str, quantity: str) -> Floats:
        return self.values[:, list(self.groups).index(group), list(self.quantities).index(quantity)]

    def against(self, baseline: "Outcomes") -> pd.DataFrame:
        """A policy table. A quantity that a group lacks altogether is left out."""
        effect = self.values - baseline.values
        before, after = baseline.values.mean(axis=0), self.values.mean(axis=0)
        columns = {
            "baseline": before,
            # The solver's error has a mean of zero only up to rounding.
            "counterfactual": np.where(abs(after) < 1e-14 * abs(before), 0.0, after),
            "effect": effect.mean(axis=0),
            **interval(effect),
            "baseline_sd": baseline.values.std(axis=0),
            "effect_sd": effect.std(axis=0, ddof=int(len(effect) > 1)),
        }
        index = pd.MultiIndex.from_product(
            [self.groups, self.quantities], names=["group", "quantity"]
        )
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        return table.dropna(how="all").reset_index()


def typical_person(table: Table, designs: Iterable[Design]) -> dict[str, Any]:
    """The mean of each number, and the commonest value of each category or indicator."""
    person = {}
    for design in designs:
        for column, values in design.covariates.items():
            if design.is_discrete(column):
                person[column] = values.mode().iloc[0]
            else:
                person.setdefault(column, values.mean())
    for column, values in table.frame.items():
        if column not in person and values.notna().any():
            numeric = is_float_dtype(values) and values.nunique() > 2
            person[column] = values.mean() if numeric else values.mode().iloc[0]
    return person


def reference(spec: Spec) -> tuple[str, str]:
    """The person whom the report describes, by name and in words: the first profile, if there is one."""
    name = next(iter(spec.profiles), TYPICAL)
    return name, "a typical person" if name == TYPICAL else f'the profile "{name}"'


def profile_named(spec: Spec, name: str) -> dict[str, Mapping[str, Any]]:
    profiles: dict[str, Mapping[str, Any]] = {TYPICAL: {}, **spec.profiles}
    if not isinstance(name, str) or name not in profiles:
        raise InputError(
            f'There is no profile "{name}". {suggestion(str(name), [EVERYONE, *profiles])}'
        )
    return {name: profiles[name]}


def profile_table(
    profiles: Mapping[str, Mapping[str, Any]],
    typical: Mapping[str, Any],
    settable: Sequence[str],
    sample: Table,
) -> Table:
    """One row per profile, typical in whatever the profile leaves unsaid."""
    for name, profile in profiles.items():
        for column in profile.keys() - set(settable):
            raise InputError(
                f'Profile "{name}" sets "{column}", which is not a covariate of the model. '
                + suggestion(column, settable)
            )
    rows = [{**typical, **profile} for profile in profiles.values()]
    frame = pd.DataFrame(rows, index=list(profiles), columns=list(typical))
    coded = {column: _as_stored(values, sample) for column, values in frame.items()}
    return Table(frame.assign(**coded), "the profiles", labels=sample.labels)


def _as_stored(values: pd.Series, sample: Table) -> pd.Series:
    """New values for a column in the sample's terms: a label, such as "yes", becomes its code."""
    if is_numeric_dtype(values) or (own := sample.frame.get(values.name)) is None:
        return values
    if is_numeric_dtype(own):
        codes = label_codes(sample.labels.get(str(values.name), {}))
        return values.astype(object).map(lambda value: codes.get(label_key(value), value))
    ordered = getattr(own.dtype, "ordered", False) and values.isin(own.dtype.categories).all()
    return values.astype(own.dtype) if ordered else values


def check_settable(policy: PolicyCore, settable: Sequence[str]) -> None:
    for column in policy.set.keys() - set(settable):
        raise InputError(
            f'Policy "{policy.name}" sets "{column}", which is not a covariate of the model. '
            + suggestion(column, settable)
        )


def check_exogenous(
    policy: PolicyCore, read: Iterable[str], explained: Sequence[str | None]
) -> None:
    for column in set(read) & set(explained):
        raise InputError(
            f'Policy "{policy.name}" reads "{column}", which the model explains. '
            "Use only columns that are fixed beforehand."
        )


def check_readable(policy: PolicyCore, table: Table, columns: Collection[str]) -> None:
    for column in set(columns) - set(table.frame):
        for name in (name for name, value in policy.set.items() if value == column):
            raise table.error(
                f'policy "{policy.name}" sets {name} to the column "{column}", and there is none. '
                f"""A label needs its own quotes: {name} = "'{column}'"."""
            )
    table.require(columns, f'policy "{policy.name}"')
    for column, text in (pair for value in policy.expressions().values() for pair in value.sought):
        if column in columns and not is_numeric_dtype(values := table.frame[column]):
            present = values.dropna().unique()
            if label_key(text) not in map(label_key, present):
                raise table.error(
                    f'policy "{policy.name}" tests column "{column}" for "{text}", which it never '
                    f"holds. {suggestion(text, present)}"
                )
    for column in columns:
        if (absent := table.frame[column].isna()).any():
            raise table.error(
                f'column "{column}", which policy "{policy.name}" uses, is missing in '
                f"{table.rows(absent)}. Fill it in, or drop those rows."
            )


def apply_policy(policy: PolicyCore, table: Table, columns: Iterable[str]) -> Table:
    """The table with those of these columns changed that the policy sets, all at once."""
    frame, expressions = table.frame.copy(), policy.expressions()
    changed = replace(table, frame=frame, remark=f' under policy "{policy.name}"')
    for column in expressions.keys() & set(columns):
        frame[column] = expressions[column].evaluate(table.frame, labels=table.labels)
        frame[column] = _as_stored(frame[column], table)
        if (undefined := frame[column].isna()).any():
            raise changed.error(
                f'"{expressions[column].text}" is undefined in {table.rows(undefined)}. Change it.'
            )
    return changed


def by_grade(attended: Integers, policy: PolicyCore, lever: str) -> Floats:
    """A lever's amounts for each of these grades, from keys such as "12" and "13-16"."""
    amounts = np.zeros(len(attended))
    for key, amount in getattr(policy, lever).items():
        amounts[in_range(attended, key, f'Policy "{policy.name}" gives {lever} for')] += amount
    return amounts


def in_range(grades: Integers, key: object, user: str) -> np.ndarray:
    span = re.fullmatch(r"(\d+)(?:-(\d+))?", str(key))
    first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, -1)
    if not grades[0] <= first <= last <= grades[-1]:
        raise InputError(
            f'{user} "{key}". Name a grade or a range within "{grades[0]}-{grades[-1]}".'
        )
    return (grades >= first) & (grades <= last)


def groups_of(table: Table, by: str | None) -> dict[str, Integers]:
    """The rows of the whole sample, and of each group."""
    found = {EVERYONE: np.arange(len(table))}
    if by is None:
        return found
    codes, values = pd.factorize(table.frame[by], sort=True)
    if len(values) > MOST_GROUPS:
        raise table.error(
            f'by = "{by}" would make {len(values):,} groups, and the most is {MOST_GROUPS}. '
            "Use a column with fewer values."
        )
    named = [table.labels.get(by, {}).get(value, label(value)) for value in values]
    names = named if len(set(named)) == len(named) else map(label, values)
    return found | {f"{by} = {name}": np.flatnonzero(codes == k) for k, name in enumerate(names)}


def averaging(table: Table, by: str | None, weights: Floats) -> tuple[list[str], Floats]:
    """The sample's groups, and a matrix whose rows average over each."""
    groups = groups_of(table, by)
    return list(groups), averaging_some(groups, weights, None)[1]


def averaging_some(
    groups: Mapping[str, Integers], weights: Floats, size: int | None
) -> tuple[Integers, Floats]:
    """At most so many rows of each group, and a matrix that averages over each group's."""
    each = [some_of(rows, size) for rows in groups.values()]
    rows = np.flatnonzero(np.bincount(np.concatenate(each)))
    matrix = np.zeros((len(each), len(rows)))
    for shares, own in zip(matrix, each, strict=True):
        shares[np.searchsorted(rows, own)] = weights[own]
    return rows, normalised(matrix)


def normalised(weights: Floats) -> Floats:
    """Rows that add up to one. A group with no weight gets NaN, and is left out of tables."""
    with np.errstate(invalid="ignore"):
        return weights / weights.sum(axis=1, keepdims=True)
