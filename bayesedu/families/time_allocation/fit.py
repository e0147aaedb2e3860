"""What follows a fit of this family in particular."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from bayesedu.families.fit import Fit
from bayesedu.families.ledger import FREE
from bayesedu.families.people import ids_of
from bayesedu.families.time_allocation import choices
from bayesedu.families.time_allocation.estimation import SAME_HEIGHT
from bayesedu.families.time_allocation.inputs import EFFECTS
from bayesedu.families.time_allocation.program import Economy, Program
from bayesedu.findings import Finding
from bayesedu.solvers.allocation import basis, induction, stage
from custom_samplers.jit import Floats

if TYPE_CHECKING:
    from bayesedu.families.time_allocation.model import TimeAllocation

LEAST_R_SQUARED, MOST_GAP, MOST_DISTANCE, MOST_SHARE = 0.99, 0.01, 0.5, 0.95
TRIED = 64  # people whose own solution is compared with their mix of the anchors'


class Accuracy(NamedTuple):
    r_squared: float  # the least of any age and person
    gap: float  # in a choice's probability, on average, between a person's own solution and his mix

    @classmethod
    def at(cls, program: Program, vector: Floats) -> "Accuracy":
        economy, tastes = Economy(program, vector), program.parameters.tastes(vector)
        rows, anchors = choices.rows_of(economy), economy.anchors(tastes)
        tried = np.resize(program.generator(3).permutation(np.unique(rows.person)), TRIED)
        values = np.zeros((*program.states.shape[:2], TRIED))
        own = induction.induct(economy.problem(tried).under(tastes), values)
        fitted = [
            basis.design(s, program.stocks) @ c.T for s, c in zip(program.states, own, strict=False)
        ]
        unexplained = np.var(program.spec.discount * values - fitted, axis=1)
        spread = np.var(program.spec.discount * values, axis=1)

        mixed = induction.solve(*economy.problem(anchors.people).under(tastes))
        selected, technology = np.isin(rows.person, tried), rows.indices.technology
        himself = np.eye(TRIED)[(np.arange(len(anchors.mix))[:, None] == tried).argmax(axis=1)]
        shared: tuple[Any, ...] = (
            rows.person,
            rows.states,
            choices.powers_of(technology[:, 0]),
            program.stocks,
            program.first_age,
        )
        exact, approximate = (
            softmax(
                stage.options(
                    rows.indices.tastes(tastes),
                    basis.ahead(*solution, *shared),
                    tastes.shape,
                    technology,
                    *rows.rules,
                )[selected],
                axis=1,
            )
            for solution in [(own, himself), (mixed, anchors.mix)]
        )
        return cls(
            1 - float(np.max(unexplained / np.maximum(spread, 1e-9))),
            float(abs(exact - approximate).mean()),
        )


class AllocationFit(Fit):
    model: "TimeAllocation"

    @cached_property
    def _centre(self) -> Floats:
        return self.model._ledger.vectors(
            self.idata["posterior"][FREE].mean(("chain", "draw")).to_numpy()
        )

    def _draws(self, most: int) -> xr.Dataset:
        """They carry the posterior mean, so that any part of them is solved for the same people."""
        return super()._draws(most).assign_attrs(centre=self._centre)

    @cached_property
    def _accuracy(self) -> Accuracy:
        return Accuracy.at(self.model._program, self._centre)

    def _doubts(self) -> list[Finding]:
        steps, ledger, accuracy = self.idata["steps"].attrs, self.model._ledger, self._accuracy
        distance, share, gap = (
            steps.get(k, 0) for k in ("distance", "from_first_stage", "between_maxima")
        )
        money = ledger.names[ledger.free] == "money"
        estimate = self.idata["posterior"][FREE].to_numpy()[..., money].mean(axis=(0, 1))
        doubts = [
            (
                self.model.spec.method == "kernel",
                "The preferences rest on kernel probabilities and look two years ahead, as Gayle's first "
                "step does. Both bias them, and the intervals allow for neither.",
                'Use method = "iterated".',
            ),
            (
                distance > MOST_DISTANCE,
                f"The search for the preferences stopped {distance:.2g} s.d. short of a maximum, so their "
                "posterior is not to be trusted.",
                "Simplify the tastes, or tighten their priors.",
            ),
            (
                share > MOST_SHARE,
                f"The first stage accounts for up to {share:.0%} of a preference's variance. That is carried "
                "to first order only, so some draws may fit the choices badly, and policy results may be far "
                "off.",
                "Use fewer wage terms, or fix the poorly known ones, such as wage_skilled[year].",
            ),
            (
                gap > SAME_HEIGHT,
                f"The two searches for the preferences ended at different maxima, {gap:,.0f} apart in log "
                "density. The higher is used, but there may be others.",
                "Simplify the tastes, or tighten their priors.",
            ),
            (
                (estimate < (ledger.mean - 3 * ledger.sd)[money]).any(),
                "The value of money is estimated near zero, so no subsidy can matter.",
                "Check that wages vary between people with the same tastes, or state a prior for money.",
            ),
            (
                accuracy.r_squared < LEAST_R_SQUARED,
                "The polynomial that stands in for the value of the future has an R-squared as low as "
                f"{accuracy.r_squared:.3f}.",
                "See whether more solver.states move the results.",
            ),
            (
                accuracy.gap > MOST_GAP,
                f"Interpolating between people puts choice probabilities out by {accuracy.gap:.3f} "
                "on average.",
                "Raise solver.people.",
            ),
        ]
        return [Finding(problem, remedy) for holds, problem, remedy in doubts if holds]

    def steps(self) -> pd.DataFrame:
        """The preferences' modes with kernel and with the model's own choice probabilities, looking two
        years ahead or over the whole life. The last two differ by the bias of finite dependence."""
        record = self.idata["steps"]
        if "estimate" not in record:
            return pd.DataFrame()
        table = record["estimate"].to_pandas().T.rename_axis(index="parameter", columns=None)
        return table[sorted(table)]

    def person_effects(self) -> pd.DataFrame:
        """Each person's effects on log wages and log consumption, in expectation at the posterior mean."""
        program, spec = self.model._program, self.model.spec
        ids = pd.Index(
            ids_of(program.inputs.table, spec.person)[program.inputs.first], name=spec.person
        )
        table = pd.DataFrame(program.first_stage.effects(self._centre), ids, EFFECTS)
        return table.iloc[:, : len(program.first_stage.regressions)]
