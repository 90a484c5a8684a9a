"""Let threads update and query one estimator at the same time.

All of an estimator's state is in its ``__dict__``. An update works on a copy of that
dict, and then puts the copy in its place, in one step. A query keeps the dict that it
found at its start. So a query never sees half of an update, and never waits for one. An
update that fails leaves no trace.

For this to hold, an update must replace an attribute's value and never modify it.
"""

import functools
import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


class _UpdateLocks:
    """A lock for each estimator that is being updated.

    The locks are kept outside the estimators, so that no copy or pickle holds one. Each
    lasts only while some thread holds it or waits for it.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._guard = threading.Lock()
        self._locks_by_id: Any = weakref.WeakValueDictionary()

    def lock_of(self, estimator: Any) -> Any:
        with self._guard:
            return self._locks_by_id.setdefault(id(estimator), threading.RLock())


_UPDATE_LOCKS = _UpdateLocks()
if hasattr(os, "register_at_fork"):  # Windows cannot fork.
    # A forked child lacks the threads that would release the parent's locks.
    os.register_at_fork(after_in_child=_UPDATE_LOCKS.reset)


class _Discarded:
    """The class that a used stand-in is given, because it has no ``__del__``."""


def _call_on_stand_in(
    method: Callable[..., Any],
    cls: type,
    attributes: dict[str, Any],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
) -> Any:
    """Call a method on a new object of ``cls`` whose ``__dict__`` is ``attributes``."""
    stand_in: Any = object.__new__(cls)
    stand_in.__dict__ = attributes
    try:
        return method(stand_in, *args, **kwargs)
    finally:
        # A subclass's finalizer could close something that the estimator still uses.
        if hasattr(cls, "__del__"):
            stand_in.__class__ = _Discarded


def _with_changes(
    current: dict[str, Any], before: dict[str, Any], after: dict[str, Any]
) -> dict[str, Any]:
    """Return a copy of ``current`` with the changes from ``before`` to ``after``.

    So an attribute that was set on the estimator itself during an update is not lost.
    """
    result = current.copy()
    for name in before.keys() - after.keys():
        result.pop(name, None)
    for name, value in after.items():
        if name not in before or before[name] is not value:
            result[name] = value
    return result


def updates_state(method: Method) -> Method:
    """Decorate a method that changes the fitted state and returns the estimator.

    Such methods take turns on one estimator. Each takes effect as a whole, or not at all.
    """

    @functools.wraps(method)
    def update(self: Any, *args: Any, **kwargs: Any) -> Any:
        with _UPDATE_LOCKS.lock_of(self):
            before = self.__dict__.copy()
            draft = before.copy()
            _call_on_stand_in(method, type(self), draft, args, kwargs)
            self.__dict__ = _with_changes(self.__dict__, before, draft)
        return self

    return cast(Method, update)


def reads_state(method: Method) -> Method:
    """Decorate a method that must see one fitted state from its start to its end."""

    @functools.wraps(method)
    def read(self: Any, *args: Any, **kwargs: Any) -> Any:
        return _call_on_stand_in(method, type(self), self.__dict__, args, kwargs)

    return cast(Method, read)
