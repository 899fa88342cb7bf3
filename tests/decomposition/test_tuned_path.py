"""The rewrites of `auto` keep the optimum, which plain OA finds without any of them, and raise the first bound."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from awkward_models import FREE, model_of
from settings import seeds
from support import best_known, instance, needs_shared

import quadcut
from quadcut.decomposition import master_search
from quadcut.decomposition.plans import PLANS
from quadcut.reformulations import epigraphs, squares
from quadcut.reformulations.disjunctive_cuts import with_disjunctive_cuts
from quadcut.reformulations.on_off import with_perspectives
from quadcut.result import Stop


def floor_plan(seed):
    """Three rooms; two integers, declared wider than they can be, say how each pair is separated."""
    draw, m, rooms = random.Random(seed), pyo.ConcreteModel(), range(3)
    pairs = list(itertools.combinations(rooms, 2))
    m.size, m.centre = pyo.Var(rooms, "xy", bounds=(1.5, 5)), pyo.Var(rooms, "xy", bounds=(0, 8))
    m.apart, m.side = pyo.Var(pairs, "xy"), pyo.Var(pairs, "pq", domain=pyo.Integers, bounds=(0, 2))
    m.rows = pyo.ConstraintList()
    for i in rooms:
        m.rows.add(draw.uniform(4, 12) / m.size[i, "x"] <= m.size[i, "y"])
    for i, j in pairs:
        p, q = m.side[i, j, "p"], m.side[i, j, "q"]
        for axis, sign, off in (("x", 1, p + q), ("x", -1, 1 + p - q), ("y", 1, 1 - p + q), ("y", -1, 2 - p - q)):
            step = sign * (m.centre[i, axis] - m.centre[j, axis])
            m.rows.add(step <= m.apart[i, j, axis])
            m.rows.add((m.size[i, axis] + m.size[j, axis]) / 2 <= step + 13 * off)
    m.cost = pyo.Objective(expr=sum(draw.uniform(1, 5) * distance for distance in m.apart.values()))
    return m


def retrofit(seed):
    """Two units in series, each with one of three yields and capacities."""
    draw, m = random.Random(seed), pyo.ConcreteModel()
    m.flow, m.pick = pyo.Var(range(3), bounds=(0, 40)), pyo.Var(range(2), range(3), domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for unit in range(2):
        m.rows.add(sum(m.pick[unit, :]) == 1)
        for option in range(3):
            loss, off = m.flow[unit + 1] - draw.uniform(0.6, 1) * m.flow[unit], 1 - m.pick[unit, option]
            m.rows.add(loss <= 50 * off)
            m.rows.add(loss >= -50 * off)
            m.rows.add(m.flow[unit] <= draw.uniform(5, 30) + 50 * off)
    fees = sum(draw.uniform(0, 4) * pick for pick in m.pick.values())
    m.cost = pyo.Objective(expr=0.2 * m.flow[0] + fees - 10 * pyo.log(1 + m.flow[2]))
    return m


def queues(seed):
    """Two servers, each at one of three speeds at most; the speeds of a server share its queue."""
    draw, m = random.Random(seed), pyo.ConcreteModel()
    m.queue, m.busy = pyo.Var(range(2), bounds=(0, None)), pyo.Var(range(2), range(3), bounds=(0, 1))
    m.speed, m.rows = pyo.Var(range(2), range(3), domain=pyo.Binary), pyo.ConstraintList()
    for server in range(2):
        m.rows.add(sum(m.speed[server, :]) <= 1)
        for k in range(3):
            m.rows.add(m.busy[server, k] <= m.speed[server, k])
            m.rows.add(m.busy[server, k] <= m.queue[server] / (1 + m.queue[server]))
    m.rows.add(sum((k + 1) * load for (_, k), load in m.busy.items()) >= draw.uniform(1, 4))
    fees = sum((k + 1) * draw.uniform(1, 3) * speed for (_, k), speed in m.speed.items())
    m.cost = pyo.Objective(expr=fees + sum(m.queue.values()))
    return m


def balls(seed):
    """Two points, each in one of three discs and not in the same, as close as possible."""
    draw, m = random.Random(seed), pyo.ConcreteModel()
    m.at, m.apart = pyo.Var(range(2), "xy", bounds=(0, 10)), pyo.Var("xy")
    m.within, m.rows = pyo.Var(range(2), range(3), domain=pyo.Binary), pyo.ConstraintList()
    for disc in range(3):
        centre = {axis: draw.uniform(0, 10) for axis in "xy"}
        m.rows.add(sum(m.within[:, disc]) <= 1)
        for point in range(2):
            m.rows.add(sum((m.at[point, a] - centre[a]) ** 2 for a in "xy") <= 1 + 200 * (1 - m.within[point, disc]))
    for point, axis in m.at:
        m.rows.add(m.at[point, axis] - m.at[1 - point, axis] <= m.apart[axis])
        m.rows.add(sum(m.within[point, :]) == 1)
    m.cost = pyo.Objective(expr=1 + sum(m.apart.values()))
    return m


def best_subset(seed, far=0.0):
    """A fit of six coefficients, two of them at most away from `far`. Also returns the optimum, by enumeration."""
    draw, m = np.random.default_rng(seed), pyo.ConcreteModel()
    design = draw.normal(size=(15, 6))
    data = design @ draw.normal(size=6) + draw.normal(size=15)
    m.slope, m.used = pyo.Var(range(6), bounds=(far - 9, far + 9)), pyo.Var(range(6), domain=pyo.Binary)
    m.link = pyo.Constraint(range(6), [-1, 1], rule=lambda m, j, sign: sign * (m.slope[j] - far) <= 9 * m.used[j])
    m.few = pyo.Constraint(expr=sum(m.used.values()) <= 2)
    fits = (sum(a * (m.slope[j] - far) for j, a in enumerate(row)) for row in design.tolist())
    m.error = pyo.Objective(expr=sum(3 * (fit - y) ** 2 for fit, y in zip(fits, data.tolist(), strict=True)))
    return m, 3 * min(np.linalg.lstsq(design[:, pair], data)[1][0] for pair in itertools.combinations(range(6), 2))


@pytest.mark.parametrize("far", [0.0, 1e4])
@pytest.mark.parametrize("seed", range(3))
def test_merged_residuals_keep_the_optimum(seed, far):
    model, least = best_subset(seed, far)
    result = quadcut.solve(model, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=2e-4))
    assert result.bound <= least * (1 + 1e-7)


@pytest.mark.parametrize(
    "without",
    [(epigraphs, "with_merged_residuals", lambda _, plain: plain), (squares, "largest_diagonal", lambda m: 0 * m[0])],
)
def test_the_diagonal_of_merged_residuals_raises_the_first_bound(without, monkeypatch):
    merged = first_bound(best_subset(0)[0])
    monkeypatch.setattr(*without)
    assert first_bound(best_subset(0)[0]) < 0.9 * merged


@needs_shared
@pytest.mark.parametrize("name", ["smallinvDAXr2b150-165", "smallinvDAXr3b150-165"])
def test_one_tree_closes_the_gap_without_a_further_master(name):
    result = quadcut.solve(instance(name), master="scip", threads=1)
    assert (result.status, result.objective, result.iterations) == ("optimal", best_known(name), 1)


def first_bound(model):
    bounds = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            master_search, "_search", lambda *parts: bounds.append(parts[4].certificate.bound) or Stop.UNPROVEN
        )
        quadcut.solve(model, threads=1)
    return bounds[0]


def leave_out(step, monkeypatch):
    plan = PLANS["auto"]
    kept = {name: tuple(s for s in getattr(plan, name) if s is not step) for name in ("passes", "strengthenings")}
    monkeypatch.setitem(PLANS, "auto", replace(plan, **kept))


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("build", [floor_plan, retrofit, queues, balls])
def test_rewrites_of_disjunctions_keep_the_optimum(build, seed):
    plain = quadcut.solve(build(seed), "OA", master="scip", threads=1)
    tuned = quadcut.solve(build(seed), threads=1)
    assert (plain.status, tuned.status) == ("optimal", "optimal")
    assert tuned.objective == pytest.approx(plain.objective, rel=2e-4)
    assert first_bound(build(seed)) <= plain.objective + 1e-6


@pytest.mark.parametrize(
    ("build", "technique"),
    [(floor_plan, with_disjunctive_cuts), (retrofit, with_disjunctive_cuts), (queues, with_perspectives)],
)
def test_a_rewrite_raises_the_first_bound(build, technique, monkeypatch):
    with_it = first_bound(build(0))
    leave_out(technique, monkeypatch)
    assert with_it > first_bound(build(0)) + 0.1


@pytest.mark.parametrize("technique", PLANS["auto"].passes + PLANS["auto"].strengthenings)
def test_no_technique_is_needed_for_the_right_answer(technique, monkeypatch):
    leave_out(technique, monkeypatch)
    result = quadcut.solve("synthes3", threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(68.00974052, rel=2e-4))


def test_a_slope_below_the_masters_tolerance_proves_no_optimum(master):
    model = model_of(lambda x, z, n: [-z, pyo.exp(z) <= x, x == 2 * n], x=FREE, z=FREE, n=FREE)
    result = quadcut.solve(model, master=master, threads=1, time_limit=5)
    assert result.status in ("feasible", "unbounded")
    assert result.bound is None


def test_a_gentle_slope_is_followed_to_its_end(master):
    model = model_of(lambda x, n: [1e-9 * x - pyo.log(x) + (n - 1.3) ** 2], x=(1, None), n=(0, 3))
    result = quadcut.solve(model, master=master, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.09 - math.log(1e9), rel=2e-4))


def test_a_case_that_only_a_square_rules_out_stays_ruled_out():
    result = quadcut.solve(quadcut.testset.generate("clay", 3, seed=1), threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(23789.7037, rel=2e-4))


def test_free_integers_with_only_a_fractional_solution_are_infeasible(master):
    model = model_of(lambda i, j: [i, i + j == 7, i == j], i=FREE, j=FREE)
    assert quadcut.solve(model, master=master, threads=1).status == "infeasible"
