"""The `FairKNNClassifier` estimator.

The *voters* of a query are the neighbors that are drawn for it. As in scikit-learn's
`RadiusNeighborsClassifier`, an *outlier* is a query that has no neighbors. An *output* is
one column of ``y``, and each output has a separate vote.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._tables.column import Column
from .._tables.labels import label_kind
from .._utils.checks import is_one_of
from .._utils.typing import Array, Matrix, RandomState
from .._utils.warning import warn
from .._validation.fitted_inputs import unwrap_rows
from .._validation.rows import validate_rows
from .._voting.tally import class_shares
from .docstrings import PREDICTOR_NEIGHBORHOOD_SIZE_DOC, fill_docstring
from .predictor import WEIGHTS_DOC, Predictor
from .short import advise_on_short_queries
from .typing import MatrixLike


class _OutputVotes(NamedTuple):
    """The votes for one output. Both arrays have the shape (n_queries, n_neighbors)."""

    #: The class of each voter, as an index into the output's classes.
    class_codes: Array
    #: For each voter, the share of its query's vote that its class received.
    shares: Array


def _has_object_dtype(values: Any) -> bool:
    """Return whether ``values`` is an array of Python objects."""
    return getattr(values, "dtype", None) == np.dtype(object)


def _is_text(labels: Array) -> bool:
    """Return whether the labels are strings, judging by the first one."""
    return isinstance(labels.flat[0], str | bytes)


def _merge_classes(classes: Array, new_labels: ArrayLike, argument_name: str) -> Array:
    """Return the sorted union of the classes and the new labels.

    Raise an error that names ``argument_name`` if only one of the two holds text.
    """
    new_labels = np.asarray(new_labels)
    if _is_text(classes) != _is_text(new_labels):
        raise ValueError(
            f"{argument_name} has {new_labels.flat[0]!r}, unlike the classes "
            f"{classes.tolist()}."
        )
    return np.union1d(classes, new_labels)


def _merge_classes_by_output(
    classes_by_output: list[Array], labels_by_output: Any, argument_name: str
) -> list[Array]:
    """Return, for each output, the sorted union of its classes and its new labels."""
    return [
        _merge_classes(classes, labels, argument_name)
        for classes, labels in zip(classes_by_output, labels_by_output, strict=True)
    ]


_OUTLIER_LABEL_DOC = """
    outlier_label : label, list of labels or "most_frequent", default=None
        The prediction for a query with no neighbors, if ``if_short`` is "pad" or "warn".
        Pass one label for each output, or one for all outputs. If None, such a query
        raises an error.
    """


@fill_docstring(
    if_short="nearest",
    extra_parameters=WEIGHTS_DOC + _OUTLIER_LABEL_DOC,
    neighborhood_size_doc=PREDICTOR_NEIGHBORHOOD_SIZE_DOC,
)
class FairKNNClassifier(ClassifierMixin, Predictor):
    """Classify by a vote among neighbors that are drawn fairly from within a radius.

    A prediction depends only on the query: equal queries get equal answers, in any batch.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    classes_ : ndarray, or list of ndarray for several outputs
        The class labels.
    outputs_2d_ : bool
        Whether there are several outputs.
    %(attributes)s

    Examples
    --------
    >>> from skfairnn import FairKNNClassifier
    >>> X, y = [[0], [1], [2], [7], [8], [9]], ["low"] * 3 + ["high"] * 3
    >>> FairKNNClassifier(n_neighbors=2, radius=2).fit(X, y).predict([[1.5], [8.5]])
    array(['low', 'high'], dtype='<U4')
    """

    outlier_label: Any
    classes_: Any

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        radius: float | str = "auto",
        neighborhood_size: int | str = "auto",
        metric: Any = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        backend: Any = "auto",
        strategy: Any = "auto",
        n_hashes: int | str = "auto",
        n_tables: int | str = "auto",
        recall: float = 0.999,
        approx_factor: float = 1.0,
        if_short: str = "nearest",
        weights: Any = "uniform",
        outlier_label: Any = None,
        algorithm: str = "auto",
        leaf_size: int = 30,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self._store_parameters(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def fit(self, X: MatrixLike, y: ArrayLike) -> Self:
        """Build the index over the training rows, and store their labels.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows. Float arrays are not copied, so do not modify them
            afterwards.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The labels of the rows.

        Returns
        -------
        self : FairKNNClassifier
            The fitted classifier.
        """
        with self._rollback_on_error():
            rows = validate_rows(self, unwrap_rows(X), reset=True)
            self._add_labels(rows, y, reset=True)
            self._build_index(rows, raw_X=X)
        return self

    def partial_fit(self, X: MatrixLike, y: ArrayLike, classes: Any = None) -> Self:
        """Add rows, which immediately vote like the earlier rows.

        The radius stays as the first call set it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to add. They are copied.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The labels of the rows, which may include new classes.
        classes : array-like, or list of them for several outputs, default=None
            Labels to include in ``classes_`` even if no row has them yet.

        Returns
        -------
        self : FairKNNClassifier
            The fitted classifier.
        """
        with self._rollback_on_error():
            reset = not self.__sklearn_is_fitted__()
            rows = validate_rows(self, X, reset)
            self._add_labels(rows, y, reset, extra_classes=classes)
            self._add_rows(rows, raw_X=X)
        return self

    def _columns_to_targets(self, columns: list[Column], reset: bool) -> Array:
        """Stack the columns of labels into one array, without converting them to floats.

        Raise an error if a column mixes kinds of label, or if stacking changes integers.
        `Predictor` passes ``reset`` to this hook, but only the regressor uses it.
        """
        for column in columns:
            if not _has_object_dtype(column.values):
                continue
            label_kinds = set(map(label_kind, column.values))
            if len(label_kinds) > 1:
                raise ValueError(
                    f"{column.describe('y')} mixes text with other labels. Give them one "
                    "type."
                )

        # Stacking casts to a common dtype, and a float cannot hold every large integer.
        targets = np.column_stack([column.values for column in columns])
        for column, cast_labels in zip(columns, targets.T, strict=True):
            labels = column.values
            is_integer = labels.dtype.kind in "iu"
            if is_integer and (cast_labels.astype(labels.dtype) != labels).any():
                raise ValueError(
                    f"{column.describe('y')} has integers that the type of the other "
                    "columns cannot hold. Give them one type."
                )
        return targets

    def _read_targets(self, y: Any, reset: bool) -> Any:
        """Convert ``y`` to an array. A list of strings gets NumPy's string dtype.

        The base class would give it dtype object. ``reset`` is true for the first batch.
        """
        targets = super()._read_targets(y, reset)
        if isinstance(y, list | tuple) and _has_object_dtype(targets):
            return np.asarray(y)
        return targets

    def _check_targets(self, y: Array) -> Array:
        """Check that ``y`` holds class labels, and flatten a column with a warning."""
        check_classification_targets(y)
        if y.shape[1:] == (1,):
            return column_or_1d(y, warn=True)
        return y

    def _add_labels(
        self, rows: Matrix, y: ArrayLike, reset: bool, extra_classes: Any = None
    ) -> None:
        """Validate and store the labels ``y`` of new rows, and update ``classes_``.

        ``reset`` discards the earlier labels and classes. ``extra_classes`` is the
        ``classes`` argument of `partial_fit`.
        """
        targets = self._add_targets(rows, y, reset)
        self.outputs_2d_ = bool(self._target_shape)  # That shape is () for a 1-D y.

        # Collect one array of classes for each output.
        classes = [np.unique(labels) for labels in targets.T]
        if not reset:
            classes = _merge_classes_by_output(self._classes_by_output, classes, "y")
        if extra_classes is not None:
            if not self.outputs_2d_:
                extra_classes = [extra_classes]
            classes = _merge_classes_by_output(classes, extra_classes, "classes")
        self.classes_ = classes if self.outputs_2d_ else classes[0]

        self._check_outlier_labels()

    @property
    def _classes_by_output(self) -> list[Array]:
        """The classes as a list with one array for each output, even for a 1-D y."""
        if isinstance(self.classes_, list):
            return list(self.classes_)
        return [self.classes_]

    def _check_outlier_labels(self) -> list[Any]:
        """Validate ``outlier_label``, and return a list with one label per output."""
        classes_by_output = self._classes_by_output
        n_outputs = len(classes_by_output)
        if np.ndim(self.outlier_label) == 0:
            labels = [self.outlier_label] * n_outputs
        else:
            labels = list(self.outlier_label)
        if len(labels) != n_outputs:
            raise ValueError(
                f"outlier_label has {len(labels)} labels for {n_outputs} outputs."
            )
        for label, classes in zip(labels, classes_by_output, strict=True):
            if not is_one_of(label, [None, "most_frequent"]):
                # Merging raises an error if the label's type does not suit the classes.
                _merge_classes(classes, label, "outlier_label")
        return labels

    def _resolve_outlier_label(self, output: int) -> Any:
        """Return the label that a query without neighbors gets for this output."""
        label = self._check_outlier_labels()[output]
        if is_one_of(label, ["most_frequent"]):
            labels, counts = np.unique(self._targets.column(output), return_counts=True)
            return labels[counts.argmax()]
        return label

    def _outlier_probabilities(self, output: int) -> Array:
        """Return the class probabilities of a query without neighbors, for this output.

        The result is a boolean array that is true only for the outlier label.
        """
        label = self._resolve_outlier_label(output)
        classes = self._classes_by_output[output]
        if label not in classes:
            warn(
                f"outlier_label {label!r} is not among the classes, so queries with no "
                "neighbors get probability 0 for all of them."
            )
        return classes == label

    def _vote(self, X: MatrixLike | None) -> tuple[list[_OutputVotes], Array]:
        """Draw the voters of each query, and count their votes.

        Returns
        -------
        votes_by_output : list of _OutputVotes
            For each output, the classes of the voters and the shares of those classes.
        is_outlier : ndarray of bool of shape (n_queries,)
            Whether the query has no neighbors. If ``outlier_label`` is None, such a query
            raises an error instead.
        """
        # The labels have the shape (n_queries, n_neighbors, n_outputs). A query with too
        # few voters is padded with weights of 0.
        labels, weights, request = self._neighbor_targets(X)
        # einsum sums short rows faster than `sum` does.
        is_outlier = np.einsum("ij->i", weights) == 0
        if is_outlier.any():
            outlier_labels = self._check_outlier_labels()
            if any(label is None for label in outlier_labels):
                advice = advise_on_short_queries(
                    self, request, np.flatnonzero(is_outlier)
                )
                raise ValueError(
                    f"No neighbors found for {is_outlier.sum()} queries. {advice} Or set "
                    "outlier_label."
                )

        votes_by_output = []
        for output, classes in enumerate(self._classes_by_output):
            class_codes = np.searchsorted(classes, labels[..., output])
            shares = class_shares(class_codes, weights)
            votes_by_output.append(_OutputVotes(class_codes, shares))
        return votes_by_output, is_outlier

    def predict_proba(self, X: MatrixLike | None) -> Any:
        """Return each class's share of the vote.

        If classes tie, the one whose voter comes first wins, and its share is raised by
        the smallest possible amount. Drawn voters come in random order. Rows that fill in
        for a query with too few neighbors come after them, nearest first.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. If None, each training row is predicted from the other rows.

        Returns
        -------
        shares : ndarray of shape (n_queries, n_classes), or a list for several outputs
            The class probabilities, in the order of ``classes_``.
        """
        votes_by_output, is_outlier = self._vote(X)
        n_queries = len(is_outlier)
        has_outliers = is_outlier.any()
        probabilities_by_output = []
        for output, classes in enumerate(self._classes_by_output):
            class_codes, shares = votes_by_output[output]
            probabilities = np.zeros((n_queries, len(classes)))
            # Voters of the same class write the same share to the same cell.
            np.put_along_axis(probabilities, class_codes, shares, axis=1)
            if has_outliers:
                probabilities[is_outlier] = self._outlier_probabilities(output)
            probabilities_by_output.append(probabilities)
        if self.outputs_2d_:
            return probabilities_by_output
        return probabilities_by_output[0]

    def predict(self, X: MatrixLike | None) -> Array:
        """Predict the class that has the largest share in `predict_proba`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. If None, each training row is predicted from the other rows.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The predicted labels.
        """
        votes_by_output, is_outlier = self._vote(X)
        query_indices = np.arange(len(is_outlier))
        labels_by_output = []
        for output, classes in enumerate(self._classes_by_output):
            class_codes, shares = votes_by_output[output]
            winning_voters = shares.argmax(axis=1)
            labels = classes[class_codes[query_indices, winning_voters]]
            if is_outlier.any():
                outlier_label = self._resolve_outlier_label(output)
                # Inside a list, the label widens the dtype of the result if necessary.
                labels = np.where(is_outlier, [outlier_label], labels)
            labels_by_output.append(labels)
        if self.outputs_2d_:
            return np.column_stack(labels_by_output)
        return labels_by_output[0]
