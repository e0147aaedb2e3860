"""What the kernels read and write.

    schooling latent = x'b + v[group] + e,       cuts[level] < latent <= cuts[level + 1]
    outcome latent   = w'c + q'u[group] + f,     observed after clipping to the limits
    e ~ N(0, schooling_var),   f | e ~ N(error_slope * e, residual_var)
    u ~ N(0, group_precision^-1),   v ~ N(0, schooling_group_sd^2)

w holds the outcome's covariates and then a dummy for each level but the top; q holds those dummies
and then a constant. The outer cuts are 0 and 1; with two levels the only cut is 0 and
schooling_var is 1. Both designs begin with their intercept. A part that the model leaves out has
arrays of length zero, so that one compiled kernel serves every model.
"""

from typing import NamedTuple

import numpy as np

from custom_samplers.numerics.jit import Floats, Integers


class Sample(NamedTuple):
    """The observations, one row per person."""

    schooling_x: Floats
    level: Integers
    levels: int  # 1 without a schooling equation
    outcome_x: Floats  # without the schooling dummies
    outcome: Floats
    limits: tuple[float, float]
    group: Integers
    groups: int  # that have effects on the outcome
    schooling_groups: int  # and on schooling


class Prior(NamedTuple):
    """Normal coefficients, with precision root'root, and conjugate variances."""

    schooling_mean: Floats
    schooling_root: Floats
    outcome_mean: Floats  # covariates, then schooling dummies
    outcome_root: Floats
    gap_concentration: float  # Dirichlet, on the gaps between cuts
    variance_shape: Floats  # inverse gamma: schooling_var, residual_var
    variance_scale: Floats
    slope_precision: float  # error_slope ~ N(0, residual_var / this); 0 fixes it at zero
    group_df: float  # inverse Wishart
    group_scale: Floats  # the diagonal of its scale matrix
    schooling_group_scale: float  # half-normal


class Data(NamedTuple):
    """A sample laid out for the kernels: sorted by level, with designs transposed.

    A cell is the people of one group who reached one level. A group's cells are adjacent, and so are
    groups with cells at the same levels, so that the processor can foresee the loops over them.
    """

    order: Integers  # each person's row in the sample
    group_place: Integers  # each group's, in a state's effects on the outcome
    schooling_x: Floats
    schooling_gram: Floats
    level_start: Integers
    outcome_x: Floats
    within_gram: Floats  # of outcome_x less its cell means; of outcome_x itself without groups
    outcome: Floats
    limits: Floats
    at_lower: Integers
    at_upper: Integers
    loading: Floats  # q for each level
    cell: Integers
    cell_level: Integers
    cell_group: Integers
    cell_size: Floats
    cell_x: Floats  # cell means of outcome_x
    group_start: Integers  # each group's first cell
    cells_by_level: Integers
    level_cells: Integers  # each level's first place among them
    member: Integers  # each person's group, if groups have effects on schooling
    members: Floats  # how many each has
    member_x: Floats  # their means of schooling_x


class State(NamedTuple):
    """A chain's position. Scalars are arrays of length one, so that kernels can fill them."""

    schooling: Floats
    cuts: Floats  # from -inf to inf
    outcome: Floats
    schooling_var: Floats
    error_slope: Floats
    residual_var: Floats
    group_precision: Floats
    group_effect: Floats
    schooling_group_sd: Floats
    schooling_effect: Floats
    schooling_latent: Floats
    outcome_latent: Floats
    schooling_mean: Floats  # each with its group effect
    outcome_mean: Floats


PARAMETERS = 10  # the first fields of a state, before its latent variables


def lay_out(sample: Sample) -> Data:
    reached = np.zeros((sample.groups, sample.levels), bool)
    if sample.groups:
        reached[sample.group, sample.level] = True
    place = np.argsort(np.lexsort(reached.T))
    group = place[sample.group] if sample.groups else sample.group
    order = np.lexsort((group, sample.level))
    level, outcome = sample.level[order], sample.outcome[order]
    schooling_x = np.ascontiguousarray(sample.schooling_x[order].T)
    has_outcome = sample.outcome_x.shape[1] > 0
    dummies = np.eye(sample.levels)[:, : sample.levels - 1 if has_outcome else 0]
    outcome_x = np.ascontiguousarray(np.hstack([sample.outcome_x[order], dummies[level]]).T)

    keys = group[order] * sample.levels + level if sample.groups else level[:0]
    cells, cell, size = np.unique(keys, return_inverse=True, return_counts=True)
    cell_x = np.zeros((len(outcome_x), len(cells)))
    within = outcome_x
    if sample.groups:
        cell_x = np.array([np.bincount(cell, weights=row) for row in outcome_x]) / size
        within = outcome_x - cell_x[:, cell]
    member = sample.group[order] if sample.schooling_groups else level[:0]
    members = np.bincount(member).astype(float)
    member_x = [np.bincount(member, row[: len(member)]) / members for row in schooling_x]
    return Data(
        order=order,
        group_place=place,
        schooling_x=schooling_x,
        schooling_gram=schooling_x @ schooling_x.T,
        level_start=np.searchsorted(level, np.arange(sample.levels + 1)),
        outcome_x=outcome_x,
        within_gram=within @ within.T,
        outcome=outcome,
        limits=np.array(sample.limits, dtype=float),
        at_lower=np.flatnonzero(outcome <= sample.limits[0]),
        at_upper=np.flatnonzero(outcome >= sample.limits[1]),
        loading=np.hstack([dummies, np.ones((sample.levels, 1))]),
        cell=cell,
        cell_level=cells % sample.levels,
        cell_group=cells // sample.levels,
        cell_size=size.astype(float),
        cell_x=cell_x,
        group_start=np.searchsorted(cells // sample.levels, np.arange(sample.groups + 1)),
        cells_by_level=np.argsort(cells % sample.levels, kind="stable"),
        level_cells=np.r_[0, np.bincount(cells % sample.levels, minlength=sample.levels).cumsum()],
        member=member,
        members=members,
        member_x=np.array(member_x, float).reshape(len(schooling_x), len(members)),
    )
