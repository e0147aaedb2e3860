"""A test for each published figure of a study. Its misses are listed in a file beside the tests."""

from pathlib import Path

import pandas as pd
import pytest

from bayesedu.data import studies


def every_figure(study, tests):
    table = pd.read_csv(studies.folder(study) / "published.csv", dtype={"table": str})
    if "quantity" not in table:  # It has a column for each, by race and age.
        table = table.melt(["table", "race", "age"], value_name="published")
        table["quantity"] = [f"{x.variable}, {x.race}, age {x.age}" for x in table.itertuples()]
    missed = Path(tests).with_name(f"{study}_misses.txt").read_text().splitlines()
    cases = [
        pytest.param(
            label,
            name,
            marks=[pytest.mark.xfail(strict=True, reason=f"published: {value}")]
            * (f"{label}: {name}" in missed),
        )
        for label, name, value in table[["table", "quantity", "published"]].to_numpy()
    ]
    return pytest.mark.parametrize(("table", "quantity"), cases)
