"""One tree: the master asks for cuts at the integer points it meets."""

import math
import time
from dataclasses import replace

from quadcut.decomposition.lifted_refiner import LiftedRefiner
from quadcut.decomposition.master_problem import MasterProblem
from quadcut.decomposition.multi_tree import request_for, run_multi_tree
from quadcut.decomposition.refiner import Cuts, Refiner
from quadcut.errors import CutError
from quadcut.heuristics.protocol import Scene, Steps, urgent
from quadcut.masters.protocol import Leaves, Outcome
from quadcut.model.arrays import Vector
from quadcut.model.rows import NO_ROWS, LinearModel, Rows
from quadcut.result import Stop
from quadcut.search.parts import Holder, Parts
from quadcut.search.run import Run

# Work is counted in nodes and LP solves, never in seconds, so that a run on one thread repeats exactly.
_NODES_PER_EXCHANGE = 50
_NODE_WORK, _ENTRIES_PER_WORK = 10, 100
_SMALL_MASTER = 4000  # entries
_WORK_PER_EXCHANGE = 5000
_FIRST_LP_SOLVES = 60
_LP_SOLVES_PER_NODE = 0.03, 0.25  # for subproblems that have long found nothing, and that just found a point
_NODES_BEFORE_DIVE = 2, 60  # without any point, and with one that the tree has not improved
_DIVE_SOLVES_PER_INTEGER = 5
_NODES_BEFORE_SHARING = 10
_NODES_PER_LEAF = 4  # a cautious guess at the work below an open node
_MOST_REPEATS = 3
_WAITING_POINTS = 5
_WORTH_AT_ROOT, _WORTH_IN_TREE = 0.02, 0.15  # the share of the way to the cutoff that a round of cuts must promise


def run_single_tree(relaxation: MasterProblem, refiner: Refiner, run: Run, parts: Parts | None = None) -> Stop:
    """Workers may take `parts` of the tree, and give others back."""
    parts, local = parts or Parts(run), refiner.local if isinstance(refiner, LiftedRefiner) else None
    learned = search_part(relaxation, refiner, run, parts)
    while not (local and local.is_spent and parts.own_bound < run.certificate.cutoff):
        if (leaves := parts.another()) is None:
            break
        learned += search_part(relaxation, refiner, run, parts, leaves)
    if (stop := run.reason_to_stop() or relaxation.clock.stop) is not None:
        return stop
    if local is not None:
        return Stop.STALLED
    # The tree ended short of a proof, by tolerances or an unbounded relaxation. The main loop deals with both.
    relaxation.add(Cuts(Rows.joined(learned)))
    return run_multi_tree(relaxation, refiner, run)


def search_part(
    relaxation: MasterProblem, refiner: Refiner, run: Run, holder: Holder, leaves: Leaves | None = None
) -> list[Rows]:
    """Without `leaves`, from the root. Returns the rows learned."""
    began, nlp_before = time.perf_counter(), refiner.nlp_seconds
    tree = _LazyCuts(relaxation.model, refiner, run, holder, is_first=leaves is None)
    start = refiner.incumbent if leaves is None else None
    request = replace(request_for(run, refiner), points=1, start=start, leaves=leaves)
    if tree.local is not None and not tree.local.is_small:  # Many envelopes leave the library's separators much to do.
        request = replace(request, own_separators=True)
    with run.scheduler.joined_by(tree.LP_dive), run.log.doing("the tree"):
        answer = relaxation.solve(request, tree)
    relaxation.discard_master()
    nlp_seconds = refiner.nlp_seconds - nlp_before
    holder.raise_bound(answer.bound)
    if answer.points and not run.certificate.is_closed:
        tree.learned.append(refiner.cuts_at(answer.points).linear)
    if answer.outcome is not Outcome.UNBOUNDED:
        cuts = sum(map(len, tree.learned))
        run.history.record(answer.bound, cuts, time.perf_counter() - began - nlp_seconds, nlp_seconds)
    return tree.learned


