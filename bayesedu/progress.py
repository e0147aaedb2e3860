"""Progress bars, or lines in a log; and work shared among threads."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from threadpoolctl import ThreadpoolController

LINE_SECONDS = 30.0  # between the lines that stand in for a bar in a log

_shown: list[str] = []  # the one bar on the screen; those within it stay hidden
_logged: list[bool] = []


@contextmanager
def logging_progress() -> Iterator[None]:
    """Where standard error is no terminal, a long stage says now and then how far it is."""
    _logged.append(True)
    try:
        yield
    finally:
        _logged.pop()


@contextmanager
def progress_bar(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances the bar. Without a total, the bar only pulses."""
    in_charge = threading.current_thread() is threading.main_thread()
    if not in_charge or multiprocessing.parent_process() or _shown:
        yield lambda _: None
        return
    console, ended = Console(stderr=True), threading.Event()
    watched = console.is_terminal or console.is_jupyter
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not watched) as progress:
        task = progress.add_task(description, total=total)

        def log() -> None:
            while not ended.wait(LINE_SECONDS):
                [own] = progress.tasks
                line = _line(description, own.completed / (total or 1), own.elapsed or 0.0)
                print(line, file=sys.stderr, flush=True)

        if _logged and not watched:
            threading.Thread(target=log, daemon=True).start()
        _shown.append(description)
        try:
            yield lambda amount: progress.advance(task, amount)
        finally:
            ended.set()
            _shown.pop()


def _line(description: str, share: float, seconds: float) -> str:
    if not share:
        return f"{description}: {_spoken(seconds)} so far"
    return f"{description}: {share:.0%}, about {_spoken(seconds * (1 / share - 1))} left"


def _spoken(seconds: float) -> str:
    if seconds >= 100:
        return f"{seconds / 60:.0f} minutes"
    return "1 second" if round(seconds) == 1 else f"{seconds:.0f} seconds"


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    """Finding them takes milliseconds. Those of NumPy and SciPy are loaded before any work starts."""
    return ThreadpoolController()


def in_threads[T, R](description: str, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`work` on each item, in order. It should spend its time in kernels that release the GIL."""
    if len(items) == 1:
        return [work(items[0])]
    results = []
    with (
        _libraries().limit(limits=1),
        progress_bar(description, len(items)) as advance,
        ThreadPoolExecutor(available_cores()) as pool,
    ):
        for result in pool.map(work, items):
            results.append(result)
            advance(1)
    return results


def in_turn[T, R](description: str, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    results = []
    with progress_bar(description, len(items)) as advance:
        for item in items:
            results.append(work(item))
            advance(1)
    return results
