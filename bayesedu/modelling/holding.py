"""The entries that the keys `fixed` and `free` hold, and their values.

A covariance of two is held as its variances and their correlation. Any other block whose entries are
bound to each other is held whole or not at all.
"""

import numpy as np

from bayesedu.arrays import Floats
from bayesedu.errors import InputError, listing, suggestion
from .entries import Entries, first_known, pairs
from .spec import Spec


def held_by(spec: Spec, entries: Entries) -> Floats:
    """A vector, with NaN for each entry that is free or computed."""
    holdable, constant, names = _holdable(spec, entries), entries.constant, entries.names
    held = entries.read(spec.fixed)
    for k in np.flatnonzero(abs(held - constant) > 0):
        raise InputError(
            f"The model's own keys hold {names[k]} at {constant[k]:g}. Remove it from fixed."
        )
    if spec.free is not None:
        chosen = np.isin(
            np.arange(len(held)), [k for key in spec.free for k in entries.positions(key)]
        )
        for name in names[chosen & ~np.isnan(held) & np.isnan(constant)]:
            raise InputError(f"{name} is both fixed and free. Remove it from one of them.")
        given = _with_stand_ins(
            entries, first_known(held, constant, entries.read(spec.parameters), entries.usual)
        )
        rest = holdable & ~_with_corners(entries, chosen)
        if (absent := rest & entries.estimated & np.isnan(entries.completed(given))).any():
            raise InputError(
                f"free leaves out {listing(names[absent], 6)}, so each needs a value. "
                "Give it under [parameters] or [fixed], or add it to free."
            )
        held = np.where(rest, given, held)
    held = _with_stand_ins(entries, entries.completed(first_known(held, constant)))
    entries.check(held)
    _check_wholes(entries, ~np.isnan(held))
    if not np.isnan(held[entries.estimated]).any():
        raise InputError("Every parameter is fixed. Leave at least one free.")
    return held


def _holdable(spec: Spec, entries: Entries) -> np.ndarray:
    """Which entries can be held, once the keys are seen to name no other."""
    stand_ins = [name for block in entries.covariances for name in block.stand_ins]
    own = [name for name, block in entries.blocks.items() if block.role == "estimated"]
    shown = (name for name in own + stand_ins if entries.blocks[name].meaning)
    blocks = [name for name in shown if len(entries.positions(name))]
    holdable = np.isin(
        np.arange(len(entries.names)), np.concatenate([*map(entries.positions, blocks)])
    )
    named = {
        "fixed": [key for key, _ in pairs(spec.fixed, entries.blocks)],
        "free": spec.free or [],
    }
    for user, key in ((user, key) for user, keys in named.items() for key in keys):
        if not holdable[entries.positions(key, user)].all():
            raise InputError(
                f'{user} names "{key}", which this model computes from other parameters, or lacks. '
                f"Name one that it estimates. {suggestion(key, blocks)}"
            )
    return holdable


def _with_stand_ins(entries: Entries, vector: Floats) -> Floats:
    for block in entries.covariances:
        cov = entries.view(vector, block.name)
        with np.errstate(invalid="ignore", divide="ignore"):
            corr = cov[0, -1] / np.sqrt(cov[0, 0] * cov[-1, -1]) if cov[0, -1] else 0.0
            found = [corr if len(cov) == 2 else np.nan, np.sqrt(cov[-1, -1])]
        for name, value in zip(block.stand_ins, found, strict=False):
            vector[entries.spans[name]] = first_known(value, vector[entries.spans[name]])
    return vector


def _with_corners(entries: Entries, free: np.ndarray) -> np.ndarray:
    """An entry is free if its stand-in is, and a corner if either variance is."""
    for block in entries.covariances:
        cov, absent = entries.view(free, block.name), list(np.zeros((2, 1), bool))
        corr, sd = [*(entries.view(free, name) for name in block.stand_ins), *absent][:2]
        cov |= cov.T
        sd[...] = cov[-1, -1] = cov[-1, -1] or sd.any()
        if len(cov) == 2 and block.stand_ins:
            corr |= cov[0, 1]
            cov[0, 1] = cov[1, 0] = cov.any() or corr.any()
    return free


def _check_wholes(entries: Entries, known: np.ndarray) -> None:
    for name, block in entries.blocks.items():
        if not block.support.joint or (own := entries.view(known, name)).all() or not own.any():
            continue
        if not block.stand_ins:
            raise InputError(f"{name} can be held only as a whole. Hold all its entries, or none.")
        if own[0, 1] and not entries.view(known, corr := block.stand_ins[0]):
            raise InputError(
                f"The corner of {name} can be held only with both its variances. Hold {corr} instead."
            )
