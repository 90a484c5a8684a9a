"""The tuning constants of released models never change."""

import copy

import numpy as np
import pytest

from skfairnn import FairKNNRegressor
from skfairnn._saving.formats import RULES
from skfairnn._utils import tuning

from ..datasets import clustered

#: If a test fails on one of these, do not edit it: see the docstring of `tuning`.
RELEASED = {
    "strategies": (3, 0.25, 4, 500.0, 4, 4),
    "descent": (20.0, 8.0, 2.0, 20.0, 4.0, 16.0, 0.5, 2.0),
    "grid": (150, 600, 10_000, 16, 4),
    "probe_batch_size": 32,
    "dense_distance": (60, 0.12),
    "sparse_distance": (100, 8),
    "dense_projection_byte": 0.0055,
    "sparse_projection_value": 0.5,
    "prefilter_patience": 0.7,
    "distinct_slot_share": 0.5,
    "bit_distance": (5, 1 / 80),
    "bit_scan": (0.1, 0.013),
    "bit_start": (500, 1),
    "brute_mark": 6.0,
    "brute_probes_per_slot": 0.02,
    "codes_screen": (15, 1 / 8),
    "codes_scan": (0.5, 1 / 200),
    "codes_start": (1000, 6),
    "codes_rounding": 4,
    "filter_prices": (100.0, 2.0, 0.0),
    "lsh_prices": (25.0, 2.5, 0.0),
    "sketch_prices": (8.0, 1.5, 25.0),
    "inverted_extra_prefix": 0.07,
    "inverted_patience": 0.2,
    "inverted_batch_size": 4,
    "inverted_start": (2000, 100),
    "inverted_set_slot": 0.3,
    "inverted_weighted_slot": 1.2,
    "inverted_sweep": 0.15,
    "inverted_revisit": 2.5,
    "counting_probes_per_slot": 1.5 / 2000.0,
    "rotated_probe": (5, 1 / 128),
    "rotated_scan": (0.1, 1 / 800),
    "rotated_screen": 10.0,
    "sieve_prices": (30.0, 1.0, 15.0),
    "sieve_scan": (0.1, 0.012),
    "sieve_start": (1500, 0.04),
    "sieve_transform": 6,
    "sieve_cache_bytes": 2**25,
    "sieve_uncached_factor": 3,
    "sieve_float32_width": 256,
    "tree_batch_size": 4,
    "tree_scan": (0.5, 0.06),
    "tree_start": (300, 20),
}
COMPILED_IN = {
    "ROWS_PER_SLOT_TO_SWEEP": 4,
    "SCORES_PER_SLOT_TO_SWEEP": 16,
    "SLOTS_PER_DEGREE": 16,
    "SCAN_SCREEN_DELAY": 16,
    "SCAN_MEASURE_DELAY": 4,
    "BOX_DEPTH_INSIDE": 0.75,
    "RANK_SKETCH_SIZE": 16,
}


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_released_format_keeps_its_tuning(version):
    assert RULES[version].tuning._asdict() == RELEASED


def test_the_constants_in_kernels_keep_their_values():
    numbers = {
        name: value
        for name, value in vars(tuning).items()
        if isinstance(value, int | float)
    }
    assert numbers == COMPILED_IN


@pytest.mark.quick("prefilter_patience|descent")
@pytest.mark.parametrize(
    ("backend", "strategy", "field", "value"),
    [
        ("pstable", "exact_degree", "prefilter_patience", 0.1),
        ("pstable", "exact_degree", "probe_batch_size", 8),
        ("pstable", "exact_degree", "lsh_prices", tuning.UnitCosts(5.0, 2.5)),
        ("pstable", "bucket_uniform", "strategies", tuning.StrategyTuning(300)),
        ("tree", "exact_degree", "descent", tuning.DescentTuning(probe_cost=2.0)),
        ("tree", "exact_degree", "grid", tuning.GridTuning(steps_per_radius=99)),
    ],
)
def test_a_model_votes_by_the_tuning_in_its_own_rules(backend, strategy, field, value):
    X = clustered("euclidean", 3000, 4)[0]
    model = FairKNNRegressor(
        neighborhood_size=200, backend=backend, strategy=strategy, random_state=0
    )
    before = model.fit(X, np.arange(len(X))).predict(X[:200])
    retuned = copy.deepcopy(model)
    rules = retuned._seeds.rules
    retuned._seeds.rules = rules._replace(tuning=rules.tuning._replace(**{field: value}))
    assert (retuned.predict(X[:200]) != before).any()
    assert (model.predict(X[:200]) == before).all()
