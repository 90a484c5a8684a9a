"""Opening a file of any format."""

from typing import Any

from . import attributes, format_1
from .formats import FORMAT_VERSION


def prepare(version: int, name: str) -> None:
    """Get ready for the state of the estimator ``name``, or refuse a newer format."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {name} was saved in format {version}, and this release of "
            f"skfairnn reads formats up to {FORMAT_VERSION}. Upgrade skfairnn to open it."
        )
    if version == 1:
        format_1.provide_old_names()


def attributes_in(state: attributes.Saved) -> dict[str, Any]:
    return attributes.load(state if "_saved" in state else format_1.as_tree(state))
