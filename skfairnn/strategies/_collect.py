from typing import Any

from .._search.block import Search
from ._base import BaseStrategy
from ._task import Job


class Collect(BaseStrategy):
    """Uniform, independent draws by listing the union of the query's sets.

    The rows are then checked in random order until enough are neighbors (section 7.3 of
    the paper). Simple, but every query pays for all of its sets.
    """

    name = "collect"
    _merges = True
    _takes_runs = True

    def _attempt(self, search: Search, job: Job, state: Any) -> None:
        job.scan_from[:] = 0.0  # the closing scan is this very algorithm
