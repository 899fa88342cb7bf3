"""The continuous blocks that a convex form falls into once a few linking columns are fixed."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from quadcut.model.arrays import Indices, Mask, Matrix, components, matrix_of
from quadcut.model.extended import ExtendedForm

LINKING = -1
_SMALLEST = 3000  # columns; below, one master is quicker
_MOST_LINKS, _COLUMNS_PER_LINK = 300, 30
_FEWEST_BLOCKS = 4
_LARGEST_BLOCK = 0.4  # of the columns


def may_have_blocks(size: int, integers: int) -> bool:
    return size >= _SMALLEST and integers <= _most_links(size)


def _most_links(size: int) -> int:
    return min(_MOST_LINKS, size // _COLUMNS_PER_LINK)


def find_blocks(form: ExtendedForm) -> Indices | None:
    """The block of each column, or `LINKING`. All integers link."""
    model = form.model
    moves = model.lower < model.upper
    given = model.integer & moves
    for ordered in model.ordered_sets:
        given[list(ordered.columns)] = True
    if not form.is_convex or form.opaque or not may_have_blocks(int(moves.sum()), int(given.sum())):
        return None
    uses = (a.argument.coefficients | a.scale.coefficients | a.limit.coefficients for a in form.atoms)
    ties = sparse.csr_array(sparse.vstack([model.rows.matrix(model.size), matrix_of(uses, model.size)]))
    ties.data = moves[ties.indices].astype(float)
    ties.eliminate_zeros()
    found, most = None, _most_links(int(moves.sum()))
    for links in _by_use(ties, given, most):
        if (labels := _blocks(ties, links, moves)) is None:
            break
        found = labels if found is None or _score(labels) < _score(found) else found
    if found is None and (links := given | _outside_named_blocks(form) & moves).sum() <= most:
        found = _blocks(ties, links, moves)
    return found


def _by_use(ties: Matrix, given: Mask, most: int) -> Iterator[Mask]:
    """Ever fewer of the most used columns."""
    uses = np.where(given, 0, np.bincount(ties.indices, minlength=len(given)))
    least = max(int(np.sort(uses)[::-1][most - given.sum()]) + 1, _FEWEST_BLOCKS)
    while (often := uses >= least).any():
        yield given | often
        least = 2 * uses[often].min()
    yield given


def _outside_named_blocks(form: ExtendedForm) -> Mask:
    """Pyomo puts the name of a block, and a dot, before those of its variables."""
    outside = np.zeros(form.size, dtype=bool)
    outside[: form.problem.size] = ["." not in name for name in form.problem.names]
    return outside


def _blocks(ties: Matrix, links: Mask, moves: Mask) -> Indices | None:
    inner = sparse.csr_array((1.0 * ~links[ties.indices], ties.indices.copy(), ties.indptr.copy()), shape=ties.shape)
    inner.eliminate_zeros()
    labels = np.where(links, LINKING, components(inner)[: len(links)])
    sizes = np.bincount(labels[moves & ~links])
    return labels if sizes.max() <= _LARGEST_BLOCK * moves.sum() and (sizes > 1).sum() >= _FEWEST_BLOCKS else None


def _score(labels: Indices) -> float:
    """Each link costs rounds of cuts, and a large block makes each round dear."""
    return float(((labels == LINKING).sum() + 1) ** 2 * max(np.bincount(labels[labels >= 0]).max(), 1000))
