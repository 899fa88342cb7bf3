"""Values of expressions in plain arithmetic. It shares no code with any solver library."""

import math
from collections.abc import Mapping, Sequence
from operator import mul

import numpy as np

from quadcut.model.arrays import Vector
from quadcut.model.graph import FUNCTIONS, Graph, Op
from quadcut.model.problem import Problem
from quadcut.model.tape import tape_of

_FEW_NODES = 60  # up to here, arrays cost more than they save


def evaluate(graph: Graph, order: Sequence[int], x: Sequence[float] | Mapping[int, float]) -> dict[int, float]:
    """The value of each node of `order`; NaN where it is undefined."""
    values: dict[int, float] = {}
    for node in order:
        op, args, data = graph.op[node], graph.args[node], graph.data[node]
        try:
            if op is Op.VARIABLE:
                value = x[data]
            elif op is Op.SUM:
                value = data[0] + sum(map(mul, data[1], map(values.__getitem__, args)))
            elif op is Op.PRODUCT:
                value = values[args[0]] * values[args[1]]
            else:
                value = FUNCTIONS[op](values[args[0]], values[args[1]] if args[1:] else data)
        except (ValueError, ArithmeticError):
            value = math.nan
        values[node] = value
    return values


def term_values(problem: Problem, x: Vector) -> Vector:
    """NaN where a term is undefined, or reads a NaN."""
    if len(problem.graph) <= _FEW_NODES:
        values = evaluate(problem.graph, problem.order, x.tolist())
        return np.array([values[node] for node in problem.terms], dtype=float)
    return tape_of(problem.graph, problem.terms, problem.size).values(x)


def row_values(problem: Problem, x: Vector, terms: Vector | None = None) -> Vector:
    return problem.linear @ x + problem.nonlinear @ (term_values(problem, x) if terms is None else terms)


def objective_value(problem: Problem, x: Vector, terms: Vector | None = None) -> float:
    """The minimised objective; multiply by `problem.sense` for the user's."""
    terms = term_values(problem, x) if terms is None else terms
    used = np.flatnonzero(problem.term_cost)
    with np.errstate(all="ignore"):
        return float(problem.offset + problem.cost @ x + problem.term_cost[used] @ terms[used])
