"""Looks for feasible points: local NLPs, successive LPs, and LPs in which one factor of every product is fixed."""

import math
from contextlib import closing
from dataclasses import replace
from functools import cached_property

import numpy as np

from quadcut.analysis.cover import opposite_cover, vertex_cover
from quadcut.analysis.propagation import Propagator
from quadcut.heuristics.successive_lp import SuccessiveLP
from quadcut.masters.protocol import Answer, Outcome, Request
from quadcut.masters.registry import master_class
from quadcut.model.arrays import Indices, Vector
from quadcut.model.extended import Box, ExtendedForm
from quadcut.model.graph import Op
from quadcut.model.problem import Problem
from quadcut.model.rows import LinearModel
from quadcut.reformulations.definitions import Lifter
from quadcut.reformulations.polynomials import with_polynomials
from quadcut.runtime.clock import checkpoint
from quadcut.search.bounding import Bounder, Warm
from quadcut.search.run import Run
from quadcut.subproblems.ipopt import Ending
from quadcut.subproblems.nlp import Solution, Subproblems, assignment_of, default_start, fixed_box

_MOST_TURNS = 12
_NO_COLUMNS = np.zeros(0, dtype=int)
_MILP_START = 3000  # the work of a small MILP's presolve and cuts
_WORK_PER_MILP_PIVOT = 3  # with its share of the nodes and cuts
_NLP_WORK, _FEWEST_ITERATIONS = 12_000, 50
# Ipopt's own defaults take more iterations than our settings, but cheaper ones, and fail on other models.
_PLAIN_IPOPT = {
    "mu_strategy": "monotone",
    "expect_infeasible_problem": "no",
    "bound_relax_factor": 1e-10,
    "tol": 1e-6,
    "max_iter": 600,
}
_ENTRIES_PER_NLP_WORK, _ENTRIES_PER_PROPAGATION_WORK = 70, 300


