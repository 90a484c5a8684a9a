"""Refuse text that the imputer would take as labels, but that is not meant so."""

import re
from collections.abc import Collection

import numpy as np

from ..._tables.column import Column
from ..._utils.checks import InvalidArgumentError
from .text import (
    has_digit_ids,
    observed_texts,
    parse_number,
    parse_numbers,
    parse_time,
    parse_times,
)

#: Words such as "None", "Nan" and "unknown" are left out, since they are often labels.
_USUAL_MARKERS = frozenset(
    [
        *["?", "??", ".", "..", "-", "--", "\N{EN DASH}", "\N{EM DASH}", r"\N"],
        *["NA", "na", "N/A", "n/a", "N.A.", "n.a.", "#N/A", "<NA>"],
        *["NaN", "nan", "NaT", "NULL", "null", "(null)"],
    ]
)
_TWO_LETTER_CODE = re.compile(r"[A-Z]{2}|[a-z]{2}")

_SIGN = r"[-+\N{MINUS SIGN}]?"
_CURRENCY = r"(?:[$€£¥₹]|R\$|USD|EUR|GBP|CHF)"
#: This matches numbers as people write them: "12,5", "1 200", "$12.5", "<5" or "12 kg".
_LIKE_A_NUMBER = re.compile(
    rf"[<>≤≥~=('\"]*\s?{_SIGN}(?:{_CURRENCY}\s?)?{_SIGN}"
    r"(?:\d{1,3}(?:[,.'\N{RIGHT SINGLE QUOTATION MARK}\s]\d{3})+|\d+|(?=[.,]\d))"
    r"(?:[.,]\d+)?(?:[eE][-+]\d+)?"
    rf"(?:\s?(?:%|{_CURRENCY})|\s[a-z]{{1,3}})?[-)\"]?"
)
#: Such a value may be a code, as in a column of "1", "2", "3" and "4+".
_LIKE_A_CODE = re.compile(r"(-?\d+|[<>≤≥=]+\s?-?\d+(\.\d+)?)(\s[a-z]+)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_LIKE_A_TIME = re.compile(
    r"(?:[a-z]{3,9},? )?"  # The day of the week.
    r"(?:\d\d?[./-] ?\d\d?[./-] ?\d{4}|\d\d?[/-]\d\d?[/-]\d\d|\d\d\.\d\d\.\d\d"
    r"|\d{4}[./-]\d\d?[./-]\d\d?"
    rf"|\d\d?\.?[ -]?{_MONTH},?[ -]?\d{{2,4}}|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}})"
    r"(?:,?[ T]\d\d?:\d\d.*)?"
    r"|\d+:\d\d(?::\d\d)?(?: ?[ap]m)?",
    re.IGNORECASE,
)
#: A column looks like numbers or times if at most this fraction of its values do not.
_MAX_OTHER_FRACTION = 0.2
#: That is judged on about this many evenly spaced rows.
_N_SAMPLED_ROWS = 1000
#: Up to this many distinct whole numbers serve well as labels, if they repeat.
_MAX_CODES = 20
#: Up to this many are taken for codes even if they do not repeat.
_MAX_UNREPEATED_CODES = 4
#: Among more, the codes that are not plain numbers, such as "9+", make up at least this
#: fraction of the rows. Rarer ones are more likely to be stray entries among numbers.
_MIN_TEXT_CODE_FRACTION = 0.02

#: Texts are ids if there are at least this many, and this fraction of them is distinct.
_MIN_IDS = 10
_MIN_DISTINCT_FRACTION = 0.95


