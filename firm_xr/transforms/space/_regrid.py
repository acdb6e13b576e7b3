"""Take fields from one grid to another, by a sparse matrix that is made once for the pair.

A field is one input's values at one valid time and lead. `plan_regridding` plans the transform for
a job, and the notebook function `regrid` uses the same one. The matrix comes from the overlap of
cells, or from interpolation to their centres.
"""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from firm_xr._errors import InputError, suggestion
from firm_xr._files import atomically
from firm_xr._version import __version__
from firm_xr.conventions import (
    EARTH_KM,
    FieldIndex,
    Places,
    is_ranked,
    latitude_longitude,
    planes,
    read_share,
    try_conversion,
    unit_vectors,
    units_of,
)
from firm_xr.kernels import Array, without_default_fill
from firm_xr.options import REGRID_METHODS
from firm_xr.transforms._fields import (
    Fields,
    FieldSchema,
    PlannedTransform,
    Transform,
)
from firm_xr.transforms._preprocessing_settings import Preprocessing, Regridding
from firm_xr.transforms.space._cell_outlines import CellOutlines, latitude_edges, shared_areas
from firm_xr.transforms.space._sampling import plan_sampling, refuse_dims_beyond_grid
from firm_xr.transforms.space._stencils import INTERPOLATIONS, stencil

# A cell is whole if no more than this share of it lies outside the source, as rounding may put it.
_WHOLE = 1e-3
# The two matrices that were last used, by key, oldest first.
_matrices: dict[str, Any] = {}


def check_regrid_method(method: str, kind: str, template: xr.DataArray, name: str) -> None:
    """Refuse a method that is unknown, or that makes no sense for this kind of forecast."""
    if method not in REGRID_METHODS:
        raise InputError(
            f"method must be one of {list(REGRID_METHODS)}, not "
            f"{method!r}.{suggestion(method, REGRID_METHODS)}"
        )
    if kind == "category" and not is_ranked(template):
        allowed, why = ["nearest"], "its categories are not numbered 0 to N"
    elif kind == "category":
        allowed, why = ["nearest", "max", "min"], "categories cannot be averaged"
    elif kind in ("quantile", "exceedance", "cdf", "category_probability"):
        allowed = ["nearest", "bilinear"]
        why = "an area's quantiles and probabilities do not follow from its points'"
    else:
        return
    if method not in allowed:
        raise InputError(
            f"{name} is of kind {kind!r}, and cannot be regridded by {method!r}: {why}. "
            f"Use {' or '.join(allowed)}."
        )


def regridder(source: Places, request: Regridding, name: str) -> Regrid:
    """The transform from the grid `source` to the one that is requested."""
    matrix, key = _cached_matrix(source, request)
    min_coverage = read_share(request.min_coverage, "min_coverage")
    if not matrix.nnz:
        raise InputError(
            f"{name} does not overlap the grid that it is to be taken to. Check their coordinates."
        )
    return Regrid(matrix, key, request.method, min_coverage, request.target)


def _cached_matrix(source: Places, request: Regridding) -> tuple[Any, str]:
    """The matrix and its cache key. It comes from memory, or else a file, or else is made."""
    from scipy.sparse import load_npz, save_npz

    # The methods that go by the overlap of cells share one matrix.
    by_cells = request.method not in INTERPOLATIONS
    key = tokenize(__version__, source.digest, request.target.digest, by_cells or request.method)
    path = request.folder / f"{key}.weights" if request.folder else None
    matrix = _matrices.get(key)
    if matrix is None and path:
        with (
            suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
            path.open("rb") as stream,
        ):
            matrix = load_npz(stream)
    if matrix is None and by_cells:
        matrix = shared_areas(CellOutlines.of(request.target), CellOutlines.of(source))
    elif matrix is None:
        matrix = _interpolation_matrix(request.target, source, request.method)
    if path and not path.exists():
        with atomically(path) as temporary, temporary.open("wb") as stream:
            save_npz(stream, matrix, compressed=False)
    _matrices[key] = _matrices.pop(key, matrix)
    for old in list(_matrices)[:-2]:
        _matrices.pop(old, None)
    return matrix, key


