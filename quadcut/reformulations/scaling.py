"""Origins and units in which the libraries' absolute tolerances mean what they are made for.

Units are powers of two, which change no digit. Whatever is moderate as written stays so.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from quadcut.analysis.magnitudes import Magnitudes, magnitudes
from quadcut.model.arrays import Mask, Matrix, Vector, entry_rows, largest_per_row, matrix_of, smallest_per_row, stacked
from quadcut.model.graph import Op
from quadcut.model.problem import Problem
from quadcut.model.rewrite import Rewrite
from quadcut.runtime.clock import checkpoint

# Moderate sizes, as binary logarithms.
_COLUMNS, _TERMS, _ROWS, _OBJECTIVE = (-8, 12), (-12, 20), (-4, 12), (-4, 13)
_OFFSET = 200.0  # values that are this many times their variation get a new origin


def in_moderate_units(problem: Problem, *, variables: bool = True, objective: bool = True) -> Rewrite | None:
    if not problem.size or _looks_moderate(problem):
        return None
    shift = _origins(problem) * variables
    shifted = _substituted(problem, shift, np.ones(problem.size))
    sizes = magnitudes(shifted)
    unit = np.exp2(_column_logs(shifted, sizes) * variables)
    entries = abs(shifted.matrix())
    costs, things = np.abs(np.append(shifted.cost, shifted.term_cost)), np.exp2(np.append(sizes.columns, sizes.terms))
    # What each entry's coefficient will be, and what it will add to its row.
    coefficients = np.append(unit, np.where(_outside(sizes.terms, _TERMS) | (unit != 1).any(), things[len(unit) :], 1))
    parts = np.array([coefficients, things])
    row_unit = _units(entries, parts, _ROWS)
    objective_unit = _units(sparse.csr_array(costs[None, :]), parts, _OBJECTIVE)[0] if objective else 1.0
    if not shift.any() and (np.concatenate([unit, row_unit, [objective_unit]]) == 1).all():
        return None
    new, rows = _substituted(shifted, np.zeros(problem.size), unit), sparse.diags_array(1 / row_unit)
    new = replace(
        new,
        linear=_sorted(rows @ new.linear),
        nonlinear=_sorted(rows @ new.nonlinear),
        row_lower=new.row_lower / row_unit,
        row_upper=new.row_upper / row_unit,
        cost=new.cost / objective_unit,
        term_cost=new.term_cost / objective_unit,
        offset=new.offset / objective_unit,
    )
    return Rewrite(problem, new, shift=shift, unit=unit, row_unit=row_unit, objective_unit=float(objective_unit))


def _outside(logs: Vector, moderate: tuple[int, int]) -> np.ndarray:
    return (logs < moderate[0]) | (logs > moderate[1])


def _looks_moderate(problem: Problem) -> bool:
    graph = problem.graph
    inner = [a for n in problem.order if graph.op[n] is Op.SUM for a in (graph.data[n][0], *graph.data[n][1])]
    rows = problem.linear.data, problem.nonlinear.data, problem.row_lower, problem.row_upper
    columns = problem.cost, problem.term_cost, problem.lower, problem.upper, problem.upper - problem.lower
    numbers = np.abs(np.concatenate([inner, *rows, *columns]))
    grows = any(graph.op[node] is Op.EXP for node in problem.terms) and np.abs(problem.lower).max() > 10
    return not grows and not _outside(np.log2(numbers[(numbers > 0) & (numbers < np.inf)]), (-4, 8)).any()


def _origins(problem: Problem) -> Vector:
    """A new origin for each variable that is far from zero for its range, or that occurs only as x - constant."""
    graph, near = problem.graph, np.clip(0.0, problem.lower, problem.upper)
    roots, bare, sums = np.zeros(problem.size), np.zeros(problem.size, dtype=bool), []
    for node in problem.order:
        checkpoint()
        plain = {graph.data[arg]: k for k, arg in enumerate(graph.args[node]) if graph.op[arg] is Op.VARIABLE}
        if graph.op[node] is not Op.SUM:
            bare[list(plain)] = True
        elif plain:
            constant, weights = graph.data[node]
            sums.append(({j: weights[k] for j, k in plain.items()}, constant))
            if len(weights) == 1:
                roots[min(plain)] = -constant / weights[0]
    forms = stacked([problem.linear, matrix_of((row for row, _ in sums), problem.size)])
    constants = np.array([constant for _, constant in sums])
    ends = [np.append(side, -constants) for side in (problem.row_lower, problem.row_upper)]
    width = problem.upper - problem.lower
    is_narrow = np.abs(near) > _OFFSET * np.where(problem.integer, width / 10, width)
    # An end at zero is the natural origin, unless a function's argument says otherwise.
    may_move = ((problem.lower != 0) & (problem.upper != 0)) | (np.abs(roots) > _OFFSET)
    entries, owners, found = problem.matrix(), entry_rows(forms), np.zeros(problem.size)
    smallest = np.append(smallest_per_row(entries, entries.data), np.ones(len(sums))).clip(max=1.0)[owners]

    def somewhere(chosen: Mask) -> Mask:
        return np.bincount(forms.indices, chosen, problem.size) > 0

    for guess in (np.where(near, near, roots), problem.upper, problem.lower):
        guess = np.clip(np.where(np.isfinite(guess), guess, roots), problem.lower, problem.upper)
        guess = np.where(problem.integer, np.round(guess), guess) * may_move
        left = np.minimum(*(np.abs(forms @ guess - end) for end in ends))[owners]
        parts = np.abs(forms.data * guess[forms.indices])
        # A guess must cancel somewhere and add nowhere. Beside a far larger neighbour it cannot be seen to do either.
        is_cancelled = _OFFSET * left <= parts
        adds = somewhere(~is_cancelled & (left < _OFFSET * parts))
        is_far = (np.abs(guess) > _OFFSET) | somewhere(parts > _OFFSET * smallest)
        # The end nearest to zero makes no value larger, so it is enough that it cancels in a function's argument.
        is_safe = (guess == near) & somewhere((owners >= len(problem.row_names)) & is_cancelled & (parts > _OFFSET))
        cancels = ~bare & somewhere(is_cancelled) & (~adds | is_safe)
        found = np.where((cancels & is_far) | (is_narrow & (is_far | problem.integer) & (found == 0)), guess, found)
    found[[j for ordered in problem.ordered_sets for j in ordered.columns]] = 0.0
    return np.where(width > 0, found, 0.0)


def _column_logs(problem: Problem, sizes: Magnitudes) -> Vector:
    """A power can be extreme although its base is not."""
    chosen = _outside(sizes.columns, _COLUMNS)
    extreme = problem.graph.columns(np.array(problem.terms, dtype=int)[_outside(sizes.terms, _TERMS)].tolist())
    chosen[extreme] |= np.abs(sizes.columns[extreme]) > 3
    return np.where(chosen & ~problem.integer, np.round(sizes.columns), 0.0)


def _units(entries: Matrix, parts: Vector, moderate: tuple[int, int]) -> Vector:
    """1 for a row unless all its entries are tiny, or all are huge: a big M alone is no reason to scale."""
    with np.errstate(divide="ignore", over="ignore"):
        sizes = entries.data * parts[:, entries.indices]
        largest = np.log2(largest_per_row(entries, sizes.max(axis=0)))
        smallest = np.log2(smallest_per_row(entries, sizes.min(axis=0)))
    logs = np.where(largest < moderate[0], largest, np.where(smallest > moderate[1] - 3, smallest - 4, 0.0))
    return np.exp2(np.round(np.where(np.isfinite(logs), logs, 0.0)).clip(-300, 300))


def _sorted(matrix: Matrix) -> Matrix:
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _substituted(problem: Problem, shift: Vector, unit: Vector) -> Problem:
    """The problem in y, where x = shift + unit * y."""
    if not shift.any() and (unit == 1).all():
        return problem
    graph, size = problem.graph.copy(), problem.size
    changed = [j for j in problem.nonlinear_columns.tolist() if shift[j] or unit[j] != 1]
    values = {graph.node(graph.variable(j)): graph.affine({j: float(unit[j])}, float(shift[j])) for j in changed}
    new = graph.substitute(problem.terms, values, balanced=True)
    places = {graph.node(graph.variable(j)): j for j in problem.nonlinear_columns.tolist()}
    first, bodies = len(places), [new[term] for term in problem.terms]
    forms = [{places.setdefault(n, size + len(places) - first): w for n, w in body.parts.items()} for body in bodies]
    width = size + len(places) - first
    things = stacked([sparse.diags_array(unit, shape=(size, width), format="csr"), matrix_of(forms, width)])
    constants = np.append(shift, [body.constant for body in bodies])
    old, costs = problem.matrix(), np.append(problem.cost, problem.term_cost)
    matrix, moved, cost = _sorted(old @ things), old @ constants, costs @ things
    # What is left of a side that the shift cancels is rounding.
    sides = [np.where(np.abs(end - moved) < 1e-15 * (abs(old) @ np.abs(constants)), 0.0, end - moved)
             for end in (problem.row_lower, problem.row_upper)]  # fmt: skip
    return replace(
        problem,
        graph=graph,
        terms=tuple(places)[first:],
        lower=(problem.lower - shift) / unit,
        upper=(problem.upper - shift) / unit,
        start=(problem.start - shift) / unit,
        linear=matrix[:, :size],
        nonlinear=matrix[:, size:],
        row_lower=sides[0],
        row_upper=sides[1],
        cost=cost[:size],
        term_cost=cost[size:],
        offset=problem.offset + float(costs @ constants),
    )
