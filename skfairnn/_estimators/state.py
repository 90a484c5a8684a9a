"""An estimator's fitted state: changing it all at once, and saving it."""

import contextlib
from collections.abc import Iterator
from typing import Any

from sklearn.base import BaseEstimator

#: Raise this when the fitted state changes shape, and migrate the older ones on loading.
FORMAT_VERSION = 1


def restore(version: int, cls: type[Any]) -> Any:
    """Start loading a saved estimator. Pickles call this by name, so it must not move.

    It runs before the state is read, while a clear error is still possible.
    """
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {cls.__name__} was saved in format {version}, and this release of "
            f"skfairnn reads formats up to {FORMAT_VERSION}. Upgrade skfairnn to open it."
        )
    return object.__new__(cls)


class Estimator(BaseEstimator):
    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return restore, (FORMAT_VERSION, type(self)), self.__getstate__()

    @contextlib.contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo every assignment to an attribute if the block fails or is interrupted."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise
