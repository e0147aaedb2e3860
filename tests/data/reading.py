"""What the tests of the readers share."""

import pandas as pd

from bayesedu.data.options import Reading
from bayesedu.data.table import Table


def read(source, names="", **settings):
    """As a model would, that names these columns."""
    words = names.split() if isinstance(names, str) else names
    return Table.read(source, Reading(frozenset(words), **settings))


def cells(table, column):
    return [None if pd.isna(cell) else cell for cell in table.frame[column].tolist()]


def told(table):
    return " ".join(found.line for found in table.findings)
