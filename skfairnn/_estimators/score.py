"""The score of fairness, for the sampler and for the audit's scorer."""

import math
from typing import Any

from .._index.evenness import evenness_score, queries_to_score
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.records import fast_replace
from .._utils.warning import warn
from .._validation.rows import count_rows, take_rows
from .call import Call

#: The seed of every score, so that it is repeatable and is no call in the sequence.
_SEED = 0


def subsample_queries(*tables: Any) -> tuple[Any, ...]:
    """The rows that are scored, of tables that are equally long or None."""
    if tables[0] is None:
        return tables
    n_rows = count_rows(tables[0])
    if any(table is not None and count_rows(table) != n_rows for table in tables):
        return tables  # a call will say what is wrong
    rows = queries_to_score(n_rows)
    if len(rows) == n_rows:
        return tables
    return tuple(table if table is None else take_rows(table, rows) for table in tables)


def sampler_score(estimator: Any, X: Any, strata: Any) -> float:
    call = Call(estimator, *subsample_queries(X, strata))
    call.queries = call.queries[queries_to_score(len(call.queries))]
    request = call.make_request(
        call.with_fresh_keys(call.queries_with_radius(), _SEED), timed=False
    )

    def draw(one: Request) -> Draws:
        return call.draw(fast_replace(one, swaps=call.swaps(_SEED)), fill=False)

    score = evenness_score(call.index, request, draw)
    if math.isnan(score):
        warn(
            "No query that was scored has a neighbor, so the score is NaN. Raise radius."
        )
    return score
