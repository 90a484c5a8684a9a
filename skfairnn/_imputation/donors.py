"""Draw among the donors whose predictions are nearest.

A recipient chooses among its ``neighborhood_size`` nearest donors, and all those that are
tied with the farthest of them. They have equal chances, or chances in proportion to their
weights if they have any.

Nothing here is compiled, and a million tied donors cost no more than ten.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .._compiled.random import derive_keys, mix_bits
from .._utils.caching import cached_property
from .._utils.locks import ForkSafeLock
from .._utils.typing import Array

#: A tree is asked for about this many pairs of a recipient and a near point at a time.
_MAX_PAIRS_PER_BLOCK = 2**18


class _Chances:
    """The donors' chances, as stretches that lie end to end in the order of the donors.

    Each stretch is as long as its donor's weight, or has the length 1 without weights.
    """

    def __init__(self, weights: Array | None) -> None:
        self.edges = None if weights is None else np.append(0, weights.cumsum())

    def total(self, starts: Array, stops: Array) -> Array:
        """Return the total weight of the donors in each range of positions."""
        if self.edges is None:
            return stops - starts
        return self.edges[stops] - self.edges[starts]

    def locate(self, starts: Array, stops: Array, offsets: Array) -> Array:
        """Return the position of the donor that lies ``offsets`` into each range."""
        if self.edges is None:
            return starts + offsets.astype(np.intp)
        positions = self.edges.searchsorted(self.edges[starts] + offsets, "right") - 1
        return np.minimum(positions, stops - 1)  # Rounding can overshoot the range.


class _SortedSearch:
    """A search among the donors' predictions when they are sorted numbers.

    The donors nearest to any number are then a window of consecutive ones.
    """

    def __init__(
        self, donor_predictions: Array, neighborhood_size: int, chances: _Chances
    ) -> None:
        self.chances = chances
        self.sorted_predictions = donor_predictions[:, 0]
        self.neighborhood_size = neighborhood_size
        # As a number rises past the midpoint between a window's first donor and the
        # donor just after the window, the window of its nearest moves on by one.
        first_in_window = self.sorted_predictions[:-neighborhood_size]
        next_after_window = self.sorted_predictions[neighborhood_size:]
        self.midpoints = (first_in_window + next_after_window) / 2

    def draw_positions(self, recipient_predictions: Array, uniforms: Array) -> Array:
        """Draw each recipient's donor, as a position in the sorted predictions."""
        donor_values = self.sorted_predictions
        values = recipient_predictions[:, 0]

        # Find the window of the nearest donors, and the distance to its farther end.
        first = self.midpoints.searchsorted(values)
        last = first + (self.neighborhood_size - 1)
        radius = np.maximum(values - donor_values[first], donor_values[last] - values)

        # Widen the window to every donor within that distance, which takes in the ties.
        start = donor_values.searchsorted(values - radius)
        stop = donor_values.searchsorted(values + radius, "right")
        offsets = uniforms * self.chances.total(start, stop)
        return self.chances.locate(start, stop, offsets)


