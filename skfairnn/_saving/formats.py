"""The saved formats, and the rules by which a model from each of them votes.

A saved model must keep its predictions. Releases differ in how they choose the neighbors
that vote for a query, so a model keeps the `Rules` of the format in which it was fitted.
"""

from .._search.rules import (
    KEY_FROM_BITS,
    KEY_FROM_PROJECTIONS,
    STALL_REPLAY,
    STALL_SCAN,
    Rules,
)
from .._utils.tuning import Tuning

#: The format that this release writes. Increase it when the meaning of the saved data
#: changes, and keep reading all the older formats.
FORMAT_VERSION = 4

#: The rules of each format. A released format must never behave differently. So when
#: `Rules` gets a new field, set it here to the value that keeps the old behavior. The
#: fields are explained in `Rules`. ``Tuning()`` has the released cost constants.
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
        outlier_label_needs_padding=True,
        no_buffer=True,
        tuning=Tuning(),
    ),
    2: Rules(
        key_method=KEY_FROM_PROJECTIONS,
        hashed_priorities=True,
        on_stall=STALL_REPLAY,
        no_prefilter=True,
        outlier_label_needs_padding=True,
        no_buffer=True,
        tuning=Tuning(),
    ),
    3: Rules(outlier_label_needs_padding=True, no_buffer=True, tuning=Tuning()),
    4: Rules(),
}


def format_with_rules(rules: Rules) -> int:
    """Return the number of the format whose rules are equal to ``rules``."""
    return next(number for number in RULES if RULES[number] == rules)
