"""Progress bars, shown only where someone is watching, and work shared among threads."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from threadpoolctl import threadpool_limits

_shown: list[str] = []  # the one bar on the screen; those within it stay hidden


@contextmanager
def progress_bar(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances the bar. Without a total, the bar only pulses."""
    console = Console(stderr=True)
    in_charge = threading.current_thread() is threading.main_thread()
    in_charge &= not multiprocessing.parent_process()
    watched = (console.is_terminal or console.is_jupyter) and in_charge and not _shown
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not watched) as progress:
        task = progress.add_task(description, total=total)
        _shown.extend([description] * watched)
        try:
            yield lambda amount: progress.advance(task, amount)
        finally:
            del _shown[: int(watched)]


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads[T, R](description: str, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`work` on each item, in order. It should spend its time in kernels that release the GIL."""
    if len(items) == 1:
        return [work(items[0])]
    results = []
    with (
        threadpool_limits(1),
        progress_bar(description, len(items)) as advance,
        ThreadPoolExecutor(available_cores()) as pool,
    ):
        for result in pool.map(work, items):
            results.append(result)
            advance(1)
    return results
