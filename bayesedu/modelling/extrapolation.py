"""Where a policy leaves the range of the data, so that the model's form must supply its effect."""

from collections.abc import Collection, Iterable

from pandas.api.types import is_numeric_dtype

from bayesedu.data.table import Table
from bayesedu.errors import InputError, listing
from .scenarios import apply_policy
from .spec import PolicyCore


def of_columns(policy: PolicyCore, tables: Iterable[Table]) -> list[str]:
    """Of the columns that it sets."""
    found = []
    for table in tables:
        for column, value in policy.expressions().items():
            if not {column, *value.columns} <= set(table.frame):
                continue
            try:
                after = apply_policy(policy, table, [column]).frame[column]
            except InputError:  # in rows that the family does not apply it to
                continue
            before = table.frame[column].dropna()
            if is_numeric_dtype(before) and is_numeric_dtype(after):
                low, high = float(before.min()), float(before.max())
                slack = 1e-6 * max(abs(low), abs(high))
                outside = ~after.astype(float).between(low - slack, high + slack)
                where = "outside its range in the data"
            else:
                outside, where = ~after.isin(before), "to a value that the data never hold"
            if outside.any():
                share = f"{outside.mean():.0%}" if outside.mean() >= 0.01 else "under 1%"
                found.append(f'It moves "{column}" {where} in {share} of the rows.')
    return found


def of_levers(policy: PolicyCore, observed: Collection[str] = ()) -> list[str]:
    """Of the family's own levers, less those that vary in the data or that change nothing in it."""
    pulled = policy.model_dump(exclude_defaults=True, exclude={*PolicyCore.model_fields, *observed})
    sentence = (
        f"The data hold no variation in what the policy changes ({listing(pulled)}), so the model's "
        "structure supplies the effect."
    )
    return [sentence] if pulled else []
