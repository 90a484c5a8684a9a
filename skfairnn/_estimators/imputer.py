from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils.validation import check_is_fitted

from .._imputation.by_distance import fill_by_distance, index_of_donors
from .._imputation.chain import Chain
from .._index.index import Index
from .._requests.seeds import Seeds
from .._tables.column import Column
from .._tables.writing import LIBRARIES, ImputedColumn, to_dataframe, to_object_array
from .._utils.checks import (
    InvalidArgumentError,
    check_choice,
    check_positive_int,
    is_number,
    is_one_of,
    require,
)
from .._utils.threads import Workers
from .._utils.typing import Array, RandomState
from .._validation.missing import (
    check_missing_values,
    filled_floats,
    input_feature_names,
    is_nan_marker,
    validate_columns_with_missing,
    validate_rows_with_missing,
)
from .._validation.parameters import check_n_jobs
from .state import Estimator

#: What an imputer has that was saved before there were these parameters.
_ONCE_IMPLIED = {"method": "distance", "sample_posterior": False, "max_iter": 5}


class FairKNNImputer(TransformerMixin, Estimator):
    """Fill each gap from a donor, drawn fairly among similar rows.

    Unlike the means of `~sklearn.impute.KNNImputer`, the values keep their column's
    spread and are ones that occur. By default it takes a raw table of numbers, text,
    categories, booleans and dates, with no scaling or encoding. Under ``set_output``
    each column keeps its type.

    Equal rows in a batch get independent donors. `transform` is repeatable, and another
    ``random_state`` gives another imputation.

    Parameters
    ----------
    method : {"auto", "predictive", "distance"}, default="auto"
        "predictive" is predictive mean matching. Each column is regressed on the others,
        and a gap's donors are the rows with the nearest predictions. "distance" takes
        only scaled numbers, and fills a whole row from one of the nearest complete rows.
        "auto" is "predictive", unless ``radius`` is a number or "auto".
    sample_posterior : bool, default=False
        Whether to draw each regression's coefficients too. Imputations under several
        seeds can then be pooled by Rubin's rules. Only for "predictive".
    max_iter : int, default=5
        How many times "predictive" goes through the columns.
    missing_values : number, nan, None or pandas.NA, default=nan
        What stands for a gap.
    neighborhood_size : int, default=10
        How many donors a row chooses among, besides those tied with the farthest.
    radius : "adaptive", "auto" or float, default="adaptive"
        "adaptive" gives each row its ``neighborhood_size`` nearest donors. Under
        "distance", a number gives it those within that distance, or else the nearest, and
        "auto" picks the number at which the median donor has that many others.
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
    n_iter_ : int
        The number of times that it went through the columns.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if there were any.

    Examples
    --------
    >>> from skfairnn import FairKNNImputer
    >>> X = [[1, "cat"], [2, "cat"], [8, "dog"], [9, "dog"], [1.5, None]]
    >>> FairKNNImputer(neighborhood_size=2).fit_transform(X)[4]
    array([1.5, 'cat'], dtype=object)
    """

    _pairwise = _scales_columns = False
    #: The one of its method; the other stays None.
    _chain: Chain | None = None
    _index: Index | None = None
    _had_gaps: Array
    _had_values: Array

    def __init__(
        self,
        *,
        method: str = "auto",
        sample_posterior: bool = False,
        max_iter: int = 5,
        missing_values: Any = np.nan,
        neighborhood_size: int = 10,
        radius: float | str = "adaptive",
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        copy: bool = True,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.method = method
        self.sample_posterior = sample_posterior
        self.max_iter = max_iter
        self.missing_values = missing_values
        self.neighborhood_size = neighborhood_size
        self.radius = radius
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.copy = copy
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_ONCE_IMPLIED | state)

    @property
    def _is_predictive(self) -> bool:
        if is_one_of(self.method, ["auto"]):
            return is_one_of(self.radius, ["adaptive"])
        return is_one_of(self.method, ["predictive"])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = is_nan_marker(self.missing_values)
        tags.input_tags.string = self._is_predictive
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _check_parameters(self) -> None:
        check_choice("method", self.method, ["auto", "predictive", "distance"])
        check_positive_int("max_iter", self.max_iter)
        check_missing_values(self.missing_values)
        check_positive_int("neighborhood_size", self.neighborhood_size)
        radius: Any = self.radius
        valid = is_one_of(radius, ["adaptive", "auto"]) or (
            is_number(radius) and radius >= 0
        )
        require(valid, "radius", radius, "'adaptive', 'auto' or a non-negative number")
        for name in "sample_posterior", "add_indicator", "keep_empty_features", "copy":
            value = getattr(self, name)
            require(isinstance(value, bool | np.bool_), name, value, "True or False")
        check_n_jobs(self.n_jobs)
        if self._is_predictive and radius != "adaptive":
            raise InvalidArgumentError(
                f"radius={radius!r} needs method='distance'. With method='predictive', "
                "set neighborhood_size."
            )
        if self.sample_posterior and not self._is_predictive:
            raise InvalidArgumentError(
                "sample_posterior=True needs method='predictive', and radius='adaptive'."
            )

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Keep a copy of the donors, and learn how to choose among them.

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
            self._seeds = Seeds.from_random_state(self.random_state)
            self._chain, self._index = None, None
            if self._is_predictive:
                self._fit_chain(validate_columns_with_missing(self, X, reset=True))
            else:
                self._fit_index(
                    *validate_rows_with_missing(self, X, reset=True, copy=False)
                )
        return self

    def _note_gaps(self, gaps: Array) -> None:
        self._had_gaps, self._had_values = np.any(gaps, axis=0), ~np.all(gaps, axis=0)

    def _fit_chain(self, columns: list[Column]) -> None:
        self._note_gaps(np.array([column.missing for column in columns]).T)
        self.n_iter_ = int(self.max_iter)
        if useful := list(compress(columns, self._had_values)):
            size, seed = int(self.neighborhood_size), self._seeds.index_seed
            posterior = bool(self.sample_posterior)
            self._chain = Chain.fit(useful, size, self.n_iter_, posterior, seed)

    def _fit_index(self, rows: Array, gaps: Array) -> None:
        self._note_gaps(gaps)
        self.n_iter_, useful = 1, self._had_values
        names = getattr(self, "feature_names_in_", np.arange(len(useful)))
        self._index = index_of_donors(
            np.where(gaps, np.nan, rows)[:, useful],
            names[useful].tolist(),
            float(self.radius) if is_number(self.radius) else None,
            int(self.neighborhood_size),
            self._seeds.index_seed,
            Workers(self.n_jobs),
        )

    def transform(self, X: ArrayLike) -> Array:
        """Fill the gaps.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to complete.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features_out)
            The completed rows, and after them any indicator columns. It holds floats, or
            objects if there is text or a date.
        """
        check_is_fitted(self)
        self._check_parameters()
        if self._chain is not None:
            return self._by_chain(self._chain, X)
        rows, gaps = validate_rows_with_missing(self, X, reset=False, copy=self.copy)
        cells = np.ix_(gaps[:, self._had_values].any(axis=1), self._had_values)
        if self._index is not None and cells[0].size:
            takers = np.where(gaps[cells], np.nan, rows[cells])
            size = int(self.neighborhood_size) if self.radius == "adaptive" else None
            workers = Workers(self.n_jobs)
            rows[cells] = fill_by_distance(
                self._index, takers, size, self._seeds, workers
            )
        rows[gaps & ~self._had_values] = 0
        return self._finished(rows, gaps)

    @property
    def _kept(self) -> Array:
        return self._had_values | self.keep_empty_features

    def _finished(self, rows: Array, gaps: Array) -> Array:
        """Filled rows without the empty columns, and with the indicators."""
        rows = rows if self._kept.all() else rows[:, self._kept]
        return np.hstack([rows, gaps[:, self._had_gaps]]) if self.add_indicator else rows

    def _patched(self, chain: Chain, X: Any) -> list[ImputedColumn]:
        """Each column of X, with the values for its gaps."""
        numbers = np.flatnonzero(self._had_values).tolist()
        has_labels = [variable.levels is not None for variable in chain.variables]
        columns = validate_columns_with_missing(
            self, X, False, set(compress(numbers, has_labels))
        )
        drawn = chain.draw_fills([columns[j] for j in numbers], Workers(self.n_jobs))
        fills = dict(zip(numbers, drawn, strict=True))
        return [
            ImputedColumn(
                own,
                fills[j]
                if j in fills
                else Column.from_values(np.zeros(own.missing.sum())),
            )
            for j, own in enumerate(columns)
        ]

    def _by_chain(self, chain: Chain, X: Any) -> Any:
        table = self._patched(chain, X)
        gaps = np.array([column.missing for column, _ in table]).T
        once_empty = compress(table, self._kept & ~self._had_values)
        is_numeric = all(variable.is_numeric for variable in chain.variables) and all(
            column.is_numeric or column.missing.all() for column, _ in once_empty
        )
        own_config = getattr(self, "_sklearn_output_config", {})
        library = own_config.get("transform", get_config()["transform_output"])
        # An array of floats has no types to keep, and may have to be filled in place.
        is_floats = is_numeric and type(X) is np.ndarray and X.dtype.kind == "f"
        if library in LIBRARIES and not is_floats:
            marks = gaps[:, self._had_gaps & self.add_indicator].T.astype(np.float64)
            return to_dataframe(table, self._kept, marks, library, X)
        if is_numeric:
            return self._finished(filled_floats(self, X, table, self._kept), gaps)
        return self._finished(to_object_array(table), gaps)

    @property
    def indicator_(self) -> MissingIndicator | None:
        check_is_fitted(self)
        if not self.add_indicator:
            return None
        marker = np.nan if is_nan_marker(self.missing_values) else self.missing_values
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
        names = input_feature_names(self, input_features)
        marks = [
            f"missingindicator_{name}"
            for name in names[self._had_gaps & self.add_indicator]
        ]
        return np.array([*names[self._kept], *marks], object)
