"""The master of logic-based outer approximation where tangents are not valid. It picks assignments and proves nothing.

It has the linear rows and the logic, integer cuts, and tangents that hold under their rows' indicators. An equality
is relaxed to the side that its multiplier names, and every tangent may be missed at a price.
"""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from quadcut.masters.protocol import Outcome, Request
from quadcut.masters.registry import master_class
from quadcut.model.arrays import Indices, Mask, Matrix, Vector, activity_range, largest_per_row, stacked, widened
from quadcut.model.rows import LinearModel, Row, Rows, distance_row
from quadcut.reformulations.bounds import tightened
from quadcut.reformulations.disjunctions import hull_or_big_m
from quadcut.reformulations.switching import LARGEST_M
from quadcut.search.run import Run
from quadcut.subproblems.nlp import Solution

if TYPE_CHECKING:
    from quadcut.model.symbolic import Functions

_PENALTY = 10.0  # times a row's multiplier
_NO_MULTIPLIER = 1e-7  # what a row may be worth, as a share of the objective, and still count as inactive
_REACH = 1e3  # of an unbounded variable, in units of the largest value that it has had
_NOISE = 1e-8  # of a row's largest slope
_GAP = 2e-3
_FEW_INTEGERS = 40
_NODES = (300, 3000, 30_000)  # until there is a point


@dataclass(frozen=True)
class Linearisation:
    """`slopes @ x <= upper` for some rows, where the objective's nonlinear part counts as row -1."""

    x: Vector
    rows: Indices
    slopes: Matrix
    upper: Vector
    prices: Vector
    is_broken: Mask  # the inequalities that `x` violates


