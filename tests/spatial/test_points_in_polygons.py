"""Regions hold the places that regionmask gives them, and warnings those that shapely covers."""

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.transforms import Points, Shape

shapely = pytest.importorskip("shapely")
regionmask = pytest.importorskip("regionmask")
geopandas = pytest.importorskip("geopandas")

TURNS = (-360, 0, 360)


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


def held(ring, north, east, as_region):
    return np.unique(Points(north, east).inside(Shape.of([[ring]]), as_region=as_region))


def by_shapely(polygon, north, east, as_region):
    shapely.prepare(polygon)
    if as_region:
        turns = [shapely.contains_xy(polygon, east + t - 1e-8, north - 1e-10) for t in TURNS]
    else:
        turns = [shapely.dwithin(polygon, shapely.points(east + t, north), 2e-5) for t in TURNS]
    return np.flatnonzero(np.any(turns, axis=0))


@pytest.mark.parametrize("as_region", [False, True])
@pytest.mark.parametrize("seam", [180, 360])
def test_an_outline_may_jump_at_the_seam(seam, as_region):
    north, east = positions(0)
    for polygon in (shapely.box(seam - 5, -20, seam + 5, -10), star(40, seam, 10, 60)):
        ring = np.array(polygon.exterior.coords)
        ring[ring[:, 0] > seam, 0] -= 360
        expected = by_shapely(polygon, north, east, as_region)
        for corners in (ring, ring[::-1]):
            np.testing.assert_array_equal(held(corners, north, east, as_region), expected)


@pytest.mark.parametrize("as_region", [False, True])
@pytest.mark.parametrize(
    "polygon",
    [
        shapely.box(-180, -20, 180, 20, ccw=False),
        shapely.box(0, 60, 360, 90),
        shapely.box(-179.5, -60, 179.5, 60, ccw=False),
        shapely.box(-100, 0, 100, 10),
        shapely.Polygon([(-170, 30), (170, 30), (170, 60), (0, 70), (-170, 60)]),
    ],
)
def test_a_wide_outline_stays_wide(polygon, as_region):
    north, east = positions(0)
    found = held(polygon.exterior.coords, north, east, as_region)
    np.testing.assert_array_equal(found, by_shapely(polygon, north, east, as_region))


@pytest.mark.parametrize("as_region", [False, True])
@pytest.mark.parametrize("pole", [1, -1])
def test_an_outline_round_a_pole(pole, as_region):
    north, east = positions(-180)
    for around in (np.arange(-180, 181, 30.0), np.arange(350, 0, -20.0)):
        edge = 71.3 + 8 * np.sin(np.radians(around))
        expected = np.flatnonzero(pole * north > np.interp(east, around, edge, period=360))
        found = held(np.c_[around, pole * edge], north, east, as_region)
        np.testing.assert_array_equal(found, expected)


def test_a_box_that_could_go_either_way_is_pointed_out():
    with pytest.warns(fx.InputWarning, match="from longitude 120 to -80 is taken the short way"):
        found = held([(120, 0), (-80, 0), (-80, 9), (120, 9)], np.ones(2), np.r_[0.0, 180], True)
    assert found.tolist() == [1]
    with pytest.warns(fx.InputWarning, match="the long way, over 300°"):
        found = held(
            shapely.box(-150, 0, 150, 9).exterior.coords, np.ones(2), np.r_[0.0, 180], True
        )
    assert found.tolist() == [0]


def test_a_shapefiles_winding_does_not_turn_a_wide_box(tmp_path):
    boxes = [shapely.box(-100, 0, 100, 9), shapely.box(177, 0, -178, 9)]
    geopandas.GeoDataFrame(geometry=boxes, crs=4326).to_file(tmp_path / "r.shp")
    assert masks_of([5, 5], [0, 180], tmp_path / "r.shp").tolist() == [[1, 0], [0, 1]]
