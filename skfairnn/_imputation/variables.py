"""Encode a column for the imputer's regressions, as one float for each value.

A number or a time is clipped and standardized, after taking logarithms if `scales` says
so. A label, such as a text or a category, becomes the code of its *level*. The levels of
a column are the labels that repeat.

A column in which very many labels repeat, such as subjects or sites, is a *grouping*.
Each of its labels is a level, and predicts through a random intercept.
"""

import hashlib
import unicodedata
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._compiled.random import mix_bits
from .._tables.column import Column
from .._tables.floats import (
    TimeUnit,
    column_to_floats,
    kind_of_time,
    try_column_to_numbers,
)
from .._tables.labels import Vocabulary, check_labels, factorize_labels
from .._utils.caching import cached_property
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array
from .tables.conforming import Conformer
from .tables.imputed import to_decimals
from .tables.text import (
    has_digit_ids,
    observed_texts,
    parse_number,
    parse_numbers,
    parse_time,
    parse_times,
)

#: At most this many levels of a column have a 0/1 feature. With more, it is a grouping.
MAX_INDICATORS = 64
#: This is the code of every label that is not a level, except in a grouping.
_OTHER_LEVEL = -1
#: A grouping spreads the labels that it did not see in the fit over this many codes.
_N_UNSEEN_CODES = 1024

#: The usual range of a column leaves out this fraction of its values at either end.
_TAIL_FRACTION = 0.01
#: From this many values on, it leaves out at least one value at either end.
_MIN_VALUES_TO_TRIM = 20
#: Values are clipped at this many widths of the usual range beyond that range, so that
#: one typing error cannot decide a regression. A donor still gives its value unclipped.
_MAX_WIDTHS_BEYOND_RANGE = 3

#: A column spans powers of ten if a tenth of its nonzero values exceed their median by
#: this factor.
_MIN_RATIO_FOR_LOGARITHMS = 10
#: With fewer nonzero values than this, that tenth would be one or two outliers.
_MIN_VALUES_FOR_LOGARITHMS = 20

#: Before a number is hashed, it is rounded to this many steps in a standard deviation.
#: That is not a round number, so that no natural value lies on the edge of a step.
_HASH_STEPS_PER_STD = 1e8 * np.pi
_MISSING_BITS = np.uint64(2**64 - 1)


