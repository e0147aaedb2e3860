"""Work that an executor can do in another process. A job carries its model as settings and rows."""

import pickle
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesedu.errors import InputError
from bayesedu.inference.checkpoint import Checkpoint, Entry, Key
from bayesedu.inference.pooling import Pooled
from bayesedu.inference.remote import Remote, in_order
from bayesedu.inference.samplers import Sampler
from bayesedu.version import __version__
from . import climbs
from .blocks import Draws
from .parts import Parts
from .sampling import sampler
from .scenarios import Outcomes
from .spec import PolicyCore, Sampling, with_data
from .telling import quietly

MOST_JOBS, LEAST_IN_A_JOB = 25, 8  # for the draws of one policy
BUILDING = threading.RLock()  # PyTensor's settings are global, so threads build graphs in turn.


def packed(parts: Parts) -> bytes:
    settings = with_data(parts.settings(priors=True), parts.tables)
    return pickle.dumps((__version__, parts.family, settings))


def unpacked(parcel: bytes) -> Parts:
    with BUILDING, quietly():
        return _unpacked(parcel)


@lru_cache(maxsize=2)
def _unpacked(parcel: bytes) -> Parts:
    version, family, settings = pickle.loads(parcel)
    if version != __version__:
        raise InputError(f"A worker has bayesedu {__version__}. Install {version} there, as here.")
    return Parts(family, settings)


def chain(
    parcel: bytes,
    sampling: Sampling,
    saved: Mapping[Key, Entry],
    number: int,
    draws: int,
    thin: int,
) -> Mapping[Key, Entry]:
    checkpoint = Checkpoint(memory=dict(saved))
    with threadpool_limits(1):
        with BUILDING:
            runner = sampler(unpacked(parcel), sampling, checkpoint)
        runner.advance([number], draws, thin)
    return checkpoint.entries(number)


def imputation(
    parcel: bytes,
    sampling: Sampling,
    saved: Mapping[Key, Entry],
    number: int,
    draws: int,
    thin: int,
) -> tuple[dict[str, xr.Dataset], Mapping[Key, Entry]]:
    entries = dict(saved)
    with threadpool_limits(1):
        with BUILDING:
            one_core = sampling.model_copy(update={"cores": 1})
            pooled = cast(Pooled, sampler(unpacked(parcel), one_core, Checkpoint(memory=entries)))
            runner = pooled.sampler_of(number)
        return runner.sample(draws, thin), entries


def climb(parcel: bytes, start: Any) -> Any:
    with threadpool_limits(1), quietly(), BUILDING:
        return unpacked(parcel).likelihood.climb(start)


@contextmanager
def running(
    parts: Parts, sampling: Sampling, saved: Checkpoint, executor: Executor | None
) -> Iterator[Sampler]:
    """The sampler, with all that it can do elsewhere sent to the executor."""
    if executor is None:
        yield sampler(parts, sampling, saved)
        return
    parcel = packed(parts)

    def climb_all(starts: Sequence[Any]) -> list[Any]:
        return in_order(executor, climbs.TITLE, climb, [(parcel, start) for start in starts])

    with climbs.sent(parts.likelihood, climb_all):
        local = sampler(parts, sampling, saved)
        if isinstance(local, Pooled):
            yield local.on(executor, partial(imputation, parcel, sampling))
        else:
            yield Remote(local, sampling.chains, saved, executor, partial(chain, parcel, sampling))


def shared_out(
    executor: Executor | None, parts: Parts, draws: Draws, policy: PolicyCore, size: int | None
) -> Outcomes:
    if executor is None:
        return parts.outcomes(draws, policy, size)
    parcel, each = packed(parts), max(len(draws) // MOST_JOBS, LEAST_IN_A_JOB)
    some = (draws.part(slice(k, k + each)) for k in range(0, len(draws), each))
    done = in_order(executor, policy.name, outcomes, [(parcel, x, policy, size) for x in some])
    return done[0]._replace(values=np.concatenate([part.values for part in done]))


def outcomes(parcel: bytes, draws: Draws, policy: PolicyCore, size: int | None) -> Outcomes:
    return unpacked(parcel).outcomes(draws, policy, size)
