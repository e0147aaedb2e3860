"""What follows a fit of this family in particular."""

from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesedu.families.fit import Fit
from bayesedu.families.household_schooling.grants import best_grants
from bayesedu.families.household_schooling.spec import HouseholdPolicy
from bayesedu.families.ledger import FREE
from bayesedu.families.people import ids_of
from bayesedu.families.scenarios import Outcomes
from bayesedu.families.spec import Policy, PolicyCore
from bayesedu.findings import Finding
from bayesedu.inference.progress import in_threads
from custom_samplers.jit import Floats

if TYPE_CHECKING:
    from bayesedu.families.household_schooling.model import HouseholdSchooling

LEAST_R_SQUARED = 0.99


class HouseholdFit(Fit):
    model: "HouseholdSchooling"

    @cached_property
    def _centre(self) -> Floats:
        free = self.idata["posterior"][FREE].mean(("chain", "draw")).to_numpy()
        return self.model._ledger.vectors(free)

    @cached_property
    def _r_squared(self) -> float:
        """The least of any age and type, at the posterior mean."""
        return float(np.nanmin(self.model._program.r_squared(self._centre)))

    def _doubts(self) -> list[Finding]:
        problem = (
            f"The regression that stands in for Emax has an R-squared as low as {self._r_squared:.3f}, "
            "so the solution may be poor."
        )
        found = Finding(problem, "See whether more solver.states move the results.")
        return [found] if self._r_squared < LEAST_R_SQUARED else []

    def best_grants(self, budget: float, grades: str = "3-9", name: str = "Best grants") -> Policy:
        """The yearly grants for these grades, by sex, that buy the most completed schooling for a
        lifetime cost per family of `budget`. Pass the result to `fit.policy` for its effects."""
        wanted = self.model._checked(Policy(name, budget=budget, budget_grades=grades))
        return Policy(
            **self._spent(wanted).model_dump(include={"name", "grant_girls", "grant_boys"})
        )

    def type_probabilities(self) -> pd.DataFrame:
        """Each household's posterior probability of each type."""
        inputs, draws = self.model._inputs, self._draws(self.model._budget.policies)
        vectors = list(self.model._ledger.from_draws(draws))
        after = in_threads("Solving", lambda v: self.model._program.solved(v).after, vectors)
        ids = pd.Index(
            ids_of(inputs.years, inputs.spec.household)[inputs.first], name=inputs.spec.household
        )
        types = pd.Index([str(k + 1) for k in range(inputs.spec.types)], name="type")
        return pd.DataFrame(np.mean(after, axis=0, dtype=float), ids, types)

    def _spent(self, policy: PolicyCore) -> PolicyCore:
        if not (isinstance(policy, HouseholdPolicy) and policy.budget):
            return policy
        key = ("grants", policy.model_dump_json(exclude={"name", "by"}))
        found = self._remember(key, lambda: best_grants(self.model._program, self._centre, policy))
        return found.model_copy(update={"name": policy.name, "by": policy.by})

    def _outcomes(self, policy: PolicyCore, executor: Executor | None = None) -> Outcomes:
        return super()._outcomes(self._spent(policy), executor)
