"""What the library raises and warns, and the phrases that its messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """The data, model or policy cannot be used. The message gives the cause and a remedy."""


class ModelWarning(UserWarning):
    """The model can be fitted, but something puts a result in doubt. The message says what."""


class ConvergenceWarning(UserWarning):
    """The chains did not converge, so do not rely on the results. The message says what to try."""


def listing(items: Iterable[object], most: int = 12) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(word: str, choices: Iterable[object]) -> str:
    """The nearest valid choice, if one is near, and the list of them."""
    names = [str(choice) for choice in choices]
    by_lower = {name.lower(): name for name in names}
    near = get_close_matches(word.lower(), by_lower, n=1)
    guess = f'Did you mean "{by_lower[near[0]]}"? ' if near else ""
    return f"{guess}The choices are: {listing(names, 20) or 'none'}."


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name this file in any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
