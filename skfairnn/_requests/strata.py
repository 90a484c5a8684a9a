"""Strata as users label them, and as the codes that an index keeps."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._tables.column import Column, factorize_values
from .._tables.labels import Vocabulary, factorize_labels
from .._tables.reading import Table, read_table
from .._utils.checks import InvalidArgumentError
from .._utils.records import saved_as
from .._utils.typing import Array

Stratum = tuple[Any, ...]


def _labels(column: Column) -> tuple[list[Any], Array]:
    column.check_no_missing(
        "strata", "label", "Drop such rows, or give them a label of their own."
    )
    try:
        return factorize_labels(column)
    except TypeError as error:
        raise InvalidArgumentError(
            f"{column.describe('strata')} must hold labels such as numbers or strings: "
            f"{error}."
        ) from None


def _combined(columns: list[tuple[list[Any], Array]]) -> tuple[list[Stratum], Array]:
    """The distinct rows of labels, and each row's place among them."""
    (labels, places), *others = columns
    rows: list[Stratum] = list(zip(labels))
    for labels, own in others:
        pairs, places = factorize_values(places.astype(np.int64) * len(labels) + own)
        rows = [
            (*rows[j // len(labels)], labels[j % len(labels)]) for j in pairs.tolist()
        ]
    return rows, places


@saved_as(codes="codes", names="names")
@dataclass(frozen=True)
class Strata:
    """The code of each stratum seen in fit, and the names of the labels' columns."""

    codes: dict[Stratum, int] = field(default_factory=dict)
    names: list[Any] = field(default_factory=list)

    @cached_property
    def _vocabularies(self) -> list[Vocabulary]:
        return [Vocabulary(labels) for labels in zip(*self.codes, strict=True)]

    def _check_shape(self, table: Table, n_rows: int) -> None:
        if not table.columns or table.shape[0] != n_rows:
            raise InvalidArgumentError(
                "strata must have one label, or one row of labels, for each of the "
                f"{n_rows} rows of X. Got shape {table.shape}."
            )
        if table.names and self.names and table.names != self.names:
            raise InvalidArgumentError(
                f"strata has the columns {table.names}, but in fit it had {self.names}."
            )
        if self.codes and len(table.columns) != len(self._vocabularies):
            raise InvalidArgumentError(
                f"strata has {len(table.columns)} labels in a row, unlike those of the "
                f"fit, which had {len(self._vocabularies)}."
            )

    def _read(self, table: Table, n_rows: int) -> tuple[list[Stratum], Array]:
        self._check_shape(table, n_rows)
        columns = [_labels(column) for column in table.columns]
        known = self._vocabularies or [Vocabulary([])] * len(columns)
        for column, (labels, _), vocabulary in zip(
            table.columns, columns, known, strict=True
        ):
            vocabulary.check(labels, column.describe("strata"))
        return _combined(columns)

    def with_rows_added(self, strata: Any, n_rows: int) -> tuple["Strata", Array]:
        """With the strata of new rows; and those rows' codes."""
        table, codes = read_table(strata), dict(self.codes)
        rows, places = self._read(table, n_rows)
        new = [row for row in dict.fromkeys(rows) if row not in codes]
        first = max(codes.values(), default=-1) + 1
        codes.update(zip(new, range(first, first + len(new)), strict=True))
        own = np.array([codes[row] for row in rows], np.int32)
        return Strata(codes, self.names or table.names), own[places]

    def encode(self, strata: Any, n_rows: int) -> Array:
        """The codes of queries; -1 for a stratum that has no rows."""
        rows, places = self._read(read_table(strata), n_rows)
        return np.array([self.codes.get(row, -1) for row in rows], np.int32)[places]
