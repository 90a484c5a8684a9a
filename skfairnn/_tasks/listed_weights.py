"""Make weighted draws from the full lists of the queries' neighbors, in NumPy.

`weighting` explains the method. An entry is one pair of a query and a neighbor in a
`Listing`.
"""

from typing import NamedTuple

import numpy as np

from .._compiled.random import derive_keys, to_unit_interval
from .._requests.weights import Weights
from .._search.draws import Draws
from .._search.listing import Listing
from .._utils.arrays import positions_in_groups
from .._utils.typing import Array

#: `_first_arrivals` expects ``2 * n_draws`` plus this many arrivals, so that they seldom
#: fall short of ``n_draws``.
_N_EXTRA_ARRIVALS = 8


class _Arrivals(NamedTuple):
    """Arrivals of entries, sorted by query and then by time."""

    #: The position of each arriving entry among the entries that were passed.
    entries: Array
    #: The logarithm of the wait until each arrival.
    log_waits: Array


def _first_arrivals(
    queries: Array, rows: Array, rates: Array, keys: Array, n_draws: int
) -> _Arrivals:
    """Return each query's first ``n_draws`` arrivals, if an entry arrives only once.

    ``keys`` has one value for each query, and the other arrays one for each entry. The
    rates must be positive.
    """
    exponentials = -np.log(to_unit_interval(derive_keys(keys[queries], rows)))

    # To save sorting, keep only the entries that arrive by the time at which `n_expected`
    # arrivals are expected. A query for which that proves too few keeps all its entries.
    n_expected = 2 * n_draws + _N_EXTRA_ARRIVALS
    total_rates = np.bincount(queries, weights=rates)
    is_early = exponentials < n_expected * (rates / total_rates[queries])
    n_early = np.bincount(queries[is_early], minlength=len(total_rates))
    entries = np.flatnonzero(is_early | (n_early < n_draws)[queries])
    queries = queries[entries]
    log_waits = np.log(exponentials[entries]) - np.log(rates[entries])

    # Sort by time, and then stably by query. A narrow integer type is quicker to sort.
    by_time = np.argsort(log_waits)
    narrow_queries = queries.astype(np.min_scalar_type(len(keys)))
    order = by_time[np.argsort(narrow_queries[by_time], kind="stable")]

    # `queries` is sorted, so it equals `queries[order]`.
    earliest = order[positions_in_groups(queries) < n_draws]
    return _Arrivals(entries[earliest], log_waits[earliest])


def _repeated_arrivals(
    queries: Array, rates: Array, keys: Array, n_draws: int
) -> _Arrivals:
    """Return each query's first ``n_draws`` arrivals, if an entry arrives many times.

    Arrivals come at the total rate, which must be finite, and pick an entry by its rate.
    The arguments are those of `_first_arrivals`.
    """
    starts = np.flatnonzero(np.diff(queries, prepend=-1))
    sizes = np.diff(starts, append=len(queries))
    total_rates = np.add.reduceat(rates, starts)
    # Each draw takes one random number for its entry, and one for its time.
    random_bits = derive_keys(keys[queries[starts], None], np.arange(2 * n_draws))
    uniforms = to_unit_interval(random_bits)

    # Each query's probabilities add up to 1, so the running total of the j-th query
    # starts at j. Clipping keeps rounding from picking an entry of another query.
    cumulative = np.cumsum(rates / np.repeat(total_rates, sizes))
    targets = np.arange(len(starts))[:, None] + uniforms[:, :n_draws]
    entries = np.searchsorted(cumulative, targets)
    entries = entries.clip(starts[:, None], (starts + sizes - 1)[:, None])

    waits_at_unit_rate = np.cumsum(-np.log(uniforms[:, n_draws:]), axis=1)
    log_waits = np.log(waits_at_unit_rate) - np.log(total_rates)[:, None]
    return _Arrivals(entries.ravel(), log_waits.ravel())


def _is_drawn_already(queries: Array, rows: Array, draws: Draws) -> Array:
    """Return, for each entry, whether its query has its row among ``draws``.

    The entries must be sorted by query, and then by row.
    """
    drawn_queries, drawn_columns = np.nonzero(draws.rows >= 0)
    drawn_rows = draws.rows[drawn_queries, drawn_columns]
    # Pack each pair into one integer. The entries' pairs are then in increasing order.
    n_rows = max(rows.max(), drawn_rows.max(initial=0)) + 1
    pairs = queries.astype(np.int64) * n_rows + rows
    drawn_pairs = drawn_queries.astype(np.int64) * n_rows + drawn_rows

    positions = np.searchsorted(pairs, drawn_pairs).clip(max=len(pairs) - 1)
    is_drawn = np.zeros(len(pairs), bool)
    is_drawn[positions[pairs[positions] == drawn_pairs]] = True
    return is_drawn


def complete_from_listing(
    listing: Listing,
    weights: Weights,
    draws: Draws,
    log_elapsed: Array,
    keys: Array,
    replace: bool,
) -> None:
    """Make the missing draws of some queries from the full lists of their neighbors.

    The padding of ``draws`` is filled in place. ``listing.queries`` must be increasing.
    ``log_elapsed`` is the logarithm of the time up to which each query has drawn.
    """
    if not len(listing.rows):
        return
    n_draws = draws.rows.shape[1]
    queries = np.repeat(listing.queries, listing.counts)
    rates = weights(listing.rows, listing.distances)

    can_be_drawn = rates > 0
    n_found = np.count_nonzero(draws.rows >= 0, axis=1)
    if not replace and n_found[listing.queries].any():
        can_be_drawn &= ~_is_drawn_already(queries, listing.rows, draws)
    entries = np.flatnonzero(can_be_drawn)
    if not len(entries):
        return
    queries = queries[entries]
    rates = rates[entries]

    if replace:
        arrivals = _repeated_arrivals(queries, rates, keys, n_draws)
    else:
        arrivals = _first_arrivals(queries, listing.rows[entries], rates, keys, n_draws)

    # Put each query's arrivals after its earlier draws, as far as there is room.
    arriving_queries = queries[arrivals.entries]
    columns = n_found[arriving_queries] + positions_in_groups(arriving_queries)
    has_room = columns < n_draws
    drawing_queries = arriving_queries[has_room]
    drawn_entries = entries[arrivals.entries[has_room]]
    new_draws = Draws(
        rows=listing.rows[drawn_entries],
        distances=listing.distances[drawn_entries],
        times=np.logaddexp(log_elapsed[drawing_queries], arrivals.log_waits[has_room]),
    )
    draws.put((drawing_queries, columns[has_room]), new_draws)
