"""A fit to simulated data beside the values that they were simulated from."""

from collections.abc import Mapping

import pandas as pd


def recovery(summary: pd.DataFrame, truth: Mapping[str, float]) -> pd.DataFrame:
    """By block, and then in all: how many intervals cover, and the errors in posterior s.d.s."""
    rows = summary.assign(true=summary.index.map(truth)).dropna(subset="true")
    rows["covered"] = rows["true"].between(rows["lower"], rows["upper"])
    rows["error"] = (rows["mean"] - rows["true"]).abs() / rows["sd"]
    blocks = rows.index.str.partition("[").get_level_values(0)
    both = pd.concat([rows.assign(block=blocks), rows.assign(block="all")]).groupby(
        "block", sort=False
    )
    columns = {"parameters": both.size(), "inside the 95% interval": both["covered"].sum()}
    columns |= {"median error, in s.d.": both["error"].median(), "largest": both["error"].max()}
    return pd.DataFrame(columns).reset_index()
