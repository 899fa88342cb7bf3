"""Integers are branched on first, since they run out, unless the gap turns out to lie in the nonconvex terms."""

import math
from dataclasses import dataclass

_LITTLE = 0.3  # of the root's gap, closed by the integers alone
_FAR_AHEAD, _NOTICEABLE = 5.0, 0.01  # a spatial split's gain at the root: times an integer's, and of the bound


@dataclass
class BranchingOrder:
    top: float = -math.inf  # the root's bound
    lowest_whole: float = math.inf  # the objective of a relaxed point without a fractional integer
    began_spatial: bool = False

    def begin(self, bound: float, by_integer: float, by_term: float) -> None:
        """With the root's bound, and those after the best split of each kind."""
        self.top = bound
        self.began_spatial = by_term - bound > max(_FAR_AHEAD * (by_integer - bound), _NOTICEABLE * abs(bound))

    def observe_whole(self, objective: float) -> None:
        self.lowest_whole = min(self.lowest_whole, objective)

    def is_near_top(self, bound: float, cutoff: float) -> bool:
        return bound < self.top + (_LITTLE * (cutoff - self.top) if cutoff < math.inf else _NOTICEABLE * abs(self.top))

    def is_spatial(self, cutoff: float) -> bool:
        """Whether spatial splits compete with those of fractional integers."""
        return self.began_spatial or self.is_near_top(self.lowest_whole, cutoff)
