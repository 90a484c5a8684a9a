"""Locality-sensitive hashing for Euclidean and Manhattan distances, by random lines.

Project two rows on a direction with independent normal entries. The difference of the
projections is then a normal variable times their Euclidean distance. The same holds for
Cauchy entries and the Manhattan distance. (These distributions are called p-stable.) So
if the line is cut into buckets, near rows are likely to fall into the same bucket.
"""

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
from ..._utils.typing import Array, Matrix
from .._problem import Problem
from .base import LSHBackend, projection_hash_cost

#: Float32 is only used if all rows are within this many bucket widths of the center. Its
#: rounding then moves a projection by about a ten-thousandth of a width.
_MAX_WIDTHS_FOR_FLOAT32 = 2**10
#: With a narrower bucket, in the frame's units, the directions could overflow float32.
_MIN_WIDTH_FOR_FLOAT32 = 1e-9

_RADII_PER_AUTO_WIDTH = 4
#: In the frame's units. Beyond these, rounding would decide a row's bucket.
_MIN_AUTO_WIDTH = 1e-12
_MAX_AUTO_WIDTH = 1e9


class PStableLSH(LSHBackend):
    """Locality-sensitive hashing for the Euclidean and Manhattan distances.

    Each hash function projects a row on a random line, and cuts that line into buckets of
    equal width at a random offset (Datar, Immorlica, Indyk and Mirrokni). The line is
    Gaussian for the Euclidean distance, and Cauchy for the Manhattan distance.

    Parameters
    ----------
    bucket_width : float or "auto", default="auto"
        The width of a bucket in units of distance, often called w. "auto" is four times
        the radius.

    Attributes
    ----------
    bucket_width_ : float
        The width in use. The attributes of `LSHBackend` are set too.
    """

    name = "pstable"
    _geometries = (EUCLIDEAN, MANHATTAN)

    _frame: Frame
    #: Projects points of the frame on all the lines, in units of the bucket width.
    _projection: Projection
    #: The random offset of the buckets on each line, from 0 to 1.
    _shifts: Array
    #: Whether to project in float64, which takes twice as long as float32. The planner
    #: reads this default, before `_fit` has chosen.
    _use_float64: bool = True

    def __init__(self, bucket_width: float | str = "auto") -> None:
        self.bucket_width = bucket_width

    def _check_parameters(self) -> None:
        width = self.bucket_width
        is_auto = is_one_of(width, ["auto"])
        is_valid = is_auto or (is_number(width) and 0 < float(width) < np.inf)
        require(is_valid, "bucket_width", width, "a positive number or 'auto'")

    def _configure(self, problem: Problem) -> None:
        super()._configure(problem)
        assert problem.frame is not None
        self._frame = problem.frame
        if self.bucket_width == "auto":
            min_width = np.divide(_MIN_AUTO_WIDTH, self._frame.scale)
            max_width = np.divide(_MAX_AUTO_WIDTH, self._frame.scale)
            width = _RADII_PER_AUTO_WIDTH * problem.radius
            self.bucket_width_ = float(np.clip(width, min_width, max_width))
        else:
            self.bucket_width_ = float(self.bucket_width)

    def _fit(self, problem: Problem) -> None:
        """Decide whether float32 is precise enough, and then build the tables."""
        self._configure(problem)
        space = problem.space
        frame = self._frame

        def max_norm_in_block(block: slice) -> float:
            points = frame.transform_rows(space.take(block))
            return row_norms(points, frame.norm_order).max()

        rows_per_block = space.n_rows_holding(CACHE_BLOCK_VALUES)
        block_maxima = problem.workers.map(
            max_norm_in_block, space.n_rows, rows_per_block, "Measuring"
        )
        scaled_width = self.bucket_width_ * frame.scale
        has_far_rows = max(block_maxima) > _MAX_WIDTHS_FOR_FLOAT32 * scaled_width
        self._use_float64 = bool(has_far_rows or scaled_width < _MIN_WIDTH_FOR_FLOAT32)
        super()._fit(problem)

    def _hash_cost(self, space: Space) -> float:
        return projection_hash_cost(space, itemsize=8 if self._use_float64 else 4)

    def _bytes_per_function(self) -> float:
        """Return the memory for one line: two float64 copies, while it is drawn."""
        bytes_per_coordinate = 16.0
        return bytes_per_coordinate * self._frame.n_coordinates

    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        """Draw a random line and a random offset for each hash function.

        Parameters
        ----------
        n_functions : int
            The number of functions to draw.
        rng : numpy.random.Generator
            The source of randomness.
        """
        frame = self._frame
        shape = (frame.n_coordinates, n_functions)
        if frame.norm_order == 2:
            directions = rng.standard_normal(shape)
        else:
            directions = rng.standard_cauchy(shape)
        # With this scaling, the projections come out in units of the bucket width.
        directions /= self.bucket_width_ * frame.scale

        dtype = np.float64 if self._use_float64 else np.float32
        is_sparse = frame.columns is not None  # Only a sparse frame lists columns.
        self._projection = Projection.from_matrix(directions, dtype, is_sparse)
        self._shifts = rng.random(n_functions).astype(dtype)

    def hash(self, X: Matrix) -> Array:
        """Return the bucket that each row falls into on each line.

        Parameters
        ----------
        X : ndarray or CSR matrix of shape (n_rows, n_features)
            The rows to hash.

        Returns
        -------
        values : ndarray of shape (n_rows, n_functions)
            The numbers of the buckets, as floats.
        """
        points = self._frame.transform_rows(X)
        return np.floor(self._projection(points) + self._shifts)

    def collision_probability(self, distance: "ArrayLike") -> Array:
        """Return the probability that two rows fall into the same bucket of a line.

        Parameters
        ----------
        distance : array-like
            Euclidean or Manhattan distances between two rows.

        Returns
        -------
        probability : ndarray
            One probability for each distance, by the formulas of Datar et al.
        """
        distance_in_widths = np.asarray(distance, np.float64) / self.bucket_width_
        # t is the width over the distance. Clipping keeps t and its square finite.
        t = 1 / distance_in_widths.clip(1e-100, 1e100)
        if self._frame.norm_order == 2:
            return erf(t / np.sqrt(2)) + np.sqrt(2 / np.pi) * np.expm1(-(t**2) / 2) / t
        return (2 * np.arctan(t) - np.log1p(t**2) / t) / np.pi
