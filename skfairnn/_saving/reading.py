"""Load an estimator that was saved in any format.

Unpickling calls `prepare_to_load` before it reads the estimator's state, and
`load_attributes` after that.
"""

from typing import Any

from . import attributes, format_1
from .formats import FORMAT_VERSION


def prepare_to_load(version: int, estimator_name: str) -> None:
    """Get ready to unpickle a state that was saved in the format ``version``.

    Raise a ValueError if that format is newer than this release can read.
    ``estimator_name`` is only used in that message.
    """
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {estimator_name} was saved in format {version}, and this release of "
            f"skfairnn reads formats up to {FORMAT_VERSION}. Upgrade skfairnn to open it."
        )
    if version == 1:
        format_1.provide_old_names()


def load_attributes(state: attributes.Saved) -> dict[str, Any]:
    """Return an estimator's attributes, by name, from its saved state in any format."""
    # Every later format keeps its private objects under this key.
    is_format_1 = "_saved" not in state
    if is_format_1:
        state = format_1.convert_state(state)
    return attributes.load(state)
