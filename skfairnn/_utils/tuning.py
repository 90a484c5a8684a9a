"""The tuning constants that saved predictions depend on.

These numbers look as if they only affected speed. But under a named strategy they decide
how a query uses its random stream, for example when probing gives way to a scan. So they
decide which neighbors vote.

The defaults below are those of the released models and must never change; a test pins
them. To tune new models, pass other values to `CURRENT_TUNING`. A query reads the tuning
of its own model from ``Rules.tuning``.

A cost is a rough number of nanoseconds on one core, unless it says otherwise.

A *backend* gives each query some sets of rows, whose union holds its *ball* (the rows
within its radius). A *slot* is one position in one of those sets, and a row's *degree* is
the number of them that hold it. A *strategy* draws neighbors by *probes*, which each try
the row in a random slot, or by a *scan*, which lists all the candidates. A *screen* is a
cheap test that rules rows out before their exact distance is computed. A *prefilter* is
an exact backend that screens and scans for a backend that has no screen.
"""

from typing import NamedTuple

# These are compiled into the innermost loops, so all models share them.

#: A union is listed by going through all the rows if its sets have more than one slot for
#: this many rows. Otherwise it is listed set by set, which gives another order.
ROWS_PER_SLOT_TO_SWEEP = 4
#: An inverted index tests all its rows if its lists have at least one slot for this many
#: of the values that it would read to do so. Otherwise it walks the lists again.
SCORES_PER_SLOT_TO_SWEEP = 16
#: Counting one row's degree takes as long as listing this many slots.
SLOTS_PER_DEGREE = 16
#: A scan screens a row this many steps after shuffling it into place, and measures it
#: `SCAN_MEASURE_DELAY` steps after that. Meanwhile, the row's data is prefetched.
SCAN_SCREEN_DELAY = 16
SCAN_MEASURE_DELAY = 4
#: A tree's box counts as inside a ball if the ball holds the point at this fraction of
#: the way through the box, as seen from the query.
BOX_DEPTH_INSIDE = 0.75
#: The number of ranks from which `RankSegment` estimates the size of a union.
RANK_SKETCH_SIZE = 16


class LinearCost(NamedTuple):
    """A cost with a fixed part and a part for each item, such as each column."""

    fixed: float
    per_item: float

    def __call__(self, n_items: float) -> float:
        """Return the cost for this many items."""
        return self.fixed + self.per_item * n_items


class UnitCosts(NamedTuple):
    """What a backend pays for each step of a draw."""

    #: To pick a random slot and screen its row.
    probe: float
    #: To pass one slot in a scan.
    scan: float
    #: To screen a row that a scan has listed.
    screen: float = 0.0

    @property
    def probes_per_slot(self) -> float:
        """How many random probes cost as much as scanning one slot."""
        return self.scan / self.probe


class StrategyTuning(NamedTuple):
    """The constants of the strategies' kernels. Their costs are in probes."""

    #: `BucketUniform`: one random pick, whose memory is not fetched in a batch.
    bucket_step_cost: int = 3
    #: `BucketUniform`: a draw by counts, for each of the query's sets.
    bucket_counting_cost: float = 0.25
    #: The rank strategies: one step through the heap.
    rank_step_cost: int = 4
    #: `RankSegment`: the least budget, or small sets would be scanned before any trial.
    min_segment_budget: float = 500.0
    #: `RankSegment` widens its segments after this many failed trials in a row, times the
    #: square of the places in a segment. No value would bias the draws.
    segment_failures_factor: int = 4
    #: `RankSegment`: one draw may take this many times the work of reading all the
    #: query's slots and of one such run of failed trials.
    segment_draw_budget_factor: int = 4


class DescentTuning(NamedTuple):
    """The constants of the kernel that descends a k-d tree."""

    #: The cost of one probe.
    probe_cost: float = 20.0
    #: Testing a tile (the children of a node, or the rows of a leaf) costs
    #: ``tile_cost + axis_cost * n_axes``.
    tile_cost: float = 8.0
    axis_cost: float = 2.0
    #: In probes, what a scan costs before its first slot, and for each draw.
    scan_start_probes: float = 20.0
    scan_probes_per_draw: float = 4.0
    #: Probing of inner nodes stops after this many times the expected number of probes.
    patience: float = 16.0
    #: Going down one level is expected to save this fraction of the wasted probes.
    fraction_saved_per_level: float = 0.5
    #: A scan pays this many tile costs for each leaf.
    tile_costs_per_leaf: float = 2.0


class GridTuning(NamedTuple):
    """The fineness of the grid to which a query is rounded before it votes.

    The query's cell is hashed to its *key*, from which its random choices are derived.
    """

    #: Queries a hundredth of a radius apart then share a cell at most 1 time in 250.
    steps_per_radius: int = 150
    #: Differences that add up to a distance can each be smaller, and need a finer grid.
    steps_per_summed_radius: int = 600
    #: The steps in a column's spread, for a radius that is not a length.
    steps_per_spread: int = 10_000
    #: A query's nearest rows may be this many times closer than the fitted radius.
    nearest_shrink: int = 16
    #: A step has one of this many sizes for each doubling, so rounding seldom changes it.
    sizes_per_doubling: int = 4


