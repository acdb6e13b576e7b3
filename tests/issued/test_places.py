import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import firm_xr as fx
from tests.issued.support import LEVELS, alert, at, codes, gauges, info, named, save


def grid(lat, lon):
    coords = {"time": at([24]), "lat": lat, "lon": lon}
    return xr.DataArray(np.zeros([*map(len, coords.values())]), coords, name="rain")


def warned(folder, area, obs, **options):
    issued = fx.read_warnings(save(folder, alert("a", 0, info(6, 18, area=area))), LEVELS)
    return fx.warnings_in_force(issued, obs, leads="24h", period="24h", **options).values[0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_polygons_with_holes_agree_with_shapely(seed, tmp_path):
    rng, obs = np.random.default_rng(seed), grid(np.arange(20.0, -1, -1), np.arange(21.0))
    boxes = [shapely.MultiPoint(rng.integers(21, size=(4, 2))).convex_hull for _ in range(5)]
    shape = shapely.union_all([own for own in boxes if own.area]) - shapely.box(8, 8, 12, 11)
    row = {"sent": at(1), "end": at(9), "level": 1, "geometry": shape.wkt}
    pd.DataFrame([row]).to_csv(tmp_path / "w.csv", index=False)
    found = fx.warnings_in_force(fx.read_warnings(tmp_path), obs, leads="0h", period="24h")
    points = shapely.points(*np.meshgrid(obs.lon, obs.lat))
    assert (found.values[0, 0] == shapely.dwithin(shape, points, 1e-9)).all()


def test_cap_holes_circles_and_the_date_line(tmp_path):
    hole = named("geocode", "EXCLUDE_POLYGON", "-1,179.5 -1,-179.5 1,-179.5 1,179.5")
    area = f"<polygon>-2,178.5 -2,-178.5 2,-178.5 2,178.5 -2,178.5</polygon>{hole}"
    obs = grid([0.0], [0.0, 178, 179, 180, 181, 182])
    assert warned(tmp_path, area, obs).tolist() == [[0, 0, 1, 0, 1, 0]]
    # At 60°N a degree is 111.2 km northwards and 55.6 km eastwards.
    obs = grid([60.0, 61], [9.0, 10, 11, 12])
    assert warned(tmp_path, "<circle>60,10 56</circle>", obs).tolist() == [[1, 1, 1, 0], [0] * 4]


def test_codes_by_boundaries_labels_and_ids(tmp_path):
    obs = grid([0.0], [0.0, 1, 2])
    west = {"properties": {"UGC": 7}, "geometry": shapely.box(-1, -1, 1.5, 1).__geo_interface__}
    (tmp_path / "zones.geojson").write_text(json.dumps({"features": [west]}))
    labels = xr.DataArray([7, 7, 8], {"lon": obs.lon}, name="zone")
    for areas in (f"{tmp_path / 'zones.geojson'}:UGC", labels):
        assert warned(tmp_path / "cap", codes("007"), obs, areas=areas).tolist() == [[1, 1, 0]]
    with pytest.warns(fx.MissingLabelsWarning, match=r"1 area codes .* \('Z'\)"):
        assert warned(tmp_path / "cap", codes("b", "Z"), gauges([24])).tolist() == [0, 1, 0]
    with pytest.raises(fx.InputError, match=r"None of the 1 area codes.*areas="):
        warned(tmp_path / "cap", codes("Z"), gauges([24]))
    with pytest.raises(fx.InputError, match="no latitude and longitude"):
        warned(tmp_path / "cap", "<circle>0,0 5</circle>", gauges([24]))


def test_lazy_observations_give_lazy_categories(tmp_path, no_compute):
    issued = fx.read_warnings(save(tmp_path, alert("a", 0, info(30, 60))), LEVELS)
    obs = gauges([24, 48, 72]).chunk(time=2)
    with no_compute():
        found = fx.warnings_in_force(issued, obs, leads=["24h", "60h"], period="24h")
    assert found.sel(station="A").values.tolist() == [[0, 1, 1], [0, 0, 1]]
    with pytest.warns(fx.InputWarning, match="1 times of obs lie outside"):
        fx.warnings_in_force(issued, gauges([72, 96]), leads="0h", period="24h")


@pytest.mark.parametrize(
    ("upscale", "expected"), [({"size": 2}, [1, 0, 0]), ({"by": "district"}, [1, 0, 2])]
)
def test_boxes_and_districts(upscale, expected, tmp_path):
    """The circle holds one point of the first, and only a district has a name."""
    obs = grid([0.0, 1], np.arange(6.0))
    obs.coords["district"] = ("lat", "lon"), [list("AABBCC")] * 2
    obs.to_netcdf(tmp_path / "obs.nc")
    infos = info(6, 18, area="<circle>1,1 5</circle>"), info(6, 18, "orange", codes("C"))
    job = {
        "service": fx.Service([1, 2], [1, 1], 0.5, labels=["none", "yellow", "orange"]),
        "forecasts": {
            "met": {"paths": save(tmp_path / "cap", alert("a", 0, *infos)), "leads": "0h"}
        },
        "observations": {"paths": tmp_path / "obs.nc", "period": "24h"},
        "upscale": upscale | {"how": "max"},
    }
    with pytest.warns(fx.InputWarning):
        penalty = fx.run(job).place_false_alarm_penalty.sum("threshold")
    assert (2 * penalty.values.ravel()).tolist() == expected


def test_one_time_and_a_forecasts_own_leads(tmp_path):
    issued = fx.read_warnings(save(tmp_path, alert("a", 0, info(6, 18))), LEVELS)
    leads = xr.DataArray([24, 25], dims="lead_hour", name="lead_hour")
    found = fx.warnings_in_force(issued, gauges([24]).isel(time=0), leads=leads, period="24h")
    assert found.sel(station="A").squeeze().to_series().to_dict() == {24: 1, 25: 0}


def test_a_station_without_an_area_is_reported_and_scored(tmp_path):
    (tmp_path / "zones.csv").write_text("station,zone\nA,north\nB,\n")
    labels = xr.DataArray(["north"], {"station": ["A"]}, name="zone")
    for areas in (f"{tmp_path / 'zones.csv'}:zone", labels):
        with pytest.warns(fx.MissingLabelsWarning, match="no code to 2 of the 3 places"):
            found = warned(tmp_path / "cap", codes("north"), gauges([24]), areas=areas)
        assert found.tolist() == [1, 0, 0]
    with pytest.raises(fx.InputError, match="not a dict"):
        warned(tmp_path / "cap", codes("north"), gauges([24]), areas={"A": "north"})


def test_a_radius_that_may_be_in_metres(tmp_path):
    fields = {"sent": f"{at(1)}", "end": f"{at(9)}", "level": "red", "radius": 5000}
    point = {"properties": fields, "geometry": {"type": "Point", "coordinates": [0, 0]}}
    (tmp_path / "w.geojson").write_text(json.dumps({"features": [point]}))
    with pytest.warns(fx.InputWarning, match="1 points have a radius of 1,000 or more"):
        fx.read_warnings(tmp_path, LEVELS)


@pytest.mark.parametrize("area", [codes("east"), "<polygon>0,2 0,4 2,4 2,2 0,2</polygon>"])
def test_a_warning_for_one_district_spares_its_neighbour(area, tmp_path):
    """The points at 2°E lie on their border."""
    features = [
        {"properties": {"name": name}, "geometry": shapely.box(x, 0, x + 2, 2).__geo_interface__}
        | {"type": "Feature"}
        for name, x in (("west", 0), ("east", 2))
    ]
    districts = tmp_path / "districts.geojson"
    districts.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    obs = grid(np.arange(3.0), np.arange(5.0))
    obs.to_netcdf(tmp_path / "obs.nc")
    by_code = warned(tmp_path / "cap", codes("east"), obs, areas=str(districts))
    assert (by_code == fx.spatial.region_masks(obs, districts).sel(region="east")).all()
    cap = save(tmp_path / "cap", alert("a", 0, info(6, 18, area=area)))
    job = {
        "service": fx.Service([1], [1], 0.5, labels=["none", "yellow"]),
        "forecasts": {"met": {"paths": cap, "leads": "0h", "areas": str(districts)}},
        "observations": {"paths": tmp_path / "obs.nc", "period": "24h"},
        "upscale": {"by": str(districts), "how": "max"},
    }
    with pytest.warns(fx.InputWarning):
        penalty = fx.run(job).place_false_alarm_penalty.squeeze()
    assert penalty.to_series().to_dict() == {"west": 0, "east": 0.5}
