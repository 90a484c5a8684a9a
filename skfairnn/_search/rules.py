"""How a model turns a query into voters.

A saved predictor keeps its answers, so it keeps the rules that it was fitted under. The
defaults are those of a new fit, and of every fresh draw.
"""

from typing import NamedTuple

from .._utils.tuning import CURRENT_TUNING, Tuning

#: What a query's key is made of: its values' bits, three projections, or a grid's cell.
KEY_FROM_BITS, KEY_FROM_PROJECTIONS, KEY_FROM_GRID = range(3)
#: What a strategy does where neighbors are rare: let the scan draw, whatever its own law;
#: go through all the slots again, with no limit; or go on among the neighbors alone.
STALL_SCAN, STALL_REPLAY, STALL_RESUME = range(3)


class Rules(NamedTuple):
    key_method: int = KEY_FROM_GRID
    #: Whether votes go by hashed lots, which cannot be walked in order.
    hashed_priorities: bool = False
    #: Whether each part settles ties for the nearest by lots of its own.
    ties_by_part: bool = False
    #: Whether a predictor's automatic neighborhood is as large as a sampler's.
    wide_neighborhoods: bool = False
    #: Whether times of arrival are drawn even where nothing reads them.
    always_timed: bool = False
    on_stall: int = STALL_RESUME
    #: Whether a backend with no screen does without that of the exact one.
    no_prefilter: bool = False
    #: Whether a far row that `BucketUniform` drops stays out for the later draws.
    keep_rows_dropped: bool = False
    tuning: Tuning = CURRENT_TUNING


CURRENT_RULES = Rules()
