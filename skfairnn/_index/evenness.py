"""How evenly a sampler covers the true balls of some queries, as one number.

If a neighbor has the chance ``p`` of being drawn, ``1 / sum(p**2)`` is the size of a ball
whose uniform draws would repeat as often. The score is that over the true size: the
share of the ball that is in effect drawn from. How often pairs of draws are equal
estimates the sum without bias. So the score has no noise floor, and takes a number of
draws that grows only as the root of the ball's size.
"""

import math
from collections.abc import Callable

import numpy as np

from .._requests.request import Request
from .._search.draws import Draws
from .._utils.records import fast_replace
from .._utils.typing import Array
from .protocol import AnyIndex

#: No more queries than this are scored.
MOST_QUERIES = 32
#: Each is repeated until a perfect sampler would give about this many equal pairs. The
#: mean over all of them is then good to a percent.
_PAIRS = 600


def queries_to_score(n_queries: int) -> Array:
    """Evenly spaced, so that sorted rows are stood for too."""
    count = min(n_queries, MOST_QUERIES)
    return np.arange(count, dtype=np.int64) * n_queries // count


def _crowding(drawn: Array, inside: Array, ball_size: int) -> float:
    """How many times more often two draws are one neighbor than if they were uniform.

    A draw that is not ``inside`` the ball counts against all of them.
    """
    counts = np.unique(drawn[inside], return_counts=True)[1]
    if (n_inside := int(counts.sum())) < 2:
        return math.inf
    equal = np.sum(counts * (counts - 1)) / (n_inside * (n_inside - 1))
    return ball_size * equal * len(drawn) / n_inside


def evenness_score(
    index: AnyIndex, request: Request, draw: Callable[[Request], Draws]
) -> float:
    """The mean score of the queries whose balls are not empty; NaN if all are."""
    every_row = fast_replace(
        request, n_neighbors=index.n_rows + 1, exact=True, swaps=None
    )
    sizes = index.count(every_row)[:, 0].astype(np.int64)
    scores = []
    for i in np.flatnonzero(sizes):
        query = request.queries[i : i + 1]
        n_draws = math.ceil((2 * _PAIRS * sizes[i]) ** 0.5)
        rows, distances, _ = draw(
            fast_replace(request, queries=query, n_neighbors=n_draws, replace=True)
        )
        crowding = _crowding(rows[0], distances[0] <= query.radius[0], sizes[i])
        scores.append(1 / crowding if crowding else 1.0)
    return min(float(np.mean(scores)), 1.0) if scores else math.nan
