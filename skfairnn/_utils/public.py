"""The face of public names."""

from typing import Any


def set_public_module(namespace: dict[str, Any]) -> None:
    """Give a package's public classes its name, which is then the one in pickles."""
    for name in namespace["__all__"]:
        if isinstance(namespace[name], type):
            namespace[name].__module__ = namespace["__name__"]
