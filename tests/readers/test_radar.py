"""Radar composites, held against h5py and pyproj."""

import h5py
import numpy as np
import pyproj
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import save
from tests.support import case_scores, close

SERVICE = {"thresholds": [0.05, 1], "threshold_weights": [1, 4], "alpha": 0.7}
RAW = np.uint8([[0, 1, 2], [255, 40, 100]])


@pytest.mark.parametrize(
    ("name", "end", "period", "missing"),
    [
        ("belgium.comp.hdf", "2019-06-06T00:00", "1h", 134_374),
        ("composite_rv_20250923_0855_000-hd5", "2025-09-23T08:55", "5min", 621_995),
    ],
)
def test_real_composites_at_stations(name, end, period, missing, data, tmp_path):
    with h5py.File(path := data / "producers" / name) as file:
        raw, where = file["dataset1/data1/data"][...], dict(file["where"].attrs)
    # DWD counts thousandths from 1, and keeps 0 for dry.
    mm = (
        raw
        if raw.dtype.kind == "f"
        else np.where(raw == 2**32 - 1, np.nan, (raw.clip(1) - 1) / 1000)
    )
    assert np.isnan(mm).sum() == missing
    close(fx.open_archive(path).values[0].astype("f4"), mm.astype("f4"), rtol=1e-6)
    rng = np.random.default_rng(1)
    cells = np.concatenate([rng.choice(np.flatnonzero(own), 100) for own in (mm > 0.04, mm == 0)])
    rows, columns = np.unravel_index(np.append(cells, np.flatnonzero(mm == 0.05)[:20]), mm.shape)
    projection = pyproj.Proj(np.bytes_(where["projdef"]).decode())
    x, y = projection(where["LL_lon"], where["LL_lat"])
    inside = rng.uniform(0.05, 0.95, (2, len(rows)))
    lon, lat = projection(
        x + 1000 * (columns + inside[0]), y + 1000 * (len(mm) - rows - inside[1]), inverse=True
    )
    coords = {"time": np.datetime64(end), "lat": ("station", lat), "lon": ("station", lon)}
    gauges = xr.DataArray(rng.gamma(0.3, 2, len(rows)), coords, "station", "rain")
    gauges = gauges.assign_coords(station=np.arange(len(rows)))
    obs = {"paths": save(tmp_path / "o", gauges), "period": period}
    job = {
        "service": SERVICE,
        "forecasts": {"a": path},
        "observations": obs,
        "interpolation": "nearest",
    }
    close(
        fx.run(job).score.item(),
        case_scores(mm[rows, columns], gauges.values, [0.05, 1], [1, 4], 0.7).mean(),
    )
    with pytest.raises(fx.InputError, match="periods differ"):
        fx.run(job | {"observations": obs | {"period": "24h"}})


def write(path, groups):
    with h5py.File(path, "w") as file:
        for name, own in groups.items():
            if isinstance(own, dict):
                file.require_group(name).attrs.update(own)
            else:
                file[name] = own
    return path


def composite(path, *datasets, kind="COMP"):
    corners = {"LL_lon": 4.0, "LL_lat": 50.0, "UR_lon": 7.0, "UR_lat": 52.0}
    groups = {
        "what": {"object": kind, "date": "20240101", "time": "120000"},
        "where": {"projdef": "+proj=longlat +ellps=WGS84", **corners},
    }
    for n, own in enumerate(datasets, 1):
        times = {
            "startdate": "20240101",
            "starttime": "110000",
            "enddate": "20240101",
            "endtime": "120400",
        }
        coding = {"gain": 0.5, "offset": -0.5, "nodata": 255.0, "undetect": 0.0}
        groups |= {f"dataset{n}/what": times | coding | own, f"dataset{n}/data1/data": RAW}
    return write(path, groups)


@pytest.mark.parametrize(
    ("quantity", "units", "dry", "time"),
    [("ACRR", "mm", 0, "12:04"), ("RATE", "mm h-1", 0, "12:00"), ("DBZH", "dBZ", -32, "12:00")],
)
def test_quantities(quantity, units, dry, time, tmp_path):
    array = fx.open_archive(composite(tmp_path / "a", {"quantity": quantity}, {"quantity": "QIND"}))
    array = array.sel(time=f"2024-01-01T{time}", latitude=[51.5, 50.5], longitude=[4.5, 5.5, 6.5])
    assert (array.name, array.units) == (quantity, units)
    np.testing.assert_array_equal(array, [[dry, 0, 0.5], [np.nan, 19.5, 49.5]])


