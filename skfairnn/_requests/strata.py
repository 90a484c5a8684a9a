"""Strata as users label them, and as the codes that an index keeps."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array


def _columns(strata: Any, n_rows: int) -> list[Any]:
    if hasattr(strata, "iloc"):
        table = strata.ndim == 2
        columns = [column for _, column in strata.items()] if table else [strata]
    else:  # a list is read as objects, or NaN among words would become a word
        strata = np.asarray(strata, None if hasattr(strata, "dtype") else object)
        columns = list(strata.T) if strata.ndim == 2 else [strata]
    if strata.ndim not in (1, 2) or len(strata) != n_rows or not columns:
        raise InvalidArgumentError(
            f"strata must have one label, or one row of labels, for each of the {n_rows} "
            f"rows of X. Got shape {strata.shape}."
        )
    return columns


def _numbered(values: Array) -> tuple[Array, Array]:
    """The distinct values, and each one's place among them."""
    if values.dtype.kind in "biu" and values.min() >= 0 and values.max() <= len(values):
        seen = np.bincount(codes := values.astype(np.intp, copy=False)) > 0
        return np.flatnonzero(seen), (np.cumsum(seen) - 1)[codes]  # with no sorting
    return np.unique(values, return_inverse=True)


def _factorized(column: Any) -> tuple[list[Any], Array]:
    """The distinct labels as Python's own values, and each row's place among them."""
    if hasattr(column, "factorize") and np.asarray(column.iloc[:1]).dtype == object:
        places, distinct = column.factorize(use_na_sentinel=False)
        return list(distinct), places
    values = np.asarray(column)
    if values.dtype == object:
        known: dict[Any, int] = {}
        places = np.array(
            [known.setdefault(value, len(known)) for value in values.tolist()]
        )
        return list(known), places
    distinct, places = _numbered(values)
    if values.dtype.kind in "mM":  # in one unit, so that equal times are equal labels
        distinct = distinct.astype(f"{values.dtype.kind}8[us]")
    return distinct.tolist(), places


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA has no truth value
        return True


def _labels(columns: list[Any]) -> tuple[list[tuple[Any, ...]], Array]:
    """The distinct rows of labels, and each row's place among them."""
    rows: list[tuple[Any, ...]] = []
    for column in columns:
        try:
            labels, own = _factorized(column)
        except TypeError as error:
            raise InvalidArgumentError(
                f"strata must hold labels such as numbers or strings: {error}."
            ) from None
        if missing := np.flatnonzero(list(map(_is_missing, labels))).tolist():
            raise InvalidArgumentError(
                "strata has a missing label, first in row "
                f"{np.isin(own, missing).argmax()}. Drop such rows, or give them a label "
                "of their own."
            )
        if not rows:
            rows, places = list(zip(labels)), own
            continue
        pairs, places = _numbered(places * len(labels) + own)
        rows = [
            (*rows[j // len(labels)], labels[j % len(labels)]) for j in pairs.tolist()
        ]
    return rows, places


def _kinds(rows: Any) -> set[tuple[bool, ...]]:
    return {tuple(isinstance(label, str) for label in row) for row in rows}


@dataclass(frozen=True)
class Strata:
    """The code of each stratum seen in fit, and the names of the labels' columns."""

    codes: dict[tuple[Any, ...], int] = field(default_factory=dict)
    names: list[Any] = field(default_factory=list)

    def _read(self, strata: Any, n_rows: int) -> tuple[list[tuple[Any, ...]], Array]:
        names = list(getattr(strata, "columns", ()))
        if names and self.names and names != self.names:
            raise InvalidArgumentError(
                f"strata has the columns {names}, but in fit it had {self.names}."
            )
        rows, places = _labels(_columns(strata, n_rows))
        foreign = self.codes and self.codes.keys().isdisjoint(rows)
        if foreign and _kinds(rows).isdisjoint(_kinds(self.codes)):
            raise InvalidArgumentError(
                f"strata has labels such as {rows[0]}, unlike those of the fit, such as "
                f"{next(iter(self.codes))}."
            )
        return rows, places

    def extended(self, strata: Any, n_rows: int) -> tuple["Strata", Array]:
        """With the strata of new rows; and those rows' codes."""
        (rows, places), codes = self._read(strata, n_rows), dict(self.codes)
        own = np.array([codes.setdefault(row, len(codes)) for row in rows], np.int32)
        names = self.names or list(getattr(strata, "columns", ()))
        return Strata(codes, names), own[places]

    def encode(self, strata: Any, n_rows: int) -> Array:
        """The codes of queries; -1 for a stratum that has no rows."""
        rows, places = self._read(strata, n_rows)
        return np.array([self.codes.get(row, -1) for row in rows], np.int32)[places]
