"""The object that users build, and fit."""

import json
from concurrent.futures import Executor
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from threadpoolctl import threadpool_limits

from bayesedu.arrays import Floats
from bayesedu.data.table import Source
from bayesedu.errors import ConvergenceWarning, InputError
from bayesedu.findings import to_json
from bayesedu.inference import samplers
from bayesedu.inference.checkpoint import Checkpoint
from bayesedu.late import GibbsStep, Graph
from bayesedu.report import summaries
from bayesedu.report.blocks import Grid
from bayesedu.version import __version__
from . import jobs, memory, sampling
from .calibration import Calibration, calibrate
from .contract import Family
from .entries import Given
from .parts import Parts
from .spec import ONE_TABLE, SamplerName, Spec
from .telling import Quiet, quietly, tell, warn


class Model[S: Spec, F](Quiet):
    """A checked description of a model and its data. It does not change once made.

    Attributes:
        family: The name of its family, as a model file gives it.
        definition: The family's parts. A subclass needs nothing else.
        parts: Those parts, built for this model's data. Only a family's author needs them.
    """

    family: ClassVar[str]
    definition: ClassVar[Family]

    def __init__(self, data: Source | None = None, **settings: Any) -> None:
        self.parts: Parts = Parts(self.definition, {"data": data, **settings})
        tell(self.parts.findings)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.family = cls.definition.name

    def __repr__(self) -> str:
        return "\n".join([self.parts.heading, *(found.line for found in self.parts.findings)])

    def _repr_html_(self) -> str:
        from bayesedu.report.render import html

        parts = self.parts
        about = summaries.of_model(parts.title, parts.outline, parts.provenance)
        return html([*about, *summaries.told(parts.findings), Grid.of(parts.variables())])

    @classmethod
    def for_simulation(cls, data: Source | None = None, **settings: Any) -> Self:
        """The model for data that hold covariates and no outcomes yet. Stand-ins take their place,
        so `simulate` and `at` mean something, and `fit` does not."""
        with quietly():
            return model_of(
                cls, Parts(cls.definition, {"data": data, **settings}, to_simulate=True)
            )

    @property
    def spec(self) -> S:
        """Its settings, with any that were left to the data written in."""
        return cast(S, self.parts.spec)

    @property
    def graph(self) -> Graph:
        """The model as a PyMC graph."""
        return self.parts.graph

    @property
    def parameter_names(self) -> list[str]:
        """Every parameter's name, held or free."""
        p = self.parts.parameters
        return p.names[p.estimated & np.isnan(p.constant)].tolist()

    def fit(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        seed: int | None = None,
        sampler: SamplerName | None = None,
        cores: int | None = None,
        checkpoint: str | PathLike[str] | None = None,
        executor: Executor | None = None,
        keep_effects: bool | None = None,
    ) -> F:
        """Sample the posterior. An argument left out comes from the model's `sampling` table.

        Args:
            draws: Draws kept per chain. Unset, the run lengthens until it converges, up to a cap.
            tune: Draws discarded as warm-up.
            chains: How many chains; 4 by default.
            seed: Fixes the result, whatever the number of cores. Unset, one is chosen and recorded.
            sampler: "gibbs", "paper", "nuts" or "surrogate"; by default, the family's fastest.
            cores: How many chains run at once; by default, as many as there are cores.
            checkpoint: A folder in which to save progress. If it holds an interrupted run of the
                same model, data and settings, the fit goes on from there.
            executor: Runs the chains, the imputations and the search for modes. It gives the
                draws of a local run.
            keep_effects: Keep every draw of each person's and each group's effects.
        """
        parts, folder = self.parts, None if checkpoint is None else Path(checkpoint)
        saved = Checkpoint(folder, {} if executor else None)
        given: dict[str, Any] = {
            "draws": draws,
            "tune": tune,
            "chains": chains,
            "seed": seed,
            "cores": cores,
        }
        given |= {"sampler": sampler, "keep_effects": keep_effects}
        chosen = sampling.chosen(parts, given, saved.record.get("identity"))
        memory.require_enough(parts, chosen)
        for note in sampling.nuts_note(parts):
            warn(str(note))
        saved.begin(identity := sampling.identity(parts, chosen))
        with threadpool_limits(1), jobs.running(parts, chosen, saved, executor) as runner:
            kept = parts.likelihood.budget.chain, sampling.keeping(parts, chosen)
            idata = samplers.run(runner, parts.reported, chosen.draws, saved, *kept)
        del runner  # with its chains' memory
        for name, group in parts.likelihood.records(idata["posterior"].to_dataset()).items():
            idata[name] = group
        idata["observed_data"] = samplers.observed_data(parts.graph)
        idata.attrs.update(
            sampling=chosen.model_dump_json(exclude={"cores"}),
            identity=json.dumps(identity),
            simulated=int(parts.spec.simulated),
            rows_dropped=sum(table.dropped for table in parts.tables.values()),
            bayesedu_version=__version__,
            input_findings=to_json(parts.input_findings),
        )
        fit = self.definition.fit(self, idata)
        if fit.converged:
            tell(found for found in fit.findings if found not in parts.findings)
        else:
            warn(fit.verdict, ConvergenceWarning)
        return fit

    def at(self, parameters: Given | None = None) -> F:
        """The results at these values, by default those of `parameters`, as if they were the whole
        posterior. It has `policy` and the family's own tables, and no summary or report."""
        return self.definition.fit(self, self.parts.given(parameters))

    def calibrate(
        self,
        replications: int = 200,
        *,
        draws: int | None = None,
        tune: int | None = None,
        seed: int | None = None,
        sampler: SamplerName | None = None,
        executor: Executor | None = None,
    ) -> Calibration:
        """Check the sampler on data simulated from this model's own design and priors.

        Args:
            replications: How many data sets to simulate and fit, each with two chains.
            draws: Draws per chain. Unset, each run lengthens until it has mixed, up to a cap.
            tune, seed, sampler: As for `fit`.
            executor: Runs the replications, with the same result as a local run.
        """
        if not isinstance(replications, int) or not 10 <= replications <= 100_000:
            raise InputError(
                f"replications = {replications!r} is not valid: it should be from 10 to 100,000."
            )
        given = {"draws": draws, "tune": tune, "seed": seed, "sampler": sampler, "chains": 2}
        chosen = sampling.chosen(self.parts, given).model_copy(update={"draws": draws})
        return calibrate(self.parts, replications, chosen, executor)

    def step(
        self, sampler: Literal["gibbs", "paper"] = "gibbs", sweeps: int | None = None
    ) -> GibbsStep:
        """A step method for `pm.sample(step=..., model=model.graph)`, of `sweeps` sweeps a draw."""
        return sampling.step(self.parts, sampler, sweeps)

    def simulate(self, parameters: Given | None = None, seed: int | None = None) -> Any:
        """New outcomes for the same people, in the layout that the model reads: a DataFrame or, for
        a family with several tables, a dict of them by section."""
        frames = self.parts.simulate(parameters, seed)
        return frames.get(ONE_TABLE, frames)

    def log_likelihood(self, parameters: Given | None = None) -> Floats:
        """One value per person. Effects of persons or groups are averaged over, unless they are given."""
        return self.parts.likelihood.pointwise(self.parts.given(parameters))(0)


def model_of[M: Model](kind: type[M], parts: Parts) -> M:
    """Around parts that are built already."""
    model = kind.__new__(kind)
    model.parts = parts
    return model
