"""Turn the ``class_weight`` parameter into a weight for each class, and apply it."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._tables.labels import label_kind
from .._utils.checks import InvalidArgumentError, is_number, is_one_of, require
from .._utils.typing import Array
from .classes import Classes

_FORMS = "None, 'balanced', a dict from class to weight, or a list with a dict per output"


def class_weight_by_output(class_weight: Any, n_outputs: int) -> list[Any]:
    """Validate ``class_weight``. Return None, "balanced" or a dict for each output."""
    if is_one_of(class_weight, [None, "balanced"]):
        return [class_weight] * n_outputs

    dicts = [class_weight] if isinstance(class_weight, dict) else class_weight
    is_list = isinstance(dicts, list | tuple)
    is_valid = is_list and all(isinstance(weights, dict) for weights in dicts)
    require(is_valid, "class_weight", class_weight, _FORMS)
    if len(dicts) != n_outputs:
        raise InvalidArgumentError(
            f"class_weight needs a list with one dict for each of the {n_outputs} "
            f"outputs. Got {class_weight!r}."
        )
    for weights in dicts:
        for label, weight in weights.items():
            is_valid = is_number(weight) and 0 <= weight < math.inf
            name = f"class_weight[{label!r}]"
            require(is_valid, name, weight, "a finite, non-negative number")
    return list(dicts)


def check_class_weight_keys(
    weights_by_label: Any, classes: Array, has_all_classes: bool
) -> None:
    """Raise an error if one output's ``class_weight`` seems to misspell a class.

    As in scikit-learn, a dict may omit classes, or name labels that a fold of the data
    lacks. Only both together look like a mistake, such as "1" for 1. Unless
    ``has_all_classes``, a label of the right kind may still come in a later batch.
    """
    if not isinstance(weights_by_label, dict):
        return
    labels = classes.tolist()
    unknown = set(weights_by_label) - set(labels)
    if not has_all_classes:
        kinds = set(map(label_kind, labels))
        unknown = {label for label in unknown if label_kind(label) not in kinds}
    omitted = [label for label in labels if label not in weights_by_label]
    if unknown and omitted:
        raise InvalidArgumentError(
            f"The classes, {omitted}, are not in class_weight, which names "
            f"{sorted(unknown, key=repr)} instead. Use the labels of y as its keys."
        )


class Prior(NamedTuple):
    """What the classes of one output count before any neighbor has voted."""

    #: The weight of each class, or None if they are equal.
    class_weights: Array | None
    #: Each class's share of the total weight of all the rows.
    frequencies: Array

    @classmethod
    def from_setting(cls, setting: Any, classes: Classes) -> "Prior":
        """Return the prior under one output's ``class_weight``.

        "balanced" gives every class that has rows the same total weight. A class that a
        dict omits has the weight 1.
        """
        counts = classes.counts
        class_weights = None
        if isinstance(setting, dict):
            labels = classes.labels.tolist()
            class_weights = np.array([setting.get(label, 1) for label in labels], float)
        elif setting is not None:
            mean_count = counts.sum() / max(np.count_nonzero(counts), 1)
            class_weights = mean_count / np.maximum(counts, 1)

        totals = counts if class_weights is None else counts * class_weights
        if not totals.any():
            totals = counts
        return cls(class_weights, totals / (totals.sum() or 1))

    def weigh(self, weights: Array, class_codes: Array) -> Array:
        """Multiply the weight of each voter by the weight of its class.

        If all the voters of a query are in classes of weight 0, they keep their weights,
        as they would in effect under a tiny class weight.
        """
        if self.class_weights is None:
            return weights
        products = weights * self.class_weights[class_codes]
        return np.where(products.any(axis=1, keepdims=True), products, weights)
