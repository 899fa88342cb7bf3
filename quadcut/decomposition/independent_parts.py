"""Nonconvex parts that share no variable with the rest are solved alone, since one tree would multiply their nodes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from quadcut.analysis.convexity import ConvexForm
from quadcut.analysis.defined import Defined
from quadcut.model.arrays import Indices, Mask, Vector, components, entry_rows, matrix_of
from quadcut.model.evaluation import term_values
from quadcut.model.graph import Sum
from quadcut.model.problem import Problem
from quadcut.model.rewrite import Rewrite
from quadcut.options import Options
from quadcut.reformulations.lifting import defines_objective
from quadcut.reformulations.terms import with_terms
from quadcut.result import Status
from quadcut.search.run import Run

_SMALL_SHARE = 0.2  # of the columns
_MOST_RUNS, _MOST_WORK = 50, 5e5  # the work is runs times columns
_GAP = 1e-7  # The parts' objectives may cancel.


def settle_nonconvex_parts(convex: ConvexForm, run: Run, search: Callable[[Run], object]) -> bool:
    """Whether any were. What their proofs leave open is taken off the objective, so that every bound stays valid."""
    problem, certificate = convex.problem, run.certificate
    if problem.ordered_sets:
        return False
    objective = Defined(problem, unbounded_in=certificate.original)
    labels = _labels(problem, objective.rows)
    sides = [*convex.unproven, *(s for s in convex.omitted if defines_objective(problem, s.row) != -s.sign)]
    parts = np.unique(labels[problem.graph.columns(node for side in sides for node in side.faults)])
    sizes = np.bincount(labels[: problem.size])[parts]
    # Unless a convex model would remain, the largest stays for the run itself.
    parts = parts[np.argsort(sizes, kind="stable")][: len(parts) - (sizes.sum() > _SMALL_SHARE * problem.size)]
    options = Options(gap=min(_GAP, run.options.gap), abs_gap=1e-8, nlp=run.options.nlp)
    x, is_settled, slack = np.clip(0.0, problem.lower, problem.upper), np.zeros(len(labels), dtype=bool), 0.0
    runs = min(len(parts), _MOST_RUNS, 1 + int(_MOST_WORK / (1 + problem.size)))
    for group in np.array_split(parts, runs) if runs else ():
        search(alone := Run.of(_alone(problem, objective, np.isin(labels, group), x), options, run.clock))
        if alone.certificate.status is Status.INFEASIBLE:
            certificate.raise_bound(np.inf)
        if (found := alone.certificate.solution) is None or alone.certificate.status is not Status.OPTIMAL:
            break
        x, slack = found, slack + alone.certificate.objective - alone.certificate.bound
        is_settled |= np.isin(labels, group)
    if is_settled.any():
        columns, rows, terms = _split(problem, is_settled)
        values = zip(np.array(problem.terms)[terms].tolist(), term_values(problem, x)[terms].tolist(), strict=True)
        rest = with_terms(_only(problem, ~columns, ~rows, x), {node: Sum(value) for node, value in values})
        certificate.follow(Rewrite(problem, replace(rest, offset=rest.offset - slack)))
    return bool(is_settled.any())


def _labels(problem: Problem, sums: Indices) -> Indices:
    """The part of each column, row and term. The rows `sums` only add up the objective, and join nothing."""
    uses = matrix_of((dict.fromkeys(problem.graph.columns([term]), 1.0) for term in problem.terms), problem.size)
    links = sparse.csr_array(sparse.vstack([abs(problem.linear) + abs(problem.nonlinear) @ uses, uses]))
    links.data[np.isin(entry_rows(links), sums)] = 0.0
    links.eliminate_zeros()
    return components(links)


def _split(problem: Problem, chosen: Mask) -> list[Mask]:
    return np.split(chosen, np.cumsum([problem.size, len(problem.row_names)]))


def _alone(problem: Problem, objective: Defined, chosen: Mask, x: Vector) -> Problem:
    columns, rows, terms = _split(problem, chosen)
    problem = _only(problem, columns, rows, x)
    return replace(
        problem,
        terms=tuple(np.array(problem.terms, dtype=int)[terms].tolist()),
        nonlinear=problem.nonlinear[:, terms],
        term_cost=objective.term_cost[terms],
        cost=objective.cost * columns,
        offset=0.0,
        start=np.where(columns, problem.start, x),
    )


def _only(problem: Problem, columns: Mask, rows: Mask, x: Vector) -> Problem:
    """The other columns are fixed at `x`, and the other rows are empty."""
    linear, nonlinear = problem.linear.copy(), problem.nonlinear.copy()
    for matrix in (linear, nonlinear):
        matrix.data *= rows[entry_rows(matrix)]
        matrix.eliminate_zeros()
    return replace(
        problem,
        lower=np.where(columns, problem.lower, x),
        upper=np.where(columns, problem.upper, x),
        linear=linear,
        nonlinear=nonlinear,
        row_lower=np.where(rows, problem.row_lower, -np.inf),
        row_upper=np.where(rows, problem.row_upper, np.inf),
    )
