"""Type aliases for the values that pass between the layers of the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: A NumPy array of any shape and dtype.
Array: TypeAlias = NDArray[Any]
#: A 2-D array or a CSR matrix. SciPy has no type annotations, so this cannot be narrower.
Matrix: TypeAlias = Any
#: What a user may pass as ``random_state``.
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
