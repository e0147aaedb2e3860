"""What follows a fit of this family in particular."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats, interval
from bayesedu.errors import InputError, suggestion
from bayesedu.modelling import marginal, scenarios
from bayesedu.modelling.analysis import Analysis
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.row_samples import some_of
from bayesedu.modelling.telling import tell
from bayesedu.report.results import EVERYONE
from .graph import SystemLikelihood
from .inputs import Inputs
from .least_squares import average_effect, comparison, switches
from .parameters import Values
from .prediction import People, expected
from .quantities import quantities_of
from .treatment import Instruments, Treatment, check_instruments, treatments

type SystemAnalysis = Analysis[SystemLikelihood]


class SystemFit(Fit[SystemLikelihood]):
    """A fit of `EquationSystem`, which has these methods as well as those of every `Fit`."""

    def treatment_effects(
        self, treatment: str | None = None, instrument: Instruments = None
    ) -> pd.DataFrame:
        """Give the effects of each treatment, which is an outcome that enters a later equation or
        decides which one applies.

        The column `estimand` is "ATE" for the average effect, and "ATT" and "ATU" for those on the
        treated and the untreated. "LATE" is the effect on the people whom an instrument moves.
        "MTE" is the marginal effect at a given `resistance` to treatment, and `supported` says
        whether the data have both treated and untreated people there.

        Args:
            treatment: The treatment's column. By default, the table has every treatment.
            instrument: The instrument for the LATE: its column, or a dict such as
                `{"distance": (5, 20)}` with the values that it moves from and to. By default each
                instrument moves between its two values, or from its lower quartile to its upper.
        """
        check_instruments(instrument)
        found = treatments(self.analysis.likelihood.inputs)
        if not found:
            raise InputError(
                "The model has no treatment. Put an earlier outcome in a later formula, or give two "
                "equations opposite conditions on it."
            )
        if treatment is not None and treatment not in found:
            raise InputError(
                f'"{treatment}" is no treatment in this model. {suggestion(treatment, found)}'
            )
        wanted = [treatment] if treatment else found
        if instrument is not None and not treatment:
            names = {instrument} if isinstance(instrument, str) else set(instrument)
            wanted = [
                c for c in found if names <= set(treatment_of(self.analysis, c).instruments)
            ] or found
        return pd.concat(
            [effects_of(self.analysis, c, instrument) for c in wanted], ignore_index=True
        )

    def least_squares(self) -> pd.DataFrame:
        """Set the posterior mean and s.d. of each endogenous term beside its estimates by least
        squares and by two-stage least squares.

        Those come with robust standard errors, and with the F statistic of the first stage.
        """
        ours, inputs = self.summary()[["mean", "sd"]].reset_index(), self.analysis.likelihood.inputs
        for own, column in switches(inputs):
            name = next(q.name for q in quantities_of(inputs) if q.equations == own and q.is_main)
            row = (
                effects_of(self.analysis, column).set_index("quantity").loc[[name]].iloc[0]
            )  # the ATE
            ours.loc[len(ours)] = average_effect(inputs, own, column), row["effect"], row["sd"]
        return ours.merge(least_squares(self.analysis), "right", on="parameter")

    def marginal_effects(self, at: str = "all") -> pd.DataFrame:
        """Give the effect of each covariate on every outcome, including the part that passes
        through earlier outcomes.

        Args:
            at: Whom to describe. "all" averages over the sample, "typical" takes a person with
                typical covariates, and the name of one of the model's `profiles` takes that person.
        """
        inputs = self.analysis.likelihood.inputs
        tell(marginal.left_behind(inputs.table, inputs.covariates))
        return marginal_effects(self.analysis, at).copy()

    def group_effects(self) -> pd.DataFrame:
        """Give the distance of each group's intercepts and varying slopes from the common ones.
        Some equation must have a `group`.
        """
        inputs = self.analysis.likelihood.inputs
        if (effects := Values.of(self.analysis.with_effects.draws(), inputs).effects) is None:
            raise InputError(
                "The model has no group effects. Fit it with group set in an equation."
            )
        parts = []
        for v, own in zip(inputs.varying, effects, strict=True):
            e, grouping = inputs.equations[v.equation], inputs.groupings[v.grouping]
            labels = {"group": grouping.names, "parameter": f"{e.name}[{e.design.names[v.column]}]"}
            people = np.bincount(grouping.member[e.seen], minlength=len(grouping.names))
            parts.append(
                pd.DataFrame(
                    labels
                    | {
                        "people": people,
                        "mean": own.mean(axis=0),
                        "sd": own.std(axis=0),
                        **interval(own),
                    }
                )
            )
        return pd.concat(parts, ignore_index=True)


def treatment_of(analysis: SystemAnalysis, column: str) -> Treatment:
    return Treatment(analysis.likelihood, analysis.draws(), column)


def effects_of(
    analysis: SystemAnalysis, column: str, instrument: Instruments = None
) -> pd.DataFrame:
    return analysis.remember(
        ("treatment", column, repr(instrument)),
        lambda: treatment_of(analysis, column).table(instrument),
    )


def least_squares(analysis: SystemAnalysis) -> pd.DataFrame:
    return analysis.remember("least squares", lambda: comparison(analysis.likelihood.each))


def marginal_effects(analysis: SystemAnalysis, at: str) -> pd.DataFrame:
    likelihood, first = analysis.likelihood, analysis.likelihood.inputs
    profile = None if at == EVERYONE else first.profiles(scenarios.profile_named(first.spec, at))
    quantities = quantities_of(first)

    def under(draws: Draws, size: int | None, column: str, change: marginal.Change) -> Floats:
        def compute(inputs: Inputs, own: Draws) -> Floats:
            table = inputs.table if profile is None else profile
            rows: Any = some_of(np.arange(len(table)), size) if profile is None else None
            people = People.of(inputs, marginal.changed(table, column, change), rows)
            return expected(inputs, own, people)

        return likelihood.by_imputation(draws, compute)

    def reached(column: str) -> list[int]:
        def reads(j: int, observed: bool) -> bool:
            e = first.equations[j]
            own = e.reads if observed else e.formula.columns
            earlier = first.ancestors(k for c in own for k in first.explaining(c))
            return column in own or any(column in first.equations[k].reads for k in earlier)

        return [
            k
            for k, q in enumerate(quantities)
            if any(reads(j, q.where_observed) for j in q.equations)
        ]

    designs = [e.design for e in first.equations]
    covariates = [c for c in first.covariates if any(c in design.covariates for design in designs)]
    kept, rows = {c: reached(c) for c in covariates}, len(first.table) * (profile is None)

    def effects(draws: Draws, size: int | None) -> list[marginal.Effect]:
        return list(marginal.effects(designs, kept, partial(under, draws, size)))

    compute = partial(marginal.averaged, effects, analysis.draws(), rows)
    return marginal.table(
        analysis.remember(("marginal", at), compute), [q.name for q in quantities]
    )
