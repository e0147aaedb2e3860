"""Every figure of a report, by name."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, smallest_ess
from bayesedu.late import arviz_stats
from . import figures
from .blocks import Picture
from .exhibits import Exhibit, Panel, Series
from .labels import Measure
from .numbers import NOISE
from .opening import headline_effects, main_estimates
from .results import Plotted

KEY_PARAMETERS, MOST_LISTED, MOST_TRACED = 9, 15, 6
FEWEST_FOR_DENSITY = 100


class Gallery:
    def __init__(self, results: Plotted) -> None:
        self.results, self.labels, names = results, results.labels, results.summary.index
        blocks = names.str.partition("[").get_level_values(0)
        ranked = [
            name for key in results.key for name in _main(names[(blocks == key) | (names == key)])
        ]
        self.key = list(dict.fromkeys(ranked or names))[:KEY_PARAMETERS]
        pictures = [
            self._answer(),
            *self._policies(),
            *(self.of_exhibit(each) for each in results.exhibits if each.panels),
            *self._diagnostics(),
            self._prior_and_posterior(),
        ]
        self.pictures = {picture.name: picture for picture in pictures}

    def of_exhibit(self, exhibit: Exhibit) -> Picture:
        title = self.labels.title
        panels = [
            replace(p, title=title(p.title), x_label=title(p.x_label), y_label=title(p.y_label))
            for p in exhibit.panels
        ]
        return self._picture(exhibit.name, exhibit.title, panels)

    def _picture(self, name: str, description: str, panels: Sequence[Panel]) -> Picture:
        return Picture(name, description, partial(figures.chart, panels, self._stamp))

    @property
    def _stamp(self) -> str:
        """What must go with a figure wherever it is pasted."""
        said = ["Not converged"] * (not self.results.converged)
        return ". ".join(said + ["Simulated data"] * self.results.simulated)

    def _answer(self) -> Picture:
        if (effects := headline_effects(self.results)).empty:
            names = main_estimates(self.results)[:MOST_LISTED]
            rows, title = self.results.summary.loc[names], names[0].partition("[")[0]
            series = Series.of_rows([self.labels.entry(name) for name in names], rows)
            axes = "posterior mean, with 95% interval", "parameter"
            panel = Panel(self.labels.block(title), [series], *axes, zero_line=True)
            return self._picture("answer", "The main parameters", [panel])
        panels = []
        for quantity, rows in effects.groupby("quantity", sort=False):
            measure = self.labels.measure(str(quantity))
            draws = self.results.effect_draws.get(
                (rows["policy"].iloc[0], str(quantity)), np.zeros(1)
            )
            varies = np.ptp(draws) > NOISE * abs(rows["baseline"].iloc[0])
            if len(rows) == 1 and len(draws) >= FEWEST_FOR_DENSITY and varies:
                panels.append(_distribution(measure, draws, rows.iloc[0]))
            else:
                panels.append(_forest(measure, "policy", list(rows["policy"]), rows))
        return self._picture("answer", "The headline effects", panels)

    def _policies(self) -> Iterator[Picture]:
        for k, (name, rows) in enumerate(self.results.effects.groupby("policy", sort=False), 1):
            panels = [
                _forest(
                    self.labels.measure(str(quantity)),
                    "group",
                    [self.labels.group(group) for group in part["group"]],
                    part,
                )
                for quantity, part in rows.groupby("quantity", sort=False)
                if quantity in self.results.headline and len(part) > 1
            ]
            if panels:
                yield self._picture(f"policy_{k}", f"Effects of {name}", panels)

    def _diagnostics(self) -> Iterator[Picture]:
        draws, slowest = self.results.draws, smallest_ess(self.results.summary).nsmallest(3).index
        shown = draws.sel(parameter=list(dict.fromkeys([*slowest, *self.key]))[:MOST_TRACED])
        titles = [self.labels.parameter(name) for name in shown["parameter"].values]
        ranks = draws.sizes["chain"] > 1 and draws.sizes["draw"] >= 100 and self.results.converged
        for kind in ["trace", *["rank"] * ranks]:
            draw = partial(figures.diagnostic, kind, shown, titles, self._stamp)
            yield Picture(kind, f"{kind.capitalize()} plots", draw)

    def _prior_and_posterior(self) -> Picture:
        both = self.results.prior, self.results.draws
        panels = [
            _overlay(self.labels.parameter(k), *(x.sel(parameter=k).values.ravel() for x in both))
            for k in self.key
        ]
        return self._picture("prior_posterior", "Prior and posterior densities", panels)


def _main(names: pd.Index) -> list[str]:
    """A block's parameters; of a covariance, only the variances."""
    pairs = names.str.extract(r"_cov\[(.*), (.*)\]$").fillna("")
    return list(names[(pairs[0] == pairs[1]).to_numpy()])


def _shown(measure: Measure, values: Floats) -> tuple[str, str, Floats]:
    """A panel's title, its axis and its values, in the units of the opening's sentences."""
    title = replace(measure, unit="").title
    if measure.scale == "share":
        return title, "effect, in percentage points", 100 * values
    if measure.scale == "log":
        return title.replace("Mean log ", "Typical ", 1), "effect, in %", 100 * np.expm1(values)
    return title, "effect" + f", in {measure.unit}" * bool(measure.unit), values


def _forest(measure: Measure, kind: str, names: list[str], rows: pd.DataFrame) -> Panel:
    title, axis, values = _shown(measure, rows[["effect", "lower", "upper"]].to_numpy(float).T)
    series = Series(names, values[0], values[1], values[2], "Mean, with 95% interval")
    return Panel(title, [series], axis, kind, zero_line=True)


def _distribution(measure: Measure, draws: Floats, row: pd.Series) -> Panel:
    title, axis, (lower, upper) = _shown(measure, row[["lower", "upper"]].to_numpy(float))
    values, margin = _shown(measure, draws)[2], upper - lower
    near = values[(values >= lower - margin) & (values <= upper + margin)] if margin else values
    x, y, _ = arviz_stats.kde(near, bw="scott", bound_correction=False, extend=True)
    inside = np.where((x >= lower) & (x <= upper), y, np.nan)
    series = Series(x, y, 0 * inside, inside, f'Effect of "{row["policy"]}", with its 95% interval')
    return Panel(title, [series], axis, "posterior density")


def _overlay(title: str, prior: np.ndarray, posterior: np.ndarray) -> Panel:
    """Both densities over the posterior's range, where a diffuse prior is a flat line."""
    low, high = np.quantile(posterior, [0.001, 0.99])
    grid = np.linspace(low - 0.15 * (high - low), high + 0.15 * (high - low), 150)
    if (prior > 0).all():
        grid = grid[grid > 0]
    series = []
    for label, draws in {"Posterior": posterior, "Prior": prior}.items():
        near = draws[(draws > grid[0] - np.ptp(grid)) & (draws < grid[-1] + np.ptp(grid))]
        density = np.full(len(grid), len(near) / len(draws) / (3 * np.ptp(grid)))
        if len(near) >= min(200, len(draws) / 2) and np.ptp(near):
            x, y, _ = arviz_stats.kde(near)
            density = np.interp(grid, x, y, left=0, right=0) * len(near) / len(draws)
        series.append(Series(grid, density, label=label))
    return Panel(title, series, "value", "density")
