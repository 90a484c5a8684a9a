import numpy as np

from ..._compiled.jit import frozen
from ..._compiled.terms import GAPS, KNOWN_SQUARES, LARGEST, SQUARES
from ..._metrics.base import Space
from ..._metrics.frame import Frame
from ..._metrics.geometry import ANGLE, BOX, EUCLIDEAN, MANHATTAN, PRODUCT, WITH_NAN
from ..._search.nearest import Nearest
from ..._search.sets import Sets, cells, whole
from ..._utils.limits import check_memory
from ..._utils.typing import Array
from .._base import Backend, Lookup
from .._costs import Prices, Work, with_smaller_cells
from .._problem import Problem
from .descent import Choice, TreeScreen, select
from .nearest import collect, reach_of
from .nodes import UNKNOWN, Nodes, nodes_of
from .order import FAN, LEAF, leaf_order

_TERMS = {MANHATTAN: GAPS, BOX: LARGEST, WITH_NAN: KNOWN_SQUARES}


class KDTree(Backend):
    """Ranges of rows in a k-d tree. Exact.

    Rows are halved at the median of their widest column, down to leaves of 32. A query
    descends only until enough of what is left lies inside its ball, so the cost of a draw
    follows neither the size of the ball nor, beyond a logarithm, that of the data.
    Outliers and the scales of the columns do not matter. It is the fastest backend on
    dense rows of up to about 16 columns, for ``kneighbors`` and ``radius_neighbors`` too.
    """

    name = "tree"
    _geometries = (EUCLIDEAN, MANHATTAN, BOX, WITH_NAN, ANGLE, PRODUCT)
    _exact = True
    _finds_nearest = True

    _frame: Frame
    _nodes: Nodes

    @classmethod
    def _suits(cls, space: Space) -> bool:
        return super()._suits(space) and not space.is_sparse

    def _fit(self, problem: Problem) -> None:
        assert problem.frame is not None
        self._frame, X = problem.frame, problem.space.X
        check_memory(10.0 * X.size, "Building the tree", "Use backend='brute'.")
        # Only the sphere needs the frame, whose one center would cost far rows digits.
        points = self._frame.rows(X) if self._frame.spherical else np.array(X, np.float64)
        if self._frame.geometry == WITH_NAN:
            np.nan_to_num(points, copy=False, nan=UNKNOWN)
        self._family = cells(leaf_order(points, problem.workers), LEAF)
        self._nodes = nodes_of(points)

    def _block_size(self, space: Space, runs: bool) -> int:
        if not runs:  # every leaf may be listed for every query
            return super()._block_size(space, runs)
        width = self._nodes.codes.shape[1]
        return int(min(max(2**30 / (width * space.n_rows ** (1 - 1 / width)), 16), 4096))

    def _aim(self, lookup: Lookup) -> tuple[TreeScreen, Array]:
        points, radius_scale = lookup.X, np.ones(len(lookup.X))
        if spherical := self._frame.spherical:
            points, _, radius_scale = self._frame.queries(points)
        with np.errstate(over="ignore"):
            reach = reach_of(spherical, radius_scale, lookup.radius)
        screen = TreeScreen(
            self._nodes,
            _TERMS.get(self._frame.geometry, SQUARES),
            np.ascontiguousarray(points, np.float64),
            reach,
            np.full(len(reach), len(self._nodes.counts), np.int64),
            self._family.members,
            lookup.balls.pairs,
        )
        return screen, radius_scale

    def _locate(self, lookup: Lookup) -> Sets:
        screen, n_rows = self._aim(lookup)[0], self._nodes.n_rows
        sets = whole(self._family, len(screen.reach), screen, 0.0)
        if lookup.runs and lookup.size is None:  # a scan descends by itself
            sets.spans[:] = FAN ** len(self._nodes.counts)
            return sets
        spare = np.empty(len(self._nodes.codes), np.int32)
        size, done, most = lookup.size if lookup.runs else 0, 0, 0
        choice = Choice(
            sets.indptr, sets.chosen[:0], sets.spans, sets.probes_per_slot, screen.levels
        )
        while done < len(screen.reach):
            used = choice.chosen[: choice.indptr[done]]
            chosen = np.empty(
                2 * len(used) + len(spare) + 32 * len(screen.reach), np.int32
            )
            chosen[: len(used)] = used
            choice = choice._replace(chosen=chosen)
            done, slots = select(frozen(screen), size or 0, done, choice, spare)
            most = max(most, slots)
        return sets._replace(chosen=choice.chosen, batch=4, most=min(most, n_rows))

    def _collect(self, lookup: Lookup, nearest: Nearest) -> None:
        screen, radius_scale = self._aim(lookup)
        stack, places = np.empty(16 * FAN), np.empty(16 * FAN, np.int64)
        aimed = frozen(screen), self._frame.spherical, frozen(radius_scale)
        collect(nearest, *aimed, np.empty(FAN), stack, places)

    def _scale_up(self, work: Work, n_rows: int) -> Work:
        return with_smaller_cells(work, self._nodes.n_rows, n_rows, LEAF)

    def _priced(self, space: Space) -> Prices:
        """A probe is measured, and a leaf's codes are read whole."""
        return Prices(probe=space.distance_cost, scan=0.5 + 0.06 * space.row_size)

    def _overhead(self, n_rows: int, space: Space) -> float:
        return 300 + 20 * space.row_size
