"""Regridding, against sampling by brute force and against CDO, on synthetic and real grids."""

import json
import shutil
import subprocess

import numpy as np
import pyproj
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.conventions import Places
from firm_xr.transforms import cell_size
from firm_xr.transforms.space import _regrid
from tests.archive.support import SERVICE, each, job, save
from tests.support import case_scores, close, rain


def regular(lat, lon, seed=0, missing=0.0):
    coords = {
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    return rain(seed, missing, lat=len(lat), lon=len(lon)).assign_coords(coords).rename("rain")


def overlap(edges, others, period=None):
    shifts = np.array([-period, 0, period] if period else [0])[:, None, None]
    low, high = (
        np.maximum(edges[:-1, None], others[:-1] + shifts),
        np.minimum(edges[1:, None], others[1:] + shifts),
    )
    return (high - low).clip(0).sum(axis=0)


SOURCE = regular(np.arange(87.0, -90, -6), np.arange(0, 360, 8.0), missing=0.02)
TARGET = regular(np.arange(-90, 91, 15.0), np.arange(-175, 180, 20.0))


@pytest.mark.parametrize("method", ["conservative", "max", "min"])
@pytest.mark.parametrize("least", [1, 0.9])
def test_a_global_pair_across_the_seam_and_up_to_the_poles(method, least):
    sines = [
        np.sin(np.radians(own.clip(-90, 90)))
        for own in (np.arange(-97.5, 98, 15), np.arange(-90, 91, 6))
    ]
    areas = np.einsum(
        "aj,bi->abji",
        overlap(*sines)[:, ::-1],
        overlap(np.arange(-185, 176, 20), np.arange(-4, 357, 8), 360),
    )
    used, values = areas * SOURCE.notnull().values, SOURCE.fillna(0).values
    if method == "conservative":
        expected = (used * values).sum((2, 3)) / used.sum((2, 3))
    else:
        expected = getattr(np, f"nan{method}")(np.where(used > 1e-9, values, np.nan), (2, 3))
    expected[used.sum((2, 3)) < (least - 1e-9) * areas.sum((2, 3))] = np.nan
    close(
        fx.regrid(SOURCE.T.chunk(lat=7), TARGET, method=method, min_coverage=least).values,
        expected,
        1e-9,
    )


def mapped(mapping, names, y, x, units):
    coords = {
        n: (n, v, {"standard_name": s, "units": units})
        for n, v, s in zip("yx", (y, x), names, strict=True)
    }
    return rain(1, 0, y=len(y), x=len(x)).assign_coords(**coords, crs=((), 0, mapping))


POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": 20.0,
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 70.0,
    "earth_radius": 6371e3,
}
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 20.0,
    "grid_north_pole_longitude": -5.0,
}
GRIDS = {
    "a cell on the pole": (
        POLAR,
        ("projection_y_coordinate", "projection_x_coordinate"),
        np.arange(12, -13, -1) * 2e5,
        np.arange(-12, 13) * 2e5,
        "m",
    ),
    "a corner on the pole": (
        POLAR,
        ("projection_y_coordinate", "projection_x_coordinate"),
        np.arange(-11.5, 12) * 2e5,
        np.arange(-11.5, 12) * 2e5,
        "m",
    ),
    "rotated across the seam": (
        ROTATED,
        ("grid_latitude", "grid_longitude"),
        np.arange(-15, 30.0),
        np.arange(-25, 25.0),
        "degrees",
    ),
}


def sampled(grid, lat, lon):
    """The value of the cell that holds each point, by pyproj."""
    crs = pyproj.CRS.from_cf(grid.crs.attrs)
    x, y = pyproj.Transformer.from_crs(
        crs.source_crs or crs.geodetic_crs, crs, always_xy=True
    ).transform(lon, lat)
    return grid.sel(y=xr.DataArray(y), x=xr.DataArray(x), method="nearest").values


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("is_curvilinear", [False, True])
def test_projected_grids_against_many_samples(name, is_curvilinear):
    grid = source = mapped(*GRIDS[name])
    if is_curvilinear:
        crs = pyproj.CRS.from_cf(grid.crs.attrs)
        lon, lat = pyproj.Transformer.from_crs(
            crs, crs.source_crs or crs.geodetic_crs, always_xy=True
        ).transform(*np.meshgrid(grid.x, grid.y))
        source = xr.DataArray(
            grid.values, {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}, ("j", "i")
        )
    made = fx.regrid(
        source, regular(np.arange(67.5, 90, 5), np.arange(0, 360, 45.0)), method="conservative"
    )
    assert made[-1].notnull().all()
    shares = (np.arange(300) + 0.5) / 300
    for j, i in np.argwhere(made.notnull().values)[::-3]:
        south, north = np.sin(np.radians([65 + 5 * j, 70 + 5 * j]))
        lon, lat = np.meshgrid(
            45 * (i - 0.5 + shares), np.degrees(np.arcsin(south + shares * (north - south)))
        )
        close(made[j, i].item(), sampled(grid, lat, lon).mean(), 6e-3)