@dataclass(frozen=True)
class Variable:
    """One column of the training table, and how to encode its values as floats."""

    #: The training column in its own dtype, from which donors' values are copied.
    values: Array
    #: Whether its times had a time zone. ``values`` then holds them in UTC.
    has_time_zone: bool
    #: The levels, commonest first, each at the position of its code. None for a column of
    #: numbers or times, which the fields below describe.
    levels: list[Any] | None = None
    #: The size beyond which the encoding is logarithmic, if there is one.
    log_threshold: float | None = None
    #: The median of the observed values, which is encoded as 0.
    center: float = 0.0
    #: The standard deviation of the clipped values, or 1 if they are all equal.
    scale: float = 1.0
    #: Values are clipped to these bounds before they are standardized.
    clip_min: float = 0.0
    clip_max: float = 0.0
    #: Whether its times must be parsed, from text such as "1967-07-01" or from objects.
    has_dates_as_text: bool = False
    #: The unit of those times once they are parsed.
    parsed_time_unit: TimeUnit = ("datetime64[us]", False)
    #: Whether it has text such as "007", which predicts as a number but must stay text.
    has_digit_ids: bool = False
    #: If it held decimals, their exact texts. ``values`` then holds them as floats.
    decimal_texts: Array | None = None

    @classmethod
    def from_column(cls, column: Column) -> "Variable":
        """Learn how to encode a training column, which must have some observed value."""
        training_values = column.values.copy()
        if training_values.dtype.kind in "OU":
            # A marker must not pass for a training value, so an observed one replaces it.
            training_values[column.missing] = column.values[[column.missing.argmin()]]
        has_time_zone = column.has_time_zone
        decimal_texts = None
        if column.decimals is not None:
            decimal_texts = np.where(column.missing, 0, column.decimals).astype(str)
        variable = cls(training_values, has_time_zone, decimal_texts=decimal_texts)

        times = None if column.is_categorical else parse_times(column)
        if times is not None:
            column = times
            time_unit = times.values.dtype.name, times.has_time_zone
            variable = replace(
                variable, has_dates_as_text=True, parsed_time_unit=time_unit
            )
        if column.is_temporal:
            numbers: Array | None = column_to_floats(column, None, "X")
        else:
            numbers = parse_numbers(column)

        if column.is_categorical or numbers is None:
            levels = _find_levels(column)
            # Numeric categories that never repeat give no levels, but they can still
            # predict as numbers.
            if levels or not column.is_numeric:
                return replace(variable, levels=levels)

        assert numbers is not None
        variable = replace(variable, has_digit_ids=has_digit_ids(column))
        return variable._scaled_to(numbers[~column.missing].astype(np.float64), None)

    def with_logarithms_if_wide(self, column: Column) -> "Variable":
        """Return a logarithmic encoding if the training column spans powers of ten."""
        numbers = self._to_numbers(column)[~column.missing]
        log_threshold = _find_log_threshold(numbers)
        return self if log_threshold is None else self._scaled_to(numbers, log_threshold)

    def _scaled_to(self, numbers: Array, log_threshold: float | None) -> "Variable":
        """Return the variable with the bounds, center and scale that suit its numbers."""
        sorted_numbers = np.sort(_compress(numbers, log_threshold))
        clip_min, clip_max = _find_clipping_bounds(sorted_numbers)
        center = sorted_numbers[len(sorted_numbers) // 2]
        scale = (sorted_numbers.clip(clip_min, clip_max) - center).std() or 1.0
        return replace(
            self,
            log_threshold=log_threshold,
            center=float(center),
            scale=float(scale),
            clip_min=float(clip_min),
            clip_max=float(clip_max),
        )

    def donate(self, donors: Array) -> Column:
        """Return the values of these training rows, exactly as the table held them."""
        fills = Column.from_values(self.values[donors], self.has_time_zone)
        if self.decimal_texts is None:
            return fills
        return replace(fills, decimals=to_decimals(self.decimal_texts[donors]))

    def conform(self, column: Column) -> Column:
        """Return a column of a new batch with the kind of values that ``fit`` saw.

        Raise an error if it has a text such as "?" that ``fit`` did not see.
        """
        self._conformer.refuse_new_markers(column)
        return self._conformer.conform(column)

    @cached_property
    def _conformer(self) -> Conformer:
        training = Column.from_values(self.values)
        return Conformer(training, holds_labels=self.levels is not None)

    @property
    def is_numeric(self) -> bool:
        """Whether each of the training values can be returned to the user as a float.

        That includes categories that are numbers, although they are encoded as labels.
        """
        if self.values.dtype.kind in "biuf":
            return True
        # Text and objects qualify if they spell numbers.
        return self.levels is None and self._time_unit is None and not self.has_digit_ids

    @property
    def is_grouping(self) -> bool:
        """Whether the column has so many levels that each gets a random intercept."""
        return self.levels is not None and len(self.levels) > MAX_INDICATORS

    @property
    def n_codes(self) -> int:
        """The number of codes that the labels of a grouping can have."""
        return len(self._code_of_level) + _N_UNSEEN_CODES

    @cached_property
    def _code_of_level(self) -> dict[Any, int]:
        return {level: code for code, level in enumerate(self.levels or [])}

    def _code_of_label(self, label: Any) -> int:
        """Return the code of a label, which need not be a level."""
        if label in self._code_of_level:
            return self._code_of_level[label]
        if self.is_grouping:
            # All the rows of a new subject then share an intercept, in any batch.
            return len(self._code_of_level) + _hash_label(label) % _N_UNSEEN_CODES
        return _OTHER_LEVEL

    @property
    def _time_unit(self) -> TimeUnit | None:
        """The unit in which the column's times are counted, or None if it has none."""
        if self.has_dates_as_text:
            return self.parsed_time_unit
        if self.values.dtype.kind in "mM":
            return self.values.dtype.name, self.has_time_zone
        return None

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.levels or [])

    def encode(self, column: Column) -> Array:
        """Return the standardized number, or the level's code, of each value of a column.

        The entries for missing values are placeholders.
        """
        if self.levels is None:
            clipped = self._to_numbers(column).clip(self.clip_min, self.clip_max)
            return self._standardize(clipped)

        labels, label_indices = _factorize_or_refuse(column)
        check_labels(labels, [self._vocabulary], column.describe("X"))
        codes = [self._code_of_label(label) for label in labels]
        codes.append(_OTHER_LEVEL)  # Missing values have the index -1, and take this.
        return np.array(codes)[label_indices]

    def encode_unclipped(self, column: Column) -> Array:
        """Return the standardized numbers of a column, however extreme."""
        with np.errstate(over="ignore"):
            return self._standardize(self._to_numbers(column))

    def typical_slope(self, encoded: Array) -> float:
        """Return the geometric mean of the change in a value for a unit of its code."""
        if self.log_threshold is None:
            return self.scale
        logs = self.center + self.scale * encoded
        # A value is log_threshold * sinh(log), whose derivative has cosh for sinh.
        log_cosh = np.logaddexp(logs, -logs) - np.log(2)
        return self.scale * self.log_threshold * np.exp(log_cosh.mean())

    def hash_values(self, column: Column) -> Array:
        """Return a 64-bit hash of each value of a column.

        Unlike `encode`, this tells apart clipped numbers, rare labels and missing values.
        Numbers that differ only by rounding errors get the same hash.
        """
        if self.levels is None:
            with np.errstate(over="ignore"):
                steps = np.rint(self.encode_unclipped(column) * _HASH_STEPS_PER_STD)
            bits = (steps + 0.0).view(np.uint64)  # Adding 0.0 turns -0.0 into 0.0.
        else:
            labels, label_indices = _factorize_or_refuse(column)
            label_hashes = [_hash_label(label) for label in labels]
            label_hashes.append(0)  # Missing values have the index -1, and take this.
            bits = np.array(label_hashes, np.uint64)[label_indices]
        return mix_bits(np.where(column.missing, _MISSING_BITS, bits))

    def _standardize(self, numbers: Array) -> Array:
        return (numbers - self.center) / self.scale

    def _to_numbers(self, column: Column) -> Array:
        """Return a column as float64, in the unit and on the scale of the training one.

        Raise an error if it holds times where the training column held numbers, or the
        other way round.
        """
        if column.missing.all():  # The dtype of such a column says nothing.
            return np.zeros(len(column))

        time_unit = self._time_unit
        expects_times = time_unit is not None
        if expects_times:
            times = parse_times(column)
            if times is not None:
                column = times

        fitted_kind = "numbers" if time_unit is None else kind_of_time(*time_unit)
        if observed_texts(column) and try_column_to_numbers(column) is None:
            _refuse_unreadable_text(column, fitted_kind, expects_times)
        if column.is_temporal != expects_times:
            raise InvalidArgumentError(
                f"{column.describe('X')} holds {column.values.dtype} values, but in fit "
                f"it held {fitted_kind}."
            )
        numbers = column_to_floats(column, time_unit, "X").astype(np.float64, copy=False)
        return _compress(numbers, self.log_threshold)


