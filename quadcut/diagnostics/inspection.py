"""A model's size, structure and convexity."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from quadcut.analysis import quadratics
from quadcut.analysis.convexity import Side, convex_form
from quadcut.diagnostics.reports import Report
from quadcut.diagnostics.witnesses import chord_below
from quadcut.model.arrays import components, matrix_of, stacked
from quadcut.model.formulas import formula, plain_name
from quadcut.model.graph import Op, Sum
from quadcut.model.problem import Problem
from quadcut.reformulations.absolute_values import without_absolute_values
from quadcut.reformulations.bounds import tightened
from quadcut.reformulations.disjunctions import big_m
from quadcut.result import counted
from quadcut.sources import open_source

_SHOWN = 8


@dataclass(frozen=True)
class Fault:
    """A row, or the objective, that is not proven convex."""

    name: str
    is_objective: bool
    needs: str  # what its nonlinear part would have to be: "convex" or "concave"
    term: str
    points: tuple[dict[str, float], dict[str, float]] | None  # None where no two points were found
    values: tuple[float, float, float] | None  # of the nonlinear part: at the two points, and halfway
    missing_bounds: tuple[str, ...]  # variables of the term that lack a bound


@dataclass(frozen=True, repr=False)
class Inspection(Report):
    variables: dict[str, int]  # counts by kind
    rows: dict[str, int]
    objective: str
    structure: dict[str, int]
    terms: dict[str, int]
    faults: tuple[Fault, ...]
    infeasible: bool  # whether the propagation of bounds alone shows that
    remarks: tuple[str, ...] = ()  # on what the model was built from

    @property
    def convex(self) -> bool:
        """Whether every row and the objective are proven convex."""
        return not self.faults

    def _lines(self) -> Iterator[str]:
        yield from self.remarks
        yield f"variables  {_total(self.variables)}"
        yield f"rows       {_total(self.rows)}"
        yield f"objective  {self.objective}"
        yield f"terms      {_total(self.terms)}"
        yield "structure  " + ", ".join(f"{kind}: {count}" for kind, count in self.structure.items() if count)
        if self.infeasible:
            yield "feasible   no, by the bounds that the rows imply; quadcut.conflict names the cause"
        yield "convexity  " + (f"not proven in {counted(len(self.faults), 'place')}" if self.faults else "proven")
        for fault in self.faults:
            yield from _fault_lines(fault)


def inspect(model: Any, remarks: Sequence[str] = ()) -> Inspection:
    smooth = given = open_source(model).problem
    for step in (big_m, without_absolute_values):
        smooth = rewrite.problem if (rewrite := step(smooth)) else smooth
    problem = given.all_in_force
    narrowed = tightened(smooth)
    convex = convex_form(narrowed or smooth, separate=True)
    faults: dict[str | None, Fault] = {}
    for side in sorted((*convex.unproven, *convex.omitted), key=lambda side: -1 if side.row is None else side.row):
        key = None if side.row is None else plain_name(side.name)  # A disjunct's row may have become two.
        if key not in faults or faults[key].points is None:
            faults[key] = _fault(convex.problem, side)
    graph = problem.graph
    is_quadratic = np.array([bool(quadratics.affine_factors(graph, node)) for node in problem.terms], dtype=bool)
    general = abs(problem.nonlinear) @ ~is_quadratic > 0
    shape = "nonlinear" if problem.term_cost[~is_quadratic].any() else "quadratic"
    goal = f"{'maximise' if problem.sense < 0 else 'minimise'} {problem.objective_name!r}"
    return Inspection(
        variables=_variable_counts(problem),
        rows={
            "linear": int((~problem.is_nonlinear_row).sum()),
            "quadratic": int((problem.is_nonlinear_row & ~general).sum()),
            "nonlinear": int(general.sum()),
        },
        objective=f"{goal}, {shape if problem.term_cost.any() else 'linear'}" if problem.objective_name else "none",
        structure=_structure(problem) | {"disjunctions": len(given.disjunctions)},
        terms=dict(Counter(graph.op[node].name.lower() for node in problem.terms).most_common()),
        faults=tuple(faults.values()),
        infeasible=narrowed is None,
        remarks=tuple(remarks),
    )


def _variable_counts(problem: Problem) -> dict[str, int]:
    fixed = ~problem.hidden & (problem.lower == problem.upper)
    free = ~problem.hidden & ~fixed
    kinds = {
        "continuous": free & ~problem.integer,
        "binary": free & problem.binary,
        "integer": free & problem.integer & ~problem.binary,
        "fixed": fixed,
        "added for logic and domains": problem.hidden,
    }
    return {kind: int(mask.sum()) for kind, mask in kinds.items()}


def _structure(problem: Problem) -> dict[str, int]:
    pattern, linear = abs(problem.linear), ~problem.is_nonlinear_row
    lengths, binaries = np.diff(pattern.indptr), (pattern > 0).astype(int) @ problem.binary
    all_ones = (problem.linear == 1).sum(axis=1) == lengths
    choices = linear & all_ones & (binaries == lengths) & (lengths > 1) & (problem.row_upper == 1)
    return {
        "linear coefficients": int(problem.linear.nnz),
        "equalities": int((problem.row_lower == problem.row_upper).sum()),
        "variables in nonlinear terms": len(problem.nonlinear_columns),
        "one-of-n choices": int(choices.sum()),
        "bounds switched by a binary": int((linear & (lengths == 2) & (binaries == 1)).sum()),
        "ordered sets": len(problem.ordered_sets),
        "independent blocks of rows": _block_count(problem),
    }


def _block_count(problem: Problem) -> int:
    """Rows are linked through their variables and the nodes of their terms."""
    graph, size, rows = problem.graph, problem.size, len(problem.row_names)
    if not rows:
        return 0
    place = {node: graph.data[node] if graph.op[node] is Op.VARIABLE else size + node for node in problem.order}
    width = size + len(graph)
    terms = problem.nonlinear @ matrix_of(({place[node]: 1.0} for node in problem.terms), width)
    links = [{place[node]: 1.0} | {place[arg]: 1.0 for arg in graph.args[node]} for node in problem.order]
    links += [dict.fromkeys(ordered.columns, 1.0) for ordered in problem.ordered_sets]
    own = abs(terms) + abs(problem.linear) @ sparse.eye_array(size, width)
    return len(set(components(stacked([own, matrix_of(links, width)]))[width : width + rows].tolist()))


def _fault(problem: Problem, side: Side) -> Fault:
    graph, sign = problem.graph, problem.sense if side.row is None else side.sign
    curved = Sum(0.0, {node: weight for node, weight in side.body.parts.items() if graph.op[node] is not Op.VARIABLE})
    points = values = None
    if (found := chord_below(problem, curved, side.faults)) is not None:
        first, second = ({problem.names[j]: value + 0.0 for j, value in point.items()} for point in found[:2])
        points, values = (first, second), (sign * found[2][0], sign * found[2][1], sign * found[2][2])
    endless = [j for j in graph.columns(side.faults) if np.isinf(problem.upper[j] - problem.lower[j])]
    return Fault(
        name=plain_name(side.name),
        is_objective=side.row is None,
        needs="convex" if sign > 0 else "concave",
        term=formula(problem, Sum(0.0, {node: sign * curved.parts[node] for node in side.faults})),
        points=points,
        values=values,
        missing_bounds=tuple(plain_name(problem.names[j]) for j in endless),
    )


def _fault_lines(fault: Fault) -> Iterator[str]:
    yield ""
    yield f"{'objective' if fault.is_objective else 'row'} {fault.name!r} must be {fault.needs}; at fault: {fault.term}"
    if fault.points is None or fault.values is None:
        yield f"  no two points were found against it, so it may be {fault.needs} all the same"
    else:
        first, second = fault.points
        moved_first = sorted(first, key=lambda name: first[name] == second[name])
        for point, value in zip(fault.points, fault.values, strict=False):
            place = _listed([f"{plain_name(name)} = {point[name]:.9g}" for name in moved_first])
            yield f"  its nonlinear part is {value + 0.0:.9g} at {place}"
        where = "above" if fault.needs == "convex" else "below"
        yield f"  and {fault.values[2] + 0.0:.9g} halfway, {where} their mean {sum(fault.values[:2]) / 2 + 0.0:.9g}"
    if fault.missing_bounds:
        yield f"  a global proof may need finite bounds on {_listed(list(fault.missing_bounds))}"


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_SHOWN]) + (f" and {len(items) - _SHOWN} more" if len(items) > _SHOWN else "")


def _total(counts: dict[str, int]) -> str:
    kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    return f"{sum(counts.values())} ({kinds})" if kinds else "0"
