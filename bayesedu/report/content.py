"""What the report says, in the order in which an economist needs it."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr

from bayesedu.arrays import smallest_ess
from bayesedu.errors import counted, listing
from bayesedu.late import arviz_stats
from . import figures, sensitivity
from .blocks import Block, Code, Grid, Heading, Picture, Text
from .exhibits import Exhibit, Panel, Series, estimate, number
from .results import EVERYONE, Results

KEY_PARAMETERS = 9
LITTLE_LEARNED = 0.7  # a posterior this wide, relative to its prior, rests mostly on the prior
SAMPLERS = {
    "gibbs": "the tuned Gibbs sampler",
    "paper": "the paper's sampler",
    "nuts": "NUTS",
    "surrogate": "Hamiltonian Monte Carlo",
}


class Content:
    def __init__(self, results: Results) -> None:
        self.results, self.simulated = results, results.simulated
        self.summary, self.effects, self.checks = results.summary, results.effects, results.checks
        self.missed = self.checks.query("observed < lower or observed > upper").index
        blocks = self.summary.index.str.partition("[").get_level_values(0)
        self.by_block = dict(list(self.summary.groupby(blocks, sort=False)))
        ranked = [
            name
            for key in results.key
            for name in (_main(self.by_block[key]) if key in self.by_block else [key])
            if name in self.summary.index
        ]
        self.key = list(dict.fromkeys(ranked or self.summary.index))[:KEY_PARAMETERS]

    def blocks(self) -> list[Block]:
        rests = self.results.sensitivity
        sections = {
            "The answer": self.answer(),
            "Policies": self.policies(),
            **({"What the effects rest on": sensitivity.section(rests)} if len(rests) else {}),
            "Estimates": self.estimates(),
            "Fit to the data": self.fit_to_data(),
            "Convergence": self.convergence(),
            "Prior against posterior": self.prior_and_posterior(),
            "The model, and how to rerun it": self.rerun(),
        }
        return [block for title, body in sections.items() for block in [Heading(title, 2), *body]]

    def answer(self) -> Iterator[Block]:
        if self.simulated:
            yield Text(self.results.provenance[0], "caution")
        if not self.results.converged:
            yield Text(self.results.verdict, "bad")
        overall = self.effects[self.effects["group"] == EVERYONE]
        overall = sensitivity.with_caveats(overall, self.results.sensitivity)
        headline = overall[overall["quantity"].isin(self.results.headline)]
        for name, rows in headline.groupby("policy", sort=False):
            moves = [
                f"{_in_words(row.quantity)} from {number(row.baseline)} to {number(row.counterfactual)}, a "
                f"change of {estimate(row.effect, row.lower, row.upper)}"
                + (f", which {row.caveat}" if getattr(row, "caveat", "") else "")
                for row in rows.itertuples()
            ]
            yield Text(f'Averaged over the sample, "{name}" moves {"; and ".join(moves)}.')
        checks = self.results.check_findings
        yield from (Text(found.line, "caution") for found in checks)
        yield from map(Text, self.results.sentences)
        if self.results.converged:
            yield Text(self.results.verdict, "good")
        for found in self.results.findings:
            if found not in checks and found.severity != "failure":  # The verdict has those.
                yield Text(found.line, "caution" if found.severity == "warning" else "")
        if len(self.missed) and not checks:
            yield Text(
                f"The data lie outside the interval in {len(self.missed)} of {len(self.checks)} "
                f"predictive checks, which chance can explain: {listing(self.missed, 4)}."
            )
        yield Text(" ".join(self.results.provenance[self.simulated :]))

    def policies(self) -> Iterator[Block]:
        if self.effects.empty:
            yield Text(
                "No policy was given. Add a [[policy]] table to the model file, or use fit.policy."
            )
        for name, rows in self.effects.groupby("policy", sort=False):
            levers = self.results.levers[name]
            changes = listing(f"{name} to {_written(value)}" for name, value in levers.items())
            yield Heading(name)
            yield Text(
                f'The policy sets {changes or "nothing"}. The group "{EVERYONE}" is the average over '
                f"the sample. {self.results.conventions[name]}"
            )
            panels = []
            for quantity, part in rows.groupby("quantity", sort=False):
                if quantity in self.results.headline and len(part) > 1:
                    effects = Series.of_rows(list(part["group"]), part, "effect")
                    panels.append(
                        Panel(quantity, [effects], "effect, with 95% interval", zero_line=True)
                    )
            if panels:
                position = list(self.results.levers).index(name) + 1
                yield self.picture(f"policy_{position}", f"Effects of {name}", panels)
            listed = rows[~rows["quantity"].isin(self.results.charted)]
            yield Grid.of(
                sensitivity.with_caveats(listed, self.results.sensitivity).drop(columns="policy")
            )
        yield from self.family_part("policies")

    def estimates(self) -> Iterator[Block]:
        yield from self.family_part("estimates")
        yield Heading("Parameters")
        for block, rows in self.by_block.items():
            yield Text(f"{self.results.meanings[block]}.")
            yield Grid.of(rows.reset_index())

    def fit_to_data(self) -> Iterator[Block]:
        yield Text(
            "Each feature of the data, beside its distribution in data sets simulated from the "
            "posterior. About one in twenty falls outside its interval by chance."
        )
        verdicts = np.where(self.checks.index.isin(self.missed), "outside", "")
        yield Grid.of(self.checks.assign(**{"": verdicts}).reset_index())
        yield from self.family_part("fit")
        if (loo := self.results.loo) is None:
            return
        unreliable = int((loo.pareto_k > loo.good_k).sum())
        yield Heading("Leave-one-out cross-validation")
        yield Text(
            f"The expected log predictive density is {loo.elpd:,.1f} (s.e. {loo.se:,.1f}), with "
            f"{loo.p:,.1f} effective parameters. Higher is better, among models of the same rows. "
            f"It is estimated by importance sampling, which is unreliable (Pareto k above "
            f"{loo.good_k:.2f}) for {unreliable:,} of {loo.n_data_points:,} {self.results.units}."
        )

    def convergence(self) -> Iterator[Block]:
        draws, attrs = self.results.draws, self.results.run
        longer = f", from a run lengthened {attrs['thin']} times" if attrs["thin"] > 1 else ""
        yield Text(
            f"{counted(draws.sizes['chain'], 'chain')} of {SAMPLERS[attrs['sampler']]} gave "
            f"{draws.sizes['draw']:,} draws each{longer}, in {attrs['sampling_time']:,.0f} seconds. "
            f"{self.results.verdict}"
        )
        slowest = list(smallest_ess(self.summary).nsmallest(3).index)
        shown = draws.sel(parameter=list(dict.fromkeys([*slowest, *self.key]))[:6])
        yield Text(
            "Traces of the slowest and the main parameters: the chains should overlap, without drift."
        )
        yield Picture(
            "trace", "Trace plots", partial(figures.diagnostic, "trace", shown, self.simulated)
        )
        if draws.sizes["chain"] > 1 and draws.sizes["draw"] >= 100 and self.results.converged:
            yield Text(
                "Rank plots: each chain's line should stay near zero, and p should not be tiny."
            )
            yield Picture(
                "rank", "Rank plots", partial(figures.diagnostic, "rank", shown, self.simulated)
            )

    def prior_and_posterior(self) -> Iterator[Block]:
        prior_draws, posterior_draws = self.results.prior, self.results.draws
        width = (_spread(posterior_draws) / _spread(prior_draws)).to_series()
        moved = posterior_draws.median(("chain", "draw")) - prior_draws.median(("chain", "draw"))
        wide, stayed = width > LITTLE_LEARNED, (abs(moved) < _spread(prior_draws)).to_numpy()
        readings = {
            "The data neither move nor narrow these, so they rest on the prior": wide & stayed,
            "The data move these without narrowing them, so the prior still bounds them": wide
            & ~stayed,
        }
        found = [f"{text}: {listing(width.index[k])}." for text, k in readings.items() if k.any()]
        yield Text(
            f"The data are said to narrow a parameter if its interquartile range is under "
            f"{LITTLE_LEARNED:.0%} of its prior's. {' '.join(found) or 'They narrow every one.'}"
        )
        both = prior_draws, posterior_draws
        panels = [_overlay(k, *(x.sel(parameter=k).values.ravel() for x in both)) for k in self.key]
        yield self.picture("prior_posterior", "Prior and posterior densities", panels)

    def rerun(self) -> Iterator[Block]:
        yield Code("\n".join(self.results.outline))
        yield Grid.of(self.results.variables)
        version = self.results.run["bayesedu_version"]
        yield Text(
            f"Save this as model.toml beside the data. The fit was made by bayesedu {version}."
        )
        yield Code(tomli_w.dumps(self.results.model_file), "toml")
        yield Code("bayesedu fit model.toml --out results", "sh")

    def family_part(self, part: str) -> Iterator[Block]:
        for exhibit in self.results.exhibits:
            if exhibit.part == part:
                yield from self.exhibit(exhibit)

    def exhibit(self, exhibit: Exhibit, level: int = 3) -> Iterator[Block]:
        yield Heading(exhibit.title, level)
        yield Text(exhibit.text)
        if exhibit.panels:
            yield self.picture(exhibit.name, exhibit.title, exhibit.panels)
        if exhibit.table is not None:
            yield Grid.of(exhibit.table)

    def picture(self, name: str, description: str, panels: Sequence[Panel]) -> Picture:
        return Picture(name, description, partial(figures.chart, panels, self.simulated))


def _written(value: object) -> str:
    if isinstance(value, dict):
        amounts = (x if isinstance(x, str) else f"{x:+g}" for x in value.values())
        return listing(f"{amount} for {key}" for key, amount in zip(value, amounts, strict=True))
    return str(value)


def _in_words(quantity: str) -> str:
    probability = re.sub(
        r"^P\((.*)\)$", r"the probability that \1", quantity.replace(" | ", " where ")
    )
    return re.sub(r"^E\[(.*)\]$", r"the mean of \1", probability)


def _main(rows: pd.DataFrame) -> list[str]:
    """A block's parameters; of a covariance, only the variances."""
    pairs = rows.index.str.extract(r"_cov\[(.*), (.*)\]$").fillna("")
    return list(rows.index[(pairs[0] == pairs[1]).to_numpy()])


def _spread(draws: xr.DataArray) -> xr.DataArray:
    return draws.quantile([0.25, 0.75], ("chain", "draw")).diff("quantile").squeeze("quantile")


def _overlay(name: str, prior: np.ndarray, posterior: np.ndarray) -> Panel:
    """Both densities over the posterior's range, where a diffuse prior is a flat line."""
    low, high = np.quantile(posterior, [0.001, 0.99])
    grid = np.linspace(low - 0.15 * (high - low), high + 0.15 * (high - low), 150)
    if (prior > 0).all():
        grid = grid[grid > 0]
    series = []
    for label, draws in {"posterior": posterior, "prior": prior}.items():
        near = draws[(draws > grid[0] - np.ptp(grid)) & (draws < grid[-1] + np.ptp(grid))]
        density = np.full(len(grid), len(near) / len(draws) / (3 * np.ptp(grid)))
        if len(near) >= 200:
            x, y, _ = arviz_stats.kde(near)
            density = np.interp(grid, x, y, left=0, right=0) * len(near) / len(draws)
        series.append(Series(grid, density, label=label))
    return Panel(name, series)