class PenaltyMaster:
    def __init__(self, run: Run) -> None:
        self._run, self._problem = run, run.certificate.original
        self._integer_cuts: list[Row] = []
        self.work, self._count, self._seconds = 0.0, 0, 0.0

    def report(self) -> tuple[int, float]:
        """The masters solved since the last call, and their seconds."""
        found, self._count, self._seconds = (self._count, self._seconds), 0, 0.0
        return found

    @cached_property
    def _linear(self) -> LinearModel:
        problem = self._problem
        is_curved = problem.all_in_force.is_nonlinear_row
        straight = replace(problem, conditional_rows=tuple(c for c in problem.conditional_rows if not is_curved[c.row]))
        rewrite = hull_or_big_m(straight)
        model = LinearModel.linear_part(rewrite.problem if rewrite else tightened(straight) or straight)
        return replace(model, rows=model.rows.take(np.isfinite(model.rows.lower) | np.isfinite(model.rows.upper)))

    @cached_property
    def _functions(self) -> "Functions":
        """The rows, and then the objective's nonlinear part."""
        from quadcut.model.symbolic import Functions

        whole = self._problem.all_in_force
        weights = stacked([whole.nonlinear, sparse.csr_array(whole.term_cost[None, :])])
        linear = stacked([whole.linear, sparse.csr_array((1, whole.size))])
        return Functions(whole.graph, whole.terms, weights, linear, finite=True)

    def linearised(self, solution: Solution, scale: float) -> Linearisation:
        """The nonlinear rows in force at a solution. `scale` is the objective's magnitude."""
        whole, x = self._problem.all_in_force, solution.x
        values, jacobian = self._functions.values(x), self._functions.jacobian(x)
        lower, upper = np.append(whole.row_lower, -math.inf), np.append(whole.row_upper, 0.0)
        used = np.append(whole.is_nonlinear_row & ~self._problem.idle_rows(x), whole.term_cost.any())
        duals, sizes = np.append(solution.row_duals, 1.0), abs(jacobian) @ np.maximum(np.abs(x), 1.0)
        if solution.minimises_violation:
            # Missing the rows as badly as here costs a multiple of the objective.
            missed = np.abs(duals * (values - np.clip(values, lower, upper)))[:-1][used[:-1]].sum()
            duals[:-1] *= scale / max(np.nan_to_num(missed), 1e-3)
        is_active = np.abs(duals) * sizes > _NO_MULTIPLIER * scale
        signs = np.where(is_active, np.sign(duals), np.isinf(lower) * 1.0 - np.isinf(upper))
        signs[-1] = 1.0
        sides = signs * (np.where(signs > 0, upper, lower) - values + jacobian @ x)
        used &= (signs != 0) & (np.abs(sides) < 1e15) & (sizes < 1e15)
        used[:-1] &= sizes[:-1] > 0
        rows = np.flatnonzero(used)
        prices = np.where(is_active, _PENALTY * np.abs(duals), scale / sizes)[rows]
        slopes = sparse.csr_array(sparse.diags_array(signs[rows]) @ jacobian[rows])
        is_broken = (lower < upper)[rows] & (rows < len(used) - 1) & (slopes @ x > sides[rows] + 1e-6 * sizes[rows])
        return Linearisation(x, np.where(rows < len(used) - 1, rows, -1), slopes, sides[rows], prices, is_broken)

    def exclude(self, x: Vector) -> None:
        """An integer cut on the binaries."""
        self._integer_cuts.append(distance_row(self._problem.binary, x, least=1))

    def covering(self, weights: Vector) -> Vector | None:
        """A point of the linear rows and the logic whose binaries have the greatest weight."""
        cost = np.append(-weights, np.zeros(self._linear.size - len(weights)))
        found = self._solved(replace(self._linear, cost=cost, offset=0.0))
        return found and found[0]

    def best(
        self, known: Sequence[Linearisation], near: tuple[Vector, int] | None = None
    ) -> tuple[Vector, float] | None:
        """A point and its value. `near` is a point and a number of binaries that may differ from it.

        There each row has one tangent, the first that is known, and an inequality also those where it was violated.
        """
        model, size = self._linear, self._problem.size
        reach = np.full(model.size, math.inf)
        reach[:size] = _REACH * (
            1 + np.abs([np.clip(0.0, model.lower, model.upper)[:size], *(k.x for k in known)]).max(0)
        )
        lower, upper = (
            np.where(np.isinf(model.lower), -reach, model.lower),
            np.where(np.isinf(model.upper), reach, model.upper),
        )
        model = replace(model, lower=lower, upper=upper)
        if near is not None:
            model = model.with_rows(Rows.of([distance_row(self._problem.binary, near[0], most=near[1])]))
        return self._solved(self._with_tangents(model, known, first_only=near is not None) if known else model)

    def _with_tangents(self, model: LinearModel, known: Sequence[Linearisation], first_only: bool) -> LinearModel:
        rows, upper, prices = (
            np.concatenate([getattr(k, name) for k in known]) for name in ("rows", "upper", "prices")
        )
        broken = np.flatnonzero(np.concatenate([each.is_broken for each in known]))
        chosen = np.union1d(np.unique(rows, return_index=True)[1], broken) if first_only else np.arange(len(rows))
        rows, slopes = rows[chosen], stacked(k.slopes for k in known)[chosen]
        is_objective = rows < 0
        largest = np.maximum(largest_per_row(slopes, slopes.data), is_objective)
        slopes = sparse.csr_array(sparse.diags_array(1 / largest) @ slopes)
        slopes.data[np.abs(slopes.data) < _NOISE] = 0.0
        slopes.eliminate_zeros()
        upper, prices = upper[chosen] / largest, prices[chosen] * largest
        big_m = np.clip(activity_range(slopes, model.lower, model.upper)[1] - upper, 0.0, LARGEST_M)
        switches = (
            sparse.diags_array(big_m) @ stacked([self._problem.switches, sparse.csr_array((1, slopes.shape[1]))])[rows]
        )
        epigraph = sparse.csr_array(-(is_objective / largest)[:, None])
        parts = [widened(sparse.csr_array(slopes + switches), model.size), epigraph, -sparse.eye_array(len(rows))]
        tangents = Rows.from_matrix(
            sparse.csr_array(sparse.hstack(parts)), np.full(len(rows), -math.inf), upper + switches.sum(axis=1)
        )
        least = -math.inf if is_objective.any() else 0.0
        model = model.with_columns([least] + [0.0] * len(rows), [math.inf] * (len(rows) + 1), [1.0, *prices])
        return model.with_rows(tangents)

    def _solved(self, model: LinearModel) -> tuple[Vector, float] | None:
        run, began, model = self._run, time.perf_counter(), model.with_rows(Rows.of(self._integer_cuts))
        master = master_class(run.options.master or (None if model.ordered_sets else "highs"))(model, run.clock)
        request = Request(gap=_GAP, sub_mips=bool(model.integer.sum() > _FEW_INTEGERS))
        with closing(master):
            for nodes in _NODES:
                answer = master.solve(replace(request, nodes=nodes, seconds=run.clock.left / 4))
                self.work += 200 + len(model.rows) + answer.iterations
                if answer.points or answer.outcome is not Outcome.STOPPED:
                    break
        self._count, self._seconds = self._count + 1, self._seconds + time.perf_counter() - began
        if not answer.points:
            return None
        return answer.points[0][: self._problem.size], float(model.offset + model.cost @ answer.points[0][: model.size])
