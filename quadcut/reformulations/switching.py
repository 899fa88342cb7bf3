"""What big-M and hull share: the boxes of the disjuncts, and a builder that can fill in its new columns."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from quadcut.analysis.curvature import Curvature
from quadcut.model.arrays import Vector
from quadcut.model.evaluation import evaluate, row_values
from quadcut.model.graph import Graph, Op, Sum
from quadcut.model.intervals import WHOLE, Interval, ranges
from quadcut.model.problem import INFINITY, ConditionalRow, Disjunction, Problem, ProblemBuilder, Switches, all_on
from quadcut.model.rewrite import Rewrite
from quadcut.operators import FUNCTION_OF
from quadcut.reformulations.bounds import tightened
from quadcut.runtime.clock import checkpoint

LARGEST_M = 1e6  # Beyond it, the integrality tolerance would let a row slip by more than 1.

Box = dict[int, Interval]  # by column


class Switching:
    def __init__(self, problem: Problem) -> None:
        self.source, self.graph = problem, problem.graph
        self.rows: dict[Switches, list[ConditionalRow]] = defaultdict(list)
        self._bounds: dict[Switches, Box] = defaultdict(dict)  # from the rows of one variable
        self._outer = {j: each.switches for each in problem.disjunctions if each.exclusive for j in each.indicators}
        for each in problem.conditional_rows:
            checkpoint()
            self.rows[each.switches].append(each)
            if (found := self.as_bound(each)) is not None:
                box = self._bounds[each.switches]
                box[found[0]] = common(box.get(found[0], WHOLE), found[1])
        self.disjunction_counts = Counter(j for each in problem.disjunctions for j in self._columns(each))
        bounded = problem.with_bounds(*self._box_around_disjuncts())
        self.problem = tightened(bounded) or problem
        self.builder = ProblemBuilder.of(self.problem)
        self.curvature = Curvature(self.graph, self.builder.lower, self.builder.upper)
        self.trusted: list[str] = []  # rows whose M is the user's
        self._copies: list[tuple[int, int, Switches, float]] = []
        self.slacks: list[tuple[int, int, int]] = []  # column, row and switch

    def _columns(self, disjunction: Disjunction) -> list[int]:
        rows = (each for y in disjunction.indicators for each in self.rows.get((y,), ()))
        return self.graph.columns(node for each in rows for node in each.body.parts)

    def as_bound(self, each: ConditionalRow) -> tuple[int, Interval] | None:
        """The column and its range, if the row has no other."""
        if len(each.body.parts) != 1 or each.lower > each.upper:
            return None
        ((node, weight),) = each.body.parts.items()
        if self.graph.op[node] is not Op.VARIABLE or not weight:
            return None
        low, high = sorted((side - each.body.constant) / weight for side in (each.lower, each.upper))
        return (self.graph.data[node], (low, high)) if low < INFINITY and high > -INFINITY else None

    def _box_around_disjuncts(self) -> tuple[Vector, Vector]:
        """A variable that every disjunct bounds is bounded."""
        lower, upper = self.source.lower.copy(), self.source.upper.copy()
        for each in self.source.disjunctions:
            boxes = [self._bounds[j,] for j in each.indicators if self.source.upper[j] > 0]
            for j in boxes[0] if boxes and not each.switches else ():
                lows, highs = zip(*(box.get(j, WHOLE) for box in boxes), strict=True)
                lower[j], upper[j] = np.clip([min(lows), max(highs)], lower[j], upper[j])
        return lower, upper

    def bounds(self, column: int, switches: Switches = ()) -> Interval:
        """Those that hold while the switches are on. They may cross."""
        found = self.builder.lower[column], self.builder.upper[column]
        while switches:
            found = common(found, self._bounds[switches].get(column, WHOLE))
            switches = switches[1:] or self._outer.get(switches[0], ())
        return found

    def ranges(self, root: int, box: Box | None = None) -> dict[int, Interval]:
        order = self.graph.reachable([root])
        if box is None:
            return ranges(self.graph, order, self.builder.lower, self.builder.upper)
        return ranges(self.graph, order, *({j: ends[side] for j, ends in box.items()} for side in (0, 1)))

    def value(self, root: int, point: dict[int, float]) -> float:
        return evaluate(self.graph, self.graph.reachable([root]), point)[root]

    def is_convex(self, each: ConditionalRow) -> bool:
        signs = [sign for sign, side in ((-1.0, each.lower), (1.0, each.upper)) if math.isfinite(side)]
        return all(self.curvature.expansion(each.body.scaled(sign)) is not None for sign in signs)

    def on_copies(self, body: Sum, copies: dict[int, int]) -> Sum:
        graph, root = self.graph, self.graph.node(body)
        return graph.substitute([root], {graph.node(graph.variable(j)): graph.variable(copies[j]) for j in copies})[
            root
        ]

    def copy(self, column: int, bounds: Interval, switches: Switches, rest: float) -> int:
        """A column that is to equal another while the switches are on, and may be at `rest` otherwise."""
        copy = self.builder.add_helper(self.builder.names[column], *bounds, integer=False)
        self._copies.append((copy, column, switches, rest))
        return copy

    def rewrite(self) -> Rewrite:
        problem, names = self.builder.build(), self.trusted
        more = f" and of {len(names) - 1} more" if len(names) > 1 else ""
        notes = tuple(f"the BigM value of row {name!r}{more} is trusted, not proven" for name in names[:1])
        return Rewrite(self.source, problem, _NewColumns(problem, self._copies, self.slacks), notes=notes)


@dataclass(frozen=True)
class _NewColumns:
    problem: Problem
    copies: list[tuple[int, int, Switches, float]]
    slacks: list[tuple[int, int, int]]

    def __call__(self, x: Vector) -> Vector:
        problem, full = self.problem, np.append(x, np.zeros(self.problem.size - len(x)))
        for copy, column, switches, rest in self.copies:
            full[copy] = x[column] if all_on(switches, x) else rest
        if self.slacks:
            activity = row_values(problem, full)
            missed = np.fmax(np.fmax(problem.row_lower - activity, activity - problem.row_upper), 0.0)
            for slack, row, switch in self.slacks:
                full[slack] = 0.0 if x[switch] > 0.5 else missed[row]
        return full[len(x) :]


def common(first: Interval, second: Interval) -> Interval:
    return max(first[0], second[0]), min(first[1], second[1])


def is_defined(graph: Graph, known: dict[int, Interval]) -> bool:
    """Whether the nodes are defined all over these ranges. A pole inside a domain lies at zero."""
    for node in known:
        if graph.is_partial(node):
            first, last = (0.0, math.inf) if graph.op[node] is Op.RAISED else graph.domain(node)
            low, high = known[graph.args[node][0]]
            edges = [edge for edge in (first, 0.0, last) if low <= edge <= high and math.isfinite(edge)]
            if low < first or high > last or not all(is_defined_at(graph, node, edge) for edge in edges):
                return False
    return True


def is_defined_at(graph: Graph, node: int, argument: float) -> bool:
    return math.isfinite(FUNCTION_OF[graph.op[node]].limit(argument, graph.data[node]))


def excess(each: ConditionalRow, span: Interval) -> tuple[float, float]:
    """How far a body with this range can miss the lower and the upper side."""
    below = each.lower - span[0] if each.lower > -math.inf else 0.0
    above = span[1] - each.upper if each.upper < math.inf else 0.0
    return max(below, 0.0), max(above, 0.0)


def is_cut_short(each: ConditionalRow, needed: tuple[float, float]) -> bool:
    """Whether the user's M is less than intervals prove."""
    return any(max(given, 0.0) < amount * (1 - 1e-9) for given, amount in zip(each.big_m, needed, strict=True))
