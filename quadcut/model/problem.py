"""The immutable problem, and the builder that fills it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from quadcut.errors import ModelError
from quadcut.model.arrays import Indices, Mask, Matrix, Vector, entry_rows, matrix_of, row_of, rows_of, side_by_side
from quadcut.model.graph import Graph, Op, Sum
from quadcut.runtime.clock import checkpoint

INFINITY = 1e20  # The solver libraries read larger bounds as absent, so we do too.

Switches = tuple[int, ...]  # binary columns that must all be 1 for something to apply, innermost first


@dataclass(frozen=True)
class OrderedSet:
    """At most one column (kind 1) or two neighbouring columns (kind 2) are nonzero."""

    kind: int
    columns: tuple[int, ...]
    name: str
    switches: Switches = ()

    def window(self, x: Vector) -> int:
        """The place of the first of the neighbours that hold most of a point."""
        sizes = np.abs(x[list(self.columns)])
        return int(np.argmax(sizes if self.kind == 1 else sizes[1:] + sizes[:-1]))

    def strays(self, x: Vector) -> list[int]:
        """The columns that should be zero."""
        if len(self.columns) <= self.kind or not all_on(self.switches, x):
            return []
        first = self.window(x)
        return [*self.columns[:first], *self.columns[first + self.kind :]]


@dataclass(frozen=True, eq=False)
class ConditionalRow:
    """`lower <= body <= upper` where the switches are on. Elsewhere the body need not even be defined."""

    row: int  # the place that an empty row keeps for it
    body: Sum
    lower: float
    upper: float
    switches: Switches
    big_m: tuple[float, float] = (math.inf, math.inf)  # the user's word on how far each side must give way


@dataclass(frozen=True)
class Disjunction:
    """Row `row` says that one of the indicators is 1 wherever the switches are on."""

    row: int
    indicators: tuple[int, ...]
    switches: Switches
    exclusive: bool  # no two indicators are ever 1, and none is unless the switches are on


def all_on(switches: Switches, x: Vector) -> bool:
    return all(x[switch] > 0.5 for switch in switches)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `offset + cost @ x + term_cost @ t` with `row_lower <= linear @ x + nonlinear @ t <= row_upper`.

    `t` holds the values of `terms`, which are nodes of `graph` and neither sums nor variables.
    The user's objective is `sense` times this one.

    What applies only under switches is kept apart, so whoever ignores it sees a relaxation.
    """

    graph: Graph
    terms: tuple[int, ...]
    names: tuple[str, ...]
    lower: Vector
    upper: Vector
    integer: Mask
    start: Vector  # NaN where there is no initial value
    hidden: Mask  # helper variables, which results leave out
    row_names: tuple[str, ...]
    linear: Matrix
    nonlinear: Matrix
    row_lower: Vector
    row_upper: Vector
    objective_name: str | None  # None for a model without an objective
    cost: Vector
    term_cost: Vector
    offset: float
    sense: int
    ordered_sets: tuple[OrderedSet, ...] = ()
    conditional_rows: tuple[ConditionalRow, ...] = ()
    conditional_sets: tuple[OrderedSet, ...] = ()
    disjunctions: tuple[Disjunction, ...] = ()
    sharp_rows: tuple[int, ...] = ()  # a function jumps at their upper sides, so a point must meet these exactly
    helper_rows: frozenset[int] = frozenset()  # which results leave out
    priorities: Mapping[int, float] = field(default_factory=dict)  # for branching, by column: highest first, 0 if none

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def order(self) -> list[int]:
        """The nodes that the terms need, in order of evaluation."""
        return self.graph.reachable(self.terms)

    def matrix(self) -> Matrix:
        """The rows, with the terms as further columns."""
        return side_by_side(self.linear, self.nonlinear)

    @cached_property
    def is_nonlinear_row(self) -> Mask:
        return np.diff(self.nonlinear.indptr) > 0

    @cached_property
    def nonlinear_columns(self) -> Indices:
        graph = self.graph
        return np.array(sorted(graph.data[node] for node in self.order if graph.op[node] is Op.VARIABLE), dtype=int)

    @cached_property
    def linear_uses(self) -> Indices:
        """For each column, the number of rows in whose linear part it stands."""
        return np.bincount(self.linear.indices, minlength=self.size)

    @cached_property
    def locks(self) -> tuple[Indices, Indices]:
        """For each column, the number of rows that its linear part can break by rising, and by falling."""
        matrix = self.linear
        above, below = (np.isfinite(side)[entry_rows(matrix)] for side in (self.row_upper, self.row_lower))
        up, down = np.where(matrix.data > 0, [above, below], [below, above])
        rising, falling = (np.bincount(matrix.indices[locked], minlength=self.size) for locked in (up, down))
        return rising, falling

    @cached_property
    def binary(self) -> Mask:
        return self.integer & (self.lower == 0) & (self.upper == 1)

    @property
    def is_conditional(self) -> bool:
        return bool(self.conditional_rows or self.conditional_sets)

    def in_force(self, x: Vector) -> "Problem":
        """With the rows and sets that apply at a point as ordinary ones. Their terms follow this problem's."""
        if not self.is_conditional:
            return self
        builder = ProblemBuilder.of(self)
        for each in self.conditional_rows:
            if all_on(each.switches, x):
                builder.set_row(each.row, each.body, each.lower, each.upper)
        builder.ordered_sets += (each for each in self.conditional_sets if all_on(each.switches, x))
        return builder.build()

    @property
    def all_in_force(self) -> "Problem":
        return self._all_in_force if self.is_conditional else self

    @cached_property
    def _all_in_force(self) -> "Problem":
        return self.in_force(np.ones(self.size))

    def idle_rows(self, x: Vector) -> Mask:
        """The conditional rows that do not apply at a point."""
        if not self.conditional_rows:
            return np.zeros(len(self.row_names), dtype=bool)
        return self.switches @ (x <= 0.5) > 0

    @cached_property
    def switches(self) -> Matrix:
        """For each row, a 1 in the columns that switch it."""
        switches = {each.row: dict.fromkeys(each.switches, 1.0) for each in self.conditional_rows}
        return matrix_of((switches.get(row, {}) for row in range(len(self.row_names))), self.size)

    @cached_property
    def switch_columns(self) -> Indices:
        groups = [each.switches for each in self.conditional_rows] + [each.switches for each in self.conditional_sets]
        return np.array(sorted({j for group in groups for j in group}), dtype=int)

    def named(self, x: Vector) -> dict[str, float]:
        """One value per column, by name and without the helpers."""
        columns = zip(self.names, x.tolist(), self.hidden.tolist(), strict=True)
        return {name: value for name, value, hidden in columns if not hidden}

    def with_bounds(self, lower: Vector, upper: Vector) -> "Problem":
        return replace(self, lower=lower, upper=upper)

    def row_terms(self, row: int) -> Sum:
        """The nonlinear part of a row."""
        return Sum(0.0, {self.terms[term]: weight for term, weight in row_of(self.nonlinear, row).items()})

    def objective_terms(self) -> Sum:
        """The nonlinear part of the minimised objective."""
        return Sum(0.0, {self.terms[term]: float(self.term_cost[term]) for term in np.flatnonzero(self.term_cost)})


