"""What every strategy shares."""

from typing import Any, ClassVar

from .._search.block import Search
from .._search.draws import Draws
from .._search.sets import Family, rows_of
from .._utils.component import Component
from ._scan import finish
from ._task import Job


class BaseStrategy(Component):
    """A strategy draws in its own way while that pays; a scan does what is left."""

    #: Whether every neighbor arrives at rate exactly 1, so that draws from disjoint
    #: parts of the data can be merged by their times.
    _merges: ClassVar[bool] = False
    #: Whether it is indifferent to the sets, so that a backend may join cells into runs.
    _takes_runs: ClassVar[bool] = False
    #: Whether a fresh draw changes the ranks for the next one (see `Swaps`).
    _swaps: ClassVar[bool] = False

    def _prepare(self, family: Family, seed: int) -> Any:
        """Build what `_attempt` needs besides the sets."""
        return None

    def _attempt(self, search: Search, job: Job, state: Any) -> None:
        """Record draws, and set when the closing scan takes over."""
        raise NotImplementedError

    def _draw(self, search: Search, job: Job, state: Any = None) -> Draws:
        self._attempt(search, job, state)
        finish(search, job)
        return job.draws._replace(rows=rows_of(search.sets.family, job.draws.rows))
