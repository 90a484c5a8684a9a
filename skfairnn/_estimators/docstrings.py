"""The documentation of the parameters and attributes that the estimators share."""

import inspect
import textwrap
from typing import Any, TypeVar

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


def fill_docstring(if_short: str, own: str, size: str = SAMPLER_SIZE) -> Any:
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
