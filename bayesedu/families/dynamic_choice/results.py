"""What follows a fit of this family in particular."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesedu.arrays import INTERVAL, Floats, describe
from bayesedu.data import records
from bayesedu.data.table import Source
from bayesedu.errors import InputError
from bayesedu.modelling.fit import Fit
from bayesedu.progress import in_threads
from bayesedu.solvers.dynamic.program import NONE
from .forecasts import Scenario
from .graph import DynamicLikelihood
from .keys import DynamicPolicy
from .lives import asked, lives
from .panel import Rows

SAMPLES = 200  # that are simulated at given values
MOST_CELLS = 50_000_000  # draws of choice probabilities


class DynamicFit(Fit[DynamicLikelihood]):
    def choice_shares(self, data: Source | None = None) -> pd.DataFrame:
        """The share in each option by period, and its mean log wage, beside the model's prediction
        from people's first states, with a 95% interval for a sample of that size.

        Args:
            data: Other rows of the same people, such as later ones that the fit did not see.
        """
        if data is None:
            inputs = self.analysis.likelihood.inputs
            return self.analysis.remember("shares", lambda: self._beside(inputs.panel)).copy()
        model = self.analysis.likelihood.inputs.model
        table = model.spec.read(data)
        table.require([model.spec.person, model.spec.period, *model.explained], "the model")
        return self._beside(
            Rows(model, table.complete([model.spec.person, model.spec.period], model.spec.missing))
        )

    def choice_probabilities(self) -> pd.DataFrame:
        """The chance of each option, for each type, in the states that the data hold."""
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
        return pd.DataFrame(
            describe(np.array(in_threads("Solving", chances, vectors))), index
        ).sort_index()

    def type_shares(self) -> pd.DataFrame:
        """Each type's share of the sample."""
        solver = self.analysis.likelihood.solver
        p, inputs = solver.parameters, solver.inputs
        odds = self.analysis.draws().vectors[:, p.entries[:, len(inputs.formulas.names) :]]
        shares = softmax(odds @ solver.odds.T[: odds.shape[2]], axis=1)
        weights = np.bincount(solver.odds_row, inputs.panel.weights) / len(solver.odds_row)
        return pd.DataFrame(describe(shares @ weights), self._types)

    def type_probabilities(self) -> pd.DataFrame:
        """Each person's posterior probability of each type."""
        solver, vectors = self.analysis.likelihood.solver, list(self.analysis.draws().vectors)
        after = in_threads("Solving", lambda v: softmax(solver.by_type(v), axis=1), vectors)
        ids = pd.Index(solver.inputs.panel.ids, name=solver.inputs.spec.person)
        return pd.DataFrame(np.mean(after, axis=0), ids, self._types)

    @property
    def _types(self) -> pd.Index:
        return pd.Index([str(t + 1) for t in range(self.model.spec.types)], name="type")

    def _beside(self, rows: Rows) -> pd.DataFrame:
        solver, table = self.analysis.likelihood.solver, rows.table
        spec, model, panel = solver.inputs.spec, solver.inputs.model, solver.inputs.panel
        person = pd.Index(panel.ids).get_indexer(records.ids_of(table, spec.person))
        if (unknown := person < 0).any():
            raise table.error(
                f"{table.first(spec.person, unknown)}, who is not in the fit. Leave them out."
            )
        step, seen = rows.period - panel.first_period[person], rows.choice != NONE
        if (outside := (step < 0) | (rows.period > (spec.periods or [np.inf])[-1])).any():
            raise table.error(
                f"{table.first(spec.period, outside)}, which is before that person's first row in the "
                "fit, or after the last period. Leave those rows out."
            )
        if not seen.any():
            raise InputError("There are no choices to compare with. Give data that hold some.")
        period, periods = pd.factorize(rows.period[seen], sort=True)
        weights, size = panel.weights[person[seen]], len(model.options)

        def features(choice: np.ndarray, log_wage: Floats) -> Floats:
            cell, paid = period * size + choice[seen], ~np.isnan(log_wage[seen])
            each = (weights, weights * paid, weights * np.nan_to_num(log_wage[seen]))
            counts, earners, sums = (
                np.bincount(cell, x, len(periods) * size).reshape(-1, size) for x in each
            )
            with np.errstate(invalid="ignore"):
                return np.hstack(
                    [counts / counts.sum(axis=1, keepdims=True), (sums / earners)[:, model.waged]]
                )

        vectors = self.analysis.draws().vectors
        vectors = np.repeat(vectors, SAMPLES if len(vectors) == 1 else 1, axis=0)
        generators = np.random.default_rng(0).spawn(len(vectors))

        def predicted(k: int) -> Floats:
            new = lives(solver, vectors[k], step.max() + 1, generators[k]).at(person, step)
            return features(new.choice, np.where(asked(rows, generators[k]), new.log_wage, np.nan))

        names = [f"share in {x}" for x in model.options]
        names += [f"mean log wage in {model.options[j]}" for j in model.wages]
        index = pd.MultiIndex.from_product([periods, names], names=[spec.period, "quantity"])
        draws = pd.DataFrame(
            np.reshape(
                in_threads("Simulating lives", predicted, range(len(vectors))), (len(vectors), -1)
            )
        )
        columns = {
            "observed": features(rows.choice, rows.log_wage).ravel(),
            "predicted": draws.mean(),
        }
        columns |= {
            name: draws.quantile(q) for name, q in zip(("lower", "upper"), INTERVAL, strict=True)
        }
        return pd.DataFrame(columns).set_axis(index).dropna()
