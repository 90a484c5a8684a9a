"""Impute by distance: each recipient takes its missing values from a random near donor.

Distances are measured on the columns that the recipient has.

Equal recipients share one listing of their ball, sorted by the donors' indices. The n-th
of them takes the n-th random draw from that listing. So they get independent donors, and
no donor depends on how the index is built.
"""

from typing import Any

import numpy as np

from .._compiled.random import derive_keys, mix_bits, to_unit_interval
from .._index.batch import Batch
from .._index.index import Index
from .._metrics.observed import Observed
from .._planning.settings import IndexSettings
from .._requests.queries import Queries
from .._requests.request import Request
from .._requests.seeds import Seeds
from .._search.constraints import NO_MASK
from .._utils.arrays import count_earlier_duplicates
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.records import fast_replace
from .._utils.threads import Workers
from .._utils.typing import Array
from .._utils.warning import warn
from ..strategies import ExactDegree

_MAX_COLUMNS_IN_WARNING = 3
_NO_DONOR = -1


def build_donor_index(
    rows: Array,
    column_names: list[Any],
    radius: float | None,
    neighborhood_size: int,
    seed: int,
    workers: Workers,
) -> Index | None:
    """Build an index of the training rows that can be donors.

    Those are the complete rows, with no NaN. If there are fewer than
    ``neighborhood_size`` of them, every row with some observed value is a donor. Return
    None if there is no such row. A ``radius`` of None is derived from that size.
    """
    missing = np.isnan(rows)
    is_donor = ~missing.any(axis=1)
    n_complete = int(is_donor.sum())
    if n_complete < neighborhood_size:
        is_donor = ~missing.all(axis=1)
    elif 2 * n_complete < len(rows):
        _warn_about_few_donors(missing, n_complete, column_names)

    donor_rows = np.ascontiguousarray(rows[is_donor])
    if not donor_rows.size:
        return None
    settings = IndexSettings(
        metric=Observed({}),  # The Euclidean distance on the columns that a query has.
        backend="auto",
        strategy=ExactDegree(),
        recall=1.0,
        n_draws=neighborhood_size,
        seed=seed,
        radius=radius,
        neighborhood_size=neighborhood_size,
        workers=workers,
    )
    return Index.build(Batch(donor_rows), settings)


def _warn_about_few_donors(
    missing: Array, n_donors: int, column_names: list[Any]
) -> None:
    """Warn that few rows are complete, and name the columns that are most to blame."""
    n_missing = missing.sum(axis=0)
    worst_columns = np.argsort(-n_missing, kind="stable")[:_MAX_COLUMNS_IN_WARNING]
    names_and_counts = ", ".join(
        f"{column_names[j]!r} ({n_missing[j]:,})" for j in worst_columns if n_missing[j]
    )
    warn(
        f"Only {n_donors:,} of {len(missing):,} rows are complete and can be donors, and "
        "they may not be typical of the other rows. The columns with the most missing "
        f"values are {names_and_counts}. Drop those columns, or use method='predictive', "
        "which needs no complete row."
    )


def fill_by_distance(
    index: Index,
    recipients: Array,
    neighborhood_size: int | None,
    seeds: Seeds,
    workers: Workers,
) -> Array:
    """Return a copy of ``recipients`` in which donors' values replace every NaN.

    If the donors are complete, a recipient takes all its values from one donor.
    Otherwise each column is filled by itself, from the donors that have that column.

    A recipient chooses among its ``neighborhood_size`` nearest donors, besides ties. None
    means the donors within the index's radius, or else the nearest ones.
    """
    donor_rows = index.rows()
    missing = np.isnan(recipients)

    if not np.isnan(donor_rows).any():
        donors = _draw_donors(
            index,
            recipients,
            masked=NO_MASK,
            neighborhood_size=neighborhood_size,
            seeds=seeds,
            stream=0,
            workers=workers,
        )
        return np.where(missing, donor_rows[donors], recipients)

    filled = recipients.copy()
    for j in np.flatnonzero(missing.any(axis=0)).tolist():
        lacks_column = missing[:, j]
        donors = _draw_donors(
            index,
            recipients[lacks_column],
            masked=np.isnan(donor_rows[:, j]),
            neighborhood_size=neighborhood_size,
            seeds=seeds,
            stream=j,
            workers=workers,
        )
        filled[lacks_column, j] = donor_rows[donors, j]
    return filled


