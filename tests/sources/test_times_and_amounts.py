"""Stamps, zones, reports off the hour, rates and running totals, on small synthetic files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import (
    DAYS,
    IDS,
    OBS,
    SERVICE,
    by_lead,
    forecast,
    job,
    observed,
    save,
    scores,
)
from tests.support import close

HOUR, MINUTE = np.timedelta64(1, "h"), np.timedelta64(1, "m")


def table(path, times, form="%Y-%m-%d"):
    rows = [f"{times[d]:{form}},{IDS[s]},{OBS[d, s]}" for d, s in np.ndindex(OBS.shape)]
    path.write_text("\n".join(["date,station,rain", *rows]), encoding="utf-8")
    return path


def test_times_that_mark_the_start(tmp_path, fcst_file):
    early = DAYS - 24 * HOUR
    for path in (
        table(tmp_path / "o.csv", early),
        save(tmp_path / "o", observed().assign_coords(time=early)),
    ):
        close(scores(fcst_file, {"paths": path, "stamp": "start"}), by_lead())


def test_a_forecast_whose_leads_mark_the_start(tmp_path, obs_file):
    path = save(
        tmp_path / "f", forecast().assign_coords(lead_time=forecast().lead_time - 24 * HOUR)
    )
    results = fx.run(job({"paths": path, "stamp": "start", "period": "24h"}, obs_file))
    close(results.score[0].sel(lead=[24, 48, 72]).values, by_lead())
    with pytest.raises(fx.InputError, match="needs the length"):
        scores({"paths": path, "stamp": "start"}, obs_file)


def test_a_rain_day_in_a_zone(tmp_path, fcst_file):
    options = {"time_of_day": "11:00", "utc_offset": "Australia/Sydney"}
    for path in (table(tmp_path / "o.csv", DAYS), save(tmp_path / "o", observed())):
        close(scores(fcst_file, {"paths": path, **options}), by_lead())


def test_each_station_gives_its_nearest_report(tmp_path, fcst_file):
    reports = [
        observed(np.where([True, False, False], OBS, np.nan)).assign_coords(time=DAYS - 2 * MINUTE),
        observed(np.where([False, True, True], OBS, OBS + 50)).assign_coords(
            time=DAYS + 7 * MINUTE
        ),
        observed(OBS * 0 + 99).assign_coords(time=DAYS - 11 * MINUTE),
    ]
    path = save(tmp_path / "o", reports)
    close(scores(fcst_file, {"paths": path, "tolerance": "10min"}), by_lead())
    with pytest.raises(fx.InputError, match="no valid time in common.*--obs-tolerance"):
        scores(fcst_file, path)
    with pytest.warns(fx.InputWarning, match="only 1 meet them.*--obs-tolerance"):
        scores(fcst_file, save(tmp_path / "p", [*reports, observed()[:1]]))


def test_a_rate_over_a_known_period_is_a_total(tmp_path, obs_file):
    path = save(tmp_path / "f", (forecast() / 86_400).astype("f4").assign_attrs(units="kg m-2 s-1"))
    close(scores({"paths": path, "period": "24h"}, obs_file), by_lead())
    with pytest.raises(fx.InputError, match="of a rate.*--forecast-period"):
        scores(path, obs_file)


def test_rates_are_integrated_and_not_added(tmp_path, fcst_file):
    halves = pd.date_range(DAYS[0] - 12 * HOUR, periods=16, freq="12h")
    rates = xr.DataArray(OBS.repeat(2, 0) / 24, {"time": halves, "station": IDS}, name="rain")
    obs = {
        "paths": save(tmp_path / "o", rates.assign_attrs(units="mm/h")),
        "period": "12h",
        "accumulate": True,
    }
    close(scores({"paths": fcst_file, "period": "24h"}, obs), by_lead())


def test_running_totals_that_dip_are_counted(tmp_path, obs_file):
    amounts = np.full((6, 3, 3), 20.0)
    amounts[0, 1, :2], amounts[1, 2, 0] = -1, -30
    path = save(tmp_path / "f", forecast(amounts.cumsum(1)))
    with pytest.warns(fx.InputWarning) as caught:
        actual = scores({"paths": path, "deaccumulate": True, "period": "24h"}, obs_file)
    assert [str(w.message)[:2] + str(w.message)[-11:] for w in caught] == [
        "2 cored as 0.",
        "1 e left out.",
    ]
    close(actual, by_lead(np.where(amounts == -30, np.nan, np.maximum(amounts, 0))))


def test_negative_rain_may_be_a_code(tmp_path, fcst_file):
    path = save(tmp_path / "o", observed().fillna(-3))
    with pytest.warns(fx.InputWarning, match="negative rain.*--missing"):
        scores(fcst_file, path)
    close(scores(fcst_file, {"paths": path, "missing": -3}), by_lead())


def test_a_station_that_moves_between_files(tmp_path, fcst_file):
    moved = observed()[4:].assign_coords(lon=("station", [8.5, 8.3, 9.0]))
    with pytest.warns(fx.InputWarning, match="1 stations .* move .*Zürich"):
        scores(fcst_file, save(tmp_path / "o", [observed()[:4], moved]))


def test_thresholds_without_units_between_unlike_units(tmp_path, fcst_file):
    metres, doubt = (observed() / 1000).assign_attrs(units="m"), "in the observations' 'm'.*--units"
    with pytest.warns(fx.InputWarning, match=doubt):
        scores(fcst_file, save(tmp_path / "o", metres))
    with pytest.warns(fx.InputWarning, match=doubt):
        fx.score(forecast(), metres, fx.Service(**SERVICE))


def test_the_account_counts_traces(tmp_path, fcst_file):
    path = table(tmp_path / "o.csv", DAYS)
    path.write_text(path.read_text("utf-8").replace(",0.0", ",T"), "utf-8")
    results = fx.run(job(fcst_file, {"paths": path, "stamp": "end", "trace": 6}))
    close(results.score[0].values, by_lead(obs=np.where(OBS == 0, 6, OBS)))
    assert f"{(OBS == 0).sum()} traces taken as 6" in results.transforms


def test_bare_dates_beside_runs_are_in_doubt(tmp_path, fcst_file):
    with pytest.warns(fx.InputWarning, match="dates without times.*--obs-stamp"):
        scores(fcst_file, table(tmp_path / "o.csv", DAYS))


def test_midnights_are_in_doubt_only_beside_forecasts_of_whole_days(tmp_path, fcst_file):
    path = tmp_path / "o.csv"
    observed().to_series().to_csv(path, date_format="%Y-%m-%d %H:%M:%S")
    close(scores(fcst_file, path), by_lead())
    with pytest.warns(fx.InputWarning, match="dates without times.*--obs-stamp"):
        scores({"paths": fcst_file, "period": "24h"}, path)
