"""Simulated panels, and their features beside the data's."""

import numpy as np
import pandas as pd

from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Frames, Simulator, Statistics
from bayesedu.progress import in_threads
from bayesedu.solvers.dynamic.program import NONE
from .graph import DynamicLikelihood
from .lives import lives
from .reader import STAND_IN
from .window import Seen

STRETCHES = 3  # of periods, in each of which the checks look at the options' shares
FEWEST = 10  # rows of the data, for a statistic of wages


class DynamicSimulator(Simulator):
    def __init__(self, likelihood: DynamicLikelihood) -> None:
        self.solver, self.inputs, self.window = (
            likelihood.solver,
            likelihood.inputs,
            likelihood.window,
        )

    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        panel, model, space = self.inputs.panel, self.inputs.model, self.inputs.space
        whole, rows = lives(self.solver, draw.vectors[0], self.window.steps, rng), self.window.rows
        choice, log_wage, events = (x[rows] for x in self.window.of(whole, rng, in_its_rows=True))
        frame, blank = panel.table.frame.copy(), (panel.choice == NONE).all()
        frame.attrs = {key: x for key, x in frame.attrs.items() if key != STAND_IN}
        frame[model.spec.choice] = pd.Series(np.array(model.codes)).reindex(choice).array
        frame[model.explained[1:]] = np.nan
        for j, formula in model.wages.items():
            paid = np.exp(log_wage) if formula.logged else log_wage
            frame[formula.response] = np.where(choice == j, paid, frame[formula.response])
        for k, (name, event) in enumerate(model.spec.events.items()):
            if name in frame:
                frame[name] = pd.Series(event.values).reindex(events[:, k]).array
        states = space.book.frame(space.coded, whole.state[rows]).set_axis(frame.index)
        for name in (name for name in model.states if blank or name in frame):
            values = states[name]
            if name in model.copies and name in panel.table.labels:  # A new table has no labels.
                values = values.map(panel.table.labels[name])
            elif values.dtype.kind == "f" and not (values % 1).any():
                values = values.astype(int)
            frame[name] = values.array if blank else values.where(frame[name].notna().array).array
        return {"data": frame}

    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, list[Statistics]]:
        vectors, generators = draws.vectors, np.random.default_rng(seed).spawn(len(draws))

        def replicated(k: int) -> Statistics:
            whole = lives(self.solver, vectors[k], self.window.steps, generators[k])
            return self._features(self.window.of(whole, generators[k]))

        others = in_threads("Simulating lives", replicated, range(len(vectors)))
        return self._features(self.window.data, FEWEST), others

    def _features(self, seen: Seen, earners: int = 1) -> Statistics:
        model, period, found = self.inputs.model, self.window.period, dict[str, float]()
        (choice, log_wage, events), known = seen, seen.choice != NONE
        weights = np.broadcast_to(self.inputs.panel.weights[:, None], choice.shape)

        def mean(values: np.ndarray, among: np.ndarray, fewest: int = 1) -> float:
            enough = among.sum() >= fewest and (own := weights[among]).any()
            return float(np.average(values[among], weights=own)) if enough else np.nan

        last = np.pad(choice[:, :-1], ((0, 0), (1, 0)), constant_values=NONE)
        growth = np.diff(log_wage, prepend=np.nan)
        periods = np.unique(period[self.window.data.choice != NONE])
        stretches = [(own[0], own[-1]) for own in np.array_split(periods, STRETCHES) if len(own)]
        for j, option in enumerate(model.options):
            for first, end in stretches if (j, len(model.options)) != (1, 2) else ():  # the rest
                when = f"{model.spec.period} {first}{f'-{end}' * int(end > first)}"
                within = known & (period >= first) & (period <= end)
                found[f"share in {option}, {when}"] = mean(choice == j, within)
            found[f"share who repeat {option}"] = mean(choice == j, known & (last == j))
            wages = {"log wage": (log_wage, True), "wage growth": (growth, last == j)}
            for name, (values, among) in wages.items() if j in model.wages else ():
                among = among & (choice == j) & ~np.isnan(values)
                found[f"mean {name} in {option}"] = centre = mean(values, among, earners)
                variance = mean((values - centre) ** 2, among, earners)
                found[f"s.d. of {name} in {option}"] = variance**0.5
        for k, keys in enumerate(self.inputs.formulas.of_event):
            for value, (_, name) in enumerate(keys, 1):
                found[f"share with {name}"] = mean(events[..., k] == value, events[..., k] != NONE)
        return found
