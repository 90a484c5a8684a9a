"""`InvertedIndex`: an exact backend that finds neighbors through the items they share.

The items of a row are the columns in which it is not zero. The family has a posting list
for each item, with the rows that have it. List ids go from the rarest item to the most
frequent. The last items, which a large fraction of the rows have, are called common.

The mass of a query's item is its squared value. A neighbor must share items that hold a
known fraction of the query's total mass. So the query can skip its most frequent items,
as long as their mass alone is less than that: every neighbor is then in one of the
remaining lists, which are the short ones.

In this package, a "set" is a row under the Jaccard distance. Sets also store their common
items as bits, which are faster to count than long lists. A mask has the bits of one row,
and a plane has the bits of one item.
"""

import numpy as np

from ..._compiled.jit import kernel, read_only
from ..._metrics.base import Space
from ..._metrics.geometry import ANGLE, OVERLAP
from ..._metrics.rows import canonical_csr, columns_in_use, row_norms
from ..._search.nearest import NearestCollector
from ..._search.sets import QuerySets, make_query_sets
from ..._utils.costs import LinearCost
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import UnitCosts
from .._problem import Problem
from .lists import RowEntries, build_posting_lists
from .scores import (
    FLOAT32_MARGIN,
    ROWS_PER_TILE,
    VALUE_SCALE,
    Postings,
    ScoreScreen,
    collect_nearest,
    slope_and_threshold,
)

#: Radii are widened by this much, so that rounding never rules out a neighbor.
_RADIUS_SLACK = 1e-9
#: Each float32 operation adds at most this error to a cosine score.
_ERROR_PER_OPERATION = 2e-7
#: The score test is allowed this many such operations, besides one for each query item.
_N_EXTRA_OPERATIONS = 8

#: A set reads the lists of this share of its items beyond the rarest ones that it must
#: read (its prefix). That lets the scores rule most rows out.
_EXTRA_PREFIX = 0.07
#: Probes get this share of the time of a scan.
_PATIENCE = 0.2
_PROBE_BATCH_SIZE = 4
#: The cost of starting a query, by its values.
_QUERY_START_COST = LinearCost(2000, 100)
#: The cost of scanning one slot, for sets and for weighted rows.
_SET_SLOT_COST = 0.3
_WEIGHTED_SLOT_COST = 1.2
#: In slots, what it costs to collect the scores: for each row, or else for each slot.
_SWEEP_COST = 0.15
_REVISIT_COST = 2.5


@kernel
def _skip_most_frequent_items(
    indptr: Array, list_ids: Array, masses: Array, mass_budgets: Array
) -> None:
    """Skip each query's most frequent items, while their total mass is below a budget.

    A query's entries go from rare to frequent. The skipped ones become -1 in
    ``list_ids``, like those that have no list.
    """
    for i in range(len(mass_budgets)):
        first = indptr[i]
        last = indptr[i + 1] - 1
        skipped_mass = 0.0
        # Go back from the most frequent item. Entries without a list come first in a
        # query, so reaching one means that every list has been skipped.
        while (
            last >= first
            and list_ids[last] >= 0
            and skipped_mass + masses[last] < mass_budgets[i]
        ):
            skipped_mass += masses[last]
            list_ids[last] = -1
            last -= 1


