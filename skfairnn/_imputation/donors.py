"""A fair draw among the donors whose predictions are nearest, ties included.

Nothing here compiles, and a million tied donors cost no more than ten.
"""

import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from .._compiled.random import derive_keys, mix_bits
from .._utils.records import saved_as
from .._utils.typing import Array

#: Of gaps and their nearest points, at a time.
_MOST_PAIRS = 2**18


class _OnALine:
    """The nearest of sorted numbers are a run of them."""

    def __init__(self, predictions: Array, size: int) -> None:
        self.sorted, self.size = predictions[:, 0], size
        #: Past each of these, the run of the nearest moves on by one.
        self.turning_points = (self.sorted[:-size] + self.sorted[size:]) / 2

    def draw(self, predictions: Array, uniforms: Array) -> Array:
        line, wanted = self.sorted, predictions[:, 0]
        first = self.turning_points.searchsorted(wanted)
        reach = np.maximum(wanted - line[first], line[first + (self.size - 1)] - wanted)
        start = line.searchsorted(wanted - reach)
        stop = line.searchsorted(wanted + reach, "right")
        return start + (uniforms * (stop - start)).astype(np.intp)


class _InSpace:
    """A tree of the distinct points, each of which stands for a run of equal ones."""

    def __init__(self, predictions: Array, size: int) -> None:
        is_new = np.append(True, (predictions[1:] != predictions[:-1]).any(axis=1))
        self.starts, self.size = np.flatnonzero(is_new), size
        self.counts = np.diff(self.starts, append=len(predictions))
        self.tree = KDTree(predictions[self.starts], balanced_tree=False)
        self.lock = threading.Lock()  # SciPy does not promise that threads can share it

    def draw(self, predictions: Array, uniforms: Array) -> Array:
        places, step = np.empty(len(uniforms), np.intp), _MOST_PAIRS // self.size + 1
        for start in range(0, len(places), step):
            some = slice(start, start + step)
            places[some] = self._among(self.size + 1, predictions[some], uniforms[some])
        return places

    def _among(self, n_points: int, predictions: Array, uniforms: Array) -> Array:
        """Look at that many nearest points, and at more if they are all tied in."""
        n_points = min(n_points, self.tree.n)
        with self.lock:
            distances, points = self.tree.query(predictions, range(1, n_points + 1))
        each = np.arange(len(predictions))
        last = (self.counts[points].cumsum(axis=1) >= self.size).argmax(axis=1)
        inside = distances <= distances[each, last, None]

        # In the order of their numbers, which does not depend on how the tree was built.
        order = points.argsort(axis=1)
        points = np.take_along_axis(points, order, axis=1)
        counts = self.counts[points] * np.take_along_axis(inside, order, axis=1)
        stops = counts.cumsum(axis=1)
        steps = (uniforms * stops[:, -1]).astype(np.intp)
        hit = each, (stops > steps[:, None]).argmax(axis=1)
        places = self.starts[points[hit]] + steps - (stops - counts)[hit]

        if n_points < self.tree.n and (more := inside[:, -1]).any():
            places[more] = self._among(2 * n_points, predictions[more], uniforms[more])
        return places


@saved_as(predictions="predictions", rows="rows", size="size")
@dataclass(frozen=True)
class Donors:
    #: Whole numbers. Sorted if they have one dimension; else equal ones are together.
    predictions: Array
    rows: Array
    size: int

    @classmethod
    def of(cls, predictions: Array, rows: Array, size: int) -> "Donors":
        if (width := predictions.shape[1]) == 1:
            order = predictions[:, 0].argsort()
        else:
            bits = predictions.astype(np.int64).view(np.uint64)
            order = (
                mix_bits(bits + derive_keys(0, np.arange(width))).sum(axis=1).argsort()
            )
        return cls(predictions[order], rows[order], min(size, len(rows)))

    @cached_property
    def _search(self) -> _OnALine | _InSpace:
        kind = _OnALine if self.predictions.shape[1] == 1 else _InSpace
        return kind(self.predictions, self.size)

    def draw(self, predictions: Array, uniforms: Array) -> Array:
        return self.rows[self._search.draw(predictions, uniforms)]
