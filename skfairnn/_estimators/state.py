"""An estimator's fitted state: changing it all at once, and saving it."""

import contextlib
from collections.abc import Iterator
from typing import Any

from sklearn.base import BaseEstimator

from .._saving import format_1, format_2

#: Raise this when `format_2` cannot hold the fitted state, and keep reading the older.
FORMAT_VERSION = 2


def restore(version: int, cls: type[Any]) -> Any:
    """Start loading a saved estimator. Pickles call this by name, so it must not move.

    It runs before the state is read, while a clear error is still possible.
    """
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {cls.__name__} was saved in format {version}, and this release of "
            f"skfairnn reads formats up to {FORMAT_VERSION}. Upgrade skfairnn to open it."
        )
    if version == 1:
        format_1.provide_old_names()
    return object.__new__(cls)


class Estimator(BaseEstimator):
    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return restore, (FORMAT_VERSION, type(self)), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return format_2.save(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(
            format_2.load(state if "_saved" in state else format_1.to_format_2(state))
        )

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
