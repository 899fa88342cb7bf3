"""Reliability branching on fractional integers and on the arguments of missed terms."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from quadcut.model.arrays import Indices, Mask, Vector
from quadcut.model.extended import Box, ExtendedForm
from quadcut.relaxations.violations import Violations
from quadcut.runtime.tolerances import INTEGRALITY
from quadcut.search.bounding import Bounded, Bounder, Warm
from quadcut.search.branching_order import BranchingOrder
from quadcut.search.pseudocosts import Pseudocosts, score

_MOST_CANDIDATES = 6
_TRIAL_SPLITS = 4
_NARROWEST = 1e-9
_FARTHEST = 1e12
_PULL = 0.6  # of a split from the relaxed point towards the middle


class Child(NamedTuple):
    """A box still to be bounded. With a `distance`, its gain in bound goes into the pseudocosts under `key`."""

    box: Box
    bound: float
    key: int = -1  # a fractional integer's column; for a spatial split, the column plus the number of columns
    side: int = 0
    distance: float = 0.0
    warm: Warm | None = None  # from a trial solve


def _kinks(lifted: ExtendedForm) -> dict[int, float]:
    """The arguments of functions with a kink or a pole, and where that is."""
    pairs = (zip(x.tolist(), function.kinks(p).tolist(), strict=True) for function, _, x, p in lifted.curves)
    return {column: place for some in pairs for column, place in some if not math.isnan(place)}


class Brancher:
    """Its splits are lists of children that cover a node, the more promising first; empty if there is none."""

    def __init__(self, bounder: Bounder, violations: Violations, priorities: Mapping[int, float] | None = None) -> None:
        self._bounder, self._violations, self._priorities = bounder, violations, priorities
        self._lifted = lifted = bounder.lifted
        self._integers, self._kinks = np.flatnonzero(lifted.integer), _kinks(lifted)
        self._root_width = np.where(np.isinf(lifted.box.width), 1e6, np.maximum(lifted.box.width, 1e-12))
        self.pseudocosts, self.order = Pseudocosts(lifted.size), BranchingOrder()

    def learn(self, child: Child, parent_bound: float, bound: float, cutoff: float) -> None:
        if child.distance > 0 and math.isfinite(parent_bound):
            gain = min(bound, cutoff) - parent_bound
            # Before any point is known, an empty child has no gain to measure.
            gain = 0.1 * abs(parent_bound) if gain == math.inf else max(gain, 0.0)
            self.pseudocosts.observe(child.key, child.side, child.distance, gain)

    def fractional(self, x: Vector, least: float = INTEGRALITY) -> Indices:
        values = x[self._integers]
        return self._integers[np.abs(values - np.round(values)) > least]

    def split(self, node: Bounded, cutoff: float) -> list[Child]:
        if node.x is None:
            return []
        integers = self.fractional(node.x)
        if self._priorities and integers.size:
            levels = np.array([self._priorities.get(column, 0.0) for column in integers.tolist()])
            integers = integers[levels == levels.max()]
        if not integers.size and (children := self._split_ordered_set(node, node.x)):
            return children
        errors, order = self._violations.errors(node.x), self.order
        if not integers.size:
            order.observe_whole(node.bound)
        if order.top == -math.inf < node.bound:
            kinds = (integers, np.zeros_like(errors)), (integers[:0], errors)
            by_integer, by_term = splits = [self._best(node, node.x, *kind, cutoff) for kind in kinds]
            order.begin(node.bound, *(children[0].bound if children else node.bound for children in splits))
            return by_term if order.began_spatial or not by_integer else by_integer
        is_deferred = integers.size and not order.is_spatial(cutoff)
        return self._best(node, node.x, integers, np.zeros_like(errors) if is_deferred else errors, cutoff)

    def split_anyhow(self, node: Bounded, cutoff: float) -> list[Child]:
        """For a node without a point, or whose point is nearly feasible but neither passes nor closes the gap."""
        if (x := node.x) is not None:
            errors = self._violations.errors(x, every_side=True)
            if children := self._best(node, x, self.fractional(x, 1e-12), errors, cutoff):
                return children
        columns = np.union1d(self._lifted.arguments, self._integers)
        columns = columns[self._is_wide(node.box, columns)]
        if not columns.size:
            return []
        column = int(columns[np.argmax(node.box.width[columns] / self._root_width[columns])])
        return self._children(node, column + self._lifted.size, None, np.zeros(2))

    def spatial_split(self, box: Box, x: Vector) -> tuple[int, float, float, list[Child]] | None:
        """For a master's tree: the column, the place, the gain to expect (infinite while unknown) and the children."""
        columns, blame = self._blamed(box, self._violations.errors(x))
        if not columns.size:
            return None
        scores = score(*self.pseudocosts.estimates(columns + self._lifted.size, np.array([blame, blame])))
        column, key = int(columns[k := int(scores.argmax())]), int(columns[k]) + self._lifted.size
        children = self._children(Bounded(-math.inf, box), key, x[column], blame[[k, k]])
        place = (children[0].box.upper[column] + children[1].box.lower[column]) / 2
        gain = scores[k] if self.pseudocosts.has_seen(_TRIAL_SPLITS) else math.inf
        return column, place, gain, [child._replace(box=self._lifted.box) for child in children]

    def _is_wide(self, box: Box, columns: Indices) -> Mask:
        low, high = box.lower[columns], box.upper[columns]
        near = np.maximum(np.maximum(low, -high), 0.0)
        scale = np.maximum(near, np.minimum(self._root_width[columns], 1.0))
        return (high - low > np.where(self._lifted.integer[columns], 0.5, _NARROWEST * scale)) & (near < _FARTHEST)

    def _blamed(self, box: Box, errors: Vector) -> tuple[Indices, Vector]:
        """The arguments of missed terms that are wide enough to split, and how much each is to blame."""
        blame = self._violations.blame(errors / self._violations.scales)
        columns = np.flatnonzero(blame)
        columns = columns[self._is_wide(box, columns)]
        blame = blame[columns] * np.sqrt(np.minimum(box.width[columns] / self._root_width[columns], 1e6))
        counts = blame > 1e-3 * blame.max(initial=0.0)
        return columns[counts], blame[counts]

    def _best(self, node: Bounded, x: Vector, integers: Indices, errors: Vector, cutoff: float) -> list[Child]:
        columns, blame = self._blamed(node.box, errors)
        size, down = self._lifted.size, x[integers] - np.floor(x[integers])
        keys = np.concatenate([integers, columns + size])
        distances = np.concatenate([[down, 1 - down], [blame, blame]], axis=1)
        estimates = self.pseudocosts.estimates(keys, distances)
        scores = score(*estimates)
        best: list[Child] = []
        best_score = -math.inf
        order = np.argsort(-scores)[:_MOST_CANDIDATES].tolist()
        may_try = len(keys) > 1 and math.isfinite(node.bound)
        trials = {
            k: self._children(node, int(keys[k]), x[keys[k] % size], distances[:, k])
            for k in order
            if may_try and not self.pseudocosts.is_reliable(int(keys[k]))
        }
        self._bounder.prepare([child.box for children in trials.values() for child in children], cutoff)
        for k in order:
            key, value, on_trial = int(keys[k]), scores[k], k in trials
            if best and not on_trial and value <= best_score:
                continue
            children = trials.get(k) or self._children(node, key, x[key % size], distances[:, k])
            if on_trial:
                children = [self._tried(child, node, cutoff) for child in children]
                if max(child.bound for child in children) >= cutoff:
                    return sorted(children, key=lambda child: child.bound)
                value = score(*(child.bound - node.bound for child in children)) + 1e-3 * value
            if value > best_score or not best:
                up_first = distances[0, k] > 0.3 if key < size else estimates[1, k] < estimates[0, k]
                best, best_score = children[::-1] if up_first else children, value
        return sorted(best, key=lambda child: child.bound)

    def _tried(self, child: Child, node: Bounded, cutoff: float) -> Child:
        found = self._bounder.bound(child.box, node.warm, cutoff)
        self.learn(child, node.bound, found.bound, cutoff)
        return Child(found.box, max(found.bound, node.bound), warm=None if found.x is None else found.warm)

    def _children(self, node: Bounded, key: int, value: float | None, distances: Vector) -> list[Child]:
        column, box = key % self._lifted.size, node.box
        if value is None or key != column:
            value = self._place(column, box.lower[column], box.upper[column], value)
        left, right = (math.floor(value), math.floor(value) + 1) if self._lifted.integer[column] else (value, value)
        return [
            Child(box.narrowed(column, -math.inf, left), node.bound, key, 0, distances[0]),
            Child(box.narrowed(column, right, math.inf), node.bound, key, 1, distances[1]),
        ]

    def _place(self, column: int, low: float, high: float, value: float | None) -> float:
        if low < self._kinks.get(column, math.nan) < high:
            return self._kinks[column]
        if low < 0 < high and math.isinf(high - low):
            return 0.0
        if math.isinf(high - low):
            return 10 * low + 10 if math.isinf(high) else 10 * high - 10
        middle = (low + high) / 2
        if value is None:
            return middle
        value = min(max(value, low), high)
        # In a range of many orders of magnitude, a step towards the middle would leave the point far behind.
        reach = 100 * (1 + abs(value))
        return value + min(max(_PULL * (middle - value), -reach), reach)

    def _split_ordered_set(self, node: Bounded, x: Vector) -> list[Child]:
        for ordered in self._lifted.problem.ordered_sets:
            columns = np.array(ordered.columns, dtype=int)
            used = np.flatnonzero(np.abs(x[columns]) > 1e-9)
            if used.size and used[-1] - used[0] >= ordered.kind:
                cut = (used[0] + used[-1] + 2 - ordered.kind) // 2
                zeros = columns[cut + ordered.kind - 1 :], columns[:cut]
                return [Child(node.box.narrowed(part, 0.0, 0.0), node.bound) for part in zeros]
        return []