class _LazyCuts:
    """The master's lazy rows. Accepting a point can only lower the master's bound, so it is never wrong.

    A named method solves a subproblem at every integer point. `auto` rations them, and also cuts at
    fractional points.
    """

    def __init__(self, model: LinearModel, refiner: Refiner, run: Run, holder: Holder, *, is_first: bool) -> None:
        self._model, self._refiner, self._run = model, refiner, run
        self._holder = holder
        self._began = self._branched = time.perf_counter()
        self._tuned = refiner if isinstance(refiner, LiftedRefiner) else None
        self.local = self._tuned.local if self._tuned else None
        self._may_dive = is_first
        self.rise_matters, self.fall_matters = refiner.monotone_parts()
        self.learned: list[Rows] = []
        self._undelivered: list[Rows] = []
        self._waiting: list[tuple[float, Vector]] = []
        self._delivered: Vector | None = refiner.incumbent
        self._told = run.certificate.cutoff
        self._last_point, self._repeats = b"", 0
        entries = len(model.rows.values)
        self._node_work = _NODE_WORK + entries / _ENTRIES_PER_WORK
        if self.local is None:  # Most nodes of a small convex model never leave the library.
            self._node_work *= max(entries / (entries + _SMALL_MASTER), 0.3)
        self._latest: Vector | None = None
        self._nodes = self._untold = self._pause = self._misses = 0
        self._share = _LP_SOLVES_PER_NODE[1]
        self._allowance = float(_FIRST_LP_SOLVES + (self._tuned.lp_solves if self._tuned else 0))

    @property
    def cutoff(self) -> float:
        return self._run.certificate.cutoff

    def _may_solve_subproblem(self) -> bool:
        return self._tuned is None or (self._tuned.lp_solves <= self._allowance)

    def _refine(self, x: Vector) -> Rows:
        before = self._run.certificate.objective
        cuts = self._refiner.cuts_at([x])
        if cuts.quadratic:
            raise CutError("a single tree takes linear cuts only; pass single_tree=False")
        least, most = _LP_SOLVES_PER_NODE
        self._share = most if self._run.certificate.objective < before else max(0.9 * self._share, least)
        self._may_dive &= self._run.certificate.objective == before
        self.learned.append(cuts.linear)
        return cuts.linear

    def enforce(self, x: Vector) -> Rows:
        self._untold += 1
        self._allowance += 2 * self._share
        self._latest = x
        point = x.round(9).tobytes()
        self._last_point, self._repeats = point, self._repeats + 1 if point == self._last_point else 0
        if self._repeats > _MOST_REPEATS:
            return NO_ROWS
        if not self._may_solve_subproblem():
            rows = self._refiner.tangents(x, 1e-6)
            if len(rows) or (self.local is not None and self.local.is_missed(x)):
                self.learned.append(rows)
                return rows
        rows = self._refine(x)
        return rows if len(rows) and rows.violation(x).max() > 1e-7 else self._later(rows)

    def _later(self, rows: Rows) -> Rows:
        self._undelivered.append(rows)
        return NO_ROWS

    def accepts(self, x: Vector) -> bool:
        value, run = float(self._model.offset + self._model.cost @ x), self._run
        # A master of linking columns alone has no point of the problem to offer.
        if len(x) >= run.certificate.problem.size and not len(self._refiner.tangents(x, 1e-7)):
            run.certificate.offer(x)
        if run.certificate.objective <= value + 0.05 * run.certificate.tolerance(value):
            return True
        self._waiting = sorted([*self._waiting, (value, x)], key=lambda pair: pair[0])[:_WAITING_POINTS]
        return False

    def wants_separation(self, depth: int) -> bool:
        self._pause -= 1
        return bool(self._undelivered) or (self._tuned is not None and (depth == 0 or self._pause < 0))

    def separate(self, x: Vector, value: float, depth: int) -> Rows:
        rows, self._undelivered = self._undelivered, []
        if self._tuned is not None:
            room = min(self.cutoff - value, 0.1 * abs(value) + 1e-6)
            least = max(
                (_WORTH_IN_TREE if depth else _WORTH_AT_ROOT) * room, 0.05 * self._run.certificate.tolerance(value)
            )
            rows.append(found := self._tuned.worthwhile_tangents(x, least))
            self._misses = 0 if len(found) else self._misses + 1
            self._pause = min(self._misses // 20, 20)
        return Rows.joined(rows)

    def _should_dive(self) -> bool:
        return self._may_dive and self._nodes >= _NODES_BEFORE_DIVE[self._run.certificate.objective < math.inf]

    @urgent
    def LP_dive(self, scene: Scene) -> Steps:
        yield from scene.until(self._should_dive)
        self._may_dive = False
        if (tuned := self._tuned) is not None:
            before = tuned.lp_solves
            self.learned.append(rows := tuned.seek_point(_DIVE_SOLVES_PER_INTEGER * int(self._model.integer.sum())))
            self._later(rows)
            self._allowance += tuned.lp_solves - before

    def is_due(self) -> bool:
        self._nodes += 1
        if self._nodes == 2:
            self._branched = time.perf_counter()
        self._untold += 1
        self._allowance += self._share
        if (
            self._nodes % _NODES_PER_EXCHANGE == 1
            or self._node_work * self._untold > _WORK_PER_EXCHANGE
            or self.cutoff < self._told
            or self._should_dive()
        ):
            return True
        return self._is_asked() or (bool(self._waiting) and self._may_solve_subproblem())

    def _is_asked(self) -> bool:
        return self._holder.is_wanted and self._nodes >= _NODES_BEFORE_SHARING and self._nodes % 5 == 0

    def wants_leaves(self, count: int) -> bool:
        """Only if they promise more work than the root, which their new master repeats."""
        per_node = (time.perf_counter() - self._branched) / self._nodes
        return self._is_asked() and _NODES_PER_LEAF * count * per_node >= self._branched - self._began

    def take_leaves(self, leaves: Leaves, bound: float) -> None:
        self._holder.give(leaves, bound)

    def exchange(self, bound: float) -> tuple[Vector | None, bool]:
        run = self._run
        self._holder.raise_bound(min(bound, self.cutoff))
        while self._waiting and self._may_solve_subproblem():
            value, x = self._waiting.pop(0)
            if value < self.cutoff:
                self._later(self._refine(x))
        run.scheduler.turn(self._node_work * self._untold, self._latest)
        self._untold, self._latest = 0, None
        self._may_dive &= not self._should_dive()
        run.history.report_points()
        fresh = self._refiner.incumbent if self._refiner.incumbent is not self._delivered else None
        self._told, self._delivered = self.cutoff, self._refiner.incumbent
        # A worker goes on, since only the run can turn to our own tree.
        is_spent = isinstance(self._holder, Parts) and self.local is not None and self.local.is_spent
        return fresh, run.reason_to_stop() is not None or is_spent
