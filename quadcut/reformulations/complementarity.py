"""x y = 0 is a disjunction, on which a master can branch even where the factors have no bounds."""

import math
from functools import partial

import numpy as np

from quadcut.analysis.quadratics import Affine, affine_factors
from quadcut.model.graph import Op, Sum
from quadcut.model.intervals import node_ranges
from quadcut.model.problem import OrderedSet, Problem, ProblemBuilder
from quadcut.model.rewrite import Rewrite, affine_values
from quadcut.reformulations.terms import with_terms


def with_complementarity(problem: Problem) -> Rewrite | None:
    """For a row that says that a product is 0, or that a sum of products of one sign is."""
    graph, lower, upper = problem.graph, problem.row_lower, problem.row_upper
    is_bare = problem.is_nonlinear_row & (np.diff(problem.linear.indptr) == 0) & ((lower == 0) | (upper == 0))
    if not is_bare.any():
        return None
    spans, found = node_ranges(problem), dict[int, Sum]()
    for row in np.flatnonzero(is_bare).tolist():
        body = problem.row_terms(row)
        if all(graph.op[node] is Op.PRODUCT and affine_factors(graph, node) for node in body.parts):
            ends = [weight * end for node, weight in body.parts.items() for end in spans[node]]
            is_forced = (min(ends) >= 0 == upper[row]) or (max(ends) <= 0 == lower[row])
            if is_forced or (len(body.parts) == 1 and lower[row] == upper[row]):
                found[row] = body
    if not found:
        return None
    builder, columns, added = ProblemBuilder.of(problem), dict[int, int](), list[Affine]()
    for row, body in found.items():
        name = problem.row_names[row]
        builder.set_row(row, Sum(), -math.inf, math.inf)
        for factor in [arg for node in body.parts for arg in graph.args[node]]:
            if graph.op[factor] is Op.VARIABLE:
                columns[factor] = graph.data[factor]
            elif factor not in columns and (affine := graph.as_affine(factor)):
                columns[factor] = builder.add_helper(name, *spans[factor], integer=False)
                builder.add_helper_row(name, graph.expand(factor), 0.0, 0.0, {columns[factor]: -1.0})
                added.append(affine)
        builder.ordered_sets += (OrderedSet(1, tuple(columns[arg] for arg in graph.args[n]), name) for n in body.parts)
    return Rewrite(problem, with_terms(builder.build(), {}), partial(affine_values, added))
