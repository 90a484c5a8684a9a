"""What the regressions run on: numbers, bends in them, and an indicator for each level.

The table's cells are an array of columns by rows. Features are made from it a block of
rows at a time, so many levels cost no memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.records import saved_as
from .._utils.typing import Array
from .variables import Variable

_BLOCK_VALUES = 2**17
#: A regression takes all the other features if it has this many rows for each. If not, it
#: takes the best few, which need more rows each, because choosing them overfits too.
_ROWS_FOR_EACH, _ROWS_FOR_EACH_CHOSEN = 2, 8
_FEWEST_CHOSEN, _MOST_PREDICTORS = 2, 160
#: With rows to spare, each number's line may bend at these quantiles. Otherwise a curve's
#: misfit leaks into the other slopes, and a U shape is not seen at all.
_BENDS, _MOST_BENDS, _ROWS_FOR_EACH_WITH_BENDS = [0.25, 0.5, 0.75], 48, 20
#: Rows that are enough to rank the features by, and to place the bends.
_RANKING_ROWS = 2000
#: A column's companions are known at its gaps less than this times as often as usual.
_COMPANION_SHARE = 0.75


def _some_of(values: Array) -> Array:
    return values[:: len(values) // _RANKING_ROWS + 1]


def _bends_in(values: Array) -> Array:
    values = _some_of(values)
    bends = np.unique(np.quantile(values, _BENDS, method="lower"))
    return bends[(bends > values.min()) & (bends < values.max())]


@saved_as(columns="columns", floors="floors", levels="levels")
@dataclass(frozen=True)
class Features:
    """Each is a column's number, raised to a floor; or else whether it is at a level."""

    columns: Array
    #: -inf for a number as it is, and for an indicator.
    floors: Array
    #: NaN for a number.
    levels: Array

    @classmethod
    def of(cls, variables: Sequence[Variable], cells: Array) -> "Features":
        features: list[tuple[int, float, float]] = []
        n_numbers = sum(each.levels is None for each in variables)
        can_bend = (n_numbers - 1) * len(_BENDS) <= _MOST_BENDS
        for j, variable in enumerate(variables):
            if variable.levels is not None:
                features += [(j, -np.inf, level) for level in range(len(variable.levels))]
                continue
            bends = _bends_in(cells[j]) if can_bend else np.empty(0)
            features += [(j, floor, np.nan) for floor in (-np.inf, *bends)]
        columns, floors, levels = np.reshape(features, (-1, 3)).T
        return cls(columns.astype(np.int64), floors, levels)

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, which: Array | slice) -> "Features":
        return Features(self.columns[which], self.floors[which], self.levels[which])

    @cached_property
    def _indicators(self) -> Array:
        return np.flatnonzero(self.levels >= 0)

    @cached_property
    def _has_bends(self) -> bool:
        return bool(np.isfinite(self.floors).any())

    def at(self, cells: Array, rows: Array | slice) -> Array:
        """A new array of features by rows."""
        columns = self.columns if isinstance(rows, slice) else self.columns[:, None]
        values = cells[columns, rows]
        if self._has_bends:
            np.maximum(values, self.floors[:, None], out=values)
        if len(some := self._indicators):
            values[some] = values[some] == self.levels[some, None]
        return values

    def blocks(self, n_rows: int) -> list[slice]:
        step = _BLOCK_VALUES // (len(self.columns) + 1) + 1
        return [slice(start, start + step) for start in range(0, n_rows, step)]


class Chooser:
    """Picks each column's predictors among the features of the others."""

    def __init__(self, features: Features, cells: Array, known: Array) -> None:
        self.features, self.cells, self.known = features, cells, known
        self._known_shares = known.mean(axis=1)

    def _directions(self, rows: Array) -> Array:
        """The features at some of these rows, such that a product is a correlation."""
        values = self.features.at(self.cells, _some_of(rows))
        values -= values.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(values, axis=1, keepdims=True)
        return values / np.where(lengths > 0, lengths, np.inf)

    @cached_property
    def _at_all_rows(self) -> Array:
        return self._directions(np.arange(self.cells.shape[1]))

    def companions(self, j: int, among: Sequence[int]) -> list[int]:
        """Those of these columns that go missing together with column ``j``."""
        gaps, columns = _some_of(np.flatnonzero(~self.known[j])), np.array(among, np.intp)
        at_gaps = self.known[columns[:, None], gaps].mean(axis=1)
        return columns[at_gaps < _COMPANION_SHARE * self._known_shares[columns]].tolist()

    def choose(self, j: int, without: Sequence[int]) -> tuple[Features, int]:
        """The predictors of column ``j``, then its own features; and how many predict."""
        is_own, known = self.features.columns == j, self.known[j]
        is_straight, n_known = np.isinf(self.features.floors), int(known.sum())
        may_predict = np.ones(len(self.known), bool)
        may_predict[[j, *without]] = False
        own = np.flatnonzero(is_own & is_straight)
        others = np.flatnonzero(may_predict[self.features.columns])
        if len(others) > min(n_known // _ROWS_FOR_EACH_WITH_BENDS, _MOST_PREDICTORS):
            others = others[is_straight[others]]
        if len(others) > min(n_known // _ROWS_FOR_EACH, _MOST_PREDICTORS):
            is_common = 2 * n_known > len(known)
            directions = (
                self._at_all_rows
                if is_common
                else self._directions(np.flatnonzero(known))
            )
            strength = abs(directions @ directions[own].T).max(axis=1, initial=0)
            few = max(n_known // _ROWS_FOR_EACH_CHOSEN, _FEWEST_CHOSEN)
            others = others[
                np.argsort(-strength[others], kind="stable")[: min(few, _MOST_PREDICTORS)]
            ]
        return self.features[np.concatenate([others, own])], len(others)
