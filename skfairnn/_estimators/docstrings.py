"""Document the parameters and attributes that the neighbors estimators have in common."""

import inspect
import textwrap
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

_PARAMETERS = """\
%(n_neighbors_doc)s
radius : float, "adaptive", "auto" or None, default=None
    The neighbors of a query, also called its ball, are the rows within this distance of
    it, boundary included. None gives each query a radius of its own, which holds about
    ``neighborhood_size`` rows. "adaptive" holds exactly that many, but is slower. "auto"
    is one radius for all queries, which holds that many for the median training row.
    These three end before a tie that would make a ball several times too large. Under the
    "caliper" metric, the radius is 1 unless it or ``neighborhood_size`` is set.
neighborhood_size : int or "auto", default="auto"
    The number of rows that a ball should hold, unless ``radius`` is a number.
    %(neighborhood_size_doc)s
metric : str or callable, default="minkowski"
    "euclidean", "manhattan", "cosine", "jaccard", "hamming" and "inner_product" (the
    distance is one minus the product) run in fast compiled code, for dense and sparse
    data. "haversine", "chebyshev", "minkowski", "mahalanobis", "seuclidean",
    "sqeuclidean", "correlation", "nan_euclidean" and "caliper" do so for dense data. Any
    other metric of `~sklearn.neighbors.NearestNeighbors` works too, but is slower,
    because all the neighbors of a query are found before any is drawn.
p : float, default=2
    The power of the Minkowski metric: 1 is Manhattan, 2 is Euclidean.
metric_params : dict, default=None
    Keyword arguments for the metric. "caliper" takes ``{"widths": ...}``, with a list or
    a dict by column name. Its distance is the largest ``abs(x - q) / width`` over the
    columns. A width of 0 requires equal values, and an infinite width ignores the column.
    A pair ``(below, above)`` says how far a row may lie on each side of the query. The
    width of a column of dates is a duration. "hamming" and "jaccard" take
    ``{"packed": True}``, which says that X holds eight bits in each ``uint8`` value, as
    from `numpy.packbits`.
backend : str or backend object, default="auto"
    The data structure that finds the neighbors: "tree", "sieve", "codes", "inverted",
    "bits", "brute" (all exact), "rotated", "sketch", "filter", "lsh", "pstable",
    "simhash", "minhash", "bit_sampling", or an object from `skfairnn.backends`. An exact
    backend never misses a neighbor. "auto" uses locality-sensitive hashing (LSH) if
    ``n_hashes``, ``n_tables`` or ``strategy`` is set, the metric supports LSH, and
    ``recall`` is below 1. Otherwise it uses the backend that is expected to be fastest
    among those that meet ``recall``.
strategy : str or strategy object, default="auto"
    The sampling algorithm: "exact_degree", "collect", "rank_segment", "approx_degree",
    "estimated_degree", "rank", "rank_perturbation", the biased baselines "bucket_uniform"
    and "bucket_weighted", or an object from `skfairnn.strategies`. "auto" is fair, and
    gives the same predictions on every exact backend.
n_hashes : int or "auto", default="auto"
    For LSH: the number of hash functions in each table's key, also called k. More
    functions make the buckets smaller.
n_tables : int or "auto", default="auto"
    For LSH: the number of tables, also called L. More tables miss fewer neighbors.
recall : float, default=0.999
    A lower bound on the probability that the index finds a neighbor, even one that lies
    exactly at the radius. A neighbor that is not found cannot be drawn. A value of 1
    requires an exact backend. Explicit ``n_hashes`` and ``n_tables`` overrule this
    parameter; see ``recall_``.
approx_factor : float, default=1.0
    If above 1, rows up to this multiple of the radius may be drawn too.
if_short : {"auto", "nearest", "raise", "pad", "warn"}, default="%(if_short)s"
    What to do if a query has too few neighbors. "nearest" fills the result with the
    nearest other rows. "raise" raises a ValueError. "pad" completes the result with the
    index -1 and the distance inf. "warn" pads and also warns. "auto" fills the result if
    the radius is automatic. It raises the error if you gave the radius or the widths, or
    if no row is left.%(extra_parameters)s
algorithm : {"auto", "ball_tree", "kd_tree", "brute"}, default="auto"
    The scikit-learn search algorithm to use for a metric that has no compiled code here
    (see ``metric``). A tree is used only if the metric satisfies the triangle inequality.
    A callable is assumed to satisfy it if it passes a test on a few points, or if you ask
    for "ball_tree".
leaf_size : int, default=30
    The leaf size of the tree that ``algorithm`` uses.
n_jobs : int, default=None
    The number of threads. -1 uses all cores. None uses as many threads as BLAS may use at
    that moment, but only one if ``metric``, or the ``weights`` of ``sample_neighbors``,
    is a callable. Results do not depend on this parameter.
random_state : int, Generator or RandomState, default=None
    Makes the index, and the sequence of calls after ``fit``, reproducible.
verbose : int, default=0
    If positive, print which backend was chosen and its recall, and show a progress bar
    for long fits and batches."""

