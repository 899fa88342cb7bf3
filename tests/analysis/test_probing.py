import math
from fractions import Fraction

import numpy as np
import pytest
from settings import seeds

from quadcut.analysis.probing import Prober
from quadcut.model.rows import LinearModel, Rows


def switched_sum(reach, weights, ends, side):
    """Column 0 is a binary whose 0 holds columns 2 and up above `ends`. One row then limits column 1."""
    size = 2 + len(ends)
    lower, upper = np.array([0.0, *-reach]), np.array([1.0, *reach])
    switches = [({0: -2 * reach[k + 1], k + 2: -1.0}, -math.inf, -end) for k, end in enumerate(ends)]
    rows = Rows.of([*switches, (dict(enumerate(weights, start=1)), -math.inf, side)])
    return LinearModel(lower, upper, np.arange(size) == 0, np.zeros(size), 0.0, rows)


@pytest.mark.parametrize("seed", seeds(40))
def test_wide_ranges_leave_no_rounding_in_what_a_switch_implies(seed):
    random = np.random.default_rng(seed)
    reach, weights = 10 ** random.uniform(2, 8, 4), random.uniform(0.5, 2, 4)
    ends, side = random.uniform(-5, 5, 3), random.uniform(-5, 5)
    model = switched_sum(reach, weights.tolist(), ends.tolist(), side)
    others = sum(Fraction(a) * Fraction(end) for a, end in zip(weights[1:], ends, strict=True))
    exact = (Fraction(side) - others) / Fraction(weights[0])

    assert Prober(model).implied((0, 0))[1][1] == pytest.approx(float(exact), abs=1e-13, rel=0)
    assert 0 <= Fraction(Prober(model, padding=1e-13).implied((0, 0))[1][1]) - exact < 1e-10
