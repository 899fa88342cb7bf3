"""Other units, origins and big Ms leave the optimum as it was.

QUADCUT_MODELS sets the number of models and QUADCUT_FIRST_SEED the first seed.
"""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import replace_expressions
from random_models import RandomModel
from random_nonconvex import random_nonconvex
from settings import masters_for, seeds

import quadcut
from quadcut.options import CONVEX_METHODS, GLOBAL_METHODS

SEEDS = seeds(15)
HARD = (
    20108,  # the rounding in a tangent's side looks like proof that a unit is on
    30670,  # a narrow range beyond 1e10, with one end as a row
    30776,  # a far origin in a tiny row must buy no tolerance
    30782,  # a far origin, and an implied bound of exactly zero
    30787,
    40685,  # an origin that is far only for its variable's tiny unit
    51794,  # rounding in a side, beside a big M that tightens HiGHS's tolerances
    53531,  # the same in its presolve, with a far origin on a wide range
)


def in_other_units(plain, draw, has_big_m=False):
    """The model, its objective's factor, and a function that moves its point to the plain model."""
    changes = draw.sample(["variables", "rows", "objective", "origins"], draw.randint(1, 4))

    def factor(kind):
        return 10.0 ** draw.randint(-6, 6) if kind in changes else 1.0

    m, olds = pyo.ConcreteModel(), list(plain.component_data_objects(pyo.Var))
    m.x, m.rows, meanings = pyo.VarList(), pyo.ConstraintList(), {}
    for old in olds:
        new, unit = m.x.add(), 1.0 if old.is_integer() else factor("variables")
        origin = draw.choice([0, 1, -1]) * 10 ** draw.randint(0, 6) if "origins" in changes else 0
        origin *= not (old.is_integer() and has_big_m)  # Their product would leave no digits for the rest of the row.
        new.domain, new.bounds = (
            pyo.Integers if old.is_integer() else pyo.Reals,
            [None if end is None else unit * (end + origin) for end in old.bounds],
        )
        meanings[id(old)] = new / unit - origin
        if not old.is_integer() and draw.random() < 0.2 and new.has_ub():
            m.rows.add(new <= new.ub)
            new.setub(None)
    for row in plain.component_data_objects(pyo.Constraint):
        size = factor("rows")
        low, high = (None if side is None else size * side for side in (row.lb, row.ub))
        m.rows.add((low, size * replace_expressions(row.body, meanings), high))
    size = factor("objective")
    m.goal = pyo.Objective(expr=size * replace_expressions(plain.goal.expr, meanings), sense=plain.goal.sense)

    def move_back():
        for old in olds:
            value = pyo.value(meanings[id(old)], exception=False)
            old.set_value(
                None
                if value is None
                else np.clip(value, old.lb, old.ub).item()
                if old.bounds != (None, None)
                else value,
                skip_validation=True,
            )

    return m, size, move_back


def open_ended(seed, big_m=None):
    """Units whose feeds only their costs and an M limit, and a free set point. `big_m` stands in for an M of 1000."""
    draw, m = random.Random(seed), pyo.ConcreteModel()
    places = range(draw.randint(2, 4))
    m.feed, m.made = (pyo.Var(places, bounds=(0, draw.choice([None, None, 1e8]))) for _ in range(2))
    m.on, m.level, m.rows = pyo.Var(places, domain=pyo.Binary), pyo.Var(), pyo.ConstraintList()
    cost = (m.level - draw.uniform(-3, 3)) ** 2
    for k in places:
        x, gain = m.feed[k], draw.uniform(1, 2)
        m.rows.add(x <= (big_m or 1000) * m.on[k])
        m.rows.add(m.made[k] <= gain * draw.choice([pyo.log(1 + x), pyo.sqrt(x + 0.25) - 0.5, 0.1 * x]))
        cost += draw.choice([0.5 * x, 0.2 * x**2, 0.6 * x + pyo.exp(-x)]) + draw.uniform(0.2, 3) * m.on[k]
        cost -= draw.uniform(0, 2) * m.made[k]
    m.rows.add(sum(m.made[:]) >= draw.uniform(0.2, 1.5) + 0.1 * m.level)
    m.goal = pyo.Objective(expr=cost)
    return m


def convex_model(seed, big_m=None):
    if seed % 3 == 2:
        return open_ended(seed, big_m)
    model = RandomModel(seed)
    model.big_m = big_m
    return model.pyomo()


def outcomes(seed):
    """For `auto` and one named method: "proven", "open", or what is wrong."""
    draw, is_convex = random.Random(seed), seed % 3 > 0
    plain = convex_model(seed) if is_convex else random_nonconvex(seed)
    known = quadcut.solve(plain, threads=1, time_limit=20)
    big_m = draw.choice([None, 1e6, 1e9])
    for method in ("auto", draw.choice(CONVEX_METHODS if is_convex else GLOBAL_METHODS)):
        source = convex_model(seed, big_m) if is_convex else plain
        model, size, move_back = in_other_units(source, random.Random(seed), big_m is not None)
        master = draw.choice([name for name in masters_for(method) if name != "gurobi"])
        result = quadcut.solve(model, method, master=master, threads=1, time_limit=20)
        if result.values:
            move_back()
        yield method, fault(source, known, result, size) or ("proven" if result.stop == "proven" else "open"), result


def fault(plain, known, result, size):
    if result.status in ("infeasible", "unbounded"):
        return None if known.status == result.status else f"it is {known.status}"
    if result.values:
        for row in plain.component_data_objects(pyo.Constraint):
            if min(row.lslack(), row.uslack()) < -1e-4:
                return f"its point misses {row.name} by {-min(row.lslack(), row.uslack()):.3g}"
    if known.objective is None or known.bound is None:
        return None
    sense, slack = int(plain.goal.sense), 3e-4 * abs(known.objective) + 3e-5
    if result.bound is not None and sense * (result.bound / size - known.objective) > slack:
        return f"its bound is {result.bound / size}, beyond {known.objective}"
    if result.objective is not None and sense * (known.bound - result.objective / size) > slack:
        return f"its objective is {result.objective / size}, beyond {known.bound}"
    if result.status == "optimal" and abs(result.objective / size - known.objective) > slack:
        return f"its optimum is {result.objective / size}, not {known.objective}"
    return None


@pytest.mark.parametrize("seed", [*SEEDS, *HARD])
def test_the_optimum_does_not_depend_on_units(seed):
    for method, outcome, result in outcomes(seed):
        assert outcome == "proven", f"{method}: {result.reason}"
