"""Score the rows along posting lists, so that few rows need an exact distance.

The score of a row is its dot product with the query, over the lists that the query reads.
For sets, that is a count of shared items. For the cosine distance, both rows have unit
norm. A row can only be a neighbor if it passes the score test, where ``factor`` is its
entry in `Postings.row_factors`::

    score + slope * factor >= threshold  and  factor >= min_factor

The slope, threshold and minimum depend on the query. They allow for what the lists that
are not read could add to the score.

Two idioms here are for speed. Indices are cast to unsigned types, which spares a check
for negative values. And a list is appended to without a branch: the value is always
written, and the length grows by 0 or 1.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.bytewise import add_bits_to_counts
from ..._compiled.jit import helper, inline, kernel
from ..._search.balls import screening_radius
from ..._search.nearest import NearestCollector, offer
from ..._search.sets import SetFamily, total_size
from ..._utils.typing import Array

#: The values of rows with unit norm are multiplied by this, and stored as int16.
VALUE_SCALE = 32767
#: One word of a row's mask has the bits of this many common items.
BITS_PER_WORD = 64
#: One word of an item's plane has the bits of this many rows.
ROWS_PER_TILE = 64
#: One SIMD vector holds the float32 scores of this many rows.
ROWS_PER_VECTOR = 16
#: The score test of sets is relaxed by this fraction, to cover float32 rounding.
FLOAT32_MARGIN = 1e-6

#: Shared items are counted in single bytes, which can count this far.
_MAX_BYTE_COUNT = 255
#: A score counts as positive from this value on.
_MIN_POSITIVE_SCORE = 1e-30
#: All the rows are tested if the lists have at least one slot for this many of the values
#: that would be read to do so. Otherwise the lists are walked again.
_SCORES_PER_SLOT_TO_SWEEP = 16


class Postings(NamedTuple):
    """What an inverted index stores besides the row indices in its posting lists.

    The rows are padded with zeros to a multiple of `ROWS_PER_VECTOR`.
    """

    #: For each member of each list, the row's normalized value times `VALUE_SCALE`. This
    #: is empty for sets.
    values: Array
    #: The size of each set, or else the norm of each normalized row on the common items.
    row_factors: Array
    #: A bit for each common item of each set, of shape (n_words, n_padded_rows). For the
    #: cosine distance, n_words is 0.
    masks: Array
    #: The same bits by item, of shape (64 * n_words, n_tiles), for scoring all the rows.
    planes: Array
    #: The lists from this id on are those of the common items.
    first_common_list: int


class ScoreScreen(NamedTuple):
    """Rules out the rows that fail the score test, for a block of queries."""

    postings: Postings
    #: Query ``i`` has the weights ``list_weights[indptr[i]:indptr[i + 1]]``.
    indptr: Array
    #: For each list that a query reads, what the values in that list are multiplied by.
    list_weights: Array
    #: A bit for each common item of each query, of shape (n_queries, n_words).
    query_masks: Array
    #: The terms of the score test, with one entry for each query.
    slopes: Array
    thresholds: Array
    min_factors: Array
    #: Scratch space for the score of each row, padded to whole tiles. It is all zeros
    #: between queries.
    scores: Array
    #: Scratch space for the indices of the planes of one query's common items.
    plane_indices: Array
    #: Scratch space for a count for each row of a tile.
    tile_counts: Array

    def admits(self, i: int, element: int) -> bool:
        """Test only the row's factor, because only `list_union` computes the scores."""
        factor = self.postings.row_factors[np.uint64(element)]
        return factor >= self.min_factors[np.uint64(i)]

    def preload(self, element: int) -> None:
        simd.prefetch(self.postings.row_factors, element)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        _add_list_scores(self, i, family, set_ids)

        # Short lists are walked again. Otherwise it is faster to test all the rows.
        # Both costs are in values read by the latter: a factor and a mask for each row.
        postings = self.postings
        cost_of_lists = _SCORES_PER_SLOT_TO_SWEEP * total_size(family, set_ids)
        cost_of_all_rows = len(postings.row_factors) * (1 + len(postings.masks))
        if cost_of_lists < cost_of_all_rows:
            return _test_rows_in_lists(self, i, family, set_ids, candidates, degrees)
        _add_common_item_scores(self, i)
        n_rows = len(family.row_offsets) - 1
        return _test_all_rows(self, i, n_rows, candidates)


