from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._tables.column import Column
from .._tables.labels import label_kind
from .._utils.checks import is_one_of
from .._utils.typing import Array, RandomState
from .._utils.warning import warn
from .._validation.fitted_inputs import unwrap_rows
from .._voting.tally import class_shares
from .docstrings import PREDICTOR_SIZE, fill_docstring
from .predictor import WEIGHTS_DOC, Predictor
from .short import remedies


def _holds_objects(values: Any) -> bool:
    return getattr(values, "dtype", None) == np.dtype(object)


def _is_text(values: Array) -> bool:
    return isinstance(values.flat[0], str | bytes)


def _with_classes(known: Array, new: ArrayLike, name: str) -> Array:
    new = np.asarray(new)
    if _is_text(known) != _is_text(new):
        raise ValueError(
            f"{name} has {new.flat[0]!r}, unlike the classes {known.tolist()}."
        )
    return np.union1d(known, new)


@fill_docstring(
    if_short="nearest",
    size=PREDICTOR_SIZE,
    own=WEIGHTS_DOC
    + """
    outlier_label : label, list of labels or "most_frequent", default=None
        The prediction for a query with no neighbors, if ``if_short`` is "pad" or "warn";
        one for each output, or one for all. None makes such a query an error.
    """,
)
class FairKNNClassifier(ClassifierMixin, Predictor):
    """Classify by a vote among neighbors drawn fairly from within a radius.

    A prediction is a function of the row: equal rows get equal answers, in any batch.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    classes_ : ndarray, or list of ndarray for several outputs
        The labels.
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
        self._store(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Build the index.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows. Float arrays are not copied, so do not change them.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their labels.

        Returns
        -------
        self : FairKNNClassifier
        """
        with self._all_or_nothing():
            self._build(self._learn_labels(unwrap_rows(X), y, None, reset=True), given=X)
        return self

    def partial_fit(self, X: ArrayLike, y: ArrayLike, classes: Any = None) -> Self:
        """Add rows, which vote at once like the old ones. The radius stays.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to add. They are copied.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their labels, which may be new ones.
        classes : array-like, or list of them for several outputs, default=None
            Labels to list in ``classes_`` even before a row has them.

        Returns
        -------
        self : FairKNNClassifier
        """
        with self._all_or_nothing():
            reset = not self.__sklearn_is_fitted__()
            self._add(self._learn_labels(X, y, classes, reset), X)
        return self

    def _as_targets(self, columns: list[Column], reset: bool) -> Array:
        """Labels keep their own type."""
        for column in columns:
            values = column.values
            if _holds_objects(values) and len(set(map(label_kind, values))) > 1:
                raise ValueError(
                    f"{column.describe('y')} mixes text with other labels. Give them one "
                    "type."
                )
        arrays = [column.values for column in columns]
        stacked = np.column_stack(arrays)
        for array, kept, column in zip(arrays, stacked.T, columns, strict=True):
            if array.dtype.kind in "iu" and (kept.astype(array.dtype) != array).any():
                raise ValueError(
                    f"{column.describe('y')} has integers that the type of the other "
                    "columns cannot hold. Give them one type."
                )
        return stacked

    def _read_targets(self, y: Any, reset: bool) -> Any:
        targets = super()._read_targets(y, reset)
        if isinstance(y, list | tuple) and _holds_objects(targets):
            return np.asarray(y)  # words in a list give strings, as they do in NumPy
        return targets

    def _check_targets(self, y: Array) -> Array:
        check_classification_targets(y)
        return column_or_1d(y, warn=True) if y.shape[1:] == (1,) else y

    def _learn_labels(
        self, X: ArrayLike, y: ArrayLike, classes: Any, reset: bool
    ) -> Array:
        rows, targets = self._learn(X, y, reset)
        self.outputs_2d_ = bool(self._target_shape)
        found = [np.unique(labels) for labels in targets.T]
        if not reset:
            found = [
                _with_classes(*pair, "y")
                for pair in zip(self._classes, found, strict=True)
            ]
        if classes is not None:
            listed = classes if self.outputs_2d_ else [classes]
            found = [
                _with_classes(*pair, "classes")
                for pair in zip(found, listed, strict=True)
            ]
        self.classes_ = found if self.outputs_2d_ else found[0]
        self._given_outlier_labels()
        return rows

    @property
    def _classes(self) -> list[Array]:
        return list(self.classes_) if isinstance(self.classes_, list) else [self.classes_]

    def _given_outlier_labels(self) -> list[Any]:
        """``outlier_label`` for each output, checked against its classes."""
        given, classes = self.outlier_label, self._classes
        labels = list(given) if np.ndim(given) else [given] * len(classes)
        if len(labels) != len(classes):
            raise ValueError(
                f"outlier_label has {len(labels)} labels for {len(classes)} outputs."
            )
        for label, known in zip(labels, classes, strict=True):
            if not is_one_of(label, [None, "most_frequent"]):
                _with_classes(known, label, "outlier_label")
        return labels

    def _outlier_label(self, output: int) -> Any:
        label = self._given_outlier_labels()[output]
        if is_one_of(label, ["most_frequent"]):
            labels, counts = np.unique(self._targets.column(output), return_counts=True)
            return labels[counts.argmax()]
        return label

    def _outlier_shares(self, output: int) -> Array:
        label, classes = self._outlier_label(output), self._classes[output]
        if label not in classes:
            warn(
                f"outlier_label {label!r} is not among the classes, so queries with no "
                "neighbors get probability 0 for all of them."
            )
        return classes == label

    def _vote(self, X: ArrayLike | None) -> tuple[list[tuple[Array, Array]], Array]:
        """For each output, the voters' classes and `class_shares`; and who had no voters."""
        labels, weights, request = self._neighbor_targets(X)
        outliers = np.einsum("ij->i", weights) == 0
        given = self._given_outlier_labels() if outliers.any() else []
        if any(label is None for label in given):
            advice = remedies(self, request, np.flatnonzero(outliers))
            raise ValueError(
                f"No neighbors found for {outliers.sum()} queries. {advice} Or set "
                "outlier_label."
            )
        codes = [
            np.searchsorted(classes, labels[..., output])
            for output, classes in enumerate(self._classes)
        ]
        return [(voters, class_shares(voters, weights)) for voters in codes], outliers

    def predict_proba(self, X: ArrayLike | None) -> Array | list[Array]:
        """Each class's share of the vote.

        A tie goes to the tied class that has the first voter, and its share is raised by
        the least amount possible. Drawn voters come in random order, and any that fill a
        short ball come after them, nearest first.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. None predicts each training row from the others.

        Returns
        -------
        shares : ndarray of shape (n_queries, n_classes), or a list for several outputs
            In the order of ``classes_``.
        """
        votes, outliers = self._vote(X)
        shares = [np.zeros((len(outliers), len(classes))) for classes in self._classes]
        for table, vote in zip(shares, votes, strict=True):
            np.put_along_axis(table, *vote, axis=1)
        if outliers.any():
            for output, table in enumerate(shares):
                table[outliers] = self._outlier_shares(output)
        return shares if self.outputs_2d_ else shares[0]

    def predict(self, X: ArrayLike | None) -> Array:
        """The class with the largest share in `predict_proba`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. None predicts each training row from the others.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_outputs)
        """
        votes, outliers = self._vote(X)
        columns = []
        for output, classes in enumerate(self._classes):
            codes, shares = votes[output]
            labels = classes[codes[np.arange(len(codes)), shares.argmax(axis=1)]]
            if outliers.any():
                label = self._outlier_label(output)
                labels = np.where(outliers, [label], labels)  # a list widens the dtype
            columns.append(labels)
        return np.column_stack(columns) if self.outputs_2d_ else columns[0]
