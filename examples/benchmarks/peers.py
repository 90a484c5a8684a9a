"""Other ways to get random neighbors.

Each takes the rows and a radius, builds what it needs, and returns a function
``find(queries, size)`` that gives, for each query, neighbors to draw ``size`` from.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

Finder = Callable[[Any, int], Sequence[NDArray[Any]]]


def draw(find: Finder, queries: Any, size: int) -> list[NDArray[Any]]:
    rng = np.random.default_rng()
    return [
        rng.choice(ball, min(size, len(ball)), replace=False)
        for ball in find(queries, size)
    ]


def scikit_learn(X: Any, radius: float) -> Finder:
    metric = "cosine" if sparse.issparse(X) else "euclidean"
    index = NearestNeighbors(
        radius=radius, metric=metric, algorithm="brute", n_jobs=-1
    ).fit(X)
    return lambda queries, size: index.radius_neighbors(queries, return_distance=False)


def _range_search(index: Any, radius: float) -> Finder:
    def find(queries: Any, size: int) -> Sequence[NDArray[Any]]:
        limits, _, rows = index.range_search(queries, radius**2)
        return np.split(rows, limits[1:-1].astype(np.intp))

    return find


def faiss_flat(X: Any, radius: float) -> Finder:
    import faiss

    index = faiss.IndexFlatL2(X.shape[1])
    index.add(X)
    return _range_search(index, radius)


def faiss_ivf(X: Any, radius: float) -> Finder:
    """1,024 lists, of which a query reads 32."""
    import faiss

    index = faiss.index_factory(X.shape[1], "IVF1024,Flat")
    index.train(X)
    index.add(X)
    index.nprobe = 32
    return _range_search(index, radius)


def faiss_fast_scan(X: Any, radius: float) -> Finder:
    """4-bit codes for each two columns. The best 64, 512 or more are measured exactly.

    It is a search for the nearest, so a query asks again if half of them are neighbors.
    """
    import faiss

    codes = faiss.index_factory(X.shape[1], f"PQ{X.shape[1] // 2}x4fs")
    codes.train(X[:: len(X) // 20_000 + 1])
    codes.add(X)
    exact = faiss.IndexFlatL2(X.shape[1])
    exact.add(X)
    index = faiss.IndexRefine(codes, exact)

    def find(queries: Any, size: int) -> Sequence[NDArray[Any]]:
        balls, pending, k = [np.empty(0, int)] * len(queries), np.arange(len(queries)), 64
        while len(pending):
            for some in np.array_split(pending, len(pending) * k // 2**24 + 1):
                for i, squares, rows in zip(
                    some, *index.search(queries[some], k), strict=True
                ):
                    balls[i] = rows[squares <= radius**2]
            pending = [i for i in pending if 2 * len(balls[i]) > k < len(X)]
            k = min(8 * k, len(X))
        return balls

    return find


def sparse_dot_topn(X: Any, radius: float) -> Finder:
    """A threaded sparse product of unit rows, which keeps what is above a threshold."""
    from sparse_dot_topn import sp_matmul_topn

    columns = X.T.tocsr()

    def find(queries: Any, size: int) -> Sequence[NDArray[Any]]:
        # It reserves room for top_n a query, so that is more than any ball, not all rows.
        near = sp_matmul_topn(
            queries, columns, 8192, 1 - radius - 1e-9, n_threads=os.cpu_count()
        )
        return np.split(near.indices, near.indptr[1:-1])

    return find


@numba.njit(parallel=True, fastmath=True)
def _reject(X: Any, queries: Any, radius: float, out: Any) -> None:
    for lane in numba.prange(16):
        order = np.arange(len(X))
        for i in range(lane, len(queries), 16):
            found = 0
            for j in range(len(X)):
                other = np.random.randint(j, len(X))  # noqa: NPY002  (numba's own)
                order[j], order[other] = order[other], order[j]
                row, total = X[order[j]], np.float32(0)
                for column in range(len(row)):
                    total += (row[column] - queries[i, column]) ** 2
                if total <= radius**2:
                    out[i, found] = order[j]
                    found += 1
                    if found == out.shape[1]:
                        break


def rejection(X: Any, radius: float) -> Finder:
    """No index: try the rows in random order, compiled and on all cores."""

    def find(queries: Any, size: int) -> Sequence[NDArray[Any]]:
        out = np.full((len(queries), size), -1)
        _reject(X, queries, radius, out)
        return [rows[rows >= 0] for rows in out]

    return find


def _is_near(shared: Any, sizes: Any, size: int, radius: float) -> Any:
    union = sizes + size - shared.astype(np.float64)
    return (union - shared) / union <= radius


def scipy_product(X: Any, radius: float) -> Finder:
    """Jaccard distances from a sparse product, a block of queries at a time."""
    columns, sizes = X.T.tocsr(), np.diff(X.indptr)

    def find(queries: Any, size: int) -> Sequence[NDArray[Any]]:
        balls = []
        for start in range(0, queries.shape[0], 100):
            block = queries[start : start + 100]
            shared = block @ columns
            for i, own in enumerate(np.diff(block.indptr)):
                span = slice(*shared.indptr[i : i + 2])
                rows = shared.indices[span]
                balls.append(rows[_is_near(shared.data[span], sizes[rows], own, radius)])
        return balls

    return find


def datasketch(X: Any, radius: float) -> Finder:
    """Its MinHashLSH with 128 permutations, and an exact check of the candidates."""
    from datasketch import MinHash, MinHashLSH

    def sketches(rows: Any) -> Any:
        items = np.split(rows.indices, rows.indptr[1:-1])
        return MinHash.generator(
            ([item.tobytes() for item in row] for row in items), num_perm=128
        )

    index, sizes = MinHashLSH(threshold=1 - radius, num_perm=128), np.diff(X.indptr)
    for row, sketch in enumerate(sketches(X)):
        index.insert(row, sketch)

    def find(queries: Any, size: int) -> Sequence[NDArray[Any]]:
        balls = []
        for query, sketch in zip(queries, sketches(queries), strict=True):
            rows = np.array(index.query(sketch), np.intp)
            shared = X[rows] @ query.toarray()[0]
            balls.append(rows[_is_near(shared, sizes[rows], query.nnz, radius)])
        return balls

    return find