@inline
def _add_list_scores(
    screen: ScoreScreen, i: int, family: SetFamily, list_ids: Array
) -> None:
    """Add the contribution of query ``i``'s posting lists to ``screen.scores``.

    For sets, the lists of common items are skipped. Those items are counted by bits.
    """
    scores = screen.scores
    values = screen.postings.values
    are_sets = len(values) == 0
    for j in range(len(list_ids)):
        list_id = list_ids[j]
        weight = screen.list_weights[screen.indptr[i] + j]
        start = np.uint64(family.offsets[list_id])
        stop = np.uint64(family.offsets[list_id + 1])
        if not are_sets:
            for position in range(start, stop):
                row = np.uint32(family.members[position])
                scores[row] += weight * np.float32(values[position])
        elif list_id < screen.postings.first_common_list:
            for position in range(start, stop):
                row = np.uint32(family.members[position])
                scores[row] += weight


@helper
def _add_plane_counts(
    scores: Array, planes: Array, plane_indices: Array, tile_counts: Array
) -> None:
    """Add to each row's score the number of the chosen planes in which its bit is set.

    There are at most 255 ``plane_indices``. ``tile_counts`` is scratch space of 64 bytes.
    """
    for tile in range(planes.shape[1]):
        # Count in one byte for each of the tile's 64 rows.
        counts = simd.broadcast(0, np.uint8)
        for plane in plane_indices:
            counts = add_bits_to_counts(counts, planes[plane, tile])
        simd.store(tile_counts, 0, counts)

        for j in range(0, ROWS_PER_TILE, ROWS_PER_VECTOR):
            first_row = ROWS_PER_TILE * tile + j
            old_scores = simd.load(scores, first_row, np.float32)
            float_counts = simd.load(tile_counts, j, np.float32)
            simd.store(scores, first_row, simd.add(old_scores, float_counts))


@inline
def _add_common_item_scores(screen: ScoreScreen, i: int) -> None:
    """Add to every row's score the number of common items it shares with query ``i``.

    This does nothing for the cosine distance, where no items are stored as bits.
    """
    # Each bit that is set in the query's mask names one plane.
    n_planes = 0
    for word in range(len(screen.postings.masks)):
        bits = np.int64(screen.query_masks[i, word])
        while bits:
            plane = BITS_PER_WORD * word + simd.lowest_set_bit(bits)
            screen.plane_indices[n_planes] = plane
            n_planes += 1
            bits &= bits - 1

    # Take only as many planes at a time as a byte can count.
    for start in range(0, n_planes, _MAX_BYTE_COUNT):
        stop = min(start + _MAX_BYTE_COUNT, n_planes)
        _add_plane_counts(
            screen.scores,
            screen.postings.planes,
            screen.plane_indices[start:stop],
            screen.tile_counts,
        )


@inline
def _compare_with_threshold(
    screen: ScoreScreen, first_row: int, slope: Any, threshold: Any
) -> int:
    """Test ``score + slope * factor >= threshold`` for the 16 rows from ``first_row`` on.

    Return an integer whose bit ``j`` is set if row ``first_row + j`` passes.
    """
    factors = simd.load(screen.postings.row_factors, first_row, np.float32)
    scores = simd.load(screen.scores, first_row, np.float32)
    adjusted = simd.multiply_add(factors, simd.broadcast(slope, np.float32), scores)
    return simd.not_greater_mask(simd.broadcast(threshold, np.float32), adjusted)


@inline
def _test_all_rows(screen: ScoreScreen, i: int, n_rows: int, candidates: Array) -> int:
    """Apply the score test of query ``i`` to all rows, and return how many pass.

    They are written to ``candidates``, which needs one spare entry. ``screen.scores``
    must be complete on entry, and is reset to zero.
    """
    row_factors = screen.postings.row_factors
    slope = np.float32(screen.slopes[i])
    threshold = np.float32(screen.thresholds[i])
    zeros = simd.broadcast(0.0, np.float32)
    n_candidates = 0
    for first_row in range(0, len(row_factors), ROWS_PER_VECTOR):
        passed_bits = _compare_with_threshold(screen, first_row, slope, threshold)
        simd.store(screen.scores, first_row, zeros)
        while passed_bits:
            row = first_row + simd.lowest_set_bit(passed_bits)
            candidates[np.uint64(n_candidates)] = row
            is_real_row = row < n_rows  # The others are padding.
            n_candidates += is_real_row & (row_factors[row] >= screen.min_factors[i])
            passed_bits &= passed_bits - 1
    return n_candidates


