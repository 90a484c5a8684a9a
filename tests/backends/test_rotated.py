import platform

import numpy as np
import pytest
from llvmlite import binding, ir

from skfairnn import FairNeighborSampler
from skfairnn._compiled.bytewise import emit_lookups
from skfairnn.backends import RotatedSketch

from ..datasets import reachable
from ..fairness import assert_fair, true_distances
from ..scripts import run


def unit_rows(n, width, seed=0):
    X = np.random.default_rng(seed).normal(size=(n, width))
    return X / np.linalg.norm(X, axis=1, keepdims=True)


@pytest.mark.exhaustive
@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
@pytest.mark.parametrize(
    ("width", "distance"), [(5, 0.01), (384, 0.02), (384, 0.55), (450, 1.2)]
)
def test_the_bound_holds_far_into_the_tail(width, distance, metric):
    """40,000 pairs at just the radius. They are off center, and of unequal lengths."""
    missed = 0
    for seed in range(20):
        X, step = unit_rows(2000, width, seed), unit_rows(2000, width, seed + 99)
        X[:, 0] += 0.5
        if metric == "cosine":
            X /= np.linalg.norm(X, axis=1, keepdims=True)
            step -= X * np.sum(X * step, axis=1, keepdims=True)
            step /= np.linalg.norm(step, axis=1, keepdims=True)
            queries = (1 - distance) * X + np.sqrt(1 - (1 - distance) ** 2) * step
        else:
            X *= np.linspace(0.7, 1.3, 2000)[:, None]
            queries = X + distance * step
        sampler = FairNeighborSampler(
            1, radius=distance + 1e-9, metric=metric, recall=0.99
        )
        sampler.set_params(backend="rotated", if_short="pad", random_state=seed)
        own = np.arange(2000)  # a stratum for each pair
        missed += np.sum(
            sampler.fit(X, strata=own).sample_neighbors(queries, strata=own)[1] < 0
        )
    assert missed < 400 + 3 * 20


def test_probes_and_scans_agree_on_who_is_within_reach():
    """At a low recall, a difference between the two would show as bias."""
    X = unit_rows(3000, 100) + 0.05
    radius = np.sort(true_distances(X[:1], X, "cosine")[0])[300] + 1e-9
    sampler = FairNeighborSampler(radius=radius, metric="cosine", backend="rotated")
    sampler.set_params(recall=0.6, if_short="pad", random_state=0).fit(X)
    (scanned,) = reachable(sampler, X[:1])
    assert 180 < len(scanned) < 290
    calls = [sampler.sample_neighbors(X[np.zeros(30_000, int)], 10)[1] for _ in range(5)]
    assert_fair(np.vstack(calls), scanned)


def test_its_size():
    X = unit_rows(10, 200)
    for asked, got in ("auto", 256), (1, 256), (1000, 1024):
        assert (
            FairNeighborSampler(backend=RotatedSketch(asked)).fit(X).backend_.n_bits_
            == got
        )
    with pytest.raises(ValueError, match="n_bits"):
        FairNeighborSampler(backend=RotatedSketch(9000)).fit(X)
    with pytest.raises(ValueError, match="at most 8,192 columns"):
        FairNeighborSampler(backend="rotated").fit(np.eye(2, 9000))


@pytest.mark.exhaustive
@pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64"), reason="names x86 models"
)
def test_every_width_of_vector_looks_up_the_same():
    script = """
        import numpy as np
        from skfairnn.backends._rotated.screen import RowSigns, _mark_candidates
        rng = np.random.default_rng(0)
        tiles = rng.integers(256, size=(9, 48, 64), dtype="u1")
        tables = rng.integers(29, size=(1, 96, 16), dtype="u1")
        factors, marks = np.zeros((9, 4, 64), "f4"), np.empty((1, 9), "i8")
        weights = np.eye(1, 4, dtype="f4") * 1344
        patterns = np.empty((4, 96, 64), "u1")
        signs = RowSigns(tiles, tiles, factors)
        _mark_candidates(signs, tables, weights, patterns, marks)
        j = 2 * np.arange(48)[:, None]
        sums = (tables[0, j, tiles & 15] + tables[0, j + 1, tiles >> 4]).sum(axis=1)
        wanted = np.hstack([sums[:, ::2], sums[:, 1::2]]) <= 1344
        print((np.packbits(wanted, bitorder="little") == marks.view("u1")).all())
    """
    assert run(script) == "True"
    for model in ["generic", *["haswell"] * binding.get_host_cpu_features()["avx2"]]:
        assert run(script, NUMBA_CPU_NAME=model, NUMBA_CPU_FEATURES="") == "True"


def test_arm_gets_its_own_instruction():
    module, vector = ir.Module(), ir.VectorType(ir.IntType(8), 64)
    function = ir.Function(
        module, ir.FunctionType(vector, [vector.as_pointer(), vector]), "f"
    )
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(
        emit_lookups(builder, ("aarch64-unknown-linux-gnu", "", ""), *function.args)
    )
    binding.parse_assembly(str(module)).verify()
    assert str(module).count('call <16 x i8> @"llvm.aarch64.neon.tbl1.v16i8"') == 4
