"""The climbs of a search for modes, one from each start, which an executor may share out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

from bayesedu.progress import in_threads, in_turn

TITLE = "Searching for modes"

type Climbs = Callable[[Sequence[Any]], list[Any]]

_elsewhere: ContextVar[tuple[object, Climbs] | None] = ContextVar("elsewhere", default=None)


class Climber(Protocol):
    def climb(self, start: Any) -> Any:
        """It must depend on nothing but the model and the start."""


@contextmanager
def sent(likelihood: object, climbs: Climbs) -> Iterator[None]:
    """Meanwhile, this likelihood's climbs are made by that function."""
    token = _elsewhere.set((likelihood, climbs))
    try:
        yield
    finally:
        _elsewhere.reset(token)


def climbed(likelihood: Climber, starts: Sequence[Any], side_by_side: bool = True) -> list[Any]:
    """Climbs that use threads themselves should not be `side_by_side`."""
    if (given := _elsewhere.get()) and given[0] is likelihood and len(starts) > 1:
        return given[1](starts)
    return (in_threads if side_by_side else in_turn)(TITLE, likelihood.climb, starts)
