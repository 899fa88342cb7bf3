"""The certified rule for α: one value per term, proven on the whole box, and 0 where nothing can be proven."""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quadcut.analysis import forms
from quadcut.analysis.convexity import ConvexForm
from quadcut.analysis.forms import Expansion, Term
from quadcut.analysis.quadratics import signed_squares
from quadcut.cuts import closed_forms
from quadcut.model.arrays import Vector
from quadcut.model.atoms import Affine
from quadcut.model.graph import Sum
from quadcut.model.rows import Square
from quadcut.runtime.clock import checkpoint

if TYPE_CHECKING:
    from quadcut.model.symbolic import LocalFunction

_NEGLIGIBLE = 1e-4  # a smaller α is not worth a quadratic row
_MOST_SEARCHED_VARIABLES = 3
_MOST_CELLS = 1500
_MOST_DENSE_VARIABLES = 200
_SHIFT = 1e-6


class Bend(NamedTuple):
    """Squares that vanish at a point and may be added to the tangent there, if the cut is relaxed by the shift."""

    alpha: float  # their share of the second-order term
    squares: Sequence[Square] = ()
    shift: float = 0.0

    def times(self, factor: float) -> "Bend":
        """For that multiple of the function."""
        squares = [Square(factor * w, d, c) for w, d, c in self.squares if 0 < factor * w < 1e12]
        return Bend(self.alpha if squares else 0.0, squares, factor * self.shift)

    def at_most(self, alpha: float) -> "Bend":
        if alpha >= self.alpha:
            return self
        return Bend(alpha, self.times(alpha / self.alpha).squares, self.shift)


_FLAT = Bend(0.0)


def squares_of(matrix: Vector, columns: list[int], centre: Vector) -> list[Square]:
    """`(z - centre)' matrix (z - centre)` for a semidefinite matrix."""
    used = np.flatnonzero(matrix.diagonal() > 0)
    rows = signed_squares(matrix[np.ix_(used, used)])[0] if used.size else ()
    return [
        Square(1.0, {columns[k]: a for k, a in zip(used, row.tolist(), strict=True) if a}, float(row @ centre[used]))
        for row in rows
    ]


