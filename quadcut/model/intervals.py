"""Interval arithmetic over the expression graph.

An interval encloses a node's values at those points of the box where the node is defined. Ends are not rounded
outward, since that would turn exact zeros into signs; whoever derives a bound from them pads it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from quadcut.model.arrays import Vector
from quadcut.model.graph import Graph, Op
from quadcut.model.problem import Problem
from quadcut.operators import FUNCTION_OF
from quadcut.operators.function import INF as INF
from quadcut.operators.function import WHOLE as WHOLE
from quadcut.operators.function import Interval as Interval
from quadcut.operators.function import times as times
from quadcut.operators.power import POWER
from quadcut.runtime.clock import checkpoint

Ends: TypeAlias = Sequence[float] | Mapping[int, float]


def over(a: Interval, b: Interval) -> Interval:
    return times(a, POWER.span(*b, -1.0))


def enclose(graph: Graph, node: int, known: Mapping[int, Interval]) -> Interval:
    """The range of an inner node, given those of its arguments."""
    op, args = graph.op[node], graph.args[node]
    if op is Op.SUM:
        low = high = graph.data[node][0]
        for arg, weight in zip(args, graph.data[node][1], strict=True):
            least, most = known[arg]
            low += weight * (least if weight > 0 else most)
            high += weight * (most if weight > 0 else least)
    elif op is Op.PRODUCT:
        low, high = times(known[args[0]], known[args[1]])
    elif len(args) == 2:
        low, high = FUNCTION_OF[op].span_of_two(known[args[0]], known[args[1]])
    else:
        low, high = FUNCTION_OF[op].span(*known[args[0]], graph.data[node])
    # Overflow and empty domains give NaN or an infinite end on the wrong side.
    return (low if low < INF else -INF), (high if high > -INF else INF)


def may_leave_domain(graph: Graph, node: int, span: Callable[[int], Interval]) -> bool:
    if (domain := graph.domain(node)) is WHOLE:
        return False
    low, high = span(graph.args[node][0])
    return low < domain[0] or high > domain[1]


def ranges(graph: Graph, order: Sequence[int], lower: Ends, upper: Ends) -> dict[int, Interval]:
    """The range of each node of `order` over a box."""
    known: dict[int, Interval] = {}
    for node in order:
        checkpoint()
        if graph.op[node] is Op.VARIABLE:
            known[node] = lower[graph.data[node]], upper[graph.data[node]]
        else:
            known[node] = enclose(graph, node, known)
    return known


def node_ranges(problem: Problem) -> dict[int, Interval]:
    return ranges(problem.graph, problem.order, problem.lower.tolist(), problem.upper.tolist())


def box_with_terms(problem: Problem, box: Vector | None = None) -> tuple[Vector, Vector]:
    """The problem's box or another, followed by the ranges of the terms on it."""
    lower, upper = (problem.lower, problem.upper) if box is None else box
    known = ranges(problem.graph, problem.order, lower.tolist(), upper.tolist())
    least, most = np.reshape([known[term] for term in problem.terms], (-1, 2)).T
    return np.append(lower, least), np.append(upper, most)
