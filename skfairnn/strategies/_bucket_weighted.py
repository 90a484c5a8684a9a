"""The biased baseline that picks a bucket by its size, and then a random row in it."""

from typing import Any

from .._search.block import Search
from ._base import BaseStrategy
from ._rejection import AcceptAll, draw_by_rejection
from ._task import DrawTask


class BucketWeighted(BaseStrategy):
    """A **biased** baseline that picks a bucket by its size, and then a row in it.

    The probability of a neighbor is proportional to the number of buckets that it shares
    with the query. This favors the closest rows (section 7 of Aumüller et al., 2022).
    """

    name = "bucket_weighted"

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        draw_by_rejection(search, task, AcceptAll())
