"""Topping up the draws of short balls with the nearest other rows."""

from .._index.merging import append, occurs
from .._index.protocol import AnyIndex
from .._requests.request import Request
from .._search.draws import Draws


def fill_with_nearest(index: AnyIndex, request: Request, draws: Draws) -> None:
    if len(short := draws.short()):
        drawn = Draws(*(array[short] for array in draws))
        nearest = index.nearest(request[short])
        wanted = request.weighs(nearest) & ~occurs(nearest.rows, drawn.rows)
        draws.put(short, append(drawn, nearest, wanted, request.size))
