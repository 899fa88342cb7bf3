"""Trees in parts: within one process, on threads, on processes and on Dask."""

import math
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest

import quadcut
from quadcut.decomposition import single_tree, spatial
from quadcut.masters import scip
from quadcut.masters.protocol import Leaves
from quadcut.options import Options
from quadcut.readers.pyomo_model import read_pyomo
from quadcut.relaxations.piecewise import Piecewise
from quadcut.runtime.clock import Clock
from quadcut.search import crew, parts
from quadcut.search.parts import Parts
from quadcut.search.pseudocosts import Pseudocosts
from quadcut.search.run import Run

PATIENCE = 120  # seconds; only a test that fails waits that long
FLAY04, POINTPACK06 = 54.40588, 0.3611111


def market_split(rows, columns):
    """Its tree is large for its size. With 6 rows and 50 columns, it outlasts any test."""
    weights, m = np.random.default_rng(0).integers(0, 100, (rows, columns)).tolist(), pyo.ConcreteModel()
    m.b, m.miss = pyo.Var(range(columns), domain=pyo.Binary), pyo.Var(range(rows), bounds=(-1000, 1000))
    m.rows = pyo.ConstraintList()
    for k, row in enumerate(weights):
        m.rows.add(sum(a * m.b[j] for j, a in enumerate(row)) + m.miss[k] == sum(row) // 2)
    m.cost = pyo.Objective(expr=1 + sum(miss**2 for miss in m.miss.values()))
    return m


def assert_proven(result, optimum, sense=1):
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-4))
    bounds = [step.bound for step in result.history if step.bound is not None]
    assert all(sense * bound <= sense * optimum + 1e-5 * abs(optimum) for bound in bounds)


@pytest.fixture
def eager(monkeypatch):
    """Workers start at once, and trees give nodes away however small they are."""
    for name in ("_WORTH_PROCESSES", "_WORTH_TASKS", "_RACE"):
        monkeypatch.setattr(crew, name, 0.0)
    monkeypatch.setattr(crew, "_LEAD", math.inf)
    monkeypatch.setattr(single_tree, "_NODES_PER_LEAF", math.inf)


@pytest.fixture
def searched_elsewhere(eager, monkeypatch):
    """The parts that workers have bounded. The run's own tree dawdles until they have got one."""
    numbers, hear, raise_bound = [], Parts.hear, Parts.raise_bound

    def noting(self, number, gifts, bound, *, is_last):
        numbers.extend([number] * (bound > -math.inf and self.is_lent(number)))
        hear(self, number, gifts, bound, is_last=is_last)

    def dawdling(self, bound):
        raise_bound(self, bound)
        is_own = threading.current_thread() is threading.main_thread()
        if is_own and not (numbers or self._lent or self.is_wanted) and self._run.history.nodes > 10:
            until(lambda: self.is_wanted or self._run.reason_to_stop() or self._waiting)

    monkeypatch.setattr(Parts, "hear", noting)
    monkeypatch.setattr(Parts, "raise_bound", dawdling)
    return numbers


