"""What the report says, in the order in which an economist needs it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr

from bayesedu.errors import counted, listing
from . import sensitivity
from .blocks import Block, Code, Grid, Heading, Text
from .exhibits import Exhibit
from .gallery import Gallery
from .opening import extrapolation, opening
from .results import EVERYONE, Results
from .summaries import told

LITTLE_LEARNED = 0.7  # a posterior this wide, relative to its prior, rests mostly on the prior
SAMPLERS = {
    "gibbs": "the tuned Gibbs sampler",
    "paper": "the paper's sampler",
    "nuts": "NUTS",
    "surrogate": "Hamiltonian Monte Carlo",
}
READING = (
    "The mean and s.d. are those of each parameter's posterior, and play the part of an estimate and its "
    "standard error. Given the model, the parameter lies between the 2.5% and 97.5% points with a "
    "probability of 95%, and P(> 0) is the probability that it is positive. ESS is the number of "
    "independent draws that the sampler's are worth, and R-hat is near 1 if its chains agree."
)


class Content:
    def __init__(self, results: Results) -> None:
        self.results, self.labels, self.gallery = results, results.labels, Gallery(results)
        self.pictures, self.checks = self.gallery.pictures, results.checks
        self.missed = self.checks.query("observed < lower or observed > upper").index

    def blocks(self) -> list[Block]:
        return [*self.answer(), *self.rest()]

    def answer(self) -> list[Block]:
        return [Heading("The answer", 2), *opening(self.results), self.pictures["answer"]]

    def rest(self) -> list[Block]:
        rests = self.results.sensitivity
        sections = {
            "How far to trust it": self.trust(),
            "Policies": self.policies(),
            "What the effects rest on": sensitivity.section(rests, self.labels)
            if len(rests)
            else None,
            "Estimates": self.estimates(),
            "Fit to the data": self.fit_to_data(),
            "Convergence": self.convergence(),
            "Prior against posterior": self.prior_and_posterior(),
            "The model, and how to rerun it": self.rerun(),
        }
        return [
            block
            for title, body in sections.items()
            if body
            for block in [Heading(title, 2), *body]
        ]

    def trust(self) -> Iterator[Block]:
        yield Text(self.results.verdict, "" if self.results.converged else "bad")
        yield from told(self.results.findings, self.labels.spoken(self.results.effects["quantity"]))
        if others := [*self.results.reservations, *extrapolation(self.results)]:
            yield Text(f"Bear in mind that {'; and that '.join(others)}.")
        yield Text(" ".join(self.results.provenance[self.results.simulated :]))

    def policies(self) -> Iterator[Block]:
        if self.results.effects.empty:
            yield Text(
                "No policy was given. Add a [[policy]] table to the model file, or use fit.policy."
            )
        else:
            yield Text(
                "The baseline is what the model predicts without a policy, and the counterfactual what "
                "it predicts with it. The effect is their difference, with its 95% interval. The group "
                f'"{EVERYONE}" is the average over the sample.'
            )
        said = set[str]()
        for k, (name, rows) in enumerate(self.results.effects.groupby("policy", sort=False), 1):
            levers, convention = self.results.levers[str(name)], self.results.conventions[str(name)]
            changes = "; ".join(f"{self._lever(key)} to {_written(x)}" for key, x in levers.items())
            yield Heading(str(name))
            new = f" {convention}" * (len(said := said | {convention}) > 1 or k == 1)
            yield Text(f"The policy sets {changes or 'nothing'}.{new}")
            yield from filter(None, [self.pictures.get(f"policy_{k}")])
            listed = rows[~rows["quantity"].isin(self.results.charted)]
            listed = sensitivity.with_caveats(listed, self.results.sensitivity)
            alone = (listed["group"] == EVERYONE).all()
            yield self.grid(listed.drop(columns=["policy", *["group"] * bool(alone)]))
        yield from self.family_part("policies")

    def estimates(self) -> Iterator[Block]:
        yield from map(Text, self.results.sentences)
        yield from self.family_part("estimates")
        yield Heading("Parameters")
        yield Text(READING)
        summary = self.results.summary
        blocks = summary.index.str.partition("[").get_level_values(0)
        for block, rows in summary.groupby(blocks, sort=False):
            yield Text(f"{self.labels.caption(str(block))}.")
            table, words = rows.reset_index(), list(map(self.labels.entry, rows.index))
            named = (f"{block}[{entry}]" for entry in words)
            if block not in rows.index and list(named) != list(rows.index):
                table = table.assign(name=table["parameter"], parameter=words)
            yield Grid.of(table)

    def fit_to_data(self) -> Iterator[Block]:
        yield Text(
            "Each feature of the data stands beside its distribution in data sets that were simulated "
            "from the fitted model. About one in twenty falls outside its interval by chance, and here "
            f"{len(self.missed)} of {len(self.checks)} do{'es' * (len(self.missed) == 1)}."
        )
        verdicts = np.where(self.checks.index.isin(self.missed), "outside", "")
        yield self.grid(self.checks.assign(**{"": verdicts}).reset_index())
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
        seconds = counted(round(attrs["sampling_time"]), "second")
        longer = f", from a run lengthened {attrs['thin']} times" if attrs["thin"] > 1 else ""
        yield Text(
            f"{counted(draws.sizes['chain'], 'chain')} of {SAMPLERS[attrs['sampler']]} gave "
            f"{draws.sizes['draw']:,} draws each{longer}, in {seconds}. "
            f"{self.results.verdict}"
        )
        yield Text(
            "A chain is one run of the sampler. These are the draws of the slowest and the main "
            "parameters, in which the chains should overlap and should not drift."
        )
        yield self.pictures["trace"]
        if "rank" in self.pictures:
            yield Text(
                "If the chains agree, each has an even share of the low and the high draws. Its line "
                "below then stays near zero. Black marks a stretch that strays too far, by a test whose "
                "p-value is shown. The slowest of many parameters may fail it by chance."
            )
            yield self.pictures["rank"]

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
        names = width.index.map(lambda name: f'"{self.labels.parameter(name)}"')
        found = [f"{text}: {listing(names[k])}." for text, k in readings.items() if k.any()]
        yield Text(
            f"The data are said to narrow a parameter if its interquartile range is under "
            f"{LITTLE_LEARNED:.0%} of its prior's. {' '.join(found) or 'They narrow every one.'}"
        )
        yield self.pictures["prior_posterior"]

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
            yield self.gallery.of_exhibit(exhibit)
        if exhibit.table is not None:
            yield self.grid(exhibit.table)

    def grid(self, table: pd.DataFrame) -> Grid:
        """Labels that repeat down the first column become headings, to leave room for the second."""
        table = self.labels.table(table)
        if table.columns[0] == "change":
            table = table.assign(change="Change: " + table["change"].astype(str))
        grid = Grid.of(table)
        repeats = any(not row[0] for row in grid.rows) and not any(grid.numeric[:2])
        return grid.lifted(1) if repeats else grid

    def _lever(self, name: str) -> str:
        return name if (label := self.labels.of(name)) == name else f"{name} ({label})"


def _written(value: object) -> str:
    if isinstance(value, dict):
        amounts = (x if isinstance(x, str) else f"{x:+g}" for x in value.values())
        return listing(f"{amount} for {key}" for key, amount in zip(value, amounts, strict=True))
    if isinstance(value, list):
        return " and ".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _spread(draws: xr.DataArray) -> xr.DataArray:
    return draws.quantile([0.25, 0.75], ("chain", "draw")).diff("quantile").squeeze("quantile")