def refuse_suspicious_text(column: Column) -> None:
    """Raise an error if a column of labels seems to hold markers, numbers or times.

    A categorical dtype declares that the values are labels, so only markers count there.
    """
    texts = set(observed_texts(column))
    if not texts:
        return
    refuse_markers(column, texts, training_texts=texts)
    if column.is_categorical:
        return

    observed = column.values[~column.missing]
    step = max(1, len(observed) // _N_SAMPLED_ROWS)
    sample = [str(value).strip() for value in observed[::step]]
    if _mostly_match(sample, _LIKE_A_TIME):
        kind = "dates or times"
        odd_texts = [text for text in texts if parse_time(text) is None]
        remedy = "Parse the column first, as pandas.to_datetime does with a format"
    elif _mostly_match(sample, _LIKE_A_NUMBER) and not _are_codes(sample):
        kind = "numbers"
        odd_texts = [text for text in texts if parse_number(text) is None]
        remedy = "Convert the column to numbers first"
    else:
        return
    if odd_texts:
        cause = f"of values such as {min(odd_texts)!r}"
    else:
        cause = "it mixes forms, such as times with and without a zone"
    raise InvalidArgumentError(
        f"{column.describe('X')} looks like {kind}, but cannot be read as such "
        f"because {cause}. {remedy}, or list the values that mean 'missing' in "
        "missing_values. If they are labels, make the column categorical."
    )


def holds_ids(column: Column) -> bool:
    """Return whether a column holds text that identifies its rows."""
    texts = observed_texts(column)
    if column.is_categorical or len(texts) < _MIN_IDS:
        return False
    if len(set(texts)) < _MIN_DISTINCT_FRACTION * len(texts):
        return False
    is_quantity = parse_numbers(column) is not None and not has_digit_ids(column)
    return not is_quantity and parse_times(column) is None


def refuse_missing_id(column: Column) -> None:
    """Raise an error if a row would get the id of another row."""
    column.check_no_missing(
        "X",
        "value",
        "Its texts are unique, like ids, so no other row's would be right. Drop such "
        "rows, or leave the column out, for example by making it the index.",
    )


def refuse_markers(
    column: Column, texts: Collection[str], training_texts: Collection[str]
) -> None:
    """Raise an error if one of a column's ``texts`` usually means "missing".

    ``training_texts`` are the column's distinct texts in ``fit``. They can show that a
    usual marker is a label in this column.
    """
    markers = [
        text
        for text in texts
        if text.strip() in _USUAL_MARKERS and not _is_label(text.strip(), training_texts)
    ]
    if markers:
        markers.sort()
        raise InvalidArgumentError(
            f"{column.describe('X')} holds {markers[0]!r}, which usually marks a missing "
            f"value. To have it filled, add {markers!r} to missing_values. If it is a "
            "label, rename it."
        )


def _is_label(marker: str, texts: Collection[str]) -> bool:
    """Return whether a usual marker fits in with the other texts of its column."""
    if marker in ("-", "--"):
        return "+" in texts
    if marker in ("NA", "na"):
        # Among two-letter codes it is one too, such as that of Namibia.
        others = [text.strip() for text in texts if text.strip() != marker]
        codes = [text for text in others if _TWO_LETTER_CODE.fullmatch(text)]
        n_codes = sum(code.isupper() == marker.isupper() for code in codes)
        return 2 * n_codes > len(others)
    return False


def _mostly_match(texts: list[str], pattern: re.Pattern[str]) -> bool:
    """Return whether nearly all texts match a pattern. One exception is always let by."""
    n_matches = np.count_nonzero([bool(pattern.fullmatch(text)) for text in texts])
    n_others = len(texts) - n_matches
    max_others = max(1, _MAX_OTHER_FRACTION * len(texts))
    return bool(n_others <= max_others and n_others < n_matches)


def _are_codes(texts: list[str]) -> bool:
    """Return whether some texts are a few whole numbers, and codes such as "4+"."""
    numbers = {text for text in texts if _LIKE_A_NUMBER.fullmatch(text)}
    if not all(_LIKE_A_CODE.fullmatch(text) for text in numbers):
        return False
    if len(numbers) <= _MAX_UNREPEATED_CODES:
        return True
    n_text_codes = sum(parse_number(text) is None for text in texts)
    has_text_codes = n_text_codes >= _MIN_TEXT_CODE_FRACTION * len(texts)
    return has_text_codes and len(numbers) <= min(_MAX_CODES, len(texts) // 2)
