import numpy as np
import pytest

import firm_xr as fx
from tests.archive.support import DAYS, FCST, HOURS, IDS, OBS, RUNS, by_lead, scores
from tests.support import close, to_digits


def number(value, mark=".", missing=""):
    return missing if np.isnan(value) else f"{value:.1f}".replace(".", mark)


def long_form(date="%Y-%m-%d", sep=",", header=("date", "station", "rain"), shift=0, **spelling):
    rows = [
        (f"{day + np.timedelta64(shift, 'h'):{date}}", name, number(OBS[d, s], **spelling))
        for s, name in enumerate(IDS)
        for d, day in enumerate(DAYS)
    ]
    return "".join(sep.join(row) + "\n" for row in (header, *rows))


def wide_form():
    rows = [[f"{day:%Y-%m-%d}", *map(number, OBS[d])] for d, day in enumerate(DAYS)]
    return "".join(",".join(row) + "\n" for row in (["Date", *IDS], *rows))


def dates_across():
    rows = [[name, *map(number, OBS[:, s])] for s, name in enumerate(IDS)]
    return "".join(",".join(row) + "\n" for row in (["Station", *DAYS.strftime("%d/%m/%Y")], *rows))


SAVED = {
    "long": long_form(),
    "wide": wide_form(),
    "a column for each date": dates_across(),
    "byte-order mark": long_form().encode("utf-8-sig"),
    "UTF-16 with tabs": long_form(sep="\t").encode("utf-16"),
    "UTF-16 without a mark": long_form().encode("utf-16-be"),
    "decomposed accents": long_form().replace("ü", "u\u0308"),
    "Windows line ends": long_form().replace("\n", "\r\n"),
    "old Mac line ends": long_form().replace("\n", "\r"),
    "semicolons and decimal commas": long_form(
        "%d.%m.%Y", ";", ("Datum", "Station", "Regen"), mark=","
    ),
    "a sep line": "sep=|\n" + long_form(sep="|"),
    "month first": long_form("%m/%d/%y"),
    "month names": long_form("%d-%b-%y"),
    "twelve-hour clock": long_form("%m/%d/%Y %I:%M:%S %p"),
    "compact": long_form("%Y%m%d%H"),
    "an offset": long_form("%Y-%m-%dT%H:%M+10:00", shift=10),
    "UTC+10": long_form("%Y-%m-%d %H:%M UTC+10", shift=10),
    "a zone in the heading": long_form(
        "%Y-%m-%d %H:%M", header=("time (UTC-3)", "id", "x"), shift=-3
    ),
    "a column of zones": long_form(
        "%Y-%m-%d %H:%M,+10:00", header=("time", "tz", "id", "x"), shift=10
    ),
    "midnight as 24:00": long_form("%Y-%m-%d 24:00", shift=-24),
    "date and time apart": long_form("%Y-%m-%d,%H:%M", header=("Date", "Time", "ID", "Rain (mm)")),
    "year, month and day": long_form("%Y,%m,%d", header=("Year", "Month", "Day", "Site", "mm")),
    "a title and blank rows": "Rain to 2024-03-01,,\n,,\n" + long_form().replace("\n", "\n,,\n\n"),
    "capitals and padding": long_form(sep=" , ", header=("DATE", "Station ID", "RAIN")),
    "trailing separators": long_form().replace("\n", ",,\n"),
    "a row of units": long_form().replace("rain\n", "rain\n,,mm\n"),
    "two files joined": long_form() + long_form(),
    "guarded zeros": long_form().replace("00123", '"=""00123"""'),
    "lost zeros": long_form().replace("00123", "123"),
    "NA": long_form(missing="NA"),
    "a code declared in the file": "# missing value: -999\n" + long_form(missing="-999.0"),
    "an unknown heading": long_form(header=("päivä", "station", "sade")),
}


def score_text(text, tmp_path, fcst_file, **options):
    path = tmp_path / "gauges.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return scores(fcst_file, {"paths": path, "stamp": "end", **options})


