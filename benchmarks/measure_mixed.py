"""Times convex models with and without a small bilinear block.

python benchmarks/measure_mixed.py WORK.py MODEL.nl...
"""

import runpy
import sys
import time
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

import quadcut
from quadcut.benchmarks.runners.rebuild import pyomo_model
from quadcut.readers import read_file


def with_block(path: str, kind: str, best: dict[str, float], objective: float) -> Any:
    """A block on new variables costs about 1% of the objective. `linked` ties it to the model, and `own` cuts the
    plain optimum off with a product of the model's variables."""
    m = pyomo_model(read_file(path))
    goal, x = next(m.component_data_objects(pyo.Objective)), list(m.component_data_objects(pyo.Var))
    pairs = zip(x, best.values(), strict=True)
    positive = [(v, value) for v, value in pairs if value > max(v.lb or 0, 0) + 0.01]
    used = [(v, value) for v, value in positive if v.is_continuous() and v.lb is not None] or positive
    (u, a), (v, b) = used[0], used[len(used) // 2]
    if kind == "own":
        m.block = pyo.Constraint(expr=u * v <= 0.99 * a * b)
    elif kind != "plain":
        m.z = pyo.Var(range(3), bounds=(0, 4))
        m.block = pyo.Constraint(expr=m.z[0] * m.z[1] - m.z[1] * m.z[2] == 1 + (0.2 * u / a if kind == "linked" else 0))
        goal.expr += goal.sense * 0.003 * abs(objective) * (m.z[0] + 2 * m.z[1] - 0.3 * m.z[0] * m.z[2])
    return m


def timed(model: Any) -> tuple[quadcut.Result, str]:
    began = time.process_time()
    result = quadcut.solve(model, threads=1, time_limit=30)
    return result, f"{time.process_time() - began:6.2f} {result.status:9}"


def lines(work: str, paths: list[str]) -> Iterator[str]:
    sites = runpy.run_path(work)["quadratic_sites"]
    yield f"{'quadratic_sites':24} plain            blend"
    for seed in range(4, 9):
        yield f"{seed:<22}" + " ".join(timed(sites(seed, blend=blend))[1] for blend in (False, True))
    yield f"{'':24} plain            apart            linked           own"
    for path in paths:
        plain = quadcut.solve(path, threads=1)
        models = (with_block(path, kind, plain.values, plain.objective) for kind in ("plain", "apart", "linked", "own"))
        yield f"{path.split('/')[-1]:22}" + " ".join(timed(model)[1] for model in models)


if __name__ == "__main__":
    for line in lines(sys.argv[1], sys.argv[2:]):
        print(line, flush=True)
