"""The sieve as a backend.

Each point gets two summaries whose distances are lower bounds on the true distance: a
short head and a longer body (see `axes`). Both are stored as byte codes on a grid (see
`codes`). The rows are sorted by their heads into cells of 64.

A query rules rows out in stages of increasing cost: by the bounding boxes of the cells,
by the heads, and by the bodies. The last two make up the screen.
"""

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
from ..._utils.costs import LinearCost
from ..._utils.limits import CACHE_BLOCK_VALUES, MAX_BLOCK_VALUES, check_memory
from ..._utils.typing import Array
from .._base import Backend, Lookup
from .._costs import UnitCosts, WorkCounts, extrapolate_for_tree, projection_cost
from .._problem import Problem
from .axes import (
    Axes,
    fit_euclidean_axes,
    fit_manhattan_axes,
    max_body_size,
    shrink_outliers,
)
from .best_first import SieveQueries, collect_nearest, widen_for_rounding
from .boxes import (
    CELL_SIZE,
    ROWS_PER_GROUP,
    TILE_SIZE,
    Boxes,
    bounding_boxes,
    kd_order,
    select_cells,
)
from .codes import FLOATS_PER_VECTOR, DifferenceCodes, Grid
from .products import (
    AXES_PER_QUAD,
    ProductBodies,
    ProductHeads,
    Quads,
    pack_bodies,
    pack_heads,
    packed_body_bytes,
    queries_to_weights,
)
from .screen import SieveScreen

#: The axes and the grids are learned from at most this many rows.
_MAX_SAMPLED_ROWS = 2048
#: Learning the axes takes about this many bytes for each entry of their matrix.
_BYTES_PER_AXIS_ENTRY = 32
#: A bounding box has at most this many of the coordinates of a head.
_MAX_BOX_AXES = 16
#: A radius is clipped to this size, so that its square fits in a float32.
_MAX_SCALED_RADIUS = 1e15
_BYTES_PER_FLOAT64 = 8

#: From this width on, a query is projected in float32 to save time.
_MIN_WIDTH_FOR_FLOAT32 = 256

_UNIT_COSTS = UnitCosts(probe=30.0, scan=1.0, screen=15.0)
#: The cost of scanning one row by products, by the axes of its head.
_SCAN_COST = LinearCost(0.1, 0.012)
#: The cost of starting a query, by the coordinates of the boxes.
_QUERY_START_COST = LinearCost(1500, 0.04)
#: The cost of bringing one value of a query to the frame.
_TRANSFORM_COST = 6
#: Once the bodies outgrow this many bytes, random probes are so many times as slow.
_CACHE_BYTES = 2**25
_UNCACHED_FACTOR = 3


def _box_coordinates(heads: Array, n_box_axes: int) -> Array:
    """Return the coordinates of the heads on which the bounding boxes are built.

    They are the first ``n_box_axes - 1`` and the last, or all of them if there are no
    more. In a Euclidean head that leaves out some axes, the last is the length along
    those axes.
    """
    return np.delete(heads, slice(n_box_axes - 1, -1), axis=1)


