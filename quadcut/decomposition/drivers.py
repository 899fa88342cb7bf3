"""The drivers that plans name."""

import logging
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from quadcut.analysis.blocks import may_have_blocks
from quadcut.analysis.conditioning import doubtful_row
from quadcut.analysis.convexity import ConvexForm, Side, convex_form
from quadcut.analysis.forms import Quadratic
from quadcut.decomposition.block_search import search_by_blocks, wants_blocks
from quadcut.decomposition.independent_parts import settle_nonconvex_parts
from quadcut.decomposition.master_search import search_extended, search_unlifted
from quadcut.decomposition.reach import within_reach
from quadcut.decomposition.support_tree import search_supports
from quadcut.decomposition.user_cuts import UserCuts
from quadcut.masters.registry import master_class
from quadcut.reformulations.lifting import defines_objective, lift
from quadcut.result import Status, Stop
from quadcut.search.certificate import REFUTED, Certificate
from quadcut.search.plan import Plan
from quadcut.search.run import Run

logger = logging.getLogger("quadcut")

_CONFIRMATION = 3e5  # simplex iterations for the tree of safe bounds, where the masters' word is not enough
_MANY_TERMS = 100
_FEW_INTEGERS, _INTEGERS_PER_CONTINUOUS = 5, 8


def published(plan: Plan, run: Run) -> Stop:
    """A convex method as its paper has it, on the model's own functions."""
    if not run.options.check_cuts:
        within_reach(run, free_variables=True)
    convex = _taken_for_convex(convex_form(run.certificate.problem), run.certificate, run.options.assume_convex)

    def search() -> Stop:
        is_large = wants_blocks(plan, run.options) and may_have_blocks(convex.problem.size, 0)
        if is_large and (form := lift(convex, relaxed=True)) and (stop := search_by_blocks(form, plan, run)):
            return stop
        return search_unlifted(convex, plan, run)

    stop = search() if convex.omitted or run.options.strategies else _confirmed(search, plan, run)
    if convex.omitted and not run.reason_to_stop():
        run.certificate.note(f"only the convex side of {place_of(convex.omitted[0])} gave cuts")
    return stop


def automatic(plan: Plan, run: Run) -> Stop:
    """Convex first: in a master's tree as far as that goes, and then in our own."""
    within_reach(run)
    convex = convex_form(run.certificate.problem, separate=True)
    is_mixed = (convex.unproven or convex.omitted) and not (run.options.assume_convex or run.options.relaxation)
    if (
        is_mixed
        and not plan.strategies
        and settle_nonconvex_parts(convex, run, partial(spatial, plan, most_work=_CONFIRMATION / 10))
    ):
        convex = convex_form(run.certificate.problem, separate=True)
    if run.options.assume_convex:
        convex = _taken_for_convex(convex, run.certificate, is_assumed=True)
    run.scheduler.share(convex)
    own = UserCuts(convex, plan, run) if plan.strategies else None

    @np.errstate(all="ignore")  # Infinite bounds, poles and overflow are ordinary here.
    def search(*, relaxed: bool) -> Stop:
        if not (own or convex.unproven or convex.omitted) and (stop := search_supports(convex, run)) is not None:
            return stop
        if (form := lift(convex, relaxed=relaxed)) is None:
            run.certificate.raise_bound(run.certificate.cutoff)
            return Stop.PROVEN
        if (stop := search_by_blocks(form, plan, run)) is not None:
            return stop
        return search_extended(convex, form, plan, run, own)

    if not convex.unproven and not convex.omitted:
        return search(relaxed=True) if own else _confirmed(partial(search, relaxed=True), plan, run)
    logger.info("%s is not proven convex", place_of([*convex.unproven, *convex.omitted][0]))
    run.scheduler.advance()
    if doubtful_row(convex.problem) is None:
        if not convex.unproven and all(defines_objective(convex.problem, s.row) != s.sign for s in convex.omitted):
            search(relaxed=True)
        if not run.reason_to_stop() and run.options.relaxation is None and _suits_a_master(convex, run):
            search(relaxed=False)
    if run.certificate.doubts and not own and not run.clock.stop:
        run.certificate.forget_bound()
    return run.reason_to_stop() or spatial(plan, run, own)


def spatial(plan: Plan, run: Run, own: UserCuts | None = None, most_work: float = math.inf) -> Stop:
    from quadcut.decomposition.spatial import search_globally  # Convex models never load it.

    if own is None and run.options.strategies:
        own = UserCuts(convex_form(run.certificate.problem), plan, run)
    # Infinite bounds and poles are ordinary here.
    with np.errstate(all="ignore"):
        return search_globally(run, own, most_work)


def _suits_a_master(convex: ConvexForm, run: Run) -> bool:
    """A master's tree wins where the model is mostly convex, or mostly an integer program."""
    problem, sides = convex.problem, [convex.objective, *convex.sides, *convex.omitted]
    if run.options.single_tree is not None:
        return run.options.single_tree
    terms = (term.form for side in sides for term in side.expansion.terms)
    proven = sum(len(form.columns) if isinstance(form, Quadratic) else 1 for form in terms)
    faults = {node for side in sides for node in side.faults}
    nonconvex = problem.graph.columns(faults)
    proven = max(proven, len(problem.nonlinear_columns) - 2 * len(nonconvex))  # One term may be most of the model.
    integers = int((problem.integer & (problem.lower < problem.upper)).sum())
    if proven >= 2 * len(faults) and (integers > _FEW_INTEGERS or proven >= _MANY_TERMS):
        return True
    continuous = int((~problem.integer[nonconvex]).sum())
    is_integer_program = integers > max(_FEW_INTEGERS, _INTEGERS_PER_CONTINUOUS * continuous)
    return is_integer_program and master_class(run.options.master).takes_local_rows


def _confirmed(search: Callable[[], Stop], plan: Plan, run: Run) -> Stop:
    """Where the masters fail, are refuted or get doubtful numbers, our tree of safe bounds has the last word."""
    certificate, row = run.certificate, doubtful_row(run.certificate.problem)
    if certificate.doubts or run.options.assume_convex:
        return search()
    why = f"the numbers in row {row!r} are too far apart to take a master's word"
    if row is not None:
        certificate.doubt(why)
    stop = search()
    is_proven = certificate.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
    if is_proven or run.clock.stop or stop is Stop.UNPROVEN or not set(certificate.doubts) <= {why, REFUTED}:
        return stop
    logger.info("the masters proved nothing that can be relied on, so the tree of safe bounds goes on")
    doubts = certificate.doubts
    if doubts:
        certificate.forget_bound()
    stop = spatial(plan, run, most_work=_CONFIRMATION)
    for doubt in doubts if not certificate.is_closed else ():
        certificate.note(doubt)
    return stop


def _taken_for_convex(convex: ConvexForm, certificate: Certificate, is_assumed: bool) -> ConvexForm:
    if not convex.unproven:
        return convex
    place = place_of(convex.unproven[0])
    if is_assumed:
        certificate.note(f"convexity of {place} is assumed, not proven (assume_convex)")
    else:
        certificate.doubt(f"{place} is not proven convex")
    return convex.assuming_convexity()


def place_of(side: Side) -> str:
    return "the objective" if side.row is None else f"row {side.name!r}"
