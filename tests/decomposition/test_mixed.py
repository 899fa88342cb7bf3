"""Models with convex and nonconvex parts, in a master's tree and in ours."""

import pickle
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from awkward_models import model_of
from random_models import RandomModel
from random_nonconvex import random_nonconvex
from settings import seeds

import quadcut
from quadcut.analysis.convexity import convex_form
from quadcut.cuts import LinearCut, QuadraticCut
from quadcut.decomposition.local_relaxations import LocalRelaxations
from quadcut.decomposition.tree import Tree
from quadcut.decomposition.user_cuts import UserCuts
from quadcut.nonconvex import Piecewise
from quadcut.readers.pyomo_model import read_pyomo
from quadcut.reformulations.lifting import lift


def depots(seed, limit=None, count=6):
    """Facility location with quadratic freight. `limit` caps the product of two flows."""
    draw, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.open, m.flow = pyo.Var(range(count), domain=pyo.Binary), pyo.Var(range(count), range(8), bounds=(0, 1))
    m.served = pyo.Constraint(range(8), rule=lambda m, j: sum(m.flow[:, j]) == 1)
    m.link = pyo.Constraint(m.flow.index_set(), rule=lambda m, i, j: m.flow[i, j] <= m.open[i])
    if limit is not None:
        m.mix = pyo.Constraint(expr=sum(m.flow[i, 0] * m.flow[i, 1] for i in range(count)) <= limit)
    freight = sum(draw.uniform(5, 30) * flow**2 for flow in m.flow.values())
    m.cost = pyo.Objective(expr=freight + sum(draw.uniform(5, 25) * depot for depot in m.open.values()))
    return m


def assert_same(result, other):
    assert (result.status, other.status) in (("optimal", "optimal"), ("infeasible", "infeasible")), result.reason
    assert result.objective == (None if other.objective is None else pytest.approx(other.objective, rel=3e-4, abs=1e-5))


def test_one_form_holds_atoms_and_definitions():
    form = lift(convex_form(read_pyomo(depots(0, 0.1)).problem))
    # The twelve squares of flows that are multiplied share their columns with the products.
    assert (len(form.atoms), len(form.products.result), len(form.curves[0].result)) == (36, 6, 12)
    assert lift(convex_form(read_pyomo(depots(0)).problem)).is_convex


CONVEX_PRODUCTS = {
    "signomial": lambda x, y: x**-0.5 * y**-1.5,
    "geometric mean": lambda x, y: -(x**0.3) * y**0.7,
    "square over linear": lambda x, y: x**2 / y,
    "quadratic in brackets": lambda x, y: x * (2 * x + y) + y * (x + 3 * y),
}


@pytest.mark.parametrize("kind", CONVEX_PRODUCTS)
def test_a_convex_product_keeps_its_atoms_beside_a_bilinear_term(kind):
    def model(weight):
        def parts(x, y, u, v):
            return [CONVEX_PRODUCTS[kind](x, y) + weight * u * v, x + u >= 2, y + v >= 2]

        return model_of(parts, x=(0.5, 3), y=(0.5, 3), u=(0, 1), v=(0, 1))

    plain, mixed = (lift(convex_form(read_pyomo(model(weight)).problem)) for weight in (0, 1))
    assert len(mixed.atoms) == len(plain.atoms) > 0 and (len(mixed.products.result), mixed.curves) == (1, ())
    in_master = quadcut.solve(model(1), single_tree=True, master="scip", threads=1)
    assert_same(in_master, quadcut.solve(model(1), "SBB", threads=1))


def test_one_wide_convex_term_sends_a_model_to_the_masters_tree(monkeypatch):
    m = pyo.ConcreteModel()
    m.n, m.z = pyo.Var(range(10), domain=pyo.Integers, bounds=(1, 4)), pyo.Var(range(2), bounds=(0, 4))
    m.area = pyo.Constraint(expr=m.z[0] * m.z[1] == m.n[0])
    m.cost = pyo.Objective(expr=sum(m.n.values()) + pyo.prod(n**-0.1 for n in m.n.values()) + m.z[0] + m.z[1])
    monkeypatch.setattr(Tree, "search", None)
    result = quadcut.solve(m, master="scip", threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(10 + 1 + 2, rel=1e-4))


def test_a_row_that_does_not_bind_leaves_the_convex_search_as_it_was(master):
    plain, mixed = (quadcut.solve(depots(1, limit, 12), master=master, threads=1) for limit in (None, 0.9))
    assert_same(mixed, plain)
    assert mixed.iterations <= plain.iterations + 1 and len(mixed.history) <= len(plain.history) + 2


@pytest.mark.parametrize(("seed", "at_leaves"), [(0, False), (1, False), (2, False), (0, True), (1, True)])
def test_the_masters_tree_branches_on_a_row_that_binds(seed, at_leaves, monkeypatch):
    monkeypatch.setattr(LocalRelaxations, "is_small", at_leaves)
    step, splits = LocalRelaxations.step, []

    def watched(*arguments, **keywords):
        splits.append((found := step(*arguments, **keywords)) and found.split)
        return found

    ours = quadcut.solve(depots(seed, 0.3, 3), "SBB", threads=1)
    monkeypatch.setattr(LocalRelaxations, "step", watched)
    monkeypatch.setattr(Tree, "search", None)
    monkeypatch.setattr(LocalRelaxations, "is_spent", False)
    assert_same(quadcut.solve(depots(seed, 0.3, 3), master="scip", single_tree=True, threads=1), ours)
    assert any(splits)


