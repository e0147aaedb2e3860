"""What follows a fit of this family in particular."""

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.data.records import ids_of
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.spec import Policy, PolicySettings
from bayesedu.progress import in_threads
from .forecasts import Forecaster, Scenario
from .graph import HouseholdLikelihood
from .keys import HouseholdPolicy


class HouseholdFit(Fit[HouseholdLikelihood]):
    """A fit of `HouseholdSchooling`, which has these methods as well as those of every `Fit`."""

    def best_grants(self, budget: float, grades: str = "3-9", name: str = "Best grants") -> Policy:
        """Find the yearly grants, by grade and sex, that buy the most completed schooling for a
        given cost.

        It returns a `Policy`. Pass that to `fit.policy` for its effects.

        Args:
            budget: The cost for each family over its lifetime, in the money of the data.
            grades: The range of grades that may have a grant.
            name: What the policy is to be called.
        """
        spent = self.analysis.settled(Policy(name, budget=budget, budget_grades=grades))
        return Policy(**spent.model_dump(include={"name", "grant_girls", "grant_boys"}))

    def type_probabilities(self) -> pd.DataFrame:
        """Give each household's probability of being of each type, given what it was seen to do."""
        solver, vectors = self.analysis.likelihood.solver, list(self.analysis.draws().vectors)
        after = in_threads("Solving", lambda v: solver.solved(v).after, vectors)
        inputs = solver.inputs
        column = inputs.spec.household
        ids = pd.Index(ids_of(inputs.years, column)[inputs.first], name=column)
        types = pd.Index([str(k + 1) for k in range(inputs.spec.types)], name="type")
        return pd.DataFrame(np.mean(after, axis=0, dtype=float), ids, types)

    def family_sizes(self, policy: PolicySettings | None = None) -> pd.Series:
        """Give the share of couples who end with each number of children, when they are followed
        from marriage.

        Args:
            policy: A `Policy` under which they live. By default there is none.
        """
        solver = self.analysis.likelihood.solver
        change = self.analysis.settled(policy or Policy("As it is"))
        inputs, forecaster = solver.inputs, Forecaster(solver)
        scenario = Scenario(solver, HouseholdPolicy.parse(dict(change)))
        weights = np.tile(inputs.weights[inputs.last], forecaster.copies)

        def shares(vector: Floats) -> Floats:
            chances = solver.solved(vector).before[inputs.last]
            states = forecaster.lives(scenario, *scenario.solve(vector), chances)[0]
            sizes = np.bincount(states["children"], weights, inputs.spec.most_children + 1)
            return sizes / weights.sum()

        found = np.mean([shares(vector) for vector in self.analysis.draws().vectors], axis=0)
        return pd.Series(found, name="share").rename_axis("children")
