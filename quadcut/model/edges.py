"""A sum at the edge of a domain, such as 1 - x - y in a root, may lie outside it if added in another order."""

import math

import numpy as np

from quadcut.model.arrays import Vector
from quadcut.model.evaluation import evaluate
from quadcut.model.graph import Op
from quadcut.model.problem import Problem, ProblemBuilder
from quadcut.model.sharp_rows import GRID, ROUNDING, on_their_side


def inside_domains(problem: Problem, x: Vector) -> Vector | None:
    """A point a few rounding errors from `x` that keeps clear of these edges; None if `x` does."""
    graph, edges = problem.graph, sorted(_edges(problem.all_in_force))
    values = evaluate(graph, graph.reachable([node for node, _, _ in edges]), x.tolist()) if edges else {}
    builder = ProblemBuilder(graph)
    for node, sign, end in edges:
        constant, weights = graph.data[node]
        parts = [(constant, 1.0), *zip(weights, map(values.__getitem__, graph.args[node]), strict=True)]
        is_near = abs(values[node] - end) < ROUNDING * sum(abs(weight * value) for weight, value in parts)
        if is_near and any(weight * GRID % 1 or value * GRID % 1 for weight, value in parts if value):
            builder.add_row("edge", graph.expand(node).scaled(sign), -math.inf, sign * end)
    if not builder.row_names:
        return None
    for name, low, high, integer in zip(problem.names, problem.lower, problem.upper, problem.integer, strict=True):
        builder.add_variable(name, low, high, integer=integer)
    moved = on_their_side(builder.build(), x, list(range(len(builder.row_names))))
    return None if np.array_equal(moved, x) else moved


def _edges(problem: Problem) -> set[tuple[int, float, float]]:
    """Triples of a sum, a sign and an end: the function needs sign * sum <= sign * end."""
    graph, found = problem.graph, set[tuple[int, float, float]]()
    for node in problem.order:
        if graph.op[node] >= Op.POWER and graph.op[inner := graph.args[node][0]] is Op.SUM:
            constant, weights = graph.data[inner]
            # A plain difference of two numbers is the same in any order.
            if len(weights) + (constant != 0) > 2 or any(abs(weight) != 1 for weight in weights):
                ends = zip((-1.0, 1.0), graph.domain(node), strict=True)
                found.update((inner, sign, end) for sign, end in ends if math.isfinite(end))
    return found
