"""A first point of a large model, from products with its Jacobian alone: no analysis, no LP and no factorisation."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from quadcut.model.arrays import Matrix, Vector
from quadcut.model.problem import Problem
from quadcut.runtime.clock import checkpoint
from quadcut.search.run import Run
from quadcut.subproblems.nlp import default_start, fixed_box

Linearisation = Callable[[Vector], tuple[Vector, Matrix]]  # the rows' values and their Jacobian

_LARGE = 5000  # variables; a smaller model is analysed before anyone misses a point
_ACCURATE = 1e-7  # of a row's miss, in units of its coefficients if they are small
_MOST_ROUNDS, _STEPS = 25, 60
_MOST_STALLS = 3


def offer_projection(run: Run) -> None:
    """Moves the start onto the rows, whatever that costs in the objective."""
    problem = run.certificate.problem
    if problem.size < _LARGE or run.certificate.point is not None or problem.is_conditional:
        return
    with np.errstate(all="ignore"):
        rows, box = _linearisation(problem), _with_unlocked_integers_fixed(problem)
        x = _projected(problem, rows, default_start(problem), *box)
        if x is not None:
            x = _projected(problem, rows, x, *fixed_box(problem, x))
    if x is not None and run.certificate.offer(x):
        run.history.record(-np.inf, 0, masters=0)


def _with_unlocked_integers_fixed(problem: Problem) -> tuple[Vector, Vector]:
    """An integer that no row keeps from rising may as well take its upper bound, and likewise for falling."""
    lower, upper, (up, down) = problem.lower, problem.upper, problem.locks
    plain = problem.integer & (upper - lower < 1e3)
    plain[problem.nonlinear_columns] = False
    falls, rises = plain & (down == 0), plain & (up == 0) & (down > 0)
    return np.where(rises, np.floor(upper), lower), np.where(falls, np.ceil(lower), upper)


def _linearisation(problem: Problem) -> Linearisation:
    if not problem.nonlinear.nnz:
        return lambda x: (problem.linear @ x, problem.linear)
    from quadcut.model.symbolic import Functions

    functions = Functions(problem.graph, problem.terms, problem.nonlinear, problem.linear, finite=True)
    return lambda x: (functions.values(x), functions.jacobian(x))


def _projected(problem: Problem, rows: Linearisation, x: Vector, lower: Vector, upper: Vector) -> Vector | None:
    """Gauss-Newton steps on the squared violation. None once they stop gaining."""
    x, least, stalls = np.clip(x, lower, upper), np.inf, 0
    # Variables with a wide range move in larger steps.
    units = np.where(upper - lower < np.inf, np.sqrt(upper - lower), 1.0).clip(max=30.0)
    for _ in range(_MOST_ROUNDS):
        values, jacobian = rows(x)
        low, high = problem.row_lower - values, problem.row_upper - values
        missed = np.abs(np.clip(0.0, low, high))
        if (missed <= _ACCURATE * (abs(jacobian) @ np.ones(problem.size)).clip(max=1.0)).all():
            return x
        stalls += not missed.sum() < 0.7 * least
        if stalls > _MOST_STALLS or not np.isfinite(least := min(missed.sum(), least)):
            break
        # Aiming a little inside the inequalities ends the search for them after finitely many steps.
        margin = np.minimum(0.1 * missed, (high - low) / 4)
        x = x + _step(jacobian, units, (low + margin, high - margin), (lower - x, upper - x))
    return None


def _step(matrix: Matrix, units: Vector, sides: tuple[Vector, Vector], box: tuple[Vector, Vector]) -> Vector:
    """Accelerated projected gradients. The step sizes come from a diagonal matrix above the Hessian."""
    sizes, transposed = abs(matrix), sparse.csr_array(matrix.T)
    weights = 1 / np.maximum((sizes.multiply(sizes) @ units**2), 1e-200) * (sizes @ units > 0)
    lengths = units / np.maximum(sizes.T @ (weights * (sizes @ units)), 1e-200)
    step = ahead = np.zeros(len(units))
    for count in range(_STEPS):
        checkpoint()
        activity = matrix @ ahead
        missed = np.clip(activity, *sides) - activity
        if not missed.any():
            return np.clip(ahead, *box)
        before, step = step, np.clip(ahead + lengths * (transposed @ (weights * missed)), *box)
        ahead = step + count / (count + 3) * (step - before)
    return step
