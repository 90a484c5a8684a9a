"""Work out the sizes of a query's neighborhood from an estimator's parameters."""

from dataclasses import dataclass
from typing import Any

from .._index.protocol import AnyIndex
from .._index.small import MAX_SMALL_ROWS
from .._utils.limits import MAX_ROWS
from .._voting.method import Method
from .._voting.sizing import MAX_AUTO_VOTERS
from .._voting.taper import n_tapered_voters

#: This many neighbors are returned if ``n_neighbors`` is not a number.
_DEFAULT_N_NEIGHBORS = 5
#: An automatic neighborhood aims at this many rows for each neighbor that is drawn.
_AUTO_ROWS_PER_NEIGHBOR = 10
#: On small data, an automatic neighborhood is the number of rows divided by this.
_AUTO_SIZE_DIVISOR = 50
#: It always has this many rows for each neighbor, so that a draw is still random.
_MIN_ROWS_PER_NEIGHBOR = 2
#: With a fixed number of voters, an automatic neighborhood has this many rows for each.
_AUTO_ROWS_PER_VOTER = 2

#: A ball reaches at least this many landmarks. With fewer, its size would vary too much.
_MIN_LANDMARKS = 5
#: Under "auto", a large ball reaches this many landmarks, so its size varies by a sixth.
_LANDMARKS_FOR_AUTO_VOTERS = 32
#: With more landmarks than this fraction of the rows, searching all the rows is as quick.
_MAX_LANDMARK_RATE = 0.2


@dataclass
class Sizes:
    """The rules of a sampler, for its current parameters."""

    n_neighbors: Any
    neighborhood_size: Any
    #: The radius that the parameters fix, or None if the data chooses it.
    given_radius: float | None
    #: Whether a query's radius may come from the landmarks.
    allows_landmarks: bool
    #: The number that ``neighborhood_size="auto"`` stands for, if ``fit`` chose one.
    chosen_size: int | None

    def default_n_neighbors(self) -> Any:
        """Return how many neighbors a query method returns if its caller does not say."""
        is_named = isinstance(self.n_neighbors, str)
        return _DEFAULT_N_NEIGHBORS if is_named else self.n_neighbors

    def n_planned(self) -> int:
        """Return the number of neighbors for each query that the index is planned for."""
        return int(self.default_n_neighbors() or _DEFAULT_N_NEIGHBORS)

    def _auto_size(self, n_neighbors: int, n_rows: int) -> int:
        # On small data, keep the ball a small fraction of the rows.
        max_size = max(_MIN_ROWS_PER_NEIGHBOR * n_neighbors, n_rows // _AUTO_SIZE_DIVISOR)
        return min(_AUTO_ROWS_PER_NEIGHBOR * n_neighbors, max_size)

    def ball_size(self, n_rows: int, n_distinct: int = 0) -> int:
        """Return ``neighborhood_size`` as a number from 1 to ``n_rows``.

        An automatic size grows to suit a call that draws ``n_distinct`` different rows.
        """
        if self.neighborhood_size == "auto":
            size = self.chosen_size or self._auto_size(self.n_planned(), n_rows)
            size = max(size, self._auto_size(n_distinct, n_rows))
        else:
            size = int(self.neighborhood_size)
        return max(min(size, n_rows), 1)

    def _min_landmarks(self) -> int:
        return max(self.n_planned(), _MIN_LANDMARKS)

    def landmark_rate(self) -> float:
        """Return the fraction of the rows that should be landmarks, which may be 0."""
        if not self.allows_landmarks:
            return 0.0
        # The rate must not depend on the number of rows, which changes.
        rate = self._min_landmarks() / self.ball_size(MAX_ROWS)
        return rate if rate <= _MAX_LANDMARK_RATE else 0.0

    def n_landmarks_in_ball(self, index: AnyIndex, size: int, n_distinct: int) -> int:
        """Return how many landmarks a ball of this size reaches, or 0 to use none."""
        if not self.allows_landmarks or index.n_active <= MAX_SMALL_ROWS:
            return 0
        n_landmarks = round(index.settings.landmark_rate * size)
        n_needed = max(self._min_landmarks(), n_distinct)
        return n_landmarks if n_landmarks >= n_needed else 0


@dataclass
class VoteSizes(Sizes):
    """The rules of a predictor, whose ``n_neighbors`` may also be "auto" or "all"."""

    has_auto_weights: bool
    #: Whether the user has set a parameter that only matters to drawn voters.
    names_index: bool
    names_strategy: bool

    @property
    def is_auto(self) -> bool:
        """Whether the number of voters is left to the estimator."""
        return self.n_neighbors == "auto"

    @property
    def is_left_to_fit(self) -> bool:
        """Whether the size of the neighborhood is chosen by leave-one-out."""
        return (
            isinstance(self.n_neighbors, str)
            and self.neighborhood_size == "auto"
            and self.given_radius is None
        )

    @property
    def draws_with_replacement(self) -> bool:
        """Whether voters repeat, as a strategy would else return all of a small ball."""
        return self.is_auto and self.names_strategy

    @property
    def may_taper(self) -> bool:
        """Whether the votes are tapered, provided that the chosen size is small."""
        is_free = self.is_auto and self.is_left_to_fit and not self.names_index
        return self.has_auto_weights and is_free

    def method(self) -> Method:
        if self.n_neighbors == "all":
            return Method.LISTED
        if not self.is_auto or self.given_radius is not None or self.names_index:
            return Method.DRAWN
        if self.ball_size(MAX_ROWS) > MAX_AUTO_VOTERS:
            return Method.DRAWN
        return Method.TAPERED if self.may_taper else Method.NEAREST

    def n_auto_voters(self, n_rows: int) -> int:
        """Return the number of voters that a query looks for under "auto"."""
        if self.draws_with_replacement:
            return MAX_AUTO_VOTERS
        n_voters = self.n_planned()
        if self.method() is Method.TAPERED:
            n_voters = n_tapered_voters(n_voters)
        return max(min(n_voters, n_rows), 1)

    def n_planned(self) -> int:
        if not self.is_auto:
            return super().n_planned()
        if self.given_radius is not None:
            return MAX_AUTO_VOTERS
        if self.neighborhood_size != "auto":
            return min(int(self.neighborhood_size), MAX_AUTO_VOTERS)
        return min(self.chosen_size or _DEFAULT_N_NEIGHBORS, MAX_AUTO_VOTERS)

    def _auto_size(self, n_neighbors: int, n_rows: int) -> int:
        return _AUTO_ROWS_PER_VOTER * n_neighbors

    def _min_landmarks(self) -> int:
        return _LANDMARKS_FOR_AUTO_VOTERS if self.is_auto else super()._min_landmarks()

    def landmark_rate(self) -> float:
        # Voters that are not drawn are found exactly.
        return super().landmark_rate() if self.method() is Method.DRAWN else 0.0
