"""Names for the array types that pass between the layers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A 2-D array or a CSR matrix. SciPy ships no types, so this cannot be narrower.
Matrix: TypeAlias = Any
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
