"""Random nested GDP models against Pyomo's `gdp.bigm`, whose MILP SciPy solves.

QUADCUT_MODELS sets their number and QUADCUT_FIRST_SEED the first seed.
"""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.repn import generate_standard_repn
from scipy.optimize import Bounds, LinearConstraint, milp
from settings import seeds

import quadcut
from quadcut.model.check import worst_violation
from quadcut.readers.pyomo_model import read_pyomo
from quadcut.reformulations.disjunctions import big_m, hull

SEEDS = seeds(30)
SETTINGS = [("auto", None), ("auto", "scip"), ("OA", "scip"), ("auto", "highs"), ("SBB", None), ("OA", "highs")]


class RandomGdp:
    """Curved models square an integer, which the oracle can write with chords."""

    def __init__(self, seed, chords=False):
        self.draws, self.chords, self.disjuncts = random.Random(seed), chords, []
        draws, self.model = self.draws, (m := pyo.ConcreteModel())
        m.x = pyo.Var(range(3), bounds=lambda m, k: draws.choice([(0, 8), (-6, 6), (2, 9), (-7, -1)]))
        m.n = pyo.Var(domain=pyo.Integers, bounds=(-2, 4))
        m.square = pyo.Var(bounds=(0, 16))
        m.chords = pyo.Constraint(range(-2, 4), rule=lambda m, k: m.square >= k * k + (2 * k + 1) * (m.n - k))
        self.is_curved = draws.random() < 0.4
        for number in range(draws.randint(1, 2)):
            self.add_disjunction(m, f"top{number}", depth=0)
        for number in range(draws.randint(0, 2)):
            place = m if draws.random() < 0.6 else draws.choice(self.disjuncts)
            place.add_component(f"logic{number}", pyo.LogicalConstraint(expr=self.proposition()))
        priced = draws.sample(self.disjuncts, draws.randint(0, len(self.disjuncts)))
        costs = [draws.randint(-4, 6) * each.binary_indicator_var for each in priced]
        m.cost = pyo.Objective(expr=sum(costs) + sum(draws.choice([-2, -1, 1, 3]) * v for v in [*m.x.values(), m.n]))
        if draws.random() < 0.25:
            draws.choice(self.disjuncts).indicator_var.fix(draws.random() < 0.6)

    def add_disjunction(self, block, name, depth):
        draws = self.draws
        block.add_component(f"{name}_parts", parts := Disjunct(range(draws.randint(2, 3))))
        block.add_component(name, Disjunction(expr=list(parts.values()), xor=draws.random() < 0.8))
        for part in parts.values():
            self.disjuncts.append(part)
            part.rows = pyo.ConstraintList()
            for _ in range(draws.randint(0, 3)):
                part.rows.add(self.row())
            if depth < 2 and draws.random() < (0.5, 0.2)[depth]:
                self.add_disjunction(part, "inner", depth + 1)

    def row(self):
        draws, m = self.draws, self.model
        chosen = draws.sample([*m.x.values(), m.n], draws.randint(1, 3))
        weights = [draws.choice([-2, -1, 1, 2]) for _ in chosen]
        body = sum(a * v for a, v in zip(weights, chosen, strict=True))
        side = sum(a * draws.randint(v.lb, v.ub) for a, v in zip(weights, chosen, strict=True))
        if self.is_curved and draws.random() < 0.4:
            return body + (m.square if self.chords else m.n**2) <= side + 3
        return draws.choice([body <= side, body >= side, body == side, pyo.inequality(side - 1, body, side + 2)])

    def proposition(self):
        a, b, c = (self.draws.choice(self.disjuncts).indicator_var for _ in range(3))
        return self.draws.choice([a.implies(b), a.equivalent_to(b), a | ~c, pyo.atmost(1, a, b, c), (a & b).implies(c)])


def oracle(model):
    # One at a time: Pyomo would share a negation between disjuncts, and define it only while the first is chosen.
    for logic in list(model.component_data_objects(pyo.LogicalConstraint, descend_into=(pyo.Block, Disjunct))):
        pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(model, targets=[logic])
    # Pyomo's own M is negative for a row that always holds, and then cuts off points under two false indicators.
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=128)
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    forms = [generate_standard_repn(body) for body in [model.cost.expr, *(row.body for row in rows)]]
    variables = {id(v): v for form in forms for v in form.linear_vars}
    places, matrix = {key: j for j, key in enumerate(variables)}, np.zeros((len(forms), len(variables)))
    for line, form in zip(matrix, forms, strict=True):
        line[[places[id(v)] for v in form.linear_vars]] = form.linear_coefs
    sides = np.array([(row.lb, row.ub) for row in rows], dtype=float).T - [form.constant for form in forms[1:]]
    sides = np.where(np.isnan(sides), [[-np.inf], [np.inf]], sides)
    box, integer = np.array([v.bounds for v in variables.values()]).T, [v.is_integer() for v in variables.values()]
    limits, options = LinearConstraint(matrix[1:], *sides), {"mip_rel_gap": 0}
    answer = milp(matrix[0], constraints=limits, bounds=Bounds(*box), integrality=integer, options=options)
    assert answer.status in (0, 2), answer.message
    return answer.fun + forms[0].constant if answer.success else None


def assert_holds(block):
    for row in block.component_data_objects((pyo.Constraint, pyo.LogicalConstraint), descend_into=False):
        assert row.slack() >= -1e-5 if row.ctype is pyo.Constraint else pyo.value(row.expr), row.name
    for disjunction in block.component_data_objects(Disjunction, descend_into=False):
        chosen = [each for each in disjunction.disjuncts if each.indicator_var.value]
        assert len(chosen) == 1 or (chosen and not disjunction.xor), disjunction.name
        for each in chosen:
            assert_holds(each)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_loa_proves_a_convex_model_and_claims_nothing_of_another(seed):
    best, model = oracle(RandomGdp(seed, chords=True).model), RandomGdp(seed).model
    if is_bent := seed % 2 == 1:
        # The same optimum, behind rows that are not convex.
        model.wave = pyo.Var(bounds=(-9, 9))
        model.bent = Disjunction(expr=[[model.wave == pyo.sin(3 * v)] for v in (model.x[0], model.x[1])])
    result = quadcut.solve(model, "LOA", master=(None, "highs", "scip")[seed % 3], threads=1, gap=1e-7)
    if best is None:
        assert result.status in (("infeasible", "unknown") if is_bent else ("infeasible",)), result.reason
    else:
        assert_holds(model)
        assert result.objective == pytest.approx(best, abs=1e-4)
        assert (result.status, result.bound) == (
            ("feasible", None) if is_bent else ("optimal", pytest.approx(best, abs=1e-4))
        )


# The added seeds have a negation in two disjuncts, and a row whose M shrinks to nearly nothing.
@pytest.mark.parametrize("seed", sorted({*SEEDS, 40848, 60004}))
def test_a_nested_model_agrees_with_pyomo(seed):
    best, model = oracle(RandomGdp(seed, chords=True).model), RandomGdp(seed).model
    method, master = SETTINGS[seed % len(SETTINGS)]
    result = quadcut.solve(model, method, master=master, threads=1, gap=1e-7)
    assert result.status == ("infeasible" if best is None else "optimal"), result.reason
    if best is not None:
        assert result.objective == pytest.approx(best, abs=1e-4)
        assert_holds(model)
        problem = read_pyomo(model).problem
        for rewrite in filter(None, (big_m(problem), hull(problem)) if not problem.hidden.any() else ()):
            assert worst_violation(rewrite.problem, rewrite.forth(problem.start)) < 1e-5, "a pass lost the optimum"
