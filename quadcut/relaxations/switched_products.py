"""Tries both values of each binary, and keeps what holds either way: bounds, and rows that the binary switches."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quadcut.analysis.probing import Prober, Switch
from quadcut.analysis.propagation import Propagator
from quadcut.model.extended import Box, ExtendedForm
from quadcut.model.rows import Rows
from quadcut.relaxations.region import rows_of_entries
from quadcut.runtime.clock import Clock

_MOST_WORK = 3e6  # binaries times columns
_MOST_ENTRIES = 250_000
_PADDING, _ROUNDING = 1e-13, 1e-11
_GAIN = 0.02  # of a width


class Probed(NamedTuple):
    box: Box | None
    rows: Rows


class SwitchedProducts:
    def __init__(self, lifted: ExtendedForm, propagation: Propagator, cutoff: float) -> None:
        self._lifted, self._propagation, self._cutoff = lifted, propagation, cutoff
        # For each column, the binaries and values that fix it, with the box that the other value leaves.
        self._switches: dict[int, list[tuple[int, float, Box]]] = defaultdict(list)
        self._members = np.array(sorted({x for parts, _ in lifted.sums.values() for x in parts}), dtype=int)

    def run(self, box: Box, clock: Clock) -> Probed:
        found: list[Rows] = []
        binaries = np.flatnonzero(self._lifted.integer & (box.lower == 0) & (box.upper == 1))
        form = self._lifted.with_box(box)
        if self._cutoff < math.inf:
            costs = {j: form.cost[j] for j in np.flatnonzero(form.cost).tolist()}
            form = form.with_model(form.model.with_rows(Rows.of([(costs, -math.inf, self._cutoff - form.offset)])))
        # The tree's bounds have no tolerance, so a range that misses a point by rounding would lose it.
        prober = Prober(form, entries=_MOST_ENTRIES // (2 * len(binaries) + 1), padding=_PADDING)
        for binary in binaries[: int(_MOST_WORK / self._lifted.size)].tolist():
            if clock.stop or box.lower[binary] == box.upper[binary]:
                continue
            cases = [_within(box, prober, (binary, value)) for value in (0, 1)]
            if (hull := _hull(cases, box)) is None:
                return Probed(None, Rows.joined([]))
            box = hull
            if cases[0] is not None and cases[1] is not None:
                for off, (idle, active) in enumerate(((cases[0], cases[1]), (cases[1], cases[0]))):
                    is_off = idle.width <= 1e-9 * np.minimum(active.width, 1.0)
                    is_off &= active.width > 1e-7
                    found += self._switched_products(binary, off, idle, active, box, is_off)
                    for column in self._members[is_off[self._members]].tolist():
                        self._switches[column].append((binary, off, active))
        return Probed(self._bound_sums(box), Rows.joined(found))

    def _bound_sums(self, box: Box) -> Box | None:
        """Either one of a sum's switches is on, or all are off."""
        for parts, _ in self._lifted.sums.values():
            nearest = [min(self._switches[x], key=lambda switch: switch[1]) for x in parts if self._switches[x]]
            if len(switches := {switch[0]: switch for switch in nearest}) > 1:
                binaries, values, boxes = zip(*switches.values(), strict=True)
                idle = box.narrowed(np.array(binaries), np.array(values, dtype=float), np.array(values, dtype=float))
                hull = _hull([*boxes, self._propagation.tighten(idle, self._cutoff, passes=4)], box)
                assert hull is not None
                box = hull
        return self._propagation.tighten(box, self._cutoff)

    def _switched_products(
        self, binary: int, off: int, idle: Box, active: Box, box: Box, is_off: np.ndarray
    ) -> Iterator[Rows]:
        """The McCormick rows of the active box, loosened by just enough to hold in the idle one."""
        w, x, y = self._lifted.products
        gains = (active.lower - box.lower > _GAIN * box.width), (box.upper - active.upper > _GAIN * box.width)
        switched = (is_off[x] | is_off[y]) & (x != binary) & (y != binary)
        for i, j in ((0, 0), (1, 1), (0, 1), (1, 0)) if switched.any() else ():
            chosen = switched & (gains[i][x] | gains[j][y])
            if chosen.any():
                sign, left, right = 1.0 if i == j else -1.0, x[chosen], y[chosen]
                a, b = active[i][left], active[j][right]
                # sign * (x - a) * (y - b) is at least 0 when active and at least `least` when idle.
                corners = [sign * (p[left] - a) * (q[right] - b) for p in idle for q in idle]
                least = np.min(corners, axis=0) - 1e-12 * np.abs(a * b)
                slope, constant = (least, 0.0 * least) if off else (-least, least)
                columns = np.concatenate([w[chosen], left, right, np.full(len(a), binary)])
                values = np.concatenate([np.full(len(a), -sign), sign * b, sign * a, slope])
                yield rows_of_entries(np.tile(np.arange(len(a)), 4), columns, values, sign * a * b - constant)


def _within(box: Box, prober: Prober, switch: Switch) -> Box | None:
    implied = prober.implied(switch)
    box = box.narrowed(np.array(list(implied)), *np.array(list(implied.values())).T)
    if switch in prober.impossible or (box.width < -1e-6 * (1 + np.abs(box.lower))).any():
        return None
    return Box(np.minimum(*box), np.maximum(*box))


def _hull(boxes: list[Box | None], within: Box) -> Box | None:
    """Widened by the prober's rounding, which would otherwise leave a fixed column just off its true value."""
    found = [box for box in boxes if box is not None]
    if not found:
        return None
    ends = np.min([box.lower for box in found], axis=0), np.max([box.upper for box in found], axis=0)
    low, high = (_ROUNDING * (1 + np.abs(np.nan_to_num(end))) * (end != np.round(end)) for end in ends)
    return Box(np.maximum(ends[0] - low, within.lower), np.minimum(ends[1] + high, within.upper))