@dataclass(frozen=True)
class Regrid(Transform):
    """The transform that takes fields to the grid `target`."""

    # Sparse, (target, source). Each row adds up to the share of its cell that the source covers.
    matrix: Any
    # A hash of the two grids and the kind of matrix.
    key: str
    method: str
    min_coverage: float
    target: Places

    @property
    def digest(self) -> str:
        return f"{self.key} {self.method} {self.min_coverage}"

    def apply(self, wanted: FieldIndex, inputs: Iterator[Fields]) -> Fields:
        (fields,) = inputs
        values = self.of_rows(fields.values.reshape(-1, fields.values.shape[-1]))
        return replace(
            fields, values=values.reshape(*fields.values.shape[:2], -1), places=self.target
        )

    def of_rows(self, fields: Array) -> Array:
        """Regrid (fields, source points) to (fields, target points)."""
        matrix = self.matrix
        reached = np.flatnonzero(np.diff(matrix.indptr))  # the target points that have a source
        shape = len(fields), matrix.shape[0]
        if fields.dtype.kind not in "iufb":  # text, which only goes to the nearest point
            result = np.full(shape, np.nan, object)
            result[:, reached] = fields[:, matrix.indices]
            return result

        starts = matrix.indptr[reached]
        on_source = matrix.sum(axis=1)[reached]
        area = np.where(on_source > 1 - _WHOLE, on_source, 1)
        is_mean = self.method in ("conservative", "bilinear")
        extreme = np.fmin if self.method == "min" else np.fmax
        dtype = float if is_mean else np.result_type(np.float32, fields)
        result = np.full(shape, np.nan, dtype)
        for field, out in zip(fields, result, strict=True):
            field = without_default_fill(field).astype(dtype, copy=False)
            covered = on_source
            if (is_missing := np.isnan(field)).any():
                covered = (matrix @ ~is_missing)[reached]
                field = np.where(is_missing, 0, field) if is_mean else field
            with np.errstate(invalid="ignore"):
                if is_mean:
                    values = (matrix @ field)[reached] / covered
                else:
                    values = extreme.reduceat(field[matrix.indices], starts)
            is_enough = (covered > 0) & (covered >= (self.min_coverage - 1e-12) * area)
            out[reached] = np.where(is_enough, values, np.nan)
        return result


def _interpolation_matrix(target: Places, source: Places, method: str) -> Any:
    """The matrix that takes the nearest or bilinear value at the centre of each target cell."""
    from scipy.sparse import csr_array

    latitude, longitude = (
        c.variable.set_dims(target.sizes).values.ravel().astype(float)
        for c in latitude_longitude(target.coords)
    )
    plane = planes(source.coords)[0]
    rows = np.unique(plane[0]) if plane and plane[0].ndim == 1 else np.zeros(0)
    if len(rows) > 1:
        # A cell that reaches a pole stands for all that lies beyond its row.
        edges = latitude_edges(xr.Dataset(), xr.DataArray(rows))
        latitude = latitude.clip(
            rows[0] if edges.min() == -90 else -90, rows[-1] if edges.max() == 90 else 90
        )
    found = stencil(source.outline, latitude, longitude, method)
    flat = source.numbered.transpose(..., *found.dims).values.ravel()
    row, corner = np.nonzero(found.weights > 0)
    return csr_array(
        (found.weights[row, corner], (row, flat[found.points[row, corner]])),
        (target.size, source.size),
    )


def plan_regridding(schema: FieldSchema, preprocessing: Preprocessing) -> PlannedTransform:
    """Plan a job's regridding of one source.

    Stations are left as they are, and a grid that already has the points is only sampled.
    """
    request = preprocessing.regridding
    title = schema.options.title.capitalize()
    if request is None or not schema.places.is_grid:
        return None
    target = request.target
    with suppress(InputError):
        same = plan_sampling(schema, target, "nearest", title)
        if same.to is None or len(same.to) == schema.places.size:
            return same, replace(schema, places=target)
    check_regrid_method(request.method, schema.kind, schema.template, title)
    refuse_dims_beyond_grid(schema)
    description = (
        f"regridded by the {request.method} method, from {schema.places.describe()} to "
        f"{target.describe()}"
    )
    transform = regridder(schema.places, request, title)
    return transform, replace(schema, places=target, history=(*schema.history, description))


def cell_size(grid: Places) -> float:
    """The usual distance between neighbouring points, in radians. A projection's is nominal."""
    geographic, projected, rotated = planes(grid.coords)
    if geographic is None and projected and all(c.ndim == 1 and c.size > 1 for c in projected):
        sides = []
        for axis in projected:
            if to_metres := try_conversion(units_of(axis) or "m", "m"):
                sides.append(np.median(abs(np.diff(axis.values.astype(float)))) * to_metres.factor)
        if len(sides) == 2:
            return float(np.sqrt(prod(sides)) / (1000 * EARTH_KM))
    points = unit_vectors(
        *xr.broadcast(*(geographic or rotated or latitude_longitude(grid.coords)))
    )
    if points.ndim == 3 and min(points.shape[:2]) > 1:
        steps = np.diff(points, axis=0)[:, 1:], np.diff(points, axis=1)[1:]
        return float(np.sqrt(np.nanmedian(np.linalg.norm(np.cross(*steps), axis=-1))))
    from scipy.spatial import KDTree

    points = points.reshape(-1, 3)
    return float(np.median(KDTree(points).query(points[:: 1 + len(points) // 1000], 3)[0][:, -1]))
