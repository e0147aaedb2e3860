"""Work that an executor can do in another process. A job carries its model as settings and rows."""

import pickle
import threading
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import xarray as xr
from threadpoolctl import threadpool_limits

import bayesedu
from bayesedu.errors import InputError, ModelWarning
from bayesedu.families.scenarios import Outcomes
from bayesedu.families.spec import PolicyCore, Sampling, with_data
from bayesedu.inference.checkpoint import Checkpoint, Entry

if TYPE_CHECKING:
    from bayesedu.families.base import Model

BUILDING = threading.RLock()  # PyTensor's settings are global, so threads build graphs in turn.


def packed(model: "Model[Any]") -> bytes:
    settings = model._settings() | {"priors": model._priors.model_dump(exclude_none=True)}
    return pickle.dumps((bayesedu.__version__, type(model), with_data(settings, model._tables)))


def unpacked(parcel: bytes) -> "Model[Any]":
    with BUILDING:
        return _unpacked(parcel)


@lru_cache(maxsize=2)
def _unpacked(parcel: bytes) -> "Model[Any]":
    version, family, settings = pickle.loads(parcel)
    if version != bayesedu.__version__:
        raise InputError(
            f"A worker has bayesedu {bayesedu.__version__}. Install {version} there, as here."
        )
    return rebuilt(family, settings)


def rebuilt(family: "type[Model[Any]]", settings: Mapping[str, Any]) -> "Model[Any]":
    """A model again, from settings that hold its tables. Its warnings were given the first time."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        own = {key: value for key, value in settings.items() if key != "family"}
        return family._from_settings(own, lambda table: table)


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
            sampler = unpacked(parcel)._sampler(sampling, checkpoint)
        sampler.advance([number], draws, thin)
    return checkpoint.load(number)


def outcomes(parcel: bytes, draws: xr.Dataset, policy: PolicyCore) -> Outcomes:
    return unpacked(parcel)._outcomes(draws, policy)
