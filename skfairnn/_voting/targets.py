"""Store the training targets of a predictor, so that `partial_fit` can add to them."""

from dataclasses import dataclass

import numpy as np

from .._utils.records import saved_as
from .._utils.typing import Array

#: Each chunk is at least this many times as long as the next one.
_MIN_CHUNK_RATIO = 2


@saved_as(chunks="chunks")
@dataclass(frozen=True)
class Targets:
    """The targets of all training rows, stored as a few chunks of decreasing length.

    Only chunks of similar length are merged, so adding n rows costs O(n log n), however
    small the batches are.
    """

    #: Consecutive blocks of rows, each of shape (n_rows_in_chunk, n_outputs).
    chunks: tuple[Array, ...] = ()

    @property
    def n_rows(self) -> int:
        """The number of rows in all the chunks."""
        return sum(map(len, self.chunks))

    @property
    def n_outputs(self) -> int:
        """The number of targets that each row has."""
        return self.chunks[0].shape[1]

    def with_rows_added(self, y: Array) -> "Targets":
        """Return new targets that end with a copy of the 2-D array ``y``."""
        chunks = [*self.chunks, y.copy()]
        while len(chunks) > 1 and len(chunks[-2]) < _MIN_CHUNK_RATIO * len(chunks[-1]):
            # Merge the last two chunks.
            chunks[-2:] = [np.concatenate(chunks[-2:])]
        return Targets(tuple(chunks))

    def column(self, output: int) -> Array:
        """Return the targets of all training rows for the output with this index."""
        return np.concatenate([chunk[:, output] for chunk in self.chunks])

    def take(self, row_indices: Array) -> Array:
        """Return the targets of these rows, with shape (*row_indices.shape, n_outputs).

        The index -1, which pads a query with too few rows, gets the targets of row 0.
        """
        # Read everything from the first chunk, which holds most of the rows.
        first_chunk, *later_chunks = self.chunks
        targets = first_chunk.take(row_indices, axis=0, mode="clip")
        targets = targets.astype(np.result_type(*self.chunks), copy=False)

        # Then correct the rows that lie in later chunks, whose indices were clipped.
        start = len(first_chunk)
        for chunk in later_chunks:
            stop = start + len(chunk)
            in_chunk = (row_indices >= start) & (row_indices < stop)
            targets[in_chunk] = chunk[row_indices[in_chunk] - start]
            start = stop
        return targets