class _TreeSearch:
    """A search among the donors' predictions when they have several dimensions.

    Equal predictions must be consecutive. A k-d tree holds each distinct prediction
    once, as a point that stands for the whole group of its donors.
    """

    def __init__(
        self, donor_predictions: Array, neighborhood_size: int, chances: _Chances
    ) -> None:
        self.chances = chances
        self.neighborhood_size = neighborhood_size
        is_new_value = (donor_predictions[1:] != donor_predictions[:-1]).any(axis=1)
        starts_group = np.append(True, is_new_value)
        # For each point, these are the position of its first donor and their number.
        self.group_starts = np.flatnonzero(starts_group)
        self.group_sizes = np.diff(self.group_starts, append=len(donor_predictions))
        self.group_stops = self.group_starts + self.group_sizes
        self.group_weights = chances.total(self.group_starts, self.group_stops)
        self.tree = KDTree(donor_predictions[self.group_starts], balanced_tree=False)
        # SciPy does not promise that threads can share a tree.
        self.lock = ForkSafeLock()

    def draw_positions(self, recipient_predictions: Array, uniforms: Array) -> Array:
        """Draw each recipient's donor, as a position in the donors' predictions."""
        n_recipients = len(uniforms)
        positions = np.empty(n_recipients, np.intp)
        # Adding 1 keeps a block from being empty.
        block_size = _MAX_PAIRS_PER_BLOCK // self.neighborhood_size + 1
        # One extra point shows whether the ties go on beyond the neighborhood.
        n_points = self.neighborhood_size + 1
        for start in range(0, n_recipients, block_size):
            block = slice(start, start + block_size)
            positions[block] = self._draw_among_nearest_points(
                n_points, recipient_predictions[block], uniforms[block]
            )
        return positions

    def _draw_among_nearest_points(
        self, n_points: int, recipient_predictions: Array, uniforms: Array
    ) -> Array:
        """Draw a donor's position for each recipient, from its ``n_points`` nearest.

        If even the last of those points is in a recipient's neighborhood, more may be
        tied with it. That recipient is then drawn again, from twice as many points.
        """
        n_points = min(n_points, self.tree.n)
        with self.lock:
            # Given ranks instead of a count, SciPy returns 2-D arrays even for one point.
            ranks = range(1, n_points + 1)
            distances, points = self.tree.query(recipient_predictions, ranks)

        # The neighborhood ends at the first point that brings the donors to its size.
        has_enough = self.group_sizes[points].cumsum(axis=1) >= self.neighborhood_size
        last_needed = has_enough.argmax(axis=1)
        radii = distances[np.arange(len(points)), last_needed]
        is_inside = distances <= radii[:, None]
        positions = self._draw_from_points(points, is_inside, uniforms)

        may_have_more_ties = is_inside[:, -1]
        if n_points < self.tree.n and may_have_more_ties.any():
            positions[may_have_more_ties] = self._draw_among_nearest_points(
                2 * n_points,
                recipient_predictions[may_have_more_ties],
                uniforms[may_have_more_ties],
            )
        return positions

    def _draw_from_points(
        self, points: Array, is_inside: Array, uniforms: Array
    ) -> Array:
        """Draw a donor's position for each recipient, among the donors of some points.

        ``points`` holds the indices of each recipient's nearest points, and ``is_inside``
        marks those to draw from. Both have the shape (n_recipients, n_points).
        """
        # Sort by index, since the order of ties depends on how the tree was built.
        order = points.argsort(axis=1)
        points = np.take_along_axis(points, order, axis=1)
        is_inside = np.take_along_axis(is_inside, order, axis=1)

        # Lay the weights of a recipient's points end to end, and draw one spot on them.
        weights = self.group_weights[points] * is_inside
        ends = weights.cumsum(axis=1)
        spots = uniforms * ends[:, -1]

        # Find the point that holds that spot, and the donor within it.
        recipients = np.arange(len(points))
        drawn_ranks = (ends > spots[:, None]).argmax(axis=1)
        drawn_points = points[recipients, drawn_ranks]
        beginnings = ends[recipients, drawn_ranks] - weights[recipients, drawn_ranks]
        offsets = np.maximum(spots - beginnings, 0)
        return self.chances.locate(
            self.group_starts[drawn_points], self.group_stops[drawn_points], offsets
        )


@dataclass(frozen=True)
class Donors:
    """The training rows in which a target column is observed, with their predictions."""

    #: The predictions, of shape (n_donors, n_dimensions). They are scaled up and rounded
    #: to whole numbers, so that ties are exact. They are sorted if they have one
    #: dimension. Otherwise equal predictions are consecutive.
    predictions: Array
    #: The index of each donor in the training table, in the same order.
    row_indices: Array
    neighborhood_size: int
    #: The weight of each donor, in the same order, or None for equal chances.
    weights: Array | None = None

    @classmethod
    def from_predictions(
        cls,
        predictions: Array,
        row_indices: Array,
        neighborhood_size: int,
        weights: Array | None = None,
    ) -> "Donors":
        """Put donors in the order that a search of their predictions needs."""
        n_dimensions = predictions.shape[1]
        if n_dimensions == 1:
            order = predictions[:, 0].argsort()
        else:
            # Sorting by a hash brings equal predictions together. Each dimension adds a
            # fixed random number of its own, so that (a, b) and (b, a) hash differently.
            bits = predictions.astype(np.int64).view(np.uint64)
            dimension_keys = derive_keys(0, np.arange(n_dimensions))
            hashes = mix_bits(bits + dimension_keys).sum(axis=1)
            order = hashes.argsort()
        return cls(
            predictions=predictions[order],
            row_indices=row_indices[order],
            neighborhood_size=min(neighborhood_size, len(row_indices)),
            weights=None if weights is None else weights[order],
        )

    @cached_property
    def _search(self) -> _SortedSearch | _TreeSearch:
        """The search among the predictions. It is built on first use, and not saved."""
        search_type = _SortedSearch if self.predictions.shape[1] == 1 else _TreeSearch
        chances = _Chances(self.weights)
        return search_type(self.predictions, self.neighborhood_size, chances)

    def draw(self, recipient_predictions: Array, uniforms: Array) -> Array:
        """Draw a near donor for each recipient, and return the donors' row indices.

        ``recipient_predictions`` has the shape (n_recipients, n_dimensions).
        """
        positions = self._search.draw_positions(recipient_predictions, uniforms)
        return self.row_indices[positions]
