"""Takes a nearly feasible point to the accuracy of its rows' rounding, by steps of least length."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from quadcut.model.arrays import Matrix, Vector
from quadcut.model.evaluation import row_values, term_values
from quadcut.model.problem import Problem

_ACCURATE = 5e-8  # a miss that needs no repair, in units of the row's coefficients if they are small
_ROUNDING = 1e-14  # of the sum of a row's magnitudes
_NEAR = 1e-3  # of that sum; a point farther away is no case for repair
_MOST_STEPS = 10
_MOST_PRODUCTS = 2e7  # in the linear algebra of one step


class Repair:
    def __init__(self, problem: Problem, units: Vector) -> None:
        self._problem, self._units = problem, units
        self._magnitudes = abs(problem.linear), abs(problem.nonlinear)

    def __call__(self, x: Vector, lower: Vector, upper: Vector, jacobian: Callable[[Vector], Matrix]) -> Vector | None:
        """A point of the box that meets the rows, if there is one next to `x`, which lies in the box."""
        problem, free = self._problem, lower < upper
        working = problem.row_lower == problem.row_upper
        for _ in range(_MOST_STEPS):
            terms = term_values(problem, x)
            with np.errstate(all="ignore"):
                activity = row_values(problem, x, terms)
                size = self._magnitudes[0] @ np.abs(x) + self._magnitudes[1] @ np.abs(terms)
                missed = np.clip(activity, problem.row_lower, problem.row_upper) - activity
            if (np.abs(missed) <= _ACCURATE * self._units + _ROUNDING * size).all():
                return x
            if not (np.abs(missed) <= _NEAR * (self._units + size)).all() or not free.any():
                return None
            working |= missed != 0
            scale = np.maximum(np.abs(x), 1e-3) * free
            wanted = x + scale * _shortest(jacobian(x)[working] @ sparse.diags_array(scale), missed[working])
            x = np.clip(wanted, lower, upper)
            free &= x == wanted
        return None


def _shortest(matrix: Matrix, sides: Vector) -> Vector:
    from scipy.sparse.linalg import lsmr

    lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    weights = 1 / np.where(lengths > 0, lengths, np.inf)
    most = int(np.clip(_MOST_PRODUCTS / (matrix.nnz + sum(matrix.shape)), 10, 300))
    return lsmr(sparse.diags_array(weights) @ matrix, weights * sides, atol=1e-12, btol=1e-9, conlim=0, maxiter=most)[0]
