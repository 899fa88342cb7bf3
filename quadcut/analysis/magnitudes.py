"""The typical size of each variable and term, from the model's numbers alone.

Things that are added up are of like size, and the argument of a function such as exp is near 1. In logarithms these
are linear equations. Their robust least-squares solution follows any change of units, and overlooks a lazy big M.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from quadcut.model import intervals
from quadcut.model.arrays import Matrix, Vector, entry_rows, matrix_of, stacked
from quadcut.model.graph import Op, Sum
from quadcut.model.problem import Problem
from quadcut.runtime.clock import checkpoint

_LIMITS = 0.05  # the weight of all bounds and big Ms together: they say only how large things may get
_SIDE = 0.5
_ROUNDS = 6
_LARGEST_DENSE = 200
_GUARD = 1e-20  # so small a constant in a sum only keeps a logarithm or a quotient defined
_HEADROOM = 6.0  # binary orders by which a variable's part may exceed the rest of a sum


class Magnitudes(NamedTuple):
    """Binary logarithms."""

    columns: Vector
    terms: Vector


def magnitudes(problem: Problem) -> Magnitudes:
    size, count = problem.size, len(problem.row_names)
    forms, inner, width = _through_graph(problem, size + count + 1)
    unknowns = sparse.eye_array(width, format="csr")
    things = stacked([unknowns[:size], matrix_of((forms[term].parts for term in problem.terms), width)])
    objective = sparse.csr_array(np.append(problem.cost, problem.term_cost)[None, :])
    entries = stacked([problem.matrix(), objective])
    entries.eliminate_zeros()
    owners, is_range = entry_rows(entries), np.append(problem.row_lower < problem.row_upper, False)
    is_big_m = is_range[owners] & np.append(problem.binary, np.zeros(len(problem.terms), dtype=bool))[entries.indices]
    # A big M is also part of its row's side, while the row is off.
    sides, limit = np.array([problem.row_lower, problem.row_upper]), _LIMITS / size
    for side in sides:
        for part in (entries.data.clip(0), entries.data.clip(max=0)):
            other = side - np.bincount(owners[is_big_m], part[is_big_m], count)
            side[:] = np.where(np.abs(other) < np.abs(side), other, side)
    # Each block says: matrix @ unknowns = log |numbers|, with these weights.
    blocks: list[tuple[Matrix, Vector, Vector | float]] = [
        (unknowns[size + owners] - things[entries.indices], entries.data, np.where(is_big_m, limit, 1.0)),
        (matrix_of((form.parts for form, _ in inner), width), np.array([number for _, number in inner]), 1.0),
        *((unknowns[size : size + count], side, _SIDE) for side in sides),
        *((unknowns[:size], end, limit) for end in (problem.lower, problem.upper)),
        (unknowns[:size], problem.integer.astype(float), np.where(problem.binary, 1e2, _SIDE)),
    ]
    numbers = np.abs(np.concatenate([numbers for _, numbers, _ in blocks]))
    weights = np.concatenate([np.broadcast_to(weight, len(numbers)) for _, numbers, weight in blocks])
    used = (numbers > 0) & (numbers < np.inf)
    matrix, target, weights = stacked(block[0] for block in blocks)[used], np.log2(numbers[used]), weights[used]
    logs = _robust_fit(matrix, target, weights, 1e-3 * limit)
    logs[size : size + count] = np.minimum(
        logs[size : size + count], np.log2(np.where(sides, abs(sides), np.inf)).min(0)
    )
    # Too large a unit would hide a variable's effect below the tolerances, so its largest part limits it.
    rows, excess = entry_rows(matrix), np.zeros(width)
    matters = (matrix.data <= -1) & (weights[rows] == 1)
    np.maximum.at(excess, matrix.indices[matters], (matrix @ logs - target)[rows[matters]] / matrix.data[matters])
    logs[:size] -= np.minimum(excess[:size] - _HEADROOM, logs[:size]).clip(0)
    # A sliver that propagation has left is no sign of a small unit.
    logs[:size] = np.maximum(_within(logs[:size], problem.lower, problem.upper), np.minimum(logs[:size], 0.0))
    terms = _within((things @ logs)[size:], *(end[size:] for end in intervals.box_with_terms(problem)))
    return Magnitudes(logs[:size], terms)


def _within(logs: Vector, lower: Vector, upper: Vector) -> Vector:
    near, far = np.maximum(lower, -upper), np.maximum(-lower, upper)
    return np.where(far > 0, np.clip(logs, *np.log2(np.clip([near, far], 1e-100, 1e100))), 0.0)


def _through_graph(problem: Problem, width: int) -> tuple[dict[int, Sum], list[tuple[Sum, float]], int]:
    """Each node's logarithm in terms of the unknowns, the equations inside the terms, and the number of unknowns."""
    graph, forms, equations = problem.graph, dict[int, Sum](), list[tuple[Sum, float]]()
    for node in problem.order:
        checkpoint()
        op, data, args = graph.op[node], graph.data[node], [forms[arg] for arg in graph.args[node]]
        if op is Op.VARIABLE:
            forms[node] = Sum(0.0, {data: 1.0})
        elif op is Op.PRODUCT:
            forms[node] = args[0].copy().add(args[1])
        elif op in (Op.POWER, Op.SIGNED_POWER):
            forms[node] = args[0].scaled(data)
        elif op in (Op.SUM, Op.ABS, Op.MAX):
            forms[node], width = Sum(0.0, {width: 1.0}), width + 1
            constant, weights = data if op is Op.SUM else (0.0, [1.0] * len(args))
            if constant and any(
                graph.op[arg] is Op.VARIABLE and problem.integer[graph.data[arg]] and abs(weight) > abs(constant)
                for arg, weight in zip(graph.args[node], weights, strict=True)
            ):
                constant = 0.0  # the epsilon of a perspective
            if abs(constant) <= _GUARD * max(map(abs, weights), default=0.0):
                constant = 0.0
            parts = zip([Sum(), *args], [constant, *weights], strict=True)
            equations += [(forms[node].copy().add(arg, -1.0), weight) for arg, weight in parts]
        else:
            forms[node] = Sum()
            equations += [] if op in (Op.LOG, Op.ZERO, Op.RAISED) else [(args[0].scaled(-1.0), 1.0)]
        if len(forms[node].parts) > 20:  # A long chain of products would make the forms grow quadratically.
            equations.append((Sum(0.0, {width: 1.0}).add(forms[node], -1.0), 1.0))
            forms[node], width = Sum(0.0, {width: 1.0}), width + 1
    return forms, equations, width


def _robust_fit(matrix: Matrix, target: Vector, weights: Vector, ridge: float) -> Vector:
    """Least absolute deviations by reweighting. What nothing determines stays at 0."""
    logs, trust, transposed = np.zeros(matrix.shape[1]), weights, sparse.csr_array(matrix.T)
    weighted, identity = transposed.copy(), ridge * sparse.eye_array(len(logs), format="csr")
    for _ in range(_ROUNDS):
        checkpoint()
        weighted.data = transposed.data * trust[transposed.indices]
        normal, right = weighted @ matrix + identity, weighted @ target
        if len(logs) <= _LARGEST_DENSE:
            logs = np.linalg.solve(normal.toarray(), right)
        else:
            from scipy.sparse.linalg import cg

            jacobi = sparse.diags_array(1 / normal.diagonal(), format="csr")
            logs = cg(normal, right, logs, maxiter=40, rtol=1e-6, M=jacobi)[0]
        trust, before = weights / np.maximum(np.abs(matrix @ logs - target), 1.0), trust
        if np.allclose(trust, before, rtol=0.05, atol=0.0):
            break
    return logs