def test_one_projected_grid_to_another():
    source, target = (
        mapped(*GRIDS["rotated across the seam"]),
        mapped(*GRIDS["a cell on the pole"])[11:14, 11:14],
    )
    made, crs = fx.regrid(source, target, method="conservative"), pyproj.CRS.from_cf(POLAR)
    x, y = np.meshgrid(*[(np.arange(400) + 0.5) * 500 - 1e5] * 2)
    lon, lat = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)
    close(made[1, 1].item(), sampled(source, lat, lon).mean(), 3e-3)
    assert made.attrs["grid_mapping"] == "crs"


def reduced():
    rows = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(24)[0]))
    counts = (20 + 60 * np.cos(np.radians(rows))).astype(int)
    lat, lon = rows.repeat(counts), np.concatenate([np.arange(n) * 360 / n for n in counts])
    return xr.DataArray(
        smooth(lat, lon), {"latitude": ("values", lat), "longitude": ("values", lon)}, "values"
    )


def smooth(lat, lon):
    return 3 + np.sin(np.radians(lat)) + np.cos(np.radians(lat)) ** 2 * np.cos(np.radians(lon))


@pytest.mark.parametrize(
    ("method", "error"), [("conservative", 0.04), ("bilinear", 0.02), ("nearest", 0.12)]
)
def test_a_reduced_grid_both_ways(method, error):
    made = fx.regrid(reduced(), TARGET, method=method)
    assert abs(made - smooth(made.lat, made.lon)).max(skipna=False) < error
    back = fx.regrid(smooth(SOURCE.lat, SOURCE.lon), reduced(), method=method)
    assert abs(back - reduced()).max(skipna=False) < error


def test_bilinear_and_nearest_are_xarrays():
    inner = TARGET.sel(lat=slice(-80, 80), lon=slice(0, 180)).assign_coords(
        lat=lambda own: own.lat + 0.7
    )
    for ours, theirs in (("bilinear", "linear"), ("nearest", "nearest")):
        close(
            fx.regrid(SOURCE, inner, method=ours),
            SOURCE.sortby("lat").interp_like(inner, theirs),
            1e-9,
        )


def test_cells_that_only_touch_stay_apart_in_float32():
    fine = regular(
        np.float32(-30.05 - np.arange(20) / 10),
        np.float32(150.05 + np.arange(20) / 10),
        missing=0.01,
    )
    boxes = fine.coarsen(lat=5, lon=5).reduce(np.max)
    close(fx.regrid(fine, boxes, method="max"), boxes)


@pytest.mark.parametrize(
    ("array", "method", "message"),
    [
        (SOURCE.expand_dims(percentile=[50, 90]), "conservative", "do not follow from its points"),
        (SOURCE.assign_attrs(flag_values=[0, 1, 2]), "bilinear", "cannot be averaged"),
        (SOURCE.assign_attrs(flag_values=[10, 20]), "max", "not numbered"),
        (SOURCE, "linear", "Did you mean 'bilinear'"),
        (SOURCE[:2], "nearest", "does not overlap"),
    ],
)
def test_what_cannot_be_regridded(array, method, message):
    with pytest.raises(fx.InputError, match=message):
        fx.regrid(array, TARGET[:3], method=method)


def real_pair(name, data):
    if name == "global":
        return (
            SOURCE.fillna(1).to_dataset(),
            "rain",
            regular(np.arange(-88.75, 90, 2.5), np.arange(-178, 180, 4.0)),
        )
    if name == "radar":
        grid = xr.load_dataset(sorted(data.glob("radar/*.nc"))[12], decode_coords="all")
        return (
            grid[["precipitation"]].isel(x=slice(256), y=slice(256)),
            "precipitation",
            regular(np.arange(-27.6, -26.7, 0.1), np.arange(152.1, 153.1, 0.1)),
        )
    grid = xr.load_dataset(
        next(data.glob("mogreps/*.nc")), decode_coords="all", decode_timedelta=False
    )[["wind_speed"]]
    grid = grid.isel(
        realization=0,
        projection_x_coordinate=slice(500, 750),
        projection_y_coordinate=slice(350, 600),
    )
    return (
        grid.fillna(0),
        "wind_speed",
        regular(np.arange(52.5, 55, 0.25), np.arange(-3.5, 1, 0.25)),
    )


