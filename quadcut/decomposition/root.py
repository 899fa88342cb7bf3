"""What every global method does first: find a point, and tighten the box with it."""

import math
from collections.abc import Sequence

import numpy as np

from quadcut.analysis.conditioning import doubtful_row
from quadcut.decomposition.unbounded import try_rays
from quadcut.heuristics.points import PointFinder
from quadcut.model.arrays import Vector
from quadcut.model.extended import Box, ExtendedForm
from quadcut.model.rows import Rows
from quadcut.operators.power import POWER
from quadcut.relaxations.region import Region, Relaxation
from quadcut.relaxations.switched_products import SwitchedProducts
from quadcut.relaxations.violations import Violations
from quadcut.search.bounding import Bounded, Bounder
from quadcut.search.obbt import optimised_box, shrinkage
from quadcut.search.run import Run
from quadcut.subproblems.nlp import default_start

_LARGEST_FOR_MASTERS, _LARGEST_FACTOR = 1e9, 1e6
_WIDEST_DIVISOR = 200  # its largest size over its least
_MANY_PRODUCTS = 1500
_DOUBLY_DEAR = 5000  # entries
_CUT_ROUNDS = 25
_MOST_ROUNDS = 20
_PIVOT_WORK = 4e7  # pivots times rows
_WORTH_A_ROUND, _CHEAP_ROUND = 0.03, 4000  # shrinkage; the pivots beyond which a round must gain more
_UNSHARED = 0.9  # of those pivots: they give the heuristics no new point to start from, and the tree soon will


