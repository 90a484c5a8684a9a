"""Warn or raise an error about short queries, with the likely cause and a remedy."""

from dataclasses import replace
from typing import Any

from .._index.protocol import AnyIndex
from .._metrics.base import Metric
from .._requests.codebook import UNSEEN
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.checks import is_number
from .._utils.typing import Array
from .._utils.warning import warn
from .call import QueryCall

#: At most this many short queries are searched again, to see if their distances are NaN.
_MAX_DIAGNOSED_QUERIES = 100
_MAX_LISTED_QUERIES = 5


class ShortNeighborhoodWarning(UserWarning):
    """Warning that some queries had fewer than ``n_neighbors`` rows to draw from."""


def _describe_nan_distances(metric: Metric, query_indices: Array) -> str:
    listed = ", ".join(map(str, query_indices[:_MAX_LISTED_QUERIES]))
    if len(query_indices) > _MAX_LISTED_QUERIES:
        listed += ", ..."
    return (
        f"Rows [{listed}] of X have NaN distances to training rows under "
        f"metric={metric.name!r}{metric.nan_reason or ''}. Drop or correct those rows."
    )


def _find_queries_with_nan_distances(
    index: AnyIndex, request: Request, short_queries: Array
) -> Array:
    """Return the indices of the short queries that NaN distances have made short.

    The first few short queries are searched again, with no radius and no constraints. If
    one is still short, NaN is the only possible cause, provided that no row was removed.
    """
    query_indices = short_queries[:_MAX_DIAGNOSED_QUERIES]
    queries = replace(request.queries[query_indices], constraints=None)
    # With X=None every query skips its own row. Otherwise all have the index -1 here.
    skips_itself = queries.skipped_row[0] >= 0
    n_available = index.n_rows - 1 if skips_itself else index.n_rows
    n_neighbors = min(request.n_neighbors, n_available)
    if n_neighbors == 0:
        return query_indices[:0]
    nearest = index.nearest(Request(queries, request.workers, n_neighbors))
    return query_indices[nearest.short_queries()]


def _advise_larger_radius(estimator: Any) -> str:
    """Return the start of a sentence that says which parameter enlarges the radius."""
    index: AnyIndex = estimator._index
    if index.radius == index.metric.default_radius:
        # Only "caliper" has a default radius. Its widths then decide the neighbors.
        return "Raise the widths"
    if estimator.radius == "auto":
        return "Raise neighborhood_size, leave radius unset"
    if is_number(estimator.radius):
        return "Raise radius, leave it unset"
    return "Raise the radius or neighborhood_size"


def advise_on_short_queries(
    estimator: Any, request: Request, short_queries: Array, if_short: str
) -> str:
    """Return advice on how to get more neighbors, leaving out what is already set."""
    index: AnyIndex = estimator._index
    pad_option = "'pad' (complete the result with the index -1)"
    offer_to_pad = (
        "" if if_short in ("pad", "warn") else f" Or set if_short to {pad_option}."
    )
    strata = request.queries.strata
    if len(strata) and (strata[short_queries] == UNSEEN).all():
        return (
            "No training row has their strata. Check that those are spelled as in "
            f"fit.{offer_to_pad}"
        )
    # A metric has a `nan_reason` only if it can give NaN distances.
    if index.metric.nan_reason is not None and not index.has_removed_rows:
        nan_queries = _find_queries_with_nan_distances(index, request, short_queries)
        if len(nan_queries):
            return _describe_nan_distances(index.metric, nan_queries)
    if if_short == "nearest":
        return (
            "No other training rows are available to these queries. Ask for fewer "
            f"neighbors.{offer_to_pad}"
        )
    remedies = _advise_larger_radius(estimator)
    if request.n_neighbors > 1 and not isinstance(estimator.n_neighbors, str):
        remedies += ", lower n_neighbors"
    choices = "'nearest' (fill with the nearest rows)"
    if if_short != "pad":
        choices += f" or {pad_option}"
    return f"{remedies}, or set if_short to {choices}."


def report_short_queries(
    estimator: Any,
    request: Request,
    short_queries: Array,
    if_short: str,
    has_max_uses: bool = False,
) -> None:
    """Warn or raise an error, as ``if_short`` says, if there are any short queries.

    ``if_short`` must have been resolved by `QueryCall.if_short`.
    """
    if if_short == "pad" or not len(short_queries):
        return

    problem = (
        f"{len(short_queries)} of {len(request.queries)} queries have fewer than "
        f"{request.n_neighbors} neighbors to draw"
    )
    if has_max_uses:
        problem += " within max_uses"
    advice = advise_on_short_queries(estimator, request, short_queries, if_short)
    if estimator.if_short in ("auto", "raise"):
        raise ValueError(f"{problem}. {advice}")
    message = f"{problem}; they are padded with index -1 and distance inf. {advice}"
    warn(message, ShortNeighborhoodWarning)


def check_no_short_queries(neighbors: Draws, call: QueryCall) -> None:
    """Raise an error if any query got too few rows, whatever ``if_short`` says.

    This is for results that cannot be padded, such as that of ``kneighbors``. They use
    the nearest rows at any distance, so the radius cannot be the cause.
    """
    short_queries = neighbors.short_queries()
    if not len(short_queries):
        return

    index = call.index
    if call.is_constrained or index.metric.nan_reason is None:
        cause = (
            "Too few rows are in their strata, or match them exactly in the columns of "
            "caliper width 0, or the other rows are excluded or removed. Lower "
            "n_neighbors, or call sample_neighbors, which can pad its result."
        )
    else:
        cause = _describe_nan_distances(index.metric, short_queries)
    raise ValueError(
        f"{neighbors.rows.shape[1]} neighbors are required, but fewer training rows are "
        f"available to {len(short_queries)} queries. {cause}"
    )
