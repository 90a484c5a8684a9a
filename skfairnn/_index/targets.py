"""Read the targets of the stored rows, which lie with the parts of an index."""

from typing import NamedTuple

import numpy as np

from .._utils.typing import Array


class Targets(NamedTuple):
    """The targets of all the stored rows."""

    #: The targets of each part, of shape (n_rows_in_part, n_outputs).
    chunks: list[Array]

    @property
    def n_rows(self) -> int:
        return sum(map(len, self.chunks))

    @property
    def n_outputs(self) -> int:
        return self.chunks[0].shape[1]

    def column(self, output: int) -> Array:
        """Return the targets of all training rows for the output with this index."""
        return np.concatenate([chunk[:, output] for chunk in self.chunks])

    def of_output(self, output: int) -> "Targets":
        """Return the targets of one output alone, without copying them."""
        return Targets([chunk[:, output] for chunk in self.chunks])

    def take(self, row_indices: Array) -> Array:
        """Return the targets of these rows, along any last axis for the outputs.

        Padding gets some row's targets.
        """
        # Read everything from the first chunk, which holds most of the rows.
        first_chunk, *later_chunks = self.chunks
        targets = first_chunk[np.minimum(row_indices, len(first_chunk) - 1)]
        targets = targets.astype(np.result_type(*self.chunks), copy=False)

        # Then correct the rows that lie in later chunks, whose indices were clipped.
        start = len(first_chunk)
        for chunk in later_chunks:
            stop = start + len(chunk)
            in_chunk = (row_indices >= start) & (row_indices < stop)
            targets[in_chunk] = chunk[row_indices[in_chunk] - start]
            start = stop
        return targets
