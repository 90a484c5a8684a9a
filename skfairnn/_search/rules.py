"""The rules by which a model chooses the neighbors that vote on a query.

A saved predictor must keep its answers, so it keeps the rules under which it was fitted.
The defaults are the rules of a new fit. Calls that sample anew each time, such as
``sample_neighbors``, follow the defaults too.
"""

from typing import NamedTuple

from .._utils.tuning import CURRENT_TUNING, Tuning

# A query's *key* is the 64-bit number from which all its random choices are derived.

#: The key is a hash of the bits of the query's values.
KEY_FROM_BITS = 0
#: The key is made from three projections of the query.
KEY_FROM_PROJECTIONS = 1
#: The key is a hash of the query's cell in a grid.
KEY_FROM_GRID = 2

# A strategy *stalls* on a query whose neighbors are too rare to be found by random tries.
# A *scan* then lists all the rows of the *sets* that the backend selected for the query.

#: A scan makes the remaining draws uniformly, whatever the strategy's own distribution.
STALL_SCAN = 0
#: The strategy starts again on all of the query's sets, with no limit on its work.
STALL_REPLAY = 1
#: The neighbors are listed, and the strategy continues among them alone.
STALL_RESUME = 2


class Rules(NamedTuple):
    """The choices that differ between saved formats, and that affect a prediction.

    The *voters* of a query are its neighbors with the lowest *priorities*, which are
    random numbers for a query and a row. A *part* is the index of one batch of rows.
    """

    #: How a query gets its key: one of the ``KEY_FROM_*`` constants.
    key_method: int = KEY_FROM_GRID
    #: Whether voters are chosen by hashed priorities. Unlike permuted priorities, these
    #: do not allow the rows to be visited in order of priority.
    hashed_priorities: bool = False
    #: Whether each part of the index breaks ties for the nearest by its own priorities.
    ties_by_part: bool = False
    #: Whether a predictor's automatic radius aims at as many rows as a sampler's does.
    wide_neighborhoods: bool = False
    #: Whether each draw gets a random arrival time even if nothing reads it. That uses
    #: up random numbers, and so changes the later draws.
    always_timed: bool = False
    #: What a strategy does when it stalls: one of the ``STALL_*`` constants.
    on_stall: int = STALL_RESUME
    #: Whether a backend that has no cheap test for far rows, such as LSH, works without
    #: the *prefilter*: an exact backend that would rule those rows out for it.
    no_prefilter: bool = False
    #: Whether a far row that `BucketUniform` drops stays out for the query's later draws.
    keep_rows_dropped: bool = False
    #: Whether a classifier's ``outlier_label`` applies only if ``if_short`` leaves a
    #: query without voters. Its "most_frequent" then counts removed rows too.
    outlier_label_needs_padding: bool = False
    #: Whether a few added rows get a part of their own, instead of joining a buffer. The
    #: parts matter to an approximate backend, and to a strategy that the user named.
    no_buffer: bool = False
    #: The cost constants that decide, for example, when a strategy stalls.
    tuning: Tuning = CURRENT_TUNING


#: New models, and all calls that sample anew, follow these rules.
CURRENT_RULES = Rules()
