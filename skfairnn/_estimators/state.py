"""Manage the fitted state of an estimator: save it and load it."""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator

from .._saving import state as saving
from .._tables.floats import TimeUnits


def restore(version: int, cls: type[Any]) -> Any:
    """Return an empty instance of ``cls``, which pickle then fills with the saved state.

    ``version`` is the format of the file. It is checked here, before the state is read,
    because only then can a format that is too new give a clear error.

    Pickles refer to this function by its module and its name, so neither may change.
    """
    saving.prepare_to_load(version, cls.__name__)
    return object.__new__(cls)


class Estimator(BaseEstimator):
    """Base class of all estimators, which pickles them in a lasting format."""

    #: The time unit of each datetime or duration column seen in ``fit``. All instances
    #: share this default, so the dict is replaced and never modified in place.
    _time_units: TimeUnits = {}  # noqa: RUF012

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return restore, (saving.FORMAT_VERSION, type(self)), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return saving.save(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(saving.load(state, type(self).__name__))
