"""The hyperparameters that the estimators share: their checks and their documentation."""

import functools
import inspect
import numbers
import operator
import textwrap
from typing import Any, NamedTuple, TypeVar

from sklearn.base import clone

from .._planning.recipe import Recipe
from .._utils.checks import (
    InvalidArgumentError,
    check_choice,
    check_count,
    is_among,
    is_number,
    require,
)
from ..backends._names import check_backend
from ..backends._problem import Goals
from ..strategies._names import as_strategy
from .arguments import check_radii
from .short import POLICIES

Class = TypeVar("Class", bound=type)

_PARAMETERS = """\
n_neighbors : int, default=5
    How many neighbors to draw for each query.
radius : float, "auto" or "adaptive", default="auto"
    A query's neighbors are the rows within this distance of it, boundary included.
    "auto" picks one radius at fit, so that the median training row has about
    ``neighborhood_size`` neighbors; if that is "auto" too, a caliper's radius is 1.
    "adaptive" gives each query the ball through its ``neighborhood_size``-th nearest row,
    at the price of an exact search.
neighborhood_size : int or "auto", default="auto"
    %(size)s
metric : str or callable, default="minkowski"
    "euclidean", "manhattan", "cosine", "jaccard", "hamming" and "inner_product" (the
    distance is one minus the product) are compiled for dense and sparse rows, and
    "haversine", "chebyshev", "minkowski", "mahalanobis", "seuclidean", "sqeuclidean",
    "correlation", "nan_euclidean" and "caliper" for dense ones. Any other metric of
    `~sklearn.neighbors.NearestNeighbors` works too, by listing the ball.
p : float, default=2
    The power of the Minkowski metric: 1 is Manhattan, 2 is Euclidean.
metric_params : dict, default=None
    Keyword arguments for the metric. "caliper" takes ``{"widths": ...}``, a list or a
    dict by column name, and is the largest of ``abs(x - q) / width``. A width of 0
    demands equality, and infinity ignores the column. A pair ``(below, above)`` says how
    far a row may lie on either side of the query. A column of dates takes durations.
backend : str or backend object, default="auto"
    The index: "tree", "sieve", "codes", "inverted", "brute" (all exact), "rotated",
    "sketch", "filter", "lsh", "pstable", "simhash", "minhash", "bit_sampling", or an
    object from `skfairnn.backends`. "auto" takes LSH if ``n_hashes``, ``n_tables`` or
    ``strategy`` is set and the metric has a hash family; otherwise the cheapest that
    meets ``recall``.
strategy : str or strategy object, default="auto"
    How to draw: "exact_degree", "collect", "rank_segment", "approx_degree",
    "estimated_degree", "rank", "rank_perturbation", the biased baselines "bucket_uniform"
    and "bucket_weighted", or an object from `skfairnn.strategies`. "auto" is fair, and
    gives the same predictions on every exact backend.
n_hashes : int or "auto", default="auto"
    For locality-sensitive hashing (LSH): the functions in each table's key, also called
    k. More make the buckets smaller.
n_tables : int or "auto", default="auto"
    For LSH: the number of tables, also called L. More of them miss fewer neighbors.
recall : float, default=0.999
    A lower bound on the chance that a row at the radius can be drawn at all. 1 demands
    an exact backend. Explicit ``n_hashes`` and ``n_tables`` overrule it; see ``recall_``.
approx_factor : float, default=1.0
    Above 1, rows out to this multiple of the radius may be drawn too.
if_short : {"warn", "pad", "nearest", "raise"}, default="%(if_short)s"
    For a query with too few neighbors. "pad" ends its row with index -1 and distance
    inf, and "warn" also says so. "nearest" fills it with the nearest other rows.%(own)s
algorithm : {"auto", "ball_tree", "kd_tree", "brute"}, default="auto"
    The exact search for a metric that is not compiled. A tree is used only for a true
    metric. A callable counts as one if it passes a trial, or if you ask for "ball_tree".
leaf_size : int, default=30
    The leaf size of that search's tree.
n_jobs : int, default=None
    The number of threads; -1 is all cores. None takes as many as BLAS may use at that
    moment, but one where your own function gives the distances or the weights of a draw.
    No result depends on it.
random_state : int, Generator or RandomState, default=None
    Makes the index, and the sequence of calls after ``fit``, repeatable.
verbose : int, default=0
    If positive, print the plan, say when compiling starts, and show a progress bar for
    long fits and batches."""

