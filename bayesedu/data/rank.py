"""Design columns that the data cannot tell apart."""

from collections.abc import Sequence
from itertools import islice, product

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.errors import counted, listing
from .table import Table
from .text import label

COLLINEAR = 1e-7  # of a column's length, left after regressing it on those before


def first_dependent(matrix: Floats) -> tuple[int, list[int]] | None:
    """The first column that is a combination of those before it, and which of them it takes."""
    lengths = np.linalg.norm(matrix, axis=0)
    triangle = np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), mode="r")
    for k in np.flatnonzero(np.abs(np.diag(triangle)) < COLLINEAR).tolist():
        weights = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        return k, np.flatnonzero(np.abs(weights) > 1e-6).tolist()
    return None


def independent(matrix: Floats, droppable: Sequence[int]) -> list[int]:
    """The columns, less those of these that add nothing to the ones before."""
    kept, triangle = list(range(matrix.shape[1])), np.linalg.qr(matrix, mode="r")
    while (found := first_dependent(triangle[:, kept])) and kept[found[0]] in droppable:
        del kept[found[0]]
    return kept


def empty_cells(factors: dict[str, pd.Series], most: int = 3) -> list[str]:
    """Some combinations of these categories that no row has, as in "a = r and b = v"."""
    seen = set(pd.DataFrame(factors).drop_duplicates().itertuples(index=False, name=None))
    every = product(*(values.drop_duplicates().sort_values() for values in factors.values()))
    return [
        " and ".join(f"{name} = {label(value)}" for name, value in zip(factors, cell, strict=True))
        for cell in islice((cell for cell in every if cell not in seen), most)
    ]


def require_full_rank(
    matrix: Floats, names: list[str], table: Table, role: str, terms: Sequence[str] = ()
) -> None:
    """Refuse a design with a dependent column. `terms` are the formula's words for the columns."""
    if len(matrix) <= len(names):
        raise table.error(
            f"the {role} equation has {counted(len(names), 'term')} and only "
            f"{counted(len(matrix), 'row')}. Use fewer terms or more data."
        )
    if not (found := first_dependent(matrix)):
        return
    k, partners = found[0], [f'"{names[j]}"' for j in found[1]]
    written = dict(enumerate(terms))
    if partners in ([], ['"Intercept"']):
        term = written.get(k, names[k])
        remove = "it" if term == names[k] else f'"{term}"'
        raise table.error(
            f'the term "{names[k]}" is constant. Remove {remove} from the {role} formula.'
        )
    removable = dict.fromkeys(f'"{written[j]}"' for j in [k, *found[1]] if j and j in written)
    raise table.error(
        f'in the {role} equation, "{names[k]}" is collinear with {listing(partners)}. Remove '
        f"{' or '.join(list(removable)[:4]) or 'one of them'} from the formula; for a polynomial, "
        "centre the variable or leave out raw=True."
    )
