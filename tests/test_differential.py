"""Every convex method against enumeration, on random small convex MINLPs.

QUADCUT_MODELS sets their number and QUADCUT_FIRST_SEED the first seed. Run as a script, it logs its progress.
"""

import math
import time

import pytest
from random_models import PLAIN, RandomModel
from settings import is_quadratic, masters_for, seeds

import quadcut
from quadcut.options import CONVEX_METHODS
from quadcut.readers.pyomo_model import read_pyomo

SEEDS = seeds(10)


def options_for(seed):
    """Masters and tree modes rotate. `auto` runs twice, so that it sees the model plain and disguised."""
    for place, method in enumerate(["auto", "auto", *CONVEX_METHODS]):
        masters = masters_for(method)
        master = masters[(seed + place) % len(masters)]
        single_tree = master != "highs" and not is_quadratic(method) and (seed + place) % 4 < 2
        if method == "auto" and master != "highs":
            single_tree = (seed + place) % 5 > 0
        yield {"method": method, "master": master, "single_tree": single_tree}


def fault(model, least, result):
    if least == math.inf:
        return None if result.status == "infeasible" else "it is infeasible"
    if result.status != "optimal":
        return result.reason
    z = [result.values.get(f"z{j}", centre) for j, centre in enumerate(model.centre)]
    size = max(1.0, abs(least))
    if model.violation(z) > 2e-4 or abs(model.sense * result.objective - model.objective(z, PLAIN)) > 1e-8 * size:
        return "the point is infeasible or has another objective"
    if any(step.bound is not None and model.sense * step.bound > least + 2e-5 * size for step in result.history):
        return "a bound lies beyond the optimum"
    return "the optimum differs" if abs(model.sense * result.objective - least) > 2e-4 * size else None


def disagreements(seed):
    model = RandomModel(seed)
    least = model.least()
    problems = [read_pyomo(model.pyomo(disguise)).problem for disguise in (None, seed)]
    for place, options in enumerate(options_for(seed)):
        disguised = (seed // 6 + place) % 2
        try:
            result = quadcut.solve(
                problems[disguised], threads=1, **options, callback=lambda step: step.iteration > 300
            )
            why = fault(model, least, result)
        except Exception as error:
            result = why = error
        if why:
            yield f"seed {seed}, {options}, disguised {disguised}: {result!r} against {model.sense * least}: {why}"


# The added seeds upset a master's numerics, but for the last, whose geometric mean has a negated factor.
@pytest.mark.parametrize("seed", sorted({*SEEDS, 322, 363, 535, 642, 659, 2364, 4773}))
def test_every_method_agrees_with_enumeration(seed):
    assert list(disagreements(seed)) == []


if __name__ == "__main__":
    count = 0
    for done, seed in enumerate(SEEDS, 1):
        for line in disagreements(seed):
            count += 1
            print(line, flush=True)
        if done % 25 == 0 or done == len(SEEDS):
            print(f"{done} of {len(SEEDS)} models, {count} disagreements, {time.process_time():.0f} CPU s", flush=True)
    raise SystemExit(count > 0)
