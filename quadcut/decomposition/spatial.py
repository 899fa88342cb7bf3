"""The global methods on an exact lifting. SBB is our own tree, with searches for points and piecewise bounds."""

import math
import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from quadcut.analysis.symmetry import with_one_image
from quadcut.decomposition.neighbourhoods import Neighbourhoods
from quadcut.decomposition.piecewise import Refinement
from quadcut.decomposition.piecewise_bounds import PiecewiseBounds
from quadcut.decomposition.root import Root
from quadcut.decomposition.shared_tree import SharedTree
from quadcut.decomposition.tree import Tree
from quadcut.decomposition.unbounded import try_rays
from quadcut.reformulations.lifting import lift_exactly
from quadcut.relaxations.choice import Checked, chosen_relaxations
from quadcut.relaxations.piecewise import Disaggregation, Partitioning, Piecewise
from quadcut.relaxations.region import Relaxation
from quadcut.result import Stop
from quadcut.search.crew import shared
from quadcut.search.run import Run
from quadcut.subproblems.nlp import Subproblems

_MANY_INTEGERS = 20
_INTEGERS_PER_PARTITION = 25
_NODES_WITHOUT_BOUNDS, _SHRINKING = 400, 0.9
_NAMES_SHOWN = 5
_SHORTEST_STRETCH, _LONGEST_STRETCH = 6e3, 4e4  # in simplex iterations


def search_globally(run: Run, own: Relaxation | None, most_work: float) -> Stop:
    scheme, checked = chosen_relaxations(run.options, run.certificate.problem)
    for relaxation in checked:
        if isinstance(relaxation, Checked):
            run.certificate.note(f"the relaxation {relaxation.name} was trusted")
    if (form := lift_exactly(run.certificate.problem)) is None:
        run.certificate.raise_bound(run.certificate.cutoff)
        return Stop.PROVEN
    if run.options.method == "auto" and own is None and not checked:  # A user's rows may pick another image.
        form = with_one_image(form, run.certificate.problem)
    root, method = Root(form, run, [*checked, own] if own else checked), run.options.method
    if method == "auto" and scheme is None and most_work == math.inf:
        scheme, why = _choose(root)
        run.log.say(f"plan: auto chose {'SBB' if scheme is None else scheme.method}, because {why}")
    else:
        why = "it was asked for" if most_work == math.inf else "the masters proved nothing that can be relied on"
        run.log.say(f"plan: {'SBB' if scheme is None or method == 'SBB' else scheme.method}, because {why}")
    with run.log.doing("the root"):
        root.prepare()
    run.history.record(root.node.bound, root.bounder.separation.count, nlp_seconds=root.points.nlps.seconds, masters=0)
    stop = run.reason_to_stop() or _find_missing_bounds(root)
    if stop is None and scheme is not None and method != "SBB":
        if root.suits_masters:
            with shared(run, partial(SharedTree, root, is_rival=True) if method == "auto" else None):
                stop = Refinement(root, scheme, checked).solve()
            stop = run.reason_to_stop() if method == "auto" else stop
        else:
            run.certificate.note(
                f"the ranges of the nonconvex terms are too wide for {scheme.method}, so SBB took over"
            )
        scheme = None
    stop = stop or _branch_and_bound(root, scheme, checked, most_work)
    if method != "auto" or not Subproblems.is_quick(run.certificate.problem):  # Otherwise the run's last NLP does it.
        root.points.polish()
    return run.reason_to_stop() or stop


def _choose(root: Root) -> tuple[Partitioning | None, str]:
    """The masters branch on integers far faster than our tree does, but pay dearly for each partition."""
    lifted = root.lifted
    cover = np.array(Piecewise().cover(lifted), dtype=int)
    integers = int((lifted.integer & (lifted.box.width > 0)).sum())
    continuous = int((~lifted.integer[cover] & (lifted.box.width[cover] > 0)).sum())
    counts = f"the model has {integers} integers and needs partitions of {continuous} continuous variables"
    if integers < max(_MANY_INTEGERS, _INTEGERS_PER_PARTITION * continuous) or not root.suits_masters:
        return None, counts
    if not continuous:
        return Disaggregation(base=2), "every nonconvex term has an integer factor, so digits make it exact"
    return Piecewise(), counts


