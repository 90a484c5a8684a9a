from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._compiled.jit import frozen, kernel
from ..._metrics.base import Space
from ..._metrics.geometry import ANGLE, OVERLAP
from ..._metrics.rows import as_csr, canonical, columns_in_use, find_columns, lengths
from ..._search.nearest import Nearest
from ..._search.sets import OVERLAPPING, Family, Sets, plain_sets
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import Prices
from .._problem import Problem
from .counting import OverlapScreen
from .scores import UNIT, Postings, ScoreScreen, collect, line_for

#: Keeps the filters on the safe side of rounding.
_SLACK = 1e-9
#: Reading a little more than the shortest prefix lets scores rule most rows out.
_SPARE = 0.07
#: A column is common if one row in this many has it. Sets keep at most 256 as bits.
_COMMON, _MOST_BITS = 32, 256


@kernel
def _drop_commonest(
    indptr: Array, lists: Array, masses: Array, budget: Array, dropped: Array, top: Array
) -> None:
    """Drop each query's last lists while their mass stays within its budget.

    They become -1. Report the mass dropped, and the largest that is left.
    """
    for i in range(len(budget)):
        j = indptr[i + 1] - 1
        while j >= indptr[i] and lists[j] >= 0 and dropped[i] + masses[j] < budget[i]:
            dropped[i] += masses[j]
            lists[j] = -1
            j -= 1
        for kept in range(indptr[i], j + 1):
            top[i] = max(top[i], masses[kept])


class _Items(NamedTuple):
    """The entries of some rows, each row's from the rarest on."""

    X: Matrix
    owners: Array
    lists: Array  # -1 for a column that has none
    values: Array

    def sum(self, values: Array) -> Array:
        return np.bincount(self.owners, values, self.X.shape[0]).astype(np.float64)

    def select(self, kept: Array) -> tuple[Array, Array]:
        """Where each row's kept lists start, and those lists."""
        return np.append(0, np.cumsum(kept))[self.X.indptr], self.lists[kept].astype(
            np.int32
        )


