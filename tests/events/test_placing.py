"""Reports on grids, stations and districts, against brute force, in notebooks and in jobs."""

import dask
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import firm_xr as fx
from tests.events.support import (
    HOURS,
    LEVELS,
    SERVICE,
    SPAN,
    forecast_on,
    greatest,
    job,
    km_between,
    synthetic_reports,
    within,
    write_boxes,
)
from tests.support import case_scores

pytestmark = pytest.mark.filterwarnings(
    "ignore:Of the .* reports, some are left out", "ignore:The storm reports have the values"
)
BY_TYPE = {"variable": "type", "levels": LEVELS}
# The places' latitudes and longitudes, the reports' ranges of each, and a radius in km.
GRIDS = {
    "regional": (np.arange(43.75, 40, -0.5), np.arange(264.25, 269, 0.5), (39, 45), (-97, -90), 60),
    "date line": (
        np.arange(-3.0, 4),
        np.array([177.0, 178, 179, -180, -179]),
        (-4, 4),
        (175, 184),
        130,
    ),
    "Greenwich": (np.arange(50.0, 55), np.arange(-3.0, 4), (49, 56), (-5, 5), 90),
    "globe": (np.arange(-75.0, 90, 30), np.arange(0.0, 360, 30), (-90, 90), (0, 360), 2500),
    "pole": (np.arange(84.0, 91), np.arange(0.0, 360, 20), (83, 90), (0, 360), 250),
}


def in_cell(north, east):
    def reaches(report):
        rows = np.abs(north - report.lat) < abs(north[1] - north[0]) / 2
        columns = np.abs((east - report.lon + 180) % 360 - 180) < (east[1] - east[0]) / 2
        return rows[:, None] & columns

    return reaches


def check_both_roads(fcst, reports, expected, chunks=None, period="1h", **options):
    obs = fx.events_on(
        reports, fcst.chunk(chunks) if chunks else fcst, period=period, **options, **SPAN
    )
    assert (obs.chunks is None) == (chunks is None) and np.nanmax(expected) > 0
    np.testing.assert_array_equal(obs.transpose(*fcst.dims), expected)
    by_hand = np.nanmean(case_scores(fcst.values, expected, [0.5, 1.5], [1, 2], 0.75))
    np.testing.assert_allclose(fx.score(fcst, obs, SERVICE), by_hand)
    pairs = fx.open_pairs(job(fcst, reports, period=period, **options))
    np.testing.assert_array_equal(pairs.obs, expected)


@pytest.mark.parametrize("by_radius", [True, False])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(GRIDS)))
def test_grids(seed, name, by_radius):
    north, east, *ranges, km = GRIDS[name]
    rng = np.random.default_rng([seed, by_radius])
    reports, hours = synthetic_reports(seed, 80, *ranges), int(rng.integers(1, 4))
    reaches = within(km, north[:, None], east) if by_radius else in_cell(north, east)
    expected = greatest(reports, reports["size"], reaches, hours)
    chunks = {"time": int(rng.integers(1, 6)), "lat": int(rng.integers(1, 5))}
    options = {"variable": "size", "radius": f"{km}km" if by_radius else None}
    check_both_roads(forecast_on(north, east), reports, expected, chunks, f"{hours}h", **options)


@pytest.mark.parametrize("layout", ["projected", "2-D"])
@pytest.mark.parametrize("radius", ["70km", None])
def test_grids_that_are_not_in_degrees(layout, radius):
    crs = pyproj.CRS("+proj=lcc +lat_1=33 +lat_2=45 +lat_0=42 +lon_0=-80 +R=6371000")
    project = pyproj.Proj(crs)
    x, y = np.arange(-1300e3, -900e3, 50e3), np.arange(-100e3, 250e3, 50e3)
    east, north = project(*np.meshgrid(x, y), inverse=True)
    fcst = forecast_on(y, x).rename(lat="y", lon="x")
    if layout == "2-D":
        fcst = fcst.drop_vars(["x", "y"])
        fcst = fcst.assign_coords(lat=(("y", "x"), north), lon=(("y", "x"), east))
    else:
        fcst = fcst.assign_coords(crs=((), 0, crs.to_cf()))
        for axis in "xy":
            fcst[axis].attrs = {"standard_name": f"projection_{axis}_coordinate", "units": "m"}

    def holds(report):
        report_x, report_y = project(report.lon, report.lat)
        return (abs(y - report_y) < 25e3)[:, None] & (abs(x - report_x) < 25e3)

    reports = synthetic_reports(7, 80, (39, 45), (-97, -90))
    expected = greatest(
        reports, reports.type.map(LEVELS), within(70, north, east) if radius else holds
    )
    check_both_roads(fcst, reports, expected, radius=radius, **BY_TYPE)