@pytest.mark.parametrize("seed", range(3))
def test_the_masters_tree_starts_again_once_many_leaves_need_splits(seed, monkeypatch, capsys):
    ours = quadcut.solve(depots(seed, 0.3, 3), "SBB", threads=1)
    monkeypatch.setattr(Tree, "search", None)
    monkeypatch.setattr(LocalRelaxations, "is_spent", property(lambda local: local.waits_for_leaves))
    result = quadcut.solve(depots(seed, 0.3, 3), master="scip", single_tree=True, threads=1, verbose=True)
    assert_same(result, ours)
    assert capsys.readouterr().out.count("the tree starts again") == 1


@pytest.mark.parametrize(("few_terms", "count"), [(0, 6), (20, 3)])
def test_a_search_that_turns_out_spatial_moves_to_our_tree(few_terms, count, monkeypatch):
    limits = {"_FEW_TERMS": few_terms, "_PATIENCE": 3, "_SPLITS_AT_LEAVES": 0}
    for name, value in limits.items():
        monkeypatch.setattr(f"quadcut.decomposition.local_relaxations.{name}", value)
    monkeypatch.setattr("quadcut.decomposition.drivers.spatial", lambda *_: quadcut.Stop.UNPROVEN)
    assert quadcut.solve(depots(0, 0.2, count), master="scip", single_tree=True, threads=1).stop == "unproven"


def mixed(seed):
    """A random convex model with a product, or a random nonconvex one."""
    if seed % 2:
        return random_nonconvex(seed)
    draw, m = random.Random(seed), RandomModel(seed).pyomo()
    x, y = draw.sample(list(m.component_data_objects(pyo.Var)), 2)
    m.goal.expr += draw.uniform(-1, 1) * x * y
    m.rows.add(x * y - draw.uniform(0, 1) * x**2 <= draw.uniform(0, 6))
    return m


@pytest.mark.parametrize("seed", seeds(20))
def test_both_trees_agree(seed):
    in_master = quadcut.solve(mixed(seed), single_tree=True, master="scip", threads=1)
    assert_same(in_master, quadcut.solve(mixed(seed), "SBB", threads=1))


def test_a_small_part_apart_is_solved_alone():
    m, plain = depots(2), quadcut.solve(depots(2), threads=1)
    m.z = pyo.Var(range(2), bounds=(0, 5))
    m.area = pyo.Constraint(expr=m.z[0] * m.z[1] == 8)
    m.cost.expr += m.z[0] + 2 * m.z[1]
    result = quadcut.solve(m, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(plain.objective + 8, rel=1e-4))
    m.area.set_value(m.z[0] * m.z[1] == 26)
    assert quadcut.solve(m, threads=1).status == "infeasible"


class Always:
    def __init__(self, cut):
        self.cut, self.origins = cut, []

    def cuts(self, trial):
        self.origins.append(trial.origin)
        yield self.cut


@pytest.mark.parametrize(
    "options", [{}, {"single_tree": True}, {"master": "highs"}, {"method": "SBB"}, {"method": "PCM"}], ids=str
)
@pytest.mark.parametrize("is_quadratic", [False, True])
def test_a_users_cut_reaches_every_driver(is_quadratic, options, monkeypatch):
    class Means:
        """-x y is (x - y)^2 / 4 - (x + y)^2 / 4."""

        def cuts(self, trial):
            yield QuadraticCut({trial.epigraph: -1}, [(is_quadratic / 4, {"x": 1, "y": -1}, 0)], 3.84)

    violated, given = UserCuts.violated, []
    monkeypatch.setattr(UserCuts, "violated", lambda *parts: given.append(rows := violated(*parts)) or rows)
    model = model_of(lambda x, y, n: [(n - 1.4) ** 2 - x * y, x + y <= 4], x=(0, 4), y=(0, 4), n=(0, 3))
    result = quadcut.solve(model, cuts=Means(), check_cuts=True, threads=1, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-3.84, rel=1e-4))
    assert "Means are trusted" in result.reason and any(map(len, given))


def test_a_users_cut_leaves_auto_its_own():
    own = Always(LinearCut({"open[0]": 1}, upper=1))
    with_own, plain = quadcut.solve(depots(3), cuts=own, threads=1), quadcut.solve(depots(3), threads=1)
    assert_same(with_own, plain)
    assert with_own.iterations == plain.iterations and "fixed" in own.origins


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("OA", {"relaxation": Piecewise()}),
        ("OA", {"alpha": "vertex"}),
        ("SBB", {"pool_size": 3}),
        ("MDT", {"single_tree": True}),
        ("PCM", {"assume_convex": True}),
    ],
    ids=str,
)
def test_an_option_that_a_plan_cannot_use_is_an_error(method, option):
    with pytest.raises(quadcut.OptionError, match=f"{method} has no use for the option {next(iter(option))}"):
        quadcut.solve("synthes1", method, **option)


def test_a_search_goes_on_from_nodes_that_were_pickled(monkeypatch):
    expand, count = Tree._expand, []
    monkeypatch.setattr(Tree, "_expand", lambda *parts: count.append(1) or pickle.loads(pickle.dumps(expand(*parts))))
    result = quadcut.solve("pointpack04", "SBB", threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1, rel=1e-4)) and count
