"""The `RelevanceScaler` transformer."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from .._compiled.random import as_seed
from .._index.copies import find_copies
from .._metrics.rows import widen_narrow_dtype
from .._requests.codebook import Codebook
from .._tables.column import Column
from .._tables.floats import column_to_floats
from .._tables.reading import read_table
from .._utils.checks import InvalidArgumentError, check_choice
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.typing import Array, Matrix, RandomState
from .._validation.rows import check_matrix, validate_rows
from .._voting.relevance import Sample, learn_weights
from .state import Estimator
from .typing import MatrixLike
from .updates import reads_state, updates_state

#: The weights are learned from a sample of at most this many rows, and this many values.
_MAX_SAMPLE_ROWS = 10_000
_MAX_SAMPLE_VALUES = 2**24
#: Sparse rows with more columns than this are mostly text, where scaling each column
#: would let the rarest words decide every distance.
_MAX_SPARSE_FEATURES = 2048
#: Whole numbers are taken for classes if they have at most this many different values.
_MAX_NUMBERED_CLASSES = 30
#: Targets with more dimensions than this are projected at random, which roughly keeps
#: their squared errors.
_MAX_TARGET_DIMENSIONS = 32


def _dense(X: Matrix) -> Array:
    return (X.toarray() if sparse.issparse(X) else X).astype(np.float64)


def _dense_blocks(X: Matrix) -> Iterator[Array]:
    block_size = max(MAX_BLOCK_VALUES // X.shape[1], 1)
    for start in range(0, X.shape[0], block_size):
        yield _dense(X[start : start + block_size])


def _means_and_spreads(X: Matrix) -> tuple[Array, Array]:
    """Return each column's mean, and its standard deviation or its range, ignoring NaN.

    A column of two values gets its range. The standard deviation of a rare category's
    indicator is tiny, so dividing by it would make that category decide every distance.
    """
    n_known = sum(
        np.count_nonzero(~np.isnan(block), axis=0) for block in _dense_blocks(X)
    )
    n_known = np.maximum(n_known, 1)
    means = sum(np.nansum(block, axis=0) for block in _dense_blocks(X)) / n_known

    squares = np.zeros(X.shape[1])
    lowest = np.zeros(X.shape[1])
    highest = np.zeros(X.shape[1])
    for block in _dense_blocks(X):
        block -= means
        squares += np.nansum(block**2, axis=0)
        lowest = np.fmin(lowest, np.fmin.reduce(block))
        highest = np.fmax(highest, np.fmax.reduce(block))
    variances = squares / n_known

    # The variance reaches this bound only if every value is at one of the two ends.
    has_two_values = np.isclose(variances, -lowest * highest, rtol=1e-9, atol=0)
    spreads = np.where(has_two_values, highest - lowest, np.sqrt(variances))
    is_constant = (lowest == 0) | (highest == 0)
    return means, np.where(is_constant, 1, spreads)


def _holds_classes(column: Column) -> bool:
    """Return whether a column of targets should be taken for classes."""
    if column.is_temporal:
        return False
    if column.is_categorical or not column.is_numeric:
        return True
    distinct = np.unique(column.values).astype(np.float64)
    are_whole = (distinct == np.floor(distinct)).all()
    n_repeated = len(column) - len(distinct)
    return are_whole and len(distinct) <= min(_MAX_NUMBERED_CLASSES, n_repeated)


def _encode_target(column: Column, rows: Array, as_classes: bool) -> Matrix:
    """Return numbers for the targets of these rows, whose total variance is 1."""
    if as_classes:
        _, codes = column.factorize()
        _, codes, counts = np.unique(codes[rows], return_inverse=True, return_counts=True)
        variance = 1 - np.sum((counts / len(rows)) ** 2)
        values = np.full(len(rows), 1 / np.sqrt(variance or 1))
        return sparse.csr_array((values, (np.arange(len(rows)), codes)))
    values = column_to_floats(column, None, "y")[rows].astype(np.float64)
    if not np.isfinite(values).all():
        raise ValueError(f"{column.describe('y')} contains infinity.")
    values /= np.abs(values).max() or 1  # This keeps the squares finite.
    values -= values.mean()
    return sparse.csr_array(values[:, None] / (values.std() or 1))


class RelevanceScaler(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Scale each column by how much it helps similar rows to predict the target.

    Use it in place of `~sklearn.preprocessing.StandardScaler`, before any neighbors
    estimator. It standardizes each column, and divides a column of two values by its
    range. It then multiplies each column by a learned weight. The weights stay equal
    unless they predict better on rows that were held out.

    Missing values stay missing. Sparse rows are not centered, so they stay sparse.

    Parameters
    ----------
    target_type : {"auto", "continuous", "binary", "multiclass"}, default="auto"
        Whether ``y`` holds numbers or classes. "auto" takes text, categories and whole
        numbers with at most 30 different values for classes.
    random_state : int, Generator or RandomState, default=None
        Makes the fit reproducible. It picks the rows that are learned from and held out.

    Attributes
    ----------
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the squared weights. They add up to 1.
    mean_, scale_ : ndarray of shape (n_features,)
        `transform` subtracts the first from each column, and divides by the second.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        The column names seen in ``fit``, if there were any.

    Examples
    --------
    >>> import numpy as np
    >>> from skfairnn import RelevanceScaler
    >>> X = np.random.default_rng(0).normal(size=(300, 5))
    >>> scaler = RelevanceScaler(random_state=0).fit(X, np.sin(2 * X[:, 3]))
    >>> int(scaler.feature_importances_.argmax())
    3
    """

    # `validate_rows` reads these.
    _pairwise = False
    _scales_columns = False
    # A pipeline that routes groups to a splitter then holds them out here too.
    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self, target_type: str = "auto", random_state: RandomState = None
    ) -> None:
        self.target_type = target_type
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _read_targets(self, y: Any, rows: Array, rng: np.random.Generator) -> Array:
        """Return centered numbers that stand for the targets of the sampled rows."""
        blocks = []
        for column in read_table(y).columns:
            column.check_no_missing("y", "value, such as NaN", "Drop such rows.")
            as_classes = self.target_type != "continuous"
            if self.target_type == "auto":
                as_classes = _holds_classes(column)
            blocks.append(_encode_target(column, rows, as_classes))
        if not blocks:
            raise InvalidArgumentError("y must be a dense column, or a table of columns.")

        encoded = sparse.hstack(blocks, format="csr")
        if encoded.shape[1] > _MAX_TARGET_DIMENSIONS:
            targets = encoded @ rng.normal(
                size=(encoded.shape[1], _MAX_TARGET_DIMENSIONS)
            )
        else:
            targets = encoded.toarray()
        return targets - targets.mean(axis=0)

    @updates_state
    def fit(self, X: MatrixLike, y: ArrayLike, groups: Any = None) -> Self:
        """Learn the scale of each column.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows. Sparse rows can have at most 2,048 columns.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The targets or the classes of the rows.
        groups : array-like of shape (n_samples,), default=None
            The group of each row, such as the person that it describes. Pass this if you
            will predict for new groups, so that columns which only identify a group get
            no weight for that.

        Returns
        -------
        self : RelevanceScaler
            The fitted scaler.
        """
        choices = ["auto", "continuous", "binary", "multiclass"]
        check_choice("target_type", self.target_type, choices)
        if y is None:
            raise ValueError(
                "RelevanceScaler requires y to be passed, but the target y is None."
            )
        X = validate_rows(self, X, reset=True)
        check_consistent_length(X, np.empty(read_table(y).shape[:1]))
        n_rows, n_features = X.shape
        if sparse.issparse(X) and n_features > _MAX_SPARSE_FEATURES:
            raise ValueError(
                f"X is sparse and has {n_features:,} columns, but RelevanceScaler "
                f"takes at most {_MAX_SPARSE_FEATURES:,}. Reduce text with TruncatedSVD "
                "first, or leave it unscaled."
            )

        rng = np.random.default_rng(as_seed(self.random_state))
        n_affordable = max(_MAX_SAMPLE_VALUES // n_features, 1)
        rows = rng.choice(
            n_rows, min(n_rows, _MAX_SAMPLE_ROWS, n_affordable), replace=False
        )
        targets = self._read_targets(y, rows, rng)
        means, spreads = _means_and_spreads(X)
        points = np.nan_to_num((_dense(X[rows]) - means) / spreads).astype(np.float32)
        if groups is None:
            codes = find_copies(points, np.arange(len(rows)), targets=None)
        else:
            codes = Codebook().with_rows_added(groups, n_rows, "groups")[1][rows]
        sample = Sample(points, targets, codes if len(codes) else rows)
        weights = learn_weights(sample, rng)

        self.mean_ = np.zeros(n_features) if sparse.issparse(X) else means
        self.scale_ = spreads / weights
        self.feature_importances_ = weights**2 / n_features
        return self

    def _copy_as_floats(self, X: Matrix) -> Matrix:
        """Return a copy of validated rows that can be scaled in place."""
        if not sparse.issparse(X):
            return widen_narrow_dtype(X).copy()
        if self.mean_.any():
            raise ValueError(
                "X is sparse, but the scaler was fitted on dense rows, which it centers. "
                "Pass the same kind of rows to fit and to transform."
            )
        return X.copy()

    @reads_state
    def transform(self, X: MatrixLike) -> Any:
        """Center and scale the columns.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        X : {ndarray, sparse matrix} of shape (n_samples, n_features)
            The scaled rows.
        """
        check_is_fitted(self)
        rows = self._copy_as_floats(validate_rows(self, X, reset=False))
        if sparse.issparse(rows):
            rows.data /= self.scale_[rows.indices]
        else:
            rows -= self.mean_
            rows /= self.scale_
        return rows

    @reads_state
    def inverse_transform(self, X: MatrixLike) -> Any:
        """Undo `transform`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The scaled rows.

        Returns
        -------
        X : {ndarray, sparse matrix} of shape (n_samples, n_features)
            The rows in their original units.
        """
        check_is_fitted(self)
        rows = self._copy_as_floats(check_matrix(X, self))
        if rows.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {rows.shape[1]} features, but RelevanceScaler is expecting "
                f"{self.n_features_in_} features as input."
            )
        if sparse.issparse(rows):
            rows.data *= self.scale_[rows.indices]
        else:
            rows *= self.scale_
            rows += self.mean_
        return rows
