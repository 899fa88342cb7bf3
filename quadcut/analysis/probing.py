"""What fixing a binary implies for other bounds, through the linear rows and the definitions."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from quadcut.model import intervals
from quadcut.model.arrays import Vector, largest_per_row
from quadcut.model.atoms import ONE, Atom
from quadcut.model.extended import ExtendedForm
from quadcut.model.intervals import Interval
from quadcut.model.rows import LinearModel
from quadcut.operators.function import Function
from quadcut.operators.power import POWER
from quadcut.runtime.clock import checkpoint
from quadcut.runtime.tolerances import NOISE

Implied = dict[int, Interval]
Switch = tuple[int, int]  # a binary column and a value
Rule = Callable[[Callable[[int], Interval]], Iterator[tuple[int, Interval]]]  # from some columns' ranges to others'
_MOST_ENTRIES, _MOST_LISTS = 1_500_000, 30_000


class Prober:
    """Each probe visits only rows that its changes reach, and at most a fixed number of entries."""

    def __init__(
        self, form: ExtendedForm | LinearModel, atoms: Sequence[Atom] = (), entries: int = 400, padding: float = 0.0
    ) -> None:
        """Without `padding`, a share of each term, fixed values stay recognisable but may be off by rounding."""
        model, self._entries = form.model if isinstance(form, ExtendedForm) else form, entries
        self._padding = padding
        self._terms: dict[int, list[Rule]] = defaultdict(list)
        for columns, rule in _rules(form) if isinstance(form, ExtendedForm) else ():
            for column in columns:
                self._terms[column].append(rule)
        rows, self._model = model.rows, model
        matrix = rows.matrix(model.size)
        upper, lower = np.isfinite(rows.upper), np.isfinite(rows.lower)
        matrix = sparse.csr_array(sparse.vstack([matrix[upper], -matrix[lower]], format="csr"))
        owners = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        least = matrix.data * np.where(matrix.data > 0, model.lower[matrix.indices], model.upper[matrix.indices])
        finite = np.abs(least) < 1e9
        side = np.append(rows.upper[upper], -rows.lower[lower])
        self._sides = side.tolist()
        self._room = (side - np.bincount(owners[finite], least[finite], len(side))).tolist()
        self._infinities = np.bincount(owners[~finite], minlength=len(side)).tolist()
        self._reach = largest_per_row(matrix, matrix.data * (model.upper - model.lower)[matrix.indices]).tolist()
        self._rows, self._is_short = _Lists(matrix), (np.diff(matrix.indptr) <= 4).tolist()
        self._columns = _Lists(sparse.csr_array(matrix.T))
        self._box: list[Interval] = list(zip(model.lower.tolist(), model.upper.tolist(), strict=True))
        self._integer = model.integer.tolist()
        # A limit on an even power limits its variable both ways, as in a big-M row for a ball.
        self._powers: dict[int, list[Atom]] = {}
        for atom in atoms:
            if _is_even_power(atom):
                self._powers.setdefault(next(iter(atom.limit.coefficients)), []).append(atom)
        self.impossible: set[Switch] = set()  # among those probed so far
        self._known: dict[Switch, Implied] = {}
        self._budget = _MOST_ENTRIES
        self.binary = model.integer & (model.lower == 0) & (model.upper == 1)

    def neighbours(self, column: int) -> list[int]:
        """The binaries that share a short row with the column, directly or through one other continuous column."""
        found: dict[int, None] = {column: None} if self.binary[column] else {}
        frontier = [column]
        for _ in range(2):
            short = (self._rows[row] for j in frontier for row, _ in self._columns[j][:20] if self._is_short[row])
            others = list(dict.fromkeys(other for entries in short for other, _ in entries))
            found |= dict.fromkeys(other for other in others if self.binary[other])
            frontier = [other for other in others if not self._integer[other]][:6]
        return list(found)[:6]

    def meets_continuous(self, column: int) -> bool:
        return any(not self._integer[j] for row, _ in self._columns[column][:20] for j, _ in self._rows[row][:20])

    def span(self, coefficients: dict[int, float], constant: float, switch: Switch | None) -> Interval:
        """The range of an affine expression once the switch is set."""
        implied = self.implied(switch) if switch else {}
        low = high = constant
        for column, a in coefficients.items():
            least, most = implied.get(column) or self._box[column]
            low += a * (least if a > 0 else most)
            high += a * (most if a > 0 else least)
        return low, high

    def implied(self, switch: Switch) -> Implied:
        if switch not in self._known:
            checkpoint()
            self._known[switch] = self._probe(*switch)
        return self._known[switch]

    def _probe(self, binary: int, value: int) -> Implied:
        implied: Implied = {}
        rooms: dict[int, float] = {}  # running sums, which only say whether a row is worth a visit
        infinities: dict[int, int] = {}
        queue: dict[int | Rule, None] = {}
        box, padding = self._box, self._padding

        def change(column: int, new: Interval) -> int:
            old = implied.get(column) or box[column]
            implied[column] = new
            for row, a in self._columns[column]:
                before, after = a * old[a < 0], a * new[a < 0]
                if after != before and abs(after) < 1e9:
                    if not abs(before) < 1e9:
                        infinities[row], before = infinities.get(row, self._infinities[row]) - 1, 0.0
                    rooms[row] = rooms.get(row, self._room[row]) + before - after
                    if rooms[row] < self._reach[row]:
                        queue[row] = None
            queue.update(dict.fromkeys(self._terms.get(column, ())))
            for atom in self._powers.get(column, ()) if new[1] < old[1] else ():
                ((inner, a),) = atom.argument.coefficients.items()
                radius = POWER.limit(max(new[1] + atom.limit.constant, 0.0) / atom.weight, 1 / atom.shape.exponent)
                least, most = sorted((end - atom.argument.constant) / a for end in (-radius, radius))
                low, high = implied.get(inner) or box[inner]
                if inner < column and (least > low or most < high):
                    change(inner, (min(max(low, least), high), max(min(high, most), low)))  # noqa: F821
            return len(self._columns[column]) // 4

        work = change(binary, (float(value), float(value)))
        allowed = min(self._entries + 8 * work, self._budget)
        while queue and work < allowed:
            del queue[row := next(iter(queue))]
            if not isinstance(row, int):
                for column, (least, most) in row(lambda j: _firm(implied.get(j) or box[j])):
                    low, high = implied.get(column) or box[column]
                    least, most = least * (1 - math.copysign(padding, least)), most * (1 + math.copysign(padding, most))
                    if self._integer[column]:
                        least, most = float(np.ceil(least - 1e-5)), float(np.floor(most + 1e-5))
                    if max(least - high, low - most) > 1e-4 * (1 + min(abs(low), abs(high))):
                        self.impossible.add((binary, value))
                    new, work = (min(max(low, least), high), max(min(high, most), low)), work + 4
                    if new[0] <= new[1] and (new[1] - new[0] < 0.98 * (high - low)):
                        work += change(column, new)
                continue
            if infinities.get(row, self._infinities[row]) > 1:
                continue
            entries = self._rows[row]
            leasts = [a * (implied.get(j) or box[j])[a < 0] for j, a in entries]
            # The largest term stays out of the sum, or its rounding would end up in its own column's limit.
            largest = max(leasts, key=abs)
            leasts[place := leasts.index(largest)] = 0.0
            rest = self._sides[row] - sum(leasts) + (padding and padding * sum(map(abs, leasts)))
            room = rest - largest + padding * abs(largest) if abs(largest) < 1e9 else math.inf
            if room < -1e-4:
                self.impossible.add((binary, value))
                break
            work += len(entries)
            for k, (column, a) in enumerate(entries):
                low, high = implied.get(column) or box[column]
                limit = (rest if k == place else room + leasts[k]) / a
                if low == high or not math.isfinite(limit):
                    continue
                if self._integer[column]:
                    limit = float(math.floor(limit + 1e-5) if a > 0 else math.ceil(limit - 1e-5))
                elif abs(limit) < 1e-11 and not padding:
                    limit = 0.0
                step = 1e-3 * min(high - low, max(1.0, abs(limit)))
                if a > 0 and limit < high - step:
                    work += change(column, (low, max(limit, low)))
                elif a < 0 and limit > low + step:
                    work += change(column, (min(limit, high), high))
        self._budget -= work
        del change  # It refers to itself, and would keep all of this for the cycle collector.
        return implied


def prober_with_atoms(form: ExtendedForm) -> Prober:
    return Prober(form, form.atoms) if any(map(_is_even_power, form.atoms)) else form.fact(Prober)


def _rules(form: ExtendedForm) -> Iterator[tuple[tuple[int, ...], Rule]]:
    for triple in zip(*(part.tolist() for part in form.products), strict=True):
        yield triple, partial(_through_product, *triple)
    for function, *parts in form.curves:
        for w, x, p in zip(*parts, strict=True):
            yield (int(w), int(x)), partial(_through_curve, function, int(w), int(x), np.array([p]))


def _firm(span: Interval) -> Interval:
    """A quotient or a root would magnify the rounding that has moved an end off zero."""
    return 0.0 if 0 < span[0] < NOISE else span[0], 0.0 if -NOISE < span[1] < 0 else span[1]


def _through_product(w: int, x: int, y: int, span: Callable[[int], Interval]) -> Iterator[tuple[int, Interval]]:
    yield w, intervals.times(span(x), span(y))
    for factor, other in ((x, y), (y, x)):
        if span(other)[0] > 0 or span(other)[1] < 0:
            yield factor, intervals.over(span(w), span(other))


def _through_curve(
    function: Function, w: int, x: int, p: Vector, span: Callable[[int], Interval]
) -> Iterator[tuple[int, Interval]]:
    ends = np.array([*span(w), *span(x)])[:, None]
    for column, (low, high) in (
        (w, function.image(ends[2], ends[3], p)),
        (x, function.preimage(ends[0], ends[1], ends[2], ends[3], p)),
    ):
        if low[0] < math.inf and high[0] > -math.inf:
            yield column, (float(low[0]), float(high[0]))


def _is_even_power(atom: Atom) -> bool:
    """Of one column, and limited by one other."""
    even = atom.shape.is_even_power and atom.scale == ONE
    return even and len(atom.argument.coefficients) == 1 and list(atom.limit.coefficients.values()) == [1.0]


class _Lists(dict[int, list[tuple[int, float]]]):
    """The entries of a matrix's rows, listed on demand. Listing all of a large one takes hundreds of megabytes."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix, self._starts = matrix, matrix.indptr.tolist()

    def __missing__(self, row: int) -> list[tuple[int, float]]:
        if len(self) > _MOST_LISTS:
            self.clear()
        part = slice(self._starts[row], self._starts[row + 1])
        self[row] = found = list(
            zip(self._matrix.indices[part].tolist(), self._matrix.data[part].tolist(), strict=True)
        )
        return found
