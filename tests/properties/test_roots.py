"""The named methods prove random on/off models with roots, logarithms and exponentials.

QUADCUT_MODELS sets their number and QUADCUT_FIRST_SEED the first seed. Run as a script, it logs its progress.
"""

import itertools
import math
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from settings import seeds

import quadcut

SEEDS = seeds(8)
METHODS = ["OA", "OA-QCUT", "PSC-MQCUT"]
OTHERS = ["PSC", "GBD", "OA-HCUT", "ECP", "OA-MHCUT"]
CAP = 50.0


class Unit:
    """While it is on, it turns a feed x into at most `output(x)`, at a convex cost."""

    def __init__(self, random):
        self.kind = random.choice(["sqrt", "power", "log", "exp"], p=[0.4, 0.3, 0.15, 0.15])
        self.gain, self.exponent, self.price, self.fixed, self.rate, self.centre = (
            random.uniform([0.8, 0.3, 0.5, 0.5, 0.1, 0.5], [2.2, 0.85, 2.2, 3.5, 0.9, 3]).round(2).tolist()
        )
        self.most, self.least = float(random.choice([10, 40, 1000])), float(random.choice([0, 0, 1.1]))
        self.cost_kind, self.link = random.choice(["linear", "square", "exp"]), random.choice(["plain", "off", "chain"])

    def output(self, x, library):
        if self.kind in ("log", "exp"):
            return self.gain * library.log(1 + x)
        return self.gain * (library.sqrt(x) if self.kind == "sqrt" else x**self.exponent)

    def cost(self, x, library):
        if self.cost_kind == "exp":
            return library.exp(self.rate / 2 * x)
        return self.rate * (x if self.cost_kind == "linear" else (x - self.centre) ** 2)

    def best(self, premiums):
        """For each premium on the output: the least cost net of it while on. Ternary search on a convex function."""

        def net(x):
            return self.cost(x, np) - (self.price + premiums) * np.minimum(self.output(x, np), CAP)

        low, high = np.full(len(premiums), self.least), np.full(len(premiums), self.most)
        for _ in range(70):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            rises = net(left) <= net(right)
            low, high = np.where(rises, low, left), np.where(rises, right, high)
        return net(low) + self.fixed


class Plant:
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.units = [Unit(random) for _ in range(random.integers(2, 5))]
        self.demand, self.most_on = round(random.uniform(0.5, 4.5), 2), int(random.integers(1, 3))

    def pyomo(self):
        m, places = pyo.ConcreteModel(), range(len(self.units))
        m.x, m.intake = pyo.Var(places, bounds=(0, None)), pyo.Var(places, bounds=(0, None))
        m.y, m.b, m.rows = pyo.Var(places, bounds=(0, CAP)), pyo.Var(places, domain=pyo.Binary), pyo.ConstraintList()
        on = [1 - m.b[k] if unit.link == "off" else m.b[k] for k, unit in enumerate(self.units)]
        for k, unit in enumerate(self.units):
            if unit.link == "chain":
                m.rows.add(m.x[k] <= m.intake[k])
            m.rows.add((m.intake if unit.link == "chain" else m.x)[k] <= unit.most * on[k])
            if unit.least:
                m.rows.add(m.x[k] >= unit.least * on[k])
            made = unit.output(m.x[k], pyo)
            m.rows.add(pyo.exp(m.y[k] / unit.gain) - 1 <= m.x[k] if unit.kind == "exp" else m.y[k] <= made)
        m.rows.add(sum(m.y[:]) >= self.demand)
        m.rows.add(sum(on) <= self.most_on)
        costs = (u.cost(m.x[k], pyo) + u.fixed * on[k] - u.price * m.y[k] for k, u in enumerate(self.units))
        m.cost = pyo.Objective(expr=sum(costs))
        return m

    def least(self):
        """By enumeration. Only the demand couples the units, so its dual function in one premium gives each value."""
        values = [math.inf]
        for count in range(1, self.most_on + 1):
            for on in itertools.combinations(self.units, count):
                if sum(unit.output(unit.most, np) for unit in on) >= self.demand:
                    premiums = np.append(0, np.geomspace(1e-3, 1e12, 150))
                    for _ in range(4):
                        dual = premiums * self.demand + sum(unit.best(premiums) for unit in on)
                        top = int(np.argmax(dual))
                        premiums = np.linspace(premiums[max(top - 1, 0)], premiums[min(top + 1, len(dual) - 1)], 40)
                    values.append(dual.max() + sum(unit.cost(0.0, np) for unit in self.units if unit not in on))
        return min(values)


def disagreements(seed, methods):
    plant = Plant(seed)
    least = plant.least()
    slack = 2e-4 * abs(least) + 1e-5
    for method in methods:
        result = quadcut.solve(plant.pyomo(), method, threads=1, callback=lambda step: step.iteration > 200)
        if least == math.inf:
            is_right = result.status == "infeasible"
        else:
            is_right = result.status == "optimal" and abs(result.objective - least) <= slack
            is_right &= all(step.bound is None or step.bound <= least + slack / 10 for step in result.history)
        if not is_right:
            yield f"seed {seed}, {method}: {result.status} at {result.objective}, not {least}: {result.reason}"


# The added seeds upset the propagation in SCIP's quadratic rows, and its presolve and separators with extreme cuts.
@pytest.mark.parametrize("seed", sorted({*SEEDS, 158, 234, 40155, 60258, 60303, 61065}))
def test_the_named_methods_agree_with_enumeration(seed):
    assert list(disagreements(seed, [*METHODS, OTHERS[seed % len(OTHERS)]])) == []


if __name__ == "__main__":
    count = 0
    for done, seed in enumerate(SEEDS, 1):
        for line in disagreements(seed, [*METHODS, OTHERS[seed % len(OTHERS)]]):
            count += 1
            print(line, flush=True)
        if done % 25 == 0 or done == len(SEEDS):
            print(f"{done} of {len(SEEDS)} models, {count} disagreements, {time.process_time():.0f} CPU s", flush=True)
    raise SystemExit(count > 0)
