"""Array types, and small helpers for sparse rows."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = sparse.csr_array


def uniform_in(
    generator: np.random.Generator, low: Vector, high: Vector, size: tuple[int, int] | None = None
) -> Vector:
    """NumPy takes the range from 0.0 to -0.0 for an empty one."""
    return np.asarray(generator.uniform(low, high + 0.0, size))


def matrix_of(rows: Iterable[Mapping[int, float]], width: int) -> Matrix:
    """One sparse row per mapping of columns to coefficients."""
    starts, columns, values = [0], list[int](), list[float]()
    for row in rows:
        columns.extend(row)
        values.extend(row.values())
        starts.append(len(columns))
    parts = (np.array(values, dtype=float), np.array(columns, dtype=np.int32), np.array(starts, dtype=np.int32))
    matrix = sparse.csr_array(parts, shape=(len(starts) - 1, width))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def rows_of(matrix: Matrix) -> Iterator[dict[int, float]]:
    """The inverse of `matrix_of`."""
    starts, columns, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for row in range(matrix.shape[0]):
        begin, end = starts[row], starts[row + 1]
        yield dict(zip(columns[begin:end], values[begin:end], strict=True))


def row_of(matrix: Matrix, row: int) -> dict[int, float]:
    part = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return dict(zip(matrix.indices[part].tolist(), matrix.data[part].tolist(), strict=True))


def entry_rows(matrix: Matrix) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def widened(matrix: Matrix, width: int) -> Matrix:
    """The same rows with empty columns appended."""
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


def stacked(matrices: Iterable[Matrix]) -> Matrix:
    return sparse.csr_array(sparse.vstack(list(matrices), format="csr"))


def side_by_side(*matrices: Matrix) -> Matrix:
    return sparse.csr_array(sparse.hstack(matrices, format="csr"))


def largest_per_row(matrix: Matrix, entries: Vector) -> Vector:
    """The greatest magnitude in each row of `entries`, which are laid out like the matrix's data."""
    largest = np.zeros(matrix.shape[0])
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if filled.size:
        largest[filled] = np.maximum.reduceat(np.abs(entries), matrix.indptr[filled])
    return largest


def smallest_per_row(matrix: Matrix, entries: Vector) -> Vector:
    """Likewise the least magnitude, which is infinite in an empty row."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / largest_per_row(matrix, 1 / entries)


def components(incidence: Matrix) -> Indices:
    """A label for each column and then for each row, the same for all that stored entries connect."""
    from scipy.sparse.csgraph import connected_components  # Most runs never load it.

    labels: Indices = connected_components(sparse.block_array([[None, incidence.T], [incidence, None]]), False)[1]
    return labels


def activity_range(matrix: Matrix, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The least and greatest value of each row over a box."""
    rows, positive = entry_rows(matrix), matrix.data > 0
    low, high = lower[matrix.indices], upper[matrix.indices]
    least = np.bincount(rows, matrix.data * np.where(positive, low, high), matrix.shape[0])
    most = np.bincount(rows, matrix.data * np.where(positive, high, low), matrix.shape[0])
    return least.astype(float), most.astype(float)
