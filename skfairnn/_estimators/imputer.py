from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils.validation import check_is_fitted

from .._index.index import Index
from .._jobs.donors import draw_donors
from .._metrics.observed import Observed
from .._planning.recipe import Blueprint, Recipe
from .._requests.seeds import Seeds
from .._search.constraints import NONE_BARRED
from .._utils.checks import check_count, is_among, is_number, require
from .._utils.threads import Workers
from .._utils.typing import Array, RandomState
from ..backends._problem import Goals
from ..strategies import ExactDegree
from .gaps import check_missing_values, means_nan, names_in, rows_with_gaps
from .parameters import check_n_jobs
from .state import Estimator


class FairKNNImputer(TransformerMixin, Estimator):
    """Fill each row's gaps from one donor, drawn fairly from its neighbors.

    Unlike the means of `~sklearn.impute.KNNImputer`, the values keep their column's
    spread and are ones that occur. Donors are the complete training rows, and distances
    are Euclidean on the columns that the row has, so scale the columns first. If fewer
    than ``neighborhood_size`` rows are complete, each cell has its own donor, from the
    rows that have that column. A row with nothing observed draws from all donors.

    Equal rows in a batch get independent donors. `transform` is repeatable, and another
    ``random_state`` gives another imputation.

    Parameters
    ----------
    missing_values : number, nan, None or pandas.NA, default=nan
        What stands for a gap.
    neighborhood_size : int, default=10
        How many donors a row chooses among, besides those tied with the farthest.
    radius : "adaptive", "auto" or float, default="adaptive"
        "adaptive" gives each row its ``neighborhood_size`` nearest donors. A number gives
        it those within that distance, or the nearest if there is none. "auto" picks the
        number at which the median donor has ``neighborhood_size`` others.
    add_indicator : bool, default=False
        Whether to append, for each column that had gaps in ``fit``, a column that marks
        them.
    keep_empty_features : bool, default=False
        Whether columns with no value in ``fit`` are kept, with 0 in their gaps.
    copy : bool, default=True
        If False, a writable float array is filled in place.
    n_jobs : int, default=None
        The number of threads; -1 is all cores, and None as many as BLAS may use.
    random_state : int, Generator or RandomState, default=None
        Makes the donors the same from one fit to the next.

    Attributes
    ----------
    indicator_ : `~sklearn.impute.MissingIndicator` or None
        The columns that ``add_indicator`` appends.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if there were any.

    Examples
    --------
    >>> from numpy import nan
    >>> from skfairnn import FairKNNImputer
    >>> X = [[1, 10], [2, 20], [8, 80], [9, 90], [1.5, nan]]
    >>> int(FairKNNImputer(neighborhood_size=2).fit_transform(X)[4, 1]) in (10, 20)
    True
    """

    _pairwise = False

    def __init__(
        self,
        *,
        missing_values: Any = np.nan,
        neighborhood_size: int = 10,
        radius: float | str = "adaptive",
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        copy: bool = True,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.missing_values = missing_values
        self.neighborhood_size = neighborhood_size
        self.radius = radius
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.copy = copy
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = means_nan(self.missing_values)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _check_parameters(self) -> None:
        check_missing_values(self.missing_values)
        check_count("neighborhood_size", self.neighborhood_size)
        radius: Any = self.radius
        valid = is_among(radius, ["adaptive", "auto"]) or (
            is_number(radius) and radius >= 0
        )
        require(valid, "radius", radius, "'adaptive', 'auto' or a non-negative number")
        for name in "add_indicator", "keep_empty_features", "copy":
            value = getattr(self, name)
            require(isinstance(value, bool | np.bool_), name, value, "True or False")
        check_n_jobs(self.n_jobs)

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Index a copy of the donors.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training rows, gaps and all.
        y : None
            Ignored.

        Returns
        -------
        self : FairKNNImputer
        """
        self._check_parameters()
        with self._all_or_nothing():
            rows, gaps = rows_with_gaps(self, X, reset=True, copy=False)
            self._had_gaps, self._had_values = gaps.any(axis=0), ~gaps.all(axis=0)
            self._seeds = Seeds.of(self.random_state)
            size, known = int(self.neighborhood_size), ~gaps[:, self._had_values]
            complete = known.all(axis=1)
            donors = np.ix_(
                complete if complete.sum() >= size else known.any(axis=1),
                self._had_values,
            )
            recipe = Recipe("auto", ExactDegree(), Goals(1.0, size), False, by_lots=True)
            radius = float(self.radius) if is_number(self.radius) else None
            blueprint = Blueprint(
                Observed({}),
                recipe,
                radius,
                size,
                self._seeds.index,
                Workers(self.n_jobs),
            )
            rows = np.ascontiguousarray(np.where(gaps[donors], np.nan, rows[donors]))
            self._index = Index.build(rows, blueprint) if rows.size else None
        return self

    def _fill(self, index: Index, rows: Array) -> Array:
        """Rows of the donors' columns, each with some NaN, without them."""
        donors, gaps, filled = index.rows(), np.isnan(rows), rows.copy()
        size = int(self.neighborhood_size) if self.radius == "adaptive" else None

        def draw(takers: Array, barred: Array, label: int) -> Array:
            return draw_donors(
                index, takers, barred, size, self._seeds, label, Workers(self.n_jobs)
            )

        if not np.isnan(donors).any():
            return np.where(gaps, donors[draw(rows, NONE_BARRED, 0)], rows)
        for j in np.flatnonzero(gaps.any(axis=0)).tolist():
            chosen = draw(rows[gaps[:, j]], np.isnan(donors[:, j]), j)
            filled[gaps[:, j], j] = donors[chosen, j]
        return filled

    def transform(self, X: ArrayLike) -> Array:
        """Fill the gaps.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to complete.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features_out)
            The completed rows, and after them any indicator columns.
        """
        check_is_fitted(self)
        self._check_parameters()
        rows, gaps = rows_with_gaps(self, X, reset=False, copy=self.copy)
        cells = np.ix_(gaps[:, self._had_values].any(axis=1), self._had_values)
        if self._index is not None and cells[0].size:
            rows[cells] = self._fill(
                self._index, np.where(gaps[cells], np.nan, rows[cells])
            )
        if not self._had_values.all():
            rows[gaps & ~self._had_values] = 0
            rows = rows if self.keep_empty_features else rows[:, self._had_values]
        return np.hstack([rows, gaps[:, self._had_gaps]]) if self.add_indicator else rows

    @property
    def indicator_(self) -> MissingIndicator | None:
        check_is_fitted(self)
        if not self.add_indicator:
            return None
        marker = np.nan if means_nan(self.missing_values) else self.missing_values
        example = np.where(self._had_gaps, marker, float(marker == 0))
        return MissingIndicator(missing_values=marker, error_on_new=False).fit([example])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the input columns, if not those seen in ``fit``.

        Returns
        -------
        names : ndarray of str
        """
        check_is_fitted(self)
        names = names_in(self, input_features)
        marks = [
            f"missingindicator_{name}"
            for name in names[self._had_gaps & self.add_indicator]
        ]
        return np.array(
            [*names[self._had_values | self.keep_empty_features], *marks], object
        )
