"""Convert the user's strata, labels or groups to the integer codes of an index.

The user gives one or more columns of labels, and each distinct combination is one group.
``argument`` is always the name of the user's argument, for error messages.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._tables.column import Column, factorize_values
from .._tables.labels import Vocabulary, check_labels, factorize_labels
from .._tables.reading import Table, read_table
from .._utils.caching import cached_property
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array
from .._utils.warning import warn

#: A group is a tuple with one label for each column.
Group = tuple[Any, ...]

#: This is the code of a group that has no training rows. It matches no row.
UNSEEN = -1
#: Each page of a codebook has at least this many times as many groups as the next.
_MIN_PAGE_SIZE_RATIO = 2


def _factorize_column(column: Column, argument: str) -> tuple[list[Any], Array]:
    """Return a column's distinct labels, and the position of each row's label in them."""
    column.check_no_missing(
        argument, "label", "Drop such rows, or give them a label of their own."
    )
    try:
        return factorize_labels(column)
    except TypeError as error:
        raise InvalidArgumentError(
            f"{column.describe(argument)} must hold labels such as numbers or strings: "
            f"{error}."
        ) from None


def _refuse_several_labels(table: Table, argument: str) -> None:
    """Refuse a 0/1 matrix that gives a row several labels, which would count as one."""
    if len(table.columns) < 2 or not all(column.is_numeric for column in table.columns):
        return
    matrix = np.column_stack([column.values for column in table.columns])
    if np.isin(matrix, [0, 1]).all() and (matrix.sum(axis=1) > 1).any():
        raise InvalidArgumentError(
            f"{argument} is a 0/1 matrix with several labels for a row, but only one is "
            "supported. To leave out the rows that share any label with a query, pass "
            "exclude=csr_array(query_labels) @ csr_array(labels).T."
        )


def _combine_columns(
    factorized_columns: list[tuple[list[Any], Array]],
) -> tuple[list[Group], Array]:
    """Return the label combinations that occur, and the position of each row's in them.

    Each item of ``factorized_columns`` is a result of `_factorize_column`.
    """
    first_labels, group_of_row = factorized_columns[0]
    groups: list[Group] = [(label,) for label in first_labels]

    # Add one column at a time. Each pair of a group so far and a label of the new
    # column is encoded as one integer, so that NumPy can find the distinct pairs.
    for labels, label_of_row in factorized_columns[1:]:
        n_labels = len(labels)
        distinct_pairs, group_of_row = factorize_values(
            group_of_row.astype(np.int64) * n_labels + label_of_row
        )
        groups = [
            (*groups[pair // n_labels], labels[pair % n_labels])
            for pair in distinct_pairs.tolist()
        ]
    return groups, group_of_row


@dataclass(frozen=True)
class _Page:
    """Some of the groups of a codebook. A page is never empty, and never modified."""

    codes: dict[Group, int]

    @cached_property
    def vocabularies(self) -> list[Vocabulary]:
        """For each column, the labels that it has in these groups."""
        labels_by_column = zip(*self.codes, strict=True)
        return [Vocabulary(labels) for labels in labels_by_column]


@dataclass(frozen=True)
class Codebook:
    """The groups of the training rows, each with an integer code.

    A codebook is never modified, because other threads may be reading it. To spare
    ``partial_fit`` a copy of all the groups, they are kept on a few pages, which the
    old and the new codebook share.
    """

    #: The pages, from largest to smallest. No group is on two of them.
    pages: tuple[_Page, ...] = ()
    #: The names of the columns of labels, or an empty list if they had none.
    names: list[Any] = field(default_factory=list)
    next_code: int = 0

    @classmethod
    def from_dict(cls, codes: dict[Group, int], names: list[Any]) -> "Codebook":
        pages = (_Page(codes),) if codes else ()
        return cls(pages, names, next_code=max(codes.values(), default=-1) + 1)

    @property
    def n_groups(self) -> int:
        return sum(len(page.codes) for page in self.pages)

    def restricted_to(self, codes: Array) -> "Codebook":
        """Return the codebook without the groups whose codes are not among these."""
        used_codes = set(np.unique(codes).tolist())
        kept = {
            group: code for group, code in self.as_dict().items() if code in used_codes
        }
        return Codebook.from_dict(kept, self.names)

    def as_dict(self) -> dict[Group, int]:
        """Return the code of every group, in a new dict."""
        codes: dict[Group, int] = {}
        for page in self.pages:
            codes.update(page.codes)
        return codes

    def _look_up(self, groups: list[Group]) -> list[int]:
        """Return the code of each of these groups, or `UNSEEN`."""
        codes = [UNSEEN] * len(groups)
        for page in self.pages:
            # `get` keeps the code so far if the group is not on this page.
            codes = list(map(page.codes.get, groups, codes))
        return codes

    def _check_shape(self, table: Table, n_rows: int, argument: str) -> None:
        """Check that a table of labels has ``n_rows`` rows and the columns of ``fit``."""
        if not table.columns or table.shape[0] != n_rows:
            raise InvalidArgumentError(
                f"{argument} must have one label, or one row of labels, for each of the "
                f"{n_rows} rows of X. Got shape {table.shape}."
            )
        if table.names and self.names and table.names != self.names:
            raise InvalidArgumentError(
                f"{argument} has the columns {table.names}, but in fit it had "
                f"{self.names}."
            )
        if not self.pages:
            return
        n_fitted_columns = len(self.pages[0].vocabularies)
        if len(table.columns) != n_fitted_columns:
            raise InvalidArgumentError(
                f"{argument} has {len(table.columns)} labels for each row, but in fit it "
                f"had {n_fitted_columns}. Pass the same columns as in fit."
            )

    def _check_and_factorize(
        self, table: Table, n_rows: int, argument: str
    ) -> tuple[list[Group], Array]:
        """Check a table of labels against those of ``fit``, and find its groups.

        Return the groups that occur, and the position of each row's group in that list.
        A group can be listed twice, if its labels were given in several types.
        """
        self._check_shape(table, n_rows, argument)
        if argument in ("labels", "exclude_labels"):
            _refuse_several_labels(table, argument)
        factorized_columns = []
        for j, column in enumerate(table.columns):
            labels, label_of_row = _factorize_column(column, argument)
            # Refuse labels that look like a mistake of type, such as "1" where fit had 1.
            vocabularies = [page.vocabularies[j] for page in self.pages]
            check_labels(labels, vocabularies, column.describe(argument))
            factorized_columns.append((labels, label_of_row))
        return _combine_columns(factorized_columns)

    def _pages_with(self, new_codes: dict[Group, int]) -> tuple[_Page, ...]:
        """Return the pages with these codes added, on a page that absorbs small ones."""
        if not new_codes:
            return self.pages
        pages = list(self.pages)
        while pages and len(pages[-1].codes) < _MIN_PAGE_SIZE_RATIO * len(new_codes):
            new_codes = pages.pop().codes | new_codes
        return (*pages, _Page(new_codes))

    def with_rows_added(
        self, labels: Any, n_rows: int, argument: str
    ) -> tuple["Codebook", Array]:
        """Return a codebook with the groups of these new rows added, and their codes."""
        table = read_table(labels)
        groups, group_of_row = self._check_and_factorize(table, n_rows, argument)

        codes = self._look_up(groups)
        new_codes: dict[Group, int] = {}
        for j, group in enumerate(groups):
            if codes[j] == UNSEEN:
                codes[j] = new_codes.setdefault(group, self.next_code + len(new_codes))

        codebook = Codebook(
            pages=self._pages_with(new_codes),
            names=self.names or table.names,
            next_code=self.next_code + len(new_codes),
        )
        return codebook, np.array(codes, np.int32)[group_of_row]

    def encode(self, labels: Any, n_rows: int, argument: str) -> Array:
        """Return the code of each of ``n_rows`` queries, or `UNSEEN` for a new group."""
        table = read_table(labels)
        groups, group_of_row = self._check_and_factorize(table, n_rows, argument)
        return np.array(self._look_up(groups), np.int32)[group_of_row]


def check_given_as_in_fit(argument: str, value: Any, codebook: Codebook | None) -> None:
    """Raise an error if only one of this call and ``fit`` was given an argument.

    ``value`` is what this call was given, and ``codebook`` is None if ``fit`` was not.
    """
    if value is not None and codebook is None:
        raise InvalidArgumentError(
            f"{argument} were given, but the rows were fitted without {argument}. Pass "
            f"{argument} to fit too."
        )
    if value is None and codebook is not None:
        raise InvalidArgumentError(
            f"The rows were fitted with {argument}, so X needs them too. Pass {argument}."
        )


def encode_excluded_labels(
    labels: Any, n_queries: int, codebook: Codebook | None
) -> Array:
    """Return the code of the label that each query excludes.

    ``codebook`` is None if ``fit`` was given no labels. An unseen label excludes nothing.
    That is usual for one query, but for a whole batch it suggests a mistake.
    """
    if codebook is None:
        raise InvalidArgumentError(
            "exclude_labels was given, but the rows were fitted without labels. "
            "Pass them to fit, as in fit(X, labels=y)."
        )
    codes = codebook.encode(labels, n_queries, "exclude_labels")
    if n_queries > 1 and (codes == UNSEEN).all():
        warn(
            "No training row has any of the labels in exclude_labels, so nothing is "
            "excluded. Check that they are spelled as the labels in fit were."
        )
    return codes