def _refuse_unreadable_text(column: Column, kind: str, expects_times: bool) -> None:
    """Raise an error that shows a text which is not of the ``kind`` seen in ``fit``."""
    parse = parse_time if expects_times else parse_number
    for text in observed_texts(column):
        if parse(text) is None:
            form = " A date must start with its year." if expects_times else ""
            raise InvalidArgumentError(
                f"{column.describe('X')} holds values that are not {kind}, such as "
                f"{text!r}, but in fit it held only {kind}.{form} Convert those values, "
                "or list them in missing_values if they mean 'missing'."
            )


def _find_log_threshold(numbers: Array) -> float | None:
    """Return the size of a small value, or None unless the numbers span powers of ten."""
    sizes = np.abs(numbers[numbers != 0])
    if len(sizes) < _MIN_VALUES_FOR_LOGARITHMS:
        return None
    small, median, large = np.quantile(sizes, [0.1, 0.5, 0.9])
    return float(small) if large > _MIN_RATIO_FOR_LOGARITHMS * median else None


def _compress(numbers: Array, log_threshold: float | None) -> Array:
    """Return signed logarithms that are linear near 0, if there is a threshold."""
    if log_threshold is None:
        return numbers
    # This is arcsinh(numbers / log_threshold), whose quotient could overflow.
    sizes = np.abs(numbers) + np.hypot(numbers, log_threshold)
    return np.sign(numbers) * (np.log(sizes) - np.log(log_threshold))


