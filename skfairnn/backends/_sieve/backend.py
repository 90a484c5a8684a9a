from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._compiled.heap import new_heap
from ..._compiled.jit import read_only
from ..._compiled.simd import aligned_zeros
from ..._compiled.terms import ABS_DIFFS, SQUARED_DIFFS
from ..._metrics.base import Space
from ..._metrics.frame import Frame
from ..._metrics.geometry import ANGLE, EUCLIDEAN, MANHATTAN, PRODUCT
from ..._metrics.rows import row_norms
from ..._search.nearest import NearestCollector
from ..._search.sets import QuerySets, family_of_cells, make_query_sets
from ..._utils.limits import CACHE_BLOCK_VALUES, MAX_BLOCK_VALUES, check_memory
from ..._utils.records import saved_as
from ..._utils.tuning import Tuning, UnitCosts
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import WorkCounts, projection_cost, with_smaller_cells
from .._problem import Problem
from .axes import HEAD, Axes, body_size, rotated_axes, summed_axes, tamed
from .best_first import Heads, collect, widen
from .boxes import CELL, FAN, Boxes, bound, kd_order, select
from .codes import Codes, Grid, SieveScreen
from .products import ProductBodies, ProductHeads, Quads, as_quads, weighted, with_squares

_SAMPLE = 2048


def _boxed(heads: Array, count: int) -> Array:
    """The coordinates that boxes are drawn around: the first ones, and the last."""
    return np.delete(heads, slice(count - 1, -1), axis=1)