class PointFinder:
    """Every method says whether the incumbent improved noticeably."""

    def __init__(self, box: Box | None, run: Run) -> None:
        """With the `box` of an exact lifting, whose points then serve as they are."""
        self.run, self._box = run, box
        self._is_plain = box is None
        self._work, self._tried = 0.0, set[int]()
        self._polished: Vector | None = None
        self._warm = [Warm(), Warm()]

    def after(self, earlier: "PointFinder") -> "PointFinder":
        """Takes over what the earlier one has built and found."""
        for name in ("nlps", "_plain_nlps"):
            if name in vars(earlier) and vars(earlier)[name].problem is self.problem:
                vars(self)[name] = vars(earlier)[name]
        if earlier.has_relaxed:
            self.relaxed, self._is_plain = earlier.relaxed, earlier._is_plain
        self._tried = earlier._tried
        return self

    @property
    def problem(self) -> Problem:
        return self.run.certificate.problem

    @property
    def is_exact(self) -> bool:
        return self._box is not None

    @cached_property
    def is_multilinear(self) -> bool:
        """Then successive LPs converge in few steps, each far cheaper than one of Ipopt's."""
        return all(self.problem.graph.op[node] in (Op.VARIABLE, Op.SUM, Op.PRODUCT) for node in self.problem.order)

    @cached_property
    def entries(self) -> int:
        """The size of the problem."""
        problem = self.problem
        return problem.size + problem.linear.nnz + problem.nonlinear.nnz + len(problem.order)

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self.run.options.seed)

    @cached_property
    def nlps(self) -> Subproblems:
        return self.run.subproblems()

    @cached_property
    def _plain_nlps(self) -> Subproblems:
        return self.plain_nlps(self.problem)

    @cached_property
    def relaxed(self) -> Vector:
        """Where the NLP with relaxed integers ends, from the model's own values."""
        return self.relax(Box(self.problem.lower, self.problem.upper), default_start(self.problem)).x

    @property
    def has_relaxed(self) -> bool:
        return "relaxed" in vars(self)

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self.lifted)

    @cached_property
    def lifted(self) -> ExtendedForm:
        form = Lifter(with_polynomials(self.run.certificate.problem)).form()
        box = self._box or Propagator(form).tighten(form.box, passes=30) or form.box
        return form.with_box(Box(box.lower[: form.size], box.upper[: form.size]))

    @cached_property
    def _bounder(self) -> Bounder:
        return Bounder(self.lifted, self.run.clock)

    @cached_property
    def successive_lp(self) -> SuccessiveLP:
        return SuccessiveLP(self.lifted, self.run.clock)

    @cached_property
    def covers(self) -> tuple[Indices, Indices]:
        curved = [column for curves in self.lifted.curves for column in curves.argument.tolist()]
        cover = vertex_cover(self.lifted, first=curved)
        return cover, np.union1d(opposite_cover(self.lifted, cover), np.array(curved, dtype=int))

    @property
    def work(self) -> float:
        built = (vars(self).get(name) for name in ("_bounder", "successive_lp"))
        return sum(tool.lp.work for tool in built if tool is not None) + self._work

    def offer(self, x: Vector) -> bool:
        before = self.run.certificate.cutoff
        return self.run.certificate.offer(x) and self.run.certificate.objective < before

    def extended(self, x: Vector) -> Vector:
        """A point of the problem with the further columns of the lifted one."""
        self._work += self.entries / 30
        return np.nan_to_num(self.lifted.extended(x))

    def propagated(self, box: Box) -> Box | None:
        """A box of the lifted problem, without what the rows and the cutoff rule out."""
        checkpoint()
        self._work += 8 + self.entries / _ENTRIES_PER_PROPAGATION_WORK
        return None if (box.lower > box.upper).any() else self._propagator.tighten(box, self.run.certificate.cutoff)

    def relax(self, box: Box, start: Vector, nlps: Subproblems | None = None) -> Solution:
        """A local NLP, with the integers relaxed as far as the box lets them."""
        size = self.problem.size
        # Bounds that propagation has derived for the others would only take away the interior.
        lower, upper = (
            np.where(self.problem.integer | (box.width[:size] == 0), end[:size], own)
            for end, own in zip(box, (self.problem.lower, self.problem.upper), strict=True)
        )
        found = self.minimise(nlps or (self._plain_nlps if self._is_plain else self.nlps), lower, upper, start[:size])
        # Neither way of running Ipopt is always the better, so each goes on until it fails.
        self._is_plain ^= nlps is None and found.ending is Ending.FAILED
        return found

    def plain_nlps(self, problem: Problem) -> Subproblems:
        options = self.run.options
        return Subproblems(
            problem, self.run.clock, options.nlp, settings={**_PLAIN_IPOPT, **(options.nlp_options or {})}
        )

    def minimise(self, nlps: Subproblems, lower: Vector, upper: Vector, start: Vector, patience: int = 0) -> Solution:
        """With its work counted. Where integers are relaxed, a rough solution serves as well."""
        before, work_each = nlps.iterations, 15 + self.entries / _ENTRIES_PER_NLP_WORK
        integer = nlps.problem.integer
        work = _NLP_WORK * (patience or (1 if (lower < upper)[integer].any() else 2 if integer.any() else 4))
        nlps.last_iteration = before + max(_FEWEST_ITERATIONS * max(patience, 1), work / work_each)
        found, nlps.last_iteration = nlps.minimise(lower, upper, start), math.inf
        self._work += (nlps.iterations - before + 3) * work_each
        return found

    def descend(self, x: Vector, *, once: bool = False) -> bool:
        """A local NLP from `x`, with its discrete choices fixed. With `once`, not for choices tried before."""
        box = Box(*fixed_box(self.problem, x))
        if not box.width.any():
            return self.offer(box.lower)
        if once:
            if (key := hash(assignment_of(self.problem, x))) in self._tried:
                return False
            self._tried.add(key)
            if (self.is_exact or self.is_multilinear) and self.problem.integer.any():
                # Most guesses fail, and an LP says so far sooner than Ipopt.
                found = self._bounder.bound(self._fixed(x), Warm(), self.run.certificate.cutoff)
                if found.bound >= self.run.certificate.cutoff:
                    return False
                if found.x is not None and self.is_multilinear:
                    return self.improve(self.extended(x[: self.problem.size]))
                box = found.box
        improved = self.offer(self.relax(box, x).x)
        if improved:
            self._polished = self.run.certificate.point
        return improved

    def round_and_descend(self, x: Vector) -> bool:
        """From the solution of a relaxed NLP."""
        if self.offer(x):
            self._polished = self.run.certificate.point
            return True
        return bool(self.problem.integer.any() or self.problem.ordered_sets) and self.descend(x, once=True)

    def linear_relaxation(self, box: Box) -> LinearModel | None:
        return None if (tight := self.propagated(box)) is None else self._bounder.region(tight).model()

    def on_linear_rows(self) -> Vector | None:
        """A random corner of the lifted problem without its terms."""
        lifted, lp = self.lifted, self._bounder.lp
        is_boxed = lifted.box.width < math.inf
        lp.load(*lifted.box, np.where(is_boxed, self._random.random(lifted.size) - 0.5, 0.0), lifted.rows)
        return next(iter(lp.solve().points), None)

    def search_briefly(self, model: LinearModel, cutoff: float, nodes: int, seed: int = 0, gap: float = 1e-3) -> Answer:
        """Ordered sets are left out, which relaxes the model."""
        kind = master_class(self.run.options.master or "highs")
        with closing(kind(replace(model, ordered_sets=()), self.run.clock)) as master:
            answer = master.solve(Request(gap=gap, cutoff=cutoff, points=100, nodes=nodes, seed=seed))
        pivots = _WORK_PER_MILP_PIVOT * answer.iterations
        self._work += _MILP_START * (answer.iterations > 100) + 100 + pivots + len(model.rows) / 5
        # Claims of infeasibility are not always right, and nobody needs them.
        return replace(answer, bound=-math.inf) if answer.outcome is Outcome.INFEASIBLE else answer

    def improve(self, x: Vector) -> bool:
        """Successive LPs from a point of the lifted problem, with its discrete choices fixed."""
        if self._box is None:
            if not self.is_multilinear:
                return self.descend(x)
            x = self.extended(x[: self.problem.size])
        lifted = self.lifted
        box = self._bounder.propagation.tighten(self._fixed(x), passes=3)
        found = None if box is None else self.successive_lp.descend(x[: lifted.size], box, self.run.certificate.cutoff)
        if found is None or found.error > 1e-3 or found.objective >= self.run.certificate.cutoff:
            return False
        improved = self.offer(found.x)
        if found.error > 1e-8 or not improved:
            improved |= self.descend(found.x)
        return improved

    def descend_from_start(self, *, relax_integers: bool) -> bool:
        """From the model's own values."""
        if relax_integers:
            return self.round_and_descend(self.relaxed)
        return self.improve(self.extended(default_start(self.problem)))

    def random_start(self) -> Vector:
        box = self._box or Box(self.problem.lower, self.problem.upper)
        return self.random_point(Box(box.lower[: self.problem.size], box.upper[: self.problem.size]))

    def random_point(self, box: Box) -> Vector:
        near = np.clip(0.0, *box)
        reach = 10 * (1 + np.abs(near))
        low = np.where(np.isinf(box.lower), near - reach, box.lower)
        return low + self._random.random(len(low)) * (np.where(np.isinf(box.upper), near + reach, box.upper) - low)

    def improve_from_random(self, box: Box, choices: Vector) -> bool:
        """From a random point of a box, with the integers of `choices`."""
        problem, start = self.lifted.problem, self.random_point(box)
        integers = np.flatnonzero(problem.integer)
        start[integers] = choices[integers]
        return self.improve(start)

    def alternate(self, x: Vector) -> bool:
        """Fix one cover at `x` and solve what is left, then the other cover at that solution, while it helps."""
        improved, value = False, math.inf
        for turn in range(_MOST_TURNS):
            found = self._bounder.bound(self._fixed(x, self.covers[turn % 2]), self._warm[turn % 2], math.inf)
            if found.x is None or found.bound > value - 1e-4 * abs(found.bound) or self.run.clock.stop:
                break
            x, value, self._warm[turn % 2] = found.x, found.bound, found.warm
            improved |= self.offer(x)
        return improved

    def _fixed(self, x: Vector, columns: Indices = _NO_COLUMNS) -> Box:
        """The discrete choices, and further columns."""
        lifted = self.lifted
        box = lifted.box.narrowed(np.arange(lifted.problem.size), *fixed_box(lifted.problem, x))
        values = np.clip(x[columns], box.lower[columns], box.upper[columns])
        return box.narrowed(columns, values, values)

    def polish(self) -> None:
        """A point from an LP may owe its last digits to the tolerances."""
        problem, point = self.problem, self.run.certificate.point
        if point is not None and self.run.certificate.point is not self._polished and not self.run.clock.stop:
            lower, upper = fixed_box(problem, point)
            if (lower < upper).any():
                self.run.certificate.offer_polished(self.nlps.minimise(lower, upper, point).x)
