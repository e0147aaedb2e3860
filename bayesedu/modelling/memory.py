"""The memory that a fit would need, so that one which cannot have it is refused before it starts."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from bayesedu.errors import InputError
from bayesedu.inference.keeping import stride
from bayesedu.inference.samplers import DEFAULT_DRAWS, stored_type
from .parts import Parts
from .sampling import imputations, keeping
from .spec import Sampling

# From the peaks of `benchmarks/registers.py`, and on the low side, since a refusal is final.
PROGRAM = 0.7e9  # bytes
ROW, CHAIN_ROW = 1600, 60  # bytes for each row of the data, and more for each chain
COPIES = 2.5  # of the draws, while they are summarised and saved
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> float:
    """The machine's, or the container's; infinite if neither is known."""
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def for_draws(parts: Parts, sampling: Sampling) -> float:
    draws = sampling.chains * (sampling.draws or parts.likelihood.budget.chain or DEFAULT_DRAWS)
    blocks, (summarised, thinned) = parts.parameters.blocks, keeping(parts, sampling)
    sizes = {
        name: int(np.prod(block.shape))
        for name, block in blocks.items()
        if block.role != "optional" or name in parts.likelihood.effects
    }
    if sampling.sampler == "nuts":  # It holds every draw until its chain ends.
        return COPIES * 8 * draws * sum(sizes.values())
    every = dict.fromkeys(thinned, stride(sum(sizes[name] for name in thinned), draws))
    return COPIES * sum(
        size * np.dtype(stored_type(size)).itemsize * draws / every.get(name, 1)
        for name, size in sizes.items()
        if name not in summarised
    )


def needed(parts: Parts, sampling: Sampling) -> float:
    rows = sum(map(len, parts.tables.values()))
    rows = max(rows, len(imputations(parts)) * max(map(len, parts.tables.values())))
    working = rows * (ROW + sampling.chains * CHAIN_ROW) + parts.likelihood.budget.memory
    return PROGRAM + working + for_draws(parts, sampling)


def require_enough(parts: Parts, sampling: Sampling) -> None:
    if (total := needed(parts, sampling)) <= (most := available()):
        return
    draws, remedies = for_draws(parts, sampling), ["fewer draws or chains"]
    if sampling.keep_effects:
        remedies.insert(0, "no keep_effects")
    elif sampling.sampler == "nuts" and parts.likelihood.effects:
        remedies.insert(0, 'the sampler "gibbs"')
    smaller = "fewer rows or states" if parts.likelihood.budget.memory else "fewer rows"
    remedy = ", ".join(remedies) if total - draws < most else smaller
    raise InputError(
        f"This fit would need about {total / 1e9:,.1f} GB of memory, {draws / 1e9:,.1f} of them for its "
        f"draws, and this machine has {most / 1e9:,.1f}. Use {remedy}, or a larger machine."
    )
