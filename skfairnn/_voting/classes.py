"""The classes of one output, as rows are added and removed."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from .._tables.reading import read_table
from .._utils.arrays import narrow_text
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array


def _is_text(labels: Array) -> bool:
    return isinstance(labels.flat[0], str | bytes)


def _cast_exactly(labels: Array, dtype: Any) -> Array | None:
    """Return distinct numbers in another dtype, or None if that changes any."""
    with np.errstate(invalid="ignore"):
        cast_labels = labels.astype(dtype)
    # Python compares integers with floats exactly, and NumPy does not.
    return cast_labels if cast_labels.tolist() == labels.tolist() else None


class Classes(NamedTuple):
    """The sorted class labels of one output. Its methods return new instances."""

    labels: Array
    #: The number of rows in each class that are not removed.
    counts: Array
    #: Whether the user named each class in ``classes``, so that it stays without rows.
    is_declared: Array

    @classmethod
    def empty(cls, dtype: Any) -> Self:
        return cls(np.empty(0, dtype), np.empty(0, np.int64), np.empty(0, bool))

    def check_kind(self, labels: Array, argument: str) -> None:
        """Raise an error if only one of the classes and these labels holds text."""
        if len(self.labels) and _is_text(self.labels) != _is_text(labels):
            (label,) = labels.ravel()[:1].tolist()
            raise ValueError(
                f"{argument} has the label {label!r}, whose type differs from that of "
                f"the classes {self.labels.tolist()}. Labels must be all text or all "
                "numbers."
            )

    def conform(self, labels: Array, argument: str) -> Array:
        """Return new labels in a dtype that holds both them and the classes exactly."""
        self.check_kind(labels, argument)
        dtype = self.labels.dtype
        are_numbers = dtype.kind in "biuf" and labels.dtype.kind in "biuf"
        if labels.dtype == dtype or not are_numbers or not len(self.labels):
            return labels
        distinct = np.unique(labels)
        if _cast_exactly(distinct, dtype) is not None:
            return labels.astype(dtype)
        common_dtype = np.result_type(dtype, labels.dtype)
        if any(
            _cast_exactly(each, common_dtype) is None for each in (distinct, self.labels)
        ):
            raise ValueError(
                f"{argument} has {labels.dtype} labels, and no dtype holds both them and "
                f"the {dtype} classes exactly. Use one dtype for all labels."
            )
        return labels.astype(common_dtype)

    def _including(self, distinct: Array) -> tuple["Classes", Array]:
        """Return the classes with these sorted labels, and the position of each."""
        labels = self.labels.astype(np.result_type(self.labels, distinct), copy=False)
        positions = np.searchsorted(labels, distinct)
        is_new = np.searchsorted(labels, distinct, side="right") == positions
        if not is_new.any():
            return self._replace(labels=labels), positions
        gaps = positions[is_new]
        classes = Classes(
            labels=np.insert(labels, gaps, distinct[is_new]),
            counts=np.insert(self.counts, gaps, 0),
            is_declared=np.insert(self.is_declared, gaps, False),
        )
        return classes, np.searchsorted(classes.labels, distinct)

    def with_rows_added(self, labels: Array) -> "Classes":
        """Count rows with these labels, which `conform` has returned."""
        distinct, new_counts = np.unique(labels, return_counts=True)
        classes, positions = self._including(distinct)
        counts = classes.counts.copy()
        counts[positions] += new_counts
        return classes._replace(counts=counts)

    def with_declared(self, labels: Array) -> "Classes":
        """Keep these labels as classes, whether or not any row has them."""
        if not len(labels):
            return self
        classes, positions = self._including(np.unique(self.conform(labels, "classes")))
        is_declared = classes.is_declared.copy()
        is_declared[positions] = True
        return classes._replace(is_declared=is_declared)

    def without_rows(self, labels: Array) -> "Classes":
        """Forget rows with these labels, and undeclared classes that only they had."""
        counts = self.counts - np.bincount(self.codes(labels), minlength=len(self.counts))
        is_kept = self.is_declared | (counts > 0)
        if is_kept.all():
            return self._replace(counts=counts)
        kept_labels = narrow_text(self.labels[is_kept])
        return Classes(kept_labels, counts[is_kept], self.is_declared[is_kept])

    def codes(self, labels: Array) -> Array:
        """Return each label's position among the classes, or any if it is no class."""
        return np.searchsorted(self.labels[:-1], labels)


def _read_declared_labels(labels: Any) -> Array:
    if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
        raise InvalidArgumentError(
            "classes must be a collection of labels, or one such collection for each "
            f"output if there are several. Got {labels!r} in place of a collection."
        )
    if not hasattr(labels, "shape"):  # It may be a set or a generator.
        labels = list(labels)
    table = read_table(labels)
    if len(table.shape) != 1:
        raise InvalidArgumentError(
            f"classes must be flat for each output. Got the shape {table.shape}."
        )
    column = table.columns[0]
    column.check_no_missing("classes", "label", "It must not be NaN.")
    return np.asarray(labels) if isinstance(labels, list) else column.values


def read_declared_classes(classes: Any, n_outputs: int, has_outputs: bool) -> list[Array]:
    """Check the argument ``classes`` of ``partial_fit``, and split it by output."""
    if not has_outputs or not isinstance(classes, Iterable):
        return [_read_declared_labels(classes)]
    by_output = [_read_declared_labels(labels) for labels in classes]
    if len(by_output) != n_outputs:
        raise InvalidArgumentError(
            f"classes must have a collection of labels for each of the {n_outputs} "
            f"outputs. Got {len(by_output)}."
        )
    return by_output
