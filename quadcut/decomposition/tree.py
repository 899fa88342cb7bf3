"""The tree of spatial branch and bound: best bound first, with dives that reach feasible points."""

import copy
import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from quadcut.decomposition.root import Root
from quadcut.heuristics.protocol import Scene, Steps, urgent
from quadcut.model.arrays import Vector
from quadcut.model.extended import Box
from quadcut.search.back_off import BackOff
from quadcut.search.bounding import Bounded, Warm
from quadcut.search.branching import Brancher, Child
from quadcut.search.branching_order import BranchingOrder
from quadcut.search.obbt import optimised_box, shrinkage
from quadcut.search.parts import Holder, Parts
from quadcut.search.pseudocosts import Pseudocosts

_MEMORY = 6e8  # bytes of open nodes, beyond which the search goes depth first
_MOST_BLIND_SPLITS = 8  # in a row along one path
_MOST_ABANDONED = 300
_DIVE = 0.5  # of the gap: how far a dive may rise above the lowest bound
_LONGEST_DIVE, _NODES_PER_DIVE = 100, 4
_WORTH_OPTIMISING = 0.15  # the shrinkage that keeps tightening by optimisation on for a node's children
_FEWEST_TO_SHARE, _LARGEST_GIFT = 4, 1e7  # open nodes; bytes
_PIVOT_WORK = 3e6  # pivots times rows, for that tightening at one node


class Node(NamedTuple):
    child: Child
    parent_bound: float
    warm: Warm
    depth: int = 0
    optimise_bounds: bool = True
    blind_splits: int = 0


class Gift(NamedTuple):
    nodes: list[Node]  # in the order of their bounds
    pseudocosts: Pseudocosts
    order: BranchingOrder


