"""Warnings that point at the line of code that called this package."""

import contextlib
import os
import sys
import warnings
from typing import Any

#: The paths of this package's source files start with the first of these. The second is
#: the file of the wrapper that a context manager makes when it decorates a function.
_SKIPPED_PREFIXES = (
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    contextlib.__file__,
)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that is attributed to the nearest caller outside this package."""
    stack_frame: Any = sys._getframe()
    stacklevel = 1
    while stack_frame and stack_frame.f_code.co_filename.startswith(_SKIPPED_PREFIXES):
        stack_frame = stack_frame.f_back
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)