_ATTRIBUTES = """\
radius_ : float
    The radius that the index was built for.
backend_, strategy_ : object
    The backend and strategy in use. Each has a ``name``.
recall_ : float
    A lower bound on the chance that a row at ``radius_`` can be drawn; 1 if exact.
n_hashes_, n_tables_ : int or None
    LSH's k and L; None for other backends.
effective_metric_, effective_metric_params_ : str or callable, dict
    The metric, with "minkowski" resolved where it has another name.
n_samples_fit_, n_features_in_ : int
    The shape of the training rows.
feature_names_in_ : ndarray of str
    The column names seen in ``fit``, if there were any."""


SAMPLER_SIZE = """\
"auto" is ten times ``n_neighbors``, or a fiftieth of the rows if that is less, and
    never below ``n_neighbors``. If ``radius`` is "auto" too, it is also wide enough that
    nine training rows in ten have ``n_neighbors`` neighbors."""
PREDICTOR_SIZE = """\
"auto" is twice ``n_neighbors``. Clean labels want it small, and noisy ones large."""


def documented(if_short: str, own: str, size: str = SAMPLER_SIZE) -> Any:
    """Fill ``%(parameters)s`` and ``%(attributes)s`` in a class's docstring."""

    def decorate(cls: Class) -> Class:
        parameters = _PARAMETERS % {
            "if_short": if_short,
            "size": size,
            "own": textwrap.dedent(own).rstrip(),
        }
        sections = {"parameters": parameters, "attributes": _ATTRIBUTES}
        cls.__doc__ = inspect.cleandoc(cls.__doc__ or "") % sections
        return cls

    return decorate


def check_n_jobs(n_jobs: Any) -> None:
    valid = n_jobs is None or (isinstance(n_jobs, numbers.Integral) and n_jobs != 0)
    require(valid, "n_jobs", n_jobs, "a non-zero integer or None")


class _Settings(NamedTuple):
    """The parameters that are plain values."""

    n_neighbors: Any
    radius: Any
    neighborhood_size: Any
    n_hashes: Any
    n_tables: Any
    recall: Any
    approx_factor: Any
    if_short: Any
    algorithm: Any
    leaf_size: Any
    n_jobs: Any
    verbose: Any


_values_of = operator.attrgetter(*_Settings._fields)


@functools.lru_cache(typed=True)  # every query asks, since they can be set after fit
def _check_settings(*values: Any) -> None:
    given = _Settings(*values)
    check_count("n_neighbors", given.n_neighbors, None)
    for name in "neighborhood_size", "n_hashes", "n_tables":
        check_count(name, getattr(given, name), "auto")
    check_count("leaf_size", given.leaf_size)
    check_choice("if_short", given.if_short, POLICIES)
    check_choice("algorithm", given.algorithm, ["auto", "ball_tree", "kd_tree", "brute"])
    radius, recall, factor = given.radius, given.recall, given.approx_factor
    valid = is_among(radius, ["auto", "adaptive", None]) or is_number(radius)
    require(valid, "radius", radius, "a number, 'auto' or 'adaptive'")
    valid = is_number(recall) and 0 < recall <= 1
    require(valid, "recall", recall, "above 0 and at most 1")
    valid = is_number(factor) and 1 <= factor < float("inf")
    require(valid, "approx_factor", factor, "a finite number of at least 1")
    check_n_jobs(given.n_jobs)
    valid = isinstance(given.verbose, numbers.Integral)
    require(valid, "verbose", given.verbose, "an integer")


def check_parameters(estimator: Any) -> None:
    """Check all but the metric, the backend and the strategy."""
    values = _values_of(estimator)
    try:
        _check_settings(*values)
    except InvalidArgumentError:
        raise
    except TypeError:  # a value that cannot be hashed, which the checks will name
        _check_settings.__wrapped__(*values)
    if is_number(radius := estimator.radius) and radius < 0:
        check_radii(float(radius), 1, estimator._signed)


def recipe_for(estimator: Any) -> Recipe:
    check_backend(estimator.backend)
    sizes = [
        None if size == "auto" else int(size)
        for size in (estimator.n_hashes, estimator.n_tables)
    ]
    goals = Goals(float(estimator.recall), int(estimator.n_neighbors or 5), *sizes)
    backend = (
        estimator.backend
        if isinstance(estimator.backend, str)
        else clone(estimator.backend)
    )
    named = estimator.strategy != "auto"
    strategy = as_strategy(estimator.strategy)
    return Recipe(backend, strategy, goals, any(sizes) or named, by_lots=not named)