class Tuning(NamedTuple):
    """One set of values for all the constants that a model keeps."""

    strategies: StrategyTuning = StrategyTuning()
    descent: DescentTuning = DescentTuning()
    grid: GridTuning = GridTuning()

    #: How many probes are made at a time, so that their memory is fetched together.
    probe_batch_size: int = 32
    #: Measuring a random row, by the bytes of a dense one or the values of a sparse one.
    dense_distance: LinearCost = LinearCost(60, 0.12)
    sparse_distance: LinearCost = LinearCost(100, 8)
    #: One term of a projection, for each byte of a dense value and for a sparse value.
    dense_projection_byte: float = 0.0055
    sparse_projection_value: float = 0.5

    #: Balls vary so much in size that probes which have failed for a while go on failing.
    #: So under a prefilter they get only this share of the time of a scan.
    prefilter_patience: float = 0.7
    #: The usual share of a query's slots that hold a row for the first time.
    distinct_slot_share: float = 0.5

    # From here on, the first word of a name says which backend reads it. A comment "By
    # the columns" means that the columns are the items of a `LinearCost`.

    #: Measuring a random row, by its bits. Scanning one row, by the bytes that are read.
    #: Starting a query, by its values.
    bit_distance: LinearCost = LinearCost(5, 1 / 80)
    bit_scan: LinearCost = LinearCost(0.1, 0.013)
    bit_start: LinearCost = LinearCost(500, 1)

    #: Marking one neighbor in the bitmap that a scan fills.
    brute_mark: float = 6.0
    #: Probes are nearly free once the ball is marked, but so is listing the marks.
    brute_probes_per_slot: float = 0.02

    #: By the columns: screening one row, scanning one row, and starting a query.
    codes_screen: LinearCost = LinearCost(15, 1 / 8)
    codes_scan: LinearCost = LinearCost(0.5, 1 / 200)
    codes_start: LinearCost = LinearCost(1000, 6)
    #: Rounding one value of a query, for one center.
    codes_rounding: float = 4

    filter_prices: UnitCosts = UnitCosts(probe=100.0, scan=2.0)
    lsh_prices: UnitCosts = UnitCosts(probe=25.0, scan=2.5)
    sketch_prices: UnitCosts = UnitCosts(probe=8.0, scan=1.5, screen=25.0)

    #: A set reads the lists of this share of its items beyond the rarest ones that it
    #: must read (its prefix). That lets the scores rule most rows out.
    inverted_extra_prefix: float = 0.07
    #: Probes get this share of the time of a scan.
    inverted_patience: float = 0.2
    #: This replaces ``probe_batch_size``.
    inverted_batch_size: int = 4
    #: Starting a query, by its values.
    inverted_start: LinearCost = LinearCost(2000, 100)
    #: Scanning one slot, for sets and for weighted rows.
    inverted_set_slot: float = 0.3
    inverted_weighted_slot: float = 1.2
    #: In slots, what it costs to collect the scores: for each row, or else for each slot.
    inverted_sweep: float = 0.15
    inverted_revisit: float = 2.5
    #: For an inverted index that was saved without scores, and so counts lists instead.
    counting_probes_per_slot: float = 1.5 / 2000.0

    #: By the bits: probing one row, and scanning one row.
    rotated_probe: LinearCost = LinearCost(5, 1 / 128)
    rotated_scan: LinearCost = LinearCost(0.1, 1 / 800)
    rotated_screen: float = 10.0

    sieve_prices: UnitCosts = UnitCosts(probe=30.0, scan=1.0, screen=15.0)
    #: Scanning one row, by the axes of its head (the shorter of its two summaries).
    sieve_scan: LinearCost = LinearCost(0.1, 0.012)
    #: Starting a query, by the coordinates of the boxes.
    sieve_start: LinearCost = LinearCost(1500, 0.04)
    #: Bringing one value of a query to the frame (centered and scaled coordinates).
    sieve_transform: float = 6
    #: Once the codes outgrow this many bytes, random probes are so many times as slow.
    sieve_cache_bytes: int = 2**25
    sieve_uncached_factor: int = 3
    #: From this width on, a query is projected in float32 to save time.
    sieve_float32_width: int = 256

    #: This replaces ``probe_batch_size``.
    tree_batch_size: int = 4
    #: By the columns: scanning one row, and starting a query.
    tree_scan: LinearCost = LinearCost(0.5, 0.06)
    tree_start: LinearCost = LinearCost(300, 20)


#: The tuning of new models, of the planner that chooses a backend, and of fresh draws
#: (those that advance the random state, unlike the draws of a vote).
CURRENT_TUNING = Tuning()
