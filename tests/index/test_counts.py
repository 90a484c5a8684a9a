import numpy as np
import pytest

from skfairnn import FairNeighborSampler
from skfairnn._index.compiled import CompiledPart
from skfairnn._tasks.counting import draws_needed

from ..datasets import EACH_BACKEND, clustered, scene
from ..fairness import repeated, true_distances


@pytest.mark.parametrize(
    ("rtol", "confidence", "size"), [(0.1, 0.95, 3000), (0.3, 0.8, 150)]
)
@pytest.mark.parametrize(
    ("backend", "metric"), [*EACH_BACKEND[:3], ("pstable", "euclidean")]
)
def test_intervals_cover_at_their_rate(backend, metric, rtol, confidence, size):
    # Two tables miss most neighbors; the count is of the true ball all the same.
    sampler, query, ball = scene(backend, metric, size, 8000, n_hashes=8, n_tables=2)
    counts, intervals = sampler.count_neighbors(
        repeated(query, 2000), rtol=rtol, confidence=confidence, return_interval=True
    )
    noise = 3.5 * np.sqrt(confidence * (1 - confidence) / 2000)
    covered = np.mean((intervals[:, 0] <= len(ball)) & (len(ball) <= intervals[:, 1]))
    assert abs(covered - confidence) < noise + 0.01  # whole numbers cover a little more
    assert covered > confidence - noise
    assert np.mean(abs(counts / len(ball) - 1) <= rtol) > confidence - noise
    assert abs(counts.mean() - len(ball)) < 4 * counts.std() / np.sqrt(2000)


def test_small_balls_and_zero_tolerance_are_exact():
    X, queries = clustered("euclidean", 3000)
    sampler = FairNeighborSampler(random_state=0).fit(X)
    for radius, options in (0, {}), (2, {}), (7, {"rtol": 0}):
        truth = np.sum(true_distances(queries, X, "euclidean") <= radius, axis=1)
        counts, intervals = sampler.count_neighbors(
            queries, radius=radius, return_interval=True, **options
        )
        assert (counts == truth).all()
        assert (intervals == truth[:, None]).all()


def test_counts_are_fresh_unless_seeded():
    sampler, query, _ = scene("sieve", "euclidean", 3000, 8000)
    assert sampler.count_neighbors(query) != sampler.count_neighbors(query)
    assert len({sampler.count_neighbors(query, random_state=1)[0] for _ in range(3)}) == 1


@pytest.mark.parametrize("bad", [{"rtol": 1}, {"rtol": -0.1}, {"confidence": 1}])
def test_bad_arguments_are_refused(bad):
    sampler, query, _ = scene("brute", "euclidean")
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        sampler.count_neighbors(query, **bad)


@pytest.mark.parametrize("extra", [0, 1, 3])
def test_a_count_near_the_exact_limit_is_too_high_by_less_than_a_row(extra):
    size = draws_needed(0.1, 0.95, 1000) + extra
    sampler = FairNeighborSampler(radius=1, random_state=0).fit(np.zeros((size, 1)))
    assert -0.1 < sampler.count_neighbors(np.zeros((3000, 1))).mean() - size < 1


@pytest.mark.parametrize("backend", ["tree", "sieve"])
def test_one_batch_may_mix_listed_and_estimated_counts(backend):
    X = np.random.default_rng(0).random((30_000, 2))
    sampler = FairNeighborSampler(radius=0.1, backend=backend, random_state=0)
    sampler.fit(X[:28_000]).partial_fit(X[28_000:])
    queries = np.full((900, 2), 0.5)
    radii = np.tile([0.005, 0.05, 0.6], 300)
    distances = true_distances(queries[:1], X, "euclidean")
    truth = np.sum(distances <= radii[:, None], axis=1)
    assert (sampler.count_neighbors(queries, radius=radii, rtol=0) == truth).all()

    counts = sampler.count_neighbors(queries, radius=radii, rtol=0.08)
    is_large = radii == 0.6
    assert (counts[~is_large] == truth[~is_large]).all()
    errors = counts[is_large] / truth[is_large] - 1
    assert 0.9 < np.mean(abs(errors) <= 0.08) < 0.99
    assert abs(errors.mean()) < 0.01


@pytest.mark.parametrize("backend", ["tree", "brute"])
def test_an_exact_count_needs_no_draw_for_each_row(backend, monkeypatch):
    X = np.random.default_rng(0).random((5000, 2))
    sampler = FairNeighborSampler(radius=0.05, backend=backend).fit(X)
    sizes = []
    draw_arrivals = CompiledPart.draw_arrivals

    def recording(part, request):
        sizes.append(request.n_neighbors)
        return draw_arrivals(part, request)

    monkeypatch.setattr(CompiledPart, "draw_arrivals", recording)
    sampler.count_neighbors(X[:50], rtol=0)
    assert max(sizes, default=0) <= 16
