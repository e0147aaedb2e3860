"""Keane and Wolpin's (1997) panel of young men, with its oldest ages held out."""

from typing import Any

import pandas as pd

from bayesedu.extending import Exhibit, Panel, Series, failed_checks, survey_file

WHERE = "It is the authors' extract, which the respy project publishes: see docs/dynamic-choice.md."
OLDEST_FITTED = 23

ABOUT = f"""\
1,373 white men of the NLSY79 (US Bureau of Labor Statistics), as Keane and Wolpin (1997) coded them
and OpenSourceEconomics published them. Each year from 16 a man is in school, at home, or in a
white-collar, blue-collar or military job. The fit sees the ages up to {OLDEST_FITTED}, and the ages from 24
to 26 are held out. Wages are yearly and in constant dollars, and so are the rewards.

Their basic model has 13 million states, and ours has about 100,000. We leave out experience in each
occupation: there is one count of years in any job, which stops at 12, and a wage is linear in it.
We also leave out their fourth type, and the correlations between shocks. As in their model, people
decide until 65, wages are measured with error, and types shift the civilian wages, school and home.
We add a reward for doing what one did last year, a cost of returning to school, and an age trend in
the reward of school. The trend was added after a search without it ended at a reward for high school
of about $100,000 a year. The discount factor is set at 0.95. A trial run that estimated it gave about
the same, but mixed too slowly, so the intervals leave out any doubt about it. Nothing was chosen by
looking at the held-out ages.

The model takes all that types leave of a wage to be independent from year to year, so its wages change
about twice as much as real ones. It finds a slightly negative return to schooling in blue-collar work,
and too few men still in school after 23. The subsidy's effect on occupations runs to age 65, far beyond
the data.

There is no published fit of this smaller model. Their own estimates, as the respy project has them,
do not reproduce their sample, so we do not compare with those.
"""


def whole_panel() -> pd.DataFrame:
    path = survey_file("keane-wolpin/kw97_panel.csv", WHERE)
    return pd.read_csv(path)[["person", "age", "schooling", "previous", "choice", "wage"]]


def tables() -> dict[str, pd.DataFrame]:
    return {"data": whole_panel().query(f"age <= {OLDEST_FITTED}")}


def opening(fit: Any) -> list[Exhibit]:
    every = fit.choice_shares(whole_panel()).reset_index()
    every["inside"] = every["observed"].between(every["lower"], every["upper"])
    later, panels = every.query(f"age > {OLDEST_FITTED}"), []
    for name, rows in every.groupby("quantity", sort=False):
        model = Series.of_rows(rows["age"], rows, "predicted", "Model, with 95% interval")
        seen = Series(rows["age"], rows["observed"], label="Observed", style="observed")
        axes = (
            f"age (fitted up to {OLDEST_FITTED})",
            "share" if "share" in str(name) else "log wage",
        )
        panels.append(Panel(fit.analysis.labels.phrase(str(name)), [model, seen], *axes))
    is_share = later["quantity"].str.startswith("share")
    shares, wages = later[is_share], later[~is_share]
    last = shares["quantity"].map(
        every.query(f"age == {OLDEST_FITTED}").set_index("quantity")["observed"]
    )
    ours, unchanged = (
        ((shares["observed"] - x) ** 2).mean() ** 0.5 for x in (shares["predicted"], last)
    )
    text = (
        f"Each man's life is simulated from age 16. At the held-out ages, the 95% intervals hold "
        f"{shares['inside'].sum()} of the {len(shares)} shares and {wages['inside'].sum()} of the "
        f"{len(wages)} mean wages. The root mean square error of a share is {ours:.3f}, against "
        f"{unchanged:.3f} for repeating the shares at {OLDEST_FITTED}. {failed_checks(fit)}"
    )
    table = later.drop(columns="inside").astype({"age": str})
    return [Exhibit("fit", "forecast", "The forecast of ages 24 to 26", text, table, panels)]


def reservations(_: object) -> list[str]:
    return ["the effects run to age 65, far beyond the data"]
