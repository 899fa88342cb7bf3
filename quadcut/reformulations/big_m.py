"""Where a row is always slack at one value of a binary, the binary's coefficient gives up that slack."""

from dataclasses import replace

import numpy as np

from quadcut.analysis.probing import Prober, prober_with_atoms
from quadcut.model import intervals
from quadcut.model.arrays import Mask, Vector, entry_rows
from quadcut.model.extended import Box, ExtendedForm
from quadcut.model.problem import Problem
from quadcut.model.rewrite import Rewrite
from quadcut.model.rows import Rows
from quadcut.runtime.clock import Clock, checkpoint

_LONGEST_PROBED = 50
_LAZY = 1e3  # an M that is this many times what it need be is cut down under every method


class BigM:
    """For the inequalities in which an integer with two values stands beside other columns."""

    def __init__(self, rows: Rows, integer: Mask, box: Box) -> None:
        binary = integer & (box.width == 1)
        self._binaries = binaries = np.bincount(rows.owners, binary[rows.columns], len(rows))
        self._chosen = (binaries > 0) & (binaries < rows.lengths) & (np.isinf(rows.lower) != np.isinf(rows.upper))
        self._plain, self._switched = rows.take(~self._chosen), rows.take(self._chosen)
        self._owners, self._is_binary = self._switched.owners, binary[self._switched.columns]
        self._signs = np.where(np.isinf(self._switched.upper), -1.0, 1.0)
        self._values = self._switched.values * self._signs[self._owners]
        self._sides = np.minimum(self._switched.upper, -self._switched.lower)

    def rows(self, box: Box, prober: Prober | None = None) -> Rows:
        """Rows with the same integer points in the box, always in the same order."""
        if not len(self._switched):
            return self._plain
        slack = self.slack(box)
        return Rows.joined([self._plain, self.without(slack if prober is None else self._probed(slack, prober), box)])

    def slack(self, box: Box) -> Vector:
        """For each entry of a binary: what its row has left, at least, while the binary has its loose value."""
        low, high, values = box.lower[self._switched.columns], box.upper[self._switched.columns], self._values
        most = values * np.where(values > 0, high, low)
        excess = (np.bincount(self._owners, most + 1e-14 * np.abs(most), len(self._sides)) - self._sides)[self._owners]
        return np.where(self._is_binary & (low < high), np.abs(values) - excess.clip(0), 0.0).clip(0)

    def _probed(self, slack: Vector, prober: Prober) -> Vector:
        rows, owners = self._switched, self._owners
        alone = (self._binaries[self._chosen] == 1) & (rows.lengths < _LONGEST_PROBED)
        for entry in np.flatnonzero(alone[owners] & prober.binary[rows.columns]).tolist():
            checkpoint()
            part, a = slice(*rows.starts[owners[entry] :][:2]), self._values[entry]
            row = dict(zip(rows.columns[part].tolist(), self._values[part].tolist(), strict=True))
            left = self._sides[owners[entry]] - prober.span(row, 0.0, (int(rows.columns[entry]), int(a < 0)))[1]
            slack[entry] = left if left > 1e-6 * max(1.0, abs(a)) else slack[entry]
        return slack

    def without(self, slack: Vector, box: Box) -> Rows:
        rows, step = self._switched, np.sign(self._switched.values) * slack
        tight = np.where(slack > 0, np.where(self._values > 0, box.upper[rows.columns], box.lower[rows.columns]), 0.0)
        # The old M leaves the side before the new one enters, or its rounding could outweigh a small new one.
        values = rows.values - step
        old, new = (np.bincount(self._owners, each * tight, len(rows)) for each in (rows.values, values))
        return Rows(rows.starts, rows.columns, values, rows.lower - old + new, rows.upper - old + new)

    def in_place(self, box: Box) -> tuple[Mask, Rows] | None:
        """The chosen rows with their lazy Ms cut down. These stay slack while off, so that they get no multiplier."""
        slack, sizes = self.slack(box), np.abs(self._values)
        others = np.zeros(len(self._sides))
        np.maximum.at(others, self._owners, sizes * ~self._is_binary)
        kept = np.maximum(1.1 * (sizes - slack), 1e-12 * sizes)
        is_lazy = (slack > 0) & (sizes > _LAZY * kept) & (others[self._owners] > 0)
        return (self._chosen, self.without((sizes - kept) * is_lazy, box)) if is_lazy.any() else None


def with_probed_big_m(form: ExtendedForm, clock: Clock) -> ExtendedForm:
    rows = BigM(form.rows, form.integer, form.box).rows(form.box, form.fact(prober_with_atoms))
    return form.with_model(replace(form.model, rows=rows), keeps_facts=True)


def without_lazy_big_m(problem: Problem) -> Rewrite | None:
    """In nonlinear rows too, whose terms count as further columns."""
    if not problem.integer.any():
        return None
    box, matrix = Box(*intervals.box_with_terms(problem)), problem.matrix()
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    integer = np.append(problem.integer, np.zeros(len(problem.terms), dtype=bool))
    with np.errstate(invalid="ignore"):
        found = BigM(Rows.from_matrix(matrix, lower, upper), integer, box).in_place(box)
    if found is None:
        return None
    chosen, rows = found
    matrix.data[chosen[entry_rows(matrix)]], lower[chosen], upper[chosen] = rows.values, rows.lower, rows.upper
    return Rewrite(problem, replace(problem, linear=matrix[:, : problem.size], row_lower=lower, row_upper=upper))
