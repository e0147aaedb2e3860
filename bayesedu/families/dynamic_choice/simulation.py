"""Simulated panels, and their features beside the data's."""

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, Integers
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Frames, Simulator, Statistics
from bayesedu.progress import in_threads
from bayesedu.solvers.dynamic.program import NONE
from .graph import DynamicLikelihood
from .lives import replicate
from .reader import STAND_IN

STRETCHES = 3  # of periods, in each of which the checks look at the options' shares
FEWEST = 10  # rows for a statistic of wages


class DynamicSimulator(Simulator):
    def __init__(self, likelihood: DynamicLikelihood) -> None:
        self.solver, self.inputs = likelihood.solver, likelihood.solver.inputs

    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        inputs, new = self.inputs, replicate(self.solver, draw.vectors[0], rng)
        panel, model, spec = inputs.panel, inputs.model, inputs.spec
        frame, blank = panel.table.frame.copy(), (panel.choice == NONE).all()
        frame.attrs = {key: x for key, x in frame.attrs.items() if key != STAND_IN}
        frame[spec.choice] = pd.Series(np.array(model.codes)).reindex(new.choice).array
        for column in model.explained[1:]:
            frame[column] = np.nan
        for j, formula in model.wages.items():
            paid = np.exp(new.log_wage) if formula.logged else new.log_wage
            frame[formula.response] = np.where(new.choice == j, paid, frame[formula.response])
        columns = dict(inputs.space.book.frame(inputs.space.coded, new.state)[model.states].items())
        for (name, event), values in zip(
            spec.events.items(), model.outcomes[new.outcome].T, strict=True
        ):
            columns[name] = pd.Series(np.array(event.values)[values])
        for name in panel.table.labels.keys() & set(model.copies):  # A new table has no labels.
            columns[name] = columns[name].map(panel.table.labels[name])
        for name, values in columns.items():
            if name in frame or (blank and name in model.states):
                if values.dtype.kind == "f" and not (values % 1).any():
                    values = values.astype(int)
                frame[name] = (values if blank else values.where(frame[name].notna().array)).array
        return {"data": frame}

    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, list[Statistics]]:
        panel, vectors = self.inputs.panel, draws.vectors
        generators = np.random.default_rng(seed).spawn(len(vectors))

        def replicated(k: int) -> Statistics:
            new = replicate(self.solver, vectors[k], generators[k])
            events = np.where(panel.events == NONE, NONE, self.inputs.model.outcomes[new.outcome])
            return self._features(new.choice, new.log_wage, events)

        own = self._features(panel.choice, panel.log_wage, panel.events)
        return own, in_threads("Simulating lives", replicated, range(len(vectors)))

    def _features(self, choice: Integers, log_wage: Floats, events: Integers) -> Statistics:
        panel, model, found = self.inputs.panel, self.inputs.model, dict[str, float]()
        weights, seen = panel.weights[panel.person], choice != NONE

        def mean(values: np.ndarray, among: np.ndarray, fewest: int = 1) -> float:
            enough = among.sum() >= fewest and weights[among].any()
            return float(np.average(values[among], weights=weights[among])) if enough else np.nan

        periods, before = np.unique(panel.period[seen]), panel.row_at[panel.person, panel.step - 1]
        last = np.where(before == NONE, NONE, choice[before])
        for j, option in enumerate(model.options):
            for own in filter(len, np.array_split(periods, STRETCHES)):
                when = f"{model.spec.period} {own[0]}{f'-{own[-1]}' * (len(own) > 1)}"
                found[f"share in {option}, {when}"] = mean(
                    choice == j, seen & np.isin(panel.period, own)
                )
            found[f"share who repeat {option}"] = mean(choice == j, seen & (last == j))
            if j in model.wages:
                paid = (choice == j) & ~np.isnan(log_wage)
                found[f"mean log wage in {option}"] = centre = mean(log_wage, paid, FEWEST)
                found[f"s.d. of log wages in {option}"] = (
                    mean((log_wage - centre) ** 2, paid, FEWEST) ** 0.5
                )
                growth = log_wage - log_wage[before]
                again = (last == j) & paid & ~np.isnan(growth)
                found[f"mean wage growth in {option}"] = centre = mean(growth, again, FEWEST)
                found[f"s.d. of wage growth in {option}"] = (
                    mean((growth - centre) ** 2, again, FEWEST) ** 0.5
                )
        for keys, values in zip(self.inputs.formulas.of_event, events.T, strict=True):
            for value, (_, name) in enumerate(keys if (values != NONE).any() else [], 1):
                found[f"share with {name}"] = mean(values == value, values != NONE)
        return found
