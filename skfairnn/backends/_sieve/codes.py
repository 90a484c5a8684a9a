"""Round coordinates to one byte each, and compare such codes with a query.

Screening spends its time on reading memory, and not on arithmetic, so the sieve stores
its heads and bodies as byte codes. Rounding moves a row by a known amount at most, and
the radius is widened by that amount.

This module compares codes by their differences from the query, for Manhattan distances.
For Euclidean distances, `products` has a faster way.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import inline
from ..._compiled.terms import accumulate_diff, distance_to_score
from ..._metrics.rows import row_norms
from ..._utils.arrays import round_up
from ..._utils.typing import Array
from .boxes import CELL_SIZE

FLOATS_PER_VECTOR = 16
_MAX_CODE = 255
#: The outer two quantiles limit the range of a grid. The inner two enclose the usual
#: values.
_GRID_QUANTILES = [0.0005, 0.05, 0.95, 0.9995]
_MAX_ROWS_FOR_MEDIAN = 255
#: This fraction of a grid's diagonal covers the rounding of float32.
_FLOAT32_MARGIN = 1e-6


@dataclass(frozen=True)
class Grid:
    """256 evenly spaced values on each axis, over the range of most of a sample.

    Rows and queries are both clipped to that range. That can only bring them closer, so
    their distance remains a lower bound.
    """

    #: Shape (n_axes,). The value of code 0 on each axis.
    low: Array
    #: Shape (n_axes,). The value of code 255 on each axis.
    high: Array
    #: Shape (n_padded_axes,). The spacing on each axis, padded with zeros.
    step: Array

    @classmethod
    def from_sample(cls, sample: Array, pad_to_multiple: int) -> Self:
        """Fit a grid to a sample, and pad its axes to a multiple of the given number."""
        low, usual_low, usual_high, high = np.quantile(sample, _GRID_QUANTILES, axis=0)
        # Stay within twice the usual range of the usual values, so that outliers cannot
        # make the step coarse. If the usual values are all equal, they set no limit.
        margin = np.where(usual_high > usual_low, 2 * (usual_high - usual_low), np.inf)
        low = np.maximum(low, usual_low - margin)
        high = np.minimum(high, usual_high + margin)

        n_axes = sample.shape[1]
        step = np.zeros(round_up(n_axes, pad_to_multiple), np.float32)
        step[:n_axes] = (high - low) / _MAX_CODE
        return cls(low=low, high=high, step=step)

    def clip_and_shift(self, coordinates: Array) -> Array:
        """Clip coordinates to the grid, and measure them from its low corner.

        The result is padded float32, and can be compared with ``codes * step``.
        """
        shifted = np.zeros((len(coordinates), len(self.step)), np.float32)
        shifted[:, : len(self.low)] = coordinates.clip(self.low, self.high) - self.low
        return shifted

    def encode(self, coordinates: Array, norm_order: int) -> tuple[Array, float]:
        """Return the byte codes of some rows, and the farthest that rounding moved a row.

        That distance is in the Manhattan (1) or Euclidean (2) norm, by ``norm_order``.
        It includes a margin for float32, and does not count clipping to the grid.
        """
        shifted = self.clip_and_shift(coordinates)
        nonzero_step = np.where(self.step > 0, self.step, 1)
        codes = np.rint(shifted / nonzero_step).clip(max=_MAX_CODE)
        max_move = row_norms(codes * self.step - shifted, norm_order).max()
        diagonal = np.linalg.norm(self.high - self.low, norm_order)
        return codes.astype(np.uint8), float(max_move + _FLOAT32_MARGIN * diagonal)

    def encode_median(self, sample: Array) -> Array:
        """Return the codes of the median of a sample's first rows, as float32."""
        median = np.median(sample[:_MAX_ROWS_FOR_MEDIAN], axis=0, keepdims=True)
        codes, _ = self.encode(median, norm_order=2)
        return codes[0].astype(np.float32)


class DifferenceCodes(NamedTuple):
    """The codes of the rows and a block of queries, to be compared by differences.

    It holds either heads, for `screen_cell`, or bodies, for `screen_row`.
    """

    #: Heads have the shape (n_cells, n_axes, CELL_SIZE), and bodies (n_rows, n_axes).
    codes: Array
    #: Shape (n_axes,). The spacing of the grid.
    step: Array
    #: The farthest that rounding to codes has moved any row.
    code_error: float
    #: Shape (n_queries, n_axes). The queries, measured from the grid's low corner. They
    #: are negated, so that a difference takes one fused multiply-add.
    negated_queries: Array

    def screen_row(
        self, sum_kind: int, i: int, element: int, scaled_radius: float
    ) -> bool:
        codes = self.codes[element]
        negated_query = self.negated_queries[i]
        sums = simd.broadcast(0.0, np.float32)
        # Stopping early would cost more than it saves.
        for j in range(0, len(codes), FLOATS_PER_VECTOR):
            steps = simd.load(self.step, j, np.float32)
            negated = simd.load(negated_query, j, np.float32)
            sums = _add_diffs(sum_kind, sums, codes, j, steps, negated)
        max_score = distance_to_score(sum_kind, scaled_radius + self.code_error)
        return not simd.reduce_sum(sums) > max_score  # In this form, NaN passes.

    def screen_cell(
        self, sum_kind: int, i: int, cell: int, upcoming_cell: int, scaled_radius: float
    ) -> int:
        """Screen a cell's rows by summing the differences along each coded axis."""
        codes = self.codes[cell]
        upcoming_codes = self.codes[upcoming_cell]
        # The 64 rows take four vectors of 16, each named after its first row.
        scores_0 = simd.broadcast(0.0, np.float32)
        scores_16 = simd.broadcast(0.0, np.float32)
        scores_32 = simd.broadcast(0.0, np.float32)
        scores_48 = simd.broadcast(0.0, np.float32)
        for axis in range(len(codes)):
            offset = axis * CELL_SIZE  # The flat index of codes[axis, 0].
            simd.prefetch(upcoming_codes, offset)
            steps = simd.broadcast(self.step[axis], np.float32)
            negated = simd.broadcast(self.negated_queries[i, axis], np.float32)
            scores_0 = _add_diffs(sum_kind, scores_0, codes, offset, steps, negated)
            scores_16 = _add_diffs(
                sum_kind, scores_16, codes, offset + 16, steps, negated
            )
            scores_32 = _add_diffs(
                sum_kind, scores_32, codes, offset + 32, steps, negated
            )
            scores_48 = _add_diffs(
                sum_kind, scores_48, codes, offset + 48, steps, negated
            )

        max_score = distance_to_score(sum_kind, scaled_radius + self.code_error)
        max_scores = simd.broadcast(max_score, np.float32)
        return (
            simd.not_greater_mask(scores_0, max_scores)
            | (simd.not_greater_mask(scores_16, max_scores) << 16)
            | (simd.not_greater_mask(scores_32, max_scores) << 32)
            | (simd.not_greater_mask(scores_48, max_scores) << 48)
        )


@inline
def _add_diffs(
    sum_kind: int, sums: Any, codes: Array, offset: int, steps: Any, negated_query: Any
) -> Any:
    """Add the terms of ``code * step - query`` for the codes from a flat offset on."""
    code_vector = simd.load(codes, offset, np.float32)
    diffs = simd.multiply_add(code_vector, steps, negated_query)
    return accumulate_diff(sum_kind, sums, diffs)
