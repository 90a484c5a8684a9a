"""Convert the user's stratum labels to the integer codes that an index stores.

A query only gets neighbors from its own stratum. The user gives one or more columns of
labels, and each distinct combination of labels is one stratum.
"""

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

#: A stratum is a tuple with one label for each column.
Stratum = tuple[Any, ...]


def _factorize_column(column: Column) -> tuple[list[Any], Array]:
    """Return a column's distinct labels, and the position of each row's label in them.

    Raise an error for a missing value, or for a value that cannot be a label.
    """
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


def _combine_columns(
    factorized_columns: list[tuple[list[Any], Array]],
) -> tuple[list[Stratum], Array]:
    """Return the label combinations that occur, and the position of each row's in them.

    Each item of ``factorized_columns`` holds the distinct labels of one column, and the
    position of each row's label in them.
    """
    first_labels, stratum_of_row = factorized_columns[0]
    strata: list[Stratum] = [(label,) for label in first_labels]

    # Add one column at a time. Each pair of a stratum so far and a label of the new
    # column is encoded as one integer, so that NumPy can find the distinct pairs.
    for labels, label_of_row in factorized_columns[1:]:
        n_labels = len(labels)
        distinct_pairs, stratum_of_row = factorize_values(
            stratum_of_row.astype(np.int64) * n_labels + label_of_row
        )
        strata = [
            (*strata[pair // n_labels], labels[pair % n_labels])
            for pair in distinct_pairs.tolist()
        ]
    return strata, stratum_of_row


@saved_as(codes="codes", names="names")
@dataclass(frozen=True)
class Strata:
    """The strata that were seen in ``fit``."""

    #: The integer code of each stratum.
    codes: dict[Stratum, int] = field(default_factory=dict)
    #: The names of the columns of labels, or an empty list if they had none.
    names: list[Any] = field(default_factory=list)

    @cached_property
    def _vocabularies(self) -> list[Vocabulary]:
        """For each column, the labels that it had in ``fit``."""
        # The keys of `codes` are tuples of labels. Transpose them into columns.
        labels_by_column = zip(*self.codes, strict=True)
        return [Vocabulary(labels) for labels in labels_by_column]

    def _check_shape(self, table: Table, n_rows: int) -> None:
        """Check that a table of labels has ``n_rows`` rows and the columns of ``fit``."""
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

    def _check_and_factorize(
        self, table: Table, n_rows: int
    ) -> tuple[list[Stratum], Array]:
        """Check a table of labels against those of ``fit``, and find its strata.

        Return the strata that occur, and the position of each row's stratum in that
        list. A stratum can be listed twice, if its labels were given in several types.
        """
        self._check_shape(table, n_rows)
        factorized_columns = [_factorize_column(column) for column in table.columns]
        # Refuse labels that look like a mistake of type, such as "1" where fit had 1. In
        # the first fit there are no earlier labels.
        vocabularies = self._vocabularies or [Vocabulary([])] * len(table.columns)
        for column, (labels, _), vocabulary in zip(
            table.columns, factorized_columns, vocabularies, strict=True
        ):
            vocabulary.check(labels, column.describe("strata"))
        return _combine_columns(factorized_columns)

    def with_rows_added(self, strata: Any, n_rows: int) -> tuple["Strata", Array]:
        """Register the strata of ``n_rows`` new training rows.

        ``strata`` is the user's argument. Return a new `Strata` in which the unseen
        strata have codes too, and the code of each new row.
        """
        table = read_table(strata)
        found_strata, stratum_of_row = self._check_and_factorize(table, n_rows)

        codes = dict(self.codes)
        next_code = max(codes.values(), default=-1) + 1
        for stratum in found_strata:
            if stratum not in codes:
                codes[stratum] = next_code
                next_code += 1

        found_codes = np.array([codes[stratum] for stratum in found_strata], np.int32)
        return Strata(codes, self.names or table.names), found_codes[stratum_of_row]

    def encode(self, strata: Any, n_rows: int) -> Array:
        """Return the stratum code of each of ``n_rows`` queries.

        ``strata`` is the user's argument. A stratum without training rows gets -1, which
        matches no row.
        """
        table = read_table(strata)
        found_strata, stratum_of_row = self._check_and_factorize(table, n_rows)
        found_codes = [self.codes.get(stratum, -1) for stratum in found_strata]
        return np.array(found_codes, np.int32)[stratum_of_row]
