"""Bit vectors: rows of zeros and ones, whose distances are found by counting bits.

Rows are packed if each byte holds eight columns, as `numpy.packbits` arranges them. The
user may pass packed rows. Otherwise a packed copy is made, with a 1 for each value that
is not zero.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from .._compiled import simd
from .._compiled.jit import inline, read_only
from .._utils.caching import cached_property
from .._utils.checks import InvalidArgumentError, require
from .._utils.costs import LinearCost
from .._utils.limits import CACHE_BLOCK_VALUES
from .._utils.typing import Array, Matrix
from .base import Metric, Space
from .pairs import DensePairs, Pairs, as_pairs

BITS_PER_BYTE = 8
_BYTES_PER_WORD = 8

#: The cost of measuring a random row, by its bits.
BIT_DISTANCE_COST = LinearCost(5, 1 / 80)

#: A smaller radius is no count of bits. Just above 1, it is a way to ask for every row.
_MIN_COUNT = 2
#: A radius stands for a fraction with at most this denominator, if it is this near.
_MAX_DENOMINATOR = 2**20
_MAX_ROUNDING_ERROR = 2.0**-51


def _as_fraction(radius: float) -> float:
    """Return the fraction that a radius such as ``1 - 0.8`` misses by rounding."""
    if not 0 < radius < 1:
        return radius
    fraction = float(Fraction(radius).limit_denominator(_MAX_DENOMINATOR))
    return fraction if abs(fraction - radius) <= _MAX_ROUNDING_ERROR else radius


@inline
def count_different_and_union(row: Array, query: Array) -> tuple[int, int]:
    """Count the bits that are set in just one of two packed rows, and in at least one."""
    n_different = 0
    n_union = 0
    n_bytes_in_words = len(row) & -_BYTES_PER_WORD  # This rounds down to whole words.
    for j in range(0, n_bytes_in_words, _BYTES_PER_WORD):
        row_word = simd.int64_at_byte(row, j)
        query_word = simd.int64_at_byte(query, j)
        n_different += simd.popcount(row_word ^ query_word)
        n_union += simd.popcount(row_word | query_word)
    for j in range(n_bytes_in_words, len(row)):
        row_byte = np.int64(row[j])
        query_byte = np.int64(query[j])
        n_different += simd.popcount(row_byte ^ query_byte)
        n_union += simd.popcount(row_byte | query_byte)
    return n_different, n_union


class BitMetric(Metric):
    """A metric whose distances can be found by counting bits, if the rows are dense.

    ``params["packed"]`` says whether the user's rows are packed.
    """

    compares_exactly = True

    def bit_formula(self, n_bits: int) -> Any:
        """Return the formula for packed rows and queries that have this many columns."""
        raise NotImplementedError

    def is_lossless_to_pack(self, X: Array) -> bool:
        """Return whether these dense, unpacked rows keep their distances if packed."""
        raise NotImplementedError

    @classmethod
    def supports(cls, params: dict[str, Any], X: Matrix) -> bool:
        return params.keys() <= {"packed"}

    @classmethod
    def check_params(cls, params: dict[str, Any], X: Matrix) -> dict[str, Any]:
        is_packed = params.get("packed", False)
        is_boolean = isinstance(is_packed, bool | np.bool_)
        require(is_boolean, "metric_params['packed']", is_packed, "True or False")
        return {"packed": bool(is_packed)}

    @property
    def is_packed(self) -> bool:
        """Whether the user's rows and queries have eight columns in each byte."""
        return self.params["packed"]

    def check_rows(self, X: Matrix) -> None:
        if self.is_packed and (sparse.issparse(X) or X.dtype != np.uint8):
            raise ValueError(
                "With metric_params={'packed': True}, X must be a dense array of dtype "
                "uint8. If X holds zeros and ones, leave that parameter out. If it holds "
                "packed bytes already, pass np.asarray(X).astype(np.uint8). But int8 "
                "from sentence-transformers is offset: pass X.view(np.uint8) ^ 128."
            )

    def read_radius(self, radius: Any, n_features: int) -> Any:
        """Refuse a count of bits, and put a radius exactly on the distance it means."""
        radii = np.ravel(radius).tolist()
        count = next((value for value in radii if _MIN_COUNT <= value < np.inf), None)
        if count is not None:
            n_bits = n_features * (BITS_PER_BYTE if self.is_packed else 1)
            raise InvalidArgumentError(
                f"Under metric={self.name!r} a distance is a fraction, so a radius of "
                f"{count:g} holds every row. For at most {count:g} differences among "
                f"{n_bits} columns, use metric='hamming' and radius={count:g} / {n_bits}."
            )
        fractions = {value: _as_fraction(value) for value in set(radii)}
        return np.reshape([fractions[value] for value in radii], np.shape(radius))

    def convert(self, X: Matrix, to_sparse: bool) -> Matrix:
        if self.is_packed:
            return X
        return super().convert(X, to_sparse)

    def convert_for_storage(self, X: Matrix, to_sparse: bool) -> Matrix:
        if self.is_packed:
            return X
        return super().convert_for_storage(X, to_sparse)

    def rows_to_hash(self, X: Matrix) -> Matrix:
        """Return the converted rows ``X`` with one column for each bit."""
        return np.unpackbits(X, axis=1) if self.is_packed else X

    def make_space(self, X: Matrix) -> Space:
        return BitSpace(X, self)


