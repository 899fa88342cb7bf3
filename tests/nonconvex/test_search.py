import logging
import math
import runpy

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from random_nonconvex import random_nonconvex
from support import SHARED, best_known, instance, needs_shared

import quadcut
from quadcut.masters import linear_program
from quadcut.masters.protocol import Outcome
from quadcut.nonconvex import Disaggregation, EigenvectorProjections, Piecewise
from quadcut.relaxations.edge_concave import EdgeConcave
from quadcut.relaxations.rlt import RLT
from quadcut.relaxations.spectral import AlphaBB

every_method = pytest.mark.parametrize("method", ["SBB", "MDT", "PCM"])


def model_of(bounds, objective, *rows, integers=""):
    """Variables are named by the keys of `bounds`; the objective and the rows are functions of them."""
    m = pyo.ConcreteModel()
    for name, ends in bounds.items():
        m.add_component(name, pyo.Var(bounds=ends, domain=pyo.Integers if name in integers else pyo.Reals))
    variables = [m.component(name) for name in bounds]
    m.cost = pyo.Objective(expr=objective(*variables))
    m.rows = pyo.ConstraintList()
    for row in rows:
        m.rows.add(row(*variables))
    return m


def assert_optimum(model, expected, method="auto", **options):
    result = quadcut.solve(model, method, threads=1, **options)
    assert result.status == "optimal", result.reason
    assert result.objective == pytest.approx(expected, rel=1e-4, abs=2e-6)
    assert result.bound <= expected + 1e-6 * max(1, abs(expected))
    return result


@needs_shared
@pytest.mark.parametrize("method", ["auto", "SBB", "MDT", "PCM"])
def test_the_nonconvex_hard_cases(method):
    cases = [case for case in runpy.run_path(SHARED / "cases.py")["CASES"].values() if not case.convex]
    assert cases
    for case in cases:
        assert_optimum(case.build(), case.objective, method)


@needs_shared
@pytest.mark.parametrize("method", ["SBB", "PCM"])
def test_global_methods_answer_the_convex_hard_cases_too(method):
    for name, case in runpy.run_path(SHARED / "cases.py")["CASES"].items():
        if case.convex and case.status != "unsupported":
            result = quadcut.solve(case.build(), method, threads=1)
            assert result.status == case.status, (name, result.reason)
            expected = None if case.objective is None else pytest.approx(case.objective, rel=1e-4, abs=1e-5)
            assert result.objective == expected, name


@needs_shared
@pytest.mark.parametrize(
    "name", ["pooling_haverly1pq", "pooling_rt2pq", "st_iqpbk1", "ex5_2_5", "camshape100", "csched1a"]
)
def test_library_models(name):
    result = quadcut.solve(instance(name), threads=1)
    assert (result.status, result.objective) == ("optimal", best_known(name))


@needs_shared
@pytest.mark.parametrize(("name", "method"), [("clay0203hfsg", "SBB"), ("clay0203hfsg", "MDT"), ("syn30hfsg", "PCM")])
def test_a_hull_whose_rows_hold_without_room_when_switched_off(name, method):
    result = quadcut.solve(instance(name), method, threads=1)
    assert (result.status, result.objective) == ("optimal", best_known(name))


@pytest.mark.parametrize("algorithm", [1, 2, 3])
@pytest.mark.parametrize("base", [2, 10])
def test_the_three_algorithms(algorithm, base):
    relaxation = Disaggregation(base, algorithm=algorithm)
    assert_optimum("mdt_p1", -13 / 12, "MDT", relaxation=relaxation)
    # With n = 2 the product is 2 x (2.5 - x) at best; n = 1 and n = 3 reach 3.06 and 1.69.
    m = model_of(
        {"x": (0, 3), "y": (0, 3), "n": (1, 3)},
        lambda x, y, n: -n * x * y,
        lambda x, y, n: x + y + n <= 4.5,
        integers="n",
    )
    assert_optimum(m, -3.125, "MDT", relaxation=relaxation, master="highs", gap=1e-4)


@pytest.mark.parametrize("scheme", ["hull", "linear", "logarithmic", "logarithmic-1"])
@pytest.mark.parametrize("master", ["highs", "scip"])
def test_the_schemes(scheme, master):
    assert_optimum("mdt_p1", -13 / 12, "PCM", relaxation=Piecewise(scheme, 3), master=master)


@every_method
def test_products_of_general_integers(method):
    m = model_of({"a": (2, 40), "b": (-9, 40)}, lambda a, b: a + b, lambda a, b: a * b == 391, integers="ab")
    assert_optimum(m, 17 + 23, method)


@every_method
def test_a_prime_has_no_factors(method):
    m = model_of({"a": (2, 40), "b": (2, 40)}, lambda a, b: a + b, lambda a, b: a * b == 397, integers="ab")
    assert quadcut.solve(m, method).status == "infeasible"


