"""Adding up products along posting lists, so that few rows have to be measured.

A row's *score* is its product with the query over the lists that are read. Sets keep
their commonest items as bits too, which are quicker to count than long lists.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.bytewise import count_bits
from ..._compiled.jit import helper, inline, kernel
from ..._search.balls import screening_radius
from ..._search.nearest import NearestCollector, offer
from ..._search.sets import SetFamily, total_size
from ..._utils.records import saved_as
from ..._utils.tuning import SCORES_PER_SLOT_TO_SWEEP
from ..._utils.typing import Array

#: The values of unit rows are kept in steps of one over this.
UNIT = 32767


@saved_as(
    values="values",
    factors="factors",
    masks="masks",
    planes="planes",
    first_common="first_common",
)
class Postings(NamedTuple):
    """What the index keeps besides its lists. Rows are padded to a multiple of 16."""

    #: Beside the members of the lists; empty for sets.
    values: Array
    #: For each set its size; for each unit row, its length on the common columns.
    factors: Array
    #: Of shape (words, rows): a bit for each common item of a set.
    masks: Array
    #: The same bits by item, for scans: of shape (64 * words, tiles of 64 rows).
    planes: Array
    #: The lists from this one on are those of the common columns.
    first_common: int


class ScoreScreen(NamedTuple):
    """For a neighbor, ``score + slope * factor >= base`` and ``factor >= least``."""

    rows: Postings
    indptr: Array
    weights: Array  # beside the chosen lists
    masks: Array
    slope: Array
    base: Array
    least: Array
    scores: Array  # in whole tiles, and zero between queries
    #: Scratch: the planes of one query, and a count for each row of a tile.
    wanted: Array
    counts: Array

    def admits(self, i: int, element: int, degree: int) -> bool:
        return self.rows.factors[np.uint64(element)] >= self.least[np.uint64(i)]

    def preload(self, element: int) -> None:
        simd.prefetch(self.rows.factors, element)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        _add_lists(self, i, family, set_ids)
        n_padded = len(self.rows.factors)
        if SCORES_PER_SLOT_TO_SWEEP * total_size(family, set_ids) < n_padded * (
            1 + len(self.rows.masks)
        ):
            return _from_lists(self, i, family, set_ids, candidates, degrees)
        _add_masks(self, i)
        size, zero = 0, simd.broadcast(0.0, np.float32)
        slope, base = np.float32(self.slope[i]), np.float32(self.base[i])
        for start in range(0, n_padded, 16):
            hits = _hits(self, start, slope, base)
            simd.store(self.scores, start, zero)
            while hits:
                candidates[np.uint64(size)] = row = start + simd.lowest_set_bit(hits)
                is_a_row = row < len(family.row_offsets) - 1  # and no padding
                size += is_a_row & (self.rows.factors[row] >= self.least[i])
                hits &= hits - 1
        return size


@inline
def _add_lists(screen: ScoreScreen, i: int, family: SetFamily, set_ids: Array) -> None:
    scores, values = screen.scores, screen.rows.values
    for j in range(len(set_ids)):
        weight = screen.weights[screen.indptr[i] + j]
        start = np.uint64(family.offsets[set_ids[j]])
        stop = np.uint64(family.offsets[set_ids[j] + 1])
        if len(values):
            for at in range(start, stop):
                scores[np.uint32(family.members[at])] += weight * np.float32(values[at])
        elif set_ids[j] < screen.rows.first_common:
            for at in range(start, stop):
                scores[np.uint32(family.members[at])] += weight


@helper
def _add_planes(scores: Array, planes: Array, wanted: Array, counts: Array) -> None:
    for tile in range(planes.shape[1]):
        total = simd.broadcast(0, np.uint8)
        for plane in wanted:
            total = count_bits(total, planes[plane, tile])
        simd.store(counts, 0, total)
        for j in range(0, 64, 16):
            own = simd.load(scores, 64 * tile + j, np.float32)
            more = simd.load(counts, j, np.float32)
            simd.store(scores, 64 * tile + j, simd.add(own, more))


@inline
def _add_masks(screen: ScoreScreen, i: int) -> None:
    size = 0
    for word in range(len(screen.rows.masks)):
        bits = np.int64(screen.masks[i, word])
        while bits:
            screen.wanted[size] = 64 * word + simd.lowest_set_bit(bits)
            size += 1
            bits &= bits - 1
    for start in range(0, size, 255):  # as many as a byte can count
        some = screen.wanted[start : min(start + 255, size)]
        _add_planes(screen.scores, screen.rows.planes, some, screen.counts)


@inline
def _hits(screen: ScoreScreen, start: int, slope: Any, base: Any) -> int:
    """A bit for each of 16 rows that passes."""
    factors = simd.load(screen.rows.factors, start, np.float32)
    scores = simd.load(screen.scores, start, np.float32)
    most = simd.multiply_add(factors, simd.broadcast(slope, np.float32), scores)
    return simd.not_greater_mask(simd.broadcast(base, np.float32), most)


@inline
def _from_lists(
    screen: ScoreScreen,
    i: int,
    family: SetFamily,
    set_ids: Array,
    candidates: Array,
    met: Array,
) -> int:
    """Test only the rows of the lists, which are few."""
    n_met = size = 0
    for j in set_ids:
        for member in family.members[family.offsets[j] : family.offsets[j + 1]]:
            candidates[np.uint64(n_met)] = member
            n_met += 1 - met[np.uint32(member)]
            met[np.uint32(member)] = 1
    for j in range(n_met):
        candidates[np.uint64(size)] = row = np.uint32(candidates[j])
        score, factor = screen.scores[row], screen.rows.factors[row]
        screen.scores[row] = met[row] = 0
        for word in range(len(screen.rows.masks)):
            shared = screen.rows.masks[word, row] & screen.masks[i, word]
            score += np.float32(simd.popcount(shared))
        most = score + screen.slope[i] * factor
        size += (most >= screen.base[i]) & (factor >= screen.least[i])
    return size


@inline
def line_for(similarity: Any, of_sets: bool, own: Any) -> tuple[Any, Any]:
    """The slope and base when all lists are read. ``own`` is a size, or else a slack."""
    if not of_sets:
        return 0.0 * similarity, similarity - own
    share = similarity / (1 + similarity) * (1 - 1e-6)
    return -share, share * own


@kernel
def collect(
    nearest: NearestCollector,
    screen: ScoreScreen,
    family: SetFamily,
    set_ids: Array,
    of_sets: bool,
    own: Array,
) -> None:
    """Rows with a positive score go first. The others matter if those are too few."""
    scores, n_rows = screen.scores, len(family.row_offsets) - 1
    for i in range(len(own)):
        _add_lists(screen, i, family, set_ids[screen.indptr[i] : screen.indptr[i + 1]])
        _add_masks(screen, i)
        slope, base = 0.0, 0.0
        for start in range(0, n_rows, 16):
            hits = _hits(screen, start, slope, max(base, 1e-30))
            while hits:
                row = start + simd.lowest_set_bit(hits)
                hits &= hits - 1
                if offer(nearest, i, row):
                    similarity = max(1 - screening_radius(nearest.balls, i), 0.0)
                    slope, base = line_for(similarity, of_sets, own[i])
        for row in range(n_rows if base <= 0 else 0):
            if scores[row] < np.float32(1e-30):
                offer(nearest, i, row)
        for row in range(len(scores)):
            scores[row] = 0
