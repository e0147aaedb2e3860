"""A graph's log posterior as plain functions, for a search or a sampler that runs in Python.

The graph has one free variable, and its work is in ops. Compiling what lies between them would take
half a minute, and save no time that can be measured at the papers' sizes.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from bayesedu.arrays import Floats, Tensor
from bayesedu.late import Graph, graphs, pt, stepping
from .modes import Density
from .staged import AS_THEY_ARE, Chart, Staged

SOLUTION = "solution"  # the name of the tensor at which a graph is cut
_IN_TURN = threading.Lock()


def density_of(graph: Graph) -> Density:
    [point] = graph.value_vars
    return _density(point, _total(graph))


def _density(point: Tensor, total: Tensor) -> Density:
    function = for_threads([point], [total, pt.grad(total, point)])

    def density(point: Floats) -> tuple[float, Floats]:
        value, gradient = function(point)
        return (float(value), gradient) if np.isfinite(value) else (-np.inf, np.zeros(len(point)))

    return density


class StagedGraph(Staged):
    """In two stages: the tensor named `SOLUTION`, and all the rest given that."""

    def __init__(self, graph: Graph, chart: Chart = AS_THEY_ARE) -> None:
        self.chart = chart
        [point], total = graph.value_vars, _total(graph)
        self._density = _density(point, total)
        [solution] = graphs.traversal.get_var_by_name([total], SOLUTION)
        inputs = [point, solution.type()]
        rest = graphs.graph_replace(total, {solution: inputs[1]})
        self._solve = for_threads([point], [solution])
        self._given = for_threads(inputs, [rest])
        self._with_gradient = for_threads(inputs, [rest, *pt.grad(rest, inputs)])

    def density(self, point: Floats) -> tuple[float, Floats]:
        return self._density(point)

    def solve(self, point: Floats) -> Floats:
        return self._solve(point)[0]

    def given(self, point: Floats, solution: Floats) -> float:
        [value] = self._given(point, solution)
        return float(value) if np.isfinite(value) else -np.inf

    def given_with_gradient(self, point: Floats, solution: Floats) -> tuple[float, Floats, Floats]:
        value, by_point, by_solution = self._with_gradient(point, solution)
        if not np.isfinite(value):
            return -np.inf, np.zeros(len(point)), np.zeros(solution.shape)
        return float(value), by_point, by_solution


def _total(graph: Graph) -> Tensor:
    return graphs.rewrite_graph(graph.logp(), ["canonicalize"])


def for_threads(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., list[Floats]]:
    """A PyTensor function keeps its values in itself, and some of its ops keep theirs. So each call
    here has its own values, and only the ops that are `reentrant`, the kernels, run side by side."""
    # A gradient fills arrays with ones, which PyTensor's Python code would do entry by entry.
    filled: Any = graphs.rewrite_graph(list(outputs), ["local_second_to_alloc"], clone=True)
    function: Any = stepping.python_function(inputs, filled)
    graph = function.maker.fgraph
    constants = {x: x.data for x in graph.variables if isinstance(x, graphs.Constant)}
    constants |= {shared: shared.get_value() for shared in graph.inputs[len(inputs) :]}
    nodes = graph.toposort()
    last_use = {x: node for node in nodes for x in node.inputs if x not in graph.outputs}
    spent = [{x for x in node.inputs if last_use.get(x) is node} for node in nodes]

    def call(*arguments: Floats) -> list[Floats]:
        values = constants | dict(zip(graph.inputs, arguments, strict=False))
        with np.errstate(all="ignore"):
            for node, unneeded in zip(nodes, spent, strict=True):
                cells: list[list[Any]] = [[None] for _ in node.outputs]
                with nullcontext() if getattr(node.op, "reentrant", False) else _IN_TURN:
                    node.op.perform(node, [values[x] for x in node.inputs], cells)
                values |= {x: cell[0] for x, cell in zip(node.outputs, cells, strict=True)}
                for x in unneeded:
                    del values[x]
        return [values[x] for x in graph.outputs]

    return call