@every_method
@pytest.mark.parametrize(("kind", "expected"), [(1, -3.0), (2, -5.0)])
def test_ordered_sets(method, kind, expected):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-1, 1))
    m.few = pyo.SOSConstraint(var=m.x, sos=kind)
    m.cost = pyo.Objective(expr=-3 * m.x[0] ** 2 + m.x[1] * m.x[2] - 2 * m.x[2] ** 2 - 3 * m.x[3] ** 2)
    assert_optimum(m, expected, method)


@every_method
@pytest.mark.parametrize("power", [-1, -2, -3])
def test_a_pole_inside_the_box(method, power):
    m = model_of({"x": (-2, 3)}, lambda x: (x + 0.2) ** 2, lambda x: (-1, x**power, 1))
    assert_optimum(m, 0.64, method)


def test_an_objective_that_falls_towards_a_pole_is_not_optimal():
    result = quadcut.solve(model_of({"x": (-1, 1)}, lambda x: 1 / x))
    assert (result.status, result.bound) == ("feasible", None)


@every_method
def test_many_waves(method):
    m = model_of({"x": (2.7, 7.5)}, lambda x: pyo.sin(x) + pyo.sin(10 * x / 3))
    assert_optimum(m, -1.899599, method)


@every_method
def test_s_shaped_functions_and_a_kink(method):
    m = model_of({"x": (-3, 2), "y": (-2, 3)}, lambda x, y: pyo.tanh(x) - x / 4 + pyo.atan(y) - abs(y))
    x = -math.acosh(2)
    assert_optimum(m, math.tanh(x) - x / 4 + math.atan(-2) - 2, method)


def test_a_convex_term_whose_factor_is_unbounded():
    m = model_of({"x": (0, 2), "y": (-1, 1)}, lambda x, y: x * pyo.log(x) + x * y)
    assert_optimum(m, -1.0)


def test_convex_terms_need_no_bounds():
    free = None, None
    m = model_of({"x": (-1, 2), "u": free, "v": free}, lambda x, u, v: u**2 + u * v + v**2 - 3 * u - x**2)
    assert_optimum(m, -7.0)


def test_huge_and_tiny_ranges():
    m = model_of({"p": (1e5, 1e9), "w": (1e-7, 1e-3)}, lambda p, w: 1e-6 * p + 1e6 * w, lambda p, w: p * w == 400)
    assert_optimum(m, 40.0)


@every_method
def test_a_variable_without_bounds_is_named(method):
    m = model_of({"x": (0, None), "flow": (None, None)}, lambda x, y: x**2 * y**2 - 2 * x * y)
    result = quadcut.solve(m, method)
    assert (result.status, result.objective) == ("feasible", pytest.approx(-1))
    assert "'flow'" in result.reason


def test_an_unbounded_objective():
    m = model_of({"x": (-1, 1), "y": (-1, 1), "t": (0, None)}, lambda x, y, t: x * y - t, lambda x, y, t: x * y <= t)
    assert quadcut.solve(m).status == "unbounded"


def test_a_gap_of_zero_ends():
    assert assert_optimum("mdt_p1", -13 / 12, gap=0, abs_gap=0).gap <= 1e-9


@pytest.mark.parametrize("epsilon", [1e-3, 1e-4, 1e-6])
@pytest.mark.parametrize("method", ["MDT", "PCM"])
def test_the_steep_rows_of_a_hull_are_kept_from_the_masters(method, epsilon):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 60)), pyo.Var(bounds=(0, 60))
    m.place = Disjunction(expr=[[(m.x - a) ** 2 + (m.y - b) ** 2 <= 25] for a, b in ((8, 19), (20, 10), (6, 21))])
    m.cost = pyo.Objective(expr=3 * m.x + 4 * m.y)
    pyo.TransformationFactory("gdp.hull").apply_to(m, EPS=epsilon)
    # The centres cost 100, 100 and 102, and each disc reaches 25 lower. With the tie, the root fixes no choice.
    assert "SBB took over" in assert_optimum(m, 75, method).reason


def test_a_failed_lp_prunes_nothing(monkeypatch):
    monkeypatch.setattr(linear_program, "run_highs", lambda highs: Outcome.FAILED)
    result = quadcut.solve("mdt_p1", "SBB")
    assert result.status == "feasible"
    assert all(step.bound is None or step.bound <= -13 / 12 for step in result.history)


def test_auto_logs_its_choice(caplog):
    m = pyo.ConcreteModel()
    m.open, m.price = pyo.Var(range(24), domain=pyo.Binary), pyo.Var(bounds=(1, 3))
    m.few = pyo.Constraint(expr=sum(m.open.values()) + 4 * m.price <= 14.5)
    m.cost = pyo.Objective(expr=-sum(m.price * binary for binary in m.open.values()))
    with caplog.at_level(logging.INFO, "quadcut"):
        assert_optimum(m, -7 * 7.5 / 4, master="highs")
        assert_optimum("mdt_p1", -13 / 12)
    assert "auto chose MDT, because" in caplog.text
    assert "auto chose SBB, because" in caplog.text


@every_method
def test_the_callback_stops_the_search_with_a_valid_bound(method):
    result = quadcut.solve("pointpack06", method, callback=lambda step: step.iteration >= 2)
    assert (result.stop, len(result.history)) == ("callback", 2)
    assert result.objective - 1e-6 <= 13 / 36 <= result.bound