def _find_clipping_bounds(sorted_numbers: Array) -> tuple[float, float]:
    """Return the bounds beyond which a column's values are outliers, to be clipped."""
    n_values = len(sorted_numbers)
    n_trimmed = int(_TAIL_FRACTION * n_values)
    if n_values >= _MIN_VALUES_TO_TRIM:
        n_trimmed = max(n_trimmed, 1)

    usual_min = sorted_numbers[n_trimmed]
    usual_max = sorted_numbers[-1 - n_trimmed]
    if usual_min == usual_max:  # Only the tails vary, so they must not be clipped away.
        usual_min = sorted_numbers[0]
        usual_max = sorted_numbers[-1]

    margin = _MAX_WIDTHS_BEYOND_RANGE * (usual_max - usual_min)
    return usual_min - margin, usual_max + margin


def _find_levels(column: Column) -> list[Any]:
    """Return the labels that repeat, commonest first, or all those of a grouping."""
    labels, label_indices = _factorize_or_refuse(column)
    # Without a vocabulary, this only checks that no two labels look like one value.
    check_labels(labels, [], column.describe("X"))
    counts = np.bincount(label_indices[label_indices >= 0], minlength=len(labels))
    is_grouping = np.count_nonzero(counts > 1) > MAX_INDICATORS
    n_levels = np.count_nonzero(counts > (0 if is_grouping else 1))
    commonest_first = np.argsort(-counts, kind="stable")
    levels = [labels[i] for i in commonest_first[:n_levels]]
    # Values of different types can give the same label, which must be listed once.
    return list(dict.fromkeys(levels))


def _factorize_or_refuse(column: Column) -> tuple[list[Any], Array]:
    """Factorize a column into plain labels, and refuse values such as lists."""
    try:
        labels, label_indices = factorize_labels(column)
    except TypeError as error:
        raise InvalidArgumentError(
            f"{column.describe('X')} must hold numbers, text, categories or times: "
            f"{error}."
        ) from None
    return [_plain_form(label) for label in labels], label_indices


def _plain_form(label: Any) -> Any:
    """Return one form for the texts that differ only in outer spaces or in Unicode."""
    return (
        unicodedata.normalize("NFC", label.strip()) if isinstance(label, str) else label
    )


def _hash_label(label: Any) -> int:
    """Return a 64-bit hash of a label that, unlike `hash`, is the same in any process."""
    # True, 1 and 1.0 are equal labels, so they must have the same text.
    if isinstance(label, bool) or (isinstance(label, float) and label.is_integer()):
        label = int(label)
    digest = hashlib.blake2b(repr(label).encode(), digest_size=8).digest()
    return int.from_bytes(digest)
