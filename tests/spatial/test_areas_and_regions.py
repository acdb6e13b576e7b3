import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import case_scores, close, rain

SERVICE = fx.Service([3, 9], [1, 4], 0.7)


def grid(lat, lon):
    return xr.DataArray(np.zeros((len(lat), len(lon))), {"lat": lat, "lon": lon})


def box(name, west, east, south, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {
        "type": "Feature",
        "properties": {"NAME": name},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }


def test_a_polar_cap_has_its_area():
    weights = fx.spatial.area_weights(grid(np.linspace(90, -90, 7), [0, 1]))
    close((weights[0] / weights.sum()).item(), (1 - np.sin(np.radians(75))) / 2)


def test_bounds_come_before_centres():
    data = grid([10.0, 40], [359.0, 2, 4]).to_dataset(name="rain")
    data["lat_bnds"], data["lon_bnds"] = (
        (("lat", "nv"), [[0, 30], [30, 90]]),
        (("lon", "nv"), [[358, 1], [1, 3], [3, 4]]),
    )
    close(fx.spatial.area_weights(data).values, [[1.5, 1, 0.5]] * 2)


def test_curvilinear_cells_from_centres_and_from_corners():
    lat, lon = np.meshgrid(np.arange(30.0, 60), np.arange(170.0, 190), indexing="ij")
    data = xr.Dataset(
        coords={"lat": (("y", "x"), lat), "lon": (("y", "x"), (lon + 180) % 360 - 180)}
    )
    expected = np.cos(np.radians(lat)) / np.cos(np.radians(lat)).mean()
    close(fx.spatial.area_weights(data).values, expected, 1e-3)
    data["lat_bnds"] = ("y", "x", "nv"), lat[..., None] + [-0.5, -0.5, 0.5, 0.5]
    data["lon_bnds"] = ("y", "x", "nv"), lon[..., None] + [-0.5, 0.5, 0.5, -0.5]
    close(fx.spatial.area_weights(data).values, expected, 1e-4)


def test_an_equal_area_projection_has_equal_weights(data):
    radar = xr.load_dataset(next(data.glob("radar/*.nc")))
    close(fx.spatial.area_weights(radar).values, 1, 1e-3)


def test_stations_have_no_area():
    stations = xr.Dataset(coords={"lat": ("site", [1.0, 2]), "lon": ("site", [3.0, 4])})
    with pytest.raises(fx.InputError, match="list of points"):
        fx.spatial.area_weights(stations)


@pytest.mark.parametrize("form", ["dict", "r.geojson", "r.shp"])
def test_polygons_on_grids_and_stations(form, tmp_path):
    import geopandas

    features = [box("seam", -15, 15, 0, 20), box("two", 5, 25, 0, 10), box("two", 175, 195, 0, 20)]
    polygons = {"type": "FeatureCollection", "features": features}
    if form != "dict":
        frame = geopandas.GeoDataFrame.from_features(features, crs=4326)
        frame.to_file(polygons := tmp_path / form)
    points = grid([5.0, 15], [0.0, 10, 20, 190, 350])
    expected = [[[1, 1, 0, 0, 1]] * 2, [[0, 1, 1, 1, 0], [0, 0, 0, 1, 0]]]
    masks = fx.spatial.region_masks(points, polygons)
    assert (masks.region.values.tolist(), masks.values.tolist()) == (["seam", "two"], expected)
    stations = xr.Dataset(coords={"lat": ("site", [5, 15, np.nan]), "lon": ("site", [10, -170, 0])})
    assert fx.spatial.region_masks(stations, polygons).values.tolist() == [[1, 0, 0], [1, 1, 0]]


def test_projected_shapefiles_are_brought_to_degrees(tmp_path):
    import geopandas

    geopandas.GeoDataFrame.from_features([box("a", 5, 15, 0, 10)], crs=4326).to_crs(3857).to_file(
        tmp_path / "a.shp"
    )
    assert fx.spatial.region_masks(grid([5.0], [0.0, 10]), tmp_path / "a.shp").values.tolist() == [
        [[0, 1]]
    ]


def test_weighted_regions_recombine_to_the_total(no_compute):
    a, b, obs = (rain(seed, time=40, site=6) for seed in range(3))
    region = xr.DataArray(list("xxyyyz"), dims="site", name="region")
    weights = xr.DataArray(np.arange(1.0, 7), dims="site")
    with no_compute():
        result = fx.spatial.contributions(
            {"a": a.chunk(time=9), "b": b}, obs, SERVICE, by=region, weights=weights
        )
    own, other = (case_scores(f + 0 * a + 0 * b, obs, [3, 9], [1, 4], 0.7) for f in (b, a))
    close(result.score.sel(system="b", region="y"), own[:, 2:5].weighted(weights[2:5]).mean())
    close((result.score * result.case_share).sum("region")[1], own.weighted(weights).mean())
    close(result.contribution[1].sum(), own.weighted(weights).mean())
    gap = (own - other) * weights
    close(result.difference_share[1], gap.sum("time").groupby(region).sum() / gap.sum())
