"""The `FairKNNClassifier` estimator.

As in scikit-learn's `RadiusNeighborsClassifier`, an outlier is a query that has no
neighbors. Each output, or column of ``y``, has a separate vote.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._index.batch import Batch
from .._index.index import Index
from .._tables.column import Column
from .._tables.labels import label_kind
from .._utils.arrays import narrow_text
from .._utils.checks import is_one_of
from .._utils.typing import Array, Matrix, RandomState
from .._utils.warning import warn
from .._validation.fitted_inputs import unwrap_rows
from .._validation.rows import validate_rows
from .._voting.class_weights import Prior, check_class_weight_keys, class_weight_by_output
from .._voting.classes import Classes, read_declared_classes
from .._voting.losses import TrialVotes, log_losses
from .._voting.method import Method
from .._voting.tally import class_shares
from .._voting.weights import shares_of_total
from .docstrings import COPY_DOC, fill_docstring
from .predictor import WEIGHTS_DOC, Predictor
from .short import advise_on_short_queries
from .typing import MatrixLike
from .updates import reads_state, updates_state
from .voters import VoterBatch, VoterSearch

#: Leave-one-out compares this many weights of the prior, up to this one.
_N_PRIOR_WEIGHTS = 24
_MAX_PRIOR_WEIGHT = 0.5
#: The prior counts for at most this many voters.
_MAX_PRIOR_VOTERS = 8


class _Tally(NamedTuple):
    """The votes of a batch of queries on one output."""

    #: The positions of these queries among all the queries.
    queries: Array
    output: int
    #: Positions among the output's classes, of shape (n_queries, n_voters).
    class_codes: Array
    #: For each voter, the share of its query's vote that its class received.
    shares: Array


def _has_object_dtype(values: Any) -> bool:
    return getattr(values, "dtype", None) == np.dtype(object)


def _certainty_of(outlier_label: Any, classes: Array) -> Array:
    """Return the probabilities of a query that gets the outlier label."""
    if outlier_label not in classes:
        warn(
            f"outlier_label {outlier_label!r} is not among the classes, so queries with "
            "no neighbors get probability 0 for all of them."
        )
    return classes == outlier_label


_CLASSIFIER_PARAMETERS_DOC = """
    class_weight : dict, list of dicts or "balanced", default=None
        A weight for each class, which multiplies the weight of each voter in that class.
        "balanced" gives every class the same total weight among the rows that are not
        removed. For several outputs, pass a list with one dict for each. A rare class can
        only win where it has a voter, so leave ``n_neighbors`` at "auto". A class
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
    """Classify by a vote among similar rows, in which equally near rows count equally.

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
    prior_weight_ : float
        The share of each vote that goes to the overall frequencies of the classes. It is
        0 unless ``n_neighbors="auto"`` has chosen the size of the neighborhood.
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
    #: A class says so little that rows with the same features count as copies anyway.
    #: Leaving out only those of the same class would leave the wrong votes alone.
    _copies_share_targets = False
    #: The classes of each output.
    _classes: list[Classes]

    def __init__(
        self,
        n_neighbors: int | str = "auto",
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
        weights: Any = "auto",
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
    def fit(
        self, X: MatrixLike, y: ArrayLike, *, groups: Any = None, labels: Any = None
    ) -> Self:
        """Build the index over the training rows, and store their classes.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The classes of the rows.
        groups : array-like of shape (n_samples,), default=None
            The group of each row, such as the person that it describes. Pass this if you
            will predict for new groups. Leave-one-out then leaves out whole groups.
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
        codes = self._encode_new_rows(
            X, rows.shape[0], reset=True, groups=groups, labels=labels
        )
        self._build_index(Batch(self._rows_to_keep(rows), codes, targets), raw_X=X)
        self._warn_if_no_query_is_an_outlier()
        return self

    @updates_state
    def partial_fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        classes: Any = None,
        *,
        groups: Any = None,
        labels: Any = None,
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
        groups : array-like of shape (n_samples,), default=None
            The group of each row, such as the person that it describes. Pass this if you
            will predict for new groups. Leave-one-out then leaves out whole groups.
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
        codes = self._encode_new_rows(
            X, rows.shape[0], reset, groups=groups, labels=labels
        )
        self._add_rows(Batch(rows, codes, targets), raw_X=X)
        if reset:
            self._warn_if_no_query_is_an_outlier()
        return self

    def _warn_if_no_query_is_an_outlier(self) -> None:
        """Warn if ``outlier_label`` is set, but every query has neighbors."""
        sizes = self._sizes()
        has_one_radius = self.radius == "auto" or sizes.given_radius is not None
        is_nearest = sizes.method() in (Method.NEAREST, Method.TAPERED)
        if self.outlier_label is not None and (is_nearest or not has_one_radius):
            warn(
                "outlier_label has no effect, because the nearest rows vote however far "
                "away they are. Set a numeric radius."
            )

    def _columns_to_targets(self, columns: list[Column], reset: bool) -> Array:
        """Stack the columns of labels, without converting them to floats."""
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
        """Give a list of strings NumPy's string dtype, and not dtype object."""
        targets = super()._read_targets(y, reset)
        if isinstance(y, list | tuple) and _has_object_dtype(targets):
            return np.asarray(y)
        return targets

    def _check_targets(self, y: Array) -> Array:
        check_classification_targets(y)
        if y.shape[1:] == (1,):
            return column_or_1d(y, warn=True)
        return y

    def _add_labels(
        self, rows: Matrix, y: ArrayLike, reset: bool, extra_classes: Any = None
    ) -> Array:
        """Validate and return the labels ``y`` of new rows, and update ``classes_``.

        ``extra_classes`` is the ``classes`` argument of `partial_fit`.
        """
        targets = self._validate_targets(rows, y, reset)
        n_outputs = targets.shape[1]
        self.outputs_2d_ = bool(self._target_shape)  # That shape is () for a 1-D y.
        classes = [Classes.empty(targets.dtype)] * n_outputs if reset else self._classes
        targets = np.column_stack(
            [
                each.conform(labels, "y")
                for each, labels in zip(classes, targets.T, strict=True)
            ]
        )
        classes = [
            each.with_rows_added(labels)
            for each, labels in zip(classes, targets.T, strict=True)
        ]
        if extra_classes is not None:
            declared = read_declared_classes(extra_classes, n_outputs, self.outputs_2d_)
            classes = [
                each.with_declared(labels)
                for each, labels in zip(classes, declared, strict=True)
            ]
        self._set_classes(classes)
        self._check_outlier_labels()
        return narrow_text(targets)

    def _set_classes(self, classes: list[Classes]) -> None:
        self._classes = classes
        labels_by_output = [each.labels for each in classes]
        self.classes_ = labels_by_output if self.outputs_2d_ else labels_by_output[0]

    def _remove_rows(self, index: Index, rows: Array) -> None:
        """Remove these rows, and the undeclared classes that only they had."""
        removed = zip(self._classes, self._targets.take(rows).T, strict=True)
        self._set_classes([each.without_rows(labels) for each, labels in removed])
        super()._remove_rows(index, rows)

    def _class_codes(self, rows: Array, output: int) -> Array:
        """Return the positions among the classes for these rows, and any for padding."""
        classes = self._classes[output]
        # Looking up a label can be slow, so take the fewer of the voters and all rows.
        if rows.size > self._targets.n_rows:
            return classes.codes(self._targets.column(output))[rows]
        return classes.codes(self._targets.of_output(output).take(rows))

    def _check_class_weight(self, has_all_classes: bool) -> None:
        """Validate ``class_weight``. Unless ``has_all_classes``, more may still come."""
        settings = class_weight_by_output(self.class_weight, len(self._classes))
        for setting, classes in zip(settings, self._classes, strict=True):
            check_class_weight_keys(setting, classes.labels, has_all_classes)

    def _priors(self) -> list[Prior]:
        """Return the weights and the frequencies of the classes of each output."""
        settings = class_weight_by_output(self.class_weight, len(self._classes))
        return list(map(Prior.from_setting, settings, self._classes))

    @property
    def prior_weight_(self) -> float:
        """The share of each vote that goes to the overall frequencies of the classes."""
        check_is_fitted(self)
        sizes = self._sizes()
        return self._prior_weight if sizes.is_auto and sizes.is_left_to_fit else 0.0

    def _prior_weights_to_try(self, size: int) -> Array:
        # The rows cannot show that a surprise is rarer than one in their number.
        least_weight = _MAX_PRIOR_WEIGHT / self._index.n_active
        # Many voters need little help, so a large weight would only fit noise.
        max_weight = min(_MAX_PRIOR_WEIGHT, _MAX_PRIOR_VOTERS / size)
        return np.geomspace(least_weight, max_weight, _N_PRIOR_WEIGHTS)

    def _row_importance(self) -> Array | None:
        """Return each training row's class weight, as a mean over the outputs."""
        if self.class_weight is None:
            return None
        all_rows = np.arange(self._targets.n_rows)
        priors = self._priors()
        weights_by_output = [
            priors[output].weigh(
                np.ones((1, 1)), self._class_codes(all_rows[None], output)
            )
            for output in self._trial_outputs()
        ]
        return np.mean(weights_by_output, axis=0).ravel()

    def _losses(self, votes: TrialVotes) -> Array:
        """Return the log losses, summed over the outputs."""
        weights = self._trial_weights(votes)
        priors = self._priors()
        prior_weights = np.array([*map(self._prior_weights_to_try, votes.sizes)])
        losses = np.zeros(1)
        for output in self._trial_outputs():
            true_codes = self._class_codes(votes.trial_rows, output)
            codes = self._class_codes(votes.nearest.rows, output)
            losses = losses + log_losses(
                votes,
                is_right=codes == true_codes[:, None],
                weights=priors[output].weigh(weights, codes),
                true_frequencies=priors[output].frequencies[true_codes],
                prior_weights=prior_weights,
            )
        return losses

    def _shares_of_voters(self, batch: VoterBatch) -> Array:
        weights = self._voter_weights(batch)
        if self.class_weight is None or not self._index.n_active:
            return shares_of_total(weights)
        shares_by_output = [
            shares_of_total(
                prior.weigh(weights, self._class_codes(batch.voters.rows, output))
            )
            for output, prior in enumerate(self._priors())
        ]
        return np.dstack(shares_by_output) if self.outputs_2d_ else shares_by_output[0]

    def _check_outlier_labels(self) -> list[Any]:
        """Validate ``outlier_label``, and return a list with one label per output."""
        n_outputs = len(self._classes)
        if np.ndim(self.outlier_label) == 0:
            labels = [self.outlier_label] * n_outputs
        else:
            labels = list(self.outlier_label)
        if len(labels) != n_outputs:
            raise ValueError(
                f"outlier_label has {len(labels)} labels for {n_outputs} outputs. Pass "
                "one label for each output, or a single label for all outputs."
            )
        for label, classes in zip(labels, self._classes, strict=True):
            if not is_one_of(label, [None, "most_frequent"]):
                classes.check_kind(np.asarray(label), "outlier_label")
        return labels

    def _keeps_empty_balls(self) -> bool:
        if self.outlier_label is None:
            return False
        return all(label is not None for label in self._check_outlier_labels())

    def _outlier_labels(self, search: VoterSearch, is_outlier: Array) -> list[Any]:
        """Return, for each output, the label of a query that has no voters.

        None stands for the overall frequencies. Raise an error if there is no answer.
        """
        labels = self._check_outlier_labels()
        needs_rows = any(is_one_of(label, [None, "most_frequent"]) for label in labels)
        lacks_label = not (self._keeps_empty_balls() or search.plan.falls_back_on_prior)
        if lacks_label or (needs_rows and not self._index.n_active):
            outliers = np.flatnonzero(is_outlier)
            advice = advise_on_short_queries(
                self, search.request, outliers, search.plan.if_short
            )
            raise ValueError(
                f"No neighbors found for {len(outliers)} queries. {advice} Or set "
                "outlier_label."
            )
        return [
            classes.labels[classes.counts.argmax()]
            if is_one_of(label, ["most_frequent"])
            else label
            for label, classes in zip(labels, self._classes, strict=True)
        ]

    def _tally_votes(
        self, search: VoterSearch, priors: list[Prior], is_outlier: Array
    ) -> Iterator[_Tally]:
        """Yield the votes of each batch of queries on each output.

        ``is_outlier`` is filled in on the way, with whether each query has no voters.
        """
        prior_weight = self.prior_weight_
        for batch in search.batches():
            is_outlier[batch.queries] = batch.voters.rows[:, 0] < 0
            if not self._index.n_active:
                continue
            weights = self._voter_weights(batch)
            if prior_weight:
                # The most frequent class can win with no voter, so it gets a blank one.
                weights = np.pad(weights, [(0, 0), (0, 1)])
            for output, prior in enumerate(priors):
                codes = self._class_codes(batch.voters.rows, output)
                if prior_weight:
                    most_frequent = np.full(len(codes), prior.frequencies.argmax())
                    codes = np.column_stack([codes, most_frequent])
                shares = class_shares(
                    codes,
                    prior.weigh(weights, codes),
                    prior_weight,
                    prior.frequencies,
                    batch.priorities,
                )
                yield _Tally(batch.queries, output, codes, shares)

    @reads_state
    def predict_proba(self, X: MatrixLike | None) -> Any:
        """Return each class's share of the vote.

        The share ``prior_weight_`` of it goes to the overall frequencies of the classes.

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
        priors = self._priors()
        probabilities_by_output = [
            np.tile(self.prior_weight_ * prior.frequencies, (search.n_queries, 1))
            for prior in priors
        ]
        for queries, output, codes, shares in self._tally_votes(
            search, priors, is_outlier
        ):
            # Voters of the same class write the same share to the same cell.
            probabilities_by_output[output][queries[:, None], codes] = shares

        if is_outlier.any():
            for output, label in enumerate(self._outlier_labels(search, is_outlier)):
                probabilities_by_output[output][is_outlier] = (
                    priors[output].frequencies
                    if label is None
                    else _certainty_of(label, self._classes[output].labels)
                )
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
        priors = self._priors()
        winning_codes = np.zeros((len(priors), search.n_queries), np.intp)
        for queries, output, codes, shares in self._tally_votes(
            search, priors, is_outlier
        ):
            winning_voters = shares.argmax(axis=1)
            winning_codes[output, queries] = codes[
                np.arange(len(queries)), winning_voters
            ]

        outlier_labels = (
            self._outlier_labels(search, is_outlier) if is_outlier.any() else []
        )
        labels_by_output = []
        for output, (classes, _, _) in enumerate(self._classes):
            if not len(classes):  # Every row was removed, so every query is an outlier.
                classes = np.array([outlier_labels[output]])
            labels = classes[winning_codes[output]]
            if outlier_labels and outlier_labels[output] is None:
                labels[is_outlier] = classes[priors[output].frequencies.argmax()]
            elif outlier_labels:
                # Inside a list, the label widens the dtype of the result if necessary.
                labels = np.where(is_outlier, [outlier_labels[output]], labels)
            labels_by_output.append(labels)
        if self.outputs_2d_:
            return np.column_stack(labels_by_output)
        return labels_by_output[0]
