"""From fractional points to whole ones: rounding with propagation, dives, a feasibility pump, and flips."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from quadcut.heuristics.points import PointFinder
from quadcut.heuristics.protocol import Scene, Steps, dear
from quadcut.model.arrays import Indices, Vector
from quadcut.model.evaluation import objective_value
from quadcut.model.extended import Box
from quadcut.model.problem import Problem
from quadcut.model.rows import Rows, distance_row
from quadcut.subproblems.ipopt import Ending

_WHOLE = 1e-5
_MOST_PROPAGATIONS = 400
_MOST_SETBACKS = 4  # in one dive
LARGEST_MILP = 30_000  # entries; beyond, a master spends many seconds at its root
_PUMP_NODES, _PUMP_ROUNDS = 20, 8


def fixed_in_turn(points: PointFinder, box: Box, columns: Indices, target: Vector) -> Box | None:
    """Fixes integers at their targets, or as near as propagation allows. As many go at once as cause no conflict."""
    batch = len(columns)
    for _ in range(_MOST_PROPAGATIONS):
        if not (columns := columns[box.lower[columns] < box.upper[columns]]).size:
            return box
        part = columns[:batch]
        values = np.clip(target[part], box.lower[part], box.upper[part])
        if (tight := points.propagated(box.narrowed(part, values, values))) is not None:
            box, batch = tight, 2 * len(part)
        elif len(part) > 1:
            batch = (len(part) + 3) // 4
        else:
            sides = box.narrowed(part, values + 1, math.inf), box.narrowed(part, -math.inf, values - 1)
            if (tight := next(filter(None, map(points.propagated, sides)), None)) is None:
                return None
            box = tight
    return None


def descend_near(points: PointFinder, box: Box, x: Vector, target: Vector, priority: Vector) -> bool:
    """Descends from `x`, with the integers fixed as near to their targets as may be, highest priority first."""
    integers = np.flatnonzero(points.problem.integer)
    fixed = fixed_in_turn(points, box, integers[np.argsort(-priority[integers], kind="stable")], target)
    size = points.problem.size
    return fixed is not None and points.descend(np.clip(x[:size], fixed.lower[:size], fixed.upper[:size]), once=True)


def by_locks(problem: Problem, x: Vector) -> Vector:
    """Each value rounded the way that can break fewer linear rows, and to the nearest where that is a tie."""
    return np.round(x - (0.5 - _WHOLE) * np.sign(np.subtract(*problem.locks)))


def _wants_integers(scene: Scene) -> Steps:
    """On a convex or a discrete model, NLPs are poor judges of them once there is a point."""
    return scene.until(scene.is_hard, lambda: not ((scene.is_convex or scene.is_discrete) and scene.has_point()))


def _attempts(scene: Scene) -> Iterator[int]:
    """Counts from zero again once the relaxed NLP has a new solution."""
    attempt, seen = 0, None
    while scene.problem.integer.any():
        if scene.points.has_relaxed and seen is not scene.points.relaxed:
            attempt, seen = 0, scene.points.relaxed
        yield attempt
        attempt += 1


def rounding(scene: Scene) -> Steps:
    """Of the NLP's and the driver's relaxed points: by locks, to the nearest, upwards, and then at random."""
    yield from _wants_integers(scene)
    for attempt in _attempts(scene):
        yield from _wants_integers(scene)
        points, problem, random = scene.points, scene.problem, scene.random
        x = points.relaxed if scene.relaxed is None or attempt < 3 or attempt % 2 else scene.relaxed[: problem.size]
        shift = (0.0, 0.0, 0.5 - _WHOLE)[attempt] if attempt < 3 else 0.99 * (random.random(len(x)) - 0.5)
        target = np.round(x + shift) if attempt else by_locks(problem, x)
        # Switching one on settles a whole one-of-n set.
        descend_near(points, points.lifted.box, x, target, np.minimum(x + shift, 1.0))
        yield 0.0


def dive(scene: Scene, box: Box, x: Vector, stages: int, *, upwards: bool = False) -> Steps:
    """Fixes the integers of a relaxed point in about so many stages, with an NLP after each."""
    problem, setbacks = scene.problem, 0
    integers = np.flatnonzero(problem.integer)
    while (loose := integers[np.abs(x - np.round(x))[integers] > _WHOLE]).size:
        points, parts = scene.points, x - np.floor(x)
        urge = (parts if upwards else np.abs(parts - 0.5))[loose] + 0.01 * scene.random.random(len(loose))
        chosen = loose[np.argsort(-urge)][: math.ceil(len(loose) / max(stages, 1))]
        target = np.ceil(x) if upwards else np.round(x)
        other_way = np.where(target > x, target - 1, target + 1)
        for columns, values in ((chosen, target), (chosen[:1], target), (chosen[:1], other_way))[len(chosen) < 2 :]:
            found = None if (part := fixed_in_turn(points, box, columns, values)) is None else points.relax(part, x)
            yield 0.0
            if part is not None and found is not None and found.ending is not Ending.INFEASIBLE:
                break
            if (setbacks := setbacks + 1) > _MOST_SETBACKS:
                return
            stages += 2
        else:
            return
        box, x, stages = part, found.x, stages - 1
        if found.solved and objective_value(problem, x) >= scene.certificate.cutoff:
            return
    scene.points.descend(x, once=True)
    yield 0.0


def NLP_dive(scene: Scene) -> Steps:
    """Ever more careful dives, from the relaxed NLP and then from other local solutions of it."""
    yield from _wants_integers(scene)
    for attempt in _attempts(scene):
        yield from _wants_integers(scene)
        points, point = scene.points, scene.certificate.point
        box, x = points.lifted.box, points.relaxed
        if attempt > 1 and point is not None and attempt % 3:  # Near the incumbent, with a part of it kept.
            kept = np.flatnonzero(scene.problem.integer & (scene.random.random(len(point)) < scene.random.random()))
            box = points.propagated(box.narrowed(kept, point[kept], point[kept])) or box
            x = points.relax(box, point).x
        elif attempt > 1 and not scene.is_convex:
            x = points.relax(box, points.random_start()).x
        yield 0.0
        yield from dive(scene, box, x, min(4 + 2 * attempt, 20), upwards=not attempt % 2)


@dear
def feasibility_pump(scene: Scene) -> Steps:
    """In turn, the nearest whole point of the linear relaxation and the nearest point of the relaxed NLP."""
    problem, visited = scene.problem, list[Rows]()
    binary = np.flatnonzero(problem.binary)
    for attempt in count() if binary.size else ():
        yield from scene.until(scene.is_hard)
        if scene.has_point():
            return
        points = scene.points
        if not attempt % _PUMP_ROUNDS:
            x = points.relax(points.lifted.box, points.random_start()).x if attempt else points.relaxed
        if (model := points.linear_relaxation(points.lifted.box)) is None or model.rows.values.size > LARGEST_MILP:
            return
        model = model.with_rows(*visited)
        distance = np.zeros(model.size)
        distance[binary] = 1 - 2 * x[binary] + 0.01 * scene.random.random(len(binary))
        found = points.search_briefly(replace(model, cost=distance, offset=0.0), math.inf, _PUMP_NODES, gap=0.2).points
        yield 0.0
        if not found:
            return
        whole = np.where(problem.integer, np.round(found[0][: problem.size]), x)
        if not points.offer(found[0]) and not points.descend(whole, once=True):
            distance[binary] = 1 - 2 * whole[binary]
            visited.append(Rows.of([distance_row(problem.binary, whole, least=1)]))
            nearest = replace(scene.problem, cost=distance[: problem.size], term_cost=0 * scene.problem.term_cost)
            x = points.relax(points.lifted.box, whole, points.plain_nlps(nearest)).x
        yield 0.0


def flips(scene: Scene) -> Steps:
    """Moves one integer of the incumbent by a step. Propagation turns that into a swap where the rows demand one."""
    yield from scene.until(scene.is_hard, scene.has_point)
    integers = np.flatnonzero(scene.problem.integer)
    while integers.size and not scene.is_convex:
        for column in scene.random.permutation(integers):
            points, x = scene.points, scene.certificate.point
            assert x is not None
            box, step = points.lifted.box, scene.random.choice([-1.0, 1.0])
            value = x[column] + (step if box.lower[column] <= x[column] + step <= box.upper[column] else -step)
            if (part := points.propagated(box.narrowed(column, value, value))) is not None:
                descend_near(points, part, x, x, np.minimum(x, 1.0) + 0.5 * scene.random.random(len(x)))
            yield 0.0
