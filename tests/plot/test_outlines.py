"""Coasts and districts lie where an atlas has them."""

import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import firm_xr as fx


def nearest(west, south, layer, point, **options):
    """Degrees from a point to the nearest vertex of the coasts, borders or districts."""
    grid = xr.DataArray(
        np.ones((9, 9)), {"lat": south + np.arange(9.0), "lon": west + np.arange(9.0)}
    )
    ax = fx.plot.score_map(grid, Figure().subplots(), **options)
    assert ax.get_xlim() == (west - 0.5, west + 8.5)
    return np.nanmin(np.hypot(*(ax.lines[layer].get_xydata() - point).T))


@pytest.mark.parametrize(
    ("west", "south", "layer", "point"),
    [
        (14, -38, 0, (18.49, -34.35)),  # Cape Point
        (275, 22, 0, (279.9, 26.7)),  # Palm Beach, in degrees east
        (176, -20, 0, (181.2, -18.2)),  # Lakeba, beyond the date line
        (3, 44, 1, (7.59, 47.59)),  # where France, Germany and Switzerland meet
    ],
)
def test_known_places_are_on_a_line(west, south, layer, point):
    assert nearest(west, south, layer, point) < 0.15


def test_the_users_districts(tmp_path):
    ring = {"type": "Polygon", "coordinates": [[[4, 45], [6, 45], [5, 47.5], [4, 45]]]}
    (path := tmp_path / "districts.geojson").write_text(
        json.dumps(
            {"type": "FeatureCollection", "features": [{"geometry": ring, "properties": {}}]}
        )
    )
    assert nearest(3, 44, 2, (5, 47.5), outlines=path) == 0