class BitSpace(Space):
    """Training rows under a `BitMetric`, which can also give them in packed form."""

    metric: BitMetric

    def __init__(self, X: Matrix, metric: BitMetric) -> None:
        super().__init__(X, metric)
        self.is_packed = metric.is_packed

    def pack(self, X: Matrix) -> Array:
        """Return rows or queries in packed form, as a C-ordered uint8 array."""
        if self.is_packed:
            return np.ascontiguousarray(X)
        is_set = X.astype(bool).toarray() if sparse.issparse(X) else X != 0
        return np.ascontiguousarray(np.packbits(is_set, axis=1))

    def _blocks(self) -> Iterator[Matrix]:
        """Yield the stored rows in blocks that are small enough for dense copies."""
        block_size = max(CACHE_BLOCK_VALUES // self.X.shape[1], 1)
        for start in range(0, self.n_rows, block_size):
            yield self.X[start : start + block_size]

    @cached_property
    def packed_rows(self) -> Array:
        """The rows in packed form. If they were given so, this is not a copy."""
        if self.is_packed:
            return read_only(self.X)
        return read_only(np.concatenate([self.pack(block) for block in self._blocks()]))

    @cached_property
    def counts_bits(self) -> bool:  # type: ignore[override]
        """Whether the rows are dense, and keep their distances exactly if packed."""
        if self.is_sparse:
            return False
        return self.is_packed or all(map(self.metric.is_lossless_to_pack, self._blocks()))

    @property
    def n_features(self) -> int:
        """The number of columns of an unpacked row."""
        return self.X.shape[1] * (BITS_PER_BYTE if self.is_packed else 1)

    @cached_property
    def nonzeros_per_row(self) -> float:  # type: ignore[override]
        """The mean number of bits that are set, estimated from evenly spaced rows."""
        if self.is_sparse:
            return self.values_per_row
        step = self.n_rows // self.n_rows_holding(CACHE_BLOCK_VALUES) + 1
        sample = self.pack(self.X[::step])
        return np.count_nonzero(np.unpackbits(sample)) / len(sample)

    def distance_cost(self) -> float:
        if not self.counts_bits:
            return super().distance_cost()
        return BIT_DISTANCE_COST(self.n_features)

    def pairs(self, X: Matrix, radius: Array) -> Pairs:
        """Count bits, unless some value would be lost by packing.

        Both ways give the same numbers, so no query depends on the others in ``X``.
        """
        metric = self.metric
        if not self.is_packed and not (
            self.counts_bits and metric.is_lossless_to_pack(X)
        ):
            return super().pairs(X, radius)
        rows = self.packed_rows
        formula = metric.bit_formula(self.n_features)
        bit_pairs = DensePairs(formula, rows, read_only(self.pack(X)))
        rows_address, _ = rows.__array_interface__["data"]
        return as_pairs(bit_pairs, rows_address, row_bytes=rows.shape[1])
