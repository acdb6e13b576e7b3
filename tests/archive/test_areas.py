"""Boxes, districts, neighbourhoods and the scale study on a synthetic archive."""

import json

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli import main
from tests.archive.support import SERVICE, each, job, long_runs, save
from tests.support import case_scores, close, rain

DAYS = xr.date_range("2024-01-01", periods=6)
GRID = {"lat": 50 + np.arange(8.0), "lon": np.arange(9.0)}
OBS = rain(1, 0.01, time=6, lat=8, lon=9).assign_coords(time=DAYS, **GRID).rename("rain")
FCST = rain(2, 0, init=5, member=3, lat=6, lon=7).rename("rain")
FCST = FCST.assign_coords(
    init=DAYS[:5], lead=np.timedelta64(1, "D"), lat=GRID["lat"][1:7], lon=GRID["lon"][1:8]
)
SHARED, NORTH = (
    OBS.values[1:, 1:7, 1:8],
    xr.where(OBS.lat + 0 * OBS.lon > 53, "north", "south").rename("half"),
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("areas")
    xr.Dataset({"half": NORTH, "side": xr.where(OBS.lon + 0 * OBS.lat > 3, "e", "w")}).to_netcdf(
        folder / "labels.nc"
    )
    return (
        save(folder / "f", each(FCST, "init")),
        save(folder / "o", OBS[:, ::-1]),
        folder / "labels.nc",
    )


def mean_score(members, obs):
    return np.nanmean(case_scores(np.sort(members, 1)[:, 2], obs, [5, 12], [1, 4], 0.7))


def test_boxes_start_at_the_forecasts_first_point(files):
    def boxed(values):
        return values[..., :6].reshape(*values.shape[:-2], 2, 3, 2, 3).mean(axis=(-3, -1))

    results = fx.run(job(*files[:2], upscale={"size": 3}))
    close(results.score.item(), mean_score(boxed(FCST.values), boxed(SHARED)))
    assert results.lat.values.tolist() == [52, 55]
    assert json.loads(results.transforms)["a"] == ["the mean over boxes of 3 × 3 points"]


def test_each_side_takes_its_own_points_of_a_district(files):
    results = fx.run(
        job(
            *files[:2],
            upscale={"by": f"{files[2]}:half", "how": "min", "min_coverage": 0.5},
            service=SERVICE | {"thresholds": [0.5, 12]},
        )
    )
    fcst = np.stack([FCST[:, :, 3:].min(["lat", "lon"]), FCST[:, :, :3].min(["lat", "lon"])], -1)
    obs = np.stack([OBS[1:, 4:].min(["lat", "lon"]), OBS[1:, :4].min(["lat", "lon"])], -1)
    expected = case_scores(fcst.max(1), obs, [0.5, 12], [1, 4], 0.7).mean(0)
    close(fx.archive.summarize(results, preserve_dims="half").score[0].values, expected)
    close(results.latitude.values, [55, 52], 1e-3)


def test_a_neighbourhood_of_the_observations_alone_sees_their_whole_grid(files):
    results = fx.run(job(*files[:2], upscale={"radius": 1, "only": "observations"}))
    shifted = [
        OBS.values[1:, 1 + j : 7 + j, 1 + i : 8 + i]
        for j, i in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
    ]
    close(results.score.item(), mean_score(FCST.values, np.max(shifted, 0)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"how": "max"}, "needs --upscale-size"),
        ({"size": 2, "radius": 1}, "one of size"),
        ({"size": 2, "how": "fraction"}, "go together"),
    ],
)
def test_what_upscale_refuses(options, message, files):
    with pytest.raises(fx.InputError, match=message):
        fx.run(job(*files[:2], upscale=options))


FLAGS = ["--thresholds", 5, 12, "--threshold-weights", 1, 4, "--alpha", 0.7, "--format", "json"]


@pytest.mark.parametrize("weighted", [False, True])
def test_scales_is_the_notebooks_study(weighted, files, tmp_path, capsys):
    words = [
        "scales",
        "--forecast",
        files[0],
        "--obs",
        files[1],
        *FLAGS,
        "--sizes",
        1,
        2,
        3,
        "--plot",
        tmp_path / "p.png",
    ]
    assert main(list(map(str, words + ["--weights", "area"] * weighted))) == 0
    rows, weights = (
        json.loads(capsys.readouterr().out),
        fx.spatial.area_weights(FCST) if weighted else None,
    )
    expected = fx.spatial.scale_sweep(FCST, OBS, fx.Service(**SERVICE), [1, 2, 3], weights=weights)
    for name, values in {
        **expected.drop_vars("base_rate"),
        "base_rate_12": expected.base_rate[:, 1],
    }.items():
        close([row[name] for row in rows], values.values)
    assert (tmp_path / "p.png").stat().st_size > 10_000


