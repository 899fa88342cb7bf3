"""An extended form taken apart: a first stage of the linking columns, and shares of the blocks."""

import math
from dataclasses import replace

import numpy as np

from quadcut.analysis.blocks import LINKING
from quadcut.analysis.defined import Defined
from quadcut.decomposition.shares import Piece
from quadcut.model.arrays import Indices, Vector
from quadcut.model.atoms import Affine, Atom
from quadcut.model.extended import ExtendedForm
from quadcut.model.problem import Problem
from quadcut.model.rows import LinearModel, Rows
from quadcut.runtime.clock import checkpoint

_SHARE_COLUMNS, _FEWEST_SHARES = 1200, 8
_LONG_ROW = 100


class TwoStages:
    def __init__(self, form: ExtendedForm, labels: Indices) -> None:
        self.whole, self.labels = form.model, labels
        model = form.model
        self.links = np.flatnonzero(labels == LINKING)
        self._is_link, self._place = labels == LINKING, np.cumsum(labels == LINKING) - 1
        is_fixed = (model.lower == model.upper) & ~self._is_link
        self._fixed = np.where(is_fixed, model.lower, 0.0)
        owners = _packed(np.where(is_fixed, LINKING, labels))
        row_owners = np.full(len(model.rows), LINKING)
        np.maximum.at(row_owners, model.rows.owners, owners[model.rows.columns])
        count = int(owners.max()) + 1
        atoms: list[list[Atom]] = [[] for _ in range(count)]
        owner_of = owners.tolist()
        for atom in form.atoms:
            atoms[max([0, *(owner_of[j] for j in _columns_of(atom))])].append(atom)
        self.pieces: list[Piece] = []
        self.columns: list[Indices] = []  # the form's, for each piece
        for own, rows, curved in zip(_members(owners, count), _members(row_owners, count), atoms, strict=True):
            checkpoint()
            self._add_piece(model, own, model.rows.take(rows), curved)
        shared, links = model.rows.take(row_owners == LINKING), self.links
        known = shared.activity(self._fixed)
        self.first = LinearModel(
            *(model.lower[links], model.upper[links], model.integer[links], model.cost[links]),
            model.offset + float(model.cost @ self._fixed),
            Rows.from_matrix(shared.matrix(model.size)[:, links], shared.lower - known, shared.upper - known),
            tuple(replace(s, columns=tuple(self._place[list(s.columns)].tolist())) for s in model.ordered_sets),
        )

    def _add_piece(self, model: LinearModel, own: Indices, rows: Rows, atoms: list[Atom]) -> None:
        met = np.concatenate([rows.columns, np.array([j for atom in atoms for j in _columns_of(atom)], dtype=int)])
        others = np.setdiff1d(met, own)
        columns = np.concatenate([self.links, others[~self._is_link[others]], own])
        places, order = dict(zip(columns.tolist(), range(len(columns)), strict=True)), np.argsort(columns)

        def moved(part: Affine) -> Affine:
            return Affine({places[j]: a for j, a in part.coefficients.items()}, part.constant)

        atoms = [replace(a, argument=moved(a.argument), scale=moved(a.scale), limit=moved(a.limit)) for a in atoms]
        rows = replace(rows, columns=order[np.searchsorted(columns, rows.columns, sorter=order)])
        cost = np.append(np.zeros(len(columns) - len(own)), model.cost[own])
        part = LinearModel(model.lower[columns], model.upper[columns], model.integer[columns], cost, 0.0, rows)
        self.pieces.append(Piece(part, atoms))
        self.columns.append(columns)

    def joined(self, links: Vector, points: list[Vector]) -> Vector:
        """The form's point, from one of each share."""
        x = self._fixed.copy()
        for columns, point in zip(self.columns, points, strict=True):
            x[columns] = point
        x[self.links] = links
        return x


def _columns_of(atom: Atom) -> list[int]:
    return [*atom.argument.coefficients, *atom.scale.coefficients, *atom.limit.coefficients]


def _packed(labels: Indices) -> Indices:
    """The share of each column: neighbouring blocks go together, since a tiny LP is all overhead."""
    sizes = np.bincount(labels[labels != LINKING])
    shares = (np.cumsum(sizes) - sizes) // max(min(_SHARE_COLUMNS, sizes.sum() // _FEWEST_SHARES), 1)
    owners = np.full(len(labels), LINKING)
    owners[labels != LINKING] = np.unique(shares[labels[labels != LINKING]], return_inverse=True)[1]
    return owners


def _members(owners: Indices, count: int) -> list[Indices]:
    order = np.argsort(owners, kind="stable")
    return [*np.split(order, np.searchsorted(owners[order], np.arange(count)))[1:]]


class Totals(Defined):
    """Rows that only add up the objective, as in `cost == sum(...)`. They would tie all blocks together."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, shortest=_LONG_ROW)

    def priced(self, form: ExtendedForm) -> ExtendedForm:
        """A relaxation with these rows in the objective. It is exact unless a bound on a total binds."""
        model = form.model
        for j in self.columns.tolist():
            rows, entries = model.rows, np.flatnonzero(model.rows.columns == j)
            prices = model.cost[j] / rows.values[entries]
            sides = np.where(prices > 0, rows.lower[owners := rows.owners[entries]], rows.upper[owners])
            if len(entries) == 1 and math.isfinite(sides[0]):
                cost = model.cost - prices @ rows.take(owners).matrix(model.size)
                cost[j], rest = 0.0, rows.take(np.arange(len(rows)) != owners[0])
                model = replace(model, cost=cost, offset=model.offset + prices @ sides, rows=rest)
        return form if model is form.model else form.with_model(model)

    def filled(self, x: Vector) -> Vector:
        problem, x = self._problem, x[: self._problem.size]
        return self.completed(x).clip(problem.lower, problem.upper) if self.columns.size else x