def test_datasets_are_chosen_or_listed(tmp_path):
    heights = ({"quantity": "DBZH", "prodpar": 500.0 * n, "gain": n} for n in (1, 2))
    path = composite(tmp_path / "a", {"quantity": "RATE"}, *heights)
    for options in ({}, {"variable": "DBZH"}, {"variable": "ACRR"}):
        with pytest.raises(fx.InputError, match="prodpar=500.*prodpar=1000.*select"):
            fx.open_archive(path, **options)
    assert fx.open_archive(path, "rate").max() == 49.5
    assert fx.open_archive(path, select={"prodpar": 1000}).max() == 199.5
    assert fx.open_archive(path, select={"dataset": 2}).max() == 99.5
    with pytest.raises(fx.InputError, match="names 'level'"):
        fx.open_archive(path, select={"level": 2})


def test_a_nowcast_has_leads(tmp_path):
    steps = ({"quantity": "RATE", "endtime": f"{hour}0000"} for hour in (13, 14))
    with h5py.File(path := composite(tmp_path / "a", *steps), "a") as file:
        file.create_group("how").attrs["simulated"] = "True"
    assert fx.open_archive(path).lead.values.tolist() == [1, 2]


def test_a_polar_volume_is_named(tmp_path):
    with pytest.raises(fx.InputError, match="polar volume"):
        fx.open_archive(composite(tmp_path / "a", {"quantity": "DBZH"}, kind="PVOL"))


def test_knmis_own_format(tmp_path):
    projdef = "+proj=stere +lat_0=90 +lon_0=0 +lat_ts=60 +a=6378.137 +b=6356.752"
    corners = pyproj.Proj(projdef)([0, 0, 3, 3], [-3652, -3650, -3650, -3652], inverse=True)
    groups = {
        "overview": {
            "product_datetime_start": "25-AUG-2010;23:55:00.000",
            "product_datetime_end": "26-AUG-2010;00:00:00.000",
        },
        "geographic": {
            "geo_product_corners": np.ravel(corners, "F"),
            "geo_pixel_size_x": 1,
            "geo_pixel_size_y": -1,
        },
        "geographic/map_projection": {"projection_proj4_params": projdef},
        "image1": {"image_geo_parameter": "ACCUMULATED_PRECIPITATION_[MM]"},
        "image1/calibration": {
            "calibration_formulas": "GEO=0.25*PV+0.0",
            "calibration_missing_data": 255,
            "calibration_out_of_image": 100,
        },
        "image1/image_data": RAW,
    }
    array = fx.open_archive(write(tmp_path / "a.h5", groups), period="5min")
    array = array.sel(time="2010-08-26T00:00", y=[-3650500, -3651500], x=[500, 1500, 2500])
    np.testing.assert_array_equal(array, [[0, 0.25, 0.5], [np.nan, 10, np.nan]])


@pytest.mark.parametrize(("version", "units"), [("V2_3", "km"), ("V2_4", "m")])
def test_heights_are_in_the_units_of_their_version(version, units, tmp_path):
    with h5py.File(path := composite(tmp_path / "a", {"quantity": "HGHT"}), "a") as file:
        file.attrs["Conventions"] = f"ODIM_H5/{version}"
    assert fx.open_archive(path).units == units


@pytest.mark.parametrize("projection", ["longlat", "merc"])
def test_a_composite_across_the_date_line(projection, tmp_path):
    with h5py.File(path := composite(tmp_path / "a", {"quantity": "RATE"}), "a") as file:
        projdef = f"+proj={projection} +ellps=WGS84"
        file["where"].attrs.update(projdef=projdef, LL_lon=178.0, UR_lon=-179.0)
    coords = {"lat": ("station", [50.5, 50.5]), "lon": ("station", [179.5, -179.5])}
    values = fx.to_stations(fx.open_archive(path), xr.Dataset(coords=coords))
    np.testing.assert_array_equal(values, [[19.5, 49.5]])
