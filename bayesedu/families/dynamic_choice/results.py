"""What follows a fit of this family in particular."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesedu.arrays import INTERVAL, Floats, describe
from bayesedu.data import records
from bayesedu.data.table import Source
from bayesedu.modelling.fit import Fit
from bayesedu.progress import in_threads
from bayesedu.solvers.dynamic.program import NONE
from .forecasts import Scenario
from .graph import DynamicLikelihood
from .inputs import Inputs
from .keys import MOST_PERIODS, DynamicPolicy
from .lives import lives
from .panel import Rows
from .window import Seen, Window

SAMPLES = 200  # that are simulated at given values
MOST_CELLS = 50_000_000  # draws of choice probabilities


class DynamicFit(Fit[DynamicLikelihood]):
    """A fit of `DynamicChoice`, which has these methods as well as those of every `Fit`."""

    def choice_shares(self, data: Source | None = None) -> pd.DataFrame:
        """Compare the share of people in each option, and its mean log wage, with the model's
        prediction for each period.

        The prediction follows people from their first states alone. Its 95% interval is for a
        sample of the same size.

        Args:
            data: The path of a data file, or a DataFrame, with other rows of the same people, such
                as later ones that the fit did not see. By default it uses the rows that were
                fitted.
        """
        own = self.analysis.likelihood
        if data is None:
            return self.analysis.remember("shares", lambda: self._beside(own.window)).copy()
        return self._beside(_window_of(own.inputs, data))

    def choice_probabilities(self) -> pd.DataFrame:
        """Give the probability of each option, for each type, in each state that the data hold,
        with 95% intervals.
        """
        solver, vectors = self.analysis.likelihood.solver, list(self.analysis.draws().vectors)
        inputs, scenario = solver.inputs, Scenario(solver, DynamicPolicy(name="As it is"))
        states = np.unique([*inputs.arcs.state, *inputs.space.first])
        s, j = np.nonzero(inputs.space.available[states])
        types = np.arange(inputs.spec.types)
        vectors = vectors[:: -(-len(vectors) * len(types) * len(s) // MOST_CELLS)]

        def chances(vector: Floats) -> Floats:
            return np.hstack([x.chosen[states[s], j] for _, x, _ in scenario.conduct(vector, True)])

        own = inputs.space.book.frame(inputs.space.coded, states[s])
        own[inputs.spec.choice] = np.array(inputs.model.options)[j]
        rows = pd.concat([own.assign(type=t + 1) if len(types) > 1 else own for t in types])
        index = pd.MultiIndex.from_frame(rows)
        draws = np.array(in_threads("Solving", chances, vectors))
        return pd.DataFrame(describe(draws), index).sort_index()

    def type_shares(self) -> pd.DataFrame:
        """Give each type's share of the sample, with its 95% interval."""
        solver = self.analysis.likelihood.solver
        p, inputs = solver.parameters, solver.inputs
        odds = self.analysis.draws().vectors[:, p.entries[:, len(inputs.formulas.names) :]]
        shares = softmax(odds @ solver.odds.T[: odds.shape[2]], axis=1)
        weights = np.bincount(solver.odds_row, inputs.panel.weights) / len(solver.odds_row)
        return pd.DataFrame(describe(shares @ weights), self._types)

    def type_probabilities(self) -> pd.DataFrame:
        """Give each person's probability of being of each type, given their choices and wages."""
        solver, vectors = self.analysis.likelihood.solver, list(self.analysis.draws().vectors)
        after = in_threads("Solving", lambda v: softmax(solver.by_type(v), axis=1), vectors)
        ids = pd.Index(solver.inputs.panel.ids, name=solver.inputs.spec.person)
        return pd.DataFrame(np.mean(after, axis=0), ids, self._types)

    @property
    def _types(self) -> pd.Index:
        return pd.Index([str(t + 1) for t in range(self.model.spec.types)], name="type")

    def _beside(self, window: Window) -> pd.DataFrame:
        solver, model, vectors = (
            self.analysis.likelihood.solver,
            window.model,
            self.analysis.draws().vectors,
        )
        vectors = np.repeat(vectors, SAMPLES if len(vectors) == 1 else 1, axis=0)
        periods, period = np.unique(window.period, return_inverse=True)
        weights = np.broadcast_to(solver.inputs.panel.weights[:, None], period.shape)
        generators, shape = (
            np.random.default_rng(0).spawn(len(vectors)),
            (len(periods), len(model.options)),
        )

        def features(seen: Seen) -> Floats:
            known = seen.choice != NONE
            cell, wage = (
                np.ravel_multi_index((period[known], seen.choice[known]), shape),
                seen.log_wage[known],
            )
            counts, earners, sums = (
                np.bincount(cell, weights[known] * x, np.prod(shape)).reshape(shape)
                for x in (1, ~np.isnan(wage), np.nan_to_num(wage))
            )
            with np.errstate(invalid="ignore"):
                shares = counts / counts.sum(axis=1, keepdims=True)
                return np.hstack([shares, (sums / earners)[:, model.waged]]).ravel()

        def predicted(k: int) -> Floats:
            whole = lives(solver, vectors[k], window.steps, generators[k])
            return features(window.of(whole, generators[k]))

        names = [f"share in {x}" for x in model.options]
        names += [f"mean log wage in {model.options[j]}" for j in model.wages]
        draws = pd.DataFrame(
            np.array(in_threads("Simulating lives", predicted, range(len(vectors))))
        )
        lower, upper = map(draws.quantile, INTERVAL)
        table = pd.DataFrame({"observed": features(window.data), "predicted": draws.mean()})
        index = pd.MultiIndex.from_product([periods, names], names=[model.spec.period, "quantity"])
        return table.assign(lower=lower, upper=upper).set_axis(index).dropna()


def _window_of(inputs: Inputs, data: Source) -> Window:
    """For other rows of the model's people."""
    spec, panel = inputs.spec, inputs.panel
    table = spec.read(data)
    table.require([spec.person, spec.period, *inputs.model.explained], "the model")
    table = table.complete([spec.person, spec.period], spec.missing)
    records.require_unique(table, [spec.person, spec.period], "person and period")
    rows, person = (
        Rows(inputs.model, table),
        pd.Index(panel.ids).get_indexer(records.ids_of(table, spec.person)),
    )
    if (unknown := person < 0).any():
        raise table.error(
            f"{table.first(spec.person, unknown)}, who is not in the fit. Leave them out."
        )
    last = spec.periods[1] if spec.periods else panel.first_period[person] + MOST_PERIODS
    if (outside := (rows.period < panel.first_period[person]) | (rows.period > last)).any():
        raise table.error(
            f"{table.first(spec.period, outside)}, which is before that person's first row in the fit, "
            "or after the last period. Leave those rows out."
        )
    if (rows.choice == NONE).all():
        raise table.error(f'column "{spec.choice}" holds no choice to compare with. Fill it in.')
    return Window(rows, person, panel.first_period)