@pytest.mark.parametrize("form", SAVED)
def test_however_it_was_saved(form, tmp_path, fcst_file):
    close(score_text(SAVED[form], tmp_path, fcst_file), by_lead())


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (long_form(missing="-99,9", mark=",", sep=";"), {"missing": -99.9}),
        (long_form(missing="M"), {"missing": "m"}),
        (long_form().encode("cp850"), {"encoding": "cp850"}),
        (long_form("%Y-%m-%d %H:%M", shift=-5), {"utc_offset": "-5h"}),
        (long_form(header=("a", "b", "c")), {"valid": "a", "station": "b", "variable": "C"}),
    ],
    ids=["number", "word", "code page", "offset", "names"],
)
def test_options(text, options, tmp_path, fcst_file):
    close(score_text(text, tmp_path, fcst_file, **options), by_lead())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (long_form(header=("time (LST)", "id", "x")), "taken as UTC.*--obs-utc-offset"),
        (long_form().encode("cp1252"), "Windows-1252.*Zürich"),
        (long_form() + "Total,,99\n", "line 26.*footer"),
    ],
    ids=["named zone", "code page", "footer"],
)
def test_guesses_are_announced(text, message, tmp_path, fcst_file):
    with pytest.warns(fx.InputWarning, match=message):
        close(score_text(text, tmp_path, fcst_file), by_lead())


