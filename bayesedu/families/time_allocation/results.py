"""What follows a fit of this family in particular."""

import pandas as pd

from bayesedu.data.records import ids_of
from bayesedu.modelling.fit import Fit
from .graph import AllocationLikelihood
from .inputs import EFFECTS


class AllocationFit(Fit[AllocationLikelihood]):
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
        solver, spec = self.analysis.likelihood.solver, self.analysis.likelihood.solver.spec
        ids = pd.Index(
            ids_of(solver.inputs.table, spec.person)[solver.inputs.first], name=spec.person
        )
        table = pd.DataFrame(solver.first_stage.effects(self.analysis.draws().centre), ids, EFFECTS)
        return table.iloc[:, : len(solver.first_stage.regressions)]