def until(holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def split_in(monkeypatch, count):
    """With no worker, the run searches its own parts afterwards, which makes it repeat exactly."""
    gifts, give = [], Parts.give
    monkeypatch.setattr(single_tree, "_NODES_PER_LEAF", math.inf)
    monkeypatch.setattr(Parts, "is_wanted", property(lambda _: len(gifts) < count, lambda *_: None), raising=False)
    monkeypatch.setattr(Parts, "give", lambda self, *gift: gifts.append(gift) or give(self, *gift))
    return gifts


@pytest.mark.parametrize(
    ("name", "optimum", "sense"),
    [("clay0203m", 41573.26, 1), ("pointpack06", POINTPACK06, -1)],
)
def test_a_tree_in_parts_keeps_its_optimum(name, optimum, sense, monkeypatch):
    gifts = split_in(monkeypatch, 6)
    assert_proven(quadcut.solve(name, master="scip", threads=1), optimum, sense)
    assert len(gifts) > 1


@pytest.mark.parametrize("columns", [11, 12, 13])
def test_no_leaf_is_lost_between_masters(columns, monkeypatch):
    """No heuristic finds the one best point of a market split."""
    gifts, model = split_in(monkeypatch, 8), market_split(3, columns)
    weights = np.random.default_rng(0).integers(0, 100, (3, columns))
    choices = np.arange(2**columns)[:, None] >> np.arange(columns) & 1
    optimum = 1 + ((choices @ weights.T - weights.sum(axis=1) // 2) ** 2).sum(axis=1).min()
    assert_proven(quadcut.solve(model, master="scip", threads=1), optimum)
    assert gifts


def test_leaves_keep_their_spatial_branchings(monkeypatch):
    gifts = split_in(monkeypatch, 3)
    monkeypatch.setattr(scip, "_FEWEST_LEAVES", 2)
    assert_proven(quadcut.solve("pointpack06", master="scip", single_tree=True, threads=1), POINTPACK06, -1)
    ends = [end for leaves, _ in gifts if isinstance(leaves, Leaves) for path in leaves.branchings for _, *end in path]
    assert any(0 < abs(value) < 1 for end in ends for value in end)


def test_the_spatial_tree_races_a_refinement(eager, monkeypatch):
    monkeypatch.setattr(spatial, "_choose", lambda root: (Piecewise(), "of the test"))
    monkeypatch.setattr(spatial.Refinement, "solve", lambda self: until(self._run.reason_to_stop))
    with ThreadPoolExecutor(1) as executor:
        result = quadcut.solve("pointpack06", executor=executor)
    assert_proven(result, POINTPACK06, -1)
    assert result.node_count


def test_a_part_starts_with_the_pseudo_costs_of_its_tree(monkeypatch):
    teach, pairs = scip.teach_pseudo_costs, []

    def teach_and_read_back(model, variables, costs, convert):
        before = scip.pseudo_costs_of(model, variables, costs, float)
        teach(model, variables, costs, convert)
        after = scip.pseudo_costs_of(model, variables, costs, float)
        pairs.extend((tuple(map(convert, costs[j])), before[j], after[j]) for j in after)

    monkeypatch.setattr(scip, "teach_pseudo_costs", teach_and_read_back)
    split_in(monkeypatch, 2)

    assert quadcut.solve("clay0203m", master="scip", threads=1).status == "optimal"

    given, _, held = np.array(pairs).transpose(1, 0, 2)
    assert len(np.unique(given)) > 10
    assert held == pytest.approx(given, rel=1e-3, abs=1e-3)


def test_a_spatial_tree_keeps_the_pseudocosts_that_have_seen_more():
    ours, theirs = Pseudocosts(1), Pseudocosts(1)
    for costs, often, seldom, gain in ((ours, 0, 1, 1.0), (theirs, 1, 0, 100.0)):
        for key in (often, often, seldom):
            for side in (0, 1):
                costs.observe(key, side, 1.0, gain)
    ours.adopt(theirs)
    assert ours.is_reliable(0) and ours.is_reliable(1)
    assert ours.estimates(np.arange(2), np.ones((2, 2)))[0] == pytest.approx([1.1, 100.1])


def test_the_bound_covers_a_part_until_it_is_finished(monkeypatch):
    run = Run.of(read_pyomo(market_split(1, 2)).problem, Options(), Clock())
    books = Parts(run)
    books.give("half", 3.0)
    books.raise_bound(math.inf)
    lost = books.lend()
    books.hear(lost.number, [("quarter", 3.5)], 4.0, is_last=False)
    assert run.certificate.bound == 3.5
    assert books.another() == "quarter"
    books.raise_bound(9.0)
    assert run.certificate.bound == 4.0

    monkeypatch.setattr(parts, "_LONGEST_SILENCE", 0.0)
    assert books.another() == "half"
    books.hear(lost.number, [], 100.0, is_last=True)
    assert run.certificate.bound == 4.0
    books.raise_bound(5.0)
    assert (books.another(), run.certificate.bound) == (None, 5.0)


@pytest.mark.parametrize(("name", "optimum", "sense"), [("flay04m", FLAY04, 1), ("pointpack06", POINTPACK06, -1)])
def test_any_executor_searches_parts(name, optimum, sense, searched_elsewhere, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("quadcut.decomposition.shared_master.SharedMaster.race", idle_rival)
    callers = set()
    with ThreadPoolExecutor(2) as executor:
        result = quadcut.solve(
            name, master="scip", executor=executor, callback=lambda _: callers.add(threading.get_ident())
        )
    assert_proven(result, optimum, sense)
    assert searched_elsewhere
    assert callers == {threading.get_ident()}
    assert not list(tmp_path.iterdir())


def idle_rival(searcher, number):
    until(lambda: searcher._run.clock.stop)


def soft_maximum():
    """Its row has no structure, so its tangents come from compiled gradients. The optimum is at n = 2."""
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(domain=pyo.Integers, bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
    m.cost = pyo.Objective(expr=pyo.log(pyo.exp(m.n - 2.2) + pyo.exp(2.2 - m.n) + pyo.exp(m.x)) ** 2)
    return m


@pytest.mark.parametrize("master", [None, "highs"])
def test_a_rival_alone_can_end_the_run(master, eager, monkeypatch):
    def waiting(kind, model, cuts, refiner, run, driver):
        assert refiner._opaque.count
        until(run.reason_to_stop)

    monkeypatch.setattr("quadcut.decomposition.master_search._search", waiting)
    monkeypatch.setattr(crew, "_RACE", math.inf)
    monkeypatch.setattr(scip, "_FEWEST_LEAVES", math.inf)
    monkeypatch.setattr("quadcut.masters.registry._has_full_gurobi", lambda: False)
    with ThreadPoolExecutor(1) as executor:
        result = quadcut.solve(soft_maximum(), master=master, executor=executor, assume_convex=True)
    assert_proven(result, math.log(2 * math.cosh(0.2) + math.exp(-5)) ** 2)


def test_a_broken_executor_costs_only_time(eager):
    class Loses(Executor):
        def submit(self, *task):
            future = Future()
            future.set_exception(ConnectionError("gone"))
            return future

    (closed := ThreadPoolExecutor(1)).shutdown()
    for executor in (Loses(), closed):
        assert_proven(quadcut.solve("clay0203m", master="scip", executor=executor), 41573.26)


def test_a_short_run_starts_no_worker(monkeypatch):
    started, before = [], set(threading.enumerate())
    monkeypatch.setattr(crew, "_WORTH_PROCESSES", PATIENCE)
    monkeypatch.setattr(crew, "local_executor", started.append)
    assert quadcut.solve("synthes3", master="scip", threads=2).status == "optimal"
    assert not started and set(threading.enumerate()) == before


SCRIPT = """
import pickle, signal, sys, psutil, quadcut
from quadcut.search import crew, parts

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits it as ignored.
print("started", flush=True)
crew._WORTH_PROCESSES, hear = 0.0, parts.Parts.hear
def telling(*news, **more):
    parts.Parts.hear = hear
    hear(*news, **more)
    print("shared", flush=True)
parts.Parts.hear = telling
result = quadcut.solve(sys.argv[1], master="scip", threads=2)
workers = [child for child in psutil.Process().children() if "resource_tracker" not in " ".join(child.cmdline())]
print(result.status, result.stop, result.bound <= 1.0001 < result.objective, len(workers))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_ctrl_c_ends_the_workers_of_a_script_without_a_guard(tmp_path):
    market_split(6, 50).write(str(tmp_path / "split.nl"))
    (tmp_path / "script.py").write_text(SCRIPT)
    command, pipes = [sys.executable, "script.py", "split.nl"], dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=tmp_path, text=True, start_new_session=True, **pipes) as script:
        try:
            assert [script.stdout.readline() for _ in range(2)] == ["started\n", "shared\n"]
            children = psutil.Process(script.pid).children()
            os.killpg(script.pid, signal.SIGINT)  # as a terminal does
            assert script.communicate(timeout=PATIENCE) == ("feasible interrupted True 0\n", "")
        finally:
            script.kill()
    until(lambda: all(map(has_ended, children)))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_part_of_a_killed_dask_worker_is_searched_again(searched_elsewhere, monkeypatch, tmp_path):
    distributed, hear, killed = pytest.importorskip("distributed"), Parts.hear, []
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, **local) as cluster, distributed.Client(cluster) as client:
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host=127.0.0.1"]
        start += ["--nthreads=1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(start, cwd=tmp_path)]

        def killing(self, number, gifts, bound, *, is_last):
            """At the first news of a part. Dask hands its task to the next worker that joins."""
            if killed:
                return hear(self, number, gifts, bound, is_last=is_last)
            killed.append(number)
            workers[0].kill()
            workers.append(subprocess.Popen(start, cwd=tmp_path))

        monkeypatch.setattr(Parts, "hear", killing)
        monkeypatch.setattr(parts, "_LONGEST_SILENCE", PATIENCE)
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
            result = quadcut.solve("pointpack06", executor=client.get_executor())
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert_proven(result, POINTPACK06, -1)
    assert killed and result.seconds < PATIENCE
