"""Importing optional dependencies."""

import importlib
from typing import Any


def import_extra(module_name: str, extra: str) -> Any:
    """Import and return a module, or raise an ImportError that says how to install it.

    ``extra`` is the name of the group of optional dependencies that contains the module.
    """
    try:
        return importlib.import_module(module_name)
    except ImportError as error:
        package_name = module_name.split(".")[0]
        raise ImportError(
            f"This feature needs {package_name}, which comes with skfairnn's "
            f'{extra!r} extra. In a clone of skfairnn, run: pip install ".[{extra}]"'
        ) from error
