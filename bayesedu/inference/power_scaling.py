"""How a result moves when a prior or the likelihood is raised to a power (Kallioinen et al., 2024).

If L is that factor's log density, the power a weights each draw by exp((a - 1) L). At a = 1 the slope
of E[f] in log a is cov(f, L), which needs no weights, and so holds whatever their Pareto k.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesedu.arrays import INTERVAL, Floats
from bayesedu.late import Graph, array_stats, graphs, pt, stepping

FEWEST_DRAWS = 50
HALVINGS = 6  # of the log of a power whose weights fail


class Measured(NamedTuple):
    value: float
    error: float  # its Monte Carlo standard error


class Response(NamedTuple):
    shift: Measured  # of the mean, in posterior s.d., for each doubling of the power
    share: Measured  # of the precision that this factor supplies: the slope of its log in log a


class Weights(NamedTuple):
    values: Floats
    power: float  # nearer to 1 than was asked, if the weights for that one failed
    pareto_k: float
    reliable: bool


def response(draws: Floats, log_density: Floats) -> Response:
    z, centred = (draws - draws.mean()) / draws.std(), log_density - log_density.mean()
    slope, share = np.mean(z * centred), -np.mean(z**2 * centred)
    # What each draw adds to these, with the mean and the variance estimated too.
    on_slope = z * centred - slope * z**2 / 2
    on_share = (1 - z**2) * centred + 2 * slope * z - share * z**2
    return Response(
        Measured(float(np.log(2) * slope), np.log(2) * error_of_mean(on_slope)),
        Measured(float(share), error_of_mean(on_share)),
    )


def error_of_mean(series: Floats) -> float:
    """For draws in the order of their chains."""
    if not (sd := series.std()) > 0:
        return 0.0
    size = float(array_stats.ess(series[None] / sd, method="mean"))
    return float(sd / np.sqrt(np.fmin(size, len(series))))


def weights(log_density: Floats, power: float) -> Weights:
    """Pareto-smoothed, for this power or else for the nearest on the way to 1 whose k passes."""
    count = len(log_density)
    most_k = min(1 - 1 / np.log10(count), 0.7)
    for nearer in power ** (0.5 ** np.arange(HALVINGS + 1)):
        ratios = (nearer - 1) * (log_density - log_density.mean())
        plain = np.exp(ratios - ratios.max())
        if np.ptp(np.sort(ratios)[-5:]) < 1e-9:  # A flat tail cannot be smoothed, and need not be.
            return Weights(plain / plain.sum(), float(nearer), np.nan, True)
        smoothed, k = array_stats.psislw(-ratios)  # ArviZ takes minus the log ratios, as for LOO.
        # The k of a tail is blind to its scale: weights that are all but equal are safe with any.
        if reliable := bool(k <= most_k or plain.mean() > 0.5):
            break
    return Weights(np.exp(smoothed), float(nearer), float(k), reliable)


def moved(draws: Floats, weights: Floats) -> Measured:
    """The weighted mean less the plain one."""
    mean = weights @ draws
    each = len(draws) * weights * (draws - mean) - (draws - draws.mean())
    return Measured(float(mean - draws.mean()), error_of_mean(each))


def weighted_interval(draws: Floats, weights: Floats) -> Floats:
    """With equal weights, it is the plain interval."""
    order = np.argsort(draws)
    places = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(INTERVAL, (places - places[0]) / np.ptp(places), draws[order])


def log_priors(graph: Graph, draws: xr.Dataset, blocks: Collection[str]) -> dict[str, Floats]:
    """By block, at draws along their first axis. They are densities of the unconstrained variables,
    so any power of one is still proper. Effects of persons or groups are no priors, and are left out."""
    free, dims = graph.free_RVs, graph.named_vars_to_dims
    own = [v for v in free if not {"person", "group"} & set(dims.get(v.name, ()))]
    if not own:
        return {}
    natural = {v: v.type() for v in free}
    unconstrained = [
        to.forward(v, *v.owner.inputs) if (to := graph.rvs_to_transforms[v]) else v.copy()
        for v in free
    ]
    values = dict(zip(graph.value_vars, graphs.clone_replace(unconstrained, natural), strict=True))
    terms: Any = graph.logp(own, sum=False)
    terms = graphs.clone_replace([term.sum() for term in terms], values, rebuild_strict=False)
    used = set(graphs.ancestors(terms))
    needed = [v for v in free if natural[v] in used]
    stacked = {natural[v]: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in needed}
    function = stepping.python_function(
        list(stacked.values()), graphs.vectorize_graph(terms, stacked)
    )
    computed = function(*(draws[v.name].to_numpy().astype(v.dtype) for v in needed))
    found: dict[str, Floats] = {}
    for variable, term in zip(own, computed, strict=True):
        block = _block_of(graph, variable, blocks)
        found[block] = found.get(block, 0) + term
    return found


def _block_of(graph: Graph, variable: Any, blocks: Collection[str]) -> str:
    """Of those that it feeds, the one that the fewest other variables feed; or else its own name."""
    free = set(graph.free_RVs)
    sources = {
        name: free & set(graphs.ancestors([graph[name]], blockers=free))
        for name in blocks
        if name in graph.named_vars
    }
    fed = [name for name in sources if variable in sources[name]]
    return min(
        fed, key=lambda name: (name != variable.name, len(sources[name])), default=variable.name
    )
