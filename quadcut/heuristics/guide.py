"""The quadratic cut as a guide. A master with the Lagrangian's whole Hessian proves nothing, but picks well.

Its one quadratic row is a sum of squares, and its bound is never read.
"""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np
from scipy import sparse

from quadcut.analysis.convexity import ConvexForm
from quadcut.analysis.quadratics import signed_squares
from quadcut.heuristics.protocol import Scene, Steps
from quadcut.heuristics.sub_milps import kept_integers
from quadcut.masters.protocol import Outcome, Request
from quadcut.masters.registry import master_class
from quadcut.model.arrays import Matrix, Vector, row_of, widened
from quadcut.model.extended import Box
from quadcut.model.rows import QuadraticRow, Rows, Square, distance_row
from quadcut.subproblems.nlp import fixed_box

_MOST_COLUMNS = 1500
_LARGEST_BLOCK = 12  # of the Hessian
_LEAST_ALPHA = 1e-3
_REQUEST = Request(gap=2e-3, nodes=150, points=2)


def quadratic_guide(scene: Scene) -> Steps:
    """Near the incumbent, where the quadratic is accurate. More integers go free while the masters come to an end."""
    yield from scene.until(scene.is_hard, scene.has_point, lambda: scene.is_convex)
    problem, freedom = scene.problem, 0.3
    if not problem.binary.any() or problem.size > _MOST_COLUMNS or problem.ordered_sets:
        return
    guide, kind, centre = _Guide(scene), master_class(scene.run.options.master), None
    while kind.takes_quadratic_rows and (x := scene.certificate.point) is not None:
        if x is not centre:
            cut, centre, alpha = guide.cut_at(x), scene.certificate.point, 1.0
        if cut is None:
            return
        if alpha < _LEAST_ALPHA:
            yield None
            continue
        kept = kept_integers(scene, x, freedom)
        box = Box(guide.model.lower, guide.model.upper).narrowed(kept, x[kept], x[kept])
        with closing(kind(replace(guide.model, lower=box.lower, upper=box.upper), scene.run.clock)) as master:
            master.add_quadratic(replace(cut, squares=[s._replace(weight=alpha * s.weight) for s in cut.squares]))
            answer = master.solve(replace(_REQUEST, cutoff=scene.certificate.cutoff))
        for found in answer.points:
            guide.visit(found[: problem.size])
        if answer.outcome is Outcome.INFEASIBLE and not kept.size:
            alpha /= 8  # Far from its centre, the quadratic may have hidden better points.
        freedom = min(freedom * (0.7 if answer.outcome is Outcome.STOPPED else 1.25), 1.0)
        yield 500 + len(guide.model.rows) / 2 + answer.iterations


class _Guide:
    """The linear rows, with tangents and an integer cut for each point visited. A last column is the objective."""

    def __init__(self, scene: Scene) -> None:
        convex, self._scene, self._problem = scene.known(ConvexForm), scene, scene.problem
        assert convex is not None
        model = replace(convex.linear, cost=np.zeros(self._problem.size), offset=0.0)
        self.model = model.with_columns([-math.inf], [math.inf], [1.0])
        self._sides = np.array([(side.row, side.sign) for side in convex.sides if side.sign], dtype=int).reshape(-1, 2)

    def visit(self, x: Vector) -> tuple[Vector, Vector, Matrix, Matrix] | None:
        """Solves the NLP of these integers. Returns its solution and the expansion there, if there is one."""
        problem, points, (rows, signs) = self._problem, self._scene.points, self._sides.T
        self.model = self.model.with_rows(Rows.of([distance_row(problem.binary, x, least=1)]))
        found = points.relax(Box(*fixed_box(problem, x)), x)
        points.offer(x := found.x if found.solved else x)
        if (expansion := points.nlps.expansion(x, found.row_duals)) is None:
            return None
        limits = np.append(0.0, np.where(signs > 0, problem.row_upper[rows], problem.row_lower[rows]))
        rows, signs = np.append(0, rows + 1), np.append(1.0, signs)
        slopes = sparse.csr_array(sparse.diags_array(signs) @ expansion[1][rows])
        upper = signs * (limits - expansion[0][rows]) + slopes @ x
        matrix = sparse.csr_array(widened(slopes, len(x) + 1) - sparse.eye_array(len(rows), len(x) + 1, k=len(x)))
        tangents = Rows.from_matrix(matrix, np.full(len(rows), -math.inf), upper)
        self.model = self.model.with_rows(tangents.take(np.abs(upper) + abs(slopes).sum(axis=1) < 1e12))
        return (x, *expansion) if found.solved else None

    def cut_at(self, x: Vector) -> QuadraticRow | None:
        """None if there is no curvature to tell the master of, or a dense block, at which masters are slow."""
        from scipy.sparse.csgraph import connected_components

        if (visited := self.visit(x)) is None:
            return None
        problem, (x, values, slopes, hessian) = self._problem, visited
        columns = np.flatnonzero((problem.lower < problem.upper) & (hessian.diagonal() > 0))
        count, labels = connected_components(hessian[columns][:, columns], directed=False)
        if not count or np.bincount(labels).max() > _LARGEST_BLOCK:
            return None
        squares = [
            Square(0.5, dict(zip(block.tolist(), row.tolist(), strict=True)), float(row @ x[block]))
            for block in (columns[labels == label] for label in range(count))
            for row in signed_squares(hessian[block][:, block].toarray())[0]
        ]
        return QuadraticRow(row_of(slopes, 0) | {problem.size: -1.0}, float((slopes @ x)[0] - values[0]), squares)
