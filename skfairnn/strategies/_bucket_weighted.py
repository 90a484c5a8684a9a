from typing import Any, NamedTuple

from .._search.block import Search
from .._search.sets import SetFamily
from .._utils.typing import Array
from ._base import BaseStrategy
from ._rejection import draw_by_rejection
from ._task import DrawTask


class _AcceptAll(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        return True


class BucketWeighted(BaseStrategy):
    """A **biased** baseline: a bucket by its size, then a row in it.

    A neighbor's chance is proportional to the number of buckets it shares with the
    query, which favors the closest rows (section 7 of the paper).
    """

    name = "bucket_weighted"

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        draw_by_rejection(search, task, _AcceptAll())
