import math
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import pyomo.environ as pyo
import pytest

import quadcut
from quadcut.decomposition import spatial
from quadcut.search import crew
from quadcut.search.branching_order import BranchingOrder


@pytest.mark.parametrize(
    ("by_integer", "by_term", "is_spatial"),
    [(101, 120, True), (110, 120, False), (100, 100.5, False), (100, math.inf, True), (math.inf, math.inf, False)],
)
def test_a_spatial_split_must_gain_far_more_at_the_root(by_integer, by_term, is_spatial):
    order = BranchingOrder()
    order.begin(100.0, by_integer, by_term)
    assert order.is_spatial(math.inf) == is_spatial


@pytest.mark.parametrize(
    ("whole", "cutoff", "is_spatial"),
    [(110, 200, True), (110, 120, False), (110, math.inf, False), (100, math.inf, True), (math.inf, 200, False)],
)
def test_a_whole_point_near_the_roots_bound_lets_spatial_splits_compete(whole, cutoff, is_spatial):
    order = BranchingOrder()
    order.begin(100.0, 100.0, 100.0)
    order.observe_whole(whole)
    assert order.is_spatial(cutoff) == is_spatial


def points_and_a_knapsack():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(5), bounds=(0, 1)), pyo.Var(range(5), bounds=(0, 1))
    m.least, m.take = pyo.Var(bounds=(0, 2)), pyo.Var(range(3), domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for i, j in combinations(range(5), 2):
        m.rows.add((m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 >= m.least)
    for i in range(4):
        m.rows.add(m.x[i] <= m.x[i + 1])
    m.rows.add(3 * m.take[0] + 5 * m.take[1] + 7 * m.take[2] <= 11)
    m.gain = pyo.Objective(expr=m.least + 0.001 * (4 * m.take[0] + 6 * m.take[1] + 8 * m.take[2]), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("workers", [0, 1])
def test_a_tree_that_starts_again_keeps_its_bound_and_proves_the_optimum(workers, monkeypatch, capsys):
    monkeypatch.setattr(spatial, "_SHORTEST_STRETCH", 500)
    monkeypatch.setattr(crew, "_WORTH_TASKS", 0.0)
    with ThreadPoolExecutor(1) as executor:
        options = {"executor": executor} if workers else {"threads": 1}
        result = quadcut.solve(points_and_a_knapsack(), "SBB", gap=0.01, verbose=True, **options)

    # Five points spread best to the corners and the middle, and the first and last items are worth 12.
    optimum = 0.5 + 0.012
    assert capsys.readouterr().out.count("the tree starts again") == 1
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=0.01))
    bounds = [step.bound for step in result.history if step.bound is not None]
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[-1] >= optimum - 1e-6
