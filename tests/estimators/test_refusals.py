"""Input that would give wrong neighbors is read rightly, or refused with its cause."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler

PACKED = {"metric_params": {"packed": True}}


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": rng.random(40), "y": rng.random(40)})


@pytest.mark.parametrize("metric", ["hamming", "jaccard"])
def test_a_radius_in_bits(metric):
    X = np.random.default_rng(0).random((30, 64)) < 0.5
    with pytest.raises(ValueError, match="radius=10 / 64"):
        FairNeighborSampler(radius=10, metric=metric).fit(X)
    with pytest.raises(ValueError, match="radius=10 / 64"):
        FairNeighborSampler(radius=10, metric=metric, **PACKED).fit(np.packbits(X, 1))

    sampler = FairNeighborSampler(radius=1, metric=metric).fit(X)
    assert sampler.count_neighbors(X[:1], radius=np.inf) == 30
    for arguments in {"radius": [0.5, 10]}, {"min_radius": 10, "radius": np.inf}:
        with pytest.raises(ValueError, match="radius=10 / 64"):
            sampler.radius_neighbors(X[:2], **arguments)
    with pytest.raises(ValueError, match="radius=10 / 64"):
        sampler.set_params(radius=10).sample_neighbors(X)


@pytest.mark.parametrize("metric", ["hamming", "jaccard"])
@pytest.mark.parametrize("n_shared", range(1, 30))
def test_one_minus_a_similarity_includes_the_boundary(metric, n_shared):
    X = np.tri(30, dtype=bool)
    radius = 1 - n_shared / 30
    sampler = FairNeighborSampler(radius=radius, metric=metric, backend="bits").fit(X)
    assert len(sampler.radius_neighbors(X[-1:])[1][0]) == 31 - n_shared
    _, (ring,) = sampler.radius_neighbors(X[-1:], [radius], min_radius=radius)
    assert ring.tolist() == [n_shared - 1]
    assert len(sampler.radius_neighbors(X[-1:], radius - 1e-12)[1][0]) == 30 - n_shared


def test_the_advice_for_offset_bytes_restores_the_bits():
    packed = np.arange(256, dtype=np.uint8).reshape(-1, 8)
    X = (packed - 128).astype(np.int8)
    with pytest.raises(ValueError, match=r"X.view\(np.uint8\) \^ 128"):
        FairNeighborSampler(metric="jaccard", **PACKED).fit(X)
    np.testing.assert_array_equal(X.view(np.uint8) ^ 128, packed)


def test_a_radius_does_not_count_microseconds():
    X = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=20, unit="us")})
    with pytest.warns(UserWarning, match="measured in"):
        sampler = FairNeighborSampler().fit(X)
    with pytest.raises(ValueError, match="would be in microseconds"):
        sampler.count_neighbors(X, radius=3)
    with pytest.raises(ValueError, match=r"'day'.*would dominate"):
        FairNeighborSampler().fit(X.assign(stay=np.ones(20, "timedelta64[s]")))


def test_several_labels_for_a_row(frame):
    tags = np.random.default_rng(0).random((40, 6)) < 0.25
    with pytest.raises(ValueError, match="several labels for a row"):
        FairNeighborSampler().fit(frame, labels=tags)

    # This is the remedy that the message gives.
    exclude = sparse.csr_array(tags) @ sparse.csr_array(tags).T
    _, rows = FairNeighborSampler().fit(frame).sample_neighbors(frame, exclude=exclude)
    assert not (tags[rows] & tags[:, None]).any()

    one_hot = np.eye(4)[np.arange(40) % 4]
    sampler = FairNeighborSampler().fit(frame, labels=one_hot)
    _, rows = sampler.sample_neighbors(frame, exclude_labels=one_hot)
    assert not (one_hot[rows] * one_hot[:, None]).any()


@pytest.mark.parametrize(
    "index", [range(40), range(80, 0, -2), list(map(str, range(40)))], ids=type
)
def test_a_series_in_another_order(frame, index):
    frame = frame.set_axis(index)
    codes = pd.Series(np.arange(40) % 2, frame.index)
    shuffled = codes.sample(frac=1, random_state=0)
    sampler = FairNeighborSampler().fit(frame[:30], strata=codes[:30], labels=codes[:30])
    sampler.partial_fit(frame[30:], strata=codes[30:], labels=codes[30:])

    for name in "strata", "radius", "min_radius", "exclude", "exclude_labels", "weights":
        for X in frame, None:
            with pytest.raises(ValueError, match=f"^{name} has the pandas index"):
                sampler.sample_neighbors(X, **{"strata": codes, name: shuffled})
    for call in [
        lambda: sampler.fit(frame, strata=shuffled),
        lambda: sampler.score(frame, strata=shuffled),
        lambda: sampler.remove(shuffled == 1),
        lambda: FairKNNClassifier().fit(frame, codes, groups=shuffled),
        lambda: FairKNNRegressor().partial_fit(frame, codes, labels=shuffled),
    ]:
        with pytest.raises(ValueError, match="in another order"):
            call()

    _, rows = sampler.sample_neighbors(frame, strata=codes, weights=codes + 1)
    assert (rows % 2 == codes.to_numpy()[:, None]).all()


def test_indices_of_any_dtype_and_content(frame):
    strata = pd.Series(np.arange(40) % 2)
    nullable = frame.set_axis(frame.index.astype("Int64"))
    sampler = FairNeighborSampler().fit(nullable, strata=strata).remove(frame.index[:1])
    assert sampler.kneighbors(frame[:1], strata=strata[:1])[1].min() > 0
    unhashable = frame.set_axis(pd.Index([[i] for i in range(40)], object))
    assert FairNeighborSampler().fit(unhashable).n_samples_fit_ == 40


def test_the_index_of_a_filtered_frame_is_not_positions(frame):
    kept = frame[10:]
    for training in kept, kept.to_numpy():
        sampler = FairNeighborSampler().fit(training)
        with pytest.raises(ValueError, match="get_indexer"):
            sampler.remove(kept.index[:3])
        with pytest.raises(ValueError, match="get_indexer"):
            sampler.kneighbors(training[:3], exclude=kept.index[:3])
    with pytest.raises(ValueError, match="get_indexer"):
        FairNeighborSampler().fit(kept).remove(kept.index[:3].to_series())

    sampler = FairNeighborSampler().fit(frame).remove(frame.index[:3])
    assert sampler.kneighbors(frame[:3])[1].min() >= 3


def test_ids_are_not_positions_in_any_form_that_shows_it(frame):
    items = frame.set_axis(pd.Index(range(39, -1, -1), name="item"))
    sampler = pickle.loads(pickle.dumps(FairNeighborSampler().fit(items)))
    visits = pd.DataFrame({"user": [7, 7], "item": [39, 5]})
    lists = visits.groupby("user")["item"].agg(list)
    for exclude in [items.index[:2]], [visits["item"]], lists, visits["item"][:1]:
        with pytest.raises(ValueError, match="get_indexer"):
            sampler.sample_neighbors(items[:1], exclude=exclude)
    with pytest.raises(ValueError, match="get_indexer"):
        sampler.remove(visits["item"])

    positions = pd.Series(items.index.get_indexer(visits["item"]), name="position")
    mask = pd.DataFrame([items.index.isin(visits["item"])])
    for exclude in [positions], mask:
        _, (rows,) = sampler.kneighbors(items[:1], 38, exclude=exclude)
        assert set(items.index[rows]) == set(range(39)) - {5}


def test_a_sparse_exclude_that_is_older_than_some_rows():
    X = np.arange(20.0)[:, None]
    sampler = FairNeighborSampler().fit(X[:10]).partial_fit(X[10:])
    _, rows = sampler.kneighbors([[0]], 2, exclude=sparse.csr_array(np.ones((1, 10))))
    assert rows.tolist() == [[10, 11]]
    for n_columns in 9, 21:
        with pytest.raises(ValueError, match="must have shape"):
            sampler.kneighbors([[0]], exclude=sparse.csr_array((1, n_columns)))


def test_polars_columns_in_another_order(frame):
    X = pl.DataFrame(frame.to_dict("list"))
    with pytest.raises(ValueError, match=r"X has \['y', 'x'\]"):
        FairNeighborSampler().fit(X).kneighbors(X.select("y", "x"))
