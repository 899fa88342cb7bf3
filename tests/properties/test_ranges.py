"""Random polynomials and compositions of functions on finite, wide, half-infinite and free ranges.

QUADCUT_MODELS sets the number of models and QUADCUT_FIRST_SEED the first seed. Even seeds are polynomials, which
are held to their roots and must be proven. Odd ones are compositions, which are held to dense samples.
"""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.polynomial import Polynomial
from pyomo.core.expr import MaxExpression, MinExpression, UnaryFunctionExpression
from scipy import special
from settings import seeds

import quadcut

SEEDS = seeds(40)
GAP = 1e-4


def random_range(draw):
    low, width = round(draw.uniform(-4, 2), 1), round(draw.uniform(0.5, 6), 1)
    wide = 10.0 ** draw.randint(3, 9)
    ends = [(low, low + width), (-wide, wide), (low, wide), (low, math.inf), (-math.inf, low + width)]
    return draw.choice([*ends, (-math.inf, math.inf)])


def margin(value):
    return 3 * GAP * abs(value) + 1e-4


def polynomial_part(draw, x):
    """An expression in one of four spellings, and its least value on the variable's range."""
    degree, shift = draw.randint(3, 6), draw.choice([0, 0, 1.5, -20])
    lead = draw.choice([1, 1, 1, -1]) * draw.choice([0.1, 1, 3])
    numbers = [round(draw.uniform(-4, 4), 1) for _ in range(degree)]
    spelling = draw.choice(["powers", "powers", "horner", "factors"])

    def written(t):
        if spelling == "factors":
            return lead * math.prod(t - root for root in numbers)
        if spelling == "powers":
            return lead * t**degree + sum(a * t**k for k, a in enumerate(numbers) if k)
        total = lead
        for a in numbers:
            total = total * t + a
        return total

    exact = written(Polynomial([0, 1]))
    low, high = (-math.inf if x.lb is None else x.lb) - shift, (math.inf if x.ub is None else x.ub) - shift
    if any(math.isinf(end) and lead * end**degree < 0 for end in (low, high)):
        return written(x - shift), -math.inf
    places = np.clip([low, high, *exact.deriv().roots().real], low, high)
    return written(x - shift), min(exact(t) for t in places if math.isfinite(t))


def polynomial_model(seed):
    draw, model = random.Random(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(draw.choice([1, 1, 2, 3])), bounds=lambda *_: random_range(draw))
    parts, least = zip(*(polynomial_part(draw, x) for x in model.x.values()), strict=True)
    if draw.random() < 0.7:
        model.cost = pyo.Objective(expr=sum(parts))
    else:
        model.level = pyo.Var()
        model.above = pyo.Constraint(expr=sum(parts) <= model.level)
        model.cost = pyo.Objective(expr=model.level)
    return model, sum(parts), sum(least)


def native(name, function):
    return lambda u: UnaryFunctionExpression((u,), name, function)


