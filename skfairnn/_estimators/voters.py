"""Find the voters of each query, in batches of queries so that memory stays bounded."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._compiled.random import to_unit_interval
from .._index.index import require_local
from .._index.merging import concatenate_listings
from .._requests.request import Request
from .._search.draws import Draws, padded_draws
from .._search.listing import Listing
from .._search.priorities import hashed_bits
from .._utils.arrays import offsets_from_sizes
from .._utils.records import fast_replace
from .._utils.typing import Array
from .._voting.method import Method
from .._voting.taper import MAX_TIED_VOTERS, Ties, tapered_weights
from .call import QueryCall, fill_with_nearest
from .short import report_short_queries

#: A batch has at most about this many voters, unless a single query has more.
MAX_VOTERS_PER_BATCH = 2**20
#: The first search for tapered voters is this much wider, to take in a small tie.
_ROOM_FOR_TIES = 1.2
#: A search that ends within a tie is repeated for this many times as many rows.
_GROWTH_FOR_TIES = 3
#: The number of queries whose balls are listed first, while their sizes are unknown.
_FIRST_LISTING_SIZE = 64
#: A listed ball is padded to one of this many widths for each doubling of its size.
_WIDTHS_PER_DOUBLING = 2


class VotingPlan(NamedTuple):
    """How a predictor gets its voters."""

    method: Method
    #: The number of voters to look for. A listed ball can have any number.
    n_voters: int
    #: A query with fewer voters than this is short.
    n_required: int
    if_short: str
    #: Whether a query with an empty ball stays without voters, whatever ``if_short`` is.
    keeps_empty_balls: bool = False
    replace: bool = False
    #: Whether only the rows that an approximate backend finds may vote.
    uses_index_alone: bool = False
    #: The size of the taper, if the votes are tapered.
    taper_size: int = 1
    #: Whether queries that stay short cause the warning or the error of ``if_short``.
    reports_short: bool = True

    @property
    def falls_back_on_prior(self) -> bool:
        """Whether all the rows together answer for a query that has no voter.

        Filling it with the nearest rows would bring back those that the index misses.
        """
        return self.uses_index_alone and self.if_short == "nearest"


class VoterBatch(NamedTuple):
    """The voters of some of the queries."""

    #: The positions of these queries among all the queries.
    queries: Array
    #: Of tied classes, that of the first voter wins, unless ``priorities`` is given.
    voters: Draws
    #: Set for voters that are in the order of their rows.
    priorities: Array | None = None
    #: Set if the votes are tapered.
    tapered_weights: Array | None = None


class VoterSearch:
    """The search for the voters of all the queries of one call."""

    def __init__(self, call: QueryCall, plan: VotingPlan) -> None:
        self.call = call
        self.plan = plan
        self.n_queries = len(call.queries)
        if plan.method in (Method.NEAREST, Method.TAPERED):
            request = call.make_vote_request(call.queries, plan.n_voters, nearest=True)
        else:
            request = call.make_vote_request(call.queries_with_radius(), plan.n_voters)
        self.request = fast_replace(request, replace=plan.replace)

    def batches(self) -> Iterator[VoterBatch]:
        """Yield every query's voters once. At the end, report the short queries."""
        short_queries = []
        for batch in self._unfilled_batches():
            is_short = self._is_short(batch.voters)
            if is_short.any():
                if self.plan.if_short == "nearest":
                    self._fill(batch.voters, is_short, batch.queries[is_short])
                    is_short = self._is_short(batch.voters)
                short_queries.append(batch.queries[is_short])
            yield batch

        if short_queries and self.plan.reports_short:
            request = self.request.asking_for(self.plan.n_required)
            report_short_queries(
                self.call.estimator,
                request,
                np.sort(np.concatenate(short_queries)),
                self.plan.if_short,
            )

    def _is_short(self, voters: Draws) -> Array:
        """Return, for each query, whether ``if_short`` applies to it."""
        is_short = voters.rows[:, self.plan.n_required - 1] < 0
        if self.plan.falls_back_on_prior:
            return np.zeros_like(is_short)
        if self.plan.keeps_empty_balls:
            is_short &= voters.rows[:, 0] >= 0
        return is_short

    def _fill(self, voters: Draws, is_short: Array, query_indices: Array) -> None:
        """Fill the short queries in place with their nearest rows, up to ``n_required``.

        ``query_indices`` are their positions among all the queries.
        """
        n_required = self.plan.n_required
        cells = (is_short, slice(n_required))
        short_voters = Draws(*(array[cells] for array in voters))
        request = self.request[query_indices].asking_for(n_required)
        fill_with_nearest(self.call.index, request, short_voters)
        voters.put(cells, short_voters)

    def _unfilled_batches(self) -> Iterator[VoterBatch]:
        """Yield every query's voters, before ``if_short`` is applied."""
        one_bar = self.request.workers.sharing_one_bar("Voting", self.n_queries, "query")
        with one_bar as workers:
            request = fast_replace(self.request, workers=workers)
            if self.plan.method is Method.LISTED:
                yield from self._listed_batches(request)
            elif self.plan.method is Method.TAPERED:
                all_queries = np.arange(self.n_queries)
                n_searched = int(self.plan.n_voters * _ROOM_FOR_TIES)
                yield from self._tapered_batches(request, all_queries, n_searched)
            else:
                yield from self._consecutive_batches(request)

    def _consecutive_batches(self, request: Request) -> Iterator[VoterBatch]:
        """Yield the drawn or the nearest voters, for one range of queries at a time."""
        batch_size = max(MAX_VOTERS_PER_BATCH // self.plan.n_voters, 1)
        for start in range(0, self.n_queries, batch_size):
            stop = min(start + batch_size, self.n_queries)
            if self.plan.method is Method.NEAREST:
                voters = self.call.index.nearest(request[start:stop])
            else:
                voters = self.call.vote(request[start:stop], fill=False)
            yield VoterBatch(np.arange(start, stop), voters)

    def _tapered_batches(
        self, request: Request, queries: Array, n_voters: int
    ) -> Iterator[VoterBatch]:
        """Yield the nearest rows of these queries, with more where they end in a tie.

        The width of a query's batch follows from its own ties. So the order of its sums,
        and their rounding, do not depend on the other queries.
        """
        rank_weights = tapered_weights(self.plan.taper_size, n_voters + 1)
        batch_size = max(MAX_VOTERS_PER_BATCH // (n_voters + 1), 1)
        for start in range(0, len(queries), batch_size):
            batch = queries[start : start + batch_size]
            batch_request = request if len(batch) == self.n_queries else request[batch]
            nearest = self.call.index.nearest(batch_request.asking_for(n_voters + 1))
            is_found = nearest.rows >= 0
            weights = Ties(nearest.distances).average(rank_weights * is_found) * is_found

            # The extra row has a weight only if it ties with a voter.
            is_cut = (weights[:, -1] > 0) & (n_voters < MAX_TIED_VOTERS)
            if is_cut.any():
                n_wider = min(_GROWTH_FOR_TIES * (n_voters + 1), MAX_TIED_VOTERS)
                yield from self._tapered_batches(request.quiet(), batch[is_cut], n_wider)
            if not is_cut.all():
                voters = Draws(*(array[~is_cut, :-1] for array in nearest))
                weights = weights[~is_cut, :-1]
                voters.rows[weights == 0] = -1
                voters.distances[weights == 0] = np.inf
                yield VoterBatch(batch[~is_cut], voters, tapered_weights=weights)

    def _listed_batches(self, request: Request) -> Iterator[VoterBatch]:
        """Yield whole balls, in batches of queries whose balls have similar sizes.

        As in `_tapered_batches`, a query's width does not depend on the other queries.
        """
        for listing in self._bounded_listings(request):
            starts = offsets_from_sizes(listing.counts)[:-1]
            widths = _padded_widths(np.maximum(listing.counts, self.plan.n_required))
            for width in np.unique(widths):
                has_width = widths == width
                queries = listing.queries[has_width]
                voters = _pad_balls(listing, starts, has_width, width)
                indices = self.call.index.indices_of(voters.rows)
                priorities = _priorities(request.queries.keys[queries], indices)
                yield VoterBatch(queries, voters, priorities)

    def _bounded_listings(self, request: Request) -> Iterator[Listing]:
        """List the balls exactly, for as many consecutive queries at a time as fit."""
        index = require_local(self.call.index, "Listing")
        request = fast_replace(request, n_neighbors=1, exact=True)
        start = 0
        step = _FIRST_LISTING_SIZE
        while start < self.n_queries:
            stop = min(start + step, self.n_queries)
            n_queries = stop - start
            limit = 4 * MAX_VOTERS_PER_BATCH if n_queries > 1 else np.inf
            chunks, n_neighbors = index.list_balls_up_to(request[start:stop], limit)
            if n_neighbors > limit:  # These balls are larger than those before.
                step = max(n_queries // 4, 1)
                continue

            listing = concatenate_listings(chunks)
            del chunks  # This lowers the peak memory.
            yield listing._replace(queries=np.arange(start, stop))
            mean_size = max(n_neighbors / n_queries, self.plan.n_required)
            step = max(int(MAX_VOTERS_PER_BATCH / mean_size), 1)
            start = stop


def _padded_widths(counts: Array) -> Array:
    """Round each positive count up to one of a few widths: 1, 2, 3, 4, 6, 8, 12..."""
    _, n_bits = np.frexp(counts)
    step = np.maximum(2 ** (n_bits.astype(np.int64) - 1) // _WIDTHS_PER_DOUBLING, 1)
    return (counts + step - 1) // step * step


def _pad_balls(listing: Listing, starts: Array, is_chosen: Array, width: int) -> Draws:
    """Copy the balls of the chosen queries into the rows of arrays of this width.

    ``starts`` holds the position of each query's first neighbor in the listing.
    """
    columns = np.arange(width)
    is_voter = columns < listing.counts[is_chosen, None]
    entries = (starts[is_chosen, None] + columns)[is_voter]
    voters = padded_draws(*is_voter.shape)
    voters.rows[is_voter] = listing.rows[entries]
    voters.distances[is_voter] = listing.distances[entries]
    return voters


def _priorities(keys: Array, rows: Array) -> Array:
    """Return a random number for each query's key and each of its rows; inf for -1."""
    bits = hashed_bits(keys[:, None], rows.astype(np.uint64))
    return np.where(rows >= 0, to_unit_interval(bits), np.inf)
