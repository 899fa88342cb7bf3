"""Shares work between a driver and the heuristics, and among these by what each has yielded."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from quadcut.analysis.convexity import ConvexForm
from quadcut.heuristics.points import PointFinder
from quadcut.heuristics.protocol import FewTerms, Heuristic, Scene, Steps, name_of
from quadcut.heuristics.sub_milps import Milps
from quadcut.model.arrays import Vector
from quadcut.search.log import convexity_of
from quadcut.search.run import Run, Turns

_LEAST_STEP = 30
_DEPOSIT_PER_ENTRY = 3
_NOTICEABLE = 0.002  # the relative gain for which a step is free
_FACTORS = {"points": 8.0, "balanced": 1.0, "proof": 0.2}
_LARGE = 50_000  # entries, from which even the proof of convexity takes a while
_MANY_EQUATIONS = 100  # nonlinear ones: the model is not convex
_MOST_ADVANCES = 3
_NARROW_GAP, _WIDE_GAP = 0.01, 0.05
_SHORT_RUN, _LONG_RUN, _FRUITLESS = 1e4, 5e4, 2e5
_TINY, _SMALL = 200, 1000  # entries
_PATIENCE_PER_ENTRY, _MOST_PATIENCE = 60, 4e5


@dataclass(eq=False)
class _Account:
    name: str
    steps: Steps
    is_urgent: bool
    is_dear: bool
    work: float = 0.0
    successes: int = 0


class Scheduler(Turns):
    def __init__(self, heuristics: tuple[Heuristic, ...], run: Run) -> None:
        self._run, self._scene = run, Scene(run)
        self._accounts = self._opened(heuristics)
        self._thread, self._is_busy = threading.get_ident(), False
        self._credit = 0.0  # the driver's work for which the heuristics have not had their share
        self._successes, self._last_success = 0, 0.0

    def _opened(self, heuristics: tuple[Heuristic, ...]) -> list[_Account]:
        return [
            _Account(name_of(each), each(self._scene), hasattr(each, "is_urgent"), hasattr(each, "is_dear"))
            for each in heuristics
        ]

    @contextmanager
    def joined_by(self, *heuristics: Heuristic) -> Iterator[None]:
        guests = self._opened(heuristics if threading.get_ident() == self._thread else ())
        self._accounts += guests
        try:
            yield
        finally:
            if guests:
                self._accounts = [account for account in self._accounts if account not in guests]

    def share(self, fact: object) -> None:
        if isinstance(fact, PointFinder):
            self._scene.points = fact.after(self._scene.points)
            for outdated in (Milps, FewTerms):
                self._scene.facts.pop(outdated, None)
        if isinstance(fact, ConvexForm):
            self._run.log.say(convexity_of(fact))
        self._scene.facts[type(fact)] = fact

    @property
    def _share(self) -> float:
        """Of the driver's work: more while points improve or a proof is far off, and less once the gap is narrow."""
        certificate, work = self._run.certificate, self._scene.work
        gap, size = certificate.objective - certificate.bound, abs(certificate.objective)
        is_settled = gap <= _NARROW_GAP * size or self._scene.is_nearly_convex
        # On a small model, what has found nothing for long has mostly found all there is.
        is_settled |= self._scene.points.entries < _SMALL and work > 3 * self._last_success + _SHORT_RUN
        is_promising = gap > _WIDE_GAP * size and _LONG_RUN < work < 2 * self._last_success + _FRUITLESS
        least = 0.1 if is_settled else 0.6 if is_promising else 0.2
        least *= min(1.0, max((4 * self._last_success + _FRUITLESS) / (work + 1), 0.3))
        earned = min(0.2 + 0.15 * self._successes, 1.0) * self._last_success / (work + 1)
        # The tree of a discrete or a small convex model meets a first point as readily as they do.
        is_small_and_convex = self._scene.is_nearly_convex and self._scene.points.entries < _LARGE / 5
        first = 0.3 if is_small_and_convex or (self._scene.is_discrete and work > _LONG_RUN) else 2.0
        return _FACTORS[self._scene.emphasis] * (first if certificate.point is None else max(least, earned))

    def open(self) -> None:
        """The turn before any analysis. On a large model it is an advance on the work of that."""
        scene, problem, cutoff = self._scene, self._scene.problem, self._run.certificate.cutoff
        self.turn(0.0)
        if self._run.certificate.objective < cutoff and self._run.options.seeks_points:
            self._run.history.report_points()
        is_curved = (problem.is_nonlinear_row & (problem.row_lower == problem.row_upper)).sum() >= _MANY_EQUATIONS
        is_slow = scene.points.entries >= _LARGE and not scene.has_point()
        if (is_curved and not self._run.has_descended) or is_slow or self._run.options.emphasis == "points":
            self.turn(scene.points.entries)

    def advance(self) -> None:
        entries = self._scene.points.entries
        self.turn(0.0 if self._run.has_descended else entries)
        # Root LPs of this size are slow to give a point, and give no turns meanwhile.
        for _ in range(_MOST_ADVANCES if entries >= _LARGE / 5 else 0):
            if not self._scene.has_point():
                self.turn(entries)

    def turn(self, work: float, relaxed: Vector | None = None) -> None:
        if self._is_busy or threading.get_ident() != self._thread:
            return
        scene = self._scene
        self._run.history.count_nodes(0)  # for the points of other threads
        scene.work += work
        scene.relaxed = scene.relaxed if relaxed is None else relaxed
        self._credit += work
        self._is_busy = True
        # Infinite bounds and poles are ordinary here, and a turn inside a master's callback must heed the clock too.
        with self._run.clock.abortable(), np.errstate(all="ignore"):
            self._spend()
        self._is_busy = False

    def search_on(self) -> None:
        run, scene = self._run, self._scene
        entries, began, before = scene.points.entries, scene.work, -1.0
        is_timed = run.clock.left < math.inf and entries > _TINY
        patience = math.inf if is_timed else min(_PATIENCE_PER_ENTRY * entries, _MOST_PATIENCE)
        scene.is_alone, spent = True, 0.0
        while not run.reason_to_stop() and before < spent and scene.work < max(began, self._last_success) + patience:
            self._credit, before = 1.0, spent
            self.turn(0.0)
            spent += 1.0 - self._credit if self._credit < 0 else 0.0

    def _spend(self) -> None:
        for account in [account for account in self._accounts if account.is_urgent]:
            while not self._run.reason_to_stop() and self._step(account):
                pass
        ready = [account for account in self._accounts if not account.is_urgent] if self._credit > 0 else []
        while self._credit > 0 and ready and not self._run.reason_to_stop():
            account = min(ready, key=self._price)
            if not self._step(account):
                ready.remove(account)
        self._credit = min(self._credit, 0.0)

    def _price(self, account: _Account) -> float:
        """Of one more success."""
        deposit = _DEPOSIT_PER_ENTRY * self._scene.points.entries * account.is_dear
        return (account.work + deposit) / (1 + 2 * account.successes)

    def _step(self, account: _Account) -> bool:
        """Whether the heuristic may have more to do now."""
        scene, certificate = self._scene, self._run.certificate
        cutoff, before = certificate.cutoff, scene.points.work
        task = self._run.log.switch(account.name)
        try:
            own = next(account.steps)
        except StopIteration:
            own = None
            self._accounts.remove(account)
        finally:
            self._run.log.switch(task)
        spent = scene.points.work - before + (0.0 if own is None else own + _LEAST_STEP)
        account.work += spent
        scene.work += 0.0 if account.is_urgent else spent
        if certificate.objective < cutoff:
            account.successes += 1
            self._successes, self._last_success = self._successes + 1, scene.work
            if not account.is_urgent:
                self._run.history.report_points()
        is_free = account.is_urgent or certificate.objective < cutoff - _NOTICEABLE * abs(certificate.objective)
        if spent and not is_free:
            self._credit -= spent / self._share
        return own is not None
