import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler
from skfairnn._index import building, index

from ..datasets import EACH_BACKEND, SURE, clustered, reachable, scene, without_buffer
from ..fairness import assert_fair, repeated, true_distances
from ..planning.test_planner import embeddings, few_axes

CUTS = [1, 2, 40, 41, 200, 230, 231, 280, 290, 297, 299]


@without_buffer()
def grown(backend, metric, ball_size=12, **parameters):
    """The last rows added, in the smallest parts, are all neighbors."""
    fitted, query, ball = scene(backend, metric, ball_size, **parameters)
    X, sampler = clustered(metric)[0], clone(fitted)
    order = np.append(np.delete(np.arange(300), ball[:3]), ball[:3])
    for batch in np.split(X[order], CUTS):
        sampler.partial_fit(batch)
    return sampler, query, np.flatnonzero(np.isin(order, ball)), X[order]


@pytest.mark.quick("tree")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_uniform_after_uneven_batches(backend, metric):
    sampler, query, ball, _ = grown(backend, metric)
    assert len(sampler._index.parts) >= 3
    queries = repeated(query, 1700 * len(ball))
    assert_fair(sampler.sample_neighbors(queries, 3, False), ball)
    assert_fair(
        sampler.sample_neighbors(queries, 3, False, replace=True), ball, replace=True
    )


@pytest.mark.parametrize("strategy", ["rank_segment", "collect", "rank_perturbation"])
def test_other_strategies_stay_uniform(strategy):
    sampler, query, ball, _ = grown("pstable", "euclidean", strategy=strategy)
    assert_fair(sampler.sample_neighbors(query, 60_000, False, replace=True)[0], ball)


def test_every_other_query_sees_all_the_parts():
    sampler, query, ball, X = grown("sieve", "euclidean", 200)
    distances = true_distances(X, X, "euclidean")
    np.fill_diagonal(distances, np.inf)
    assert (sampler.kneighbors()[1] == distances.argsort()[:, :5]).all()
    assert sampler.radius_neighbors(query)[1][0].tolist() == ball.tolist()
    assert all(i not in rows for i, rows in enumerate(reachable(sampler, None)))
    counts = sampler.count_neighbors(repeated(query, 2000), rtol=0.4)
    assert counts.std() > 0
    assert counts.mean() == pytest.approx(200, rel=0.02)


def test_a_mask_holds_across_parts():
    sampler, query, ball, _ = grown("sieve", "euclidean")
    allowed = np.random.default_rng(0).random(300) < 0.5
    allowed[[0, 1, 2, 297, 298, 299]] = [False, True, False, True, False, True]
    assert reachable(sampler, query, weights=allowed) == [ball[allowed[ball]].tolist()]


@without_buffer()
def test_ties_at_the_last_place_are_fair_across_parts():
    sampler = FairNeighborSampler(1, radius=0, backend="brute", random_state=0)
    sampler.fit([[0, 1.0]] * 4)
    queries = np.column_stack([np.geomspace(1, 1e6, 20_000), np.zeros(20_000)])
    rows = sampler.partial_fit([[0, -1.0]]).kneighbors(queries)[1]
    assert len(sampler._index.parts) == 2
    assert_fair(rows, np.arange(5))


@pytest.mark.exhaustive
@pytest.mark.parametrize("replace", [False, True])
@without_buffer()
def test_listed_weights_hold_across_parts(replace):
    """An unbounded function is never thinned, and the parts' balls differ in size."""
    sampler = FairNeighborSampler(1, radius=9, backend="brute", random_state=0)
    sampler.fit([[2.0]] * 4)
    draws = sampler.partial_fit([[1.0]]).sample_neighbors(
        np.zeros((25_000, 1)), None, False, replace=replace, weights=lambda d: 1 / d
    )
    assert len(sampler._index.parts) == 2
    assert_fair(draws, np.arange(5), weights=[1, 1, 1, 1, 2])


@pytest.mark.exhaustive
def test_weights_hold_across_parts():
    sampler, query, ball, _ = grown("sieve", "euclidean", 6)
    weights = np.where(np.arange(300) < 297, 1.0, 3.0)
    weights[0] = 100  # makes the first part thin its arrivals far harder than the last
    draws = sampler.sample_neighbors(
        repeated(query, 15_000), 4, False, replace=True, weights=weights
    )
    assert_fair(draws, ball, replace=True, weights=weights[ball])


@without_buffer()
def test_rows_are_indexed_a_logarithmic_number_of_times(monkeypatch):
    built, build = [], index.build_part

    def counted(space, *arguments, **options):
        built.append(space.n_rows)
        return build(space, *arguments, **options)

    monkeypatch.setattr(index, "build_part", counted)
    sampler = FairNeighborSampler(radius=1, backend="tree")
    for row in np.arange(1024.0):
        sampler.partial_fit([[row]])
        assert len(sampler._index.parts) <= np.log2(sampler.n_samples_fit_) + 1
    assert sum(built) < 3 * 1024 * 10


