"""Training targets that grow."""

from dataclasses import dataclass

import numpy as np

from .._utils.records import saved_as
from .._utils.typing import Array


@saved_as(chunks="chunks")
@dataclass(frozen=True)
class Targets:
    """Rows of targets in a few chunks, so that adding n rows costs O(n log n)."""

    chunks: tuple[Array, ...] = ()

    def with_rows_added(self, y: Array) -> "Targets":
        chunks = [*self.chunks, y.copy()]
        while len(chunks) > 1 and len(chunks[-2]) < 2 * len(chunks[-1]):
            chunks[-2:] = [np.concatenate(chunks[-2:])]
        return Targets(tuple(chunks))

    def column(self, output: int) -> Array:
        return np.concatenate([chunk[:, output] for chunk in self.chunks])

    def take(self, rows: Array) -> Array:
        """The targets of ``rows``, along one more axis. Padding gets those of row 0."""
        first, *others = self.chunks
        out = first.take(rows, axis=0, mode="clip").astype(
            np.result_type(*self.chunks), copy=False
        )
        start = len(first)
        for chunk in others:
            here = (rows >= start) & (rows < start + len(chunk))
            out[here], start = chunk[rows[here] - start], start + len(chunk)
        return out