#: The entry of ``copy``, which the Dask sampler does not have.
COPY_DOC = """
    copy : bool, default=True
        Whether ``fit`` copies X. A memory map is never copied. False saves memory, but
        changing X afterwards then gives wrong results."""

_ATTRIBUTES = """\
radius_ : float
    The radius that the index was built for. If each query has its own, a typical one.
backend_, strategy_ : object
    The backend and the strategy in use. Each has a ``name``.
recall_ : float
    A lower bound on the probability that a row at ``radius_`` can be drawn. It is 1 for
    an exact backend.
n_hashes_, n_tables_ : int or None
    The numbers of hash functions for each table (k) and of tables (L) in LSH. They are
    None for other backends.
effective_metric_, effective_metric_params_ : str or callable, dict
    The metric in use and its parameters. "minkowski" is replaced by a more specific name
    if there is one.
n_samples_fit_, n_features_in_ : int
    The number of training rows and of features.
feature_names_in_ : ndarray of str
    The column names seen in ``fit``, if there were any."""

_SAMPLER_NEIGHBORHOOD_SIZE_DOC = """\
"auto" is ten times ``n_neighbors``, or a fiftieth of the rows if that is less, but
    at least twice ``n_neighbors``."""

_PREDICTOR_NEIGHBORHOOD_SIZE_DOC = """\
"auto" is chosen in ``fit`` if ``n_neighbors`` is "auto" or "all". Otherwise it is twice
    ``n_neighbors``. Small values suit clean labels, and large ones suit noisy labels."""

_SAMPLER_N_NEIGHBORS_DOC = """\
n_neighbors : int, default=5
    The number of neighbors to draw for each query."""

_PREDICTOR_N_NEIGHBORS_DOC = """\
n_neighbors : int, "auto" or "all", default="auto"
    How many neighbors vote on each query.

    "auto" chooses the size of the neighborhood in ``fit``, by leave-one-out on the
    training rows, unless you set ``neighborhood_size`` or a numeric ``radius``. Up to a
    size of 256, the nearest rows vote. From a larger neighborhood, 256 rows are drawn. If
    you set ``n_hashes``, ``n_tables``, ``strategy`` or an approximate ``backend``, the
    voters are always drawn through that index.

    A number draws that many voters at random from the neighborhood.

    "all" lets every row within the radius vote, as scikit-learn's radius predictors do.

    Under "all", and under "auto" with a numeric radius, ``if_short`` applies only to a
    query with no neighbors at all. ``if_short="nearest"`` gives such a query the nearest
    row."""

_PREDICTOR_ATTRIBUTES = """\
n_neighbors_ : int or "all"
    The number of rows that vote on a query. It can have fewer neighbors, and ties can add
    to tapered votes.
neighborhood_size_ : int or None
    The number of rows in a neighborhood. For tapered votes, it is the number of equal
    votes that would be as steady. It is None if the radius or the widths are given.
"""


def fill_docstring(
    if_short: str, extra_parameters: str, is_predictor: bool = False
) -> Any:
    """Return a decorator that fills ``%(parameters)s`` and ``%(attributes)s`` in a class.

    ``if_short`` is the class's default. ``extra_parameters`` has the numpydoc entries
    that follow that of ``if_short``, and is empty or starts with a newline.
    """
    if is_predictor:
        n_neighbors_doc = _PREDICTOR_N_NEIGHBORS_DOC
        neighborhood_size_doc = _PREDICTOR_NEIGHBORHOOD_SIZE_DOC
        attributes = _PREDICTOR_ATTRIBUTES + _ATTRIBUTES
    else:
        n_neighbors_doc = _SAMPLER_N_NEIGHBORS_DOC
        neighborhood_size_doc = _SAMPLER_NEIGHBORHOOD_SIZE_DOC
        attributes = _ATTRIBUTES

    def decorate(cls: Class) -> Class:
        parameters = _PARAMETERS % {
            "if_short": if_short,
            "n_neighbors_doc": n_neighbors_doc,
            "neighborhood_size_doc": neighborhood_size_doc,
            "extra_parameters": textwrap.dedent(extra_parameters).rstrip(),
        }
        sections = {"parameters": parameters, "attributes": attributes}
        cls.__doc__ = inspect.cleandoc(cls.__doc__ or "") % sections
        return cls

    return decorate