def at_stations(north, east):
    values = np.random.default_rng(0).choice([0.0, 1, 2], (len(HOURS), len(north)))
    coords = {"time": HOURS, "station": [f"s{n}" for n in range(len(north))]}
    positions = {"lat": ("station", north), "lon": ("station", east)}
    return xr.DataArray(values, coords, name="level").assign_coords(positions)


def test_stations_need_a_radius():
    reports, (north, east) = synthetic_reports(1), np.array([[41.0, 42.5, 43], [-95, -93, -92]])
    fcst = at_stations(north, east)
    expected = greatest(reports, np.ones(len(reports)), within(80, north, east))
    check_both_roads(fcst, reports, expected, radius="80km")
    with pytest.raises(fx.InputError, match=r"need a radius.*radius="):
        fx.events_on(reports, fcst, period="1h")
    with pytest.raises(fx.InputError, match=r"need a radius.*--obs-radius"):
        fx.run(job(fcst, reports))


def test_the_edge_of_the_disc_counts():
    report = pd.DataFrame({"time": HOURS[:1], "lat": [10.0], "lon": [20.0]})
    north, east = np.array([[10.3, 10.0], [20.0, 20.3]])
    for station, km in enumerate(km_between(north, east, 10, 20)):
        for radius, expected in ((km, 1), (km - 1e-4, 0)):
            obs = fx.events_on(
                report, at_stations(north, east), period="1h", radius=f"{radius}km", **SPAN
            )
            assert obs[0, station] == expected


BOXES = {"west": (-96, -94, 40, 44), "east": (-94, -92, 40, 44), "overlap": (-95, -93, 43, 45)}


def by_district():
    return (
        at_stations(np.zeros(3), np.zeros(3))
        .drop_vars(["lat", "lon"])
        .assign_coords(station=list(BOXES))
    )


@pytest.mark.parametrize("km", [None, 40])
def test_districts_that_are_polygons(km, tmp_path):
    def reaches(report):
        near = []
        for west, east, south, north in BOXES.values():
            # The nearest point of a box, among 100 m steps along its nearest meridian.
            lon, lats = np.clip(report.lon, west, east), np.arange(south, north + 1e-9, 0.001)
            is_inside = west < report.lon < east and south < report.lat < north
            near.append(
                is_inside or km_between(lats, lon, report.lat, report.lon).min() < (km or 0)
            )
        return np.array(near)

    reports = synthetic_reports(3, 25, (39, 46), (-97, -91))
    expected = greatest(reports, reports["size"], reaches)
    options = {"places": write_boxes(tmp_path / "d.geojson", BOXES), "radius": km and f"{km}km"}
    pairs = fx.open_pairs(job(by_district(), reports, variable="size", **options))
    np.testing.assert_array_equal(pairs.obs, expected)
    obs = fx.events_on(reports, by_district(), period="1h", variable="size", **options, **SPAN)
    np.testing.assert_array_equal(obs, expected)


def test_an_issued_polygon_covers_each_district_that_it_enters(tmp_path):
    corner = "POLYGON ((-96 40, -95.5 40, -95.5 40.5, -96 40.5, -96 40))"
    (tmp_path / "w.csv").write_text(
        f'sent,end,level,geometry\n2024-05-01 00:00,2024-05-01 06:00,red,"{corner}"\n'
    )
    issued = {"paths": tmp_path / "w.csv", "levels": {"red": 2}, "leads": ["0h"]}
    places = write_boxes(tmp_path / "d.geojson", BOXES)
    pairs = fx.open_pairs(job(issued, synthetic_reports(0), places=places, **BY_TYPE))
    assert pairs.a.max(["valid_time", "lead"]).values.tolist() == [2, 0, 0]


