"""Count the votes of a classifier.

The result is kept for each voter and not for each class, so its size does not grow with
the number of classes.
"""

import numpy as np

from .._utils.typing import Array

#: Up to this many classes for each voter, every query gets a counter for every class.
#: With more classes, most of those counters would stay zero.
_MAX_CLASSES_PER_VOTER = 4


def _class_groups(class_codes: Array) -> Array:
    """Return a small number for each voter, shared by those of one query and one class.

    Both ``class_codes`` and the numbers have the shape (n_voters, n_queries).
    """
    n_voters, n_queries = class_codes.shape
    n_classes = int(class_codes.max()) + 1
    query_indices = np.arange(n_queries, dtype=np.int64)
    if n_classes <= _MAX_CLASSES_PER_VOTER * n_voters:
        return class_codes + n_classes * query_indices

    # There are many classes, so number only those that occur among a query's voters.
    order = np.argsort(class_codes, axis=0, kind="stable")
    sorted_codes = np.take_along_axis(class_codes, order, axis=0)
    starts_group = np.diff(sorted_codes, axis=0, prepend=sorted_codes[:1]) > 0
    del sorted_codes  # This lowers the peak memory.
    sorted_groups = starts_group.cumsum(axis=0) + n_voters * query_indices
    groups = np.empty_like(sorted_groups)
    np.put_along_axis(groups, order, sorted_groups, axis=0)
    return groups


def _break_ties(
    shares: Array, class_codes: Array, has_voters: Array, priorities: Array | None
) -> None:
    """Raise the winning class's share to the next float, in place, where classes tie.

    ``shares`` and ``class_codes`` have the shape (n_voters, n_queries), and
    ``priorities`` is as in `class_shares`.
    """
    is_leading = (shares == shares.max(axis=0)) & has_voters
    if priorities is None:
        first_leading_voter = is_leading.argmax(axis=0)
    else:
        first_leading_voter = np.where(is_leading, priorities.T, np.inf).argmin(axis=0)
    winning_class = class_codes[first_leading_voter, np.arange(len(has_voters))]
    is_winning = class_codes == winning_class
    has_tie = (is_leading & ~is_winning).any(axis=0)
    must_raise = is_winning & has_tie
    shares[must_raise] = np.nextafter(shares[must_raise], 1)


def class_shares(
    class_codes: Array,
    weights: Array,
    prior_weight: float,
    frequencies: Array,
    priorities: Array | None = None,
) -> Array:
    """Return, for each voter, the share of its query's vote that its class received.

    ``frequencies`` has the shape (n_classes,), and gets the share ``prior_weight`` of
    each vote. The other arrays have the shape (n_queries, n_voters). Padding has the
    weight 0, and the shares of a query without voters mean nothing.

    Of tied classes, that of the first voter wins, or that of the lowest priority.
    """
    # NumPy is slow along short rows, so sum with einsum and then work on the transposes.
    total_weights = np.einsum("ij->i", weights)
    has_voters = total_weights > 0
    class_codes = class_codes.T.copy()
    weights = weights.T.copy()

    groups = _class_groups(class_codes)
    class_weights = np.bincount(groups.ravel(), weights.ravel())[groups]
    # The two sums are rounded differently, so their ratio can be slightly above 1.
    shares = np.minimum(class_weights / np.where(has_voters, total_weights, 1), 1)
    if prior_weight:
        shares = (1 - prior_weight) * shares + prior_weight * frequencies[class_codes]
    _break_ties(shares, class_codes, has_voters, priorities)
    return shares.T
