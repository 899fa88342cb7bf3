"""Gives every distinct product, function and inner sum of a problem a column of its own."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from quadcut.model import intervals
from quadcut.model.arrays import matrix_of, rows_of
from quadcut.model.atoms import Affine, Atom
from quadcut.model.extended import Curves, ExtendedForm, Products
from quadcut.model.graph import Op, Sum
from quadcut.model.problem import Problem
from quadcut.model.rows import LinearModel, Row, Rows
from quadcut.operators import function_of
from quadcut.operators.function import Function
from quadcut.runtime.clock import checkpoint

_LARGEST_EXPANSION = 16  # products that one pair of brackets may add


def alone(column: int) -> Sum:
    return Sum(0.0, {column: 1.0})


def _says_something(body: Mapping[int, float], low: float, high: float) -> bool:
    return (low > -math.inf or high < math.inf) if body else not low <= 0 <= high


class Lifter:
    """A form is a `Sum` whose keys are columns rather than nodes."""

    def __init__(self, problem: Problem, linear: Rows | None = None, *, keeps_brackets: bool = False) -> None:
        """`linear` holds the linear rows, if the problem has left them free.

        x (1 - y) has a tighter range than x - x y, so propagation alone does better if it `keeps_brackets`.
        """
        self._keeps_brackets = keeps_brackets
        self.problem, self.graph = problem, problem.graph.copy()
        self.expressions = [self.graph.variable(column) for column in range(problem.size)]
        self.sums: dict[int, tuple[dict[int, float], float]] = {}
        self.box: list[intervals.Interval] = list(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True))
        self.linear = LinearModel.linear_part(problem).rows if linear is None else linear
        self.rows: list[Row] = []  # the others
        self.places: dict[int, int] = {}  # of the problem's rows among them
        self.atoms: list[Atom] = []
        self.opaque: list[tuple[Sum, Affine]] = []
        self.whole: set[int] = set()  # the new columns that take only whole values
        self.products: dict[tuple[int, int], int] = {}
        self.curves: dict[tuple[Op, int, float], int] = {}
        self.quotients: dict[tuple[int, int], int] = {}
        self._named: set[int] = set()
        self._known: dict[object, int] = {}
        self._forms: dict[int, Sum] = {}
        self.objective = self._read(linear is not None)
        self.essential = len(self.expressions)

    @cached_property
    def _ranges(self) -> dict[int, intervals.Interval]:
        return intervals.node_ranges(self.problem)

    def _read(self, is_given: bool) -> Sum:
        """Fills the rows, and returns the objective."""
        problem = self.problem
        is_bounded = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        chosen = np.flatnonzero(is_bounded & (problem.is_nonlinear_row | is_given))
        rows = list(zip(
            rows_of(problem.linear[chosen]), rows_of(problem.nonlinear[chosen]),
            problem.row_lower[chosen].tolist(), problem.row_upper[chosen].tolist(), strict=True,
        ))  # fmt: skip
        for parts in rows:
            self._reuse_named_product(*parts)
        for node in problem.order:
            checkpoint()
            self._forms[node] = self._form(node)
        for row, (own, terms, low, high) in zip(chosen.tolist(), rows, strict=True):
            checkpoint()
            body, self.places[row] = self._combined(own, terms), len(self.rows)
            self.rows.append((body.parts, low - body.constant, high - body.constant))
        costs = ({int(j): float(c[j]) for j in np.flatnonzero(c)} for c in (problem.cost, problem.term_cost))
        return self._combined(*costs)

    def form(self) -> ExtendedForm:
        problem, size = self.problem, len(self.expressions)
        triples = np.array([(w, x, y) for (x, y), w in self.products.items()], dtype=int).reshape(-1, 3)
        integer = np.append(problem.integer, np.zeros(size - problem.size, dtype=bool))
        integer[list(self.whole)] = True
        rows = Rows.joined([self.linear, Rows.of(row for row in self.rows if _says_something(*row))])
        cost, offset = matrix_of([self.objective.parts], size).toarray()[0], problem.offset + self.objective.constant
        lower, upper = np.array(self.box, dtype=float).reshape(-1, 2).T.copy()
        return ExtendedForm(
            model=LinearModel(lower, upper, integer, cost, offset, rows, problem.ordered_sets),
            atoms=tuple(self.atoms),
            opaque=tuple(self.opaque),
            problem=problem,
            products=Products(*triples.T.copy()),
            quotients=np.array([self.quotients.get(pair, -1) for pair in self.products], dtype=int),
            curves=self._grouped_curves(),
            graph=self.graph,
            expressions=tuple(self.expressions),
            forms=tuple(self._forms[node] for node in problem.terms),
            sums=dict(self.sums),
            essential=self.essential,
        )

    def _reuse_named_product(self, own: dict[int, float], terms: dict[int, float], low: float, high: float) -> None:
        """A row v = x * y already gives the product a column."""
        if low == high == 0 and len(own) == len(terms) == 1:
            ((v, a),), ((term, b),), graph = own.items(), terms.items(), self.graph
            node = self.problem.terms[term]
            if a == -b and graph.op[node] is Op.PRODUCT and all(graph.op[n] is Op.VARIABLE for n in graph.args[node]):
                x, y = sorted(graph.data[arg] for arg in graph.args[node])
                if v not in self._named and v not in (x, y) and (x, y) not in self.products:
                    self.products[x, y] = v
                    self._named.add(v)

    def _combined(self, linear: dict[int, float], terms: dict[int, float]) -> Sum:
        total = Sum(0.0, dict(linear))
        for term, weight in terms.items():
            total.add(self._forms[self.problem.terms[term]], weight)
        return total

    def _form(self, node: int) -> Sum:
        op, args, data = self.graph.op[node], self.graph.args[node], self.graph.data[node]
        if op is Op.VARIABLE:
            return alone(data)
        if op is Op.SUM:
            total = Sum(data[0])
            for arg, weight in zip(args, data[1], strict=True):
                total.add(self._forms[arg], weight)
            return total
        if op is Op.PRODUCT:
            product = self._times(self._forms[args[0]], self._forms[args[1]])
            for top, other in (args, args[::-1]):
                if self._is_safe_reciprocal(other):
                    self._undo_division(product, self._forms[self.graph.args[other][0]], self._forms[top])
            return product
        if op is Op.MAX:
            return self._maximum(*sorted(args, key=lambda arg: (not self._forms[arg].parts, self._ranges[arg][0])))
        if op is Op.RAISED:
            root = self.graph.node(self.graph.unraised(node, self._ranges[args[1]]))
            for new in self.graph.reachable([root]):
                if new not in self._forms:
                    self._ranges[new], self._forms[new] = (
                        intervals.enclose(self.graph, new, self._ranges),
                        self._form(new),
                    )
            return self._forms[root]
        return Sum() if op is Op.ZERO else alone(self.curve(op, self.column(self._forms[args[0]]), data or 0.0))

    def _maximum(self, other: int, floor: int) -> Sum:
        """floor + max(other - floor, 0), unless the floor is a constant, which may be huge, or one always wins."""
        for winner, loser in ((other, floor), (floor, other)):
            if self._ranges[winner][0] >= self._ranges[loser][1]:
                return self._forms[winner]
        top, base = self._forms[other], self._forms[floor]
        if not base.parts:
            return alone(self.curve(Op.MAX, self.column(top), base.constant))
        return alone(self.curve(Op.MAX, self.column(top.copy().add(base, -1.0)), 0.0)).add(base)

    def _is_safe_reciprocal(self, node: int) -> bool:
        if self.graph.op[node] is not Op.POWER or self.graph.data[node] != -1:
            return False
        low, high = self._ranges[self.graph.args[node][0]]
        return low >= 0 or high <= 0

    def _undo_division(self, quotient: Sum, bottom: Sum, top: Sum) -> None:
        """quotient * bottom = top, which is usually the tighter product."""
        w, y, x = self.column(quotient), self.column(bottom), self.column(top)
        if len({w, x, y}) == 3 and (pair := (min(w, y), max(w, y))) not in self.products:
            self.products[pair], self.quotients[pair] = x, w

    def new_column(self, expression: Sum, span: intervals.Interval = intervals.WHOLE) -> int:
        self.expressions.append(expression)
        self.box.append(span)
        return len(self.expressions) - 1

    def link(self, column: int, form: Sum) -> None:
        body = form.copy().add(alone(column), -1.0)
        self.rows.append((body.parts, -body.constant, -body.constant))

    def column(self, form: Sum) -> int:
        key = form.constant, tuple(sorted(form.parts.items()))
        if form.constant == 0 and list(form.parts.values()) == [1.0]:
            return next(iter(form.parts))
        if key not in self._known:
            expression = Sum(form.constant)
            for column, weight in form.parts.items():
                expression.add(self.expressions[column], weight)
            self._known[key] = column = self.new_column(expression)
            self.sums[column] = form.parts, form.constant
            self.link(column, form)
        return self._known[key]

    def _times(self, left: Sum, right: Sum) -> Sum:
        if self._keeps_brackets:
            left, right = (alone(self.column(f)) if len(f.parts) + bool(f.constant) > 1 else f for f in (left, right))
        count = len(left.parts) * len(right.parts)
        if count <= 1:
            return self.expanded(left, right)
        # Neither form is always the tighter: brackets keep the sum's own bounds, and expanding shares products.
        factors = [form if len(form.parts) == 1 else alone(self.column(form)) for form in (left, right)]
        whole = self.expanded(*factors)
        if count <= _LARGEST_EXPANSION and max(*left.parts, *right.parts) < self.problem.size:
            body = self.expanded(left, right).add(whole, -1.0)
            self.rows.append((body.parts, -body.constant, -body.constant))
        return whole

    def expanded(self, left: Sum, right: Sum) -> Sum:
        total = right.scaled(left.constant).add(Sum(0.0, left.parts), right.constant)
        for x, a in left.parts.items():
            for y, b in right.parts.items():
                total.add(alone(self.product(x, y)), a * b)
        return total

    def product(self, x: int, y: int) -> int:
        if x == y:
            return self.curve(Op.POWER, x, 2.0)
        key = min(x, y), max(x, y)
        if key not in self.products:
            self.products[key] = self.new_column(self.graph.product(self.expressions[x], self.expressions[y]))
        self.quotients.pop(key, None)
        return self.products[key]

    def curve(self, op: Op, x: int, exponent: float) -> int:
        if op is Op.POWER and exponent > 0 and x < self.problem.size and self.problem.binary[x]:
            return x
        if (op, x, exponent) not in self.curves:
            inner, (parts, constant) = self.expressions[x], self.sums.get(x, ({}, 0.5))
            is_whole = not constant % 1 and all(
                j < self.problem.size and self.problem.integer[j] and not a % 1 for j, a in parts.items()
            )
            if op is Op.POWER and exponent < 0 and is_whole:
                self.whole.add(x)  # Branching can then step over the pole.
            try:
                expression = self.graph.apply(op, inner, exponent)
            except (ValueError, ArithmeticError):  # The argument's terms cancel, and leave an undefined constant.
                expression = Sum(math.nan)
            self.curves[op, x, exponent] = self.new_column(expression)
        return self.curves[op, x, exponent]

    def _grouped_curves(self) -> tuple[Curves, ...]:
        groups: dict[tuple[Function, int], list[tuple[int, int, float]]] = defaultdict(list)
        for (op, x, exponent), w in self.curves.items():
            groups[function_of(op, exponent), np.size(exponent)].append((w, x, exponent))
        return tuple(
            Curves(function, *map(np.array, zip(*terms, strict=True))) for (function, _), terms in groups.items()
        )
