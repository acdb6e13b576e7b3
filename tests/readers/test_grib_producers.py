"""Real files against gauges at their own points, with ecCodes and NumPy as the reference."""

import gzip
from contextlib import nullcontext

import eccodes
import numpy as np
import pandas as pd
import pytest

import firm_xr as fx
from firm_xr.cli import main
from tests.readers.grib_support import expected, scored

GFS, NBM = "gfs.t12z.pgrbf120.2p5deg.grib2", "nbm-asnow-prob-thresholds.grib2"
MRMS = "MRMS_PrecipFlag_00.00_20260219-042400.grib2.gz"


def decoded(path, **wanted):
    """The valid time, values, latitudes and longitudes of each message that has these keys."""
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            if all(eccodes.codes_get(handle, key) == value for key, value in wanted.items()):
                date, time = (eccodes.codes_get(handle, f"validity{k}") for k in ("Date", "Time"))
                eccodes.codes_set(handle, "missingValue", 1e20)
                values = eccodes.codes_get_values(handle)
                if eccodes.codes_get(handle, "scanningMode") & 16:
                    rows = values.reshape(eccodes.codes_get(handle, "Ny"), -1)
                    rows[1::2] = rows[1::2, ::-1].copy()
                angles = (eccodes.codes_get_array(handle, k) for k in ("latitudes", "longitudes"))
                yield pd.Timestamp(f"{date}T{time:04}"), values, *angles
            eccodes.codes_release(handle)


def gauges(folder, fields, threshold):
    """A table of reports either side of the threshold, and its rows with the forecast's values."""
    random, tables = np.random.default_rng(0), []
    for time, values, north, east in fields:
        if not tables:  # as many points are above the least value as are anywhere
            present = (values < 1e20) & (abs(north) < 89)
            pools = np.flatnonzero(present), np.flatnonzero(present & (values > values.min()))
            points = np.unique([random.choice(pool, 100) for pool in pools])
        seen = threshold * random.choice([0.5, 1.5], len(points))
        columns = {"station": points, "lat": north[points], "lon": east[points], "seen": seen}
        tables.append(pd.DataFrame({"time": time, **columns, "value": values[points]}))
    table = pd.concat(tables)
    table.drop(columns="value").to_csv(
        folder / "obs.csv", index=False, date_format="%Y-%m-%d %H:%M"
    )
    return folder / "obs.csv", table


@pytest.mark.parametrize(
    ("name", "variable", "threshold", "units", "found"),
    [
        ("ds.waveh.5.grib", "shww", 1.5, "m", ["1,793 y × 2,517 x", "2023-12-01 06:00"]),
        ("reduced_gg.grib", "10u", 1, "m/s", ["13,280 values", "2017-10-18 12:00"]),
        ("rotated_ll.grib1", "2t", 292, "K", ["372 y × 496 x", "2006-07-26 12:00"]),
        (
            "dspr.temp.bin",
            "tmax",
            302.6,
            "K",
            ["period,12 h", "2011-09-30 00:00 to 2011-10-03 00:00"],
        ),
        (GFS, "tp", 0.3, "mm", ["period,6 h", "2011-01-15 12:00"]),
    ],
)
def test_values(name, variable, threshold, units, found, data, tmp_path, capsys):
    path = data / "producers" / name
    assert main(["inspect", str(path), "--var", variable, "--format", "csv"]) == 0
    out = capsys.readouterr().out
    assert [words for words in found if words not in out] == []
    obs, table = gauges(tmp_path, decoded(path, shortName=variable), threshold)
    is_shifted = name == "dspr.temp.bin"
    with pytest.warns(fx.InputWarning, match="12 h before run") if is_shifted else nullcontext():
        score = scored(
            {"paths": path, "variable": variable},
            {"paths": obs, "units": units},
            thresholds=[threshold],
        )
    warned = table.value.round(6) > threshold
    assert min(warned.sum(), (~warned).sum()) > 20
    assert score == expected(warned, table.seen > threshold)


def test_every_field_of_gfs(data, capsys):
    path = data / "producers" / GFS
    assert main(["inspect", str(path)]) == 0
    # Of its 307 messages, the 36 of the wind hold v as well as u.
    assert "343 fields" in capsys.readouterr().out
    assert fx.open_archive(path, "tp").values.mean() == pytest.approx(0.6098, abs=5e-5)
    eccodes.codes_grib_multi_support_on()
    try:
        ((_, v, _, _),) = decoded(path, shortName="v", level=850)
    finally:
        eccodes.codes_grib_multi_support_off()
    found = fx.open_archive(path, "v", select={"level": 850})
    np.testing.assert_allclose(found.values.ravel(), v, rtol=1e-6)


def test_chances_of_snow(data, tmp_path):
    path = data / "producers" / NBM
    array = fx.open_archive(path, "0.1.29")
    assert array.threshold.values.tolist() == [0.00254, 0.0127, 0.0254]
    assert (array.units, array.threshold.units) == ("%", "m")
    obs, table = gauges(
        tmp_path, decoded(path, scaledValueOfUpperLimit=254, scaleFactorOfUpperLimit=5), 2.54
    )
    score, count = scored(
        path, {"paths": obs, "units": "mm"}, thresholds=[2.54], alpha=0.98, units="mm"
    )
    warned, happened = table.value > 2, table.seen > 2.54
    assert warned.any() and count == len(table)
    assert score == pytest.approx(
        (0.98 * (happened & ~warned) + 0.02 * (warned & ~happened)).mean()
    )


def test_gzipped_radar(data, tmp_path):
    path = data / "producers" / MRMS
    handle = eccodes.codes_new_from_message(gzip.decompress(path.read_bytes()))
    values = eccodes.codes_get_values(handle).reshape(3500, 7000)
    eccodes.codes_release(handle)
    row, column = np.random.default_rng(0).integers(0, values.shape, (3000, 2)).T
    table = pd.DataFrame(
        {"lat": 54.995 - row / 100, "lon": column / 100 - 129.995, "seen": row % 2}
    )
    table.assign(time="2026-02-19 04:24").to_csv(tmp_path / "obs.csv", index_label="station")
    obs, value = {"paths": tmp_path / "obs.csv", "kind": "value"}, values[row, column]
    with pytest.warns(fx.InputWarning, match="MRMS means"):
        assert fx.open_archive(path).min().compute() == -3
    found = scored({"paths": path, "missing": [-3, -1]}, obs, thresholds=[0.5])
    assert found == expected(value[value >= 0] > 0.5, row[value >= 0] % 2 > 0)