class CertifiedCurvature:
    def __init__(self, convex: ConvexForm) -> None:
        self._problem, self._curvature = convex.problem, convex.curvature
        self._functions: dict[int, LocalFunction] = {}
        self._searched: dict[tuple[int, int, bytes], tuple[float, float]] = {}

    def of(self, expansion: Expansion, x: Vector) -> list[Bend]:
        return [bend.times(term.weight) for term in expansion.terms for bend in self._of_term(term, x)]

    def _of_term(self, term: Term, x: Vector) -> list[Bend]:
        checkpoint()
        form = term.form
        if isinstance(form, forms.Quadratic):
            return [Bend(1.0, squares_of(form.matrix, form.columns, x[form.columns]))]
        if (
            isinstance(form, forms.Curve)
            and not form.slope
            and closed_forms.exists(form.shape)
            and (not form.scale or self._curvature.is_affine(form.scale))
        ):
            return [self._of_curve(form, self._affine(form.argument), form.scale, x)]
        if isinstance(form, forms.Perspective):
            return self._of_perspective(form, x)
        if isinstance(form, forms.Absolute | forms.Maximum) or self._curvature.assumed_signs:
            return [_FLAT]
        return [self._of_general(term, x)]

    def _affine(self, body: Sum) -> Affine:
        return Affine({self._problem.graph.data[node]: a for node, a in body.parts.items()}, body.constant)

    def _of_curve(self, curve: forms.Curve, argument: Affine, scale: Sum | None, x: Vector) -> Bend:
        """s h(u/s) less its tangent is s times that of h, which gives at least α h'' (u - r s)^2 / (2 max s)."""
        bottom, largest = (self._affine(scale), self._curvature.span_of(scale)[1]) if scale else (Affine({}, 1.0), 1.0)
        top, now = (part.constant + sum(a * x[j] for j, a in part.coefficients.items()) for part in (argument, bottom))
        if now <= 0 or not closed_forms.exists(curve.shape):
            return _FLAT
        r = float(top / now)
        alpha = closed_forms.alpha(curve.shape, r, curve.span)
        if not alpha * now / largest > _NEGLIGIBLE:
            return _FLAT
        offset = argument.plus(bottom, -r)
        weight = alpha * closed_forms.second_derivative(curve.shape, r) / (2 * largest)
        return Bend(alpha * now / largest, [Square(weight, offset.coefficients, -offset.constant)])

    def _of_perspective(self, form: forms.Perspective, x: Vector) -> list[Bend]:
        bends = []
        for term in form.inner.terms:
            if isinstance(curve := term.form, forms.Curve) and not curve.slope and curve.scale is None:
                inner = self._affine(curve.argument)
                parts = [(a, self._affine(form.numerators[j])) for j, a in inner.coefficients.items()]
                argument = Affine.total([*parts, (inner.constant, self._affine(form.scale))])
                bends.append(self._of_curve(curve, argument, form.scale, x).times(term.weight))
            else:
                bends.append(_FLAT)
        return bends

    def _of_general(self, term: Term, x: Vector) -> Bend:
        from quadcut.model.symbolic import LocalFunction

        assert term.node is not None
        if term.node not in self._functions:
            self._functions[term.node] = LocalFunction(self._problem.graph, term.node)
        function = self._functions[term.node]
        if len(function.columns) > _MOST_DENSE_VARIABLES:
            return _FLAT
        z = x[function.columns]
        if not np.isfinite(hessian := term.sign * function.hessian(z)).all():
            return _FLAT
        alpha, shift = self._by_formula(term, function, z), 0.0
        if alpha is None:
            # A search is costly, and its α holds for this term and point in every row and iteration.
            if (key := (term.node, term.sign, z.tobytes())) not in self._searched:
                box = self._problem.lower[function.columns], self._problem.upper[function.columns]
                self._searched[key] = search_alpha(function, term.sign, box, z)
            alpha, shift = self._searched[key]
        return (
            Bend(alpha, squares_of(alpha / 2 * hessian, function.columns, z), shift) if alpha > _NEGLIGIBLE else _FLAT
        )

    def _by_formula(self, term: Term, function: "LocalFunction", z: Vector) -> float | None:
        form, curvature = term.form, self._curvature
        if isinstance(form, forms.Norm) and form.exponent == 2:
            largest = math.hypot(*(max(map(abs, curvature.span_of(part))) for part in form.parts))
            return (1 - 1e-9) * function.value_and_gradient(z)[0] / largest if largest else 0.0
        if isinstance(form, forms.SoftMax) and all(map(curvature.is_affine, form.exponents)):
            # Along any step the third derivative is at most the spread of the exponents' changes times the second.
            point = dict(zip(function.columns, z.tolist(), strict=True))
            changes = []
            for body in form.exponents:
                now = body.constant + sum(a * point[j] for j, a in self._affine(body).coefficients.items())
                changes += [end - now for end in curvature.span_of(body)]
            return (1 - 1e-9) * closed_forms.exponential_ratio(min(changes) - max(changes))
        return None


def search_alpha(function: "LocalFunction", sign: int, box: tuple[Vector, Vector], z: Vector) -> tuple[float, float]:
    """α and a shift such that the cut, lowered by the shift, lies below the function on the box: branch and bound.

    On a cell, the tangent at its centre less the cut is concave, so its least value at a corner bounds the cell.
    """
    width = box[1] - box[0]
    if len(z) > _MOST_SEARCHED_VARIABLES or not np.isfinite(width).all():
        return 0.0, 0.0

    @cache  # Neighbouring cells share their corners.
    def signed(*point: float) -> tuple[float, Vector]:
        value, gradient = function.value_and_gradient(np.array(point))
        return sign * value, sign * gradient

    height, slope = signed(*z)
    hessian = sign * function.hessian(z)
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=len(z))))
    alpha, allowed = 1.0, _SHIFT * max(1.0, abs(height))
    cells: list[tuple[Vector, Vector, float]] = [(*box, -math.inf)]
    for count in itertools.count():
        if count == len(cells) or count == _MOST_CELLS:
            break
        low, high, _ = cells[count]
        centre = (low + high) / 2
        value, gradient = signed(*centre)
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            return 0.0, 0.0
        points = np.vstack([low + corners * (high - low), centre])
        steps = points - z
        linear, bend = height + steps @ slope, np.einsum("ij,jk,ik->i", steps, hessian, steps) / 2
        rises = np.array([signed(*point)[0] for point in points.tolist()]) - linear
        if (over := (rises - alpha * bend < -allowed / 2) & (bend > 0)).any():
            # A little below the ratio that was found, or the cells around that point would never close.
            alpha = max(0.995 * float((rises[over] / bend[over]).min()), 0.0)
        worst = float((value + (points - centre) @ gradient - linear - alpha * bend).min())
        if worst < -allowed:
            split = np.arange(len(z)) == np.argmax((high - low) / np.where(width > 0, width, 1.0))
            cells += (low, np.where(split, centre, high), worst), (np.where(split, centre, low), high, worst)
    return alpha, max([allowed, *(-worst for _, _, worst in cells[count:])])
