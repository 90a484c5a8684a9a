"""Score how fairly a sampler draws, for its `score` method and for the audit's scorer."""

import math
from typing import Any

from .._requests.request import Request
from .._search.draws import Draws
from .._tasks.evenness import evenness_score, queries_to_score
from .._utils.warning import warn
from .._validation.alignment import check_aligned
from .._validation.rows import count_rows, take_rows
from .call import QueryCall

#: A fixed seed makes a score reproducible, and leaves the estimator's random state alone.
_SCORE_SEED = 0


def subsample_queries(X: Any, strata: Any) -> tuple[Any, Any]:
    """Return the queries and their strata, reduced to the few rows that are scored."""
    n_queries = count_rows(X)
    if X is None or (strata is not None and count_rows(strata) != n_queries):
        # The validation in `QueryCall` will tell the user if something is wrong.
        return X, strata
    check_aligned(X, strata=strata)
    rows = queries_to_score(n_queries)
    if len(rows) == n_queries:
        return X, strata
    return take_rows(X, rows), None if strata is None else take_rows(strata, rows)


def sampler_score(estimator: Any, X: Any, strata: Any) -> float:
    """Return how evenly the estimator draws among the neighbors of ``X``, from 0 to 1.

    Only a few of the queries are used. If none of them has a neighbor, warn and return
    NaN.
    """
    # Subsampling first avoids validating queries that are not scored.
    X, strata = subsample_queries(X, strata)
    call = QueryCall(estimator, X, strata)
    # If X is None, the queries are all the training rows and must still be subsampled.
    call.queries = call.queries[queries_to_score(len(call.queries))]
    queries = call.with_fresh_keys(call.queries_with_radius(), _SCORE_SEED)
    request = call.make_request(queries)

    def draw(query_request: Request) -> Draws:
        # The seed gives each query an empty record of swaps, so they are independent.
        return call.draw(query_request, fill=False, swaps=call.rank_swaps(_SCORE_SEED))

    score = evenness_score(call.index, request, draw)
    if math.isnan(score):
        warn(
            "No query that was scored has a neighbor, so the score is NaN. Raise radius."
        )
    return score
