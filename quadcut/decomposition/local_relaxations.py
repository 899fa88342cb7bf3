"""Nonconvex terms in a master's tree: rows that hold on a node's box alone, and spatial branching."""

import math

import numpy as np

from quadcut.decomposition.root import Root
from quadcut.masters.protocol import LocalStep, OpenNode
from quadcut.model.arrays import Vector
from quadcut.model.extended import Box
from quadcut.model.rows import NO_ROWS, Rows
from quadcut.relaxations.mccormick import McCormick
from quadcut.relaxations.region import Region
from quadcut.relaxations.separation import violated
from quadcut.search.back_off import BackOff
from quadcut.search.branching import Brancher, Child

_ROUNDS = 2, 4  # of local rows at a fractional point, and at a whole one
_PATIENCE, _MOST_ATOMS_FOR_OUR_TREE = 100, 100
_FEW_TERMS = 20
_SPLITS_AT_LEAVES, _VISITS_PER_SPLIT = 40, 4
_MISSED = 1e-7
_GAIN = 0.05  # of a width, for a bound to be worth the master's trouble
_WORTH_A_SPLIT = 1.0, 0.05  # of the way to the cutoff, ahead of the fractional integers: in the tree, and at its top


class LocalRelaxations:
    def __init__(self, root: Root) -> None:
        self._root, self._certificate, self._violations = root, root.run.certificate, root.violations
        self.points = root.points
        self._brancher = Brancher(root.bounder, root.violations)
        self.columns = np.union1d(root.lifted.arguments, root.violations.results)
        # A split at the top doubles the integers' tree, so few terms wait until the integers are whole.
        self.waits_for_leaves = self.is_small
        self._forget_tree()

    def _forget_tree(self) -> None:
        self._node = self._round = self._visits = self._whole_visits = 0
        self._splits: dict[int, tuple[float, float, list[Child]]] = {}  # by node: its value, the place, the children
        self._separated: tuple[float, Vector] | None = None  # the value before the last cuts, and their violations
        self._top = {0}  # the nodes above which no integer was branched on
        self._looks, self._descents = BackOff(1, 200), BackOff(1, 300)

    def split_at_the_top(self) -> bool:
        """Says whether that is worth a new tree, since many leaves have needed the same splits."""
        if is_worth := self.waits_for_leaves and self.is_spent:
            self.waits_for_leaves = False
            self._forget_tree()
        return is_worth

    @property
    def is_spent(self) -> bool:
        """Whether the tree has turned out too spatial: for splits at its leaves, or for a master on a small model."""
        if self.waits_for_leaves:
            return len(self._splits) > max(_SPLITS_AT_LEAVES, self._visits / _VISITS_PER_SPLIT)
        is_small = len(self._root.lifted.atoms) < _MOST_ATOMS_FOR_OUR_TREE
        return is_small and len(self._splits) > max(_PATIENCE, self._visits / 2)

    @property
    def is_small(self) -> bool:
        return len(self._violations.results) <= _FEW_TERMS

    def cuts(self, x: Vector) -> Rows:
        """Rows that hold on the whole box."""
        return self._root.bounder.separation.cuts(self._root.node.box, x, thorough=True)

    def is_missed(self, x: Vector) -> bool:
        return bool((self._violations.errors(x) > _MISSED * (1 + np.abs(x[self._violations.results]))).any())

    def wants_node(self, number: int, parent: int) -> bool:
        """At a fractional point. A node is looked at less often while that does not help."""
        self._visits += number != self._node
        return parent in self._splits or self._looks.is_due(self._visits)

    def step(self, node: OpenNode, *, is_whole: bool) -> LocalStep | None:
        """None leaves the node to the master."""
        x, cutoff = node.x, self._certificate.cutoff
        self._round, self._node = self._round + 1 if node.number == self._node else 0, node.number
        if self._round and self._separated is not None:
            self._credit(node.value, *self._separated)
        self._separated = None
        step, box = None, self._root.node.box.narrowed(self.columns, node.lower, node.upper)
        if is_missed := self.is_missed(x):
            if is_whole and not self._round:
                self._look_for_point(x)
            if self._round < _ROUNDS[is_whole]:
                step = self._tightened(box, x, node.value)
        if step is None or step.is_empty:
            self._learn(node, math.inf if step else node.value)
        if step is None and is_missed and (is_whole or node.parent in self._splits or not self.waits_for_leaves):
            # Below an integer branching, a split is repeated in every subtree, so it must promise much more.
            share = 0.0 if is_whole else _WORTH_A_SPLIT[node.parent in self._top]
            step = self._split(node, box, share * min(cutoff - node.value, 0.1 * abs(node.value)))
        if not is_whole and (step is None or step.is_empty or step.split):
            self._looks.report(self._visits, step is not None)
        return step

    def _look_for_point(self, x: Vector) -> None:
        self._whole_visits += 1
        if self._descents.is_due(self._whole_visits):
            self._descents.report(self._whole_visits, self._root.points.improve(x))

    def _credit(self, value: float, before: float, violations: Vector) -> None:
        """The master does not tell its multipliers, so the rows share the gain by how far they were violated."""
        if (gap := min(self._certificate.cutoff - before, 1 + abs(before))) > 0:
            self._root.bounder.separation.credit(min(value - before, gap) / gap, violations)

    def _tightened(self, box: Box, x: Vector, value: float) -> LocalStep | None:
        bounder, columns = self._root.bounder, self.columns
        if (tight := bounder.propagation.tighten(box, self._certificate.cutoff, passes=3)) is None:
            return LocalStep(is_empty=True)
        region = Region(bounder.lifted, tight)
        McCormick().relax(region)
        cuts = bounder.separation.cuts(tight, x, thorough=False)
        rows, self._separated = Rows.joined([violated(region.rows, x, 1e-5), cuts]), (value, cuts.violation(x))
        # The master must see the violation, and a steep row would only strain it.
        sizes = np.bincount(rows.owners, np.abs(rows.values), len(rows))
        rows = (
            rows.take((rows.violation(x) > 1e-5 * np.minimum(sizes, 1.0) + 1e-8 * sizes) & (sizes < 1e7))
            if len(rows)
            else NO_ROWS
        )
        margin = _GAIN * np.minimum(box.width, 1 + np.abs(x))[columns] + 1e-5
        if not len(rows) and not (np.maximum(tight.lower - x, x - tight.upper)[columns] > margin).any():
            return None
        gains = np.maximum(tight.lower - box.lower, box.upper - tight.upper)[columns] > margin
        moved = columns[gains]
        return LocalStep(rows, list(zip(moved.tolist(), tight.lower[moved], tight.upper[moved], strict=True)))

    def _learn(self, node: OpenNode, value: float) -> None:
        if node.parent in self._splits:
            before, place, children = self._splits[node.parent]
            child = children[int(node.x[children[0].key % self._root.lifted.size] > place)]
            self._brancher.learn(child, before, value, self._certificate.cutoff)

    def _split(self, node: OpenNode, box: Box, least: float) -> LocalStep | None:
        if (found := self._brancher.spatial_split(box, node.x)) is None:
            return None
        column, place, gain, children = found
        if gain < least:
            return None
        if node.parent in self._top:
            self._top.add(node.number)
        self._splits[node.number] = node.value, place, children
        return LocalStep(split=(column, place))