UNARY = [
    *((getattr(pyo, name), getattr(np, name)) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "sinh", "cosh")),
    *((getattr(pyo, f"a{name}"), getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")),
    (native("erf", math.erf), special.erf),
    (native("logistic", special.expit), special.expit),
    (lambda u: MaxExpression((u, 0.5)), lambda u: np.maximum(u, 0.5)),
    *(
        (rule, rule)
        for rule in (abs, lambda u: u**2, lambda u: u**3, lambda u: u**5, lambda u: u**1.5, lambda u: 1 / u)
    ),
    (lambda u: u**4 - 3 * u**3 + u,) * 2,
]
BINARY = [
    (lambda u, v: u + v,) * 2,
    (lambda u, v: u - v,) * 2,
    (lambda u, v: u * v,) * 2,
    (lambda u, v: MaxExpression((u, v)), np.maximum),
    (lambda u, v: MinExpression((u, v)), np.minimum),
]


def composition(draw, depth):
    """A function of a variable and of a spelling: 0 for Pyomo, 1 for NumPy, where NaN stands for undefined."""
    if depth == 0:
        a, b = draw.choice([1, 1, -1, 0.3, 2]), draw.choice([0, 0, 1, -0.5])
        return lambda x, _: a * x + b
    rule = draw.choice(UNARY if draw.random() < 0.65 else BINARY)
    inner = [composition(draw, draw.randint(depth // 2, depth - 1)) for _ in range(1 + (rule in BINARY))]

    def function(x, spelling):
        value = rule[spelling](*(part(x, spelling) for part in inner))
        return np.where(np.isfinite(value), value, np.nan) if spelling else value

    return function


def composed_model(seed):
    """The model, its function, and the least of the samples: infinite if none is defined."""
    draw, model = random.Random(seed), pyo.ConcreteModel()
    low, high = random_range(draw)
    inner, sign, slope = composition(draw, draw.randint(1, 3)), draw.choice([1, -1]), draw.choice([0, 0, 0.2, -1])

    def function(x, spelling=1):
        with np.errstate(all="ignore"):
            return sign * inner(x, spelling) + slope * x

    model.x = pyo.Var(bounds=(low, high))
    model.cost = pyo.Objective(expr=function(model.x, 0))
    far = np.geomspace(1e-6, 1e9, 3000)
    values = function(np.concatenate([np.linspace(-10, 10, 20_001), far, -far]).clip(low, high))
    return model, function, np.where(np.isnan(values), math.inf, values).min()


def check_polynomial(seed):
    model, expression, least = polynomial_model(seed)
    result = quadcut.solve(model, gap=GAP, time_limit=1 if -math.inf < least < -1e20 else 10)
    if least == -math.inf:
        assert result.status == "unbounded", result.reason
        return
    # An optimum beyond the reach of the solver libraries need not be proven, or even found.
    assert result.status == "optimal" or (least < -1e12 and result.status in ("feasible", "unknown")), result.reason
    assert result.bound is None or result.bound <= least + margin(least)
    if result.status == "optimal":
        assert result.objective == pytest.approx(least, abs=margin(least))
        assert pyo.value(expression) == pytest.approx(least, abs=margin(least))


def check_composition(seed):
    model, function, sampled = composed_model(seed)
    try:
        # Many have no minimum, so that the search would go on. The limit only decides how much is claimed.
        result = quadcut.solve(model, gap=GAP, time_limit=0.25)
    except quadcut.ModelError:  # The variable cancels, and leaves an undefined constant.
        assert sampled == math.inf
        return
    if result.status == "infeasible":
        assert sampled == math.inf
    elif result.status == "unbounded":
        far = function(np.concatenate([np.geomspace(1, 1e300, 3000), -np.geomspace(1, 1e300, 3000)]))
        assert None in model.x.bounds
        assert np.nanmin(far) < -3
    elif result.bound is not None and sampled < math.inf:
        assert result.bound <= sampled + margin(sampled)
    if result.status in ("optimal", "feasible"):
        assert function(np.float64(model.x.value)) == pytest.approx(result.objective, rel=1e-6, abs=1e-6)
    if result.status == "optimal" and sampled < math.inf:
        assert result.objective <= sampled + margin(sampled)


# The added seeds have an optimum on the edge of acos, and a master whose constant SCIP takes for infinite.
@pytest.mark.parametrize("seed", sorted({*SEEDS, 40463, 40708}))
def test_no_status_point_or_bound_is_wrong(seed):
    (check_composition if seed % 2 else check_polynomial)(seed)


@pytest.mark.parametrize("seed", range(20))
def test_pyomo_can_evaluate_an_optimum_on_the_edge_of_a_root(seed):
    draw, m = random.Random(seed), pyo.ConcreteModel()
    a, b, side = (round(draw.uniform(0.3, 0.9), 2) for _ in range(3))
    m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0.1, 9))
    m.cost = pyo.Objective(expr=pyo.sqrt(side - a * m.x - b * m.y) - m.x)
    result = quadcut.solve(m, threads=1)
    assert result.status == "optimal"
    assert pyo.value(m.cost) == pytest.approx((0.1 * b - side) / a, rel=2e-4)
