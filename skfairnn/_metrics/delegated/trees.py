"""scikit-learn's trees, used only where they lose no row."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.neighbors import VALID_METRICS, BallTree, KDTree

from ..._utils.arrays import offsets_from_sizes
from ..._utils.checks import is_one_of
from ..._utils.threads import other_threads_errors, raise_if_cancelled
from ..._utils.typing import Array, Matrix
from ..base import Metric
from ..rows import as_csr
from .tables import interruptible, mend_powers, safe_range

#: Trees compare transformed distances, so they are asked for a little more.
_WIDER = 1 + 1e-9
#: A tree loses rows under a "distance" that breaks the triangle inequality.
_TRUE_METRICS = (
    "canberra",
    "chebyshev",
    "haversine",
    "mahalanobis",
    "minkowski",
    "rogerstanimoto",
    "seuclidean",
    "sokalmichener",
    "sokalsneath",
)
#: A tree only pays on narrow rows, and on enough of them.
_WIDEST, _FEWEST = 15, 256
#: With as many points between them, they make the triangles of a trial.
_TRIAL_ROWS = 16


def _can_prune(X: Array, metric: Metric, algorithm: str) -> bool:
    name, params = metric.name, metric.params
    if callable(name):  # the user vouches for it, or `behaves_as_a_metric` has
        return algorithm == "ball_tree"
    if not is_one_of(name, _TRUE_METRICS) or params.get("p", 1) < 1:
        return False
    if "VI" in params:
        strengths = np.linalg.eigvalsh(params["VI"] + np.transpose(params["VI"]))
        return strengths[0] > 1e-10 * strengths[-1]
    weights = 1 if params.get("w") is None else max(np.max(params["w"]), 1)
    span = X.shape[1] * weights * (float(X.max()) - float(X.min()))
    return span < safe_range(metric)[1] / 4


def behaves_as_a_metric(metric: Metric, X: Any) -> bool:
    """Whether a function keeps the triangle inequality in a trial of 30,000 triangles.

    Half of the points lie between rows, as a tree's centers do. That also makes flat
    triangles, which are the ones that most often break it.
    """
    if not (isinstance(X, np.ndarray) and X.shape[1] <= _WIDEST and len(X) >= _FEWEST):
        return False
    rows = X[np.random.default_rng(0).choice(len(X), _TRIAL_ROWS, replace=False)]
    rows = rows.astype(float)
    points = np.vstack([rows, (rows + np.roll(rows, 1, axis=0)) / 2])
    try:
        with np.errstate(all="ignore"):
            measure = interruptible(metric)
            table = np.array([[measure(a, b) for b in points] for a in points], float)
    except Exception:  # it may be defined for true rows only
        return False
    table, slack = table.reshape(len(points), len(points)), 1e-12 * np.max(table)
    detours = np.min(table[:, :, None] + table, axis=1)
    sound = (
        (table <= detours + slack) & (abs(table - table.T) <= slack) & (table >= -slack)
    )
    return bool(np.isfinite(slack) and sound.all())


def suits_a_tree(X: Matrix, metric: Metric, algorithm: str) -> bool:
    if sparse.issparse(X) or algorithm == "brute":
        return False
    may_pay = algorithm != "auto" or X.shape[1] <= _WIDEST
    return may_pay and _can_prune(X, metric, algorithm)


def _guarded(metric: Metric, errors: list[BaseException]) -> Callable[[Any, Any], float]:
    """Keep the error of a user's function, which a tree would print and then ignore."""
    function = (
        functools.partial(metric.name, **metric.params) if metric.params else metric.name
    )
    elsewhere = other_threads_errors()

    def measure(a: Array, b: Array) -> float:
        try:
            return np.inf if errors or elsewhere else float(function(a, b))
        except BaseException as error:
            errors.append(error)
            return np.inf

    return measure


def _raise_any(errors: list[BaseException]) -> None:
    if errors:
        raise errors[0]
    raise_if_cancelled()


class Tree:
    def __init__(self, X: Array, metric: Metric, algorithm: str, leaf_size: int) -> None:
        errors: list[BaseException] = []
        name, params = metric.name, metric.params
        if callable(name):
            name, params = _guarded(metric, errors), {}
        self._X, self._metric, self._measure = X, metric, name
        boxes = name in VALID_METRICS["kd_tree"] and params.get("w") is None
        kind = KDTree if boxes and algorithm != "ball_tree" else BallTree
        self._tree = kind(X, leaf_size, metric=name, **params)
        _raise_any(errors)

    @property
    def arrays(self) -> list[Array]:
        state = self._tree.__getstate__()
        return [part for part in state if isinstance(part, np.ndarray)]

    def _ask(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Ask a copy over the same arrays: a query writes to its metric and counters."""
        shared: dict[int, Any] = {id(array): array for array in self.arrays}
        errors: list[BaseException] = []
        if callable(self._measure):
            shared[id(self._measure)] = _guarded(self._metric, errors)
        answer = getattr(copy.deepcopy(self._tree, shared), method)(*arguments, **options)
        _raise_any(errors)
        return answer

    def _widen(self, radius: Array | float) -> Array:
        low, high = safe_range(self._metric)
        if is_one_of(self._metric.name, ["haversine"]):
            high = 2 * np.pi  # the tree's sine turns back past pi
        radius = radius * _WIDER + 4 * low
        return np.where(radius < high / 2, radius, np.inf)

    def count(self, queries: Array, radius: Array | float) -> Array:
        """At least the size of each ball."""
        return self._ask("query_radius", queries, self._widen(radius), count_only=True)

    def nearest(self, queries: Array, size: int) -> tuple[Matrix, Array]:
        """A graph of the ``size`` nearest rows and all tied with them, and its radii."""
        distances, rows = self._ask("query", queries, size + 1)
        radius = self._widen(distances[:, -2])
        balls, lengths = list(rows), list(distances)
        # Under these, a tree's two searches round differently. Its radius search decides.
        rounds = is_one_of(self._metric.name, ["minkowski", "haversine"])
        if len(tied := np.flatnonzero(~(distances[:, -1] > radius) | rounds)):
            more = self._ask("query_radius", queries[tied], radius[tied], True)
            for i, ball, length in zip(tied, *more, strict=True):
                balls[i], lengths[i] = ball, length
        return self._as_graph(queries, balls, lengths), radius

    def graph(self, queries: Array, radius: Array) -> Matrix:
        """The distances to the rows of each ball, and perhaps to some more."""
        balls = self._ask("query_radius", queries, self._widen(radius), True)
        return self._as_graph(queries, *balls)

    def _as_graph(self, queries: Array, rows: Any, distances: Any) -> Matrix:
        if safe_range(self._metric)[0]:
            for query, *ball in zip(queries, rows, distances, strict=True):
                mend_powers(self._metric, query, self._X, *ball)
        indptr = offsets_from_sizes(list(map(len, rows)))
        arrays = np.concatenate(distances), np.concatenate(rows), indptr
        graph = sparse.csr_array(arrays, shape=(len(queries), len(self._X)))
        graph.sort_indices()
        return as_csr(graph, keep_zeros=True)