@inline
def _test_rows_in_lists(
    screen: ScoreScreen,
    i: int,
    family: SetFamily,
    list_ids: Array,
    candidates: Array,
    is_seen: Array,
) -> int:
    """Apply the score test to the rows in query ``i``'s lists, and return how many pass.

    The rows that pass are written to ``candidates``. ``screen.scores`` must come from
    `_add_list_scores`, and is reset to zero. ``is_seen`` is scratch space with an entry
    for each row, and is all zeros before and after.
    """
    # 1. Put each row of the lists into `candidates` once.
    n_seen = 0
    for list_id in list_ids:
        start = family.offsets[list_id]
        stop = family.offsets[list_id + 1]
        for member in family.members[start:stop]:
            candidates[np.uint64(n_seen)] = member
            n_seen += 1 - is_seen[np.uint32(member)]
            is_seen[np.uint32(member)] = 1

    # 2. Finish the score of each of these rows, and move those that pass to the front.
    n_candidates = 0
    for j in range(n_seen):
        row = np.uint32(candidates[j])
        candidates[np.uint64(n_candidates)] = row
        score = screen.scores[row]
        factor = screen.postings.row_factors[row]
        screen.scores[row] = 0
        is_seen[row] = 0
        # Add the common items that two sets share. The cosine distance has no masks.
        for word in range(len(screen.postings.masks)):
            shared_items = screen.postings.masks[word, row] & screen.query_masks[i, word]
            score += np.float32(simd.popcount(shared_items))
        reaches_threshold = score + screen.slopes[i] * factor >= screen.thresholds[i]
        n_candidates += reaches_threshold & (factor >= screen.min_factors[i])
    return n_candidates


@inline
def slope_and_threshold(
    min_similarity: Any, rows_are_sets: bool, size_or_slack: Any
) -> tuple[Any, Any]:
    """Return the slope and threshold of the score test for a query that reads all lists.

    Kernels call this with numbers, and Python code with an array entry for each query.
    ``size_or_slack`` is the size of a set, or else the largest rounding error of a score.
    """
    if not rows_are_sets:
        # The score is the cosine itself, so the slope is 0, in the shape of the input.
        return 0.0 * min_similarity, min_similarity - size_or_slack
    # Two sets with Jaccard similarity s share s / (1 + s) of the sum of their sizes. So
    # score - shared_fraction * row_size >= shared_fraction * query_size.
    shared_fraction = min_similarity / (1 + min_similarity) * (1 - FLOAT32_MARGIN)
    return -shared_fraction, shared_fraction * size_or_slack


@kernel
def collect_nearest(
    nearest: NearestCollector,
    screen: ScoreScreen,
    family: SetFamily,
    list_ids: Array,
    rows_are_sets: bool,
    size_or_slack: Array,
) -> None:
    """Offer to a collector every row that may be among a query's nearest neighbors.

    The queries must read all their lists, which ``screen.indptr`` finds in ``list_ids``.
    The screen's slopes and thresholds are not used, because they follow the radius.
    """
    scores = screen.scores
    n_rows = len(family.row_offsets) - 1
    for i in range(len(size_or_slack)):
        # 1. Score all the rows.
        query_lists = list_ids[screen.indptr[i] : screen.indptr[i + 1]]
        _add_list_scores(screen, i, family, query_lists)
        _add_common_item_scores(screen, i)

        # 2. Offer the rows with a positive score. Tighten the test as the radius shrinks.
        slope = 0.0
        threshold = 0.0
        for first_row in range(0, n_rows, ROWS_PER_VECTOR):
            passed_bits = _compare_with_threshold(
                screen, first_row, slope, max(threshold, _MIN_POSITIVE_SCORE)
            )
            while passed_bits:
                row = first_row + simd.lowest_set_bit(passed_bits)
                passed_bits &= passed_bits - 1
                radius_shrank = offer(nearest, i, row)
                if radius_shrank:
                    min_similarity = max(1 - screening_radius(nearest.balls, i), 0.0)
                    slope, threshold = slope_and_threshold(
                        min_similarity, rows_are_sets, size_or_slack[i]
                    )

        # 3. If those were too few to raise the threshold, the other rows matter too.
        if threshold <= 0:
            for row in range(n_rows):
                # A row that shares no item is at the distance 1, so it can only tie.
                if not nearest.breaks_ties and nearest.balls.radius[i] == 1:
                    break
                if scores[row] < np.float32(_MIN_POSITIVE_SCORE):
                    offer(nearest, i, row)

        # 4. Reset the scores for the next query.
        for row in range(len(scores)):
            scores[row] = 0