def test_two_runs_agree():
    first, second = (quadcut.solve("blend029", threads=1) for _ in range(2))
    assert first.values == second.values
    assert [step.bound for step in first.history] == [step.bound for step in second.history]


class MeanInequality:
    """x y <= ((x + y) / 2) ** 2, and P1's bounds keep x + y <= 3."""

    calls = 0

    def relax(self, region):
        self.calls += 1
        x, y = region.lifted.column("x[1]"), region.lifted.column("x[2]")
        region.add_row({region.lifted.product_of[x, y]: 1, x: -0.75, y: -0.75}, upper=0)


@every_method
def test_a_users_relaxation_is_used_and_named(method):
    own = MeanInequality()
    assert "MeanInequality was trusted" in assert_optimum("mdt_p1", -13 / 12, method, relaxation=own).reason
    assert own.calls


class Malformed:
    def __init__(self, row):
        self.row = row

    def relax(self, region):
        region.add_row(self.row, upper=1)


@pytest.mark.parametrize(
    ("method", "relaxation", "message"),
    [
        ("SBB", lambda: "mcormick", "unknown relaxation"),
        ("SBB", lambda: Piecewise, "method relax"),
        ("MDT", Piecewise, "takes a Disaggregation"),
        ("PCM", lambda: [Piecewise(), Piecewise()], "only one"),
        ("PCM", lambda: Piecewise(variables=["z"]), "'z'"),
        ("PCM", lambda: Piecewise(variables="x[1]"), "list of names"),
        ("PCM", lambda: Piecewise("cubic"), "unknown scheme"),
        ("MDT", lambda: Disaggregation(base=1), "base must be"),
        ("SBB", lambda: Malformed({0: math.nan}), "NaN"),
        ("SBB", lambda: Malformed({99: 1}), "unknown column 99"),
    ],
)
def test_bad_relaxations_are_refused(method, relaxation, message):
    with pytest.raises(quadcut.QuadcutError, match=message):
        quadcut.solve("mdt_p1", method, relaxation=relaxation())


@every_method
def test_an_absolute_value_that_becomes_a_hidden_column(method):
    m = model_of({"x": (-1, 2), "y": (-1, 2)}, lambda x, y: x * y + 3 * abs(x - y - 1))
    assert_optimum(m, -0.25, method)


@pytest.mark.parametrize(
    ("method", "scheme"),
    [
        ("PCM", Piecewise(branching=True)),
        ("SBB", Piecewise(branching=True)),
        ("MDT", Disaggregation(4, branching=True)),
    ],
)
def test_a_milp_at_each_node_proves_what_one_partition_cannot(method, scheme):
    result = assert_optimum("mdt_p3", 7049.2480, method, relaxation=scheme, master="highs")
    assert result.iterations > 1


@pytest.mark.parametrize("seed", range(12))
def test_the_search_agrees_with_the_tree_of_lps(seed):
    known = quadcut.solve(random_nonconvex(seed), "SBB", threads=1)
    result = quadcut.solve(random_nonconvex(seed), "PCM", relaxation=Piecewise(branching=True), threads=1)
    assert result.status == known.status
    assert known.objective is None or result.objective == pytest.approx(known.objective, rel=2e-4, abs=2e-6)


def test_the_search_proves_that_there_is_no_point():
    m = model_of({"a": (2, 40), "b": (2, 40)}, lambda a, b: a + b, lambda a, b: a * b == 397, integers="ab")
    assert quadcut.solve(m, "PCM", relaxation=Piecewise(branching=True)).status == "infeasible"


@pytest.mark.parametrize(("branching", "master"), [(None, "highs"), (None, "scip"), (False, "highs")])
def test_dear_partitions_give_way_to_branching_unless_that_is_forbidden(branching, master):
    scheme = Piecewise(branching=branching)
    result = quadcut.solve(
        random_nonconvex(54),
        "PCM",
        relaxation=scheme,
        master=master,
        threads=1,
        gap=1e-6 if branching is None else 0.06,
    )
    assert result.status == "optimal"
    assert ("by branching" in result.reason) == (branching is None)


@pytest.mark.parametrize("chosen", ["McCormick", "edge-concave", "RLT", "alphaBB"])
def test_the_tree_uses_only_the_relaxations_named(chosen, monkeypatch):
    used = set()
    for name, kind in {"edge-concave": EdgeConcave, "RLT": RLT, "alphaBB": AlphaBB}.items():
        monkeypatch.setattr(kind, "relax", lambda *given, name=name, relax=kind.relax: used.add(name) or relax(*given))
    result = assert_optimum("st_iqpbk1", -621.487825, "SBB", relaxation=chosen)
    assert used == {chosen} - {"McCormick"} and "trusted" not in result.reason


def test_the_tree_solves_partitioned_projections_as_a_milp():
    assert assert_optimum("mdt_p3", 7049.2480, "SBB", relaxation=EigenvectorProjections(2)).iterations
