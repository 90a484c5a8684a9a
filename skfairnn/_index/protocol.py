"""What an estimator may ask of its index, wherever the rows are."""

from typing import Protocol

from .._metrics.base import Metric
from .._planning.settings import IndexSettings, Plan
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.typing import Array, Matrix


class AnyIndex(Protocol):
    @property
    def metric(self) -> Metric: ...

    @property
    def settings(self) -> IndexSettings: ...

    @property
    def radius(self) -> float:
        """The radius that it was built for."""

    @property
    def n_rows(self) -> int: ...

    @property
    def has_removed_rows(self) -> bool: ...

    def plans(self) -> list[Plan]:
        """What was built for each batch of rows."""

    def rows(self) -> Matrix: ...

    def strata(self) -> Array:
        """The codes of the rows' strata; empty if there are none."""

    def draw(self, request: Request) -> Draws:
        """Random neighbors, by the settings's strategy or by the request's weights."""

    def count(self, request: Request) -> Array:
        """For each query, the number of its first arrivals and the time of the last."""

    def nearest(self, request: Request) -> Draws:
        """The nearest rows, whatever the radius."""

    def kth_distances(self, request: Request) -> Array:
        """The distance to the last of the `nearest`; inf if there are too few."""
