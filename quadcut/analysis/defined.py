"""Continuous columns that one row sets and that otherwise stand only in the objective, as `objvar` does."""

import numpy as np
from scipy import sparse

from quadcut.model.arrays import Vector
from quadcut.model.evaluation import row_values
from quadcut.model.problem import Problem


class Defined:
    """With their rows put in, the objective is at least `offset + cost @ x + term_cost @ t`, which lacks them."""

    def __init__(self, problem: Problem, unbounded_in: Problem | None = None, shortest: int = 0) -> None:
        """With `unbounded_in`, only those columns count whose cheap side is endless in that earlier form.

        A row counts only if it has at least `shortest` entries.
        """
        is_free = ~problem.integer & (problem.lower < problem.upper) & (problem.linear_uses == 1) & (problem.cost != 0)
        if unbounded_in is not None:
            size = unbounded_in.size
            is_free[:size] &= np.isinf(np.where(problem.cost[:size] > 0, unbounded_in.lower, unbounded_in.upper))
            is_free[size:] = False
        columns = np.setdiff1d(np.flatnonzero(is_free), problem.nonlinear_columns)
        entries = sparse.csc_array(problem.linear[:, columns])
        rows, prices = entries.indices, problem.cost[columns] / entries.data
        sides = np.where(prices > 0, problem.row_lower[rows], problem.row_upper[rows])
        lengths = np.diff(problem.linear.indptr) + np.diff(problem.nonlinear.indptr)
        kept = np.isfinite(sides) & (np.bincount(rows)[rows] == 1) & (lengths[rows] >= shortest)
        self._problem, self._sides, self._weights = problem, sides[kept], entries.data[kept]
        self.columns, self.rows = columns[kept], rows[kept]
        self.cost = problem.cost - prices[kept] @ problem.linear[self.rows]
        self.cost[self.columns] = 0.0
        self.term_cost = problem.term_cost - prices[kept] @ problem.nonlinear[self.rows]
        self.offset = problem.offset + float(prices[kept] @ self._sides)

    @property
    def leaves_integers(self) -> bool:
        """Whether every other column is an integer, or fixed."""
        problem = self._problem
        return int((~problem.integer & (problem.lower < problem.upper)).sum()) == len(self.columns)

    def completed(self, x: Vector) -> Vector:
        problem, x = self._problem, x.copy()
        x[self.columns] = 0.0
        activity = row_values(problem, x)
        x[self.columns] = (self._sides - activity[self.rows]) / self._weights
        return x
