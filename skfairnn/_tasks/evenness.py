"""Score how evenly a sampler covers the true ball of a query, as one number.

If each neighbor is drawn with some probability ``p``, then ``1 / sum(p**2)`` is the size
of a ball in which uniform draws would repeat just as often. The score is that size
divided by the true size: the fraction of the ball that is in effect drawn from.

The fraction of the pairs of draws that are equal is an unbiased estimate of
``sum(p**2)``. So sampling noise does not push the score down, and the number of draws
grows only as the square root of the size of the ball.
"""

import math
from collections.abc import Callable

import numpy as np

from .._index.protocol import AnyIndex
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.records import fast_replace
from .._utils.typing import Array

_MAX_SCORED_QUERIES = 32
#: A query draws until a perfect sampler would give about this many pairs of equal draws.
#: The mean score over all the queries is then accurate to a percent.
_EQUAL_PAIRS_PER_QUERY = 600


def queries_to_score(n_queries: int) -> Array:
    """Return evenly spaced query indices, which represent sorted data too."""
    n_scored = min(n_queries, _MAX_SCORED_QUERIES)
    return np.arange(n_scored, dtype=np.int64) * n_queries // n_scored


def _repeat_ratio(drawn_rows: Array, is_in_ball: Array, ball_size: int) -> float:
    """Return how much more often two draws are equal than uniform draws would be.

    ``drawn_rows`` holds the draws of one query, with replacement. A uniform sampler gives
    about 1. The ratio is divided by the fraction of the draws that are in the ball, which
    penalizes the others. It is infinite if fewer than two draws are in the ball.
    """
    _, times_drawn = np.unique(drawn_rows[is_in_ball], return_counts=True)
    n_in_ball = int(times_drawn.sum())
    if n_in_ball < 2:
        return math.inf
    n_equal_pairs = np.sum(times_drawn * (times_drawn - 1))
    fraction_equal = n_equal_pairs / (n_in_ball * (n_in_ball - 1))
    return ball_size * fraction_equal * len(drawn_rows) / n_in_ball


def evenness_score(
    index: AnyIndex, request: Request, draw: Callable[[Request], Draws]
) -> float:
    """Return how evenly ``draw`` covers the neighbors of the queries, from 0 to 1.

    The result is the mean over the queries that have neighbors, or NaN if none has any.
    """
    ball_sizes = index.count_exactly(fast_replace(request, exact=True))

    scores = []
    for i in np.flatnonzero(ball_sizes):
        query = request.queries[i : i + 1]
        # n uniform draws make about n**2 / 2 pairs, of which 1 in ball_size is equal.
        n_draws = math.ceil((2 * _EQUAL_PAIRS_PER_QUERY * ball_sizes[i]) ** 0.5)
        draws = draw(
            fast_replace(request, queries=query, n_neighbors=n_draws, replace=True)
        )
        is_in_ball = draws.distances[0] <= query.radius[0]
        ratio = _repeat_ratio(draws.rows[0], is_in_ball, ball_sizes[i])
        # A ratio of 0 means that no two draws were equal, which counts as perfect.
        scores.append(1 / ratio if ratio else 1.0)

    if not scores:
        return math.nan
    # Noise can push the mean above 1.
    return min(float(np.mean(scores)), 1.0)
