"""Children's records beside the choices that `alternatives` allows, with nothing to compile."""

import numpy as np

from bayesedu.arrays import Integers
from .layout import GRADES, HOME, SCHOOL, WORK, YEAR, Record


def contradictions(states: Record, outcomes: Record, rules: Record) -> Integers:
    """For each row, how many children's records the restrictions on choices rule out."""
    r, cells = rules[0], states["cells"].astype(np.int64)
    age, born = cells // YEAR, np.arange(cells.shape[1]) < states["children"][:, None]
    pupil = born & (age >= r["starts"]) & (age < r["leaves"])
    may_work = (age >= r["works_from"]) & (not (r["compulsory"] or r["no_work"]))
    traits = np.stack([pupil, may_work, age >= r["ordered_from"], cells // GRADES % 2 > 0]) & pupil
    keys = np.packbits(traits.transpose(1, 0, 2).reshape(len(cells), -1), axis=1)
    _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    counts = np.zeros(len(cells), np.int64)
    for k, row in enumerate(first):
        places, own = np.flatnonzero(pupil[row]), np.flatnonzero(kind == k)
        activity = _allowed(traits[1:, row][:, places], r)
        school, work = (outcomes[name][own][:, None, places] for name in ("school", "work"))
        wrong = (school == (activity != SCHOOL)) | (work == (activity != WORK))
        counts[own] = wrong.sum(axis=2).min(axis=1)
    return counts


def _allowed(traits: np.ndarray, r: Record) -> Integers:
    """Activities by (alternative, pupil from the youngest)."""
    may_work, ordered, boy = traits
    count = len(boy)
    choices = np.array([SCHOOL] if r["compulsory"] else [SCHOOL, HOME, WORK])
    activity = choices[np.indices([len(choices)] * count).reshape(count, len(choices) ** count).T]
    attends, works = activity == SCHOOL, activity == WORK
    barred = (works & ~may_work).any(axis=1)
    if r["work_order"]:
        barred |= (works[:, :-1] & ~works[:, 1:]).any(axis=1)
    for own in (attends[:, ordered & (boy == sex)] for sex in (False, True)):
        barred |= (own[:, 1:] & ~own[:, :-1]).any(axis=1)
    return activity[~barred]
