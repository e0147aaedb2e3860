"""Replicates of the data for the predictive checks, in threads."""

from collections.abc import Callable

import numpy as np

from bayesedu.progress import in_threads


def replicated[R](
    replicate: Callable[[int, np.random.Generator], R], draws: int, seed: int
) -> list[R]:
    """One for each draw, by its position. Each has its own generator, whatever thread it falls to."""
    return in_threads(
        "Checking the fit", lambda k: replicate(k, np.random.default_rng([seed, k])), range(draws)
    )
