import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from ..._compiled.projection import Projection
from ..._metrics.base import Space
from ..._metrics.frame import Frame
from ..._metrics.geometry import EUCLIDEAN, MANHATTAN
from ..._metrics.rows import row_norms
from ..._utils.checks import is_number, is_one_of, require
from ..._utils.limits import CACHE_BLOCK_VALUES
from ..._utils.records import saved_as
from ..._utils.tuning import CURRENT_TUNING
from ..._utils.typing import Array, Matrix
from .._costs import projection_cost
from .._problem import Problem
from .base import FOLD_COST, LSHBackend

#: For rows within this many bucket widths of the center, float32 moves a projection by
#: about a ten-thousandth of a width. Under a narrower width, the lines could overflow it.
_MOST_WIDTHS, _NARROWEST = 2**10, 1e-9
#: An automatic width, in radii; and its bounds in the frame, past which rounding would
#: decide the bucket.
_RADII_A_WIDTH, _AUTOMATIC_WIDTHS = 4, (1e-12, 1e9)


@saved_as(_frame="_frame", _project="_project", _shifts="_shifts", _precise="_precise")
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
    #: Whether to project in float64, which takes twice as long.
    _precise: bool = True

    def __init__(self, bucket_width: float | str = "auto") -> None:
        self.bucket_width = bucket_width

    def _check_parameters(self) -> None:
        width = self.bucket_width
        valid = is_one_of(width, ["auto"]) or (
            is_number(width) and 0 < float(width) < np.inf
        )
        require(valid, "bucket_width", width, "a positive number or 'auto'")

    def _configure(self, problem: Problem) -> None:
        super()._configure(problem)
        assert problem.frame is not None
        self._frame = problem.frame
        least, most = np.divide(_AUTOMATIC_WIDTHS, self._frame.scale)
        automatic = np.clip(_RADII_A_WIDTH * problem.radius, least, most)
        self.bucket_width_ = float(
            automatic if self.bucket_width == "auto" else self.bucket_width
        )

    def _fit(self, problem: Problem) -> None:
        self._configure(problem)
        space, frame = problem.space, self._frame

        def longest(block: slice) -> float:
            return row_norms(
                frame.transform_rows(space.take(block)), frame.norm_order
            ).max()

        step = space.n_rows_holding(CACHE_BLOCK_VALUES)
        farthest = max(problem.workers.map(longest, space.n_rows, step, "Measuring"))
        width = self.bucket_width_ * frame.scale
        self._precise = bool(farthest > _MOST_WIDTHS * width or width < _NARROWEST)
        super()._fit(problem)

    def _hash_cost(self, space: Space) -> float:
        return (
            projection_cost(space, 1, 8 if self._precise else 4, CURRENT_TUNING)
            + FOLD_COST
        )

    def _function_bytes(self) -> float:
        return 16.0 * self._frame.width

    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        frame = self._frame
        stable = (
            rng.standard_normal if self._frame.norm_order == 2 else rng.standard_cauchy
        )
        lines = stable((frame.width, n_functions))
        dtype = np.float64 if self._precise else np.float32
        lines /= self.bucket_width_ * frame.scale
        self._project = Projection.from_matrix(lines, dtype, frame.columns is not None)
        self._shifts = rng.random(n_functions).astype(dtype)

    def hash(self, X: Matrix) -> Array:
        return np.floor(self._project(self._frame.transform_rows(X)) + self._shifts)

    def collision_probability(self, distance: ArrayLike) -> Array:
        in_widths = np.asarray(distance, np.float64) / self.bucket_width_
        t = 1 / in_widths.clip(1e-100, 1e100)
        if self._frame.norm_order == 2:
            return erf(t / np.sqrt(2)) + np.sqrt(2 / np.pi) * np.expm1(-(t**2) / 2) / t
        return (2 * np.arctan(t) - np.log1p(t**2) / t) / np.pi
