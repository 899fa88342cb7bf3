"""The check of a point on the model as its user wrote it."""

import math

import numpy as np

from quadcut.model.arrays import Vector, largest_per_row, smallest_per_row
from quadcut.model.evaluation import term_values
from quadcut.model.intervals import box_with_terms
from quadcut.model.problem import Problem

TOLERANCE = 1e-6
_ROUNDING = 5e-14  # of the sum of a row's magnitudes
_LARGE_UNIT = 1e-2  # the share of a large value that counts as its unit


class PointCheck:
    """A row may be missed by the tolerance times its scale, plus the rounding error of its terms.

    The scale is 1, unless all entries of the row are larger or all are smaller: then it is the entry nearest to 1.
    An entry is a coefficient times the unit of its variable or term, which is 1 unless that has a smaller range or
    a smaller typical magnitude in `units`. So neither a big M nor large values that cancel buy any tolerance.
    A value is large if it is far from its variable's place in `origins`.
    """

    def __init__(
        self, problem: Problem, units: Vector | None = None, tolerance: float = TOLERANCE, origins: Vector | float = 0.0
    ) -> None:
        self._source, self.tolerance = problem, tolerance
        self._problem = problem = problem.all_in_force
        self._matrix = matrix = problem.matrix()
        self._magnitudes = abs(matrix)
        lower, upper = box_with_terms(problem)
        self._origin = np.clip(0.0, lower, upper)
        self._origin[: problem.size] = np.clip(origins, problem.lower, problem.upper)
        widths = upper - lower
        if units is not None:
            near, reach = self._origin[: problem.size], np.where(problem.integer | (units >= 1), math.inf, units)
            low, high = box_with_terms(problem, np.clip([near - reach, near + reach], problem.lower, problem.upper))
            widths = np.where(high > low, high - low, widths)
        # Integers and fixed values are exact, so they need no tolerance.
        self._moves = np.append(~problem.integer, np.ones(len(problem.terms), dtype=bool)) & (widths > 0)
        self._units = np.where(self._moves, np.minimum(widths, 1.0), 1.0)
        self._smallest = np.nan_to_num(smallest_per_row(matrix, matrix.data * self._units[matrix.indices]), posinf=1.0)

    def passes(self, x: Vector, terms: Vector | None = None) -> bool:
        return self.violation(x, terms) <= self.tolerance

    def violation(self, x: Vector, terms: Vector | None = None) -> float:
        """The worst scaled miss of a bound, row, integrality or ordered set; infinite where a term is undefined.

        `terms` are those of `terms_in_force`.
        """
        problem = self._problem
        if not np.isfinite(x).all():
            return math.inf
        values = np.append(x, terms_in_force(self._source, x) if terms is None else terms)
        if not np.isfinite(values).all():
            return math.inf
        units = self._units[: problem.size]
        outside = (np.maximum(problem.lower - x, x - problem.upper) - _ROUNDING * np.abs(x)) / units
        fractions = np.abs(x - np.round(x))[problem.integer]
        strays = [np.abs(x[columns]) / units[columns] for columns in (s.strays(x) for s in problem.ordered_sets)]
        rows = self._row_violations(values)[~self._source.idle_rows(x)]
        return float(np.concatenate([outside, fractions, rows, *strays]).max(initial=0.0))

    def _row_violations(self, values: Vector) -> Vector:
        problem, matrix = self._problem, self._matrix
        with np.errstate(all="ignore"):
            activity, magnitude = matrix @ values, self._magnitudes @ np.abs(values)
            missed = np.maximum(problem.row_lower - activity, activity - problem.row_upper) - _ROUNDING * magnitude
            # A small coefficient may only make up for large values, and a large one for small values.
            units = np.maximum(self._units, _LARGE_UNIT * np.abs(values - self._origin)) * self._moves
            largest = largest_per_row(matrix, matrix.data * units[matrix.indices])
            scale = np.maximum(np.minimum(largest, 1.0), np.minimum(self._smallest, np.maximum(magnitude, 1.0)))
            return np.where(np.isfinite(magnitude), np.where(missed > 0, missed / scale, 0.0), math.inf)


def terms_in_force(problem: Problem, x: Vector) -> Vector:
    """The values of the terms, then of those in conditional rows: 0 for one that only idle rows use."""
    whole = problem.all_in_force
    values = term_values(whole, x)
    if len(whole.terms) > len(problem.terms):
        unused = ~problem.idle_rows(x) @ abs(whole.nonlinear) == 0
        unused[: len(problem.terms)] = False
        values[unused] = 0.0
    return values


def worst_violation(problem: Problem, x: Vector) -> float:
    return PointCheck(problem).violation(x)
