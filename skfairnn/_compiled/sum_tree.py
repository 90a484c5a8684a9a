"""A sum tree: pick items in proportion to their weights, and drop items, in log time.

The tree of ``n`` items is a float array of length ``2 * n``. Entry ``n + j`` is the
weight of item ``j``. Each entry ``node`` from 1 to ``n - 1`` is the sum of the entries
``2 * node`` and ``2 * node + 1``, so entry 1 is the total weight. Sums are always added
up again and never reduced, so a dropped heavy item leaves no rounding error behind.
"""

from .._utils.typing import Array
from .jit import inline

#: The index of the entry that holds the total weight.
TOTAL = 1


@inline
def add_up(tree: Array) -> None:
    """Compute the sums of a tree whose items' weights have been written."""
    n_items = len(tree) // 2
    for node in range(n_items - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@inline
def pick_item(tree: Array, uniform: float) -> int:
    """Pick an item by its weight, given a uniform number. The total must be above 0."""
    n_items = len(tree) // 2
    target = uniform * tree[TOTAL]
    node = TOTAL
    while node < n_items:
        left_weight = tree[2 * node]
        # The second test keeps rounding from leading to an item without weight.
        goes_right = (target >= left_weight) & (tree[2 * node + 1] > 0.0)
        target -= left_weight * goes_right
        node = 2 * node + goes_right
    return node - n_items


@inline
def drop_item(tree: Array, item: int) -> None:
    """Set the weight of an item to 0, so that it is never picked again."""
    node = len(tree) // 2 + item
    tree[node] = 0.0
    while node > TOTAL:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]