@pytest.mark.parametrize("name", ["global", "radar", "mogreps"])
def test_against_cdo(name, data, tmp_path):
    if shutil.which("cdo") is None:
        pytest.skip("cdo is not on PATH")
    dataset, variable, like = real_pair(name, data)
    source = dataset[variable].astype(float).drop_encoding()
    made = fx.regrid(source, like, method="conservative")
    plain = xr.Dataset({"v": source.reset_coords(drop=True).drop_attrs(deep=False)})
    if name != "global":  # CDO is given each cell's corners, by pyproj
        crs = pyproj.CRS.from_cf(
            next(c.attrs for c in source.coords.values() if "grid_mapping_name" in c.attrs)
        )
        y, x = (
            source[d].values.astype(float) * (1000 if source[d].units == "km" else 1)
            for d in source.dims
        )
        across, down = np.array([[0, -1, 1, 1, -1], [0, -1, -1, 1, 1]]) * abs(x[1] - x[0]) / 2
        lon, lat = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(
            *np.broadcast_arrays(x[:, None] + across, y[:, None, None] + down)
        )
        plain = xr.Dataset({"v": (("j", "i"), source.values)})
        for key, own, units in (("lat", lat, "degrees_north"), ("lon", lon, "degrees_east")):
            plain.coords[key] = ("j", "i"), own[..., 0], {"units": units, "bounds": f"{key}_b"}
            plain[f"{key}_b"] = ("j", "i", "corner"), own[..., 1:]
    plain.to_netcdf(tmp_path / "in.nc"), like.to_netcdf(tmp_path / "like.nc")
    subprocess.run(
        ["cdo", "-s", "remapcon,like.nc", "in.nc", "out.nc"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    assert made.notnull().mean() > 0.9
    expected = xr.load_dataset(tmp_path / "out.nc").v.values
    np.testing.assert_allclose(
        made.fillna(expected), expected, rtol=1e-4, atol=1e-6 * np.nanmax(expected)
    )


def test_the_area_integral_is_conserved():
    source = SOURCE.fillna(0)
    made = fx.regrid(source, TARGET, method="conservative")
    close(*(own.weighted(fx.spatial.area_weights(own)).mean().item() for own in (made, source)))


def test_a_job_regrids_to_the_coarsest_and_keeps_the_weights(tmp_path, monkeypatch):
    days = xr.date_range("2024-01-01", periods=3)
    obs = rain(1, 0, time=3, lat=8, lon=12).assign_coords(
        time=days, lat=np.arange(8) / 2, lon=np.arange(12) / 2 - 2
    )
    fcst = rain(2, 0, time=3, member=3, lat=4, lon=6).assign_coords(
        time=days, lat=np.arange(4) + 0.25, lon=(np.arange(6) - 1.75) % 360
    )
    settings = job(
        save(tmp_path / "f", fcst.rename("rain")),
        save(tmp_path / "o", each(obs.rename("rain"), "time")),
        output=tmp_path / "r.nc",
    )
    with pytest.raises(fx.InputError, match="different grid.*--regrid-method"):
        fx.run(settings)
    highest = obs.values.reshape(3, 4, 2, 6, 2).max(axis=(2, 4))
    results = fx.run(settings | {"regrid": {"method": "max"}})
    close(
        results.score.item(), case_scores(fcst.values.max(1), highest, [5, 12], [1, 4], 0.7).mean()
    )
    assert list(json.loads(results.transforms)) == ["observations"]

    monkeypatch.setattr(_regrid, "shared_areas", None), _regrid._matrices.clear()
    assert (
        fx.run(settings | {"regrid": {"method": "min"}, "service": SERVICE}).time_count.sum() == 72
    )
    for target in ("observations", tmp_path / "o" / "999.nc"):
        results = fx.run(settings | {"regrid": {"method": "nearest", "target": target}})
        repeated = fcst.values.max(1).repeat(2, 1).repeat(2, 2)
        close(results.score.item(), case_scores(repeated, obs.values, [5, 12], [1, 4], 0.7).mean())


@pytest.mark.parametrize(("step", "units"), [(2, "km"), (2000, "m")])
def test_the_size_of_a_projected_cell(step, units):
    axes = {
        name: (
            name,
            step * np.arange(4),
            {"standard_name": f"projection_{name}_coordinate", "units": units},
        )
        for name in "yx"
    }
    grid = Places.of({"y": 4, "x": 4}, xr.Dataset(coords=axes), None)
    assert 6371 * cell_size(grid) == pytest.approx(2)
