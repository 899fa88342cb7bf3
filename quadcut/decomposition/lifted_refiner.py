"""The refiner of `auto`. It works on the extended form, and solves its subproblems by warm-started LPs."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from quadcut.analysis.convexity import ConvexForm
from quadcut.cuts.atom_cuts import AtomCuts
from quadcut.cuts.gradients import GradientCuts
from quadcut.decomposition.cutting_planes import CuttingPlanes
from quadcut.decomposition.diving import dive
from quadcut.decomposition.refiner import Cuts, amplified
from quadcut.decomposition.unbounded import TOO_FAR, is_out_of_sight
from quadcut.decomposition.user_cuts import UserCuts
from quadcut.heuristics.rounding import by_locks
from quadcut.masters.protocol import Outcome
from quadcut.model.arrays import Mask, Vector
from quadcut.model.extended import Box, ExtendedForm
from quadcut.model.rows import NO_ROWS, LinearModel, Rows
from quadcut.search.log import SEARCH
from quadcut.search.run import Run
from quadcut.subproblems.nlp import Solution, fixed_box

if TYPE_CHECKING:
    from quadcut.decomposition.local_relaxations import LocalRelaxations

_FIRST_CUTS, _FIRST_CUTS_PER_ATOM = 600, 12
_DOUBLY_DEAR = 20_000  # entries of an LP whose pivots cost twice those of a small one
_LONG_ROOT = 10_000  # work
_SLOW_MASTER, _NARROW_GAP = 3000, 0.01  # rows; the gap at which points can wait
_LP_SOLVES_PER_NLP, _WORK_PER_NLP, _MOST_LOCAL_ITERATIONS = 50, 3000, 200
_OWN_TASKS = (SEARCH, "the tree", "the master", "the root LP")  # A heuristic keeps the credit for its subproblems.


class LiftedRefiner:
    def __init__(
        self,
        convex: ConvexForm,
        lifted: ExtendedForm,
        run: Run,
        pool_size: int = 1,
        local: "LocalRelaxations | None" = None,
        own: UserCuts | None = None,
    ) -> None:
        self.pool_size, self.local, self._own, self._form = pool_size, local, own, lifted
        self._problem, self._run, self._model = convex.problem, run, lifted.model
        self._atoms = AtomCuts(lifted.atoms, lifted.model.size)
        self._opaque = GradientCuts(convex, lifted.opaque, lifted.model.size)
        self._subproblems = run.subproblems()
        self._seen: set[bytes] = set()
        self._lacks_sides = bool(convex.omitted) and lifted.is_convex
        self._planes: CuttingPlanes | None = None
        self.incumbent: Vector | None = None
        self.nlp_seconds = 0.0
        self._prices = np.zeros(self._atoms.count)
        self._nlps, self._root_work = 0, 0.0
        self._unreported: list[Rows] = []
        self._is_shared = run.options.thread_count > 1 or run.options.executor is not None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(("_run", "_subproblems", "_planes", "local"))

    def resume(self, cuts: Cuts, run: Run, local: "LocalRelaxations | None") -> None:
        """In a worker, from where `start` has ended."""
        self._run, self._subproblems, self.local = run, run.subproblems(), local
        if not self.is_linear:
            self._planes = CuttingPlanes(self._model.with_rows(cuts.linear), self._all_cuts, run.clock)

    @property
    def lp_solves(self) -> int:
        """The work spent on subproblems."""
        return (self._planes.solves if self._planes else 0) + _LP_SOLVES_PER_NLP * self._nlps

    @property
    def is_linear(self) -> bool:
        return not (self._atoms.count or self._opaque.count or self.local or self._own)

    def monotone_parts(self) -> tuple[Mask, Mask]:
        (a, b), (c, d) = self._atoms.monotone_parts(self._model.size), self._opaque.monotone_parts()
        both = np.full(self._model.size, self._own is not None)
        if self.local is not None:
            both[self.local.columns] = True
        return a | c | both, b | d | both

    def tangents(self, x: Vector, tolerance: float = 1e-9, most: int | None = None) -> Rows:
        rows = amplified(*self._atoms.separate(x, tolerance, most))
        if self._own is not None:
            rows = Rows.joined([rows, self._own.violated(self._form, x)])
        return Rows.joined([rows, amplified(*self._opaque.separate(x, tolerance))]) if self._opaque.count else rows

    def _all_cuts(self, x: Vector, tolerance: float) -> Rows:
        """Those of the nonconvex terms too, as far as they hold everywhere."""
        rows = self.tangents(x, tolerance)
        return rows if self.local is None else Rows.joined([rows, self.local.cuts(x)])

    def worthwhile_tangents(self, x: Vector, least: float) -> Rows:
        rows = self._atoms.worthwhile(x, self._prices, least)
        return Rows.joined([rows, self._opaque.separate(x, 1e-3)[0]]) if self._opaque.count else rows

    def start(self, known_points: Sequence[Vector]) -> tuple[LinearModel, Cuts]:
        if self.is_linear:
            return self._model, Cuts()
        count = int(np.clip(_FIRST_CUTS // max(self._atoms.count, 1), 3, _FIRST_CUTS_PER_ATOM))
        model = self._model.with_rows(self._atoms.polyhedron(count))
        if self._opaque.count:
            relaxed = np.zeros(model.size)
            relaxed[: self._problem.size] = self._subproblems.relaxed().x
            self._opaque.anchors.append(relaxed := self._opaque.nudged(relaxed))
            model = model.with_rows(self._supporting(relaxed))
        self._planes = planes = CuttingPlanes(model, self._all_cuts, self._run.clock)
        self._run.scheduler.turn(0.0)
        answer = planes.converge(model.lower, model.upper, stall=5e-5, rounds=100, on_round=self._after_root_round)
        found = [planes.news()]
        if answer.points and is_out_of_sight(self._run, answer.points[0]):
            self._run.certificate.doubt(TOO_FAR)
        if answer.outcome is Outcome.SOLVED:
            self._offer(answer.points[0])
            self._prices = self._atoms.prices(planes.program.reduced_costs(np.arange(len(self._model.rows))))
        if answer.outcome is Outcome.SOLVED and len(self._model.rows) > _SLOW_MASTER:
            found.append(self._dive_from_root(answer.points[0]))
        for point in known_points if self._root_work <= _LONG_ROOT else ():  # Each costs about as much again.
            found.append(self._solve_fixed(np.append(point, np.zeros(model.size - len(point)))))
        seeds = model.rows.take(np.arange(len(self._model.rows), len(model.rows)))
        return self._model, Cuts(Rows.joined([seeds, *found]))

    def _after_root_round(self, bound: float, x: Vector) -> None:
        """The root of a large model may take all the time there is, so points do not wait for its end."""
        assert self._planes is not None
        program, run, problem = self._planes.program, self._run, self._problem
        run.certificate.raise_bound(bound)
        work = program.work * (1 + len(self._model.rows.values) / _DOUBLY_DEAR)
        if work > _LONG_ROOT:
            rounded = np.where(problem.integer, by_locks(problem, x[: problem.size]), x[: problem.size])
            run.certificate.offer(rounded)
        run.scheduler.turn(work - self._root_work, x)
        self._root_work = work

    def _dive_from_root(self, x: Vector) -> Rows:
        """A master of many rows spends long at its own root before it meets a point."""
        run, before = self._run, self._run.certificate.objective
        if before - run.certificate.bound < _NARROW_GAP * abs(before):
            return NO_ROWS
        fractional = int((np.abs(x - np.round(x))[self._model.integer] > 1e-6).sum())
        with run.log.doing("LP dive"):
            return self.seek_point(6 * (fractional + 2))

    def _supporting(self, x: Vector) -> Rows:
        """Tangents of the opaque functions at a point whose further columns do not matter."""
        if not self._opaque.count:
            return NO_ROWS
        _, rows, defined = self._opaque.linearise(self._opaque.nudged(x))
        return rows.take(defined)

    def _offer(self, x: Vector) -> bool:
        if improved := self._run.certificate.offer(x):
            self.incumbent = x
            if self._own is not None:
                self._own.visit(x)
        return improved

    def try_point(self, x: Vector) -> None:
        self._run.certificate.offer(x)
        if self._is_shared:  # The other searches can prune with the result at once.
            self._unreported.append(self._solve_fixed(x))

    def relaxation(self, box: Box) -> LinearModel:
        """With the cuts that its subproblems have found."""
        rows = self._model.rows if self._planes is None else self._planes.program.rows
        return replace(self._model, lower=box.lower, upper=box.upper, rows=rows)

    def complete(self, x: Vector) -> None:
        """For a point of a heuristic's master."""
        self._unreported.append(self._solve_fixed(x))

    def seek_point(self, most_solves: int) -> Rows:
        """Dives until there is a better point, and returns the cuts of the subproblems on the way."""
        found, before, last = [], self._run.certificate.objective, self.lp_solves + most_solves
        for x in dive(self._planes, self._model, most_solves, self._run.certificate.cutoff) if self._planes else ():
            found.append(self._solve_fixed(x))
            if self._run.certificate.objective < before or (self.local and self.lp_solves > last):
                break
        return Rows.joined(found)

    def cuts_at(self, points: Sequence[Vector]) -> Cuts:
        found, self._unreported = self._unreported, []
        for place, x in enumerate(points):
            self._run.certificate.offer(x)
            found += [self.tangents(x, 1e-9 if place == 0 else 1e-4), self._solve_fixed(x)]
        if self._lacks_sides and not len(self.tangents(points[0], 1e-6)):
            return Cuts()  # The relaxation is solved, and what is left of the gap lies in the sides that it lacks.
        return Cuts(Rows.joined(found))

    def _nlp(self, low: Vector, high: Vector, start: Vector) -> Solution:
        """A nonconvex one may wander for long, and its failure teaches nothing, so it gets one short try."""
        nlps, before = self._subproblems, self._subproblems.iterations
        if self.local is None:
            self._nlps += 1
            return nlps.within(low, high, start)
        nlps.last_iteration = before + _MOST_LOCAL_ITERATIONS
        solution, nlps.last_iteration = nlps.minimise(low, high, start), math.inf
        self._nlps += 1 + (nlps.iterations - before) // _LP_SOLVES_PER_NLP
        return solution

    def _solve_fixed(self, x: Vector) -> Rows:
        """Solves the subproblem of the discrete choices of `x`, once, and returns the cuts that prove its value."""
        problem, model, planes, run = self._problem, self._model, self._planes, self._run
        low, high = fixed_box(problem, x)
        key = np.where(low == high, low, math.inf).tobytes()
        if planes is None or key in self._seen or run.clock.stop:
            return NO_ROWS
        self._seen.add(key)
        began, task = time.perf_counter(), run.log.task
        run.log.switch("a subproblem" if task in _OWN_TASKS else task)
        if self._own is not None:
            self._own.visit(x)
        lower, upper = np.append(low, model.lower[problem.size :]), np.append(high, model.upper[problem.size :])
        answer = planes.converge(
            lower, upper, cutoff=run.certificate.cutoff, rounds=10 if self._opaque.count or self.local else 40
        )
        found = [planes.news()]
        if answer.outcome is Outcome.SOLVED and answer.bound < run.certificate.cutoff:
            self._offer(answer.points[0])
            run.history.remember(answer.points[0][: problem.size])
        is_open = answer.bound < run.certificate.cutoff and not run.clock.stop
        if is_open and self.local is not None and (points := self.local.points).is_multilinear:
            before = points.work
            points.improve((answer.points or [x])[0])
            self._nlps += 1 + int((points.work - before) / _WORK_PER_NLP)
        elif is_open:
            # The LPs did not settle it, so Ipopt takes over, and its point is lifted by one more round of them.
            solution = self._nlp(low, high, np.clip((answer.points or [x])[0][: problem.size], low, high))
            improved = run.certificate.offer(solution.x)
            lower[: problem.size] = upper[: problem.size] = solution.x
            point = np.append(solution.x, x[problem.size :])
            if solution.solved and self.local is None and (answer := planes.converge(lower, upper, rounds=20)).points:
                point = answer.points[0]
                self.incumbent = point if improved else self.incumbent
            exact = self._atoms.at(np.arange(self._atoms.count), self._atoms.ratios(point))
            found += [planes.news(), self._supporting(point), exact]
        run.log.switch(task)
        self.nlp_seconds += time.perf_counter() - began
        return Rows.joined(found)
