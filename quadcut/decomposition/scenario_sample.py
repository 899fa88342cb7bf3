"""A design for a model with many scenarios, from the same model with a few of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from quadcut.analysis.blocks import may_have_blocks
from quadcut.analysis.convexity import convex_form
from quadcut.model.arrays import Matrix, Vector, components, entry_rows
from quadcut.model.problem import Problem
from quadcut.model.tape import columns_below
from quadcut.options import Options
from quadcut.reformulations.lifting import lift
from quadcut.result import Stop
from quadcut.runtime.clock import Clock
from quadcut.search.run import Run
from quadcut.subproblems.nlp import default_start, fixed_box

_LARGE = 3000  # columns
_FEWEST_SCENARIOS = 20
_SAMPLE_COLUMNS, _SMALLEST_SAMPLE = 900, 4
_LONG_ROW = 100, 0.01  # entries, and their share of the columns, from which a row is taken for a sum over scenarios
_GAP = 0.003
_SECONDS_PER_COLUMN = 1e-3  # a few times what the blocks take to a first design
_SHARE_OF_TIME = 0.4


def offer_sampled_design(run: Run, search: Callable[[Run], object]) -> None:
    """The integers come from a search of the sample, and the rest from one NLP of the whole."""
    problem = run.certificate.problem
    if problem.size < _LARGE or not 0 < problem.integer.sum() < problem.size / _FEWEST_SCENARIOS:
        return
    if problem.is_conditional or problem.ordered_sets or (found := _sample(problem)) is None:
        return
    sample, kept = found
    if _can_wait_for_blocks(sample, run):
        return
    clock = Clock(_SHARE_OF_TIME * run.clock.left)
    alone = Run.of(sample, Options(gap=_GAP, threads=1, master=run.options.master, nlp=run.options.nlp), clock)

    def halt() -> None:
        clock.halt(Stop.INTERRUPTED)
        clock.interrupt_libraries()

    with run.clock.interruptible(halt), clock.abortable():
        search(alone)
    if alone.certificate.solution is not None:
        x = default_start(problem)
        x[kept] = alone.certificate.solution
        if run.certificate.offer(run.subproblems().minimise(*fixed_box(problem, x), x).x):
            run.history.record(-np.inf, 0, masters=0)


def _can_wait_for_blocks(sample: Problem, run: Run) -> bool:
    """Block decomposition finds a design nearly as soon, and its work counts towards the proof."""
    problem, options = run.certificate.problem, run.options
    if options.method != "auto" or options.emphasis == "points" or options.callback is not None:
        return False
    if (options.time_limit or np.inf) < _SECONDS_PER_COLUMN * problem.size or _has_long_rows(problem):
        return False
    convex = convex_form(sample, separate=True)
    form = None if convex.unproven or convex.omitted else lift(convex, relaxed=True)
    return form is not None and not form.opaque and may_have_blocks(problem.size, int(problem.integer.sum()))


def _has_long_rows(problem: Problem) -> bool:
    return bool((np.diff(problem.linear.indptr) + np.diff(problem.nonlinear.indptr) >= _LONG_ROW[0]).any())


def _sample(problem: Problem) -> tuple[Problem, np.ndarray] | None:
    """The smaller problem and its columns. In the objective and in long rows, few scenarios stand for all."""
    if (terms := columns_below(problem.graph, problem.terms, problem.size)) is None:
        return None
    rows = sparse.csr_array(abs(problem.linear) + abs(problem.nonlinear) @ terms)
    is_long = np.diff(rows.indptr) >= max(_LONG_ROW[0], _LONG_ROW[1] * problem.size)
    if (weights := _weights(problem, sparse.csr_array(sparse.vstack([rows[~is_long], terms])))) is None:
        return None
    kept, in_scenario = weights > 0, (weights > 1).astype(float)
    kept_terms, kept_rows = terms @ ~kept == 0, is_long | (rows @ ~kept == 0)
    term_weights = np.where(terms @ in_scenario > 0, weights.max(), 1.0)

    def sampled(matrix: Matrix, factors: Vector, chosen: np.ndarray) -> Matrix:
        matrix = matrix.copy()
        matrix.data *= np.where(is_long[entry_rows(matrix)], factors[matrix.indices], 1.0)
        return matrix[kept_rows][:, chosen]

    graph, columns = problem.graph.copy(), np.flatnonzero(kept)
    nodes = np.array(problem.terms, dtype=int)[kept_terms].tolist()
    places = {graph.node(graph.variable(j)): graph.variable(k) for k, j in enumerate(columns.tolist())}
    renumbered = graph.substitute(nodes, places)
    return replace(
        problem,
        graph=graph,
        terms=tuple(graph.node(renumbered[node]) for node in nodes),
        names=tuple(problem.names[j] for j in columns),
        **{name: getattr(problem, name)[kept] for name in ("lower", "upper", "integer", "start", "hidden")},
        row_names=tuple(problem.row_names[row] for row in np.flatnonzero(kept_rows)),
        linear=sampled(problem.linear, weights, kept),
        nonlinear=sampled(problem.nonlinear, term_weights, kept_terms),
        row_lower=problem.row_lower[kept_rows],
        row_upper=problem.row_upper[kept_rows],
        cost=(problem.cost * weights)[kept],
        term_cost=(problem.term_cost * term_weights)[kept_terms],
        disjunctions=(),
    ), columns


def _weights(problem: Problem, links: Matrix) -> Vector | None:
    """How many columns each stands for. Scenarios are the parts of equal size that only much-used columns join."""
    is_shared = problem.integer | (np.bincount(links.indices, minlength=problem.size) >= _FEWEST_SCENARIOS)
    links = links @ sparse.diags_array((~is_shared).astype(float))
    links.eliminate_zeros()
    labels = components(links)[: problem.size]
    sizes = np.bincount(labels)
    size = int(np.argmax(np.bincount(sizes[labels[~is_shared]], minlength=1)))
    scenarios = np.unique(labels[~is_shared & (sizes[labels] == size)])
    count = max(_SAMPLE_COLUMNS // max(size, 1), _SMALLEST_SAMPLE)
    if len(scenarios) < max(_FEWEST_SCENARIOS, 3 * count) or len(scenarios) * size < 0.8 * problem.size:
        return None
    weights = np.ones(len(sizes))
    weights[scenarios] = 0.0
    weights[scenarios[((np.arange(count) + 0.5) * len(scenarios) / count).astype(int)]] = len(scenarios) / count
    return weights[labels]
