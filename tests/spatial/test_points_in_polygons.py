"""Regions hold the places that regionmask gives them, and warnings those that shapely covers."""

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.transforms import Points, Shape

shapely = pytest.importorskip("shapely")
regionmask = pytest.importorskip("regionmask")
geopandas = pytest.importorskip("geopandas")


def star(corners, east, north, radius):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    radii = radius * np.random.default_rng(corners).uniform(0.5, 1, corners)
    return shapely.Polygon(np.c_[east + radii * np.cos(angles), north + radii * np.sin(angles)])


LOCAL = {
    "box": shapely.box(-20, -10, 30, 40),
    "diamond": shapely.Polygon([(0, -30), (30, 0), (0, 30), (-30, 0)]),
    "hole": shapely.box(-40, -40, 40, 40) - shapely.box(-10, -20, 20, 10),
    "past 180": shapely.box(160, 0, 210, 30) - shapely.box(170, 10, 190, 20),
    "cut at 180": shapely.box(150, 0, 180, 30) | shapely.box(-180, 10, -160, 50),
    "to 360": shapely.box(300, -90, 360, -50),
    "coast": star(3000, 175, 10, 60) - star(400, 175, 10, 20),
}
WIDE = {
    "band": shapely.box(-180, -20, 180, 20),
    "long way round": shapely.Polygon([(-170, 0), (170, 10), (170, 60), (-170, 40)]),
    "wide coast": shapely.transform(star(1000, 0, 0, 80), lambda xy: xy * [2.2, 1]),
}


def positions(west):
    """A grid with many points on edges and corners, and scattered points."""
    east, north = np.meshgrid(np.arange(west, west + 360, 5.0), np.arange(-90, 91, 5.0))
    rng = np.random.default_rng(0)
    return (
        np.append(north, rng.uniform(-90, 90, 9000)),
        np.append(east, rng.uniform(west, west + 360, 9000)),
    )


def masks_of(north, east, polygons):
    stations = xr.Dataset(coords={"lat": ("site", north), "lon": ("site", east)})
    return fx.spatial.region_masks(stations, polygons).values


def by_regionmask(north, east, polygons):
    regions = regionmask.Regions([*polygons, shapely.box(-999, -99, 999, 99)], overlap=True)
    turns = [
        regions.mask_3D(east[None] + turn, north[None], drop=False, wrap_lon=False).values[:-1, 0]
        for turn in (-360, 0, 360)
    ]
    return np.any(turns, axis=0)


@pytest.mark.parametrize("west", [-180, 0])
def test_regions_agree_with_regionmask(west):
    north, east = positions(west)
    polygons = [*LOCAL.values(), *WIDE.values()]
    masks = masks_of(north, east, regionmask.Regions(polygons, overlap=True))
    np.testing.assert_array_equal(masks, by_regionmask(north, east, polygons))


def test_projected_regions_agree_with_regionmask():
    north, east = positions(0)
    frame = geopandas.GeoDataFrame(geometry=[LOCAL["hole"], star(500, 10, 50, 15)], crs=4326)
    projected = frame.to_crs(3035)
    expected = by_regionmask(north, east, projected.to_crs(4326).geometry)
    np.testing.assert_array_equal(masks_of(north, east, projected), expected)


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("name", LOCAL)
def test_warnings_agree_with_shapely(name, west):
    north, east = positions(west)
    parts = shapely.get_parts(LOCAL[name])
    shape = Shape.of([[ring.coords for ring in shapely.get_rings(part)] for part in parts])
    shapely.prepare(LOCAL[name])
    turns = [  # a warning's edge is two metres wide
        shapely.dwithin(LOCAL[name], shapely.points(east + turn, north), 2e-5)
        for turn in (-360, 0, 360)
    ]
    inside = np.unique(Points(north, east).inside(shape))
    np.testing.assert_array_equal(inside, np.flatnonzero(np.any(turns, axis=0)))


def test_a_border_is_in_both_warnings_and_in_one_region():
    on_border = Points(np.array([5.0]), np.array([10.0]))
    sides = [Shape.of([[shapely.box(x, 0, x + 10, 10).exterior.coords]]) for x in (0, 10)]
    assert [len(on_border.inside(side)) for side in sides] == [1, 1]
    assert [len(on_border.inside(side, as_region=True)) for side in sides] == [1, 0]


def test_only_a_warning_takes_the_short_way_across_the_date_line():
    points = Points(np.array([5.0, 5.0]), np.array([180.0, 0.0]))
    shape = Shape.of([[[(170, 0), (-170, 0), (-170, 10), (170, 10)]]])
    assert points.inside(shape).tolist() == [0]
    assert points.inside(shape, as_region=True).tolist() == [1]
