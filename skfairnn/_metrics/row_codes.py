"""The integer codes that stand for the strata, labels and groups of training rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array

#: This stands in for the codes of an argument that the user did not pass.
NO_CODES = np.empty(0, np.int32)


class RowCodes(NamedTuple):
    """The codes of some training rows. Each array has one for each row, or is empty."""

    strata: Array = NO_CODES
    labels: Array = NO_CODES
    #: Leave-one-out leaves out all the rows of a group together.
    groups: Array = NO_CODES

    def take(self, rows: Array | slice) -> "RowCodes":
        """Return the codes of some of the rows."""
        return RowCodes(*(codes[rows] if len(codes) else codes for codes in self))


NO_ROW_CODES = RowCodes()


def concatenate_codes(batches: Sequence[RowCodes]) -> RowCodes:
    """Join the codes of consecutive batches of rows."""
    return RowCodes(*map(np.concatenate, zip(*batches, strict=True)))
