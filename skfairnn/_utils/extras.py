"""Optional dependencies."""

import importlib
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module.split('.')[0]}, which comes with skfairnn's "
            f'{extra!r} extra. In a clone of skfairnn, run: pip install ".[{extra}]"'
        ) from error
