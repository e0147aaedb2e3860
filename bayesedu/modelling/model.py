"""The object that users build, and fit.

A family's subclass needs only `definition`, which holds the family's parts. A model's `parts` are
those parts, built for its data.
"""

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
    """A model together with its data, read and checked but not yet fitted.

    Print it to see what was read, and any warnings. It does not change once it is made, so build
    another to try other settings.

    Attributes:
        family: The name of its family, as a model file gives it.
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
        """Build the model for data that have covariates but no outcomes yet.

        Call it on the class, as in `be.OrderedTobit.for_simulation(...)`. Placeholders stand in for
        the outcomes, so use the result for `simulate` and `at`, and do not fit it.

        Args:
            data: The path of a data file, or a DataFrame. Leave it out if the family has several
                tables, which each name their own data.
            settings: The other arguments of the model's class.
        """
        with quietly():
            return model_of(
                cls, Parts(cls.definition, {"data": data, **settings}, to_simulate=True)
            )

    @property
    def spec(self) -> S:
        """The model's settings, including those that were chosen from the data. Each key is an
        attribute, as in `model.spec.missing`.
        """
        return cast(S, self.parts.spec)

    @property
    def graph(self) -> Graph:
        """The priors and the likelihood as a model of PyMC, the library that bayesedu is built on.
        You need it only to use PyMC's own functions, such as `pm.sample`.
        """
        return self.parts.graph

    @property
    def parameter_names(self) -> list[str]:
        """The names of the values that `simulate`, `log_likelihood` and `at` take, including those
        of any parameters that the model holds fixed.
        """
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
        """Estimate the model by drawing from its posterior, and return a `Fit`.

        An argument that you leave out is taken from the model's key `sampling`. If the chains do
        not converge, you still get the fit, with a `ConvergenceWarning`.

        Args:
            draws: The number of draws to keep from each chain. If you leave it out, the run is
                lengthened until it converges, up to a cap.
            tune: The length of the warm-up, whose draws are discarded. The default depends on the
                sampler.
            chains: The number of chains, which are independent runs of the sampler. The default is
                4. Convergence is judged by comparing them, so one is never enough.
            seed: A whole number that makes the result repeatable, on any number of cores. If you
                leave it out, one is chosen and recorded.
            sampler: The algorithm that makes the draws: "gibbs", "paper", "nuts" or "surrogate".
                Not every family has each. The default is the family's fastest.
            cores: The number of chains that run at once. By default, every core is used.
            checkpoint: A folder in which to save progress. If it holds an interrupted run of the
                same model, data and settings, the fit goes on from there.
            executor: A pool of workers from `concurrent.futures` or Dask, which runs the chains,
                the imputations and the search for modes. The draws are the same as without it.
            keep_effects: Whether to keep every draw of each person's and each group's own effects.
                By default less of them is kept, to save memory.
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
        """Compute results at given parameter values, without estimating anything.

        It returns a `Fit` that treats these values as certain. That has `policy` and the family's
        own tables, but no summary or report.

        Args:
            parameters: The values, as a dict by name such as `{"outcome[income]": 0.1, ...}`, or a
                fit's `summary()`, whose means are then used. By default they are those of the
                model's key `parameters`.
        """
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
        """Check that the sampler recovers known parameters, and return a `Calibration`.

        Each replication draws parameters from the priors, simulates outcomes for the people in your
        data, and fits them with two chains.

        Args:
            replications: The number of data sets to simulate and fit, from 10 to 100,000.
            draws: The number of draws in each chain. If you leave it out, each run is lengthened
                until its chains agree, up to a cap.
            tune: The length of the warm-up, as for `fit`.
            seed: A whole number that makes the result repeatable.
            sampler: The sampler to check, as for `fit`.
            executor: A pool of worker processes, which share the replications. The result is the
                same as without it.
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
        """Give the family's Gibbs sampler in the form that PyMC takes, for use as
        `pm.sample(step=model.step(), model=model.graph)`.

        Only `OrderedTobit`, `BivariateHazard` and `EquationSystem` have one.

        Args:
            sampler: "gibbs" is the tuned sampler, and "paper" is that of Li (2006), for his two
                models.
            sweeps: How many times every parameter is updated for each draw. By default the sampler
                chooses.
        """
        return sampling.step(self.parts, sampler, sweeps)

    def simulate(self, parameters: Given | None = None, seed: int | None = None) -> Any:
        """Simulate new outcomes for the people in the data.

        The result is a DataFrame, in the layout that the model reads. For a family with several
        tables it is a dict of them, by section.

        Args:
            parameters: The values, as a dict by name such as `{"outcome[income]": 0.1, ...}`, or a
                fit's `summary()`, whose means are then used. By default they are those of the
                model's key `parameters`.
            seed: A whole number that makes the result repeatable.
        """
        frames = self.parts.simulate(parameters, seed)
        return frames.get(ONE_TABLE, frames)

    def log_likelihood(self, parameters: Given | None = None) -> Floats:
        """Compute the log likelihood at given parameter values, as an array with one value for each
        person, household or observed cell.

        The random effects of persons or groups are integrated out, unless you give their values
        too.

        Args:
            parameters: The values, as a dict by name such as `{"outcome[income]": 0.1, ...}`, or a
                fit's `summary()`, whose means are then used. By default they are those of the
                model's key `parameters`.
        """
        return self.parts.likelihood.pointwise(self.parts.given(parameters))(0)


def model_of[M: Model](kind: type[M], parts: Parts) -> M:
    """Around parts that are built already."""
    model = kind.__new__(kind)
    model.parts = parts
    return model
