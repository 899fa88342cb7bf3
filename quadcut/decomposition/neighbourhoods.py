"""The heuristics that work on the relaxation of our own tree, between its stretches."""

from collections.abc import Callable
from functools import wraps

import numpy as np

from quadcut.decomposition.root import Root
from quadcut.decomposition.tree import Tree
from quadcut.heuristics.protocol import Heuristic, Scene, Steps, dear
from quadcut.heuristics.sub_milps import FEW_INTEGERS, Milps, kept_integers
from quadcut.model.arrays import Vector
from quadcut.model.extended import Box
from quadcut.model.rows import LinearModel

_MOST_FREE = 60  # integers in a MILP around the incumbent
_SUBTREE_WORK = 8000
_SET_UP = 300  # the work of a search besides its LPs


class Neighbourhoods:
    def __init__(self, root: Root, tree: Tree) -> None:
        self._root, self._tree, self._points = root, tree, root.points
        self._integers = int(root.lifted.problem.integer.sum())
        self._milps = Milps(root.node.box, self._relaxation, self._complete)
        root.run.scheduler.share(self._milps)
        self._freedom = 0.3  # the share of integers that a subtree may change
        self._has_searched_root = False

    @property
    def heuristics(self) -> list[Heuristic]:
        own = self._rounding_up, self._linearised_MILP, self._subtree, self._relaxed_MILP
        return [self._tree.descent_from_a_node, *map(self._repeated, own if self._integers > FEW_INTEGERS else ())]

    def _repeated(self, search: Callable[[Scene, Vector], None]) -> Heuristic:
        """The search gets the incumbent with its further columns, or else a recent point of the tree."""

        @wraps(search)
        def steps(scene: Scene) -> Steps:
            lp = self._root.bounder.lp
            while True:
                yield from scene.until(lambda: self._tree.latest is not None)
                before, point = lp.work, scene.certificate.point
                search(scene, self._latest if point is None else self._points.extended(point))
                yield lp.work - before + _SET_UP

        return steps

    @property
    def _latest(self) -> Vector:
        assert self._tree.latest is not None
        return self._tree.latest

    def _relaxation(self, box: Box) -> LinearModel | None:
        root = self._root
        found = root.bounder.bound(box, root.node.warm, root.run.certificate.cutoff, 10, thorough=True)
        if found.x is None:
            return None
        region = root.region(found.box)
        region.add_rows(found.warm.cuts)
        return region.model()

    def _complete(self, x: Vector) -> None:
        lifted = self._root.lifted
        self._tree.brancher.order.observe_whole(float(lifted.offset + lifted.cost @ x[: lifted.size]))
        self._points.improve(x)

    def _rounding_up(self, scene: Scene, _: Vector) -> None:
        """Descends with the integers relaxed, and then switches on whatever is partly on."""
        points = self._points
        start = self._latest[: points.lifted.size].copy()
        if scene.random.random() < 0.5:
            start[points.covers[0]] = points.random_point(points.lifted.box)[points.covers[0]]
        found = points.successive_lp.descend(start, points.lifted.box, scene.certificate.cutoff)
        if found is not None and found.error < 1e-2:
            points.improve(np.where(points.lifted.integer, np.ceil(found.x - 1e-6), found.x))

    @dear
    def _relaxed_MILP(self, scene: Scene, _: Vector) -> None:
        """The first time over the whole box; later over the tree's best boxes, where the relaxation is tighter."""
        best = self._tree.best_box if self._has_searched_root else None
        self._has_searched_root = True
        self._milps.search(scene, self._relaxation(best or self._root.node.box))

    def _linearised_MILP(self, scene: Scene, x: Vector) -> None:
        points, box = self._points, self._points.lifted.box
        if scene.has_point():
            fixed = kept_integers(scene, x, _MOST_FREE / self._integers)
            box = box.narrowed(fixed, x[fixed], x[fixed])
        linearised = points.successive_lp.model(x[: points.lifted.size], box)
        self._milps._replace(complete=points.improve).search(scene, linearised)  # It is no relaxation.

    def _subtree(self, scene: Scene, x: Vector) -> None:
        """Branch and bound with most integers fixed at the incumbent's values."""
        if scene.has_point():
            fixed = kept_integers(scene, x, self._freedom)
            tree = Tree(self._root, self._root.lifted.box.narrowed(fixed, x[fixed], x[fixed]), self._tree.brancher)
            tree.search(_SUBTREE_WORK)
            self._freedom = min(self._freedom * (1.25 if tree.is_exhausted else 0.85), 0.9)