def test_an_undeclared_code_is_announced(tmp_path, fcst_file):
    with pytest.warns(fx.InputWarning, match="are -999, which is scored as a value.*--missing"):
        score_text(long_form(missing="-999"), tmp_path, fcst_file)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,station,rain\n01/02/2024,a,1\n", "ambiguous.*--date-order"),
        ("date,station,rain\n13/02/2024,a,1\n02/14/2024,a,1\n", "both orders"),
        ("date;station;rain\n2024-02-21;a;1,234\n", "decimals or thousands.*--decimal"),
        ("date;station;rain\n2024-02-21;a;1,2\n2024-02-22;a;1.2\n", "both decimal marks"),
        ("date,station,rain\n2024-02-21,a,1\n2024-02-22,a,1,5\n", "line 3 has more cells"),
        (
            "title\n\ndate,station,rain\n2024-02-21,a,1\n2024-02-22,a,wet\n",
            "line 5 has 'wet'.*--missing",
        ),
        ("date,station,rain\n2024-02-21,a,1\n2024-02-30,a,1\n", "line 3 has '2024-02-30'"),
        ("date,station,rain\n2024-02-21,a,1\n2024-02-21,a,2\n", "line 2 and line 3.*different"),
        ("date,station,rain\n2024-02-21,a,1\n2024-02-22,,2\n", "line 3 has no station"),
        ("date,station,rain,wind\n2024-02-21,a,1,2\n", "--obs-var"),
        ("date,station,rain\n", "no header"),
        ("", "empty"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_what_cannot_be_read_says_why(text, message, tmp_path, fcst_file):
    with pytest.raises(fx.InputError, match=f"gauges.csv.*{message}"):
        score_text(text, tmp_path, fcst_file)


@pytest.mark.parametrize(("order", "date"), [("dmy", "2024-02-01"), ("mdy", "2024-01-02")])
def test_the_order_of_day_and_month(order, date, tmp_path):
    (tmp_path / "a.csv").write_text("date,station,rain\n01/02/2024,007,1.5\n")
    array = fx.open_archive(tmp_path / "a.csv", date_order=order)
    assert array.sel(valid_time=date, station="007").values == 1.5


@pytest.mark.parametrize("form", ["lead", "valid", "wide"])
def test_station_forecasts(form, tmp_path, obs_file):
    lines = {"lead": ["Run,Lead (h),Station,Rain"], "valid": ["issue_time,valid_time,station,rain"]}
    lines["wide"] = ["run,lead_hours," + ",".join(IDS)]
    for r, lead in np.ndindex(6, 3):
        run, values = f"{RUNS[r]:%Y-%m-%d}", list(map(number, FCST[r, lead]))
        lines["wide"].append(f"{run},{HOURS[lead]},{','.join(values)}")
        for name, value in zip(IDS, values, strict=True):
            lines["lead"].append(f"{run},T+{HOURS[lead]},{name},{value}")
            lines["valid"].append(f"{run},{DAYS[r + lead]},{name},{value}")
    (tmp_path / "f.csv").write_text("\n".join(lines[form]), encoding="utf-8")
    close(scores(tmp_path / "f.csv", obs_file), by_lead())


def test_tampere_from_its_csv(data):
    path = data / "tampere" / "pop.csv"
    fcst = {"paths": path, "variable": "p24_cat*", "kind": "category_probability"}
    service = {"thresholds": [0.2, 4.4], "threshold_weights": [1, 4], "alpha": 0.9}
    to_digits(scores(fcst, path, service=service), [0.13988439])


def test_a_file_for_each_gauge(tmp_path, fcst_file):
    for s, name in enumerate(IDS):
        rows = [
            f"{day - np.timedelta64(1, 'D')},{day},{number(OBS[d, s])}"
            for d, day in enumerate(DAYS)
        ]
        (tmp_path / f"{name}.csv").write_text("\n".join(["start_time,end_time,rain", *rows]))
    with pytest.raises(fx.InputError, match="--obs-station filename"):
        scores(fcst_file, tmp_path / "*.csv")
    obs = {"paths": tmp_path / "*.csv", "station": "filename"}
    close(scores(fcst_file, obs), by_lead())
    with pytest.raises(fx.InputError, match="periods differ.*6 h.*24 h"):
        scores({"paths": fcst_file, "period": "6h"}, obs)


def test_a_column_for_each_quantile(tmp_path, obs_file):
    rows = [
        f"{RUNS[r]},{k + 1} days,{IDS[s]},{FCST[r, k, s] - 1},{FCST[r, k, s] + 1}"
        for r, k, s in np.ndindex(FCST.shape)
    ]
    (tmp_path / "f.csv").write_text(
        "\n".join(["run,lead,station,p60,p80", *rows]), encoding="utf-8"
    )
    close(
        scores({"paths": tmp_path / "f.csv", "variable": "p*", "kind": "quantile"}, obs_file),
        by_lead(),
    )


@pytest.mark.parametrize(("heading", "metres"), [("Elevation (ft)", 304.8), ("altitude", 1000)])
def test_heights_are_given_in_metres(heading, metres, tmp_path):
    text = f"time,station,lat,lon,{heading},rain\n2024-01-01 09:00,A,50,10,1000,1.5\n"
    (tmp_path / "a.csv").write_text(text)
    assert fx.open_archive(tmp_path / "a.csv").altitude.item() == pytest.approx(metres)


def test_rows_with_no_date_below_the_last_are_a_summary(tmp_path):
    rows = ["station,date,rain,temp", "A,2024-01-01,1.5,3", "A,2024-01-02,2.5,4", ",,2.0,3.5"]
    (tmp_path / "a.csv").write_text("\n".join(rows))
    with pytest.warns(fx.InputWarning, match="line 4.*left out as a footer"):
        assert fx.open_archive(tmp_path / "a.csv", variable="rain").sum() == 4


@pytest.mark.parametrize("count", [2, 9])
def test_stations_that_are_named_by_their_folders(count, tmp_path):
    for n in range(count):
        (tmp_path / f"city{n}").mkdir()
        (tmp_path / f"city{n}" / "a.csv").write_text(f"time,rain\n2024-01-01 09:00,{n}.5\n")
    rain = fx.open_archive(tmp_path, station="folder").load()
    assert rain.sel(station=f"city{count - 1}").item() == count - 0.5
    job = {"forecasts": {"a": tmp_path}, "observations": rain, "service": fx.Service([1], [1], 0.5)}
    with pytest.raises(fx.InputError, match="give folder to --forecast-station"):
        fx.run(job)


def test_a_caution_if_only_one_side_starts_its_days(tmp_path):
    (path := tmp_path / "a.csv").write_text("date,rain\n2024-01-01,0\n2024-01-02,9\n2024-01-03,0\n")
    dated = {"paths": path, "stamp": "start"}
    job = {"observations": dated, "service": fx.Service([5], [1], 0.5)}
    with pytest.warns(fx.InputWarning, match="equal dates are not paired.*--forecast-stamp"):
        assert fx.run(job | {"forecasts": {"a": path}}).score.item() == 0.5
    assert fx.run(job | {"forecasts": {"a": dated}}).score.item() == 0


def test_the_dates_of_runs_may_start_their_days_too(tmp_path):
    (obs := tmp_path / "o.csv").write_text("date,rain\n2024-01-01,0\n2024-01-02,9\n2024-01-03,0\n")
    (runs := tmp_path / "f.csv").write_text(
        "run,lead (days),rain\n2024-01-01,1,9\n2024-01-02,1,0\n"
    )
    job = {"observations": {"paths": obs, "stamp": "start"}, "service": fx.Service([5], [1], 0.5)}
    with pytest.warns(fx.InputWarning, match="equal dates are not paired"):
        assert fx.run(job | {"forecasts": {"a": runs}}).score.item() == 0.5
    assert fx.run(job | {"forecasts": {"a": {"paths": runs, "stamp": "start"}}}).score.item() == 0
    runs.write_text("run,lead (hours),rain\n2024-01-01,48,9\n2024-01-02,48,0\n")
    assert fx.run(job | {"forecasts": {"a": runs}}).score.item() == 0