class Sieve(Backend):
    """An exact backend that rules rows out by lower bounds on their distance.

    The rows are projected on their principal axes, as in PCA, and grouped into cells of
    64 rows. A query is compared first with the bounding boxes of the cells, then with 32
    coordinates of a row, then with up to 192, and only then with the row itself.

    The sieve is fastest where a few axes explain much of the data, as in images or
    measurements. It also speeds up ``kneighbors`` and ``radius_neighbors``.
    """

    name = "sieve"
    _geometries = (EUCLIDEAN, MANHATTAN, ANGLE, PRODUCT)
    _is_exact = True
    _finds_nearest = True
    _serves_all = True

    _frame: Frame
    _axes: Axes
    #: The grid of the heads, and that of the bodies.
    _grids: tuple[Grid, Grid]
    #: The farthest that rounding to codes has moved any head, and any body.
    _code_errors: tuple[float, ...]
    _boxes: Boxes
    #: Shape (n_cells, n_head_axes, CELL_SIZE). The heads for comparison by differences.
    #: It exists only for Manhattan distances.
    _head_codes: Array
    #: The heads for comparison by products. It exists whenever `_head_codes` does not.
    _head_quads: Quads
    #: Shape (n_rows, n_bytes). The bodies, in the order of the cells.
    _body_codes: Array
    #: The codes of a central head and of a central body, for comparison by products.
    _origins: tuple[Array, Array]

    @property
    def _uses_products(self) -> bool:
        """Whether the codes are compared by products, and not by differences."""
        return self._frame.norm_order == 2

    def _fit(self, problem: Problem) -> None:
        assert problem.frame is not None
        self._frame = problem.frame
        self._fit_axes_and_grids(problem)
        heads, head_codes, body_codes = self._encode_rows(problem)

        heads = _box_coordinates(heads, _MAX_BOX_AXES)
        order = kd_order(heads, block_sizes=(CELL_SIZE, ROWS_PER_GROUP))
        self._family = family_of_cells(order, CELL_SIZE)
        self._boxes = bounding_boxes(heads[order])
        self._store_codes(head_codes, body_codes, order)

    def _fit_axes_and_grids(self, problem: Problem) -> None:
        """Set ``_axes``, ``_grids`` and ``_origins`` from a random sample of the rows."""
        frame = self._frame
        space = problem.space
        is_manhattan = frame.norm_order == 1
        n_bytes = (
            _BYTES_PER_AXIS_ENTRY
            * max_body_size(frame.n_coordinates)
            * frame.n_coordinates
        )
        check_memory(n_bytes, "The sieve's axes", "Use backend='brute'.")

        rng = problem.rng()
        max_rows_for_memory = space.n_rows_holding(2 * MAX_BLOCK_VALUES)
        n_sampled = min(space.n_rows, _MAX_SAMPLED_ROWS, max_rows_for_memory)
        row_indices = rng.choice(space.n_rows, n_sampled, replace=False)
        sample = frame.transform_rows(space.take(row_indices))

        if problem.template:
            # The template is a sieve that was fitted on other rows in the same frame.
            self._axes = problem.template._axes
        elif is_manhattan:
            self._axes = fit_manhattan_axes(shrink_outliers(sample), rng)
        else:
            self._axes = fit_euclidean_axes(shrink_outliers(sample), rng)

        heads, bodies = self._axes.transform(sample)
        # Manhattan bodies are read in whole vectors. Euclidean ones are padded later.
        body_multiple = FLOATS_PER_VECTOR if is_manhattan else 1
        head_grid = Grid.from_sample(heads, pad_to_multiple=1)
        body_grid = Grid.from_sample(bodies, pad_to_multiple=body_multiple)
        self._grids = (head_grid, body_grid)
        self._origins = (head_grid.encode_median(heads), body_grid.encode_median(bodies))

    def _encode_rows(self, problem: Problem) -> tuple[Array, Array, Array]:
        """Return the heads of all the rows, their codes, and the codes of their bodies.

        All are in the order of the training rows. This also sets ``_code_errors``.
        """
        space = problem.space
        norm_order = self._frame.norm_order
        is_euclidean = norm_order == 2
        head_grid, body_grid = self._grids
        _, body_origin = self._origins

        n_body_axes = len(body_grid.step)
        bytes_per_body = packed_body_bytes(n_body_axes) if is_euclidean else n_body_axes
        heads = np.empty((space.n_rows, len(head_grid.step)), np.float32)
        head_codes = np.empty(heads.shape, np.uint8)
        body_codes = np.empty((space.n_rows, bytes_per_body), np.uint8)

        def encode_block(block: slice) -> tuple[float, float]:
            points = self._frame.transform_rows(space.take(block))
            heads[block], bodies = self._axes.transform(points)
            head_codes[block], head_error = head_grid.encode(heads[block], norm_order)
            codes, body_error = body_grid.encode(bodies, norm_order)
            if is_euclidean:
                codes = pack_bodies(codes, body_grid.step, body_origin)
            body_codes[block] = codes
            return head_error, body_error

        block_size = space.n_rows_holding(CACHE_BLOCK_VALUES)
        errors = problem.workers.map(encode_block, space.n_rows, block_size, "Projecting")
        max_head_error, max_body_error = np.max(errors, axis=0)
        self._code_errors = (float(max_head_error), float(max_body_error))
        return heads, head_codes, body_codes

    def _store_codes(self, head_codes: Array, body_codes: Array, order: Array) -> None:
        """Store the codes in the cells' ``order``: bodies by row, and heads by cell."""
        self._body_codes = aligned_zeros(body_codes.shape, np.uint8)
        # With mode="clip", NumPy writes to the output directly, and not through a buffer.
        body_codes.take(order, axis=0, out=self._body_codes, mode="clip")

        # The last cell is filled up with repeated rows, which are never listed.
        n_cells = self._boxes.n_cells
        rows_by_cell = np.resize(order, (n_cells, CELL_SIZE))
        if self._uses_products:
            head_grid, _ = self._grids
            origin, _ = self._origins
            self._head_quads = pack_heads(
                head_codes[rows_by_cell], head_grid.step, origin
            )
        else:
            n_head_axes = head_codes.shape[1]
            self._head_codes = aligned_zeros((n_cells, n_head_axes, CELL_SIZE), np.uint8)
            self._head_codes[:] = head_codes[rows_by_cell].swapaxes(1, 2)

    def _pair_with_codes(self, heads: Array, bodies: Array) -> tuple[Any, Any]:
        """Return the ``heads`` and ``bodies`` of a `SieveScreen` for some queries."""
        head_grid, body_grid = self._grids
        head_error, body_error = self._code_errors
        heads = head_grid.clip_and_shift(heads)
        bodies = body_grid.clip_and_shift(bodies)
        if not self._uses_products:
            return (
                DifferenceCodes(self._head_codes, head_grid.step, head_error, -heads),
                DifferenceCodes(self._body_codes, body_grid.step, body_error, -bodies),
            )

        head_origin, body_origin = self._origins
        n_quads = self._head_quads.codes.shape[1]
        bytes_per_head = AXES_PER_QUAD * n_quads
        bytes_per_body = self._body_codes.shape[1]
        head_weights, head_constants = queries_to_weights(
            heads, head_grid.step, head_error, head_origin, bytes_per_head
        )
        body_weights, body_constants = queries_to_weights(
            bodies, body_grid.step, body_error, body_origin, bytes_per_body
        )
        return (
            ProductHeads(self._head_quads, head_weights, head_constants),
            ProductBodies(self._body_codes, body_weights, body_constants),
        )

    def _prepare_queries(self, lookup: Lookup) -> tuple[SieveQueries, SieveScreen]:
        """Project a block of queries, and return them for the boxes and as a screen."""
        frame = self._frame
        X = lookup.X
        relative_error = float(self._axes.relative_error)
        is_wide = frame.n_coordinates >= _MIN_WIDTH_FOR_FLOAT32
        if self._uses_products and is_wide and not sparse.issparse(X):
            # Projecting wide queries in float32 saves time, but adds errors.
            in_frame, norms = frame.transform_queries_float32(X)
            heads, bodies, errors = self._axes.transform_float32(in_frame.points, norms)
            # `widen_for_rounding` adds 2 * relative_error * norms to the radii. With
            # these larger norms, it adds the errors too.
            norms += errors / (2 * relative_error)
        else:
            in_frame = frame.transform_queries(X)
            heads, bodies = self._axes.transform(in_frame.points)
            norms = row_norms(in_frame.points, frame.norm_order)

        scaled_radius = in_frame.scaled_radius(lookup.radius)
        scaled_radius = scaled_radius.clip(-_MAX_SCALED_RADIUS, _MAX_SCALED_RADIUS)
        screen_heads, screen_bodies = self._pair_with_codes(heads, bodies)
        screen = SieveScreen(
            sum_kind=ABS_DIFFS if frame.norm_order == 1 else SQUARED_DIFFS,
            heads=screen_heads,
            bodies=screen_bodies,
            scaled_radius=widen_for_rounding(scaled_radius, norms, relative_error),
        )

        n_box_axes = self._boxes.cell_tiles.shape[1]
        box_points = _box_coordinates(heads, n_box_axes)
        queries = SieveQueries(
            box_points=np.ascontiguousarray(box_points, np.float32),
            spherical=in_frame.spherical,
            radius_scale=in_frame.radius_scale,
            norms=norms,
            relative_error=relative_error,
        )
        return read_only(queries), read_only(screen)

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        """Select the cells whose boxes reach into each query's ball."""
        queries, screen = self._prepare_queries(lookup)
        boxes = read_only(self._boxes)
        n_queries = len(lookup.balls.radius)
        n_groups = len(boxes.cell_tiles)
        cell_masks = np.zeros((n_queries, n_groups), np.uint16)
        indptr = np.zeros(n_queries + 1, np.int64)
        cells = np.empty(n_queries * boxes.n_cells, np.int32)
        select_cells(
            boxes,
            screen.sum_kind,
            queries.box_points,
            screen.scaled_radius,
            cell_masks,
            indptr,
            cells,
        )

        probes_per_slot = _UNIT_COSTS.probes_per_slot
        if self._body_codes.nbytes > _CACHE_BYTES:
            probes_per_slot /= _UNCACHED_FACTOR
        return make_query_sets(self._family, indptr, cells, screen, probes_per_slot)

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        queries, screen = self._prepare_queries(lookup)
        # The search shrinks the radii in place, so they must be writable.
        screen = screen._replace(scaled_radius=screen.scaled_radius.copy())
        boxes = read_only(self._boxes)
        family = read_only(self._family)
        n_groups = len(boxes.cell_tiles)
        queue = new_heap(boxes.n_cells + n_groups)
        box_scores = np.empty(TILE_SIZE, np.float32)
        candidates = np.empty(CELL_SIZE, np.int32)
        collect_nearest(
            nearest, screen, boxes, queries, family, queue, box_scores, candidates
        )

    def _extrapolate_work(self, work: WorkCounts, n_rows: int) -> WorkCounts:
        return extrapolate_for_tree(work, len(self._body_codes), n_rows, CELL_SIZE)

    def _unit_costs(self, space: Space) -> UnitCosts:
        if not self._uses_products:
            return _UNIT_COSTS
        head_grid, _ = self._grids
        return _UNIT_COSTS._replace(scan=_SCAN_COST(len(head_grid.step)))

    def _query_overhead(self, n_rows: int, space: Space) -> float:
        # The bytes of a body are roughly the number of outputs of the projection.
        n_outputs = self._body_codes.shape[1]
        n_box_axes = self._boxes.cell_tiles.shape[1]
        projecting_cost = projection_cost(space, n_outputs, _BYTES_PER_FLOAT64)
        transforming_cost = _TRANSFORM_COST * space.values_per_row
        selecting_cost = _QUERY_START_COST(n_box_axes * n_rows / CELL_SIZE)
        return projecting_cost + transforming_cost + selecting_cost
