"""What follows a fit of this family in particular."""

import numpy as np
import pandas as pd

from bayesedu.data.records import ids_of
from bayesedu.inference.modes import Mode
from bayesedu.modelling.fit import Fit
from .graph import AllocationLikelihood
from .inputs import EFFECTS


class AllocationFit(Fit[AllocationLikelihood]):
    """A fit of `TimeAllocation`, which has these methods as well as those of every `Fit`."""

    def steps(self) -> pd.DataFrame:
        """Compare the estimates of preferences at each step from Gayle's first estimator to the
        full solution.

        They use either kernel estimates of the choice probabilities or the model's own, and look
        either two years ahead or over the whole life. The last two columns differ by the bias that
        comes of looking only two years ahead. The table is empty if no preference is estimated.
        """
        analysis, likelihood = self.analysis, self.analysis.likelihood
        if not likelihood.solver.structure.preferred.any():
            return pd.DataFrame()
        if "steps" in self.analysis.idata.children:
            record = self.analysis.idata["steps"].to_dataset()
        else:
            centre = Mode(likelihood.parameters.point(analysis.draws().centre), 0, 0, 1, np.eye(0))
            record = analysis.remember("steps", lambda: likelihood.steps.beside(centre))
        table = record["estimate"].to_pandas().T.rename_axis(index="parameter", columns=None)
        return table[sorted(table)]

    def person_effects(self) -> pd.DataFrame:
        """Give each person's lasting effect on log wages and, if the data have it, on log
        consumption.

        Each is the expected effect given that person's wages and consumption, with the parameters
        at their posterior mean.
        """
        solver, spec = self.analysis.likelihood.solver, self.analysis.likelihood.solver.spec
        ids = pd.Index(
            ids_of(solver.inputs.table, spec.person)[solver.inputs.first], name=spec.person
        )
        effects = solver.first_stage.effects(self.analysis.draws().centre)
        return pd.DataFrame(dict(zip(EFFECTS, effects, strict=False)), ids)
