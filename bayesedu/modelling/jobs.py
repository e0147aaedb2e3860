"""Work that an executor can do in another process. A job carries its model as settings and rows."""

import pickle
import threading
from collections.abc import Mapping
from functools import lru_cache

from threadpoolctl import threadpool_limits

from bayesedu.errors import InputError
from bayesedu.inference.checkpoint import Checkpoint, Entry
from bayesedu.version import __version__
from .blocks import Draws
from .parts import Parts
from .sampling import sampler
from .scenarios import Outcomes
from .spec import PolicyCore, Sampling, with_data
from .telling import quietly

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
    saved: Mapping[int, Entry],
    number: int,
    draws: int,
    thin: int,
) -> Entry:
    checkpoint = Checkpoint(memory=dict(saved))
    with threadpool_limits(1):
        with BUILDING:
            runner = sampler(unpacked(parcel), sampling, checkpoint)
        runner.advance([number], draws, thin)
    return checkpoint.load(number)


def outcomes(parcel: bytes, draws: Draws, policy: PolicyCore) -> Outcomes:
    return unpacked(parcel).policies.outcomes(draws, policy)
