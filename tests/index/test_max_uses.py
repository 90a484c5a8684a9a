"""``max_uses``: the limit, the order of offers, no advantage, and no idle neighbor."""

from collections import Counter
from itertools import chain, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skfairnn import FairNeighborSampler, ShortNeighborhoodWarning
from skfairnn._tasks import max_uses

from ..datasets import clustered
from ..fairness import assert_fair, assert_independent, true_distances
from ..index.test_constraints import BACKENDS, LABELS, fitted_in_parts, labels_of


def islands(n_islands, n_rows, backend):
    """Many copies of one small problem, far apart, so that one call repeats it often."""
    centers = 100.0 * np.arange(n_islands)[:, None]
    X = (centers + np.linspace(0, 0.5, n_rows)).reshape(-1, 1)
    return centers, fitted_in_parts(X, None, [len(X) * 5 // 6], radius=1, backend=backend)


@pytest.mark.exhaustive
@settings(max_examples=150)
@given(
    st.sampled_from([*BACKENDS, *[("tree", "euclidean")] * 4]),
    st.sampled_from([[], [250]]),
    st.sampled_from([5, 200]),
    st.integers(1, 6),
    st.integers(1, 3),
    st.booleans(),
    st.booleans(),
    st.integers(0, 10_000),
)
def test_the_limit_holds_and_no_neighbor_is_idle(
    pair, cuts, n_queries, size, limit, replace, bound, seed
):
    (backend, metric), rng = pair, np.random.default_rng(seed)
    X, queries = np.split(clustered(metric, 300 + n_queries, 10, seed)[0], [300])
    distances, options, strata = true_distances(queries, X, metric), {}, None
    radius = np.quantile(distances, rng.choice([0.02, 0.3])) + 1e-7
    inside = distances <= radius
    if bound:
        strata, asked = rng.integers(3, size=300), rng.integers(3, size=n_queries)
        weights = rng.integers(3, size=300)
        exclude = rng.integers(300, size=(n_queries, 9))
        options = {"strata": asked, "weights": weights, "exclude": exclude}
        inside &= (asked[:, None] == strata) & (weights > 0)
        np.put_along_axis(inside, exclude, False, axis=1)
    sampler = fitted_in_parts(
        X, strata, cuts, radius=radius, metric=metric, backend=backend
    )
    found, rows = sampler.sample_neighbors(
        queries, size, replace=replace, max_uses=limit, **options
    )
    uses = np.bincount(rows[rows >= 0], minlength=300)
    assert uses.max() <= limit
    for i, own in enumerate(rows):
        drawn = own[: np.sum(own >= 0)]
        assert drawn.min(initial=0) >= 0 and inside[i, drawn].all()
        assert replace or len(set(drawn)) == len(drawn)
        np.testing.assert_allclose(found[i, : len(drawn)], distances[i, drawn], atol=1e-9)
        if len(drawn) < size:
            others = np.setdiff1d(np.flatnonzero(inside[i]), [] if replace else drawn)
            # They were used up by the end of the turn in which it went short.
            early = rows[:, : len(drawn) + 1]
            assert (np.bincount(early[early >= 0], minlength=300)[others] == limit).all()


def test_everyone_is_offered_a_first_before_anyone_a_second():
    sampler = FairNeighborSampler(3, radius=1, if_short="pad").fit(np.zeros((5000, 1)))
    rows = sampler.sample_neighbors(np.zeros((3000, 1)), max_uses=1)[1]
    assert np.sum(rows >= 0, axis=0).tolist() == [3000, 2000, 0]


@pytest.mark.parametrize("backend", ["tree", "sieve"])
def test_a_querys_position_is_no_advantage(backend):
    centers, sampler = islands(2000, 6, backend)
    queries = np.tile(centers, (4, 1))  # four to an island, of which two get a second row
    calls = [sampler.sample_neighbors(queries, 2, max_uses=1)[1] for _ in range(4)]
    lucky = np.hstack([(rows[:, 1] >= 0).reshape(4, -1) for rows in calls]).T
    assert_fair(np.nonzero(lucky)[1].reshape(-1, 2), np.arange(4))
    with pytest.raises(AssertionError, match="biased"):  # first come, first served
        assert_fair(np.tile([0, 1], (len(lucky), 1)), np.arange(4))


@pytest.mark.parametrize("backend", ["tree", "sieve"])
def test_a_rows_position_is_no_advantage(backend):
    centers, sampler = islands(2000, 7, backend)
    queries = np.repeat(centers, 3, axis=0)
    rows = np.vstack(
        [sampler.sample_neighbors(queries, 2, max_uses=1)[1] % 7 for _ in range(6)]
    )
    assert_fair(rows.reshape(-1, 6), np.arange(7))
    for column in rows.T:
        assert_fair(column, np.arange(7))


def test_weights_hold_under_a_limit_that_is_not_reached():
    sampler = FairNeighborSampler(1, radius=1, random_state=0).fit(np.zeros((3, 1)))
    rows = sampler.sample_neighbors(
        np.zeros((40_000, 1)), weights=[1, 2, 3], max_uses=10**12
    )[1]
    assert_fair(rows, np.arange(3), weights=[1, 2, 3])


@pytest.mark.parametrize("backend", ["tree", "sieve"])
def test_weights_hold_among_the_rows_that_a_limit_leaves(backend):
    (centers, sampler), weights = islands(2000, 3, backend), np.array([2, 3, 4])
    chances = np.zeros(3)  # of being the row that two draws in turn leave over
    for first, second, left in permutations(range(3)):
        chances[left] += weights[first] / 9 * weights[second] / (9 - weights[first])
    queries, each = np.repeat(centers, 2, axis=0), np.tile(weights, 2000)
    calls = [
        sampler.sample_neighbors(queries, 1, weights=each, max_uses=1) for _ in range(12)
    ]
    left = 3 - (np.vstack([rows for _, rows in calls]) % 3).reshape(-1, 2).sum(axis=1)
    assert_fair(left, np.arange(3), weights=chances)
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(left, np.arange(3))


@pytest.mark.parametrize("backend", ["auto", "tree", "brute"])
def test_filling_takes_the_nearest_rows_that_are_left(backend):
    sampler = FairNeighborSampler(2, radius=3, backend=backend, if_short="nearest")
    rows = sampler.fit(np.arange(900.0)[:, None]).sample_neighbors(
        np.zeros((200, 1)), max_uses=1
    )[1]
    assert np.sort(rows, axis=0).T.ravel().tolist() == list(range(400))
    with pytest.warns(ShortNeighborhoodWarning, match="100 of 500 .* within max_uses"):
        sampler.sample_neighbors(np.zeros((500, 1)), max_uses=1)


@pytest.mark.parametrize("strategy", ["auto", "rank", "rank_perturbation"])
def test_a_seed_repeats_it_on_any_number_of_threads(strategy):
    X = np.random.default_rng(0).random((4000, 2))
    sampler = FairNeighborSampler(2, radius=0.05, backend="tree", strategy=strategy)
    sampler.set_params(if_short="pad").fit(X)
    one, many = (
        sampler.set_params(n_jobs=n_jobs).sample_neighbors(max_uses=1, random_state=0)[1]
        for n_jobs in (1, 3)
    )
    assert (one == many).all() and (one != np.arange(4000)[:, None]).all()


@pytest.mark.parametrize("backend", ["auto", "tree"])
def test_a_querys_position_is_no_advantage_in_filling(backend):
    """Every ball is empty, and the nearest row of each island goes to one of four."""
    centers = 100.0 * np.arange(500)[:, None]
    sampler = FairNeighborSampler(1, radius=0.1, backend=backend, if_short="nearest")
    sampler.set_params(random_state=0).fit((centers + np.arange(1, 5)).reshape(-1, 1))
    calls = [
        sampler.sample_neighbors(np.tile(centers, (4, 1)), max_uses=1) for _ in range(32)
    ]
    winners = [distances.reshape(4, -1).argmin(axis=0) for distances, _ in calls]
    assert_fair(np.concatenate(winners), np.arange(4))


def plain_loop(rows, cases, size, limit, weights, replace, fill):
    """The chance of each outcome, by going through every order and every draw."""

    def choices(taken, i, filling):
        uses = Counter(chain(*taken))
        gaps = {
            j: abs(x - cases[i])
            for j, x in enumerate(rows)
            if uses[j] < limit and (j not in taken[i] or (replace and not filling))
        }
        reach = min(gaps.values(), default=0) if filling else 1
        return {j: 1 if filling else weights[j] for j in gaps if gaps[j] <= reach}

    def one_pass(law, turn, filling):
        after = Counter()
        for start, chance in law.items():
            orders = list(
                permutations(i for i, own in enumerate(start) if len(own) == turn)
            )
            for order in orders:
                states = {start: chance / len(orders)}
                for i in order:
                    states, before = Counter(), states
                    for taken, p in before.items():
                        free = choices(taken, i, filling)
                        states[taken] += p * (not free)
                        for j, weight in free.items():
                            new = *taken[:i], (*taken[i], j), *taken[i + 1 :]
                            states[new] += p * weight / sum(free.values())
                    states = +states
                after.update(states)
        return after

    law = {((),) * len(cases): 1.0}
    for turn in range(size):
        law = one_pass(law, turn, False)
        law = one_pass(law, turn, True) if fill else law
    return law


def assert_law(outcomes, law):
    seen = Counter(
        tuple(tuple(own[own >= 0].tolist()) for own in each) for each in outcomes
    )
    assert set(seen) <= set(law)
    counts = np.array([[seen[each], len(outcomes) * law[each]] for each in law])
    is_rare = counts[:, 1] < 10
    counts = np.vstack(
        [counts[~is_rare], *[counts[is_rare].sum(axis=0)] * int(is_rare.any())]
    )
    assert stats.chisquare(*counts.T).pvalue > 1e-5, "biased"


def matched(rows, cases, size, limit, weights, replace, fill, backend, n_islands=10_000):
    """Each copy of the problem is a stratum, so that filling stays within it."""
    sampler = FairNeighborSampler(size, radius=1, backend=backend, random_state=0)
    sampler.set_params(if_short="nearest" if fill else "pad")
    islands = np.arange(n_islands)
    sampler.fit(np.tile(rows, n_islands)[:, None], strata=islands.repeat(len(rows)))
    found = [
        sampler.sample_neighbors(
            np.tile(cases, n_islands)[:, None],
            strata=islands.repeat(len(cases)),
            weights=np.tile(weights, n_islands) if len(set(weights)) > 1 else None,
            replace=replace,
            max_uses=limit,
        )[1].reshape(n_islands, -1, size)
        for _ in range(20_000 // n_islands)
    ]
    return np.where(np.vstack(found) < 0, -1, np.vstack(found) % len(rows))


CROWDS = {
    "the middle case": ([0, 2], [0, 1, 2], 1, 1, [1, 1], False, False),
    "more rows than offers": ([0, 0, 0, 2], [0, 0, 0, 1, 2], 1, 1, [1] * 4, False, False),
    "two turns": ([0, 0, 1, 2, 2], [0, 1, 2], 2, 1, [1] * 5, False, False),
    "weights": ([0, 1, 2, 2], [0, 1, 2], 2, 1, [1, 3, 1, 2], False, False),
    "a limit of 2": ([0, 1, 2], [0, 1, 1, 2], 2, 2, [1] * 3, False, False),
    "with replacement": ([0, 2], [0, 1, 2], 2, 2, [1, 2], True, False),
    "filling": ([0, 2, 4, 4, 7], [0, 1, 2], 2, 1, [1] * 5, False, True),
    "filling, limit 2": ([0, 2, 5], [0, 0, 1, 2], 2, 2, [2, 1, 1], False, True),
    "ties on both sides": ([-3, -3, 3, 6], [0, 0, 4], 1, 1, [1] * 4, False, True),
}


@pytest.mark.quick("two turns|^filling$")
@pytest.mark.filterwarnings("ignore::skfairnn.ShortNeighborhoodWarning")
@pytest.mark.parametrize("crowd", CROWDS)
def test_the_joint_law_is_that_of_a_plain_loop(crowd):
    assert_law(matched(*CROWDS[crowd], "auto"), plain_loop(*CROWDS[crowd]))


@pytest.mark.quick("ties")
@pytest.mark.filterwarnings("ignore::skfairnn.ShortNeighborhoodWarning")
@pytest.mark.parametrize("crowd", ["filling", "filling, limit 2", "ties on both sides"])
@pytest.mark.parametrize("backend", ["tree", "brute"])
def test_filling_has_that_law_with_and_without_a_tree(crowd, backend):
    outcomes = matched(*CROWDS[crowd], backend, n_islands=1000)
    assert_law(outcomes, plain_loop(*CROWDS[crowd]))


@pytest.mark.parametrize("seed", range(4))
def test_many_filling_queries_leave_no_nearer_row_free(seed, monkeypatch):
    trees = []
    build_tree = max_uses.FreeRowTree
    monkeypatch.setattr(
        max_uses, "FreeRowTree", lambda *a: trees.append(1) or build_tree(*a)
    )
    rng = np.random.default_rng(seed)
    X = rng.integers(20, size=(3000, 2)).astype(float)
    queries = rng.integers(19, 25, size=(250, 2)).astype(float)
    strata = rng.integers(2, size=3000)
    options = {
        "strata": rng.integers(2, size=250),
        "exclude": rng.integers(3000, size=(250, 300)),
        "exclude_labels": rng.choice(LABELS, 250),
        "weights": rng.random(3000) < 0.8,
    }
    allowed = (options["strata"][:, None] == strata) & options["weights"]
    allowed &= options["exclude_labels"][:, None] != labels_of(np.arange(3000))
    allowed[:, :100] = False
    np.put_along_axis(allowed, options["exclude"], False, axis=1)

    sampler = fitted_in_parts(X, strata, [2500], radius=0.5).remove(range(100))
    sampler.set_params(if_short="nearest")
    limit = 1 + seed % 2
    found, rows = sampler.sample_neighbors(queries, 2, max_uses=limit, **options)
    assert trees
    assert np.take_along_axis(allowed, rows, axis=1).all()
    assert (rows[:, 0] != rows[:, 1]).all()
    uses = np.bincount(rows.ravel(), minlength=3000)
    assert uses.max() == limit
    distances = true_distances(queries, X, "euclidean")
    np.testing.assert_allclose(found, np.take_along_axis(distances, rows, axis=1))
    np.put_along_axis(allowed, rows, False, axis=1)
    nearest_free = np.where(allowed & (uses < limit), distances, np.inf).min(axis=1)
    assert (found.max(axis=1) <= np.maximum(nearest_free, 0.5) + 1e-9).all()


@pytest.mark.parametrize(("backend", "n_islands"), [("auto", 100), ("brute", 500)])
def test_the_case_with_most_controls_is_no_likelier_to_go_without(backend, n_islands):
    crowd = CROWDS["the middle case"]
    outcomes, law = matched(*crowd, backend, n_islands), plain_loop(*crowd)
    assert_law(outcomes, law)
    assert_fair(outcomes[..., 0].argmin(axis=1), np.arange(3))
    # Had it gone to the back of the queue whenever its first offer was taken:
    losers = np.random.default_rng(0).choice(3, len(outcomes), p=[0.25, 0.5, 0.25])
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(losers, np.arange(3))


def test_each_turn_has_a_new_order_of_the_queries():
    """Two cases share three rows. The first case to draw takes the heavy one."""
    rows = matched([0, 0, 0], [0, 0], 2, 1, [1e6, 1, 1], False, False, "auto")
    went_first = rows[:, 0, 0] == 0
    got_the_third = rows[:, 0, 1] >= 0
    assert_independent(went_first, got_the_third)
