"""The formats: which can be read, and how a model that was fitted in each one votes."""

from .._search.rules import (
    KEY_FROM_BITS,
    KEY_FROM_PROJECTIONS,
    STALL_REPLAY,
    STALL_SCAN,
    Rules,
)
from .._utils.tuning import Tuning

#: Raise this when what is saved changes its meaning, and keep reading the older.
FORMAT_VERSION = 3

#: A released row never changes. A new field of `Rules` gets its old meaning here.
RULES = {
    1: Rules(
        key_method=KEY_FROM_BITS,
        hashed_priorities=True,
        ties_by_part=True,
        wide_neighborhoods=True,
        always_timed=True,
        on_stall=STALL_SCAN,
        no_prefilter=True,
        keep_rows_dropped=True,
        tuning=Tuning(),
    ),
    2: Rules(
        key_method=KEY_FROM_PROJECTIONS,
        hashed_priorities=True,
        on_stall=STALL_REPLAY,
        no_prefilter=True,
        tuning=Tuning(),
    ),
    3: Rules(tuning=Tuning()),
}


def format_of(rules: Rules) -> int:
    return next(number for number, own in RULES.items() if own == rules)