class Root:
    """`node` holds every point below the cutoff."""

    def __init__(
        self, lifted: ExtendedForm, run: Run, further: Sequence[Relaxation] = (), *, is_exact: bool = True
    ) -> None:
        self.lifted, self.run = lifted, run
        self.bounder = Bounder(lifted, run.clock, further)
        self.violations = lifted.fact(Violations)
        self.points = PointFinder(lifted.box if is_exact else None, run)
        self.node = Bounded(-math.inf, lifted.box)
        self._reported = 0.0
        run.scheduler.share(self.points)
        used = lifted.cost != 0  # The first LP of a large model may take all the time there is.
        least = lifted.cost[used] * np.where(lifted.cost > 0, *lifted.box)[used]
        run.certificate.raise_bound(lifted.offset + least.sum() - 1e-12 * np.abs(least).sum())

    @property
    def work(self) -> float:
        return self.bounder.lp.work + self.points.work

    @property
    def suits_masters(self) -> bool:
        """Whether the relaxation's numbers are fit for a master's absolute tolerances. Its bounds cannot be checked."""
        box, columns = self.node.box, np.concatenate(self.lifted.products)
        sizes = np.maximum(-box.lower, box.upper)
        nonconvex = self.violations.nonconvex_arguments
        curved = np.isin(nonconvex, [x for curves in self.lifted.curves for x in curves.argument.tolist()])
        strains = np.where(curved, sizes[nonconvex] ** 2, sizes[nonconvex] * _LARGEST_FOR_MASTERS / _LARGEST_FACTOR)
        parts = sizes[columns][sizes[columns] < np.inf], strains, self.region().rows.values
        largest = max(np.abs(part).max(initial=0.0) for part in parts)
        is_moderate = largest <= _LARGEST_FOR_MASTERS and not self.has_switched_pole
        return is_moderate and doubtful_row(self.run.certificate.problem) is None

    @property
    def has_switched_pole(self) -> bool:
        """A divisor such as a hull's binary plus epsilon. Its rows are steep and leave no room, and presolve errs."""
        lifted, box = self.lifted, self.node.box
        is_switched, binary = np.zeros(lifted.size, dtype=bool), lifted.integer & (box.width <= 1)
        for column, (parts, _) in lifted.sums.items():
            is_switched[column] = binary[list(parts)].all()
        near, far = np.maximum(box.lower, -box.upper), np.maximum(-box.lower, box.upper)
        is_switched &= (near > 0) & (far >= _WIDEST_DIVISOR * near)
        return any(function is POWER and is_switched[x[p < 0]].any() for function, _, x, p in lifted.curves)

    def region(self, box: Box | None = None) -> Region:
        """With all the rows known for the root box, or for a part of it."""
        region = self.bounder.region(box or self.node.box)
        region.add_rows(Rows.joined([self.node.warm.cuts, self.bounder.separation.pool.rows]))
        return region

    def prepare(self) -> None:
        first = self._look_far_out, self._tighten_reciprocals, self._relax_first
        for step in (*first, self._find_points, self._probe, self.tighten):
            if not self.run.reason_to_stop():
                step()
                self.give_turn(self.node.x)

    def give_turn(self, x: Vector | None) -> None:
        """To the heuristics, for the work since their last."""
        # A pivot costs more in a large LP.
        self.run.scheduler.turn((self.work - self._reported) * (1 + self.points.entries / _DOUBLY_DEAR), x)
        self._reported = self.work

    def _look_far_out(self) -> None:
        """On a huge range no LP can place a point at the end, and on an endless one a ray spares the whole search."""
        problem, certificate = self.lifted.problem, self.run.certificate
        for corner in (problem.lower, problem.upper):
            if np.isfinite(corner).all():
                certificate.offer(corner)
        if certificate.bound == -math.inf and problem.is_nonlinear_row.sum() <= 1:
            try_rays(problem, self.run)

    def _tighten_reciprocals(self) -> None:
        """Rows that are linear in reciprocals bound them through a small LP, one without any envelopes."""
        lifted = self.lifted
        implied = [curves.take(curves.result >= lifted.essential) for curves in lifted.curves]
        for columns in [part for curves in implied for part in (curves.result, curves.argument) if part.size]:
            self.bounder.lp.load(*self.node.box, lifted.cost, lifted.rows)
            node = self.node._replace(x=next(iter(self.bounder.lp.solve().points), None))
            box = optimised_box(self.bounder, node, columns, math.inf, _PIVOT_WORK / len(lifted.rows), 0.0)
            if box is None or (box := self.bounder.propagation.tighten(box)) is None:
                self._close()
                return
            self.node = self.node._replace(box=box)

    def _probe(self) -> None:
        probing = SwitchedProducts(self.lifted, self.bounder.propagation, self.run.certificate.cutoff)
        box, self.bounder.separation.pool.rows = probing.run(self.node.box, self.run.clock)
        if box is None:
            self._close()
        else:
            self.node = self.node._replace(box=box)

    def _close(self) -> None:
        self.node = Bounded(math.inf, self.node.box)
        self.run.certificate.raise_bound(self.run.certificate.cutoff)

    def _relax_first(self) -> None:
        """On a large model, a point is worth more than rounds of cuts."""
        self._relax(0 if len(self.lifted.products.result) > _MANY_PRODUCTS else _CUT_ROUNDS)

    def _relax(self, rounds: int = _CUT_ROUNDS) -> None:
        run = self.run
        found = self.bounder.bound(self.node.box, self.node.warm, run.certificate.cutoff, rounds, thorough=True)
        self.node = found._replace(bound=max(found.bound, self.node.bound))
        run.certificate.raise_bound(min(self.node.bound, run.certificate.cutoff))

    def _find_points(self) -> None:
        run, points, x = self.run, self.points, self.node.x
        for search in (points.offer, points.improve, points.alternate):
            if x is not None and not run.reason_to_stop():
                search(x)
        has_start = not np.isnan(self.lifted.problem.start).all()
        if not run.reason_to_stop() and (run.certificate.point is None or has_start):
            points.descend_from_start(relax_integers=x is None or self.node.bound == -math.inf)

    def multistart(self, starts: int) -> None:
        run = self.run
        known = run.certificate.point, self.node.x
        choices = next((x for x in known if x is not None), default_start(self.lifted.problem))
        for _ in range(starts):
            if not run.reason_to_stop():
                self.points.improve_from_random(self.node.box, choices)

    def tighten(self) -> None:
        """Rounds of tightening by optimisation, while they shrink the box."""
        run, columns = self.run, self.violations.nonconvex_arguments
        if not run.reason_to_stop():
            self._relax()
        last = self.bounder.lp.iterations + _PIVOT_WORK / (1 + len(self.bounder.lp.rows))
        for _ in range(_MOST_ROUNDS):
            if run.reason_to_stop() or self.bounder.lp.iterations >= last:
                return
            before, began = self.node, self.bounder.lp.iterations
            box = optimised_box(self.bounder, before, columns, run.certificate.cutoff, last - began)
            if box is None:
                self._close()
                return
            self.node = before._replace(box=box)
            self._relax()
            pivots = self.bounder.lp.iterations - began
            self._reported += _UNSHARED * pivots
            self.give_turn(self.node.x)
            if shrinkage(before.box, self.node.box, columns) < _WORTH_A_ROUND * max(1.0, pivots / _CHEAP_ROUND):
                return