class InvertedIndex(Backend):
    """Exact search in the posting lists of the query's rarest items.

    This backend is for sets, and for sparse rows under the cosine distance. The items of
    a row are its nonzero columns, and a posting list holds the rows that have one item.

    A neighbor must share more with the query than only its most common items. So the long
    lists of those items are never read. Dot products are added up along the other lists,
    and only the rows that could be within the radius are measured exactly. This backend
    also speeds up ``kneighbors`` and ``radius_neighbors``.
    """

    name = "inverted"
    _geometries = (OVERLAP, ANGLE)
    _is_exact = True
    _finds_nearest = True

    #: True for the Jaccard distance, and False for the cosine distance.
    _rows_are_sets: bool
    #: The sorted columns that the training rows use.
    _columns: Array
    #: The id of the posting list of each of those columns, then a -1 for all others.
    _list_of_column: Array
    _postings: Postings

    @classmethod
    def _supports(cls, space: Space) -> bool:
        return super()._supports(space) and not space.is_packed

    def _get_entries(self, X: Matrix) -> RowEntries:
        """Return the nonzero entries of ``X`` with their lists, rare items first."""
        return RowEntries.from_rows(X, self._columns, self._list_of_column)

    def _fit(self, problem: Problem) -> None:
        X = canonical_csr(problem.space.X)
        self._rows_are_sets = problem.space.metric.geometry == OVERLAP
        self._columns, column_counts = columns_in_use(X)
        # A list's id is the rank of its column's count, which two argsorts give. A column
        # not seen in fit is looked up at index -1, and gets the -1 appended here.
        self._list_of_column = np.append(
            np.argsort(np.argsort(column_counts, kind="stable")), -1
        )
        self._family, self._postings = build_posting_lists(
            X, column_counts, self._get_entries, self._rows_are_sets, problem
        )

    def _can_serve(self, X: Matrix, radius: Array) -> Array:
        """Return, for each query, whether all its neighbors must share an item with it.

        That is false from radius 1 on, and for an empty set, which equals other empty
        sets. Under the cosine distance, a query of zeros is at distance 1 from every row,
        so it can be served.
        """
        can_serve_empty = not self._rows_are_sets
        has_items = row_norms(X) > 0
        return (radius < 1 - _RADIUS_SLACK) & (has_items | can_serve_empty)

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        """Select the posting lists that together hold each query's neighbors."""
        entries = self._get_entries(lookup.X)
        min_similarity = np.maximum(1 - lookup.radius - _RADIUS_SLACK, 0)
        is_read = self._choose_lists(entries, min_similarity)
        indptr, list_ids = entries.select_lists(is_read)

        # A query may probe for a fraction of the time that it would take to scan its
        # lists. That number of probes is handed on as a number for each slot.
        n_slots, scan_cost = self._estimate_scan_cost(entries, is_read)
        probe_cost = lookup.space.distance_cost()
        n_probes = _PATIENCE * scan_cost / probe_cost
        probes_per_slot = read_only(n_probes / np.maximum(n_slots, 1))

        # `make_query_sets` would make the screen's scratch space read-only, and takes one
        # `probes_per_slot` for all queries. So it gets None and 0.0 as placeholders.
        screen, _ = self._make_score_screen(entries, is_read, min_similarity)
        sets = make_query_sets(
            self._family, indptr, list_ids, None, 0.0, _PROBE_BATCH_SIZE
        )
        return sets._replace(screen=screen, probes_per_slot=probes_per_slot)

    def _choose_lists(self, entries: RowEntries, min_similarity: Array) -> Array:
        """Choose posting lists for each query that together hold all its neighbors.

        The query's most frequent items are skipped, as long as sharing only those items
        cannot give a row the similarity ``min_similarity``. Return, for each entry,
        whether its list is read.
        """
        total_mass = row_norms(entries.X) ** 2
        if self._rows_are_sets:
            # The union is at least as large as the query, so the intersection is at least
            # this large.
            required_mass = total_mass * min_similarity
            # Reading a few more lists than necessary lets the scores rule out more rows.
            mass_budgets = required_mass - _EXTRA_PREFIX * total_mass
        else:
            # By the Cauchy-Schwarz inequality, cosine**2 <= shared mass / total mass.
            mass_budgets = total_mass * min_similarity**2

        list_ids = entries.list_ids.copy()
        masses = entries.values**2
        _skip_most_frequent_items(
            read_only(entries.X.indptr), list_ids, masses, mass_budgets
        )
        return list_ids >= 0

    def _make_score_screen(
        self, entries: RowEntries, is_read: Array, min_similarity: Array
    ) -> tuple[ScoreScreen, Array]:
        """Build the screen that scores the rows along the lists that the queries read.

        ``is_read`` has a boolean for each entry. Also return ``size_or_slack``: the size
        of each query for sets, and otherwise the largest error of its scores.
        """
        postings = self._postings
        query_sizes = np.diff(entries.X.indptr).astype(np.float64)
        normalized = entries.normalized_values()
        is_common = entries.list_ids >= postings.first_common_list
        is_skipped = ~is_read & (entries.list_ids >= 0)
        is_skipped_rare = is_skipped & ~is_common

        if self._rows_are_sets:
            size_or_slack = query_sizes
            weights = np.ones(len(normalized))
            # A smaller set cannot share enough items with the query.
            min_factors = min_similarity * query_sizes * (1 - FLOAT32_MARGIN)
            slopes, thresholds = slope_and_threshold(min_similarity, True, query_sizes)
            # Common items are always counted, by their bits. Any other skipped item may
            # be missing from the score.
            thresholds = thresholds - entries.sum_by_row(is_skipped_rare)
        else:
            # The stored values are multiplied by VALUE_SCALE and rounded to int16, and
            # the scores are float32 sums. The weights undo the scale.
            value_errors = entries.sum_by_row(np.abs(normalized)) / VALUE_SCALE
            sum_errors = _ERROR_PER_OPERATION * (query_sizes + _N_EXTRA_OPERATIONS)
            size_or_slack = value_errors + sum_errors
            weights = normalized / VALUE_SCALE
            min_factors = np.zeros(len(query_sizes))
            _, thresholds = slope_and_threshold(min_similarity, False, size_or_slack)
            # By the Cauchy-Schwarz inequality, skipped items add at most the query's norm
            # on them times the row's norm on them. The row's norm is at most its factor
            # on common items, and at most 1 on the others.
            squares = normalized**2
            slopes = np.sqrt(entries.sum_by_row(squares * (is_skipped & is_common)))
            skipped_rare_norms = np.sqrt(entries.sum_by_row(squares * is_skipped_rare))
            thresholds = thresholds - skipped_rare_norms

        indptr, _ = entries.select_lists(is_read)
        n_mask_words = len(postings.masks)
        query_masks = entries.common_item_masks(postings.first_common_list, n_mask_words)
        n_planes, n_tiles = postings.planes.shape
        screen = ScoreScreen(
            postings=read_only(postings),
            indptr=indptr,
            list_weights=weights[is_read].astype(np.float32),
            query_masks=query_masks,
            slopes=slopes,
            thresholds=thresholds,
            min_factors=min_factors,
            scores=np.zeros(ROWS_PER_TILE * n_tiles, np.float32),
            plane_indices=np.empty(n_planes, np.uint32),
            tile_counts=np.empty(ROWS_PER_TILE, np.uint8),
        )
        return screen, size_or_slack

    def _estimate_scan_cost(
        self, entries: RowEntries, is_read: Array
    ) -> tuple[Array, Array]:
        """Return each query's number of slots, and the cost of scanning them."""
        postings = self._postings
        offsets = self._family.offsets
        list_ids = entries.list_ids
        # The id -1 gives a meaningless length, but such an entry is never read.
        list_lengths = (offsets[list_ids + 1] - offsets[list_ids]) * is_read
        n_slots = entries.sum_by_row(list_lengths)

        # Scoring walks the lists, except that the common items of sets are counted by
        # their bits. Each slot that is walked costs 1.
        walked_lengths = list_lengths
        if self._rows_are_sets:
            walked_lengths = list_lengths * (list_ids < postings.first_common_list)
        scoring_cost = entries.sum_by_row(walked_lengths)

        # Testing goes through all the rows, or through the lists again if that is faster.
        # Each row has one factor, and the words of its bit mask.
        n_values_of_all_rows = len(postings.row_factors) * (1 + len(postings.masks))
        testing_cost = np.minimum(
            _SWEEP_COST * n_values_of_all_rows,
            _REVISIT_COST * n_slots,
        )
        return n_slots, scoring_cost + testing_cost

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        entries = self._get_entries(lookup.X)
        # The radius is not known in advance, so no list can be skipped.
        has_list = entries.list_ids >= 0
        n_queries = len(nearest.keys)
        min_similarity = np.zeros(n_queries)
        screen, size_or_slack = self._make_score_screen(entries, has_list, min_similarity)
        _, list_ids = entries.select_lists(has_list)
        collect_nearest(
            nearest,
            screen,
            read_only(self._family),
            list_ids,
            self._rows_are_sets,
            size_or_slack,
        )

    def _unit_costs(self, space: Space) -> UnitCosts:
        scan_cost = _SET_SLOT_COST if self._rows_are_sets else _WEIGHTED_SLOT_COST
        return UnitCosts(probe=space.distance_cost(), scan=scan_cost)

    def _query_overhead(self, n_rows: int, space: Space) -> float:
        return _QUERY_START_COST(space.nonzeros_per_row)
