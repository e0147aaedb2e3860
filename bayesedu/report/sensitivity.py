"""The report's account of what the policy effects rest on, from the table of `fit.sensitivity`."""

import re
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from .blocks import Block, Grid, Text
from .labels import Labels
from .results import EVERYONE

_NUMBERS = ["power", "effect", "lower", "upper", "move", "move_error", "pareto_k"]
_NUMBERS += ["per_doubling", "per_doubling_error", "share", "share_error"]
COLUMNS = {
    **dict.fromkeys(["policy", "quantity", "check", "varied"], "str"),
    **dict.fromkeys(_NUMBERS, "float64"),
    **dict.fromkeys(["caveat", "reading"], "str"),
}
EFFECT = ["policy", "quantity"]
WITHIN_THE_DATA = "It stays within the data."


def with_caveats(effects: pd.DataFrame, sensitivity: pd.DataFrame) -> pd.DataFrame:
    """A policy table with a last column for what must be said beside a number, if anything must."""
    said = sensitivity.loc[sensitivity["caveat"] != "", [*EFFECT, "caveat"]]
    if said.empty:
        return effects
    joined = effects.merge(said.assign(group=EVERYONE), how="left").fillna({"caveat": ""})
    return joined if (joined["caveat"] != "").any() else effects


def section(table: pd.DataFrame, labels: Labels) -> Iterator[Block]:
    def rows(check: str) -> pd.DataFrame:
        return table[table["check"] == check]

    def said(check: str) -> str:
        return " ".join(rows(check)["reading"].unique())

    yield Text(_priors(table))
    if (grid := _grid(labels.table(table))) is not None:
        yield grid
    for row in rows("refit").itertuples():
        what = labels.measure(str(row.quantity)).words
        yield Text(
            f'The effect of "{row.policy}" on the {what} needs a refit to judge. {row.reading}'
        )
    several = rows("mode").drop_duplicates("varied").dropna(subset="share")
    modes = said("mode")
    if len(several):
        shares = ", ".join(f"{share:.0%}" for share in several["share"])
        differ = table["caveat"].str.contains("between modes").any()
        modes = (
            f"The effects average over {len(several)} modes, which hold {shares} of the posterior. "
            + ("Where they differ, that stands beside the effect." if differ else "")
            + ("No material difference between them was found." if not differ else "")
        )
    yield Text(" ".join([said("solver"), *filter(None, [said("rows")]), modes, said("held")]))
    beyond = rows("extrapolation").drop_duplicates("policy")
    for reading, alike in beyond.groupby("reading", sort=False):
        names = ", ".join(f'"{name}"' for name in alike["policy"])
        once = " ".join(dict.fromkeys(re.split(r"(?<=\.) ", str(reading))))
        yield Text(f"Extrapolation in {names}: {once[0].lower()}{once[1:]}")


def _priors(table: pd.DataFrame) -> str:
    priors = table[table["check"] == "prior"]
    if not (tested := len(priors.dropna(subset="power").drop_duplicates(EFFECT))):
        return " ".join(priors["reading"].unique()) or "No effect varies from draw to draw."
    resting = table["caveat"].str.startswith("rests on").sum()
    unclear = priors["reading"].str.contains("too few").any()
    if resting:
        which = f"Of the {tested} headline effects, {resting} rest{'s' * int(resting == 1)}"
        found = f"{which if tested > 1 else 'The headline effect rests'} on a prior."
    else:
        found = "No headline effect was found to rest on a prior."
    return (
        f"{found}{' For some priors the draws are too few to tell.' * bool(unclear)} Each prior was "
        "given more and less weight (power-scaling; Kallioinen et al., 2024). An effect rests on one "
        "if doubling its weight moves the effect by 0.3 posterior s.d., or if it supplies a third of "
        "the effect's precision. The table has the prior that matters most, with Monte Carlo errors; "
        "sensitivity.csv has them all."
    )


def _grid(table: pd.DataFrame) -> Grid | None:
    found = []
    for (policy, quantity), own in table.groupby(EFFECT, sort=False):
        priors = own[(own["check"] == "prior") & own["power"].notna()]  # the weightiest first
        resting = priors[priors["reading"].str.startswith("It rests")]
        priors = resting if len(resting) else priors
        single = priors[priors["varied"] != "all priors"]
        row = {"policy": policy, "quantity": quantity}
        for top in (single if len(single) else priors).head(1).itertuples():
            row["prior on"] = top.varied
            row["move if doubled, in s.d."] = (
                f"{top.per_doubling:+z.2f} ± {top.per_doubling_error:.2f}"
            )
            row["share of precision"] = f"{top.share:z.0%} ± {top.share_error:.0%}"
        for error in own.loc[own["check"] == "solver", "move"].dropna():
            row["solver's error, in s.d."] = f"{error:.2f}"
        found += [row] * (len(row) > 2)
    if not found:
        return None
    grid = Grid.of(pd.DataFrame(found))
    return replace(grid, numeric=[name not in (*EFFECT, "prior on") for name in grid.headings])
