"""Finds the rows that no scaling can make fit for a master's tolerances."""

import numpy as np

from quadcut.model.arrays import entry_rows, largest_per_row
from quadcut.model.problem import Problem
from quadcut.runtime.tolerances import LARGE_BIG_M, WIDEST_SPREAD


def doubtful_row(problem: Problem) -> str | None:
    """The first with a huge M, or with a tiny coefficient that its variable's range makes up for."""
    matrix = problem.matrix()
    width = np.append(problem.upper - problem.lower, np.ones(len(problem.terms)))[matrix.indices]
    sizes, owners = np.abs(matrix.data) * (width > 0), entry_rows(matrix)
    is_integer = np.append(problem.integer, np.zeros(len(problem.terms), dtype=bool))[matrix.indices]
    largest, continuous = largest_per_row(matrix, sizes), largest_per_row(matrix, sizes * ~is_integer)
    with np.errstate(invalid="ignore"):
        is_hidden = (sizes * WIDEST_SPREAD < largest[owners]) & (sizes * width > 1e-7 * np.minimum(largest, 1)[owners])
    is_doubtful = (continuous > 0) & (largest >= 10 * LARGE_BIG_M * continuous)
    is_doubtful[owners[is_hidden]] = True
    return problem.row_names[is_doubtful.argmax()] if is_doubtful.any() else None
