import numpy as np
from numpy.typing import ArrayLike

from ..._compiled.projection import Projection
from ..._metrics.frame import Frame
from ..._metrics.geometry import ANGLE
from ..._utils.records import saved_as
from ..._utils.typing import Array, Matrix
from .._problem import Problem
from .base import LSHBackend


@saved_as(_frame="_frame", _project="_project")
class SimHashLSH(LSHBackend):
    """LSH for the cosine distance (Charikar): the side of a random hyperplane.

    Its attributes are those of `LSHBackend`.
    """

    name = "simhash"
    _geometries = (ANGLE,)

    _frame: Frame
    _project: Projection

    def _configure(self, problem: Problem) -> None:
        super()._configure(problem)
        assert problem.frame is not None
        self._frame = problem.frame

    def _function_bytes(self) -> float:
        return 8.0 * self._frame.width

    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        planes = rng.standard_normal((self._frame.width, n_functions), np.float32)
        self._project = Projection.from_matrix(
            planes, np.float32, self._frame.columns is not None
        )

    def hash(self, X: Matrix) -> Array:
        return self._project(self._frame.transform_rows(X)) > 0

    def collision_probability(self, distance: ArrayLike) -> Array:
        return 1 - np.arccos(1 - np.clip(distance, 0, 2)) / np.pi
