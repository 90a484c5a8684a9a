"""Counting neighbors without listing them."""

from typing import Any

from numpy.typing import ArrayLike

from .._index import counting
from .._utils.checks import is_number, require
from .._utils.typing import Array, RandomState
from .call import Call


class CountingMixin:
    def count_neighbors(
        self,
        X: ArrayLike | None = None,
        *,
        radius: ArrayLike | None = None,
        rtol: float = 0.1,
        confidence: float = 0.95,
        return_interval: bool = False,
        min_radius: ArrayLike | None = None,
        strata: Any = None,
        exclude: Any = None,
        random_state: RandomState = None,
    ) -> Array | tuple[Array, Array]:
        """Estimate how many rows lie within the radius of each query.

        It draws about ``(2 / rtol)**2`` distinct neighbors and sees how long they took to
        turn up. Fewer neighbors than that are counted exactly, as all may be on small
        data. Just above that number the count is too high by less than one row on
        average, and beyond it there is no bias. No backend makes it miss a neighbor.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, none of which counts itself.
        radius : float or array-like of shape (n_queries,), default=None
            The radius, if not the estimator's.
        rtol : float, default=0.1
            The relative error allowed. 0 counts exactly.
        confidence : float, default=0.95
            The chance that an estimate is within ``rtol``, and that its interval holds
            the true count.
        return_interval : bool, default=False
            Whether to return confidence intervals too.
        min_radius, strata, exclude : default=None
            Constraints on the rows, as in `sample_neighbors`.
        random_state : int, Generator or RandomState, default=None
            Makes this call repeatable.

        Returns
        -------
        counts : ndarray of float of shape (n_queries,)
        intervals : ndarray of float of shape (n_queries, 2)
            The low and high ends. Only if ``return_interval`` is true.
        """
        require(is_number(rtol) and 0 <= rtol < 1, "rtol", rtol, "at least 0 and below 1")
        valid = is_number(confidence) and 0 < confidence < 1
        require(valid, "confidence", confidence, "between 0 and 1")
        call = Call(self, X, strata, min_radius, exclude)
        queries = call.with_fresh_keys(call.queries_with_radius(radius), random_state)
        size = counting.draws_needed(rtol, confidence, call.index.n_rows)
        summary = call.index.count(call.make_request(queries, size, exact=True))
        counts = counting.estimate(summary)
        if not return_interval:
            return counts
        return counts, counting.interval(summary, confidence)
