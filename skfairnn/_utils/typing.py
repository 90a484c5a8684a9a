"""Type aliases for the values that pass between the layers of the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A 2-D array or a CSR matrix. SciPy has no type annotations, so this cannot be narrower.
Matrix: TypeAlias = Any
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
