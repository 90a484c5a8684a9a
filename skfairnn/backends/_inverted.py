from typing import NamedTuple

import numpy as np

from .._compiled.jit import frozen, kernel
from .._metrics.base import Space
from .._metrics.geometry import ANGLE, OVERLAP
from .._metrics.rows import as_csr, find_columns, lengths, take_columns
from .._search.screens import list_overlapping
from .._search.sets import Family, Sets, overlapping, plain_sets
from .._utils.typing import Array, Matrix
from ._base import Backend, Lookup
from ._costs import Prices
from ._problem import Problem

#: Keeps the filters on the safe side of rounding.
_SLACK = 1e-9
#: Reading a little more than the shortest prefix lets degrees rule most rows out.
_SPARE = 0.07


class OverlapScreen(NamedTuple):
    """A neighbor has at least ``least_size`` items, and ``base + slope * size`` lists."""

    sizes: Array
    least_size: Array
    base: Array
    slope: Array

    def admits(self, i: int, element: int, degree: int) -> bool:
        size = self.sizes[element]
        return (size >= self.least_size[i]) & (
            degree >= self.base[i] + self.slope[i] * size
        )

    def preload(self, element: int) -> None:
        pass

    def list_union(
        self, i: int, family: Family, chosen: Array, pool: Array, degrees: Array
    ) -> int:
        return list_overlapping(self, i, family, chosen, pool, degrees)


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


class InvertedIndex(Backend):
    """The posting lists of the query's rarest items. Exact.

    A neighbor must share so much with the query that the commonest items cannot be all
    of it, so their long lists are never read. Under Jaccard, a row's size and the number
    of lists it is in rule out most of the rest. For sets, and sparse rows under cosine.
    """

    name = "inverted"
    _geometries = (OVERLAP, ANGLE)
    _exact = True
    _prices = Prices(probe=2000.0, scan=1.5)

    _of_sets: bool
    _columns: Array
    _numbers: Array
    _sizes: Array

    def _fit(self, problem: Problem) -> None:
        space = problem.space
        X = as_csr(space.X)
        self._of_sets = space.metric.geometry == OVERLAP
        self._columns, counts = np.unique(X.indices, return_counts=True)
        # Lists are numbered from the rarest. The last entry serves unseen columns.
        self._numbers = np.append(np.argsort(np.argsort(counts, kind="stable")), -1)
        X = take_columns(X, self._columns)
        X.indices = self._numbers[X.indices].astype(X.indices.dtype)
        X.has_sorted_indices = False
        self._family = overlapping(X.sorted_indices())
        self._sizes = np.diff(X.indptr).astype(np.float32)

    def _serves(self, X: Matrix, radius: Array) -> Array:
        # Otherwise a row that shares no item can be a neighbor.
        return (radius < 1 - _SLACK) & (lengths(X) > 0)

    def _locate(self, lookup: Lookup) -> Sets:
        """Each item has a *mass*; a neighbor shares a known part of the query's total."""
        X, similarity = as_csr(lookup.X), np.maximum(1 - lookup.radius - _SLACK, 0)
        sizes = np.diff(X.indptr)
        owners = np.repeat(np.arange(len(sizes)), sizes)
        lists = self._numbers[find_columns(self._columns, X.indices)]
        order = np.lexsort((lists, owners))
        lists, masses, total = lists[order], X.data[order] ** 2, lengths(X) ** 2
        needed = total * (similarity if self._of_sets else similarity**2)
        budget = needed - _SPARE * total * self._of_sets
        dropped, top = np.zeros((2, len(sizes)))
        _drop_commonest(frozen(X.indptr), lists, masses, budget, dropped, top)
        if self._of_sets:
            slope = similarity / (1 + similarity)
            screen = OverlapScreen(self._sizes, needed, slope * sizes - dropped, slope)
        else:
            none = np.zeros(len(sizes))
            screen = OverlapScreen(self._sizes, none, (needed - dropped) / top, none)
        indptr = np.append(0, np.cumsum(lists >= 0))[X.indptr]
        chosen = lists[lists >= 0].astype(np.int32)
        return plain_sets(
            self._family, indptr, chosen, screen, self._prices.probes_per_slot
        )

    def _overhead(self, n_rows: int, space: Space) -> float:
        return 200 * space.row_size