class InvertedIndex(Backend):
    """The posting lists of the query's rarest items. Exact.

    A neighbor must share so much with the query that the commonest items cannot be all
    of it, so their long lists are never read. Products are added up along the others, and
    only the rows that could reach the radius are measured. For sets, and sparse rows
    under cosine. It also speeds up ``kneighbors`` and ``radius_neighbors``.
    """

    name = "inverted"
    _geometries = (OVERLAP, ANGLE)
    _exact = _finds_nearest = True

    _of_sets: bool
    _columns: Array
    _numbers: Array
    _postings: Postings
    _sizes: Array  # in place of the postings, if it was saved in format 1

    def _items(self, X: Matrix) -> _Items:
        X = as_csr(X)
        owners = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
        lists = self._numbers[find_columns(self._columns, X.indices)]
        order = np.argsort(owners << 32 | lists + 1, kind="stable")
        return _Items(X, owners, lists[order], X.data[order])

    def _units(self, items: _Items) -> Array:
        """The values of the rows at length 1. One too short for that counts as zero."""
        norms = lengths(items.X)
        return (items.values / np.where(norms > 0, norms, np.inf)[items.owners]).clip(
            -1, 1
        )

    def _masks(self, items: _Items, first: int) -> Array:
        """For each row, a bit for each of its lists from ``first`` on; for sets only."""
        n_words = -(-(len(self._columns) - first) // 64) * self._of_sets
        bits = np.zeros((items.X.shape[0], 64 * n_words), bool)
        common = (items.lists >= first) & self._of_sets
        bits[items.owners[common], items.lists[common] - first] = True
        return np.packbits(bits).view(np.uint64).reshape(len(bits), n_words)

    def _fit(self, problem: Problem) -> None:
        X, n = canonical(problem.space.X), problem.space.n_rows
        self._of_sets = of_sets = problem.space.metric.geometry == OVERLAP
        self._columns, counts = columns_in_use(X)
        # Lists are numbered from the rarest. The last entry serves unseen columns.
        self._numbers = np.append(np.argsort(np.argsort(counts, kind="stable")), -1)
        n_common = min(
            int(np.sum(counts * _COMMON > n)), _MOST_BITS if of_sets else X.nnz
        )
        first, padded = len(counts) - n_common, -(-n // 16) * 16
        lists, values = (
            np.empty(X.nnz, np.int32),
            np.empty(X.nnz, bool if of_sets else np.int16),
        )
        factors, masks = (
            np.zeros(padded, np.float32),
            np.zeros((-(-n_common // 64) * of_sets, padded), np.uint64),
        )

        def read(block: slice) -> None:
            items, span = (
                self._items(X[block]),
                slice(*X.indptr[[block.start, block.stop]]),
            )
            lists[span], masks[:, block] = items.lists, self._masks(items, first).T
            if of_sets:
                factors[block] = np.diff(items.X.indptr)
            else:
                values[span] = np.rint(UNIT * (units := self._units(items)))
                factors[block] = np.sqrt(items.sum(units**2 * (items.lists >= first)))

        problem.workers.map(read, n, problem.space.rows_within(2**15), "Indexing")
        by_list = sparse.csr_array((values, lists, X.indptr), (n, len(counts))).tocsc()
        members, offsets = (
            by_list.indices.astype(np.int32, copy=False),
            by_list.indptr.astype(np.int64),
        )
        self._family = Family(
            OVERLAPPING, members, offsets, lists, X.indptr.astype(np.int64)
        )
        self._postings = Postings(
            np.empty(0, np.int16) if of_sets else by_list.data, factors, masks, first
        )

    def _serves(self, X: Matrix, radius: Array) -> Array:
        # Otherwise a row that shares no item can be a neighbor.
        return (radius < 1 - _SLACK) & (
            (lengths(X) > 0) | (not self._of_sets and hasattr(self, "_postings"))
        )

    def _screen(
        self, items: _Items, read: Array, similarity: Array
    ) -> tuple[ScoreScreen, Array]:
        """For the lists that are ``read``; and each query's size, or else its slack."""
        rows, sizes = self._postings, np.diff(items.X.indptr).astype(np.float64)
        common, units = items.lists >= rows.first_common, self._units(items)
        unread = ~read & (items.lists >= 0)
        own = (
            sizes
            if self._of_sets
            else items.sum(np.abs(units)) / UNIT + 2e-7 * (sizes + 8)
        )
        slope, base = line_for(similarity, self._of_sets, own)
        if self._of_sets:
            weights, base = np.ones(len(units)), base - items.sum(unread & ~common)
        else:  # by Cauchy and Schwarz
            slope, rest = (
                np.sqrt(items.sum(units**2 * (unread & kind)))
                for kind in (common, ~common)
            )
            weights, base = units / UNIT, base - rest
        least = similarity * sizes * self._of_sets * (1 - 1e-6)
        masks = self._masks(items, rows.first_common)
        screen = ScoreScreen(
            rows=frozen(rows),
            indptr=items.select(read)[0],
            weights=weights[read].astype(np.float32),
            masks=masks,
            slope=slope,
            base=base,
            least=least,
            scores=np.zeros(len(rows.factors), np.float32),
        )
        return screen, own

    def _scan_costs(self, items: _Items, read: Array) -> tuple[Array, Array]:
        """For each query, its slots, and the rough nanoseconds of scanning them."""
        offsets, rows = self._family.offsets, self._postings
        sizes = (offsets[items.lists + 1] - offsets[items.lists]) * read
        added = sizes * (not self._of_sets or items.lists < rows.first_common)
        slots, every_row = items.sum(sizes), len(rows.factors) * (1 + len(rows.masks))
        return slots, items.sum(added) + np.minimum(0.15 * every_row, 2.5 * slots)

    def _locate(self, lookup: Lookup) -> Sets:
        """Each item has a *mass*; a neighbor shares a known part of the query's total."""
        items, similarity = (
            self._items(lookup.X),
            np.maximum(1 - lookup.radius - _SLACK, 0),
        )
        total, left = lengths(items.X) ** 2, items.lists.copy()
        needed = total * (similarity if self._of_sets else similarity**2)
        budget, (dropped, top) = (
            needed - _SPARE * total * self._of_sets,
            np.zeros((2, len(total))),
        )
        _drop_commonest(
            frozen(items.X.indptr), left, items.values**2, budget, dropped, top
        )
        indptr, chosen = items.select(left >= 0)
        if not hasattr(self, "_postings"):
            none, slope = np.zeros(len(total)), similarity / (1 + similarity)
            tests = (
                (needed, slope * np.diff(items.X.indptr) - dropped, slope)
                if self._of_sets
                else (none, (needed - dropped) / top, none)
            )
            return plain_sets(
                self._family,
                indptr,
                chosen,
                OverlapScreen(self._sizes, *tests),
                1.5 / 2000,
            )
        slots, cost = self._scan_costs(items, left >= 0)
        return plain_sets(self._family, indptr, chosen, None, 0.0)._replace(
            screen=self._screen(items, left >= 0, similarity)[0],
            # Balls vary so much in size that probes which have failed a while go on
            # failing.
            probes_per_slot=0.2
            * cost
            / lookup.space.distance_cost
            / np.maximum(slots, 1),
            batch=4,
        )

    def _collect(self, lookup: Lookup, nearest: Nearest) -> None:
        items = self._items(lookup.X)
        screen, own = self._screen(items, items.lists >= 0, np.zeros(len(nearest.keys)))
        collect(
            nearest,
            screen,
            frozen(self._family),
            items.select(items.lists >= 0)[1],
            self._of_sets,
            own,
        )

    def _priced(self, space: Space) -> Prices:
        return Prices(probe=space.distance_cost, scan=0.3 if self._of_sets else 1.2)

    def _overhead(self, n_rows: int, space: Space) -> float:
        return 2000 + 100 * space.row_size
