"""The one owner of the incumbent, the bound and the status. Nothing else can say "optimal"."""

import math
import threading
from bisect import insort
from collections.abc import Callable
from operator import itemgetter

import numpy as np

from quadcut.analysis.rays import proves_unbounded, without_avoidable_rows
from quadcut.model.arrays import Vector
from quadcut.model.check import TOLERANCE, PointCheck, terms_in_force
from quadcut.model.cleaning import Cleaner
from quadcut.model.edges import inside_domains
from quadcut.model.evaluation import objective_value
from quadcut.model.problem import INFINITY, Problem
from quadcut.model.rewrite import Rewrite
from quadcut.options import DEFAULT_ABS_GAP, is_default
from quadcut.result import Status
from quadcut.runtime.tolerances import CONTRADICTION, FINEST_GAP

REFUTED = "a feasible point lies beyond the masters' bound"
_POOL, _POOL_VALUES = 10, 1_000_000  # points, and their values in all
_TIE = 1e-6  # the share by which a point may miss the user's cutoff
_SAME = 1e-7  # the share of an objective that cuts leave open
_LOCK = threading.Lock()  # held for a few statements; one for all keeps certificates picklable


class Certificate:
    """Takes points and bounds of `problem`, the last rewrite of `original`, and checks each point on the latter.

    Objectives are minimised. Points may have further columns, which are ignored.
    """

    def __init__(
        self, original: Problem, gap: float = 1e-4, abs_gap: float = DEFAULT_ABS_GAP, feasibility: float = TOLERANCE
    ) -> None:
        self.original = self.problem = original
        self.gap, self._abs_gap = gap, abs_gap
        self.doubts: list[str] = []  # why the bound proves nothing
        self.notes: list[str] = []  # what else the reason should say
        self._rewrites: list[Rewrite] = []
        self._unit = 1.0  # of the objective
        self._best: tuple[float, Vector | None, Vector | None] = math.inf, None, None
        self._bound, self._has_ray = -math.inf, False
        self._check, self._cleaner = PointCheck(original, tolerance=feasibility), Cleaner(original)
        self._wanted = self._ceiling = math.inf  # the user's cutoff, for points and for bounds
        self._met: list[tuple[float, Vector]] = []  # checked points, in the original's columns and scale
        self.polished: Vector | None = None  # the solution, if a last NLP has nothing to add to it
        self.on_point: Callable[[float | None, Vector], object] | None = None  # told each new answer and objective

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"on_point": None}

    def look_below(self, cutoff: float) -> None:
        """For the user's cutoff, before any rewrite. A worse incumbent guides the heuristics, but is no answer.

        Nothing is learned about what lies beyond it, so no bound passes it and the model is never infeasible.
        """
        tie = _TIE * abs(cutoff) + 1e-9
        self._wanted, self._ceiling = (self.original.sense * cutoff + share * tie for share in (1.0, 0.1))

    @property
    def is_rescaled(self) -> bool:
        return any(
            np.any(step.shift) or any(np.any(unit != 1) for unit in (step.unit, step.row_unit, step.objective_unit))
            for step in self._rewrites
        )

    def follow(self, rewrite: Rewrite) -> None:
        """From now on, points and bounds are those of the rewritten problem."""
        value, point, solution = self._best
        self._rewrites.append(rewrite)
        self.problem, self._unit = rewrite.problem, self._unit * rewrite.objective_unit
        self._best = value / rewrite.objective_unit, None if point is None else rewrite.forth(point), solution
        self._bound, self._wanted, self._ceiling = (
            each / rewrite.objective_unit for each in (self._bound, self._wanted, self._ceiling)
        )
        self.notes += rewrite.notes
        if np.any(rewrite.unit < 1) or np.any(rewrite.shift):
            # Small units and far origins make the check stricter.
            units, origins = (np.asarray(each)[: self.original.size] for each in (rewrite.unit, rewrite.shift))
            self._check = PointCheck(self.original, units, self._check.tolerance, origins)
            self._met = [point for point in self._met if self._check.passes(point[1])]
            if solution is not None and not self._check.passes(solution):
                self._best = math.inf, None, None

    def back(self, x: Vector) -> Vector:
        for rewrite in reversed(self._rewrites):
            x = rewrite.back(x)
        return x[: self.original.size]

    def forth(self, x: Vector) -> Vector:
        for rewrite in self._rewrites:
            x = rewrite.forth(x)
        return x

    def original_duals(self, duals: Vector) -> Vector:
        for rewrite in reversed(self._rewrites):
            duals = duals[: len(rewrite.source.row_names)] * rewrite.objective_unit / rewrite.row_unit
        return -self.original.sense * duals + 0.0

    def original_slopes(self, slopes: Vector) -> Vector:
        """Of the objective along the columns, in the user's sense and units."""
        for rewrite in reversed(self._rewrites):
            slopes = slopes[: rewrite.source.size] * rewrite.objective_unit / rewrite.unit
        return self.original.sense * slopes + 0.0

    def shown(self, value: float) -> float | None:
        """An objective in the user's sense and scale."""
        return float(self.original.sense * value * self._unit) + 0.0 if math.isfinite(value) else None

    @property
    def objective(self) -> float:
        return self._best[0]

    @property
    def point(self) -> Vector | None:
        return self._best[1]

    @property
    def solution(self) -> Vector | None:
        """The incumbent in the original's columns and units."""
        return self._best[2]

    @property
    def answer(self) -> Vector | None:
        """The solution, if the user has a use for it."""
        return self.solution if self.objective < self._wanted or self._has_ray else None

    def shown_ends(self, bound: float = -math.inf) -> tuple[float | None, float | None]:
        """The answer's objective and the proven bound, or a higher one given, in the user's sense and scale."""
        objective = None if self.answer is None else self.shown(self.objective)
        return objective, None if self.doubts else self.shown(min(max(self._bound, bound), self.objective))

    @property
    def violation(self) -> float | None:
        return None if self.answer is None else self._check.violation(self.answer)

    def pool(self) -> list[tuple[float, Vector]]:
        """The answer, then the best other points with their objectives: one per design, if there are integers."""
        if (best := self.answer) is None:
            return []
        kept, integer = [(self.objective * self._unit, best)], self.original.integer & ~self.original.hidden
        columns = integer if integer.any() else ~self.original.hidden
        for value, x in self._met:
            is_new = not any(np.allclose(x[columns], y[columns], 0.0 if integer.any() else 1e-3, 1e-3) for _, y in kept)
            if is_new and kept[0][0] <= value < self._wanted * self._unit:
                kept.append((value, x))
        most = min(_POOL, 1 + _POOL_VALUES // (1 + self.original.size))
        return [(float(self.original.sense * value) + 0.0, x) for value, x in kept[:most]]

    @property
    def bound(self) -> float:
        return min(self._bound, self.objective)

    def in_original_scale(self) -> tuple[float, float]:
        """The minimised objective, and the bound as far as it is proven."""
        if self._has_ray:
            return -math.inf, -math.inf
        return self.objective * self._unit, -math.inf if self.doubts else self.bound * self._unit

    @property
    def abs_gap(self) -> float:
        """The default shrinks with the scale of a small objective."""
        return self._abs_gap / (max(self._unit, 1.0) if is_default(self._abs_gap) else self._unit)

    def tolerance(self, value: float) -> float:
        """How far below an objective of this size the bound may stay."""
        return max(self.gap * abs(value), self.abs_gap, FINEST_GAP * max(min(1 / self._unit, 1.0), abs(value)))

    @property
    def cutoff(self) -> float:
        """Points from here up do not matter. Part of the gap is kept back for the last polish of the incumbent."""
        value = self.objective
        return min(value - 0.9 * self.tolerance(value), self._ceiling) if value < self._wanted else self._ceiling

    @property
    def is_closed(self) -> bool:
        if self._has_ray or self._bound >= self._ceiling:
            return True
        return self.objective < self._wanted and self.objective - self._bound <= self.tolerance(self.objective)

    @property
    def status(self) -> Status:
        if self._has_ray:
            return Status.UNBOUNDED
        if self.answer is None:
            return Status.INFEASIBLE if self._bound == math.inf and not self.doubts else Status.UNKNOWN
        is_near = self.objective - self._bound <= self.tolerance(self.objective)
        return Status.OPTIMAL if is_near and not self.doubts else Status.FEASIBLE

    @property
    def is_cut_off(self) -> bool:
        """Whether no point is better than the user's cutoff, by proof."""
        return self._ceiling <= self._bound < math.inf and not self.doubts

    def checked(self, x: Vector, below: float = math.inf) -> tuple[float, Vector] | None:
        """The objective, and the cleaned point in the original's columns, if it is feasible and below a value."""
        return self._checked(self._cleaner.rounded(self.back(x)), below)

    def _checked(self, x: Vector, below: float) -> tuple[float, Vector] | None:
        problem, below = self.original, below * self._unit
        if not (np.abs(x) < INFINITY / 10).all():
            return None
        if not problem.term_cost.any() and problem.offset + problem.cost @ x >= below:
            return None
        terms = terms_in_force(problem, x)
        if not np.isfinite(terms).all():
            if (near := self._cleaner.off_the_edge(x, self.solution)) is None:
                return None
            x, terms = near
        value = objective_value(problem, x, terms)
        return (value / self._unit, x) if -math.inf < value < below and self._check.passes(x, terms) else None

    def offer(self, x: Vector, *, for_pool: bool = False) -> bool:
        """Whether the point became the incumbent. Only one that is meant for the pool is checked if it cannot."""
        if (found := self.checked(x, below=math.inf if for_pool else self.objective)) is None:
            return False
        best = found[0], self.forth(found[1]), found[1]
        with _LOCK:
            insort(self._met, (found[0] * self._unit, found[1]), key=itemgetter(0))
            del self._met[4 * _POOL :]
            if found[0] >= self.objective:
                return False
            self._best = best
        self.raise_bound(-math.inf)
        if self.on_point is not None and found[0] < self._wanted:
            self.on_point(self.shown(found[0]), found[1])
        return True

    def offer_polished(self, x: Vector) -> None:
        """A more accurate version of the incumbent may be slightly worse, as long as that costs no proof."""
        if not self.offer(x):
            self._replace_by(self._cleaner.rounded(self.back(x)))

    def leave_edges(self) -> None:
        """At the end, so that the answer's terms are defined in the user's own arithmetic too."""
        if self.answer is not None and (x := inside_domains(self.original, self.answer)) is not None:
            self._replace_by(x)

    def _replace_by(self, x: Vector) -> None:
        """If that point, in the original's columns, is feasible and at most slightly worse."""
        limit = self._bound + self.tolerance(self.objective) * (1 - 1e-3) if self.is_closed else math.inf
        if found := self._checked(x, min(self.objective + 0.09 * self.tolerance(self.objective), limit, self._wanted)):
            self._best = found[0], self.forth(found[1]), found[1]

    def prefer(self, x: Vector) -> None:
        """A point that was polished in an earlier run takes the place of an incumbent that is no better."""
        if self.is_closed and (found := self.checked(x, below=self.objective + _SAME * abs(self.objective))):
            self.offer_polished(x)
            self.polished = self.solution if np.array_equal(self.solution, found[1]) else None  # type: ignore[arg-type]

    def offer_ray(self, ray: Vector) -> None:
        """A direction in which the objective may fall without limit from the incumbent."""
        if self.point is not None and not self._has_ray:
            self._has_ray = proves_unbounded(without_avoidable_rows(self.problem), self.point, ray)

    def raise_bound(self, bound: float) -> None:
        """Takes a value that no feasible point lies below; infinity says that there is no such point."""
        with _LOCK:
            self._bound, value = max(self._bound, min(bound, self._ceiling)), self.objective
            if self._bound > value + max(self.tolerance(value), CONTRADICTION * max(1.0, abs(value))):
                # A point that needs a looser check than the usual one may well beat a valid bound.
                is_loose = self._check.tolerance > TOLERANCE and (self.violation or 0.0) > TOLERANCE
                if not is_loose:
                    self.doubt(REFUTED)

    def doubt(self, why: str) -> None:
        """From now on the bound only steers the search."""
        if why not in self.doubts:
            self.doubts.append(why)

    def forget_bound(self) -> None:
        """Drops the bound together with the doubts about it, so that another method can start a new one."""
        self._bound, self.doubts = -math.inf, []

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
