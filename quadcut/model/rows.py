"""Rows as plain data: all that a master ever sees."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from quadcut.model.arrays import Indices, Mask, Matrix, Vector
from quadcut.model.problem import OrderedSet, Problem

Row = tuple[Mapping[int, float], float, float]  # coefficients by column, lower side, upper side


@dataclass(frozen=True, slots=True)
class Rows:
    """Linear rows in compressed form. Lighter than a SciPy matrix, since callbacks make many small ones."""

    starts: Indices
    columns: Indices
    values: Vector
    lower: Vector
    upper: Vector

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "Rows":
        starts, columns, values, sides = [0], list[int](), list[float](), list[float]()
        for coefficients, lower, upper in rows:
            columns.extend(coefficients)
            values.extend(coefficients.values())
            starts.append(len(columns))
            sides += lower, upper
        ends = np.array(sides, dtype=float)
        return cls(np.array(starts), np.array(columns, dtype=int), np.array(values, dtype=float), ends[::2], ends[1::2])

    @classmethod
    def from_matrix(cls, matrix: Matrix, lower: Vector, upper: Vector) -> "Rows":
        return cls(matrix.indptr, matrix.indices, matrix.data, lower, upper)

    @classmethod
    def joined(cls, parts: Iterable["Rows"]) -> "Rows":
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else NO_ROWS
        starts = np.concatenate([[0], *(part.lengths for part in filled)]).cumsum()
        names = ("columns", "values", "lower", "upper")
        return cls(starts, *(np.concatenate([getattr(part, name) for part in filled]) for name in names))

    def __len__(self) -> int:
        return len(self.upper)

    def __iter__(self) -> Iterator[tuple[list[int], list[float], float, float]]:
        starts, columns, values = self.starts.tolist(), self.columns.tolist(), self.values.tolist()
        for begin, end, lower, upper in zip(starts, starts[1:], self.lower.tolist(), self.upper.tolist(), strict=False):
            yield columns[begin:end], values[begin:end], lower, upper

    @property
    def lengths(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    @property
    def owners(self) -> Indices:
        """The row of each entry."""
        return np.arange(len(self)).repeat(self.lengths)

    def matrix(self, width: int) -> Matrix:
        return sparse.csr_array((self.values, self.columns, self.starts), shape=(len(self), width))

    def activity(self, x: Vector) -> Vector:
        return np.bincount(self.owners, self.values * x[self.columns], len(self)).astype(float, copy=False)

    def violation(self, x: Vector) -> Vector:
        activity = self.activity(x)
        return np.maximum(activity - self.upper, self.lower - activity)

    def take(self, chosen: Indices | Mask) -> "Rows":
        starts, entries = gather(self.starts, chosen)
        return Rows(starts, self.columns[entries], self.values[entries], self.lower[chosen], self.upper[chosen])

    def repeated(self, copies: int, width: int) -> "Rows":
        """Once for each of so many blocks of `width` columns."""
        return Rows.joined(replace(self, columns=self.columns + k * width) for k in range(copies))

    def scaled(self, factors: Vector) -> "Rows":
        """Each row times a positive factor."""
        values = self.values * factors.repeat(self.lengths)
        return Rows(self.starts, self.columns, values, self.lower * factors, self.upper * factors)


NO_ROWS = Rows.of([])


def distance_row(binary: Mask, x: Vector, least: float = -math.inf, most: float = math.inf) -> Row:
    """On the number of binaries that differ from those of `x`. With a `least` of 1, it is an integer cut."""
    ones = x[columns := np.flatnonzero(binary)] > 0.5
    count = float(ones.sum())
    return dict(zip(columns.tolist(), np.where(ones, -1.0, 1.0).tolist(), strict=True)), least - count, most - count


def gather(starts: Indices, chosen: Indices | Mask) -> tuple[Indices, Indices]:
    """For some rows of a compressed layout: their new starts, and the positions of their entries."""
    begins = starts[:-1][chosen]
    lengths = starts[1:][chosen] - begins
    new = np.zeros(len(lengths) + 1, dtype=int)
    lengths.cumsum(out=new[1:])
    return new, np.arange(new[-1]) + (begins - new[:-1]).repeat(lengths)


class Square(NamedTuple):
    """`weight * (direction @ x - centre) ** 2`, with a positive weight."""

    weight: float
    direction: Mapping[int, float]
    centre: float = 0.0

    def at(self, x: Vector) -> float:
        return self.weight * (sum(a * x[j] for j, a in self.direction.items()) - self.centre) ** 2


@dataclass(frozen=True)
class QuadraticRow:
    """`linear @ x + sum of squares <= upper`: convex by construction. Without squares it is a linear row."""

    linear: Mapping[int, float]
    upper: float
    squares: Sequence[Square] = ()

    def violation(self, x: Vector) -> float:
        return sum(a * x[j] for j, a in self.linear.items()) + sum(part.at(x) for part in self.squares) - self.upper

    def as_linear(self) -> Row:
        return self.linear, -math.inf, self.upper


@dataclass(frozen=True)
class LinearModel:
    """What a master starts from: minimise `offset + cost @ x` over rows, bounds, integrality and ordered sets."""

    lower: Vector
    upper: Vector
    integer: Mask
    cost: Vector
    offset: float
    rows: Rows
    ordered_sets: tuple[OrderedSet, ...] = ()
    units: Mapping[int, float] = field(default_factory=dict)  # for the columns whose values are likely to be huge

    @classmethod
    def linear_part(cls, problem: Problem) -> "LinearModel":
        rows = Rows.from_matrix(problem.linear, problem.row_lower, problem.row_upper).take(~problem.is_nonlinear_row)
        columns = problem.lower, problem.upper, problem.integer, problem.cost
        return cls(*columns, problem.offset, rows, problem.ordered_sets)

    @property
    def size(self) -> int:
        return len(self.cost)

    def with_rows(self, *more: Rows) -> "LinearModel":
        return replace(self, rows=Rows.joined([self.rows, *more]))

    def with_columns(self, lower: Sequence[float], upper: Sequence[float], cost: Sequence[float]) -> "LinearModel":
        """With continuous columns appended."""
        return replace(
            self,
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.zeros(len(cost), dtype=bool)),
            cost=np.append(self.cost, cost),
        )
