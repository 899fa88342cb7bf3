"""The last NLP: it sharpens the incumbent and gives the duals."""

import numpy as np

from quadcut.model.arrays import Vector
from quadcut.model.evaluation import row_values
from quadcut.model.problem import Problem
from quadcut.reformulations.absolute_values import without_absolute_values
from quadcut.reformulations.scaling import in_moderate_units
from quadcut.result import Status
from quadcut.search.run import Run
from quadcut.subproblems.nlp import Subproblems, fixed_box


def polish(run: Run) -> dict[str, dict[str, float]]:
    """Cuts place a point only to about the square root of their tolerance."""
    certificate, x = run.certificate, run.certificate.answer
    if x is None or certificate.status is Status.UNBOUNDED or run.clock.stop or not x.size:
        return {}
    if x is certificate.polished and not run.options.duals:
        return {}
    # The duals belong to the user's rows: implied bounds and the rows of a hull would take a share of them.
    problem = certificate.original.in_force(x)
    curved = not problem.integer[problem.nonlinear_columns].all()
    if not run.options.duals and not (curved and Subproblems.is_quick(problem)):
        return {}
    own = Run.of(problem, run.options, run.clock)
    scaling = [in_moderate_units] if certificate.is_rescaled or run.options.duals else []
    for step in (without_absolute_values, *scaling):
        if (rewrite := step(own.certificate.problem)) is not None:
            own.certificate.follow(rewrite)
    start = own.certificate.forth(x)
    solution = (subproblems := own.subproblems()).minimise(*fixed_box(own.certificate.problem, start), start)
    if not solution.solved:
        return {}
    certificate.offer_polished(x := certificate.forth(own.certificate.back(solution.x)))
    certificate.polished = certificate.solution
    limit = certificate.objective + certificate.tolerance(certificate.objective)
    if not run.options.duals or certificate.checked(x, below=limit) is None:
        return {}
    slopes = own.certificate.original_slopes(subproblems.lagrangian_gradient(solution))
    return {
        "duals": _by_row(problem, own.certificate.original_duals(solution.row_duals)),
        "reduced_costs": {name: cost for name, cost in problem.named(slopes).items() if np.isfinite(cost)},
    }


def slacks(problem: Problem, x: Vector) -> dict[str, float]:
    """How far each row in force is from its nearer side."""
    problem = problem.in_force(x)
    activity = row_values(problem, x)
    return _by_row(problem, np.maximum(np.minimum(activity - problem.row_lower, problem.row_upper - activity), 0.0))


def _by_row(problem: Problem, values: Vector) -> dict[str, float]:
    rows = enumerate(zip(problem.row_names, values.tolist(), strict=True))
    return {name: value for row, (name, value) in rows if row not in problem.helper_rows and np.isfinite(value)}
