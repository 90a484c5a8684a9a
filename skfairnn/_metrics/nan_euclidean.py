"""The Euclidean distance on the columns that two rows both have, scaled up to all."""

from typing import Any

from .._utils.typing import Matrix
from .base import Metric


class NanEuclidean(Metric):
    name = "nan_euclidean"
    allows_nan = True
    undefined = ", as when two rows have no column in common"

    @classmethod
    def takes(cls, params: dict[str, Any], X: Matrix) -> bool:
        return False
