"""Type aliases for the signatures that users see.

Modules with public methods use ``from __future__ import annotations``, so that `help`
prints the name of an alias such as ``ArrayLike`` and not its very long definition.
"""

from typing import Any, TypeAlias

#: Anything that is accepted as ``X``: an array, nested lists, a sparse matrix or a data
#: frame. These have no common type, and NumPy's ``ArrayLike`` would refuse some of them.
MatrixLike: TypeAlias = Any
