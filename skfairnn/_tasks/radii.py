"""Give each query a radius of its own, which holds a wanted number of rows."""

import numpy as np

from .._index.protocol import AnyIndex
from .._planning.ties import MAX_SWELLING, just_above, just_below, last_finite
from .._requests.request import Request
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.typing import Array


def _has_row_within(index: AnyIndex, request: Request, radii: Array) -> Array:
    """Return whether each query has any neighbor, which one exact draw shows."""
    queries = request.queries.with_radius(radii)
    one_draw = Request(queries, request.workers, n_neighbors=1, exact=True)
    return index.count_arrivals(one_draw).n_found > 0


def _radii_around_ties(
    index: AnyIndex, request: Request, radii: Array, among_landmarks: bool
) -> Array:
    """Return the radii of queries whose ``n_neighbors``-th row ties with the next."""
    wider_request = request.asking_for(MAX_SWELLING * request.n_neighbors)
    distances = index.nearest(wider_request, among_landmarks).distances
    is_swollen = last_finite(distances) <= just_above(radii)
    inner_radii = just_below(radii)
    has_closer_row = distances[:, 0] <= inner_radii

    # The closer rows may be so few that none of them is a landmark.
    may_be_closer = index.metric.can_be_negative | (radii > 0)
    unsure = np.flatnonzero(is_swollen & ~has_closer_row & may_be_closer)
    if among_landmarks and len(unsure):
        has_closer_row[unsure] = _has_row_within(
            index, request[unsure], inner_radii[unsure]
        )

    swollen_radii = np.where(has_closer_row, inner_radii, just_above(radii))
    return np.where(is_swollen, swollen_radii, radii)


def _radii_of_batch(index: AnyIndex, request: Request, among_landmarks: bool) -> Array:
    n_neighbors = request.n_neighbors
    distances = index.nearest(
        request.asking_for(n_neighbors + 1), among_landmarks
    ).distances
    radii = distances[:, n_neighbors - 1].copy()
    next_distances = distances[:, n_neighbors]
    (tied,) = ((next_distances <= just_above(radii)) & (radii < np.inf)).nonzero()
    if len(tied):
        radii[tied] = _radii_around_ties(
            index, request[tied], radii[tied], among_landmarks
        )
    return radii


def radii_of_nearest(index: AnyIndex, request: Request, among_landmarks: bool) -> Array:
    """Return each query's distance to its ``n_neighbors``-th nearest row or landmark.

    Only the rows that the query may get count, and the radius is infinite if they are too
    few. A large tie is left out, unless no row is closer.
    """
    n_queries = len(request.queries)
    batch_size = max(MAX_BLOCK_VALUES // request.n_neighbors, 1)
    if n_queries <= batch_size:
        return _radii_of_batch(index, request, among_landmarks)
    starts = range(0, n_queries, batch_size)
    return np.concatenate(
        [
            _radii_of_batch(index, request[start : start + batch_size], among_landmarks)
            for start in starts
        ]
    )
