"""What a heuristic is: a generator function of a `Scene`.

It offers its points through `scene.points` or the certificate. After each short step it yields the work of that step,
less what `scene.points` has done for it, which is counted anyway. It yields None while it has nothing to do, and
returns once it never will. Work is counted in simplex iterations of a small LP, about 20,000 to a second, and never
by the clock, so that a run on one thread repeats exactly.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from quadcut.analysis.convexity import ConvexForm
from quadcut.heuristics.points import PointFinder
from quadcut.model.arrays import Vector
from quadcut.model.problem import Problem
from quadcut.search.run import Run

Fact = TypeVar("Fact")
Steps = Iterator[float | None]

# Most runs end within so much work, and would only lose by heuristics. By whether convex, and whether with a point.
_QUIET = {(False, False): 6e3, (False, True): 3e4, (True, False): 3e4, (True, True): 3e5}


class FewTerms:
    """The fact that a master's tree searches a model with few nonconvex terms. It meets good points by itself."""


class Scene:
    """What the heuristics of a run share. Points have the columns of `problem`, and perhaps further ones."""

    def __init__(self, run: Run) -> None:
        self.run, self.certificate, self.points = run, run.certificate, PointFinder(None, run)
        self.relaxed: Vector | None = None  # the driver's latest point, of some relaxation
        self.work = 0.0  # of the whole run so far
        self.is_alone = False  # the driver has given up
        self.facts: dict[type, Any] = {}

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.run.options.seed)

    @property
    def problem(self) -> Problem:
        return self.certificate.problem

    def known(self, kind: type[Fact]) -> Fact | None:
        """What the driver has shared by now, such as its `ConvexForm`."""
        return self.facts.get(kind)

    @property
    def is_convex(self) -> bool:
        """As far as is known by now."""
        return (form := self.known(ConvexForm)) is not None and not form.unproven and not form.omitted

    @property
    def is_nearly_convex(self) -> bool:
        return self.is_convex or FewTerms in self.facts

    @cached_property
    def is_discrete(self) -> bool:
        """Whether only integers stand in nonlinear terms."""
        return bool(self.problem.integer[self.problem.nonlinear_columns].all())

    @property
    def emphasis(self) -> str:
        """A convex model gets its best points from the master's tree, which more heuristics would only hold up."""
        asked = self.run.options.emphasis
        return "balanced" if asked == "points" and self.is_convex and self.has_point() else asked

    def is_hard(self) -> bool:
        """Whether the driver has had its chance to end the run without help."""
        quiet = _QUIET[self.is_nearly_convex, self.certificate.point is not None]
        return self.work >= quiet or self.is_alone or self.emphasis == "points"

    def has_point(self) -> bool:
        return self.certificate.point is not None

    def until(self, *conditions: Callable[[], object]) -> Steps:
        """Waits, when yielded from."""
        while not all(holds() for holds in conditions):
            yield None


Heuristic = Callable[[Scene], Steps]
Marked = TypeVar("Marked", bound=Callable[..., object])


def urgent(heuristic: Marked) -> Marked:
    """Marks one that rations itself: it runs in every turn until it waits, and takes nothing from the others."""
    vars(heuristic)["is_urgent"] = True
    return heuristic


def dear(heuristic: Marked) -> Marked:
    """Marks one whose steps are long and cannot be cut short, so that the others get several tries before it."""
    vars(heuristic)["is_dear"] = True
    return heuristic


def name_of(heuristic: Heuristic) -> str:
    return heuristic.__name__.strip("_").replace("_", " ")
