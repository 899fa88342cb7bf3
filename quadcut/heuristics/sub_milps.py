"""Brief searches by a master, with its own heuristics, in a part of a linear relaxation."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from quadcut.analysis.quadratics import affine_factors
from quadcut.heuristics.protocol import Scene, Steps, dear
from quadcut.heuristics.rounding import LARGEST_MILP, fixed_in_turn
from quadcut.masters.protocol import Outcome
from quadcut.model.arrays import Indices, Vector
from quadcut.model.extended import Box
from quadcut.model.rows import LinearModel, Rows, distance_row

_NODES = 40
_POINTS = 6
FEW_INTEGERS = 12  # the driver's own tree soon meets every choice of so many
_RADIUS = 6


class Milps(NamedTuple):
    """A driver may share its own, which has its cuts."""

    box: Box
    on: Callable[[Box], LinearModel | None]  # the relaxation on a part of the box
    complete: Callable[[Vector], object]  # makes a candidate of one of its points

    @classmethod
    def plain(cls, scene: Scene) -> "Milps":
        return cls(scene.points.lifted.box, scene.points.linear_relaxation, scene.points.improve)

    @classmethod
    def of(cls, scene: Scene) -> "Milps":
        return scene.known(cls) or cls.plain(scene)

    def search(self, scene: Scene, model: LinearModel | None) -> bool:
        """Says whether the model was searched to its end."""
        if model is None or (model.lower > model.upper).any():
            return True
        if (model.lower < model.upper)[model.rows.columns].sum() > LARGEST_MILP:
            return False
        found = scene.points.search_briefly(model, scene.certificate.cutoff, _NODES, int(scene.random.integers(2**30)))
        distinct = {np.round(x[model.integer]).astype(int).tobytes(): x for x in reversed(found.points)}
        for x in sorted(distinct.values(), key=lambda x: float(model.cost @ x))[:_POINTS]:
            if not scene.run.reason_to_stop():
                scene.points.offer(x)
                self.complete(x)
        return found.outcome is not Outcome.STOPPED


def _is_due(scene: Scene) -> bool:
    return scene.is_hard() and scene.relaxed is not None and scene.problem.integer.sum() > FEW_INTEGERS


def RENS(scene: Scene) -> Steps:
    """Among the roundings of a relaxed point."""
    x = None
    while True:
        while not _is_due(scene) or scene.relaxed is None or scene.relaxed is x:
            yield None
        x, milps, integers = scene.relaxed, Milps.of(scene), np.flatnonzero(scene.problem.integer)
        box = milps.box.narrowed(integers, np.floor(x[integers] + 1e-6), np.ceil(x[integers] - 1e-6))
        if box.width[integers].any():
            milps.search(scene, milps.on(box))
        yield 0.0


def RINS(scene: Scene) -> Steps:
    """With most of the incumbent's integers fixed. More go free while the searches come to an end."""
    freedom = 0.25
    while True:
        while not _is_due(scene) or (x := scene.certificate.point) is None:
            yield None
        milps, kept = Milps.of(scene), kept_integers(scene, x, freedom)
        is_easy = milps.search(scene, milps.on(milps.box.narrowed(kept, x[kept], x[kept])))
        freedom = min(freedom * (1.25 if is_easy else 0.7), 0.8)
        yield 0.0


@dear
def local_branching(scene: Scene) -> Steps:
    """Among the points that differ from a new incumbent in few binaries."""
    x = None
    while True:
        while not _is_due(scene) or scene.certificate.point is None or scene.certificate.point is x:
            yield None
        x, milps, binary = scene.certificate.point, Milps.of(scene), scene.problem.binary
        if binary.any() and (model := milps.on(milps.box)) is not None:
            milps.search(scene, model.with_rows(Rows.of([distance_row(binary, x, most=_RADIUS)])))
        yield 0.0


def undercover(scene: Scene) -> Steps:
    """With one factor of each product held fixed, or nearly, the relaxation is exact, or nearly."""
    yield from scene.until(scene.is_hard)
    if not all(affine_factors(scene.problem.graph, term) for term in scene.problem.terms):
        yield from scene.until(lambda: scene.points.is_exact and scene.problem.integer.sum() > FEW_INTEGERS)
    for attempt in count():
        if scene.is_convex or not scene.points.lifted.products.result.size:
            return
        points, random, lifted = scene.points, scene.random, scene.points.lifted
        cover = points.covers[attempt % 2 if lifted.integer[points.covers[1]].all() else 0]
        cover = cover[~lifted.integer[cover] | (lifted.box.width[cover] > 1)]  # A binary factor is exact anyway.
        known = [x for x in (scene.certificate.point, scene.relaxed) if x is not None]
        if (x := known[random.integers(len(known))] if known else points.on_linear_rows()) is None or not cover.size:
            return
        x = points.extended(x[: scene.problem.size])
        if lifted.integer.any():
            whole, reach = cover[lifted.integer[cover]], random.choice([0.0, 0.03, 0.1]) * (attempt > 0)
            target = np.round(x + random.uniform(-0.2, 0.8, len(x)) * (1 + reach * 10))
            if (box := fixed_in_turn(points, lifted.box, random.permutation(whole), target)) is not None:
                x, room = np.clip(x, *box)[cover], reach * np.minimum(box.width[cover], 1e6)
                milps = Milps.of(scene) if points.is_exact else Milps.plain(scene)
                box, own = box.narrowed(cover, x - room, x + room), np.arange(lifted.size)
                milps.search(scene, milps.on(milps.box.narrowed(own, *box)))
        else:
            if attempt and (other := points.on_linear_rows()) is not None:
                x += random.random() * (other - x)
            points.alternate(x)
            yield from scene.until(lambda: scene.has_point() or scene.points.is_exact)
        yield 0.0


def kept_integers(scene: Scene, x: Vector, freedom: float) -> Indices:
    """All but a share. The first to go free differ from a relaxed point, or are near a random one in the rows."""
    problem, random = scene.problem, scene.random
    integers = np.flatnonzero(problem.integer)
    if scene.relaxed is not None and random.random() < 0.5:
        urge = np.abs(x[integers] - scene.relaxed[integers]).clip(0, 0.5) + 0.5 * random.random(len(integers))
        urge += 0.25 * (x[integers] > problem.lower[integers])  # Few are on, and little moves without them.
    else:
        pattern, near = (problem.linear != 0).astype(float), np.zeros(problem.size)
        near[random.choice(integers, 3)] = 1.0
        for _ in range(3):
            near += (pattern @ near / np.maximum(np.diff(pattern.indptr), 1)) @ pattern / (1 + problem.linear_uses)
        urge = (near[integers] + 1e-9) * (1 + random.random(len(integers)))
    return integers[np.argsort(-urge)[max(int(freedom * len(integers)), 4) :]]
