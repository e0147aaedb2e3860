"""Chains on an executor. A job takes a chain's checkpoint and gives back a later one, so it can be
repeated if its worker dies, and the draws are those of a local run."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

import xarray as xr

from bayesedu.errors import ModelWarning
from bayesedu.progress import progress_bar
from .checkpoint import SHARED, Checkpoint, Entry, Key
from .samplers import Sampler, title

SILENCE = 5  # seconds without a result, after which a Dask cluster is asked for its workers

type ChainJob = Callable[[Mapping[Key, Entry], int, int, int], Mapping[Key, Entry]]


def finishing[R](
    executor: Executor | None,
    description: str,
    work: Callable[..., R],
    jobs: Sequence[tuple[Any, ...]],
) -> Iterator[tuple[int, R]]:
    """Each job's position and result, as it ends. Without an executor, they run here in turn."""
    futures = {executor.submit(work, *job): k for k, job in enumerate(jobs)} if executor else {}
    results = ((futures[future], future.result()) for future in _completed(futures, executor))
    with progress_bar(description, len(jobs)) as advance:
        try:
            for result in results if executor else enumerate(work(*job) for job in jobs):
                yield result
                advance(1)
        finally:
            for future in futures:
                future.cancel()


def _completed[R](futures: Collection[Future[R]], executor: Executor | None) -> Iterator[Future[R]]:
    waiting, client = set(futures), getattr(executor, "_client", None)
    while waiting:
        done, waiting = wait(waiting, SILENCE, FIRST_COMPLETED)
        yield from done
        if not done and client is not None and not client.nthreads():
            message = (
                "The Dask scheduler has no workers, so the jobs wait. Start some, or interrupt."
            )
            warnings.warn(message, ModelWarning, stacklevel=1)
            client = None


def in_order[R](
    executor: Executor | None,
    description: str,
    work: Callable[..., R],
    jobs: Sequence[tuple[Any, ...]],
) -> list[R]:
    done = dict(finishing(executor, description, work, jobs))
    return [done[k] for k in range(len(jobs))]


class Remote:
    """The local sampler does what the chains share, and then finds them all finished."""

    def __init__(
        self, local: Sampler, chains: int, checkpoint: Checkpoint, executor: Executor, job: ChainJob
    ) -> None:
        self.local = local
        self.chains = chains
        self.checkpoint = checkpoint
        self.executor = executor
        self.job = job
        self.tune, self.longest, self.advance = local.tune, local.longest, local.advance

    def sample(self, draws: int, thin: int) -> dict[str, xr.Dataset]:
        self.local.advance([], draws, thin)
        shared, own = self.checkpoint.entries(SHARED), self.checkpoint.entries
        jobs = [(shared | own(k), k, draws, thin) for k in range(self.chains)]
        for _, entries in finishing(self.executor, title(thin), self.job, jobs):
            for key, entry in entries.items():
                self.checkpoint.save(key, *entry)
        return self.local.sample(draws, thin)
