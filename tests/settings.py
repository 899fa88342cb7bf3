"""The combinations of method and master that tests run. QUADCUT_EXHAUSTIVE=1 asks for all of them."""

import os
from importlib.util import find_spec

from quadcut.options import CONVEX_METHODS

MASTERS = ["scip", "highs", *(["gurobi"] if find_spec("gurobipy") else [])]
CAPABLE_MASTERS = [name for name in MASTERS if name != "highs"]  # they take quadratic and lazy rows
EXHAUSTIVE = bool(os.environ.get("QUADCUT_EXHAUSTIVE"))


def seeds(count):
    """QUADCUT_MODELS sets another number of random models, and QUADCUT_FIRST_SEED the first seed."""
    first = int(os.environ.get("QUADCUT_FIRST_SEED", "0"))
    return range(first, first + int(os.environ.get("QUADCUT_MODELS", count)))


def is_quadratic(method):
    return method.endswith(("QCUT", "HCUT")) or method.startswith("ROA")


def masters_for(method):
    return CAPABLE_MASTERS if is_quadratic(method) else MASTERS


def settings(turn, methods=11):
    """`auto` on every master, and some named methods. The methods and their masters rotate with `turn`."""
    chosen = [("auto", master) for master in MASTERS]
    if EXHAUSTIVE:
        return chosen + [(method, master) for method in CONVEX_METHODS for master in masters_for(method)]
    for place in range(methods):
        method = CONVEX_METHODS[(turn * methods + place) % len(CONVEX_METHODS)]
        chosen.append((method, masters_for(method)[(turn + place) % len(masters_for(method))]))
    return chosen
