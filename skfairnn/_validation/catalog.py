"""Translate the names that a user has for training rows into codes and positions."""

from dataclasses import dataclass, field, replace
from typing import Any

from .._index.protocol import AnyIndex
from .._metrics.row_codes import RowCodes
from .._requests.codebook import Codebook, check_given_as_in_fit, encode_excluded_labels
from .._utils.typing import Array
from .alignment import IndexDigest, check_aligned, check_not_labels
from .exclusions import check_exclude


@dataclass(frozen=True)
class Catalog:
    """What an estimator knows of its training rows that the index does not."""

    #: The number of rows in the first batch, or `MAX_ROWS` if that is not known.
    n_rows_at_fit: int
    #: The pandas index of the rows, or None unless they all had one.
    pandas_index: IndexDigest | None = field(default_factory=IndexDigest)
    #: The integer codes of the "strata", "labels" and "groups" that ``fit`` was given.
    codebooks: dict[str, Codebook] = field(default_factory=dict)

    def with_rows_added(
        self, X: Any, n_rows: int, reset: bool, arguments: dict[str, Any]
    ) -> tuple["Catalog", RowCodes]:
        """Return a catalog with the rows of the user's ``X`` added, and their codes.

        ``arguments`` has their strata, labels or groups. ``reset`` marks the first batch.
        """
        check_aligned(X, **arguments)
        pandas_index = self.pandas_index
        if pandas_index is not None:
            pandas_index = pandas_index.with_rows_added(X)

        codebooks = dict(self.codebooks)
        codes = {}
        for name, value in arguments.items():
            if not reset:
                check_given_as_in_fit(name, value, codebooks.get(name))
            if value is not None:
                codebook = codebooks.get(name, Codebook())
                codebooks[name], codes[name] = codebook.with_rows_added(
                    value, n_rows, name
                )
        catalog = replace(self, pandas_index=pandas_index, codebooks=codebooks)
        return catalog, RowCodes(**codes)

    def restricted_to(self, codes: RowCodes) -> "Catalog":
        """Return a catalog without the entries that none of these rows has."""
        codebooks = {
            name: codebook.restricted_to(getattr(codes, name))
            for name, codebook in self.codebooks.items()
        }
        return replace(self, codebooks=codebooks)

    def encode_strata(self, strata: Any, n_queries: int) -> dict[str, Array]:
        """Return the queries' strata as fields of `Constraints`."""
        check_given_as_in_fit("strata", strata, self.codebooks.get("strata"))
        if strata is None:
            return {}
        return {"strata": self.codebooks["strata"].encode(strata, n_queries, "strata")}

    def encode_exclusions(
        self, exclude: Any, exclude_labels: Any, n_queries: int, index: AnyIndex
    ) -> dict[str, Array]:
        """Return the rows and labels that queries exclude as fields of `Constraints`."""
        constraints: dict[str, Array] = {}
        if exclude is not None:
            check_not_labels(exclude, self.pandas_index, "exclude")
            constraints |= check_exclude(exclude, n_queries, index, self.n_rows_at_fit)
        if exclude_labels is not None:
            constraints["excluded_labels"] = encode_excluded_labels(
                exclude_labels, n_queries, self.codebooks.get("labels")
            )
        return constraints
