"""Make public classes appear under their public module, wherever they are defined."""

from typing import Any


def set_public_module(namespace: dict[str, Any]) -> None:
    """Set ``__module__`` of each class in a package's ``__all__`` to that package.

    ``namespace`` is the ``globals()`` of the package. Pickles then refer to the classes
    by their public paths, so the private modules are free to move.
    """
    for name in namespace["__all__"]:
        public_object = namespace[name]
        if isinstance(public_object, type):
            public_object.__module__ = namespace["__name__"]
