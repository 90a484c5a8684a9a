"""Coordinates rounded to a byte each, and the screen that reads them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import dispatched, inline, kernel, read_only
from ..._compiled.terms import accumulate_diff, distance_to_score
from ..._metrics.rows import row_norms
from ..._search.sets import QuerySets, SetFamily
from ..._search.shared_scan import append_marked
from ..._utils.arrays import round_up
from ..._utils.records import saved_as
from ..._utils.typing import Array
from .boxes import CELL

#: Cells whose heads stay in a core's own cache.
_STRETCH = 2**17 // (32 * CELL)
#: The ends of an axis's range, and of its usual values.
_QUANTILES = [0.0005, 0.05, 0.95, 0.9995]


@saved_as(low="low", high="high", step="step")
@dataclass(frozen=True)
class Grid:
    """256 levels on each axis, over the range of most of a sample.

    Rows and queries are both clipped to that range, which can only bring them closer.
    """

    low: Array
    high: Array
    step: Array  # padded with zeros

    @classmethod
    def of(cls, sample: Array, multiple: int) -> Self:
        low, near, far, high = np.quantile(sample, _QUANTILES, axis=0)
        # Outliers must stretch no step.
        margin = np.where(far > near, 2 * (far - near), np.inf)
        low, high = np.maximum(low, near - margin), np.minimum(high, far + margin)
        step = np.zeros(round_up(sample.shape[1], multiple), np.float32)
        step[: sample.shape[1]] = (high - low) / 255
        return cls(low, high, step)

    def place(self, coordinates: Array) -> Array:
        """Coordinates as the screen compares them with ``code * step``."""
        out = np.zeros((len(coordinates), len(self.step)), np.float32)
        out[:, : len(self.low)] = coordinates.clip(self.low, self.high) - self.low
        return out

    def middle(self, sample: Array) -> Array:
        """The codes of the median of a sample, as float32."""
        median = np.median(sample[:255], axis=0, keepdims=True)
        return self.encode(median, 2)[0][0].astype(np.float32)

    def encode(self, coordinates: Array, order: int) -> tuple[Array, float]:
        """The codes, and the farthest that a row was moved by them."""
        placed = self.place(coordinates)
        codes = np.rint(placed / np.where(self.step > 0, self.step, 1)).clip(max=255)
        rounding = 1e-6 * np.linalg.norm(self.high - self.low, order)
        error = row_norms(codes * self.step - placed, order).max() + rounding
        return codes.astype(np.uint8), float(error)


class Codes(NamedTuple):
    """The rows' codes, and a block of queries, negated, on the same grid."""

    rows: Array
    step: Array
    error: float
    queries: Array

    def body_within(self, term: int, i: int, element: int, reach: float) -> bool:
        codes, query = self.rows[element], self.queries[i]
        total = simd.broadcast(0.0, np.float32)
        for j in range(0, len(codes), 16):  # stopping early would cost more than it saves
            step = simd.load(self.step, j, np.float32)
            minus = simd.load(query, j, np.float32)
            total = _add(term, total, codes, j, step, minus)
        return not simd.reduce_sum(total) > distance_to_score(term, reach + self.error)

    def cell_hits(self, term: int, i: int, cell: int, coming: int, reach: float) -> int:
        codes, later = self.rows[cell], self.rows[coming]
        a = b = c = d = simd.broadcast(0.0, np.float32)
        for axis in range(len(codes)):
            simd.prefetch(later, axis * CELL)
            step = simd.broadcast(self.step[axis], np.float32)
            minus = simd.broadcast(self.queries[i, axis], np.float32)
            a = _add(term, a, codes, axis * CELL, step, minus)
            b = _add(term, b, codes, axis * CELL + 16, step, minus)
            c = _add(term, c, codes, axis * CELL + 32, step, minus)
            d = _add(term, d, codes, axis * CELL + 48, step, minus)
        limits = simd.broadcast(distance_to_score(term, reach + self.error), np.float32)
        low = simd.not_greater_mask(a, limits) | simd.not_greater_mask(b, limits) << 16
        return (
            low
            | simd.not_greater_mask(c, limits) << 32
            | simd.not_greater_mask(d, limits) << 48
        )


@inline
def _add(term: int, total: Any, codes: Array, offset: int, step: Any, minus: Any) -> Any:
    gap = simd.multiply_add(simd.load(codes, offset, np.float32), step, minus)
    return accumulate_diff(term, total, gap)


@dispatched
def body_within(body: Any, term: int, i: int, element: int, reach: float) -> bool:
    raise NotImplementedError


@dispatched
def cell_hits(head: Any, term: int, i: int, cell: int, coming: int, reach: float) -> int:
    """A bit for each row of a cell that is within reach. Prefetches a coming cell."""
    raise NotImplementedError


class SieveScreen(NamedTuple):
    """Scans read the heads, stored by cell and axis; probes read the bodies, by row."""

    term: int
    head: Any  # with `cell_hits`
    body: Any  # with `body_within`
    reach: Array
    #: From ``starts[i]`` on, the marks of the cells of query ``i``.
    starts: Array = np.empty(0, np.int64)
    marks: Array = np.empty(0, np.int64)

    def admits(self, i: int, element: int, degree: int) -> bool:
        return body_within(self.body, self.term, i, element, self.reach[np.uint64(i)])

    def preload(self, element: int) -> None:
        width = self.body.rows.shape[1]
        for j in range(0, width, 64):
            simd.prefetch(self.body.rows, element * width + j)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        size, marks = 0, self.marks[self.starts[i] :]
        for j in range(len(set_ids)):
            size = append_marked(
                marks[j], set_ids[j] * CELL, len(family.members), candidates, size
            )
        return size

    def marked(self, sets: QuerySets, queries: Array) -> "SieveScreen":
        counts = np.zeros(len(self.reach), np.int64)
        counts[queries] = np.diff(sets.indptr)[queries]
        screen = self._replace(starts=read_only(np.cumsum(counts) - counts))
        marks, done = np.empty(counts.sum(), np.int64), np.zeros(len(queries), np.int64)
        n_cells = len(sets.family.offsets) - 1
        _mark(screen, sets.indptr, sets.set_ids, n_cells, queries, done, marks)
        return screen._replace(marks=read_only(marks))


@kernel
def _mark(
    screen: SieveScreen,
    indptr: Array,
    set_ids: Array,
    n_cells: int,
    queries: Array,
    done: Array,
    marks: Array,
) -> None:
    for stop in range(_STRETCH, n_cells + _STRETCH, _STRETCH):
        for k in range(len(queries)):
            i, j = queries[k], done[k]
            cells, own = set_ids[indptr[i] : indptr[i + 1]], marks[screen.starts[i] :]
            while j < len(cells) and cells[j] < stop:
                coming = cells[min(j + 2, len(cells) - 1)]
                own[j] = cell_hits(
                    screen.head, screen.term, i, cells[j], coming, screen.reach[i]
                )
                j += 1
            done[k] = j