@saved_as(
    _frame="_frame",
    _axes="_axes",
    _grids="_grids",
    _errors="_errors",
    _boxes="_boxes",
    _heads="_heads",
    _quads="_quads",
    _bodies="_bodies",
    _origins="_origins",
)
class Sieve(Backend):
    """Cells of rows that a lower bound on the distance cannot rule out. Exact.

    Rows are projected on their principal axes and cut into cells of 64. A query is
    screened against the cells' boxes, then 32 coordinates, then up to 192, and only then
    the row. It is fastest where a few axes explain much of the data, as in images or
    measurements. It also speeds up ``kneighbors`` and ``radius_neighbors``.
    """

    name = "sieve"
    _geometries = (EUCLIDEAN, MANHATTAN, ANGLE, PRODUCT)
    _is_exact = True
    _finds_nearest = _serves_all = True

    _frame: Frame
    _axes: Axes
    _grids: tuple[Grid, Grid]
    _errors: tuple[float, ...]
    _boxes: Boxes
    #: The heads are in one of these: the first under Manhattan, and in some saved models.
    _heads: Array
    _quads: Quads
    _bodies: Array
    #: The codes of a central point, for the heads in quads and for their bodies.
    _origins: tuple[Array, Array]

    @property
    def _has_quads(self) -> bool:
        return hasattr(self, "_quads")

    def _learn_axes(self, problem: Problem) -> None:
        frame, space, rng = self._frame, problem.space, problem.rng()
        size = 32 * body_size(frame.width) * frame.width
        check_memory(size, "The sieve's axes", "Use backend='brute'.")
        n_taken = min(space.n_rows, _SAMPLE, space.n_rows_holding(2 * MAX_BLOCK_VALUES))
        rows = rng.choice(space.n_rows, n_taken, replace=False)
        sample = frame.transform_rows(space.take(rows))
        learn = summed_axes if frame.norm_order == 1 else rotated_axes
        self._axes = (
            problem.template._axes if problem.template else learn(tamed(sample), rng)
        )
        heads, bodies = self._axes(sample)
        self._grids = (
            Grid.of(heads, 1),
            Grid.of(bodies, 16 if frame.norm_order == 1 else 1),
        )
        self._origins = self._grids[0].middle(heads), self._grids[1].middle(bodies)

    def _fit(self, problem: Problem) -> None:
        space, frame, n = problem.space, problem.frame, problem.space.n_rows
        assert frame is not None
        self._frame = frame
        self._learn_axes(problem)
        head_grid, body_grid = self._grids
        heads = np.empty((n, len(head_grid.step)), np.float32)
        head_codes = np.empty(heads.shape, np.uint8)
        stored = (
            partial(with_squares, step=body_grid.step, origin=self._origins[1])
            if frame.norm_order == 2
            else np.asarray
        )
        width = stored(np.zeros((1, len(body_grid.step)), np.uint8)).shape[1]
        body_codes = np.empty((n, width), np.uint8)

        def encode(block: slice) -> tuple[float, float]:
            heads[block], body = self._axes(frame.transform_rows(space.take(block)))
            head_codes[block], head_error = head_grid.encode(
                heads[block], frame.norm_order
            )
            codes, body_error = body_grid.encode(body, frame.norm_order)
            body_codes[block] = stored(codes)
            return head_error, body_error

        errors = problem.workers.map(
            encode, n, space.n_rows_holding(CACHE_BLOCK_VALUES), "Projecting"
        )
        self._errors = tuple(map(float, np.max(errors, axis=0)))
        heads = _boxed(heads, HEAD)
        order = kd_order(heads, (CELL, CELL * FAN))
        self._family, self._boxes = family_of_cells(order, CELL), bound(heads[order])
        self._bodies = aligned_zeros(body_codes.shape, np.uint8)
        body_codes.take(order, axis=0, out=self._bodies, mode="clip")
        padded = np.resize(order, (self._boxes.n_cells, CELL))
        if frame.norm_order == 2:
            self._quads = as_quads(head_codes[padded], head_grid.step, self._origins[0])
        else:
            self._heads = aligned_zeros((len(padded), heads.shape[1], CELL), np.uint8)
            self._heads[:] = head_codes[padded].swapaxes(1, 2)

    def _codes(self, heads: Array, bodies: Array) -> tuple[Any, Any]:
        """The rows' heads and bodies, each beside those of some queries."""
        (head_grid, body_grid), (head_error, body_error) = self._grids, self._errors
        head = head_grid.place(heads), head_grid.step, head_error
        body = body_grid.place(bodies), body_grid.step, body_error
        if not self._has_quads:
            return (
                Codes(self._heads, *head[1:], -head[0]),
                Codes(self._bodies, *body[1:], -body[0]),
            )
        quads, rows, origins = self._quads, self._bodies, self._origins
        return (
            ProductHeads(quads, *weighted(*head, origins[0], 4 * quads.codes.shape[1])),
            ProductBodies(rows, *weighted(*body, origins[1], rows.shape[1])),
        )

    def _aim(self, X: Matrix, radius: Array, tuning: Tuning) -> tuple[Heads, SieveScreen]:
        frame, order, error = self._frame, self._frame.norm_order, float(self._axes.error)
        if (
            self._has_quads
            and frame.width >= tuning.sieve_float32_width
            and not sparse.issparse(X)
        ):
            image, norms = frame.transform_queries_float32(X)
            heads, bodies, slack = self._axes.quickly(image.points, norms)
            norms += slack / (2 * error)  # which widens the reach by the slack
        else:
            image = frame.transform_queries(X)
            heads, bodies = self._axes(image.points)
            norms = row_norms(image.points, order)
        reach = widen(image.scaled_radius(radius).clip(-1e15, 1e15), norms, error)
        term = ABS_DIFFS if order == 1 else SQUARED_DIFFS
        screen = SieveScreen(term, *self._codes(heads, bodies), reach)
        points = np.ascontiguousarray(
            _boxed(heads, self._boxes.cells.shape[1]), np.float32
        )
        aimed = Heads(points, image.spherical, image.radius_scale, norms, error)
        return read_only(aimed), read_only(screen)

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        X, balls = lookup.X, lookup.balls
        aimed, screen = self._aim(X, lookup.radius, lookup.tuning)
        indptr = np.zeros(len(balls.radius) + 1, np.int64)
        set_ids = np.empty(len(balls.radius) * self._boxes.n_cells, np.int32)
        boxes = read_only(self._boxes)
        marks = np.zeros((len(balls.radius), len(boxes.cells)), np.uint16)
        select(boxes, screen.term, aimed.points, screen.reach, marks, indptr, set_ids)
        tuning = lookup.tuning
        probes_per_slot = tuning.sieve_prices.probes_per_slot
        if self._bodies.nbytes > tuning.sieve_cache_bytes:
            probes_per_slot /= tuning.sieve_uncached_factor
        return make_query_sets(
            self._family,
            indptr,
            set_ids,
            screen,
            probes_per_slot,
            tuning.probe_batch_size,
        )

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        aimed, screen = self._aim(lookup.X, lookup.radius, lookup.tuning)
        boxes, family = read_only(self._boxes), read_only(self._family)
        queue = new_heap(boxes.n_cells + len(boxes.cells))
        near, candidates = np.empty(FAN, np.float32), np.empty(CELL, np.int32)
        screen = screen._replace(reach=screen.reach.copy())
        collect(nearest, screen, boxes, aimed, family, queue, near, candidates)

    def _extrapolate_work(self, work: WorkCounts, n_rows: int) -> WorkCounts:
        return with_smaller_cells(work, len(self._bodies), n_rows, CELL)

    def _unit_costs(self, space: Space, tuning: Tuning) -> UnitCosts:
        if not self._has_quads:
            return tuning.sieve_prices
        return tuning.sieve_prices._replace(
            scan=tuning.sieve_scan(len(self._grids[0].step))
        )

    def _query_overhead(self, n_rows: int, space: Space, tuning: Tuning) -> float:
        projecting = projection_cost(space, self._bodies.shape[1], 8, tuning)
        selecting = tuning.sieve_start(self._boxes.cells.shape[1] * n_rows / CELL)
        return projecting + tuning.sieve_transform * space.values_per_row + selecting
