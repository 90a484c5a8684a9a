"""Warn about text that the imputer takes as labels, but that may not be meant so."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from .._utils.warning import warn
from .column import Column
from .text import observed_texts, parse_number, parse_time

#: Words such as "None", "Nan" and "unknown" are left out, since they are often labels.
_USUAL_MARKERS = frozenset(
    [
        *["", "?", "??", ".", "..", "-", "--", "\N{EN DASH}", "\N{EM DASH}", r"\N"],
        *["NA", "na", "N/A", "n/a", "N.A.", "n.a.", "#N/A", "<NA>"],
        *["NaN", "nan", "NaT", "NULL", "null", "(null)"],
    ]
)
_TWO_LETTER_CODE = re.compile(r"[A-Z]{2}|[a-z]{2}")
#: Beside this many other two-letter codes, "NA" is a code too, such as that of Namibia.
_MIN_TWO_LETTER_CODES = 3

#: Files have these between their columns, if they do not have commas.
_SEPARATORS = ";\t|"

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
_LIKE_A_CODE = re.compile(r"[<>≤≥=]*\s?-?\d+(\s[a-z]+)?")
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


def warn_if_suspicious(column: Column) -> None:
    """Warn once if a training column of labels seems to hold markers, numbers or times.

    A categorical dtype declares that the values are labels, so only markers count there.
    """
    texts = set(observed_texts(column))
    if not texts:
        return
    has_warned = warn_about_markers(column, texts, training_texts=texts)
    if has_warned or column.is_categorical:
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
    warn(
        f"{column.describe('X')} looks like {kind}, but is treated as unordered labels "
        f"because {cause}. {remedy}, or list the values that mean 'missing' in "
        "missing_values. If they are labels, make the column categorical."
    )


def warn_if_unsplit(columns: Sequence[Column]) -> None:
    """Warn if a table is one column of whole lines, as a wrong separator gives."""
    if len(columns) != 1:
        return
    column = columns[0]
    for separator in _SEPARATORS:
        if separator not in str(column.name):
            continue
        lines = [text for text in observed_texts(column) if separator in text]
        if lines:
            warn(
                f"{column.describe('X')} is the only column, and holds values such as "
                f"{lines[0]!r}. Read the file with the separator {separator!r}."
            )
            return


def warn_about_markers(
    column: Column, texts: Collection[str], training_texts: Collection[str]
) -> bool:
    """Warn if one of a column's ``texts`` usually means "missing", and say if one does.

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
        warn(
            f"{column.describe('X')} holds {markers[0]!r}, which is treated as a label "
            "and not as a missing value. To have it filled, add "
            f"{markers!r} to missing_values. If it is a label, rename it."
        )
    return bool(markers)


def _is_label(marker: str, texts: Collection[str]) -> bool:
    """Return whether a usual marker fits in with the other texts of its column."""
    if marker in ("-", "--"):
        return "+" in texts
    if marker in ("NA", "na"):
        others = [text for text in texts if text.strip() != marker]
        n_codes = sum(bool(_TWO_LETTER_CODE.fullmatch(text.strip())) for text in others)
        return n_codes >= _MIN_TWO_LETTER_CODES and 2 * n_codes > len(others)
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
