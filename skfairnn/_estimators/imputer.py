"""The `FairKNNImputer` estimator.

A column is *empty* if it had no value at all in ``fit``. Neither method sees the empty
columns. They are dropped from the output, or filled with 0 if ``keep_empty_features``.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils.validation import check_is_fitted

from .._imputation.by_distance import build_donor_index, fill_by_distance
from .._imputation.chain import Chain
from .._imputation.tables.dtypes import FittedDtypes
from .._imputation.tables.imputed import ImputedColumn
from .._imputation.tables.reading import (
    allows_nan,
    check_missing_values,
    fill_float_matrix,
    input_feature_names,
    split_filled_rows,
    validate_columns_with_missing,
    validate_rows_with_missing,
)
from .._imputation.tables.suspicious import (
    holds_ids,
    refuse_missing_id,
    refuse_suspicious_text,
)
from .._imputation.tables.writing import (
    DATAFRAME_LIBRARIES,
    to_dataframe,
    to_object_array,
)
from .._index.index import Index
from .._requests.seeds import Seeds
from .._tables.column import Column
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
from .._validation.parameters import check_n_jobs
from .state import Estimator
from .typing import MatrixLike
from .updates import reads_state, updates_state


class FairKNNImputer(TransformerMixin, Estimator):
    """Fill each missing value from a donor, a row drawn fairly among similar rows.

    `~sklearn.impute.KNNImputer` fills in means. This imputer fills in values that occur
    in the column, so the column keeps its spread. By default it takes a raw table of
    numbers, text, categories, booleans and dates, with no scaling or encoding. With
    ``set_output``, each column keeps the dtype that it had in ``fit``.

    Equal rows in a batch get independent donors. `transform` is reproducible, and a
    different ``random_state`` gives a different imputation.

    Parameters
    ----------
    method : {"auto", "predictive", "distance"}, default="auto"
        "predictive" is predictive mean matching. Each column is regressed on the others,
        and the donors of a missing value are the rows with the nearest predictions.
        "distance" takes only numeric features, which you should scale first. It fills all
        missing values of a row from one of the nearest complete rows. "auto" is
        "predictive", unless ``radius`` is a number or "auto".
    sample_posterior : bool, default=True
        Whether to give the donors random weights, for the regressions and for the draws
        (a Bayesian bootstrap). Results from several values of ``random_state`` can then
        be pooled by Rubin's rules. The "distance" method ignores this.
    max_iter : int, default=5
        The number of passes that "predictive" makes over the columns.
    missing_values : number, str, nan, None, pandas.NA or a list of them, default=nan
        The markers of missing values. A string such as "-1" also matches the number or
        date that it spells, and the reverse. NaN and nulls are missing too, unless this
        is a single number. Blank text is always missing.
    neighborhood_size : int, default=5
        The number of donors that a row chooses among. Donors that tie with the farthest
        of them are included too.
    radius : "adaptive", "auto" or float, default="adaptive"
        "adaptive" gives each row its ``neighborhood_size`` nearest donors. The other
        values are for the "distance" method. A number gives a row the donors within that
        distance, or the nearest donor if there are none. "auto" chooses the distance
        within which the median donor has ``neighborhood_size`` other donors.
    add_indicator : bool, default=False
        Whether to append, for each column that had missing values in ``fit``, a column
        that shows which of its values were missing.
    keep_empty_features : bool, default=False
        Whether to keep the columns that had no value in ``fit``. Their missing values are
        filled with 0, or with "0" in a text column of a data frame.
    copy : bool, default=True
        If False, a writable float array is filled in place.
    n_jobs : int, default=None
        The number of threads. -1 uses all cores, and None as many as BLAS may use.
    random_state : int, Generator or RandomState, default=None
        Makes the choice of donors reproducible from one fit to the next.

    Attributes
    ----------
    indicator_ : `~sklearn.impute.MissingIndicator` or None
        Describes the columns that ``add_indicator`` appends.
    n_iter_ : int
        The number of passes over the columns.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        The column names seen in ``fit``, if there were any.

    Examples
    --------
    >>> from skfairnn import FairKNNImputer
    >>> X = [[1, "cat"], [2, "cat"], [8, "dog"], [9, "dog"]] * 5 + [[1.5, None]]
    >>> FairKNNImputer(random_state=0).fit_transform(X)[-1]
    array([1.5, 'cat'], dtype=object)
    """

    # `validate_rows` asks every estimator whether X holds precomputed distances, and
    # whether its metric gives each column a scale of its own.
    _pairwise = False
    _scales_columns = False

    #: The fitted model of the "predictive" method, or None.
    _chain: Chain | None = None
    #: The donors of the "distance" method, or None.
    _index: Index | None = None
    _fitted_dtypes: FittedDtypes
    #: For each column, whether it had any missing value in ``fit``.
    _had_missing: Array
    #: For each column, whether it had any value in ``fit``, and so is not empty.
    _had_values: Array
    #: For each column, whether its texts identified the rows in ``fit``.
    _holds_ids: Sequence[bool] = ()

    def __init__(
        self,
        *,
        method: str = "auto",
        sample_posterior: bool = True,
        max_iter: int = 5,
        missing_values: Any = np.nan,
        neighborhood_size: int = 5,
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

    @property
    def _is_predictive(self) -> bool:
        """Whether the parameters select the "predictive" method."""
        if is_one_of(self.method, ["auto"]):
            return is_one_of(self.radius, ["adaptive"])
        return is_one_of(self.method, ["predictive"])

    @property
    def _is_kept(self) -> Array:
        """A mask of the input columns that appear in the output."""
        return self._had_values | self.keep_empty_features

    @property
    def _has_indicator(self) -> Array:
        """A mask of the input columns for which an indicator column is appended."""
        return self._had_missing & self.add_indicator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = allows_nan(self.missing_values)
        tags.input_tags.string = self._is_predictive
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _check_parameters(self) -> None:
        """Raise an error if a parameter is invalid or does not suit the method."""
        check_choice("method", self.method, ["auto", "predictive", "distance"])
        check_positive_int("max_iter", self.max_iter)
        check_missing_values(self.missing_values)
        check_positive_int("neighborhood_size", self.neighborhood_size)
        radius: Any = self.radius
        if not is_one_of(radius, ["adaptive", "auto"]):
            is_valid = is_number(radius) and radius >= 0
            expected = "'adaptive', 'auto' or a non-negative number"
            require(is_valid, "radius", radius, expected)
        for name in "sample_posterior", "add_indicator", "keep_empty_features", "copy":
            value = getattr(self, name)
            require(isinstance(value, bool | np.bool_), name, value, "True or False")
        check_n_jobs(self.n_jobs)

        if self._is_predictive and radius != "adaptive":
            raise InvalidArgumentError(
                f"radius={radius!r} needs method='distance'. With method='predictive', "
                "set neighborhood_size."
            )

    @updates_state
    def fit(self, X: MatrixLike, y: Any = None) -> Self:
        """Keep a copy of the donors, and learn how to choose among them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training rows, which may have missing values.
        y : None
            Ignored.

        Returns
        -------
        self : FairKNNImputer
            The fitted imputer.
        """
        self._check_parameters()
        self._seeds = Seeds.from_random_state(self.random_state)
        self._chain = None
        self._index = None
        if self._is_predictive:
            self._fit_predictive(X)
        else:
            self._fit_by_distance(X)
        self._fitted_dtypes = FittedDtypes.from_table(X, self._had_values.tolist())
        return self

    def _record_missing_columns(self, is_missing: Array) -> None:
        """Record which columns have missing values, and which have any value."""
        self._had_missing = np.any(is_missing, axis=0)
        self._had_values = ~np.all(is_missing, axis=0)

    def _fit_predictive(self, X: MatrixLike) -> None:
        """Validate ``X``, and fit the chain of regressions on its non-empty columns."""
        columns = validate_columns_with_missing(self, X, reset=True)
        self._record_missing_columns(np.array([column.missing for column in columns]).T)
        self.n_iter_ = int(self.max_iter)
        self._holds_ids = [holds_ids(column) for column in columns]
        nonempty_columns = list(compress(columns, self._had_values))
        if nonempty_columns:
            self._chain = Chain.fit(
                nonempty_columns,
                int(self.neighborhood_size),
                self.n_iter_,
                bool(self.sample_posterior),
                self._seeds.index_seed,
            )
            for variable, column in zip(
                self._chain.variables, nonempty_columns, strict=True
            ):
                if variable.levels is not None:
                    refuse_suspicious_text(column)

    def _fit_by_distance(self, X: MatrixLike) -> None:
        """Validate ``X``, and build the index of donors on its non-empty columns."""
        rows, is_missing = validate_rows_with_missing(self, X, reset=True, copy=False)
        self._record_missing_columns(is_missing)
        self.n_iter_ = 1
        is_nonempty = self._had_values
        # Messages refer to columns by name, or by position if they have no names.
        column_names = getattr(self, "feature_names_in_", np.arange(len(is_nonempty)))
        radius = float(self.radius) if is_number(self.radius) else None
        self._index = build_donor_index(
            np.where(is_missing, np.nan, rows)[:, is_nonempty],
            column_names[is_nonempty].tolist(),
            radius,
            int(self.neighborhood_size),
            self._seeds.index_seed,
            Workers(self.n_jobs),
        )

    @reads_state
    def transform(self, X: MatrixLike) -> Any:
        """Fill in the missing values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to complete.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features_out)
            The completed columns, followed by any indicator columns. The array holds
            floats, or objects if there is text or a date. ``set_output`` can make it a
            data frame.
        """
        check_is_fitted(self)
        self._check_parameters()
        if self._chain is not None:
            return self._transform_predictive(self._chain, X)
        return self._transform_by_distance(X)

    def _transform_by_distance(self, X: MatrixLike) -> Any:
        """Validate ``X``, fill each incomplete row from nearby donors, and return it.

        This also serves either method if all columns were empty, so nothing was fitted.
        """
        rows, is_missing = validate_rows_with_missing(
            self, X, reset=False, copy=self.copy
        )
        is_nonempty = self._had_values
        needs_donor = is_missing[:, is_nonempty].any(axis=1)
        if self._index is not None and needs_donor.any():
            cells = np.ix_(needs_donor, is_nonempty)
            incomplete_rows = np.where(is_missing[cells], np.nan, rows[cells])
            # None takes the donors within the radius of the index.
            n_donors = int(self.neighborhood_size) if self.radius == "adaptive" else None
            rows[cells] = fill_by_distance(
                self._index, incomplete_rows, n_donors, self._seeds, Workers(self.n_jobs)
            )
        rows[is_missing & ~is_nonempty] = 0

        has_dtypes = self._fitted_dtypes.library is not None
        wants_dataframe = self._output_library() in DATAFRAME_LIBRARIES
        if has_dtypes and wants_dataframe and not isinstance(X, np.ndarray):
            imputed_columns = split_filled_rows(X, rows, is_missing)
            return self._to_dataframe(imputed_columns, is_missing, X)
        return self._assemble_output(rows, is_missing)

    def _transform_predictive(self, chain: Chain, X: MatrixLike) -> Any:
        """Fill ``X`` by predictive mean matching, and return an array or a data frame."""
        imputed_columns = self._impute_columns(chain, X)
        is_missing = np.array([column.missing for column, _ in imputed_columns]).T
        is_numeric = self._output_is_numeric(chain, imputed_columns)

        # A float array has no dtypes to keep, and may have to be filled in place.
        library = self._output_library()
        is_float_array = is_numeric and type(X) is np.ndarray and X.dtype.kind == "f"
        if library in DATAFRAME_LIBRARIES and not is_float_array:
            return self._to_dataframe(imputed_columns, is_missing, X)

        if is_numeric:
            return self._assemble_output(
                fill_float_matrix(self, X, imputed_columns, self._is_kept), is_missing
            )
        return self._assemble_output(to_object_array(imputed_columns), is_missing)

    def _to_dataframe(
        self, imputed_columns: list[ImputedColumn], is_missing: Array, X: MatrixLike
    ) -> Any:
        """Return the output as a data frame with the dtypes of ``fit``.

        scikit-learn's wrapper would build one too, but it would lose the dtypes.
        """
        dtypes = self._fitted_dtypes
        imputed_columns = list(imputed_columns)
        for j in np.flatnonzero(self._is_kept & ~self._had_values).tolist():
            column = imputed_columns[j].column
            imputed_columns[j] = ImputedColumn(column, dtypes.zero_fills(j, column))
        indicators = is_missing[:, self._has_indicator].T.astype(np.float64)
        library = self._output_library()
        return to_dataframe(
            imputed_columns, self._is_kept, indicators, library, X, dtypes
        )

    def _impute_columns(self, chain: Chain, X: MatrixLike) -> list[ImputedColumn]:
        """Validate ``X``, and pair each column with the values to fill into it."""
        # The chain has one variable for each non-empty column, in the same order.
        nonempty_indices = np.flatnonzero(self._had_values).tolist()
        has_labels = [variable.levels is not None for variable in chain.variables]
        # In a column of labels, text that looks like a number must stay text.
        label_indices = set(compress(nonempty_indices, has_labels))
        columns = validate_columns_with_missing(
            self, X, reset=False, label_columns=label_indices
        )
        for j, variable in zip(nonempty_indices, chain.variables, strict=True):
            columns[j] = variable.conform(columns[j])
        for column in compress(columns, self._holds_ids):
            refuse_missing_id(column)

        nonempty_columns = [columns[j] for j in nonempty_indices]
        drawn_fills = chain.draw_fills(nonempty_columns, Workers(self.n_jobs))
        fills_by_index = dict(zip(nonempty_indices, drawn_fills, strict=True))

        imputed_columns = []
        for j, column in enumerate(columns):
            if j in fills_by_index:
                fills = fills_by_index[j]
            else:
                # The column was empty in fit, so it has no donors.
                fills = Column.from_values(np.zeros(column.missing.sum()))
            imputed_columns.append(ImputedColumn(column, fills))
        return imputed_columns

    def _output_is_numeric(
        self, chain: Chain, imputed_columns: list[ImputedColumn]
    ) -> bool:
        """Return whether every column of the output holds only numbers."""
        if not all(variable.is_numeric for variable in chain.variables):
            return False
        # The chain knows nothing of the columns that were empty in fit, so look at them.
        kept_empty_columns = compress(imputed_columns, self._is_kept & ~self._had_values)
        return all(
            column.is_numeric or column.missing.all() for column, _ in kept_empty_columns
        )

    def _output_library(self) -> str:
        """Return the output container that ``set_output`` or ``set_config`` asks for."""
        output_config = getattr(self, "_sklearn_output_config", {})
        return output_config.get("transform", get_config()["transform_output"])

    def _assemble_output(self, filled_rows: Array, is_missing: Array) -> Array:
        """Drop the empty columns that are not kept, and append any indicator columns."""
        is_kept = self._is_kept
        if not is_kept.all():
            filled_rows = filled_rows[:, is_kept]
        if self.add_indicator:
            return np.hstack([filled_rows, is_missing[:, self._had_missing]])
        return filled_rows

    @property
    def indicator_(self) -> MissingIndicator | None:
        """The indicator of the columns that ``add_indicator`` appends, or None."""
        check_is_fitted(self)
        if not self.add_indicator:
            return None
        # scikit-learn's indicator takes one marker, so NaN stands for text and lists.
        marker = np.nan if allows_nan(self.missing_values) else self.missing_values
        # Fit on one made-up row that has missing values in the same columns as in fit.
        # Its other columns can hold any number but the marker: 0, or 1 if that is 0.
        not_the_marker = 1.0 if marker == 0 else 0.0
        example_row = np.where(self._had_missing, marker, not_the_marker)
        indicator = MissingIndicator(missing_values=marker, error_on_new=False)
        return indicator.fit([example_row])

    @reads_state
    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the input columns. None uses the names seen in ``fit``.

        Returns
        -------
        names : ndarray of str
            The names of the kept columns, followed by those of any indicator columns.
        """
        check_is_fitted(self)
        input_names = input_feature_names(self, input_features)
        indicator_names = [
            f"missingindicator_{name}" for name in input_names[self._has_indicator]
        ]
        return np.array([*input_names[self._is_kept], *indicator_names], object)
