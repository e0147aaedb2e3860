"""Person ids."""

import numpy as np
from pandas.api.types import is_float_dtype

from bayesedu.data.table import Table
from bayesedu.data.text import label


def ids_of(table: Table, person: str | None) -> np.ndarray:
    """Each row's id as text. Without an id column, each row is a person."""
    if person is None:
        return np.arange(len(table)).astype(str)
    values = table.frame[person]
    if (
        is_float_dtype(values)
        and (rounded := (values.abs() > 2**53).to_numpy(bool, na_value=False)).any()
    ):
        raise table.error(
            f"{table.first(person, rounded)}, too long for a floating-point number, so different "
            "ids may have merged. Save the ids as text."
        )
    return values.astype(object).map(label, na_action="ignore").to_numpy(object)
