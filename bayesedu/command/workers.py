"""Where a command's work is done."""

import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from bayesedu.errors import InputError

PATIENCE = 15  # seconds, for the scheduler; workers get four times as long


@contextmanager
def executor_at(scheduler: str | None, processes: int = 1) -> Iterator[Executor | None]:
    """A Dask cluster's; or so many local processes; or none."""
    if scheduler is None:
        if processes == 1:
            yield None
            return
        with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
            yield pool
        return
    try:
        from distributed import Client
    except ModuleNotFoundError as error:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install "bayesedu[cluster]"'
        ) from error
    try:
        client = Client(scheduler, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Check the address, as in "
            "tcp://127.0.0.1:8786, and that it runs."
        ) from error
    with client:
        if not client.nthreads():
            waiting = f"The Dask scheduler at {scheduler} has no workers yet. Waiting."
            print(waiting, file=sys.stderr, flush=True)
            try:
                client.wait_for_workers(1, timeout=4 * PATIENCE)
            except TimeoutError as error:
                raise InputError(
                    f"The Dask scheduler at {scheduler} has no workers. Start some, as in: "
                    f"dask worker {scheduler}"
                ) from error
        yield client.get_executor(pure=False)
