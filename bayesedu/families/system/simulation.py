"""Simulated tables, and statistics that compare replicates with the data."""

from functools import partial

import numpy as np
import pandas as pd

from bayesedu.arrays import Floats
from bayesedu.modelling.blocks import Draws
from bayesedu.modelling.contract import Frames, Simulator, Statistics
from bayesedu.modelling.replicates import replicated
from .equations import Equation
from .graph import SystemLikelihood
from .inputs import Inputs
from .outcomes import Generator, Realised, as_recorded, boundaries, bracketed
from .parameters import Values

MOST_ARMS, FEWEST_IN_AN_ARM = 5, 30  # levels of an earlier outcome by which statistics are split
SHAPES = "skewness", "excess kurtosis"


class SystemSimulator(Simulator):
    def __init__(self, likelihood: SystemLikelihood) -> None:
        self.likelihood = likelihood
        self.generators = [Generator(inputs) for inputs in likelihood.each]

    def simulate(self, draw: Draws, rng: np.random.Generator) -> Frames:
        """On the first imputation's covariates. Every file and imputed outcome gets the same values."""
        inputs = self.likelihood.inputs
        frame = as_data(inputs, self.generators[0].draw(Values.of(draw, inputs), rng))
        for name in inputs.spec.imputed.keys() & inputs.explained.keys():
            frame = frame.assign(**dict.fromkeys(inputs.spec.imputed[name], frame[name]))
        return {name: frame.copy() for name in self.likelihood.table_names}

    def statistics(self, draws: Draws, seed: int) -> tuple[Statistics, list[Statistics]]:
        """Those of the data are averaged over the imputations."""
        observed = pd.DataFrame([statistics(own, own.observed) for own in self.generators]).mean()
        which = self.likelihood.imputation_of(draws)

        def replicate(k: int, rng: np.random.Generator) -> Statistics:
            own = self.generators[which[k]]
            realised = own.draw(Values.of(draws.part(slice(k, k + 1)), own.inputs), rng)
            pairs = zip(own.inputs.equations, realised.values, strict=True)
            return statistics(own, realised._replace(values=[as_recorded(*x) for x in pairs]))

        return observed.to_dict(), replicated(replicate, len(draws), seed)


def as_data(inputs: Inputs, realised: Realised) -> pd.DataFrame:
    frame, index = inputs.table.frame.copy(), inputs.table.frame.index
    for column, e in inputs.explained.items():
        shown = np.any([realised.seen[j] for j in inputs.explaining(column)], axis=0)
        columns = {column: realised.known[column]}
        if e.keys.interval:
            columns = dict(zip(e.keys.interval, bracketed(e, realised.known[column]), strict=True))
        for name, values in columns.items():
            frame[name] = pd.Series(e.as_column(values), index).where(shown & np.isfinite(values))
    return frame


def shape_statistic(shape: str, equation: Equation) -> str:
    """How the name of each statistic of its residuals' shape begins."""
    return f"{equation.name}: {shape} of the residuals"


@np.errstate(invalid="ignore", divide="ignore")  # A replicate may leave a level empty.
def statistics(generator: Generator, realised: Realised) -> dict[str, float]:
    """Features of a data set. The model fits some by construction, and may miss the others."""
    inputs, found = generator.inputs, {}
    for j, e in enumerate(inputs.equations):
        values, weights = realised.values[j], inputs.weights * realised.seen[j]
        mean, name = partial(_mean, weights), e.formula.quantity
        comparable = not e.keys.interval or _one_set_of_brackets(e)
        if e.condition or not comparable:
            found[f"{e.name}: share observed"] = _mean(inputs.weights, realised.seen[j])
        if not comparable:
            continue
        arms = {text: weights * rows for text, rows in _arms(generator, e, realised).items()}
        if e.is_discrete:
            at = [f"{e.name}: share with {name} = {level}" for level in e.level_names]
            found |= {text: mean(values == k) for k, text in enumerate(at) if k or len(at) > 2}
            found |= {
                f"{at[-1]} at {text}": _mean(w, values == len(at) - 1) for text, w in arms.items()
            }
        else:
            found[f"{e.name}: mean of {name}"] = mean(values)
            found[f"{e.name}: s.d. of {name}"] = _moments(weights, values)[0]
            for side, limit in zip(("lower", "upper"), generator.regressors[j].limits, strict=True):
                if np.isfinite(limit).any():
                    found[f"{e.name}: share at the {side} limit"] = mean(values == limit)
            left = (
                values
                - generator.regressors[j].index(e.guess.coefficients[None], realised.known).ravel()
            )
            found |= dict(
                zip(
                    (shape_statistic(x, e) for x in SHAPES),
                    _moments(weights, left)[1:],
                    strict=True,
                )
            )
            for text, own in arms.items():
                sd, skewness, _ = _moments(own, left)
                found[f"{e.name}: mean of {name} at {text}"] = _mean(own, values)
                found[f"{e.name}: s.d. of the residuals at {text}"] = sd
                found[f"{shape_statistic(SHAPES[0], e)} at {text}"] = skewness
        for grouping in (g for g in inputs.groupings if g.column == e.keys.group):
            means = np.bincount(grouping.member, weights * values) / np.bincount(
                grouping.member, weights
            )
            found[f"{e.name}: s.d. of the {grouping.column} means"] = np.nanstd(means)
    return found


def _arms(generator: Generator, equation: Equation, realised: Realised) -> dict[str, np.ndarray]:
    """The people at each common level of each earlier outcome in its formula."""
    inputs, found = generator.inputs, {}
    for column in (column for column in equation.formula.columns if column in inputs.explained):
        names, seen = (
            inputs.explained[column].level_names,
            generator.observed.known[column][equation.seen],
        )
        for k, name in enumerate(names if len(names) <= MOST_ARMS else []):
            if np.sum(seen == k) >= FEWEST_IN_AN_ARM:
                found[f"{column} = {name}"] = realised.known[column] == k
    return found


def _one_set_of_brackets(equation: Equation) -> bool:
    """If not, as when they change by year, a replicate's cannot be compared with the data's."""
    ends = np.searchsorted(
        boundaries(equation), [x[equation.seen] for x in (equation.lower, equation.upper)]
    )
    return bool((np.diff(ends, axis=0) <= 1).all())


def _mean(weights: Floats, values: np.ndarray) -> float:
    return weights @ values / weights.sum()


def _moments(weights: Floats, values: Floats) -> tuple[float, float, float]:
    """The s.d., the skewness and the excess kurtosis."""
    centred = values - _mean(weights, values)
    squares = centred * centred
    variance = _mean(weights, squares)
    return (
        variance**0.5,
        _mean(weights, squares * centred) / variance**1.5,
        _mean(weights, squares * squares) / variance**2 - 3,
    )
