"""Gathers the parts of a sum that are polynomials in one argument into one function.

Its range and envelope are then exact, and its leading term bounds the argument. Quadratics are left as they are.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.polynomial import polynomial as series

from quadcut.model.graph import Op, Sum
from quadcut.model.intervals import enclose, node_ranges
from quadcut.model.problem import Problem
from quadcut.operators.polynomial import parameter
from quadcut.reformulations.terms import with_bodies
from quadcut.runtime.clock import checkpoint

_HIGHEST_DEGREE = 12
_WIDE = 1e3  # on a narrower range, a lone power does as well without its linear term


def with_polynomials(problem: Problem) -> Problem:
    """The same columns and rows, in other terms. The problem itself if it has no such polynomial."""
    graph = problem.graph
    if not any(
        (graph.op[node] is Op.POWER and graph.data[node] > 2)
        or (graph.op[node] in (Op.PRODUCT, Op.POWER) and any(graph.args[arg] for arg in graph.args[node]))
        for node in problem.order
    ):
        return problem
    gatherer = _Gatherer(problem)
    gathered = with_bodies(problem, gatherer.graph, gatherer.gathered)
    return gathered if gatherer.found_any else problem


class _Gatherer:
    """Every node is a polynomial in some base: a variable, a function's value, or a sum of several of these."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.graph, self.found_any = problem, problem.graph.copy(), False
        self._kinds: dict[int, tuple[int, int]] = {}  # the base and the degree
        self._new: dict[int, Sum] = {}
        self._exact: dict[int, Any] = {}
        self._spans = node_ranges(problem)
        self._visit(problem.order)

    def _visit(self, order: Sequence[int]) -> None:
        graph = self.graph
        for node in (node for node in order if node not in self._kinds):
            checkpoint()
            if node not in self._spans:
                self._spans[node] = enclose(graph, node, self._spans)
            self._kinds[node] = self._kind(node)
            is_sum = graph.op[node] is Op.SUM
            self._new[node] = self.gathered(graph.expand(node)) if is_sum else graph.rebuilt(node, self._new)

    def _kind(self, node: int) -> tuple[int, int]:
        graph, op, data = self.graph, self.graph.op[node], self.graph.data[node]
        bases, degrees = {self._kinds[a][0] for a in graph.args[node]}, [self._kinds[a][1] for a in graph.args[node]]
        if op is Op.SUM and len(bases) > 1:
            # x + y - 1 and 2 x + 2 y share their base.
            first, parts = data[1][0], graph.expand(node).parts
            base = graph.node(Sum(0.0, {part: weight / first for part, weight in parts.items()}))
            self._exact[node] = np.array([Fraction(data[0]), Fraction(first)])
            self._spans[base] = tuple(sorted((end - data[0]) / first for end in self._spans[node]))  # type: ignore[assignment]
            return base, 1
        if len(bases) == 1 and (op in (Op.SUM, Op.PRODUCT) or (op is Op.POWER and data > 0 and data.is_integer())):
            degree = max(degrees) if op is Op.SUM else sum(degrees) * int(data or 1)
            if degree <= _HIGHEST_DEGREE:
                return bases.pop(), degree
        return node, 1

    def _coefficients(self, node: int) -> Any:
        """In exact fractions, so that moving the centre loses nothing."""
        if node not in self._exact:
            op, args = self.graph.op[node], self.graph.args[node]
            if self._kinds[node][0] == node:
                self._exact[node] = np.array([Fraction(0), Fraction(1)])
            elif op is Op.SUM:
                self._exact[node] = self._total(self.graph.expand(node))
            elif op is Op.PRODUCT:
                self._exact[node] = series.polymul(*map(self._coefficients, args))
            else:
                self._exact[node] = series.polypow(self._coefficients(args[0]), int(self.graph.data[node]))
        return self._exact[node]

    def _total(self, body: Sum) -> Any:
        total = np.array([Fraction(body.constant)])
        for node, weight in body.parts.items():
            total = series.polyadd(total, Fraction(weight) * self._coefficients(node))
        return total

    def _groups(self, body: Sum) -> dict[int, dict[int, float]]:
        """The nonlinear parts by their base."""
        groups: dict[int, dict[int, float]] = defaultdict(dict)
        for node, weight in body.parts.items():
            if node in self._kinds and self._kinds[node][1] > 1:
                groups[self._kinds[node][0]][node] = weight
        return groups

    def _uncoupled(self, body: Sum) -> Sum:
        """2 x y is (a x + y / a)^2 - (a x)^2 - (y / a)^2. Polynomials of unbounded x and y can absorb the last two."""
        graph, groups, body = self.graph, self._groups(body), body.copy()
        pairs = {
            node: graph.args[node]
            for node in body.parts
            if graph.op[node] is Op.PRODUCT
            and all(x in groups and graph.op[x] is Op.VARIABLE for x in graph.args[node])
            and any(math.isinf(self._spans[x][1] - self._spans[x][0]) for x in graph.args[node])
            and any(self._kinds[part][1] > 2 for x in graph.args[node] for part in groups[x])
        }
        uses = Counter(x for pair in pairs.values() for x in pair)
        for node, pair in pairs.items():
            totals = {x: self._total(Sum(0.0, groups[x])) for x in pair}
            y, x = sorted(pair, key=lambda base: len(totals[base]))
            if len(totals[y]) > 2 and len(totals[x]) % 2 and len(totals[y]) % 2 and totals[x][-1] * totals[y][-1] > 0:
                weight, sign = body.parts.pop(node), math.copysign(1.0, totals[x][-1])
                # A mere square gives up half of its weight.
                share = float(totals[y][-1]) / (2 * uses[y]) if len(totals[y]) == 3 else sign * abs(weight) / 2
                first, second = Sum(0.0, {x: weight / (2 * share)}), Sum(0.0, {y: 1.0})
                squares = graph.power(first.copy().add(second), 2).add(graph.power(first, 2), -1.0)
                body.add(squares.add(graph.power(second, 2), -1.0), share)
                self._visit(graph.reachable(squares.parts))
        return body

    def gathered(self, body: Sum) -> Sum:
        rest, total = self._uncoupled(body), Sum()
        for base, group in self._groups(rest).items():
            if max(self._kinds[node][1] for node in group) > 2 and (whole := self._polynomial(base, group, rest)):
                total.add(whole)
        for node, weight in rest.parts.items():
            total.add(self._new.get(node) or self.graph.expand(node), weight)
        return total.add(Sum(rest.constant))

    def _polynomial(self, base: int, group: dict[int, float], rest: Sum) -> Sum | None:
        """Takes the group out of `rest`, and with it any multiple of the base."""
        graph, (low, high), linear = self.graph, self._spans[base], self.graph.expand(base).parts
        slope = rest.parts.get(next(iter(linear)), 0.0)
        if any(rest.parts.get(node) != slope * a or node in group for node, a in linear.items()):
            slope = 0.0
        (node, *others), is_binary = group, graph.op[base] is Op.VARIABLE and self._problem.binary[graph.data[base]]
        is_lone_power = not others and graph.op[node] is Op.POWER
        if is_binary or (is_lone_power and not (slope and high - low > _WIDE)) or not group.keys() <= rest.parts.keys():
            return None
        exact = series.polyadd(self._total(Sum(0.0, group)), np.array([Fraction(0), Fraction(slope)]))
        if len(exact) < 4 or not all(a == 0 or 1e-100 < abs(a) < 1e100 for a in exact):
            return None
        # The terms cancel least around a centre where the polynomial is flat.
        centres = (min(max(c, low), high) for c in (0.0, float(-exact[-2] / exact[-1] / (len(exact) - 1))))
        centre, shifted = min(((c, _shifted(exact, c)) for c in centres), key=lambda pair: abs(pair[1][1]))
        if not max(map(abs, shifted)) < 1e100:
            return None
        for taken in [*group, *(linear if slope else ())]:
            del rest.parts[taken]
        self.found_any, argument = True, Sum()
        for part, a in linear.items():
            argument.add(self._new[part], a)
        return graph.apply(Op.POLYNOMIAL, argument, parameter(centre, [float(a) for a in shifted]))


def _shifted(exact: Any, centre: float) -> list[Any]:
    n, c = len(exact), Fraction(centre)
    return [sum(math.comb(j, k) * exact[j] * c ** (j - k) for j in range(k, n)) for k in range(n)]