class Tree:
    def __init__(
        self, root: Root, part: Box | None = None, brancher: Brancher | None = None, holder: Holder | None = None
    ) -> None:
        """The search of only a `part` of the root box finds points, but gives no bound.

        The `holder` takes the bound, and passes open nodes to and from other processes.
        """
        self._holder = holder or Parts(root.run)
        self._bounder, self._violations, self._points = root.bounder, root.violations, root.points
        self._run, self._is_whole = root.run, part is None
        self.brancher = brancher or Brancher(root.bounder, root.violations, root.run.certificate.original.priorities)
        top = root.node if part is None else Bounded(-math.inf, part)
        self._dive = [Node(Child(top.box, top.bound), top.bound, top.warm, optimise_bounds=self._is_whole)]
        self._wave: list[Node] = []  # whose boxes are prepared together
        self._queue: list[tuple[float, int, Node]] = []
        self._tickets = count()
        node_bytes = 40 * root.lifted.size + 4 * len(root.lifted.rows) + 3000
        self._most_open, self._most_given = _MEMORY / node_bytes, 1 + int(_LARGEST_GIFT / node_bytes)
        self._unvisited: Vector | None = None
        self._abandoned: list[float] = []  # the bounds of boxes that could be neither closed nor split
        self._descents = self.descent_from_a_node(None)
        self.nodes = 0
        self.latest = top.x  # a point of some node's relaxation

    @property
    def is_exhausted(self) -> bool:
        return self._is_empty or len(self._abandoned) > _MOST_ABANDONED

    @property
    def _is_empty(self) -> bool:
        return not (self._queue or self._dive or self._wave)

    @property
    def bound(self) -> float:
        waiting = [node.child.bound for node in self._dive + self._wave] + [entry[0] for entry in self._queue[:1]]
        return min([self._run.certificate.cutoff, *self._abandoned, *waiting])

    @property
    def best_box(self) -> Box | None:
        return self._queue[0][2].child.box if self._queue else None

    @property
    def _work(self) -> float:
        return self._bounder.lp.work + self._points.work + self.nodes

    def search(self, work: float) -> None:
        """Goes on for about that many simplex iterations."""
        run, last = self._run, self._work + work
        while self._work < last and not self.is_exhausted and not run.reason_to_stop():
            node = self._next()
            if node.child.bound < run.certificate.cutoff:
                self.nodes += 1
                run.history.count_nodes(self._is_whole)
                children = self._expand(node)
                self._look_for_points()
                self._schedule(children)
            if self._is_whole:
                self._share()

    def start_from(self, gift: Gift) -> None:
        """In place of the root."""
        self.brancher.pseudocosts.adopt(gift.pseudocosts)
        self.brancher.order = gift.order
        self._dive, self._queue = [], [(node.child.bound, next(self._tickets), node) for node in gift.nodes]

    def _share(self) -> None:
        holder, cutoff = self._holder, self._run.certificate.cutoff
        holder.raise_bound(self.bound)
        if holder.is_wanted and len(self._queue) >= _FEWEST_TO_SHARE:
            self._queue = sorted(entry for entry in self._queue if entry[0] < cutoff)
            if given := self._queue[every_second := slice(1, 2 * self._most_given, 2)]:
                learned = copy.deepcopy((self.brancher.pseudocosts, self.brancher.order))
                holder.give(Gift([node for _, _, node in given], *learned), given[0][0])
                del self._queue[every_second]
        if self._is_empty and (gift := holder.another()) is not None:
            self.start_from(gift)

    def _next(self) -> Node:
        """Several dives go on side by side, and more as the tree grows."""
        if not self._wave:
            size = min(self._bounder.batch_size, 2 + self.nodes // _NODES_PER_DIVE)
            while len(self._wave) < size and (self._dive or self._queue):
                self._wave.append(self._dive.pop() if self._dive else heapq.heappop(self._queue)[2])
            cutoff = self._run.certificate.cutoff
            self._bounder.prepare([node.child.box for node in self._wave if node.child.bound < cutoff], cutoff)
        return self._wave.pop()

    def _schedule(self, children: list[Node]) -> None:
        cutoff = self._run.certificate.cutoff
        children = [node for node in children if node.child.bound < cutoff]
        if len(self._queue) > self._most_open:
            self._dive += reversed(children)
            return
        if children and children[0].depth % _LONGEST_DIVE:
            bound, lowest = children[0].child.bound, self._queue[0][0] if self._queue else math.inf
            if bound <= lowest or bound - lowest <= _DIVE * (cutoff - lowest):
                self._dive.append(children.pop(0))
        for node in children:
            heapq.heappush(self._queue, (node.child.bound, next(self._tickets), node))

    def _is_open(self, found: Bounded) -> bool:
        return found.bound < self._run.certificate.cutoff

    def _expand(self, node: Node) -> list[Node]:
        run, brancher, optimise = self._run, self.brancher, node.optimise_bounds
        found = self._bounded(node.child.box, node.warm, node.child.bound, rounds=2)
        brancher.learn(node.child, node.parent_bound, found.bound, run.certificate.cutoff)
        if optimise and self._is_open(found):
            found, optimise = self._with_optimised_bounds(found)
        if found.x is not None and self._is_open(found):
            self._offer_if_close(found.x)
        children = brancher.split(found, run.certificate.cutoff) if self._is_open(found) else []
        if not children and self._is_open(found):
            found, children = self._settle(found)
        blind = 0
        if not children and self._is_open(found):
            gained = found.bound - node.parent_bound > 0.01 * min(
                run.certificate.cutoff - found.bound, 1 + abs(found.bound)
            )
            blind = 1 if gained else node.blind_splits + 1
            children = brancher.split_anyhow(found, run.certificate.cutoff) if blind <= _MOST_BLIND_SPLITS else []
            if not children:
                self._abandoned.append(found.bound)
        return [Node(c, found.bound, c.warm or found.warm, node.depth + 1, optimise, blind) for c in children]

    def _bounded(self, box: Box, warm: Warm, known: float, rounds: int, *, thorough: bool = False) -> Bounded:
        found = self._bounder.bound(box, warm, self._run.certificate.cutoff, rounds, thorough=thorough)
        return found if found.bound >= known else found._replace(bound=known)

    def _settle(self, found: Bounded) -> tuple[Bounded, list[Child]]:
        """For a point that misses only convex terms, if any. Cuts mend those."""
        if found.x is None:
            return found, []
        found = self._bounded(found.box, found.warm, found.bound, rounds=30, thorough=True)
        if found.x is None or not self._is_open(found):
            return found, []
        children = self.brancher.split(found, self._run.certificate.cutoff)
        if not children:
            self._points.offer(found.x)
            if self._is_open(found):
                self._points.descend(found.x)
        return found, children

    def _with_optimised_bounds(self, found: Bounded) -> tuple[Bounded, bool]:
        """Also says whether that paid."""
        columns, pivots = self._violations.nonconvex_arguments, _PIVOT_WORK / (1 + len(self._bounder.lp.rows))
        box = optimised_box(self._bounder, found, columns, self._run.certificate.cutoff, pivots)
        if box is None:
            return found._replace(bound=math.inf), False
        after = self._bounded(box, found.warm, found.bound, rounds=2)
        return after, shrinkage(found.box, after.box, columns) > _WORTH_OPTIMISING

    def _offer_if_close(self, x: Vector) -> None:
        self.latest = self._unvisited = x
        errors, sizes = self._violations.errors(x), 1 + np.abs(x[self._violations.results])
        if not self.brancher.fractional(x).size and (errors <= 1e-5 * sizes).all():
            self._points.offer(x)

    def _look_for_points(self) -> None:
        if self._is_whole:
            self._run.scheduler.turn(0.0, self._unvisited)
        next(self._descents)  # for a tree that is itself a heuristic, or has no scheduler

    @urgent
    def descent_from_a_node(self, _: Scene | None) -> Steps:
        """Each kind comes ever less often while it does not help."""
        points, by_nlp, by_lps, rounding = self._points, BackOff(300, 2000), BackOff(1, 150), BackOff(1, 300)
        while True:
            x, now, self._unvisited = self._unvisited, self.nodes, None
            if x is not None:
                is_whole = not self.brancher.fractional(x).size
                if (back_off := by_lps if is_whole else rounding).is_due(now):
                    back_off.report(now, points.improve(x))
                elif is_whole and by_nlp.is_due(now):
                    by_nlp.report(now, points.descend(x))
            yield None
