"""The formats: which can be read, and how a model that was fitted in each one votes."""

from .._search.rules import BITS, PROJECTIONS, REPLAY, SCAN, Rules
from .._utils.tuning import Tuning

#: Raise this when what is saved changes its meaning, and keep reading the older.
FORMAT_VERSION = 3

#: A released row never changes. A new field of `Rules` gets its old meaning here.
RULES = {
    1: Rules(
        keys=BITS,
        hashed_lots=True,
        ties_by_part=True,
        wide_neighborhoods=True,
        always_timed=True,
        stalls=SCAN,
        sets_stand_alone=True,
        drops_for_good=True,
        tuning=Tuning(),
    ),
    2: Rules(
        keys=PROJECTIONS,
        hashed_lots=True,
        stalls=REPLAY,
        sets_stand_alone=True,
        tuning=Tuning(),
    ),
    3: Rules(tuning=Tuning()),
}


def format_of(rules: Rules) -> int:
    return next(number for number, own in RULES.items() if own == rules)
