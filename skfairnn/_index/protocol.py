"""The interface through which an estimator uses its index."""

from collections.abc import Callable
from typing import Protocol

from .._metrics.base import Metric
from .._metrics.row_codes import RowCodes
from .._planning.settings import IndexSettings, Plan
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.limits import MAX_ROWS
from .._utils.typing import Array, Matrix
from ..strategies._swaps import Swaps
from .arrivals import Arrivals
from .part import Part


class AnyIndex(Protocol):
    """An index whose rows are either in this process or spread over Dask workers."""

    @property
    def metric(self) -> Metric:
        """The metric in which distances are computed."""

    @property
    def settings(self) -> IndexSettings:
        """The settings with which the index is built."""

    @property
    def radius(self) -> float:
        """The radius that the index was built for."""

    @property
    def n_rows(self) -> int:
        """The number of stored rows, including those that are only hidden."""

    @property
    def n_indices(self) -> int:
        """The number of rows that were ever added."""

    @property
    def n_active(self) -> int:
        """The number of rows that are not removed."""

    @property
    def has_removed_rows(self) -> bool:
        """Whether some rows have been removed, so that no query can get them."""

    def indices_of(self, rows: Array) -> Array:
        """Return the user's indices of the rows at these positions. -1 stays -1."""

    def positions_of(self, indices: Array) -> Array:
        """Return the positions of the rows with these indices, or -1 if not stored."""

    def select_stored(self, values: Matrix) -> Matrix:
        """Select the entries for the stored rows from a last axis of all the indices."""

    def plans(self) -> list[Plan]:
        """Return a summary of what was built for each batch of rows."""

    def rows(self) -> Matrix:
        """Return all the training rows, of shape (n_rows, n_features)."""

    def codes(self) -> RowCodes:
        """Return the codes of the strata, labels and groups of all the training rows."""

    def draw(
        self, request: Request, timed: bool = True, swaps: Swaps | None = None
    ) -> Draws:
        """Draw random neighbors with the user's strategy, and without weights.

        Without ``timed``, the arrival times may be left out, which is faster. ``swaps``
        holds the ranks of a strategy that changes them with each draw.
        """

    def draw_from_parts(
        self, request: Request, draw_in_part: Callable[[Part, Request], Draws]
    ) -> Draws:
        """Let a function make timed draws in every part, and keep the earliest."""

    def count_exactly(self, request: Request) -> Array:
        """Return the number of neighbors of each query, by listing them."""

    def count_arrivals(self, request: Request) -> Arrivals:
        """Draw up to ``request.n_neighbors`` distinct neighbors, in order to count."""

    def nearest(
        self,
        request: Request,
        among_landmarks: bool = False,
        max_duplicates: int = MAX_ROWS,
    ) -> Draws:
        """Return each query's nearest rows or landmarks in order, whatever its radius.

        A group of equal rows may be sampled down to ``max_duplicates``. That stays fair,
        but then depends on how the index was built.
        """
