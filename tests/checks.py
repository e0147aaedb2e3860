"""Statistical comparisons that the tests of every family share."""

import numpy as np
import pandas as pd


def joint_distribution_z(draw_prior, transition, features, chains, rounds, rng):
    """Geweke's (2004) test. Drawing data given parameters, then parameters given data by the
    sampler, must leave the prior unchanged.

    Each short chain starts from an exact prior draw, so chain averages are independent and need no
    allowance for autocorrelation. Returns z-scores for the features' prior ranks, and for their
    squares and products, which catch wrong spreads and wrong dependence.
    """
    reference = np.array([features(draw_prior(rng)) for _ in range(20 * chains)])
    ordered = np.sort(reference, axis=0)

    def moments(rows):
        ranks = [np.searchsorted(o, x) for o, x in zip(ordered.T, rows.T, strict=True)]
        centred = np.column_stack(ranks) / len(ordered) - 0.5
        first, second = np.triu_indices(centred.shape[1])
        return np.hstack([centred, centred[:, first] * centred[:, second]])

    averages = []
    for _ in range(chains):
        values, visited = draw_prior(rng), []
        for _ in range(rounds):
            values = transition(values, rng)
            visited.append(features(values))
        averages.append(moments(np.array(visited)).mean(axis=0))
    averages, expected = np.array(averages), moments(reference)
    variance = averages.var(axis=0) / len(averages) + expected.var(axis=0) / len(expected)
    return np.abs(averages.mean(axis=0) - expected.mean(axis=0)) / np.sqrt(variance)


def recovery_z(fit, truth):
    """How many posterior s.d.s each true value lies from its posterior mean."""
    summary = fit.summary().loc[list(truth)]
    return (summary["mean"] - pd.Series(truth)).abs() / summary["sd"]


def parameter_draws(fit):
    """By (chain, draw, parameter)."""
    return fit.model.parts.reported.flatten(fit.idata["posterior"].to_dataset())
