import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._core.checks import is_among
from .._core.typing import Array, RandomState
from .parameters import documented
from .predictor import WEIGHTS_DOC, Predictor


def _vote(codes: Array, weights: Array, n_classes: int) -> Array:
    """Each class's share of the weight, with a single largest share in each row."""
    queries = np.arange(len(codes))
    cells = queries[:, None] * n_classes + codes
    votes = np.bincount(cells.ravel(), weights.ravel(), len(codes) * n_classes)
    votes = votes.reshape(-1, n_classes)
    totals = votes.sum(axis=1, keepdims=True)
    shares = votes / np.where(totals > 0, totals, 1)
    # Neighbors come in random order, so the first of the tied classes is a fair winner.
    leading = (shares == shares.max(axis=1, keepdims=True)) & (totals > 0)
    winners = codes[queries, np.take_along_axis(leading, codes, axis=1).argmax(axis=1)]
    tied = leading.sum(axis=1) > 1
    shares[tied, winners[tied]] = np.nextafter(shares[tied, winners[tied]], 1)
    return shares


def _is_text(values: Array) -> bool:
    return isinstance(values.flat[0], str | bytes)


def _with_classes(known: Array, new: ArrayLike, name: str) -> Array:
    new = np.asarray(new)
    if _is_text(known) != _is_text(new):
        raise ValueError(
            f"{name} has {new.flat[0]!r}, unlike the classes {known.tolist()}."
        )
    return np.union1d(known, new)


@documented(
    if_short="nearest",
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
            self._build(self._learn_labels(X, y, None, reset=True))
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
            self._add(self._learn_labels(X, y, classes, not self.__sklearn_is_fitted__()))
        return self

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
            if not is_among(label, [None, "most_frequent"]):
                _with_classes(known, label, "outlier_label")
        return labels

    def _outlier_label(self, output: int, n_outliers: int) -> Any:
        label = self._given_outlier_labels()[output]
        if label is None:
            raise ValueError(
                f"No neighbors found for {n_outliers} queries. Set outlier_label, raise "
                "radius, or use if_short='nearest'."
            )
        if is_among(label, ["most_frequent"]):
            labels, counts = np.unique(self._targets.column(output), return_counts=True)
            return labels[counts.argmax()]
        return label

    def _poll(self, X: ArrayLike | None) -> tuple[list[Array], Array]:
        """The vote for each output, and which queries had no voters."""
        labels, weights = self._consult(X)
        shares = [
            _vote(np.searchsorted(classes, labels[..., output]), weights, len(classes))
            for output, classes in enumerate(self._classes)
        ]
        return shares, weights.sum(axis=1) == 0

    def predict_proba(self, X: ArrayLike | None) -> Array | list[Array]:
        """Each class's share of the vote.

        A tie goes to a random one of the tied classes, whose share is raised by the
        least amount possible.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. None predicts each training row from the others.

        Returns
        -------
        shares : ndarray of shape (n_queries, n_classes), or a list for several outputs
            In the order of ``classes_``.
        """
        shares, outliers = self._poll(X)
        for output, classes in enumerate(self._classes if outliers.any() else []):
            label = self._outlier_label(output, int(outliers.sum()))
            shares[output][outliers] = classes == label
            if label not in classes:
                warnings.warn(
                    f"outlier_label {label!r} is not among the classes, so queries with "
                    "no neighbors get probability 0 for all of them.",
                    stacklevel=2,
                )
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
        shares, outliers = self._poll(X)
        columns = []
        for output, classes in enumerate(self._classes):
            labels = classes[shares[output].argmax(axis=1)]
            if outliers.any():
                label = self._outlier_label(output, int(outliers.sum()))
                labels = np.where(outliers, [label], labels)  # a list widens the dtype
            columns.append(labels)
        return np.column_stack(columns) if self.outputs_2d_ else columns[0]
