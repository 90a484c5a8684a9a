"""What happens when a query has fewer neighbors than were asked for."""

import os
import sys
import warnings
from typing import Any

import numpy as np

from .._core.search import Draws
from .._core.threads import Workers
from .._index.merging import append, occurs
from .._index.queries import Queries
from .._index.weighting import Weights

POLICIES = "warn", "pad", "nearest", "raise"


class ShortNeighborhoodWarning(UserWarning):
    """Some queries had fewer than ``n_neighbors`` rows to draw from."""


def user_stacklevel() -> int:
    """The level of the first frame outside this package, for our caller's warning."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: Any = sys._getframe(1)
    level = 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    return level


def fill_with_nearest(
    index: Any, queries: Queries, draws: Draws, weights: Weights | None, workers: Workers
) -> None:
    short = np.flatnonzero(draws.rows[:, -1] < 0)
    if len(short):
        drawn = Draws(*(array[short] for array in draws))
        size = draws.rows.shape[1]
        nearest = index.nearest(queries[short], size, workers)
        wanted = (nearest.rows >= 0) & ~occurs(nearest.rows, drawn.rows)
        if weights is not None:
            wanted[wanted] = weights(nearest.rows[wanted], nearest.distances[wanted]) > 0
        draws.put(short, append(drawn, nearest, wanted, size))


def report_short(draws: Draws, policy: str) -> None:
    n_short = np.count_nonzero(draws.rows[:, -1] < 0)
    if not n_short or policy == "pad":
        return
    n_queries, size = draws.rows.shape
    problem = f"{n_short} of {n_queries} queries have fewer than {size} neighbors to draw"
    remedies = (
        "Raise radius or neighborhood_size, lower n_neighbors, use radius='adaptive', or "
        "set if_short to 'nearest' (fill with the nearest rows) or 'pad' (stay silent)."
    )
    if policy == "nearest":
        remedies = "There are no more rows that they may be given."
    if policy == "raise":
        raise ValueError(f"{problem}. {remedies}")
    message = f"{problem}; they are padded with index -1 and distance inf. {remedies}"
    warnings.warn(message, ShortNeighborhoodWarning, stacklevel=user_stacklevel())
