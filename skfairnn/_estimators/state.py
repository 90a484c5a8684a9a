"""An estimator's fitted state: changing it all at once, and saving it."""

import contextlib
from collections.abc import Iterator
from typing import Any

from sklearn.base import BaseEstimator

from .._saving import attributes, reading
from .._saving.formats import FORMAT_VERSION
from .._tables.floats import TimeUnits


def restore(version: int, cls: type[Any]) -> Any:
    """Start loading a saved estimator. Pickles call this by name, so it must not move.

    It runs before the state is read, while a clear error is still possible.
    """
    reading.prepare(version, cls.__name__)
    return object.__new__(cls)


class Estimator(BaseEstimator):
    #: Those of the times in the training rows. It is replaced, and never changed.
    _units: TimeUnits = {}  # noqa: RUF012

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return restore, (FORMAT_VERSION, type(self)), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return attributes.save(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(reading.attributes_in(state))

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
