"""`density_weights`: weigh each station by how few others report near it.

It takes observations at stations, and gives a weight for each. Without these, a dense network
decides the score. The setting `weights = "density"` in a job uses the same `StationDensity`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr._errors import InputError, warn
from firm_xr.conventions import (
    EARTH_KM,
    TimeCoordinates,
    decode_array,
    only_array,
    planes,
    unit_vectors,
)
from firm_xr.kernels import Array, is_present, without_integer_fill
from firm_xr.transforms import read_radius, whole_along

# 0.75° of arc, as in Rodwell and others (2010).
_USUAL_RADIUS = "83km"
# Stations are left out of a density only if they would together add less than this share to it.
_NEGLIGIBLE = 1e-13
# The distances from this many stations are held at a time.
_GROUP = 128


def density_weights(obs: xr.DataArray | xr.Dataset, radius: str = _USUAL_RADIUS) -> xr.DataArray:
    """Each observation's weight 1 / Σ exp(−(d / `radius`)²), to pass as `weights`.

    The sum is over the stations with a reading at that time, itself included, and d is the distance
    along the globe. So a lone station weighs 1, and n at one spot weigh 1 / n each. The weight is
    NaN where the observation or the station's position is missing. Lazy input stays lazy.

    >>> places = {"lat": ("station", [60, 60, 70]), "lon": ("station", [10, 10, 10])}
    >>> obs = xr.DataArray([[1, 2, 3], [1, np.nan, 3]], places, ("time", "station"))
    >>> density_weights(obs).values
    array([[0.5, 0.5, 1. ],
           [1. , nan, 1. ]])
    """
    array = decode_array(only_array(obs, "obs"), "obs")
    plane = planes(array)[0] or planes(obs)[0]
    if plane is None or plane[0].ndim != 1 or plane[0].dims != plane[1].dims:
        raise InputError(
            "obs needs stations, with a latitude and a longitude along one dim. For a grid, use "
            "area_weights."
        )
    (dim,) = plane[0].dims
    time = TimeCoordinates.of(array, "obs").valid
    if time in array.coords and array[time].dims == (dim,) and len(np.unique(array[time])) > 1:
        raise InputError(
            f"obs lists both its times and its stations along {dim!r}. Give each a dim of its own, "
            "as fx.open_archive does for a table."
        )
    weights = xr.apply_ufunc(
        StationDensity.of(plane[0].values, plane[1].values, radius).weights,
        whole_along(array.variable, [dim]),
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
    )
    return xr.DataArray(weights.transpose(*array.dims).data, array.coords, array.dims, "weights")


class StationDensity(NamedTuple):
    """A network of stations, and the distance over which they count as one another's neighbours."""

    # Unit vectors, as (stations, 3). They are NaN for a station with no position.
    points: Array
    # In radians.
    radius: float

    @classmethod
    def of(cls, latitude: Array, longitude: Array, radius: Any = _USUAL_RADIUS) -> StationDensity:
        length, is_distance = read_radius(radius)
        if not is_distance or not length:
            raise InputError(f"radius must be a distance above 0 such as '83km', not {radius!r}.")
        is_placed = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 720)
        if not is_placed.all():
            warn(
                f"{(~is_placed).sum():,} of {len(is_placed):,} stations have no latitude and "
                "longitude in degrees, and so no density weight. Their cases are left out."
            )
        points = unit_vectors(*np.where(is_placed, [latitude, longitude], np.nan))
        return cls(points, length / EARTH_KM)

    def weights(self, values: Array) -> Array:
        """The weights of observations that have the stations on their last axis."""
        from scipy.spatial import KDTree
        from scipy.spatial.distance import cdist

        weights = np.full(values.shape, np.nan)
        placed = np.flatnonzero(~np.isnan(self.points[:, 0]))
        if not len(placed) or not values.size:
            return weights
        if values.dtype.kind in "iufb":
            reports = is_present(without_integer_fill(values))
        else:  # labels of categories
            reports = pd.notna(values) & (values != "")
        points, reports_of_placed = self.points[placed], reports[..., placed]
        tree = KDTree(points, leafsize=_GROUP)
        # A density is at least 1, and beyond this reach all stations together add next to nothing.
        reach = self.radius * np.sqrt(np.log(len(points) / _NEGLIGIBLE))
        # The tree's order keeps neighbours together, so a group needs only a part of the network.
        for group in np.array_split(tree.indices, -(-len(points) // _GROUP)):
            centre = points[group].mean(axis=0)
            extent = np.linalg.norm(points[group] - centre, axis=1).max()
            near = tree.query_ball_point(centre, extent + reach)
            angles = 2 * np.arcsin(np.minimum(cdist(points[near], points[group]) / 2, 1))
            closeness = np.exp(-((np.minimum(angles, 2 * reach) / self.radius) ** 2))
            density = reports_of_placed[..., near].reshape(-1, len(near)).astype(float) @ closeness
            weights[..., placed[group]] = 1 / np.maximum(density, 1).reshape(*values.shape[:-1], -1)
        return np.where(reports, weights, np.nan)