def _draw_donors(
    index: Index,
    recipients: Array,
    masked: Array,
    neighborhood_size: int | None,
    seeds: Seeds,
    stream: int,
    workers: Workers,
) -> Array:
    """Draw one donor for each recipient, with equal chances among the donors near it.

    Return indices into the rows of ``index``, never those that are ``masked``. Calls with
    different values of ``stream`` make independent draws.
    """
    # 1. Make one query for each distinct recipient.
    unique_rows, query_indices = _unique_rows(recipients)
    # The index only lists balls and draws nothing, so the queries need no random keys.
    unused_keys = np.zeros(len(unique_rows), np.uint64)
    queries = Queries.create(unique_rows, index.radius, unused_keys)
    queries = queries.with_constraints(masked=masked)
    if neighborhood_size is not None:
        queries = _with_radius_of_nearest(index, queries, neighborhood_size, workers)

    # 2. Give each recipient a random number, which depends on its values and on how many
    # equal recipients come before it. The pattern of missing values goes into the key,
    # so that a missing value differs from a zero.
    column_keys = derive_keys(stream, np.arange(unique_rows.shape[1]))
    # The product adds up the keys of each row's missing columns.
    pattern_keys = np.isnan(unique_rows) @ column_keys
    value_keys = derive_keys(seeds.keys_from_values(queries, index), stream)
    keys = mix_bits(value_keys + pattern_keys)[query_indices]
    uniforms = to_unit_interval(derive_keys(keys, count_earlier_duplicates(keys)))

    # 3. Draw from each recipient's ball.
    request = Request(queries, workers, exact=True)
    donors = _draw_from_balls(index, request, query_indices, uniforms)

    # 4. Where a fixed radius holds no donor, draw among the nearest donors.
    unserved = np.flatnonzero(donors == _NO_DONOR)
    if neighborhood_size is None and len(unserved):
        empty_queries, retry_indices = np.unique(
            query_indices[unserved], return_inverse=True
        )
        retry_queries = _with_radius_of_nearest(index, queries[empty_queries], 1, workers)
        retry_request = fast_replace(request, queries=retry_queries)
        donors[unserved] = _draw_from_balls(
            index, retry_request, retry_indices, uniforms[unserved]
        )
        unserved = np.flatnonzero(donors == _NO_DONOR)

    # 5. Where no donor has a column in common with the recipient, draw among them all.
    if len(unserved):
        allowed = np.flatnonzero(~masked) if len(masked) else np.arange(index.n_rows)
        positions = (uniforms[unserved] * len(allowed)).astype(np.intp)
        donors[unserved] = allowed[positions]
    return donors


def _unique_rows(X: Array) -> tuple[Array, Array]:
    """Return the distinct rows of X, and the position of each row of X among them.

    Missing values count as equal. This uses only NumPy, so that nothing is compiled.
    """
    # Rows are compared as bytes, so all NaNs must have the same bits, and so must all
    # zeros. Adding 0 turns -0.0 into 0.0.
    X = np.where(np.isnan(X), X.dtype.type(np.nan), X + 0)
    row_dtype = np.dtype((np.void, X[0].nbytes))
    rows_as_bytes = np.ascontiguousarray(X).view(row_dtype).ravel()
    _, first_indices, positions = np.unique(
        rows_as_bytes, return_index=True, return_inverse=True
    )
    return X[first_indices], positions


def _with_radius_of_nearest(
    index: Index, queries: Queries, n_neighbors: int, workers: Workers
) -> Queries:
    """Return the queries, each with the distance to its ``n_neighbors``-th nearest donor.

    That distance becomes the query's radius, so its ball includes any tied donors.
    """
    request = Request(queries, workers, min(n_neighbors, index.n_rows))
    radii = np.empty(len(queries))
    batch_size = max(MAX_BLOCK_VALUES // request.n_neighbors, 1)
    for start in range(0, len(queries), batch_size):
        batch = slice(start, start + batch_size)
        radii[batch] = index.nearest(request[batch]).distances[:, -1]
    return queries.with_radius(radii)


def _draw_from_balls(
    index: Index, request: Request, query_indices: Array, uniforms: Array
) -> Array:
    """Draw a donor for each recipient from the ball of its query.

    ``query_indices`` has each recipient's query, which several can share. An empty ball
    gives `_NO_DONOR`. The index must have only one part.
    """
    # The recipients of query `i` end at `group_stops[i]` in `grouped_recipients`.
    grouped_recipients = np.argsort(query_indices)
    group_sizes = np.bincount(query_indices, minlength=len(request.queries))
    group_stops = np.cumsum(group_sizes)
    donors = np.full(len(query_indices), _NO_DONOR)

    def draw_for_block(block: slice) -> None:
        """Fill in ``donors`` for the recipients of a block of the queries."""
        # A chunk lists the balls of several queries, one after another, in `chunk.rows`.
        for chunk in index.parts[0].list_balls(request[block]):
            chunk_queries = block.start + chunk.queries  # Those count from the block.
            ball_sizes = chunk.counts
            ball_starts = np.cumsum(ball_sizes) - ball_sizes

            # Make one draw for each recipient of each ball that is not empty.
            n_draws = group_sizes[chunk_queries] * (ball_sizes > 0)
            ball_of_draw = np.repeat(np.arange(len(chunk_queries)), n_draws)

            # Find the recipient of each draw. A ball's draws are consecutive, as are its
            # recipients, so one shift for each ball maps the former to the latter.
            shifts = group_stops[chunk_queries] - np.cumsum(n_draws)
            draw_indices = np.arange(len(ball_of_draw))
            recipients = grouped_recipients[draw_indices + shifts[ball_of_draw]]

            offsets = (uniforms[recipients] * ball_sizes[ball_of_draw]).astype(np.intp)
            donors[recipients] = chunk.rows[ball_starts[ball_of_draw] + offsets]

    index.map_blocks(draw_for_block, request)
    return donors
