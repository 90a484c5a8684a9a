from typing import Any

import numpy as np

from ..._core.jit import frozen
from ..._core.listing import measure_rows
from ..._core.nearest import Nearest
from ..._core.search import Balls
from ..._core.sets import Sets, cells, whole
from ..._core.typing import Array, Matrix
from .._base import Backend
from .._problem import Problem
from .dense import DenseScanner
from .given import GivenScanner
from .marks import Marker, Marks
from .sparse import SparseScanner

_MARK_COST = 6.0
#: Probes are nearly free once the ball is marked, but so is listing the marks.
_PATIENCE = 0.02


class BruteForce(Backend):
    """One set of all the rows. Exact, for any metric.

    If a glance at a few rows shows that the ball is crowded, random rows are tried until
    enough are neighbors. Otherwise one fast pass over the data marks the candidates.
    """

    name = "brute"
    _exact = True

    def _fit(self, problem: Problem) -> None:
        space, frame, n = problem.space, problem.frame, problem.space.n_rows
        self._scanner: Any
        if frame is None:
            self._scanner = GivenScanner()
        elif frame.columns is None:
            self._scanner = DenseScanner(space, frame)
        else:
            self._scanner = SparseScanner(space, frame.columns)
        self._family = cells(np.arange(n), n)
        self._scan_cost = n * self._scanner.row_cost
        self._distance_cost = space.distance_cost
        n_glances = int(min(n, 0.05 * self._scan_cost / self._distance_cost)) + 1
        self._glances = problem.rng().integers(n, size=n_glances)

    def _costs(self, ball_sizes: Array, size: int) -> tuple[Array, Array]:
        """The cost of trying random rows, and that of marking."""
        trials = size * len(self._family.members) / np.maximum(ball_sizes, 1e-9)
        return trials * self._distance_cost, self._scan_cost + _MARK_COST * ball_sizes

    def _crowded(self, balls: Balls, size: int) -> Array:
        rows = np.tile(self._glances, (len(balls.radius), 1))
        share = np.mean(~np.isnan(measure_rows(balls, rows)), axis=1)
        trying, marking = self._costs(share * len(self._family.members), size)
        return trying < marking

    def _locate(self, X: Matrix, balls: Balls, size: int | None) -> Sets:
        n_queries = len(balls.radius)
        crowded = (
            np.zeros(n_queries, bool) if size is None else self._crowded(balls, size)
        )
        bits = np.zeros((n_queries, -(-len(self._family.members) // 64)), np.uint64)
        if not crowded.all():
            self._scanner.scan(Marker(frozen(balls), bits), X, np.flatnonzero(~crowded))
        return whole(self._family, n_queries, Marks(bits, crowded), _PATIENCE)

    def _collect(self, X: Matrix, nearest: Nearest) -> None:
        """Offer every row that may be among the nearest."""
        self._scanner.scan(nearest, X, np.arange(len(nearest.keys)))

    def _cost(self, problem: Problem) -> float:
        """Unlike other backends it is always fitted, so this is the cost of itself."""
        sizes, size = problem.ball_sizes, problem.goals.n_draws
        trying, marking = self._costs(sizes, size)
        noticed = -np.expm1(-sizes * len(self._glances) / problem.space.n_rows)
        drawing = noticed * np.minimum(trying, marking) + (1 - noticed) * marking
        return float(np.mean(drawing) + (len(self._glances) + size) * self._distance_cost)
