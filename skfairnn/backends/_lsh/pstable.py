import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from ..._compiled.projection import Projection
from ..._metrics.frame import Frame
from ..._metrics.geometry import EUCLIDEAN, MANHATTAN
from ..._utils.checks import is_among, is_number, require
from ..._utils.typing import Array, Matrix
from .._problem import Problem
from .base import LSHBackend


class PStableLSH(LSHBackend):
    """LSH for Euclidean and Manhattan distances (Datar, Immorlica, Indyk and Mirrokni).

    A hash projects a row on a random line, Gaussian or Cauchy, and cuts the line into
    buckets of equal width at a random offset.

    Parameters
    ----------
    bucket_width : float or "auto", default="auto"
        The paper's w, in units of distance. "auto" is four times the radius.

    Attributes
    ----------
    bucket_width_ : float
        The width in use. The attributes of `LSHBackend` are set too.
    """

    name = "pstable"
    _geometries = (EUCLIDEAN, MANHATTAN)

    _frame: Frame
    _project: Projection
    _shifts: Array

    def __init__(self, bucket_width: float | str = "auto") -> None:
        self.bucket_width = bucket_width

    def _check(self) -> None:
        width = self.bucket_width
        valid = is_among(width, ["auto"]) or (
            is_number(width) and 0 < float(width) < np.inf
        )
        require(valid, "bucket_width", width, "a positive number or 'auto'")

    def _configure(self, problem: Problem) -> None:
        super()._configure(problem)
        assert problem.frame is not None
        self._frame = problem.frame
        # Much narrower, and rounding would decide the bucket.
        automatic = np.clip(
            4 * problem.radius, 1e-12 / self._frame.scale, 1e9 / self._frame.scale
        )
        self.bucket_width_ = float(
            automatic if self.bucket_width == "auto" else self.bucket_width
        )

    def _function_bytes(self) -> float:
        return 16.0 * self._frame.width

    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        frame = self._frame
        stable = rng.standard_normal if self._frame.order == 2 else rng.standard_cauchy
        lines = stable((frame.width, n_functions))
        lines /= self.bucket_width_ * frame.scale
        self._project = Projection.of(lines, np.float64, frame.columns is not None)
        self._shifts = rng.random(n_functions)

    def hash(self, X: Matrix) -> Array:
        return np.floor(self._project(self._frame.rows(X)) + self._shifts)

    def collision_probability(self, distance: ArrayLike) -> Array:
        t = 1 / (np.asarray(distance, np.float64) / self.bucket_width_).clip(
            1e-100, 1e100
        )
        if self._frame.order == 2:
            return erf(t / np.sqrt(2)) + np.sqrt(2 / np.pi) * np.expm1(-(t**2) / 2) / t
        return (2 * np.arctan(t) - np.log1p(t**2) / t) / np.pi
