"""Searches in a master: on the model's own functions for the named methods, and on the extended form for `auto`."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from quadcut.analysis.convexity import ConvexForm
from quadcut.analysis.probing import Prober
from quadcut.analysis.symmetry import with_one_image
from quadcut.cuts.regularisation import LevelSet
from quadcut.decomposition.lifted_refiner import LiftedRefiner
from quadcut.decomposition.master_problem import MasterProblem
from quadcut.decomposition.multi_tree import run_multi_tree
from quadcut.decomposition.nlp_refiner import NlpRefiner, linear_only
from quadcut.decomposition.refiner import Cuts, Refiner
from quadcut.decomposition.shared_master import SharedMaster
from quadcut.decomposition.single_tree import run_single_tree
from quadcut.decomposition.unbounded import TOO_FAR, follow_runaway_point
from quadcut.decomposition.user_cuts import UserCuts
from quadcut.errors import OptionError
from quadcut.heuristics.protocol import FewTerms
from quadcut.heuristics.sub_milps import Milps
from quadcut.masters.protocol import Master
from quadcut.masters.registry import master_class
from quadcut.model.extended import ExtendedForm
from quadcut.model.rows import LinearModel
from quadcut.options import Options
from quadcut.reformulations.disjunctive_cuts import disjunctive_cuts_on
from quadcut.result import Stop, counted
from quadcut.runtime.collector import collector_paused
from quadcut.runtime.tolerances import LARGEST_COEFFICIENT
from quadcut.search.crew import shared
from quadcut.search.log import convexity_of
from quadcut.search.plan import Plan
from quadcut.search.run import Run

Driver = Callable[[MasterProblem, Refiner, Run], Stop]

_NEARLY_ALL = 0.75  # the share of integer columns from which a master is mostly a pure integer program


def check_master(plan: Plan, options: Options) -> None:
    """Fails if the master is missing, or cannot do what the options ask of it."""
    kind = master_class(options.master)
    kind.check_settings(options.master_options or {})
    if options.single_tree and not kind.takes_lazy_rows:
        raise OptionError(f"the {kind.name} master takes no lazy cuts, so it cannot search a single tree")
    if plan.is_quadratic and (obstacle := linear_only(options, kind)):
        raise OptionError(f"{options.method} makes quadratic cuts, which {obstacle} cannot take")
    if isinstance(plan.selection, LevelSet) and not kind.takes_quadratic_rows:
        raise OptionError(f"regularisation has a quadratic objective, which the {kind.name} master cannot take")
    if plan.selection is not None and options.single_tree:
        raise OptionError("a selection rule acts between two masters, so it cannot be used with single_tree")


def search_unlifted(convex: ConvexForm, plan: Plan, run: Run) -> Stop:
    refiner = NlpRefiner(convex, plan, run, kind := master_class(run.options.master))
    trees = "one tree with lazy cuts" if run.options.single_tree else "a master per iteration"
    run.log.say(convexity_of(convex) if not run.options.assume_convex else "convexity: assumed")
    run.log.say(f"plan: {trees} on {kind.name}, on the model's own functions, because {run.options.method} was named")
    with run.log.doing("the relaxed NLP"):
        model, cuts = refiner.start([run.certificate.forth(x) for x in run.history.trail])
    if model.integer.any():
        # The linear rows imply these, so each master has the same optimum and only finds it sooner.
        model = disjunctive_cuts_on(model, Prober(model), run.clock)
    stop = _search(kind, model, cuts, refiner, run, run_single_tree if run.options.single_tree else run_multi_tree)
    if refiner.has_only_flat_cuts:
        run.certificate.note("alpha was always 0, so every quadratic cut was a tangent, as in OA or PSC")
    follow_runaway_point(run)
    return stop


def _search(kind: type[Master], model: LinearModel, cuts: Cuts, refiner: Refiner, run: Run, driver: Driver) -> Stop:
    if (stop := run.reason_to_stop()) is not None:
        run.history.record(-math.inf, len(cuts), masters=0)
        return stop
    with MasterProblem(kind, model, run.clock, run.options.thread_count) as relaxation:
        relaxation.add(cuts)
        return driver(relaxation, refiner, run)


def search_extended(convex: ConvexForm, form: ExtendedForm, plan: Plan, run: Run, own: UserCuts | None) -> Stop:
    options, kind, local = run.options, master_class(run.options.master), None
    with collector_paused(), run.log.doing("strengthening"):
        for strengthen in plan.strengthenings if form.integer.any() else ():
            form = strengthen(form, run.clock)
        if not form.is_convex and own is None:
            form = with_one_image(form, convex.problem)
    mixed = None if form.is_convex else form
    if not form.is_convex:
        from quadcut.decomposition.local_relaxations import LocalRelaxations  # Convex models never load these.
        from quadcut.decomposition.root import Root

        root = Root(form, run, is_exact=False)
        form, local = form.with_model(root.region().model()), LocalRelaxations(root)
        if local.is_small:
            run.scheduler.share(FewTerms())
        if np.abs(form.rows.values).max(initial=0.0) > LARGEST_COEFFICIENT or root.has_switched_pole:
            return Stop.STALLED
    refiner = LiftedRefiner(convex, form, run, plan.pool_size, local, own)
    kinds = _masters_for(kind, form, run) if form.is_convex else [kind]

    def in_one_tree(master: type[Master]) -> bool:
        wanted = options.single_tree is not False
        return wanted and master.takes_lazy_rows and not refiner.is_linear and TOO_FAR not in run.certificate.doubts

    run.log.say(_plan_line(form, kinds[0], is_one_tree=in_one_tree(kinds[0]), is_chosen=kinds[0] is not kind))
    with run.log.doing("the root LP"):
        model, cuts = refiner.start([run.certificate.forth(x) for x in run.history.trail])
    run.scheduler.share(Milps(form.box, refiner.relaxation, refiner.complete))
    plans = [(master, in_one_tree(master)) for master in kinds]
    shares = not kind.uses_threads and (model.integer.any() or local is not None)

    def search() -> Stop:
        with shared(run, partial(SharedMaster, model, cuts, refiner, plans, mixed) if shares else None) as parts:
            driver = partial(run_single_tree, parts=parts) if in_one_tree(kinds[0]) else run_multi_tree
            return _search(kinds[0], model, cuts, refiner, run, driver)

    stop = search()
    if local is not None and not run.reason_to_stop() and local.split_at_the_top():
        run.log.say("plan: the tree starts again with spatial splits at its top, because many leaves needed them")
        stop = search()
    if form.is_convex:
        follow_runaway_point(run)
    return run.reason_to_stop() or stop


def _plan_line(form: ExtendedForm, kind: type[Master], *, is_one_tree: bool, is_chosen: bool) -> str:
    terms = counted(len(form.atoms) + len(form.opaque), "convex term")
    if not form.is_convex:
        why = f"most of the work is in integers and {terms}; the other terms get envelopes and spatial branching"
    elif is_chosen:
        why = f"with {terms}, nearly all the work is integer programming"
    else:
        why = f"tangents of {terms} bound the model"
    return (
        f"plan: {'one tree with lazy cuts' if is_one_tree else 'a master per iteration'} on {kind.name}, because {why}"
    )


def _masters_for(kind: type[Master], lifted: ExtendedForm, run: Run) -> list[type[Master]]:
    """The master to search with, then the one that races it.

    Many trees on HiGHS win where nearly all the work is integer programming; one tree with lazy cuts wins elsewhere.
    """
    model, options = lifted.model, run.options
    if options.master is not None or options.single_tree or kind.uses_threads or model.ordered_sets:
        return [kind]
    if options.master_options or run.certificate.original.priorities:
        return [kind]  # The settings are one library's, and HiGHS takes no priorities.
    if not np.isfinite((model.upper - model.lower)[model.integer]).all():
        return [kind]  # HiGHS lacks the divisibility arguments that end a search over endless integers.
    pair = [kind, master_class("highs")]
    is_linear = not lifted.atoms and not lifted.opaque
    integer_share = model.integer.sum() / max((model.lower < model.upper).sum(), 1)
    mostly_integer = integer_share >= _NEARLY_ALL and len(lifted.atoms) < model.integer.sum() / 4 and not lifted.opaque
    return pair[::-1] if (is_linear or mostly_integer) else pair
