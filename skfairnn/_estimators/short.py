"""What happens when a query has fewer neighbors than were asked for."""

from dataclasses import replace
from typing import Any

from .._index.protocol import AnyIndex
from .._metrics.base import Metric
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.typing import Array
from .._utils.warning import warn

#: How many short queries are searched again, to see if their distances are NaN.
_DIAGNOSED = 100


class ShortNeighborhoodWarning(UserWarning):
    """Some queries had fewer than ``n_neighbors`` rows to draw from."""


def undefined_distances(metric: Metric, numbers: Array) -> str:
    """Why these queries have too few distances to the training rows."""
    listed = ", ".join(map(str, numbers[:5])) + (", ..." if len(numbers) > 5 else "")
    return (
        f"Rows [{listed}] of X have NaN distances to training rows under "
        f"metric={metric.name!r}{metric.nan_reason or ''}. Drop or mend those rows."
    )


def remedies(estimator: Any, request: Request, short: Array) -> str:
    """What would give the ``short`` queries neighbors, and is not set already."""
    index: AnyIndex = estimator._index
    metric = index.metric
    if metric.nan_reason is not None and not index.has_removed_rows:
        some = short[:_DIAGNOSED]
        queries = replace(request.queries[some], constraints=None)
        size = min(request.n_neighbors, index.n_rows - int(queries.skip[0] >= 0))
        nearest = Request(queries, request.workers, max(size, 1))
        if size and (lacking := index.nearest(nearest).rows[:, -1] < 0).any():
            return undefined_distances(metric, some[lacking])
    if estimator.if_short == "nearest":
        return "There are no more rows that they may be given."
    widen = {
        "adaptive": "Raise neighborhood_size",
        "auto": "Raise radius or neighborhood_size, use radius='adaptive'",
    }.get(estimator.radius, "Raise radius, use radius='adaptive'")
    if index.radius == metric.default_radius and estimator.radius != "adaptive":
        widen = "Raise the widths"
    silence = "" if estimator.if_short == "pad" else " or 'pad' (stay silent)"
    return (
        f"{widen}, lower n_neighbors, or set if_short to 'nearest' (fill with the "
        f"nearest rows){silence}."
    )


def report_short(
    estimator: Any, request: Request, draws: Draws, limited: bool = False
) -> None:
    if estimator.if_short == "pad" or not len(short := draws.short_queries()):
        return
    n_queries, size = draws.rows.shape
    problem = (
        f"{len(short)} of {n_queries} queries have fewer than {size} neighbors to draw"
    )
    if limited:
        problem += " within max_uses"
    advice = remedies(estimator, request, short)
    if estimator.if_short == "raise":
        raise ValueError(f"{problem}. {advice}")
    message = f"{problem}; they are padded with index -1 and distance inf. {advice}"
    warn(message, ShortNeighborhoodWarning)
