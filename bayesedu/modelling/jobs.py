"""Work that an executor can do in another process. A job carries its model as settings and rows."""

import pickle
import threading
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from bayesedu.errors import InputError
from bayesedu.inference.checkpoint import Checkpoint, Entry, Key
from bayesedu.inference.remote import in_order
from bayesedu.version import __version__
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