class ProblemBuilder:
    """Collects variables and rows, and refuses numbers that mean nothing."""

    def __init__(self, graph: Graph | None = None) -> None:
        self.graph = Graph() if graph is None else graph
        self.names: list[str] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.integer: list[bool] = []
        self.start: list[float] = []
        self.hidden: list[bool] = []
        self.row_names: list[str] = []
        self.ordered_sets: list[OrderedSet] = []
        self.conditional_rows: list[ConditionalRow] = []
        self.conditional_sets: list[OrderedSet] = []
        self.disjunctions: list[Disjunction] = []
        self.sharp_rows: list[int] = []
        self.helper_rows: set[int] = set()
        self.priorities: dict[int, float] = {}
        self._terms: dict[int, int] = {}
        self._linear: list[dict[int, float]] = []
        self._nonlinear: list[dict[int, float]] = []
        self._sides: list[tuple[float, float]] = []
        self._objective = Sum()
        self._objective_name: str | None = None
        self._sense = 1

    @classmethod
    def of(cls, problem: Problem) -> "ProblemBuilder":
        """Goes on from a problem, less its conditional parts."""
        self = cls(problem.graph)
        self.names, self.row_names = list(problem.names), list(problem.row_names)
        self.lower, self.upper, self.start = problem.lower.tolist(), problem.upper.tolist(), problem.start.tolist()
        self.integer, self.hidden = problem.integer.tolist(), problem.hidden.tolist()
        self.ordered_sets = list(problem.ordered_sets)
        self.helper_rows, self.priorities = set(problem.helper_rows), dict(problem.priorities)
        self._terms = {node: term for term, node in enumerate(problem.terms)}
        self._linear, self._nonlinear = list(rows_of(problem.linear)), list(rows_of(problem.nonlinear))
        self._sides = list(zip(problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True))
        linear = problem.graph.affine(dict(enumerate(problem.cost.tolist())), problem.offset)
        self._objective = linear.add(problem.objective_terms())
        self._objective_name, self._sense = problem.objective_name, problem.sense
        return self

    def add_variable(
        self,
        name: str,
        lower: float = -math.inf,
        upper: float = math.inf,
        *,
        integer: bool = False,
        start: float = math.nan,
        hidden: bool = False,
    ) -> int:
        """Returns the column."""
        lower, upper = _interval(lower, upper, f"variable {name!r}")
        self.names.append(name)
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        self.start.append(start if math.isfinite(start) else math.nan)
        self.hidden.append(hidden)
        return len(self.names) - 1

    def set_bounds(self, column: int, lower: float, upper: float) -> None:
        self.lower[column], self.upper[column] = _interval(lower, upper, f"variable {self.names[column]!r}")

    def add_row(self, name: str, body: Sum, lower: float, upper: float, linear: dict[int, float] | None = None) -> int:
        """Add `lower <= body + linear <= upper`, where `linear` maps columns to coefficients. Returns the row."""
        row = self._empty_row(name)
        self.set_row(row, body, lower, upper, linear)
        return row

    def add_conditional_row(
        self,
        name: str,
        body: Sum,
        lower: float,
        upper: float,
        switches: Switches,
        big_m: tuple[float, float] = (math.inf, math.inf),
    ) -> int:
        """A row that applies where the switches are on; without any, an ordinary one."""
        if not switches:
            return self.add_row(name, body, lower, upper)
        row, sides = self._empty_row(name), _interval(lower, upper, f"row {name!r}")
        self.conditional_rows.append(ConditionalRow(row, body, *sides, switches, big_m))
        return row

    def _empty_row(self, name: str) -> int:
        self.row_names.append(name)
        self._linear.append({})
        self._nonlinear.append({})
        self._sides.append((-math.inf, math.inf))
        return len(self.row_names) - 1

    def set_row(self, row: int, body: Sum, lower: float, upper: float, linear: dict[int, float] | None = None) -> None:
        place = f"row {self.row_names[row]!r}"
        lower, upper = _interval(lower, upper, place)
        self._linear[row], self._nonlinear[row] = self._split(body, linear, place)
        self._sides[row] = lower - body.constant, upper - body.constant

    def add_helper(self, name: str, lower: float = 0.0, upper: float = 1.0, *, integer: bool = True) -> int:
        """A hidden variable, by default a binary."""
        return self.add_variable(f"{name} (helper {len(self.names)})", lower, upper, integer=integer, hidden=True)

    def add_helper_row(self, name: str, body: Sum, lower: float, upper: float, linear: dict[int, float]) -> int:
        self.helper_rows.add(len(self.row_names))
        return self.add_row(f"{name} (helper {len(self.row_names)})", body, lower, upper, linear)

    def add_helper_condition(self, name: str, body: Sum, lower: float, upper: float, switches: Switches) -> int:
        self.helper_rows.add(row := len(self.row_names))
        return self.add_conditional_row(f"{name} (helper {row})", body, lower, upper, switches)

    def set_objective(self, name: str, body: Sum, *, maximise: bool = False) -> None:
        self._sense = -1 if maximise else 1
        self._objective, self._objective_name = body.scaled(self._sense), name

    def _split(
        self, body: Sum, linear: dict[int, float] | None, place: str
    ) -> tuple[dict[int, float], dict[int, float]]:
        coefficients, weights = dict(linear or ()), {}
        op, data = self.graph.op, self.graph.data
        for node, weight in body.parts.items():
            if op[node] is Op.VARIABLE:
                coefficients[data[node]] = coefficients.get(data[node], 0.0) + weight
            else:
                weights[self._terms.setdefault(node, len(self._terms))] = weight
        if not math.isfinite(body.constant + sum(coefficients.values()) + sum(weights.values())):
            raise ModelError(f"{place} has a coefficient that is NaN or infinite")
        return coefficients, weights

    def build(self) -> Problem:
        objective = f"objective {self._objective_name!r}"
        cost, term_cost = self._split(self._objective, None, objective)
        checkpoint()
        size, term_count = len(self.names), len(self._terms)
        sides = np.array(self._sides, dtype=float).reshape(-1, 2)
        problem = Problem(
            graph=self.graph,
            terms=tuple(self._terms),
            names=tuple(self.names),
            lower=np.array(self.lower, dtype=float),
            upper=np.array(self.upper, dtype=float),
            integer=np.array(self.integer, dtype=bool),
            start=np.array(self.start, dtype=float),
            hidden=np.array(self.hidden, dtype=bool),
            row_names=tuple(self.row_names),
            linear=matrix_of(self._linear, size),
            nonlinear=matrix_of(self._nonlinear, term_count),
            row_lower=sides[:, 0].copy(),
            row_upper=sides[:, 1].copy(),
            objective_name=self._objective_name,
            cost=matrix_of([cost], size).toarray()[0],
            term_cost=matrix_of([term_cost], term_count).toarray()[0],
            offset=self._objective.constant,
            sense=self._sense,
            ordered_sets=tuple(self.ordered_sets),
            conditional_rows=tuple(self.conditional_rows),
            conditional_sets=tuple(self.conditional_sets),
            disjunctions=tuple(self.disjunctions),
            sharp_rows=tuple(self.sharp_rows),
            helper_rows=frozenset(self.helper_rows),
            priorities=dict(self.priorities),
        )
        checkpoint()
        _refuse_undefined_constants(problem.all_in_force, objective)
        return problem


def _interval(lower: float, upper: float, place: str) -> tuple[float, float]:
    if math.isnan(lower) or math.isnan(upper):
        raise ModelError(f"{place} has a bound that is NaN")
    if lower >= INFINITY or upper <= -INFINITY:
        raise ModelError(f"{place} has a lower bound of +infinity or an upper bound of -infinity")
    return (-math.inf if lower <= -INFINITY else lower), (math.inf if upper >= INFINITY else upper)


def _refuse_undefined_constants(problem: Problem, objective: str) -> None:
    graph, tainted = problem.graph, set[int]()
    for node in problem.order:
        data = graph.data[node]
        total = data[0] + sum(data[1]) if graph.op[node] is Op.SUM else data or 0.0
        if not math.isfinite(total) or (tainted and not tainted.isdisjoint(graph.args[node])):
            tainted.add(node)
    if tainted:
        rows = np.flatnonzero(abs(problem.nonlinear) @ np.array([node in tainted for node in problem.terms]))
        place = f"row {problem.row_names[rows[0]]!r}" if rows.size else objective
        raise ModelError(f"{place} has a constant that is NaN or infinite")