@pytest.mark.quick("auto")
@pytest.mark.parametrize(("backend", "metric"), [("auto", "euclidean"), *EACH_BACKEND])
def test_single_rows_go_to_one_buffer_and_are_drawn_as_often(backend, metric):
    fitted, query, ball = scene(backend, metric, n_rows=2400)
    X = clustered(metric, 2400)[0]
    order = np.append(np.delete(np.arange(2400), ball[:4]), ball[:4])
    sampler = clone(fitted).fit(X[order[:2370]])
    for row in order[2370:]:
        sampler.partial_fit(X[[row]])
    assert [part.space.n_rows for part in sampler._index.parts] == [2370, 30]
    queries = repeated(query, 1700 * len(ball))
    assert_fair(order[sampler.sample_neighbors(queries, 3, False)], ball)


def test_a_full_buffer_stays_as_a_part():
    X = np.random.default_rng(0).random((7100, 2))
    sampler = FairNeighborSampler(1, radius=0).fit(X[:6000])
    for batch in np.split(X[6000:], 22):
        sampler.partial_fit(batch)
    assert [part.space.n_rows for part in sampler._index.parts] == [6000, 1050, 50]
    assert (sampler.sample_neighbors(X)[1].ravel() == np.arange(7100)).all()


def test_the_radius_stays_and_batches_are_copied():
    X, _ = clustered("euclidean")
    buffer = X[:250].copy()
    sampler = FairNeighborSampler().partial_fit(buffer)
    radius = sampler.radius_
    buffer[:50] = X[250:]
    sampler.partial_fit(buffer[:25]).partial_fit(sparse.csr_matrix(buffer[25:50]))
    buffer[:] = 0
    assert (sampler.radius_, sampler.n_samples_fit_) == (radius, 300)
    assert (sampler.kneighbors(X, 1)[1][:, 0] == np.arange(300)).all()


def test_predictors_learn_new_rows_and_labels():
    classifier = FairKNNClassifier(1, radius=0.1)
    classifier.partial_fit([[0], [1], [2], [3], [4]], list("bbbbb"), classes=["z"])
    classifier.partial_fit([[9]], ["a longer one"])
    assert classifier.classes_.tolist() == ["a longer one", "b", "z"]
    assert classifier.predict([[9], [0]]).tolist() == ["a longer one", "b"]
    regressor = FairKNNRegressor(1, radius=0.1)
    for value in range(11):
        regressor.partial_fit([[value]], [value**2])
    assert regressor.predict(np.arange(11)[:, None]).tolist() == [i**2 for i in range(11)]


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([[5, 5]], [1], "features"),
        ([[np.nan]], [1], "NaN"),
        ([[5]], ["text"], "differs from that of the classes"),
        ([[5]], [[1, 0]], "Each row of y has shape"),
    ],
)
def test_a_failed_partial_fit_changes_nothing(X, y, message):
    classifier = FairKNNClassifier(1, radius=0).fit([[0], [1]], [0, 1])
    before = dict(vars(classifier))
    with pytest.raises(ValueError, match=message):
        classifier.partial_fit(X, y)
    assert all(value is before[name] for name, value in vars(classifier).items())
    assert classifier.predict([[0], [5]]).tolist() == [0, 1]


@pytest.mark.parametrize("make", [few_axes, embeddings])
def test_a_merge_follows_the_plan_that_there_is(make, monkeypatch):
    X, plans, cheapest = make(), [], building.cheapest_backends
    monkeypatch.setattr(
        building, "cheapest_backends", lambda *a: plans.append(1) or cheapest(*a)
    )
    sampler = FairNeighborSampler(
        radius=0.3, metric="cosine", recall=SURE, random_state=0
    )
    X[8000:] += 1  # the rows that borrow a plan are unlike those it was made for
    for batch in np.split(X[:11_500], [6000, 7000, 8000, 9000, 11_000]):
        sampler.partial_fit(batch)
    assert len(plans) == 1 and sampler.backend_.name != "brute"
    inside = true_distances(X[7990:8010], X[:11_500], "cosine") <= 0.3
    balls = reachable(sampler.set_params(if_short="pad"), X[7990:8010])
    assert balls == [np.flatnonzero(row).tolist() for row in inside]


def test_a_plan_is_made_once_the_rows_are_worth_one():
    X, sampler = few_axes(4000), FairNeighborSampler(1, radius=1, metric="cosine")
    for batch in np.split(X, 8):
        sampler.partial_fit(batch)
    assert (sampler.kneighbors(X[::50])[1].ravel() == np.arange(0, 4000, 50)).all()
    assert sampler._index.plans()[0].costs