def _branch_and_bound(root: Root, scheme: Partitioning | None, further: Sequence[Relaxation], most_work: float) -> Stop:
    piecewise, brancher = PiecewiseBounds(root, scheme, further), None
    for may_restart in (bool(root.lifted.integer.any()), False):
        with shared(root.run, partial(SharedTree, root, is_rival=False) if most_work == math.inf else None) as parts:
            tree = Tree(root, brancher=brancher, holder=parts)
            if not _grow(root, tree, piecewise, most_work, may_restart=may_restart):
                break
        root.run.log.say("plan: the tree starts again with spatial splits, because integers close little of the gap")
        brancher = tree.brancher
    return Stop.STALLED


def _grow(root: Root, tree: Tree, piecewise: PiecewiseBounds, most_work: float, *, may_restart: bool) -> bool:
    """Says whether to start again, since the splits at the top of the tree were of the wrong kind."""
    run, neighbourhoods = root.run, Neighbourhoods(root, tree)
    tree_work = 0.0
    with run.scheduler.joined_by(*neighbourhoods.heuristics):
        while not run.reason_to_stop() and not tree.is_exhausted and tree_work < most_work:
            if most_work == math.inf:
                piecewise.try_if_due(tree_work)
            before = root.work
            _search(root, tree, min(max(_SHORTEST_STRETCH, tree_work / 8), _LONGEST_STRETCH))
            tree_work += root.work - before
            root.give_turn(tree.latest)
            if tree.bound == -math.inf:
                try_rays(root.lifted.problem, run)
            cutoff, order = run.certificate.cutoff, tree.brancher.order
            if may_restart and order.is_spatial(cutoff):
                if not order.began_spatial and order.is_near_top(tree.bound, cutoff) and not run.reason_to_stop():
                    return True
                may_restart = False
    return False


def _search(root: Root, tree: Tree, work: float) -> None:
    """One entry of the history."""
    nlps, separation = root.points.nlps, root.bounder.separation
    began, nlp_seconds, cuts = time.perf_counter(), nlps.seconds, separation.count
    with root.run.log.doing("the spatial tree"):
        tree.search(work)
    nlp_seconds = nlps.seconds - nlp_seconds
    seconds = time.perf_counter() - began - nlp_seconds
    root.run.history.record(tree.bound, separation.count - cuts, seconds, nlp_seconds, masters=0)


def _find_missing_bounds(root: Root) -> Stop | None:
    """A short search for points, since a cutoff often bounds what the rows do not. Says why to give up."""
    run, problem = root.run, root.lifted.problem
    if root.node.bound > -math.inf and not root.violations.unbounded_variables(root.node.box):
        return None
    root.multistart(10)
    tree = Tree(root)
    with run.scheduler.joined_by(*Neighbourhoods(root, tree).heuristics):
        if not (endless := _still_endless(root, tree)):
            return run.reason_to_stop()
        names = ", ".join(repr(problem.names[column]) for column in endless[:_NAMES_SHOWN])
        more = f" and {len(endless) - _NAMES_SHOWN} more" if len(endless) > _NAMES_SHOWN else ""
        run.certificate.note(f"variables in nonconvex terms need finite bounds, and none was found for {names}{more}")
        run.scheduler.search_on()
    try_rays(problem, run)
    return run.reason_to_stop() or Stop.UNPROVEN


def _still_endless(root: Root, tree: Tree) -> Sequence[int]:
    """The tree splits endless ranges too, and goes on while each doubling of its nodes narrows the gap."""
    run, cutoff, gap, due = root.run, math.inf, math.inf, _NODES_WITHOUT_BOUNDS
    while not run.reason_to_stop():
        if run.certificate.cutoff < cutoff:
            cutoff = run.certificate.cutoff
            try_rays(root.lifted.problem, run)
            root.tighten()
        endless = root.violations.unbounded_variables(root.node.box)
        if run.reason_to_stop() or not endless:
            break
        if tree.nodes >= due and (left := run.certificate.objective - tree.bound) < _SHRINKING * gap:
            gap, due = left, 2 * tree.nodes
        if tree.is_exhausted or tree.nodes >= due:
            return endless
        _search(root, tree, _SHORTEST_STRETCH / 3)
        root.give_turn(tree.latest)
    return ()