def test_compare_takes_each_spatial_grouping(files, tmp_path, capsys):
    fx.run(job(*files[:2], by=[f"{files[2]}:half", f"{files[2]}:side"], output=tmp_path / "r.nc"))
    expected = [
        mean_score(FCST.values[:, :, part], SHARED[:, part]) for part in (slice(3, 6), slice(3))
    ]
    for name in ("half", f"{files[2]}:half"):
        assert (
            main(
                ["compare", str(tmp_path / "r.nc"), "--preserve", "--by", name, "--format", "json"]
            )
            == 0
        )
        close([row["score"] for row in json.loads(capsys.readouterr().out)], expected)


def test_one_command_scores_coarse_hours_against_ten_minute_radar(data, radar, tmp_path, capsys):
    twentieths = np.round(radar.values[1:31] * 20).reshape(5, 6, 16, 32, 16, 32).sum(axis=(1, 3, 5))
    hours = twentieths / (20 * 32 * 32)
    with xr.open_dataset(next(data.glob("radar/*.nc"))) as first:
        axes = {n: first[n].coarsen({n: 32}).mean().assign_attrs(bounds="") for n in "yx"}
        coords = {"time": radar.valid_time.values[12::6], **axes, "proj": first.proj.load()}
    fcst = xr.DataArray(
        hours[:-1], coords, ("time", "y", "x"), "rain", {"units": "mm", "grid_mapping": "proj"}
    )
    words = ["score", "--forecast", save(tmp_path, fcst), "--obs", data / "radar", *FLAGS]
    assert main([*map(str, words), "--window-length", "1h", "--regrid-method", "conservative"]) == 0
    (row,), expected = (
        json.loads(capsys.readouterr().out),
        case_scores(hours[:-1], hours[1:], [5, 12], [1, 4], 0.7),
    )
    close([row["score"], row["count"]], [np.nanmean(expected), np.isfinite(expected).sum()])


def test_scales_draws_several_systems_at_several_leads(tmp_path, capsys):
    settings = long_runs(tmp_path, days=3)[0]
    systems = [f"--forecast={name}={settings['forecasts']['a']}" for name in "ab"]
    words = ["scales", *systems, "--obs", settings["observations"], *FLAGS, "--sizes", 1, 2]
    assert main(list(map(str, [*words, "--plot", tmp_path / "p.svg"]))) == 0
    assert "Lead time (days): 2" in (tmp_path / "p.svg").read_text(encoding="utf-8")


BEYOND = "area reaches beyond the grid"


def test_scales_gives_the_edge_as_the_reason_for_its_partial_boxes(files, tmp_path, capsys):
    words = ["scales", "--forecast", files[0], "--obs", files[1], *FLAGS, "--sizes", 1, 4]
    assert main(list(map(str, [*words, "--plot", tmp_path / "p.png"]))) == 0
    missing = np.isnan(SHARED).sum() + np.isnan(SHARED[:, :4, :4]).any(axis=(1, 2)).sum()
    told = capsys.readouterr().err
    assert f"  {5 * 3} {BEYOND}\n" in told
    assert f"  {missing} observation missing\n" in told


@pytest.mark.parametrize(
    ("upscale", "places"),
    [
        ({"size": 3}, 2),
        ({"size": 4, "min_coverage": 0.6}, 2),
        ({"size": 3, "min_coverage": 0}, 0),
        ({"radius": 1}, 6 * 7 - 4 * 5),
        ({"radius": 1, "only": "observations"}, 0),
        ({"radius": 2, "only": "observations"}, 6 * 7 - 4 * 5),
    ],
)
def test_areas_that_the_edge_cuts_off_are_not_missing_data(upscale, places, files, tmp_path):
    results = fx.run(job(files[0], save(tmp_path, OBS.fillna(0)), upscale=upscale))
    dropped = results.dropped.to_series()
    assert dropped[dropped != 0].to_dict() == ({BEYOND: 5 * places} if places else {})
