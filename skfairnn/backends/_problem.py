"""What a backend is fitted to."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._metrics.base import Space
from .._metrics.frame import Frame
from .._metrics.rows import nbytes
from .._utils.limits import memory_limit
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix

#: An index may be this many times as large as its rows. If the planner chose it, it is
#: larger than they are only within this share of the memory.
_TIMES_THE_ROWS, _SHARE_OF_MEMORY = 4, 0.25
#: However small X is, it counts as this many bytes and columns in that budget.
_LEAST_BYTES, _LEAST_COLUMNS = 2**26, 16


class Pilot(Protocol):
    """A few training rows that stand in for the queries, to estimate costs."""

    @property
    def queries(self) -> Matrix: ...

    @property
    def sample(self) -> Space:
        """Some of the other rows."""

    @property
    def compared(self) -> Matrix:
        """At most 1,024 rows of the sample."""

    @property
    def distances(self) -> Array:
        """From each query to each of the `compared` rows."""

    def ball_sizes(self) -> Array:
        """About how many of all the rows lie near each query."""


@dataclass(frozen=True)
class Problem:
    """Its rows, radius and pilot are embedded, unless the backend reads raw rows."""

    space: Space
    radius: float
    #: These four are as in `IndexSettings`.
    recall: float
    n_draws: int
    n_hashes: int | None
    n_tables: int | None
    frame: Frame | None  # None if the metric is not compiled
    pilot: Pilot
    seed: int
    workers: Workers
    chosen_by_user: bool = True  # whether the user chose the backend
    #: A backend of the same kind and in the same frame, whose learning may be borrowed.
    template: Any = None
    #: The mean cost of listing a ball, by an exact backend that will lend its help.
    listing_cost: float = np.inf
    #: What the planner's trial of each backend showed, by name.
    trials: dict[str, Any] = field(default_factory=dict)

    @property
    def memory_budget(self) -> float:
        """The bytes that an index may take, unless the user sets its size."""
        in_float32 = (
            4 * self.space.n_rows * max(self.space.values_per_row, _LEAST_COLUMNS)
        )
        size = max(in_float32, nbytes(self.space.X), _LEAST_BYTES)
        if self.chosen_by_user:
            return _TIMES_THE_ROWS * size
        spare = _SHARE_OF_MEMORY * (memory_limit() or 0)
        return min(_TIMES_THE_ROWS * size, max(size, spare))

    @cached_property
    def ball_sizes(self) -> Array:
        return self.pilot.ball_sizes()

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def on_sample(self) -> "Problem":
        return replace(self, space=self.pilot.sample)
