"""Warnings that point at the line of code that called this package."""

import os
import sys
import warnings
from typing import Any

#: The path of every source file of this package starts with this.
_PACKAGE_PREFIX = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that is attributed to the nearest caller outside this package."""
    stack_frame: Any = sys._getframe()
    stacklevel = 1
    while stack_frame and stack_frame.f_code.co_filename.startswith(_PACKAGE_PREFIX):
        stack_frame = stack_frame.f_back
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)
