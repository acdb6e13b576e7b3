import json

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli import main
from tests.issued.support import LEVELS, alert, at, gauges, info, save

HOURS = 24 * np.arange(1, 201)


def storm(day):
    """Warned 30 h before the end of that day's window."""
    return alert(f"m{day}", 24 * day - 30, info(24 * day - 12, 24 * day - 6))


@pytest.fixture
def job(tmp_path):
    rain = np.zeros((len(HOURS), 3))
    rain[[9, 99], 0] = 60
    gauges(HOURS, rain).to_netcdf(tmp_path / "obs.nc")
    runs = {"init": at(HOURS - 24), "lead_hour": [24, 48], "station": list("ABC")}
    for n in range(0, len(HOURS), 10):
        model = xr.DataArray(0.0, runs, tuple(runs), "rain").isel(init=slice(n, n + 10))
        model.to_netcdf(tmp_path / f"model{n}.nc")
    return {
        "service": fx.Service([50], [1], 0.75),
        "forecasts": {
            "met": {"paths": save(tmp_path / "cap", storm(10), storm(20)), "levels": {"yellow": 1}},
            "model": tmp_path / "model*.nc",
        },
        "observations": {"paths": tmp_path / "obs.nc", "period": "24h"},
        "start": "2024",
        "end": "2024",
        "output": tmp_path / "results.nc",
    }


def penalties(results):
    return (results.score * results.time_count.sum("valid_time")).values.round(9).tolist()


def test_against_a_model_and_resumed(job, tmp_path):
    first = fx.run(job)
    assert first.kind.values.tolist() == ["warnings", "value"]
    assert penalties(first) == [[1, 1.5], [1.5, 1.5]]
    counts = first.notice_count.squeeze().to_series()
    assert counts[counts > 0].to_dict() == {"never warned": 1, "6 to 12 h": 1}
    save(tmp_path / "cap", storm(100), name="0-more.xml")
    second = fx.run(job | {"workers": 2})
    assert penalties(second) == [[0.25, 1.5], [1.5, 1.5]]
    assert second.blocks > 5 and second.blocks - second.blocks_reused == 1
    assert second.notice_hours.item() == 12


def test_without_dates_only_the_archives_span_is_scored(job):
    del job["start"], job["end"]
    with pytest.warns(fx.InputWarning, match="gap in it looks like no warning"):
        results = fx.run(job)
    assert results.valid_time.values.tolist() == at(HOURS[8:20]).tolist()
    assert results.dropped.sel(reason="outside the archive of warnings") == 3 * (400 - 2 * 12)


def test_flags_find_the_system_of_warnings(job, tmp_path, capsys):
    words = (
        f"score --forecast model={tmp_path}/model*.nc --forecast met={tmp_path}/cap --obs "
        f"{tmp_path}/obs.nc --obs-period 24h --thresholds 50 --threshold-weights 1 --alpha 0.75 "
        "--start 2024 --end 2024 --format json --forecast-levels none yellow --forecast-hazard "
        "met=rain --forecast-leads 24h 30h"
    )
    assert main(words.split()) == 0
    out, err = capsys.readouterr()
    assert [row["score"] * 600 for row in json.loads(out)] == pytest.approx([1.5, 1])
    assert "lack the leads 30 h" in err and "50% never warned" in err


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"levels": {"yellow": 2}}, "the service's highest is 1"),
        ({"levels": None}, r"'yellow' \(2\).*--forecast-levels"),
        ({"leads": ["-1h"]}, "0 or more"),
        ({"leads": ["7h"]}, "other systems lack the leads 7 h"),
        ({"kind": "value", "levels": LEVELS}, "is for the kind 'warnings'"),
        ({"columns": {"ending": "x"}}, "Did you mean 'end'"),
        ({"areas": "zones"}, "neither a file nor a coordinate"),
        ({"period": "6h"}, "is 6 h, but"),
    ],
)
def test_refusals(job, keys, problem):
    job["forecasts"]["met"] |= keys
    with pytest.raises(fx.InputError, match=problem):
        fx.run(job)


def test_keys_for_fields_are_not_ignored_in_silence(job):
    keys = dict.fromkeys(("variable", "dim", "units", "run", "lead", "valid", "station"), "x")
    keys |= {"stamp": "start", "time_of_day": "00:00", "trace": 1}
    keys |= {"deaccumulate": True, "fit": True}
    job["forecasts"]["met"] |= keys
    with pytest.warns(fx.InputWarning, match="is not used for the forecast 'met'") as caught:
        assert penalties(fx.run(job)) == [[1, 1.5], [1.5, 1.5]]
    assert {str(own.message).split("'")[1] for own in caught} == keys.keys()
