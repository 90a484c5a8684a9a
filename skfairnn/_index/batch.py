"""Some training rows, with all that is stored about each of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._metrics.row_codes import NO_ROW_CODES, RowCodes, concatenate_codes
from .._metrics.rows import canonical_csr, stack_rows
from .._search.priorities import RowIndices
from .._utils.arrays import narrow_text
from .._utils.typing import Array, Matrix

NO_TARGETS = np.empty((0, 0))


class Batch(NamedTuple):
    """Training rows in the order of their indices."""

    X: Matrix
    codes: RowCodes = NO_ROW_CODES
    #: Shape (n_rows, n_outputs).
    targets: Array = NO_TARGETS
    indices: RowIndices = RowIndices()

    @property
    def n_rows(self) -> int:
        return self.X.shape[0]

    def take(self, rows: Array, *, is_square: bool = False) -> "Batch":
        """Return a copy of the rows at these increasing positions.

        ``is_square`` says that X has a column for each row, as precomputed distances do.
        """
        X = self.X[rows]
        if is_square:
            X = X[:, rows]
        X = (
            canonical_csr(X, keep_zeros=True)
            if sparse.issparse(X)
            else np.ascontiguousarray(X)
        )
        return Batch(
            X=X,
            codes=self.codes.take(rows),
            targets=narrow_text(self.targets[rows])
            if len(self.targets)
            else self.targets,
            indices=RowIndices.from_array(self.indices.take(rows)),
        )

    def blank(self, index: int) -> "Batch":
        """Return a batch of one row of zeros that has this index, in the same dtypes."""
        # Precomputed distances have no column once they have no row.
        shape = (1, max(self.X.shape[1], 1))
        make_zeros = sparse.csr_array if sparse.issparse(self.X) else np.zeros
        # The row is removed, so any codes will do.
        code = np.zeros(1, np.int32)
        return Batch(
            X=make_zeros(shape, dtype=self.X.dtype),
            codes=RowCodes(strata=code, labels=code, groups=code),
            targets=np.zeros((1, self.targets.shape[1]), self.targets.dtype),
            indices=RowIndices(first=index),
        )


def concatenate_batches(batches: Sequence[Batch]) -> Batch:
    """Join batches, of which each has higher indices than the one before."""
    batches = [batch for batch in batches if batch.n_rows] or batches[:1]
    if len(batches) == 1:
        return batches[0]
    indices = [batch.indices.take(np.arange(batch.n_rows)) for batch in batches]
    return Batch(
        X=stack_rows([batch.X for batch in batches]),
        codes=concatenate_codes([batch.codes for batch in batches]),
        targets=np.concatenate([batch.targets for batch in batches]),
        indices=RowIndices.from_array(np.concatenate(indices)),
    )
