"""Byte codes lose no row, on any processor, and keep their sight on far clusters."""

import platform

import numpy as np
import pytest
from llvmlite import binding, ir

from skfairnn._compiled.byte_products import emit_products
from skfairnn._search.listing import count_work

from ..datasets import forced
from ..scripts import run
from .test_tree import search_for


def rows_of(kind, n, width):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, width))
    return {
        "normal": lambda: X,
        "signs": lambda: np.sign(X),  # every level as large as its sum allows
        "all alike": lambda: np.sign(X[:, :1]) * np.ones(width) * (1 + X[:, 1:2] / 9),
        "spikes": lambda: X * (rng.random(X.shape) < 0.02) + 1e-4 * X,
        "scales": lambda: X * np.geomspace(1e-6, 1e6, n)[:, None],
        "clusters": lambda: X + 1e5 * rng.normal(size=(6, width))[np.arange(n) % 6],
    }[kind]()


@pytest.mark.quick("65-euclidean|spikes-3000-inner_product|signs-3000-cosine")
@pytest.mark.parametrize("metric", ["euclidean", "cosine", "inner_product"])
@pytest.mark.parametrize("width", [65, 3000])
@pytest.mark.parametrize(
    "kind", ["normal", "signs", "all alike", "spikes", "scales", "clusters"]
)
def test_rows_on_the_boundary_are_kept(kind, width, metric):
    X = rows_of(kind, 2000 if width < 100 else 300, width)
    queries = X[::25] * np.random.default_rng(1).choice(
        [1, 1 + 1e-7, -1], (len(X[::25]), 1)
    )
    distances, nearest = forced("brute", metric, X, 1).kneighbors(queries, 4)
    sampler = forced("codes", metric, X, 1)
    assert (sampler.kneighbors(queries, 4)[0] == distances).all()
    balls = sampler.radius_neighbors(queries, distances[:, -1], False)
    assert all(set(own) <= set(ball) for own, ball in zip(nearest, balls, strict=True))
    drawn = sampler.sample_neighbors(queries, 4, False, radius=distances[:, -1])
    assert (drawn >= 0).all()


@pytest.mark.parametrize("kind", ["normal", "clusters"])
def test_few_far_rows_pass(kind):
    X = rows_of(kind, 12_000, 200)
    sampler = forced("codes", "euclidean", X, 16.5)
    n_near = sampler.count_neighbors(X[:50], rtol=0).sum()
    n_passing = count_work(search_for(sampler, X[:50]))[2].sum()
    assert n_near <= n_passing < 4 * n_near + 50 * 64  # a cell can span two clusters


@pytest.mark.exhaustive
@pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64"), reason="names x86 models"
)
def test_a_processor_without_the_instruction_gets_the_same_products():
    script = """
        import numpy as np
        from skfairnn._compiled import byte_products as b, simd
        from skfairnn._compiled.jit import kernel

        @kernel
        def multiply(rows, query, start, out):
            levels, sums = simd.load(query, 0, np.int8), b.load_sums(start)
            one = b.add_byte_products(sums, simd.load(rows, 0, np.uint8), levels)
            two = b.add_byte_products(sums, simd.load(rows, 64, np.uint8), levels)
            b.store_totals(out, 0, (one, two, two, one))
            return b.sum_lanes(two)

        rng, out = np.random.default_rng(0), np.empty(4, "i4")
        rows = rng.integers(256, size=(2, 64), dtype="u1")
        query = rng.integers(-30, 31, 64, "i1")
        last = multiply(rows, query, np.zeros(16, "i2"), out)
        print([*out, last] == (rows @ query.astype(int))[[0, 1, 1, 0, 1]].tolist())
    """
    assert (
        run(script)
        == run(script, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
        == "True"
    )


@pytest.mark.parametrize(
    ("triple", "processor", "expected"),
    [
        ("x86_64-unknown-linux-gnu", "haswell", "ymm"),
        ("x86_64-unknown-linux-gnu", "skylake-avx512", "zmm"),
    ],
)
@pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64"), reason="names x86 models"
)
def test_each_width_of_vector_gets_its_instruction(triple, processor, expected):
    module, vector = ir.Module(), ir.VectorType(ir.IntType(8), 64)
    sums = ir.VectorType(ir.IntType(16), 32)
    function = ir.Function(module, ir.FunctionType(sums, [vector, vector]), "f")
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(emit_products(builder, (triple, processor, ""), *function.args))
    machine = binding.Target.from_triple(triple).create_target_machine(processor)
    code = machine.emit_assembly(binding.parse_assembly(str(module)))
    assert any("vpmaddubsw" in line and expected in line for line in code.splitlines())
