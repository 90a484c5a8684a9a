"""The `FairKNNClassifier` estimator.

The *voters* of a query are the neighbors that are drawn for it. As in scikit-learn's
`RadiusNeighborsClassifier`, an *outlier* is a query that has no neighbors. An *output* is
one column of ``y``, and each output has a separate vote.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._index.batch import Batch
from .._index.index import Index
from .._search.draws import Draws
from .._tables.column import Column
from .._tables.labels import label_kind
from .._utils.arrays import narrow_text
from .._utils.checks import is_one_of
from .._utils.typing import Array, Matrix, RandomState
from .._utils.warning import warn
from .._validation.fitted_inputs import unwrap_rows
from .._validation.rows import validate_rows
from .._voting.class_weights import (
    apply_class_weights,
    check_class_weight_keys,
    class_weight_by_output,
    weight_of_each_class,
)
from .._voting.losses import brier_scores
from .._voting.tally import class_shares
from .docstrings import COPY_DOC, fill_docstring
from .predictor import WEIGHTS_DOC, Predictor
from .short import advise_on_short_queries
from .typing import MatrixLike
from .updates import reads_state, updates_state
from .voters import Method, VoterSearch


class _Tally(NamedTuple):
    """The votes of a batch of queries on one output."""

    #: The positions of these queries among all the queries.
    queries: Array
    output: int
    #: The class of each voter as an index into the output's classes, with shape
    #: (n_queries, n_voters).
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
    if not classes.size:
        return np.unique(new_labels)
    if _is_text(classes) != _is_text(new_labels):
        (label,) = new_labels.ravel()[:1].tolist()
        raise ValueError(
            f"{argument_name} has the label {label!r}, whose type differs from that of "
            f"the classes {classes.tolist()}. Labels must be all text or all numbers."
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


_CLASSIFIER_PARAMETERS_DOC = """
    class_weight : dict, list of dicts or "balanced", default=None
        A weight for each class, which multiplies the weight of each voter in that class.
        "balanced" gives every class the same total weight among the rows that are not
        removed. For several outputs, pass a list with one dict for each. A rare class can
        only win where it has a voter, so use this with ``n_neighbors="auto"``. A class
        of weight 0 wins only where no other class has a voter.
    outlier_label : label, list of labels or "most_frequent", default=None
        The prediction for a query with no neighbors within the radius, whatever
        ``if_short`` is. Pass one label for each output, or one for all outputs. If None,
        such a query gets the nearest rows if ``if_short="nearest"``, and otherwise causes
        a ValueError. Use it with a numeric ``radius``, especially if
        ``n_neighbors="auto"``, where the nearest rows may otherwise vote however far away
        they are.
    """


@fill_docstring(
    if_short="nearest",
    extra_parameters=COPY_DOC + WEIGHTS_DOC + _CLASSIFIER_PARAMETERS_DOC,
    is_predictor=True,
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

    class_weight: Any
    outlier_label: Any
    classes_: Any
    #: For each output, the number of rows in each class that are not removed.
    _class_counts: list[Array]
    #: For each output, the classes that `partial_fit` was told to keep without any row.
    _declared_classes: list[Array]

    def __init__(
        self,
        n_neighbors: int | str = 5,
        *,
        radius: float | str | None = None,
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
        class_weight: Any = None,
        outlier_label: Any = None,
        algorithm: str = "auto",
        leaf_size: int = 30,
        copy: bool = True,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self._store_parameters(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    @updates_state
    def fit(self, X: MatrixLike, y: ArrayLike, *, labels: Any = None) -> Self:
        """Build the index over the training rows, and store their classes.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The classes of the rows.
        labels : array-like of shape (n_samples,), default=None
            A label for each row, for ``exclude_labels`` in `sample_neighbors` and
            `kneighbors`. Predictions do not use it.

        Returns
        -------
        self : FairKNNClassifier
            The fitted classifier.
        """
        rows = validate_rows(self, unwrap_rows(X), reset=True)
        targets = self._add_labels(rows, y, reset=True)
        self._check_class_weight(has_all_classes=True)
        codes = self._encode_new_rows(rows.shape[0], reset=True, labels=labels)
        self._build_index(Batch(self._own_rows(rows), codes, targets), raw_X=X)
        self._warn_if_no_query_is_an_outlier()
        return self

    @updates_state
    def partial_fit(
        self, X: MatrixLike, y: ArrayLike, classes: Any = None, *, labels: Any = None
    ) -> Self:
        """Add rows, which immediately vote like the earlier rows.

        Once half of the rows have changed, an automatic radius is chosen again.
        With ``n_neighbors="auto"``, so are ``n_neighbors_`` and ``neighborhood_size_``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows to add. They are copied.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The classes of the rows, which may be new.
        classes : array-like, or list of them for several outputs, default=None
            Labels to keep in ``classes_`` even while no row has them.
        labels : array-like of shape (n_samples,), default=None
            A label for each row, for ``exclude_labels`` in `sample_neighbors` and
            `kneighbors`. Predictions do not use it.

        Returns
        -------
        self : FairKNNClassifier
            The fitted classifier.
        """
        reset = not self.__sklearn_is_fitted__()
        rows = validate_rows(self, X, reset)
        targets = self._add_labels(rows, y, reset, extra_classes=classes)
        self._check_class_weight(has_all_classes=False)
        codes = self._encode_new_rows(rows.shape[0], reset, labels=labels)
        self._add_rows(Batch(rows, codes, targets), raw_X=X)
        if reset:
            self._warn_if_no_query_is_an_outlier()
        return self

    def _warn_if_no_query_is_an_outlier(self) -> None:
        """Warn if ``outlier_label`` is set, but every query has neighbors."""
        has_one_radius = (
            self.radius == "auto" or self._radius_from_parameters() is not None
        )
        is_nearest = self._voting_method() is Method.NEAREST
        if self.outlier_label is not None and (is_nearest or not has_one_radius):
            warn(
                "outlier_label has no effect, because the nearest rows vote however far "
                "away they are. Set a numeric radius."
            )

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
                    f"{column.describe('y')} mixes text with other labels. Convert all "
                    "labels to the same type."
                )

        # Stacking casts to a common dtype, and a float cannot hold every large integer.
        targets = np.column_stack([column.values for column in columns])
        for column, cast_labels in zip(columns, targets.T, strict=True):
            labels = column.values
            is_integer = labels.dtype.kind in "iu"
            if is_integer and (cast_labels.astype(labels.dtype) != labels).any():
                raise ValueError(
                    f"{column.describe('y')} has integers that the dtype of the other "
                    "columns cannot hold. Convert all columns of y to the same dtype."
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
    ) -> Array:
        """Validate and return the labels ``y`` of new rows, and update ``classes_``.

        ``reset`` discards the earlier labels and classes. ``extra_classes`` is the
        ``classes`` argument of `partial_fit`.
        """
        targets = self._validate_targets(rows, y, reset)
        self.outputs_2d_ = bool(self._target_shape)  # That shape is () for a 1-D y.

        # Collect one array of classes for each output.
        classes = [np.unique(labels) for labels in targets.T]
        if reset:
            self._declared_classes = [narrow_text(labels[:0]) for labels in classes]
        else:
            classes = _merge_classes_by_output(self._classes_by_output, classes, "y")
        if extra_classes is not None:
            if not self.outputs_2d_:
                extra_classes = [extra_classes]
            classes = _merge_classes_by_output(classes, extra_classes, "classes")
            self._declared_classes = _merge_classes_by_output(
                self._declared_classes, extra_classes, "classes"
            )
        earlier_classes = [] if reset else self._classes_by_output
        self.classes_ = classes if self.outputs_2d_ else classes[0]

        # New classes shift the positions of the earlier ones, whose counts are added.
        counts = self._count_classes(targets)
        for output, earlier in enumerate(earlier_classes):
            positions = np.searchsorted(classes[output], earlier)
            counts[output][positions] += self._class_counts[output]
        self._class_counts = counts

        self._check_outlier_labels()
        return narrow_text(targets)

    def _count_classes(self, labels: Array) -> list[Array]:
        """Count the rows of the 2-D ``labels`` in each class, for each output."""
        return [
            np.bincount(
                np.searchsorted(classes, labels[:, output]), minlength=len(classes)
            )
            for output, classes in enumerate(self._classes_by_output)
        ]

    def _remove_rows(self, index: Index, rows: Array) -> None:
        """Remove these rows, and the undeclared classes that only they had."""
        removed_counts = self._count_classes(self._targets.take(rows))
        classes = []
        counts = []
        for output, old_classes in enumerate(self._classes_by_output):
            new_counts = self._class_counts[output] - removed_counts[output]
            is_kept = new_counts > 0
            is_kept[np.searchsorted(old_classes, self._declared_classes[output])] = True
            classes.append(narrow_text(old_classes[is_kept]))
            counts.append(new_counts[is_kept])
        self.classes_ = classes if self.outputs_2d_ else classes[0]
        self._class_counts = counts
        super()._remove_rows(index, rows)

    def _class_codes(self, rows: Array, output: int) -> Array:
        """Return the classes of these rows, as indices into the output's classes.

        Padding and removed rows get the index of some class.
        """
        # Leaving out the last class keeps in range the labels that are no longer classes.
        boundaries = self._classes_by_output[output][:-1]
        # Looking up a label can be slow, so look up the voters or all rows, whichever are
        # fewer.
        if rows.size > self._targets.n_rows:
            return np.searchsorted(boundaries, self._targets.column(output))[rows]
        return np.searchsorted(boundaries, self._targets.take(rows)[..., output])

    def _check_class_weight(self, has_all_classes: bool) -> None:
        """Validate ``class_weight``. Unless ``has_all_classes``, more may still come."""
        settings = class_weight_by_output(self.class_weight, len(self._class_counts))
        for setting, classes in zip(settings, self._classes_by_output, strict=True):
            check_class_weight_keys(setting, classes, has_all_classes)

    def _class_weights(self, output: int) -> Array | None:
        """Return the weight of each class of this output, or None if there are none."""
        if self.class_weight is None:
            return None
        setting = class_weight_by_output(self.class_weight, self._targets.n_outputs)[
            output
        ]
        return weight_of_each_class(
            setting, self._classes_by_output[output], self._class_counts[output]
        )

    def _row_importance(self) -> Array | None:
        """Return each training row's class weight, as a mean over the outputs."""
        if self.class_weight is None:
            return None
        all_rows = np.arange(self._targets.n_rows)
        importance = np.zeros(len(all_rows))
        for output in range(self._targets.n_outputs):
            class_weights = self._class_weights(output)
            assert class_weights is not None
            importance += class_weights[self._class_codes(all_rows, output)]
        return importance / self._targets.n_outputs

    def _losses_by_size(self, trial_rows: Array, nearest: Draws, sizes: Array) -> Array:
        """Return the leave-one-out Brier scores of all outputs, for `SelfSizingBase`."""
        weights = self._trial_weights(nearest)
        losses = np.zeros((len(trial_rows), len(sizes)))
        for output in range(self._targets.n_outputs):
            true_codes = self._class_codes(trial_rows, output)
            codes = self._class_codes(nearest.rows, output)
            weighted = apply_class_weights(weights, codes, self._class_weights(output))
            losses += brier_scores(true_codes, codes, weighted, sizes)
        return losses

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
                f"outlier_label has {len(labels)} labels for {n_outputs} outputs. Pass "
                "one label for each output, or a single label for all outputs."
            )
        for label, classes in zip(labels, classes_by_output, strict=True):
            if not is_one_of(label, [None, "most_frequent"]):
                # Merging raises an error if the label's type does not suit the classes.
                _merge_classes(classes, label, "outlier_label")
        return labels

    def _resolve_outlier_label(self, output: int) -> Any:
        """Return the label that a query without neighbors gets for this output."""
        label = self._check_outlier_labels()[output]
        if not is_one_of(label, ["most_frequent"]):
            return label
        if not len(self._class_counts[output]):
            raise ValueError("Every row was removed, so no class is the most frequent.")
        return self._classes_by_output[output][self._class_counts[output].argmax()]

    def _keeps_empty_balls(self) -> bool:
        """Return whether ``outlier_label`` answers for a query with no neighbors."""
        if self.outlier_label is None:
            return False
        return all(label is not None for label in self._check_outlier_labels())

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

    def _vote(self, search: VoterSearch, is_outlier: Array) -> Iterator[_Tally]:
        """Yield the votes of each batch of queries on each output.

        ``is_outlier`` is filled in on the way, with whether each query has no voters. If
        there are such queries and no ``outlier_label``, an error is raised at the end.
        """
        for queries, voters, priorities in search.batches():
            is_outlier[queries] = voters.rows[:, 0] < 0
            if is_outlier[queries].all():  # There may be no row, and no class, left.
                continue
            weights = self._voter_weights(voters)
            for output in range(self._targets.n_outputs):
                codes = self._class_codes(voters.rows, output)
                weighted = apply_class_weights(
                    weights, codes, self._class_weights(output)
                )
                shares = class_shares(codes, weighted, priorities)
                yield _Tally(queries, output, codes, shares)

        if not is_outlier.any():
            return
        if any(label is None for label in self._check_outlier_labels()):
            outliers = np.flatnonzero(is_outlier)
            advice = advise_on_short_queries(
                self, search.request, outliers, search.plan.if_short
            )
            raise ValueError(
                f"No neighbors found for {len(outliers)} queries. {advice} Or set "
                "outlier_label."
            )

    @reads_state
    def predict_proba(self, X: MatrixLike | None) -> Any:
        """Return each class's share of the vote.

        If classes tie, the class of the earliest voter among them wins. Its share is
        raised by the smallest possible amount, so that `predict` agrees with the largest
        share. Voters that were drawn, and the voters of ``n_neighbors="all"``, are in
        random order. Voters that were chosen as the nearest rows come after any drawn
        voters, in order of distance.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
            The queries. If None, each training row is predicted from the other rows.

        Returns
        -------
        shares : ndarray of shape (n_queries, n_classes), or a list for several outputs
            The class probabilities, in the order of ``classes_``.
        """
        search = self._search_voters(X)
        is_outlier = np.empty(search.n_queries, bool)
        probabilities_by_output = [
            np.zeros((search.n_queries, len(classes)))
            for classes in self._classes_by_output
        ]
        for queries, output, class_codes, shares in self._vote(search, is_outlier):
            # Voters of the same class write the same share to the same cell.
            probabilities_by_output[output][queries[:, None], class_codes] = shares

        if is_outlier.any():
            for output, probabilities in enumerate(probabilities_by_output):
                probabilities[is_outlier] = self._outlier_probabilities(output)
        if self.outputs_2d_:
            return probabilities_by_output
        return probabilities_by_output[0]

    @reads_state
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
        search = self._search_voters(X)
        is_outlier = np.empty(search.n_queries, bool)
        winning_codes = np.zeros((self._targets.n_outputs, search.n_queries), np.intp)
        for queries, output, class_codes, shares in self._vote(search, is_outlier):
            winning_voters = shares.argmax(axis=1)
            winners = class_codes[np.arange(len(queries)), winning_voters]
            winning_codes[output, queries] = winners

        labels_by_output = []
        for output, classes in enumerate(self._classes_by_output):
            if not len(classes):  # Every row was removed, so every query is an outlier.
                classes = np.array([self._resolve_outlier_label(output)])
            labels = classes[winning_codes[output]]
            if is_outlier.any():
                outlier_label = self._resolve_outlier_label(output)
                # Inside a list, the label widens the dtype of the result if necessary.
                labels = np.where(is_outlier, [outlier_label], labels)
            labels_by_output.append(labels)
        if self.outputs_2d_:
            return np.column_stack(labels_by_output)
        return labels_by_output[0]
