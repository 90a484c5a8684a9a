"""Codes that are compared by whole-number products, for Euclidean distances.

A squared gap is the row's square, less twice a product, plus the query's square. Rounding
the query's weights to 16 bits only moves it a little, and its reach grows by as much.
All three are taken from an *origin* among the rows, which keeps them small.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.bytewise import add_weighted_bytes
from ..._compiled.jit import inline, kernel, read_only
from ..._compiled.terms import SQUARED_DIFFS, distance_to_score
from ..._metrics.rows import row_norms
from ..._utils.arrays import round_up
from ..._utils.records import saved_as
from ..._utils.typing import Array
from .boxes import CELL

#: Of the two squares, to cover float32.
_ROUNDING = 3e-6
_LARGEST_INT16 = 32767


@saved_as(codes="codes", squares="squares")
class Quads(NamedTuple):
    #: Of shape (cells, axes / 4, CELL, 4).
    codes: Array
    #: Of shape (cells, CELL), rounded down.
    squares: Array


def as_quads(codes: Array, step: Array, origin: Array) -> Quads:
    """From codes of shape (cells, CELL, axes)."""
    codes = np.pad(codes, [(0, 0), (0, 0), (0, -len(step) % 4)])
    quads = simd.aligned_zeros((len(codes), codes.shape[2] // 4, CELL, 4), np.uint8)
    quads[:] = codes.reshape(len(codes), CELL, -1, 4).swapaxes(1, 2)
    squares = simd.aligned_zeros(codes.shape[:2], np.float32)
    for axis, size in enumerate(step):
        squares += np.square((codes[..., axis] - origin[axis]) * size)
    squares *= np.float32(1 - _ROUNDING)
    return Quads(quads, squares)


def with_squares(codes: Array, step: Array, origin: Array) -> Array:
    """Bodies in whole cache lines, each with its square in its last four bytes."""
    rows = np.zeros((len(codes), round_up(len(step) + 4, simd.VECTOR_BYTES)), np.uint8)
    rows[:, : len(step)] = codes
    rows.view(np.float32)[:, -1] = row_norms((codes - origin) * step) ** 2 * (
        1 - _ROUNDING
    )
    return rows


@inline
def _limit(terms: Array, reach: float) -> float:
    """The most that a row's square, less twice its product, can be."""
    return distance_to_score(SQUARED_DIFFS, reach + terms[2]) * (1 + _ROUNDING) - terms[1]


@inline
def _within(dots: Any, squares: Array, at: int, unit: Any, limits: Any) -> int:
    own = simd.load(squares, at, np.float32)
    return (
        simd.not_greater_mask(simd.multiply_add(simd.as_float32(dots), unit, own), limits)
        << at
    )


class ProductHeads(NamedTuple):
    """The rows' heads, and a block of queries as weights."""

    rows: Quads
    #: Of shape (queries, 2, axes / 4): the weights of axes 0 and 2, and of 1 and 3.
    weights: Array
    #: For each query: minus twice a weight's unit, its own terms, and the error of a gap.
    terms: Array

    def cell_hits(self, term: int, i: int, cell: int, coming: int, reach: float) -> int:
        codes, weights, terms = self.rows.codes[cell], self.weights[i], self.terms[i]
        a = b = c = d = simd.broadcast(0, np.int32)
        for j in range(0, 256, 64):
            simd.prefetch(self.rows.squares[coming], j >> 2)
        for quad in range(len(codes)):
            at, even = 4 * CELL * quad, simd.broadcast(weights[0, quad], np.int32)
            odd = simd.broadcast(weights[1, quad], np.int32)
            for j in range(0, 256, 64):
                simd.prefetch(self.rows.codes[coming], at + j)
            a = add_weighted_bytes(a, simd.load(codes, at, np.uint8), even, odd)
            b = add_weighted_bytes(b, simd.load(codes, at + 64, np.uint8), even, odd)
            c = add_weighted_bytes(c, simd.load(codes, at + 128, np.uint8), even, odd)
            d = add_weighted_bytes(d, simd.load(codes, at + 192, np.uint8), even, odd)
        limit = _limit(terms, reach)
        unit, limits = (
            simd.broadcast(terms[0], np.float32),
            simd.broadcast(limit, np.float32),
        )
        own = self.rows.squares[cell]
        low = _within(a, own, 0, unit, limits) | _within(b, own, 16, unit, limits)
        return low | _within(c, own, 32, unit, limits) | _within(d, own, 48, unit, limits)


class ProductBodies(NamedTuple):
    """As `ProductHeads`, for rows `with_squares`."""

    rows: Array
    weights: Array
    terms: Array

    def body_within(self, term: int, i: int, element: int, reach: float) -> bool:
        codes, query = self.rows[np.uint64(element)], np.uint64(i)
        weights = self.weights[query]
        terms = self.terms[query]
        dots = simd.broadcast(0, np.int32)
        for j in range(0, len(codes), 64):
            even = simd.load(weights, j >> 2, np.int32)
            odd = simd.load(weights, (j + len(codes)) >> 2, np.int32)
            dots = add_weighted_bytes(dots, simd.load(codes, j, np.uint8), even, odd)
        square = simd.float32_at_byte(codes, len(codes) - 4)
        return not square + terms[0] * simd.reduce_sum(dots) > _limit(terms, reach)


@kernel
def _weigh(
    placed: Array, step: Array, error: float, origin: Array, weights: Array, terms: Array
) -> None:
    for i in range(len(placed)):
        largest = 1e-30
        for j in range(len(step)):
            largest = max(largest, abs((placed[i, j] - origin[j] * step[j]) * step[j]))
        unit = largest / _LARGEST_INT16
        square = shift = total = moved = 0.0
        for j in range(len(step)):
            point = placed[i, j] - origin[j] * step[j]
            weights[i, j & 1, j >> 1] = weight = np.rint(point * step[j] / unit)
            rounded = weight * unit / (step[j] if step[j] > 0 else 1.0)
            square += rounded**2
            shift += 2 * weight * unit * origin[j]
            total += abs(weight * unit)
            moved += (rounded - point) ** 2
        terms[i, 0] = -2 * unit
        terms[i, 1] = square + shift - _ROUNDING * (square + 256 * total)
        terms[i, 2] = error + np.sqrt(moved)


def weighted(
    placed: Array, step: Array, error: float, origin: Array, width: int
) -> tuple[Array, Array]:
    """The weights and terms of queries that are placed on a grid, for codes this wide."""
    weights = np.zeros((len(placed), 2, width // 2), np.int16)
    terms = np.empty((len(placed), 3))
    _weigh(placed, step.astype(np.float64), error, read_only(origin), weights, terms)
    return weights.view(np.int32), terms
