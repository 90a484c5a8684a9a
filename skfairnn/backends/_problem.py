"""The input of a backend's fit: the rows, the goals, and the means to estimate costs."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from .._metrics.base import Space
from .._metrics.frame import Frame
from .._metrics.rows import nbytes
from .._utils.caching import cached_property
from .._utils.limits import memory_limit
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix

#: An index may be at most this many times as large as its rows.
_MAX_INDEX_BYTES_PER_DATA_BYTE = 4
#: An index that the planner chose may be larger than its rows only while it stays within
#: this fraction of the memory.
_MAX_MEMORY_FRACTION = 0.25
#: In the memory budget, the rows count as at least this many bytes.
_MIN_DATA_BYTES = 2**26
#: In the memory budget, a row counts as at least this many values.
_MIN_VALUES_PER_ROW = 16
_BYTES_PER_FLOAT32 = 4


class Pilot(Protocol):
    """The queries and rows on which costs are estimated."""

    @property
    def queries(self) -> Matrix:
        """The training rows that act as queries."""

    @property
    def sample(self) -> Space:
        """A random sample of the training rows, on which a trial index can be built.

        It leaves out the pilot queries, unless there are very few rows.
        """

    @property
    def compared_rows(self) -> Matrix:
        """At most 1,024 rows of the sample, for which `distances` are computed."""

    @property
    def distances(self) -> Array:
        """The distance from each query (axis 0) to each of `compared_rows` (axis 1)."""

    def ball_sizes(self) -> Array:
        """Estimate how many of all the training rows lie within each query's radius."""


@dataclass(frozen=True)
class Problem:
    """Everything that a backend is fitted to.

    The rows, radius and pilot are embedded, unless the backend has ``_reads_raw_rows``.
    """

    space: Space
    #: The radius that queries are expected to have. It is NaN for a backend that is
    #: fitted before the radius is chosen, as brute force and sometimes the tree are.
    radius: float
    #: The least probability with which a row at the radius must be reachable.
    recall: float
    #: The number of draws that a query is expected to ask for.
    n_draws: int
    #: LSH's number of hashes for each table, or None to derive it.
    n_hashes: int | None
    #: LSH's number of tables, or None to derive it from the recall.
    n_tables: int | None
    #: None if the metric has no geometry, as when it is not compiled.
    frame: Frame | None
    pilot: Pilot
    seed: int
    workers: Workers
    #: Whether the user chose the backend, and not the planner.
    chosen_by_user: bool = True
    #: A fitted backend of the same class and in the same frame, or None. What it has
    #: learned from its rows, such as principal axes, may be reused.
    template: Any = None
    #: The mean cost of listing a query's neighbors with the prefilter, or inf if unknown.
    listing_cost: float = np.inf
    #: A cache of the results of `Backend._trial_on_sample`, by the backend's name.
    trials: dict[str, Any] = field(default_factory=dict)

    @property
    def memory_budget(self) -> float:
        """The number of bytes that an index may take, unless the user sets its size."""
        values_per_row = max(self.space.values_per_row, _MIN_VALUES_PER_ROW)
        bytes_as_float32 = _BYTES_PER_FLOAT32 * self.space.n_rows * values_per_row
        data_bytes = max(bytes_as_float32, nbytes(self.space.X), _MIN_DATA_BYTES)
        max_bytes = _MAX_INDEX_BYTES_PER_DATA_BYTE * data_bytes
        if self.chosen_by_user:
            return max_bytes
        # If the size of the memory is unknown, the index may be as large as its rows.
        affordable_bytes = _MAX_MEMORY_FRACTION * (memory_limit() or 0)
        return min(max_bytes, max(data_bytes, affordable_bytes))

    @cached_property
    def ball_sizes(self) -> Array:
        """The estimated number of training rows within the radius of each pilot query."""
        return self.pilot.ball_sizes()

    def rng(self) -> np.random.Generator:
        """Return a new random generator. Every call starts the same sequence again."""
        return np.random.default_rng(self.seed)

    def on_sample(self) -> "Problem":
        """Return the same problem with the pilot's sample in place of all the rows."""
        return replace(self, space=self.pilot.sample, workers=self.workers.quiet())
