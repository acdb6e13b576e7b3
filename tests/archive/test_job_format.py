"""Job files of versions 2 to 4, whose keys bear on scores that are worked out by hand."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from tests.events import support as events
from tests.support import case_scores, rain

FIXTURES = Path(__file__).parents[1] / "fixtures"
DAYS = xr.date_range("2024-03-01", periods=9)
GRID = {"lat": np.arange(4.0), "lon": np.arange(4.0)}
WARNINGS = """where,made,from,until,colour,what
all,2024-02-28T00:00Z,2024-03-01T00:00Z,2024-03-05T00:00Z,yellow,rain
all,2024-03-03T00:00Z,2024-03-05T00:00Z,2024-03-09T00:00Z,red,rain
all,2024-02-28T00:00Z,2024-03-01T00:00Z,2024-03-09T00:00Z,red,wind
"""


def boxes(values):
    return values.reshape(-1, 2, 2, 2, 2).max(axis=(2, 4))


def test_version_2_still_runs(tmp_path):
    halves = (
        rain(1, 0, sensor=2, time=16, lat=4, lon=4).assign_coords(
            sensor=["a", "b"], time=xr.date_range(DAYS[0], periods=16, freq="12h"), **GRID
        )
        / 8
    )
    halves.attrs["units"] = "mm"
    xr.Dataset({"rain": halves, "snow": halves}).to_netcdf(tmp_path / "observations.nc")
    model = (
        rain(2, 0, init=8, lead=1, lat=4, lon=4)
        .assign_coords(init=DAYS[:-1], lead=("lead", [24], {"units": "hours"}), **GRID)
        .assign_attrs(units="mm")
    )
    model.rename("rain").to_netcdf(tmp_path / "forecasts.nc")
    (tmp_path / "warnings.csv").write_text(WARNINGS)
    ring = {"type": "Polygon", "coordinates": [[[-1, -1], [5, -1], [5, 5], [-1, 5], [-1, -1]]]}
    zone = {"type": "Feature", "properties": {"code": "all"}, "geometry": ring}
    (tmp_path / "zones.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [zone]})
    )

    results = fx.run(shutil.copy(FIXTURES / "job-v2.toml", tmp_path))

    days = boxes(2 * halves.values[0].reshape(8, 2, 4, 4).sum(axis=1))
    expected = {
        "model": boxes(model.values)[1:],
        "official": np.repeat([6.0, 13.0], [3, 4])[:, None, None] + 0 * days[1:],
        "persistence": days[:-1],
    }
    for name, fcst in expected.items():
        by_hand = case_scores(fcst, days[1:], [5, 12], [1, 4], 0.7).mean()
        np.testing.assert_allclose(results.score.sel(system=name), by_hand, err_msg=name)


def write_files_of_version_3(folder):
    """Returns the score of each case in the last four days."""
    model, gauges = rain(3, 0, time=8, station=2), rain(4, 0, time=8, station=2).values
    (folder / "model").mkdir()
    for run, values in zip(DAYS, model, strict=False):
        field = values.assign_coords(station=["a", "b"], lead=((), 24, {"units": "hours"}))
        field.rename("rain").assign_attrs(units="mm").to_netcdf(
            folder / "model" / f"run_{run:%Y%m%d}.nc"
        )
    rows = [
        f"{DAYS[day + 1]:%Y/%j} 10h,+10:00,{'ab'[station]},{gauges[day, station] / 10},cm,suspect"
        for day, station in np.ndindex(gauges.shape)
    ]
    header = ["Synthetic gauges", "when,clock,where,depth,measure,verdict"]
    (folder / "gauges.csv").write_text("\n".join([*header, *rows]))
    return case_scores(model.values, gauges, [5, 12], [1, 4], 0.7)[-4:]


def test_version_3_still_runs(tmp_path):
    by_hand = write_files_of_version_3(tmp_path)
    results = fx.run(shutil.copy(FIXTURES / "job-v3.toml", tmp_path))
    assert by_hand.any() and results.time_count.sum() == by_hand.size
    np.testing.assert_allclose(results.score, by_hand.mean())


def test_results_of_version_3_still_open(tmp_path):
    """They are those of the job file of version 3."""
    by_hand = write_files_of_version_3(tmp_path)
    results = fx.open_results(FIXTURES / "results-v3.nc")
    assert results.firm_xr_results_version == 3
    np.testing.assert_allclose(fx.archive.summarize(results).score, by_hand.mean())
    penalties = fx.archive.worst_cases(results).penalty
    np.testing.assert_allclose(np.sort(penalties), np.sort(by_hand[by_hand > 0]))
    assert "'when'" in json.loads(results.readings)["observations"]
    fx.report.write_report(results, tmp_path / "report.html")


def write_files_of_version_4(folder):
    """Returns the score, and the reports that reach a watched town."""
    north, east = np.meshgrid(np.arange(40.25, 44, 0.5), np.arange(-95.75, -91, 0.5), indexing="ij")
    model, reports = events.forecast_on(north[:, 0], east[0]), events.synthetic_reports(0)
    model.to_netcdf(folder / "model.nc")
    reports.to_csv(folder / "reports.csv", index=False)
    events.write_boxes(folder / "watched.geojson", {"land": (-97, -92.5, 39, 45)})
    lat, lon = np.array(
        [[41.25, 41.25, 41.75, 42.75, 42.25], [-94.75, -94.25, -94.75, -93.25, -92.25]]
    )
    towns = pd.DataFrame({"station": list("abcde"), "lat": lat, "lon": lon})
    towns.to_csv(folder / "towns.csv", index=False)

    lat, lon = lat[:4], lon[:4]  # the last is not watched
    reaches = events.within(70, lat, lon)
    observed = events.greatest(reports, reports.type.map(events.LEVELS), reaches)
    discs = [events.km_between(north, east, *town) <= 60 for town in zip(lat, lon, strict=True)]
    issued = [np.quantile(model.values[:, disc], 0.6, 1, method="inverted_cdf") for disc in discs]
    scores = case_scores(np.transpose(issued), observed, [0.5, 1.5], [1, 2], 0.6)
    apart = events.km_between(lat[:, None], lon[:, None], lat, lon)
    weights = 1 / np.exp(-((apart / 83) ** 2)).sum(axis=1)
    is_used = [reaches(report).any() for report in reports.itertuples()]
    return np.average(scores.mean(axis=0), weights=weights), reports[is_used]


def test_version_4_still_runs(tmp_path):
    by_hand, _ = write_files_of_version_4(tmp_path)
    with pytest.warns(fx.InputWarning, match="outside the watched area"):
        results = fx.run(shutil.copy(FIXTURES / "job-v4.toml", tmp_path))
    assert by_hand > 0
    np.testing.assert_allclose(results.score, by_hand)


def test_results_of_version_4_still_open(tmp_path):
    """They are those of the job file of version 4."""
    by_hand, used = write_files_of_version_4(tmp_path)
    results = fx.open_results(FIXTURES / "results-v4.nc")
    assert results.firm_xr_results_version == 4
    np.testing.assert_allclose(fx.archive.summarize(results).score, by_hand)
    assert results.report_count.sel(report_outcome="used") == len(used)
    np.testing.assert_allclose(np.sort(results.report_latitude), np.sort(used.lat))
    fx.report.write_report(results, tmp_path / "report.html")
    assert f"the {len(used)} storm reports" in (tmp_path / "report.html").read_text()
