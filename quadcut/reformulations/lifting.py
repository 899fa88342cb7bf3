"""A problem in extended form: epigraphs for what is proven convex, and definitions for the rest."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from quadcut.analysis.convexity import ConvexForm, Side
from quadcut.analysis.forms import Expansion
from quadcut.analysis.propagation import Propagator
from quadcut.analysis.quadratics import affine_factors
from quadcut.model.arrays import components, matrix_of, row_of
from quadcut.model.extended import ExtendedForm
from quadcut.model.graph import Graph, Sum
from quadcut.model.problem import Problem
from quadcut.reformulations.definitions import Lifter
from quadcut.reformulations.epigraphs import Epigraphs
from quadcut.reformulations.implied_terms import strengthen
from quadcut.reformulations.polynomials import with_polynomials
from quadcut.runtime.clock import checkpoint
from quadcut.runtime.collector import collector_paused

_SMALL = 60  # nodes; a convex part up to this size shares the columns of the nonconvex terms that it meets
Weights = dict[int, float]  # by the problem's terms


@collector_paused()
def lift(convex: ConvexForm, *, relaxed: bool = False) -> ExtendedForm | None:
    """With `relaxed`, the unproven side of an equality is left out. None if there is no feasible point."""
    problem = convex.problem
    faulty = convex.unproven + [
        s for s in convex.omitted if not relaxed and defines_objective(problem, s.row) != -s.sign
    ]
    split = _Split(convex, faulty)
    lifter = Lifter(with_polynomials(split.defined()), convex.linear.rows)
    Epigraphs(convex, lifter).add(split.whole, split.parts)
    return _finished(lifter) if faulty else lifter.form()


@collector_paused()
def lift_exactly(problem: Problem) -> ExtendedForm | None:
    """Every term gets a definition, so that each column has a value at every point."""
    return _finished(Lifter(with_polynomials(problem)))


def _finished(lifter: Lifter) -> ExtendedForm | None:
    strengthen(lifter)
    form = lifter.form()
    box = Propagator(form).tighten(form.box, passes=30)
    return None if box is None else form.with_box(box)


def defines_objective(problem: Problem, row: int | None) -> int:
    """The side of an equality that binds if it only gives a variable of the objective its value, or else 0."""
    for column, a in row_of(problem.linear, row).items() if row is not None else ():
        if problem.cost[column] and not problem.integer[column] and problem.linear_uses[column] == 1:
            return 0 if column in problem.nonlinear_columns else -1 if a * problem.cost[column] > 0 else 1
    return 0


def _is_bilinear(graph: Graph, node: int) -> bool:
    """No sum of such terms is convex, since it has no square."""
    factors = affine_factors(graph, node)
    return factors is not None and factors[0][0].keys().isdisjoint(factors[1][0])


class _Split:
    """Sorts the terms of each row, and of the objective (row None), into those for epigraphs and those to define."""

    def __init__(self, convex: ConvexForm, faulty: list[Side]) -> None:
        self._convex, self._problem = convex, convex.problem
        self.whole: list[Side] = []
        self.parts: list[tuple[int | None, int, Expansion]] = []  # row, side, and the proof of some of its terms
        self._defined: dict[int | None, Weights] = {}
        signs: dict[int | None, set[int]] = defaultdict(set)
        for side in faulty:
            signs[side.row].add(side.sign)
        for side in (*convex.sides, *convex.omitted) if faulty else ():
            if side.row in signs:
                signs[side.row].add(side.sign)
        proven = {row: self._proven_groups(row, sign) for row, sign in map(self._one_side, signs.items())}
        nodes = [self._problem.terms[t] for weights in self._defined.values() for t in weights]
        self._nonconvex = set(self._problem.graph.columns(nodes))
        for row, (sign, groups) in proven.items():
            self._place(row, sign, groups)
        for side in (convex.objective, *convex.sides):
            if side.row not in signs:
                self._place_proven(side)

    def _one_side(self, entry: tuple[int | None, set[int]]) -> tuple[int | None, int]:
        row, signs = entry
        return row, next(iter(signs)) if len(signs) == 1 else defines_objective(self._problem, row)

    def _weights(self, row: int | None) -> Weights:
        problem = self._problem
        if row is None:
            return {t: float(problem.term_cost[t]) for t in np.flatnonzero(problem.term_cost).tolist()}
        return row_of(problem.nonlinear, row)

    def _body(self, weights: Weights, sign: int = 1) -> Sum:
        return Sum(0.0, {self._problem.terms[t]: sign * w for t, w in weights.items()})

    def _groups(self, weights: Weights) -> list[Weights]:
        """Terms that are convex only together share variables."""
        if len(weights) == 1:
            return [weights]
        graph, groups = self._problem.graph, defaultdict[int, Weights](dict)
        columns = (dict.fromkeys(graph.columns([self._problem.terms[t]]), 1.0) for t in weights)
        uses = matrix_of(columns, self._problem.size)
        labels = components(uses[:, np.unique(uses.indices)].T)
        for (term, weight), label in zip(weights.items(), labels.tolist(), strict=False):
            groups[label][term] = weight
        return list(groups.values())

    def _proven_groups(self, row: int | None, sign: int) -> tuple[int, list[Weights]]:
        checkpoint()
        weights, curvature, graph = self._weights(row), self._convex.curvature, self._problem.graph
        self._defined[row] = defined = dict(weights)
        if not sign or all(_is_bilinear(graph, self._problem.terms[t]) for t in weights):
            return sign, []
        alone = [{t: w} for t, w in weights.items() if curvature.expansion(self._body({t: w}, sign)) is not None]
        blocks = [g for g in self._groups(weights) if len(g) > 1 and curvature.expansion(self._body(g, sign))]
        together = {t for block in blocks for t in block}
        groups = blocks + [single for single in alone if together.isdisjoint(single)]
        for term in (term for group in groups for term in group):
            del defined[term]
        return sign, groups

    def _meets_nonconvex(self, weights: Weights) -> bool:
        return not self._nonconvex.isdisjoint(self._problem.graph.columns(self._body(weights).parts))

    def _shared(self, groups: list[Weights]) -> Weights:
        met = {t: w for group in groups if self._meets_nonconvex(group) for t, w in group.items()}
        return met if len(self._problem.graph.reachable(self._body(met).parts)) <= _SMALL else {}

    def _place(self, row: int | None, sign: int, groups: list[Weights]) -> None:
        shared = self._shared(groups)
        self._defined[row] = self._defined.get(row, {}) | shared
        if rest := {t: w for group in groups for t, w in group.items() if t not in shared}:
            if (proof := self._convex.curvature.expansion(self._body(rest, sign))) is None:
                self._defined[row] |= rest
            else:
                self.parts.append((row, sign, proof))

    def _place_proven(self, side: Side) -> None:
        if self._nonconvex and side.sign and self._meets_nonconvex(weights := self._weights(side.row)):
            curvature, groups = self._convex.curvature, self._groups(weights)
            is_one_sided = side.row is None or math.isinf(
                self._problem.row_upper[side.row] - self._problem.row_lower[side.row]
            )
            if (
                is_one_sided
                and self._shared(groups)
                and all(curvature.expansion(self._body(g, side.sign)) for g in groups)
            ):
                self._place(side.row, side.sign, groups)
                return
        self.whole.append(side)

    def defined(self) -> Problem:
        """With only the terms to define. A row that epigraphs cover, or one side of it, is left free."""
        problem, count = self._problem, len(self._problem.terms)
        is_kept = np.isin(np.arange(len(problem.row_names)), [row for row in self._defined if row is not None])
        lower, upper = np.where(is_kept, problem.row_lower, -math.inf), np.where(is_kept, problem.row_upper, math.inf)
        for row, sign, _ in self.parts:
            if row is not None:
                (lower if sign > 0 else upper)[row] = -sign * math.inf
        used = sorted({term for weights in self._defined.values() for term in weights})
        empty: Weights = {}
        return replace(
            problem,
            terms=tuple(problem.terms[term] for term in used),
            nonlinear=matrix_of((self._defined.get(row, empty) for row in range(len(lower))), count)[:, used],
            term_cost=matrix_of([self._defined.get(None, empty)], count).toarray()[0, used],
            row_lower=lower,
            row_upper=upper,
        )
