"""The proof that a problem is unbounded: a ray whose far points are feasible and improve without limit."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from quadcut.analysis import growth
from quadcut.model import intervals
from quadcut.model.arrays import Vector, activity_range, largest_per_row, row_of, rows_of
from quadcut.model.evaluation import evaluate, objective_value, row_values, term_values
from quadcut.model.graph import Op
from quadcut.model.problem import Problem
from quadcut.runtime.clock import checkpoint

_MOST_TILTED_ENTRIES = 4
_MOST_AXES = 12


def proves_unbounded(problem: Problem, x: Vector, direction: Vector) -> bool:
    """Whether `x + t * direction`, for a feasible `x`, is such a ray, or one in a similar direction."""
    return any(_is_falling_ray(problem, x, candidate) for candidate in _candidates(direction[: problem.size]))


def rays_along_axes(problem: Problem, x: Vector) -> Iterator[Vector]:
    """Guesses: one variable of a nonlinear term runs off, alone or with the linear variables that gain by it."""
    curved, ends = problem.nonlinear_columns, {1.0: problem.upper, -1.0: problem.lower}
    axes = [(j, sign) for sign, end in ends.items() for j in curved[np.isinf(end[curved])].tolist()]
    gaining = -np.sign(problem.cost) * np.isinf(np.where(problem.cost > 0, problem.lower, problem.upper))
    gaining[curved] = 0.0
    step, now = 1e3 * (1 + np.abs(x).max(initial=0.0)), objective_value(problem, x)
    for column, sign in sorted(axes, key=lambda axis: -axis[1] * x[axis[0]])[:_MOST_AXES]:
        for others in (0 * gaining, gaining)[: 1 + bool(gaining.any())]:
            ray = np.where(np.arange(problem.size) == column, sign, others)
            terms = term_values(problem, far := x + step * ray)
            rows = row_values(problem, far, terms)
            room = 1e-6 * (1 + np.abs(rows))
            breaks = ((rows > problem.row_upper + room) | (rows < problem.row_lower - room)).any()
            if not (breaks or objective_value(problem, far, terms) > now):  # An overflow says nothing.
                yield ray


def _candidates(direction: Vector) -> Iterator[Vector]:
    if not 0 < (size := np.abs(direction).max(initial=0.0)) < math.inf:
        return
    exact = direction / size
    simple = [Fraction(entry).limit_denominator(1000) for entry in exact.tolist()]
    # Whole multiples of a rational direction keep the integers whole.
    cleaned = np.array(simple, dtype=float) * min(math.lcm(*(part.denominator for part in simple)), 2**40)
    yield cleaned
    yield np.where(np.abs(exact) > 1e-9, exact, 0.0)
    # A solver's ray runs along the edge of the feasible set, where nothing can be proven.
    for column in np.flatnonzero(cleaned)[:_MOST_TILTED_ENTRIES]:
        for factor in (11.0, 9.0):
            yield cleaned * np.where(np.arange(len(cleaned)) == column, factor, 10.0)


def without_avoidable_rows(problem: Problem) -> Problem:
    """Frees the rows that some variable without a cost can always meet by growing, as x does y <= log x.

    The problem is unbounded if the result is, although its own path to infinity may be curved.
    """
    graph = problem.graph
    own: dict[int, list[int]] = defaultdict(list)  # for each column, the terms in it alone
    tied = {column for ordered in problem.ordered_sets for column in ordered.columns}
    for term, node in enumerate(problem.terms):
        columns = graph.columns([node])
        if len(columns) > 1 or problem.term_cost[term]:
            tied.update(columns)
        else:
            own[columns[0]].append(term)
    free = (problem.cost == 0) & (np.isinf(problem.lower) | np.isinf(problem.upper))
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    by_column, by_term = (list(rows_of(matrix.T.tocsr())) for matrix in (problem.linear, problem.nonlinear))
    for column in [j for j in np.flatnonzero(free).tolist() if j not in tied] * 2:
        checkpoint()
        for sign in (side for side in (1, -1) if math.isinf((problem.upper if side > 0 else problem.lower)[column])):
            parts: dict[int, list[tuple[float, growth.Growth | None]]] = defaultdict(list)
            for row, a in by_column[column].items():
                parts[row].append((a * sign, growth.Growth(1.0, 0.0, 1.0)))
            along = _growth_in_one_column(problem, column, sign, own[column]) if own[column] else {}
            for term, grows in along.items():
                for row, weight in by_term[term].items():
                    parts[row].append((weight, grows))
            limits = {row: total.limit if (total := growth.total(p)) else math.nan for row, p in parts.items()}
            if all(limit in (lower[row], upper[row]) and math.isinf(limit) for row, limit in limits.items()):
                lower[list(limits)], upper[list(limits)] = -math.inf, math.inf
    for column in np.flatnonzero(np.where(problem.cost > 0, np.isinf(problem.lower), np.isinf(problem.upper))).tolist():
        # A variable that only defines the objective can always come down to its equation.
        if problem.cost[column] and len(by_column[column]) == 1 and not (column in tied or own[column]):
            ((row, a),) = by_column[column].items()
            if not problem.integer[column]:
                (upper if a * problem.cost[column] > 0 else lower)[row] = math.copysign(
                    math.inf, a * problem.cost[column]
                )
    return replace(problem, row_lower=lower, row_upper=upper)


def _growth_in_one_column(
    problem: Problem, column: int, sign: int, terms: list[int]
) -> dict[int, growth.Growth | None]:
    graph, nodes = problem.graph, [problem.terms[term] for term in terms]
    variable = graph.variable(column)
    new = graph.substitute(nodes, {graph.node(variable): variable.scaled(sign)})
    roots = [graph.node(new[node]) for node in nodes]
    known = growth.growths(graph, graph.reachable(roots))
    return {term: known[root] for term, root in zip(terms, roots, strict=True)}


def _is_falling_ray(problem: Problem, x: Vector, direction: Vector) -> bool:
    if ((direction > 0) & (problem.upper < math.inf)).any() or ((direction < 0) & (problem.lower > -math.inf)).any():
        return False
    if (np.abs(direction - np.round(direction))[problem.integer] > 1e-12).any():
        return False
    for ordered in problem.ordered_sets:
        used = [place for place, j in enumerate(ordered.columns) if direction[j] or abs(x[j]) > 1e-9]
        if used and used[-1] - used[0] >= ordered.kind:
            return False
    try:
        terms = _TermsAlong(problem, x, direction)
    except (ValueError, ArithmeticError):
        return False
    slope = _without_rounding(problem.cost @ direction, np.abs(problem.cost * direction).max())
    costs = {term: weight for term, weight in enumerate(problem.term_cost.tolist()) if weight}
    return terms.limit(float(slope), costs) == -math.inf and _keeps_the_rows(problem, x, direction, terms)


def _keeps_the_rows(problem: Problem, x: Vector, direction: Vector, terms: "_TermsAlong") -> bool:
    linear = problem.linear
    slopes = _without_rounding(linear @ direction, largest_per_row(linear, linear.data * direction[linear.indices]))
    with np.errstate(invalid="ignore"):
        least, most = activity_range(problem.nonlinear, terms.low, terms.high)
    now, fixed_part = problem.nonlinear @ term_values(problem, x), linear @ x
    room = 1e-9 * np.maximum(1.0, np.abs(now))
    rises = (slopes > 0) | ~(most <= np.maximum(now, problem.row_upper - fixed_part) + room)
    falls = (slopes < 0) | ~(least >= np.minimum(now, problem.row_lower - fixed_part) - room)
    # A row that the intervals leave open must gain slack without limit.
    for row in np.flatnonzero((rises & np.isfinite(problem.row_upper)) | (falls & np.isfinite(problem.row_lower))):
        limit = terms.limit(float(slopes[row]), row_of(problem.nonlinear, int(row)))
        if not math.isinf(limit) or limit not in (problem.row_lower[row], problem.row_upper[row]):
            return False
    return True


def _without_rounding(sums: Vector, largest: Vector) -> Vector:
    return np.where(np.abs(sums) > 1e-13 * largest, sums, 0.0)


class _TermsAlong:
    """The terms' ranges on a ray, and how they grow. Raises ValueError if the ray may leave a domain."""

    def __init__(self, problem: Problem, x: Vector, direction: Vector) -> None:
        graph = problem.graph.copy()
        line = {
            graph.node(graph.variable(j)): graph.affine({problem.size: float(direction[j])}, float(x[j]))
            for j in problem.nonlinear_columns.tolist()
        }
        new = graph.substitute(problem.terms, line)
        roots = [graph.node(new[term]) for term in problem.terms]
        order = graph.reachable(roots)
        spans = intervals.ranges(graph, order, {problem.size: 0.0}, {problem.size: math.inf})
        growths = growth.growths(graph, order)
        for node in order:
            if growths[node] is None and intervals.may_leave_domain(graph, node, spans.__getitem__):
                raise ValueError("the ray may leave a domain")
            if graph.op[node] is Op.RAISED and spans[graph.args[node][0]][0] < 0:
                raise ValueError("the ray may make a base negative")
        limits = evaluate(graph, order, {problem.size: math.inf})
        self.low, self.high = np.array([spans[root] for root in roots]).reshape(-1, 2).T
        self._limits, self._growths = [limits[root] for root in roots], [growths[root] for root in roots]

    def limit(self, slope: float, weights: dict[int, float]) -> float:
        """Of `slope * t` plus weighted terms; NaN where it is unknown."""
        parts = [(slope, growth.Growth(1.0, 0.0, 1.0)), *((w, self._growths[term]) for term, w in weights.items())]
        if (total := growth.total(parts)) is not None:
            return total.limit
        return (slope * math.inf if slope else 0.0) + sum(w * self._limits[term] for term, w in weights.items())
