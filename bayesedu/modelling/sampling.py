"""From a model's parts and the sampling settings to a sampler."""

import hashlib
import secrets
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from bayesedu.errors import InputError, suggestion
from bayesedu.findings import Finding
from bayesedu.inference.checkpoint import Checkpoint
from bayesedu.inference.gibbs import Gibbs
from bayesedu.inference.keeping import EVERYTHING, Keeping
from bayesedu.inference.pooling import Pooled
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.late import GibbsStep, Graph
from bayesedu.progress import available_cores
from bayesedu.version import __version__
from .contract import GibbsSteps, Imputed, Likelihood, Surrogate
from .parts import Parts
from .spec import SamplerName, Sampling


def samplers_of(parts: Parts) -> list[SamplerName]:
    """The default first."""
    surrogate: list[SamplerName] = ["surrogate"] if isinstance(parts.likelihood, Surrogate) else []
    return [*_steps(parts), *surrogate, "nuts"]


def _steps(parts: Parts) -> Sequence[SamplerName]:
    return parts.likelihood.steps if isinstance(parts.likelihood, GibbsSteps) else ()


def nuts_note(parts: Parts) -> list[Finding]:
    """Why the family's Gibbs samplers cannot fit this model, if they cannot."""
    if not isinstance(parts.likelihood, GibbsSteps):
        return []
    obstacles = [
        (f"handle the {prior.distribution} prior on {name}", "use the default prior")
        for name, prior in parts.parameters.priors.items()
        if prior.distribution in parts.likelihood.needs_nuts
    ]
    if parts.parameters.holds_part_of(*parts.parameters.blocks):
        obstacles.append(
            ("hold a parameter fixed", "a tight prior can stand in for a held coefficient")
        )
    problem = "The Gibbs samplers cannot {}, so the model is fitted by NUTS, which is slower."
    return [
        Finding(problem.format(what), f"For speed, {remedy}.", "note")
        for what, remedy in obstacles[:1]
    ]


def chosen(
    parts: Parts, given: Mapping[str, Any], earlier: Mapping[str, Any] | None = None
) -> Sampling:
    """The arguments, over the model's settings, over the defaults. A run with no seed of its own
    takes that of the earlier run that it resumes."""
    seed = earlier["sampling"]["seed"] if earlier else secrets.randbelow(2**31)
    settings = {"seed": seed, "sampler": samplers_of(parts)[0]}
    settings |= parts.spec.sampling.model_dump(exclude_none=True)
    sampling = Sampling.parse(settings | {k: v for k, v in given.items() if v is not None})
    _require(parts, sampling.sampler, samplers_of(parts))
    return sampling.model_copy(update={"sampler": "nuts"}) if nuts_note(parts) else sampling


def identity(parts: Parts, sampling: Sampling) -> dict[str, Any]:
    """All that the draws depend on."""
    aside = {"title", "labels", "policy", "profiles", "parameters", "sampling", "simulated"}
    model = parts.spec.model_dump_json(exclude=aside).encode() + parts.parameters.held.tobytes()
    unused = {"cores"} if sampling.target_accept else {"cores", "target_accept"}
    data = hashlib.sha256()
    for table in parts.stored_tables().values():
        data.update(pd.util.hash_pandas_object(table.frame, index=False).to_numpy().tobytes())
    return {
        "data": data.hexdigest(),
        "model": hashlib.sha256(model).hexdigest(),
        "sampling": sampling.model_dump(exclude=unused),
        "version": __version__,
    }


def step(parts: Parts, name: str, sweeps: int | None = None) -> GibbsStep:
    _require(parts, name, _steps(parts))
    for note in nuts_note(parts):
        raise InputError(str(note))
    return parts.likelihood.step(parts.graph, name, sweeps)


def imputations(parts: Parts) -> Sequence[Likelihood]:
    own = parts.likelihood
    return own.imputations() if isinstance(own, Imputed) else [own]


def keeping(parts: Parts, sampling: Sampling) -> Keeping:
    """The draws of imputations are shuffled together, so none of them can lack its effects."""
    if sampling.keep_effects or len(imputations(parts)) > 1:
        return EVERYTHING
    blocks, own = parts.parameters.blocks, parts.likelihood.effects
    persons = tuple(name for name in own if "person" in blocks[name].axes)
    return Keeping(persons, tuple(name for name in own if name not in persons))


def sampler(parts: Parts, sampling: Sampling, checkpoint: Checkpoint | None = None) -> Sampler:
    cores = min(sampling.cores or available_cores(), sampling.chains)
    seed, saved = sampling.seed or 0, checkpoint or Checkpoint()
    options = sampling.target_accept, keeping(parts, sampling)
    chains = Chains(sampling.chains, sampling.tune, seed, cores, saved, *options)
    each = imputations(parts)
    if len(each) < 2:
        return _sampler(parts.likelihood, parts.graph, str(sampling.sampler), chains)
    return Pooled([partial(_sampler, x, None, str(sampling.sampler)) for x in each], chains)


def _sampler(likelihood: Any, graph: Graph | None, name: str, chains: Chains) -> Sampler:
    graph = likelihood.graph() if graph is None else graph
    if name == "nuts":
        return likelihood.nuts(graph, chains)
    if name == "surrogate":
        return likelihood.surrogate(graph, chains)
    return Gibbs(likelihood.step(graph, name, None), chains, likelihood.start)


def _require(parts: Parts, name: object, choices: Sequence[str]) -> None:
    if name not in choices:
        raise InputError(
            f'The family {parts.family.name} has no sampler "{name}". {suggestion(str(name), choices)}'
        )