def test_districts_that_are_labels_and_upscaling(tmp_path):
    north, east, *ranges, _ = GRIDS["regional"]
    fcst, reports = forecast_on(north, east), synthetic_reports(5, 20, *ranges)
    cells = greatest(reports, reports["size"], in_cell(north, east))
    halves = np.stack([cells[..., :4].max((1, 2)), cells[..., 4:].max((1, 2))], axis=1)
    zone = xr.where(fcst.lon < 266, 1, 2).broadcast_like(fcst[0]).drop_vars("time", errors="ignore")
    zone.rename("zone").to_netcdf(tmp_path / "zones.nc")
    zones = f"{tmp_path / 'zones.nc'}:zone"
    in_zones = job(fcst, reports, variable="size", places=zones)
    with pytest.raises(fx.InputError, match="--upscale-by"):
        fx.run(in_zones)
    upscale = {"upscale": {"by": zones, "how": "max"}}
    for settings in (in_zones, job(fcst, reports, variable="size")):
        np.testing.assert_array_equal(fx.open_pairs(settings | upscale).obs, halves)
    boxes = job(fcst, reports, variable="size") | {"upscale": {"size": 2, "how": "max"}}
    expected = cells.reshape(6, 4, 2, 5, 2).max((2, 4))
    np.testing.assert_array_equal(fx.open_pairs(boxes).obs, expected)
    with pytest.warns(fx.InputWarning, match="mean of its points"):
        fx.open_pairs(boxes | {"upscale": {"size": 2}})


@pytest.mark.parametrize("form", ["polygons", "mask"])
def test_only_the_watched_area_is_scored(form, tmp_path):
    north, east, *ranges, km = GRIDS["regional"]
    fcst, reports = forecast_on(north, east), synthetic_reports(2, 60, *ranges)
    watched = write_boxes(tmp_path / "area.geojson", {"land": (-96, -94, 30, 50)})
    if form == "mask":  # in another order, and with longitudes of the other convention
        mask = xr.DataArray((east < 266) * np.ones((8, 1)), {"lat": north, "lon": east - 360})
        mask[::-1].T.rename("land").to_netcdf(watched := str(tmp_path / "area.nc"))
    reaches = within(km, north[:, None], east)
    expected = np.where(east < 266, greatest(reports, np.ones(60), reaches), np.nan)
    check_both_roads(fcst, reports, expected, radius=f"{km}km", watched=watched)
    counts = fx.run(job(fcst, reports, radius=f"{km}km", watched=watched)).report_count
    outside = sum(not reaches(report)[:, east < 266].any() for report in reports.itertuples())
    assert counts.sel(report_outcome="outside the watched area") == outside > 0


def test_runs_leads_and_members_give_their_valid_times_and_stay_lazy():
    north, east, *ranges, km = GRIDS["regional"]
    coords = {"init": HOURS[[0, 2]], "lead": ("lead", [1, 2, 3], {"units": "hours"})}
    coords |= {"member": [0, 1], "lat": north, "lon": east}
    fcst = xr.DataArray(np.zeros((2, 3, 2, 8, 10)), coords, list(coords)).chunk(init=1)
    reports = synthetic_reports(4, 60, *ranges)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        obs = fx.events_on(reports, fcst, period="1h", radius="60km")
    assert obs.dims == ("valid_time", "lat", "lon")
    expected = greatest(reports, np.ones(60), within(km, north[:, None], east))[1:]
    np.testing.assert_array_equal(obs, expected)
    misses = np.concatenate([expected[:3], expected[2:]]).mean()
    np.testing.assert_allclose(fx.score(fcst, obs, fx.Service([0.5], [1], 0.75)), 0.75 * misses)


@pytest.mark.filterwarnings("ignore:Of the")
@pytest.mark.parametrize("where", [{"lat": 1, "lon": 1}, {"lat": 1}])
def test_one_point_or_row_with_a_scalar_position(where):
    reports, north, east = synthetic_reports(1), np.array([41.0, 42]), np.array([-95.0, -93])
    fcst = forecast_on(north, east)
    expected = greatest(reports, np.ones(len(reports)), within(70, north[:, None], east))
    found = fx.events_on(reports, fcst.isel(where), period="1h", radius="70km", **SPAN)
    xr.testing.assert_equal(found, fcst.copy(data=expected).isel(where))


def test_the_levels_of_reports_may_be_any_size():
    reports, north, east = synthetic_reports(1), np.arange(40, 45.0), np.arange(-96, -90.0)
    levels = {"hail": 0.1, "wind": 2.5, "tornado": 250}
    options = {"radius": "80km", "variable": "type", "levels": levels, **SPAN}
    found = fx.events_on(reports, forecast_on(north, east), period="1h", **options)
    expected = greatest(reports, reports.type.map(levels), within(80, north[:, None], east))
    np.testing.assert_array_equal(found, expected)
    with pytest.raises(fx.InputError, match="whole category"):
        fx.read_warnings("unread.csv", levels)
