"""Which messages are meant, and what they mean. The messages are synthetic."""

import re
from pathlib import Path

import numpy as np
import pytest

import firm_xr as fx
from firm_xr.cli import main
from firm_xr.conventions import PERIODS_KEY
from firm_xr.readers import FileVersion, Source, open_reader
from firm_xr.readers.grib._grib_reader import is_grib
from tests.readers.grib_support import (
    RUN,
    VALUES,
    chance,
    expected,
    field,
    observations,
    scored,
    total,
    write,
)

WET = VALUES > 9


@pytest.fixture
def grib(tmp_path):
    return lambda *messages: write(tmp_path / "f.grib", *messages)


def periods(array):
    return (array.encoding[PERIODS_KEY].period / 3600).tolist()


def test_it_is_known_by_content():
    assert is_grib(Path("a.txt"), b"****\nYGAB00 KWBN 292156\r\r\n" + field())
    assert is_grib(Path("a"), field(edition=1))
    assert not is_grib(Path("a.grib"), b"GRIB files,date\nGRIB\n1,2020-01-01\n")


def test_an_ensemble_keeps_the_names_of_cfgrib(grib):
    messages = [
        field(
            VALUES + n + step + day, 1, shortName="2t", dataDate=20230305 + day, step=step, **keys
        )
        for day in (0, 1)
        for step in (6, 12)
        for n, keys in [(2, {"dataType": "pf", "number": 2}), (0, {"dataType": "cf", "number": 0})]
    ]
    for name in ("2t", "t2m", "128.167", None):
        array = fx.open_archive(grib(*messages), name)
        assert (array.name, array.units) == ("t2m", "K")
        assert array.dims == ("time", "step", "number", "latitude", "longitude")
    np.testing.assert_array_equal(array.sel(step=12, number=2)[1], VALUES + 15)


@pytest.mark.parametrize("keys", [{"edition": 1}, {"productDefinitionTemplateNumber": 1}])
def test_members_that_differ_only_in_number(keys, grib):
    array = fx.open_archive(grib(*[field(n, **keys, number=n) for n in (3, 1, 2)]))
    assert array.number.values.tolist() == array.values[0, :, 0, 0].tolist() == [1, 2, 3]


def test_members_either_side_of_the_control(grib):
    signed = [(1, 0), (2, 1), (3, 1)]
    members = [
        total(t, template=11, typeOfEnsembleForecast=t, perturbationNumber=n) for t, n in signed
    ]
    array = fx.open_archive(grib(*members))
    assert dict(zip(array.number.values, array.values[0, :, 0, 0], strict=True)) == {
        -1: 2,
        0: 1,
        1: 3,
    }


def test_percentiles_are_quantiles(grib, tmp_path):
    path = grib(*[total(VALUES + p / 10, template=10, percentileValue=p) for p in (90, 10, 50)])
    assert scored(path, observations(tmp_path)) == expected(VALUES + 7 > 9, WET)


@pytest.mark.parametrize(("code", "side"), [(0, "Lower"), (1, "Upper"), (3, "Lower"), (4, "Upper")])
def test_probabilities(code, side, grib, tmp_path):
    above = {(20, 0): VALUES, (900, 2): VALUES * 3, (5, 1): VALUES * 4}
    is_below = code in (0, 4)
    path = grib(*[chance(100 - p if is_below else p, code, side, *at) for at, p in above.items()])
    assert fx.open_archive(path).threshold.values.tolist() == [0.5, 9, 20]
    found = scored(
        path, observations(tmp_path), comparison=">=" if is_below else ">", thresholds=[20]
    )
    assert found == expected(VALUES > 30, VALUES >= 20 if is_below else VALUES > 20)
    found = scored(
        path, observations(tmp_path), comparison=">=" if is_below else ">", thresholds=[0.5]
    )
    assert found == expected(VALUES * 4 > 30, VALUES > 0.5)


def test_thresholds_that_ecmwf_names_as_parameters(grib):
    path = grib(
        *[field(50, centre=98, shortName=name, stepRange="0-24") for name in ("tpg5", "tpg1")]
    )
    array = fx.open_archive(path, "tp")
    assert array.threshold.values.tolist() == [1, 5]
    assert (array.units, array.threshold.units) == ("%", "kg m**-2")
    assert fx.open_archive(path, "tpg5").threshold.values.tolist() == [5]
    assert fx.open_archive(path, units="in").threshold.units == "in"


def test_a_probability_that_cannot_be_scored_is_named(grib):
    path = grib(chance(40, 2, "Lower", 1))
    with pytest.raises(fx.InputError, match="between two limits"):
        fx.open_archive(path)
    assert fx.open_archive(path, kind="value").units == "%"


def test_a_kind_picks_its_messages(grib):
    path = grib(total(1), total(2, template=10, percentileValue=70), chance(3, 1, "Upper", 9))
    for value, kind in enumerate(["value", "quantile", "exceedance"], 1):
        assert (fx.open_archive(path, kind=kind) == value).all()
    with pytest.raises(fx.InputError, match="no members"):
        fx.open_archive(path, kind="ensemble")


RIVALS = {
    "level": lambda: [field(n, typeOfLevel="isobaricInhPa", level=n * 100, step=n) for n in (1, 2)],
    "typeOfLevel": lambda: [field(1), field(2, typeOfLevel="cloudTop")],
    "derivedForecast": lambda: [total(n, template=12, derivedForecast=n * 2 - 2) for n in (1, 2)],
    "productDefinitionTemplateNumber": lambda: [total(1), total(2, template=10, percentileValue=5)],
    "probabilityType": lambda: [chance(1, 1, "Upper", 9), chance(2, 0, "Lower", 9)],
    "stepRange": lambda: [total(1, "0-12"), total(2, "6-12")],
    "stepType": lambda: [
        field(n, discipline=209, stepType=t, stepRange="0-6") for n, t in [(1, "max"), (2, "min")]
    ],
    "Ni": lambda: [field(1), field(2, Ni=4, Nj=3)],
    "generatingProcessIdentifier": lambda: [
        total(n, generatingProcessIdentifier=n) for n in (1, 2)
    ],
    "count": lambda: [total(1), total(2)],
}


@pytest.mark.parametrize("key", RIVALS)
def test_rivals_are_listed_by_keys_that_select_them(key, grib):
    path = grib(*RIVALS[key]())
    with pytest.raises(fx.InputError, match=f"{key}=.*select") as error:
        fx.open_archive(path)
    rows = str(error.value).split("could be meant: ")[1].split("; ")
    for value, row in zip((1, 2), rows, strict=True):
        assert (fx.open_archive(path, select=dict(re.findall(r"(\w+)=(\S+)", row))) == value).all()


def test_select_takes_text_or_numbers(grib):
    path = grib(total(1, "0-12"), total(2, "6-12", centre=98))
    for select in ({"centre": "kwbc"}, {"centre": 7}, {"startStep": "0.0"}, {"stepRange": "0-12"}):
        assert (fx.open_archive(path, select=select) == 1).all()
    with pytest.raises(fx.InputError, match="only 0-12, 6-12"):
        fx.open_archive(path, select={"stepRange": 12})
    with pytest.raises(fx.InputError, match="no message has that key"):
        fx.open_archive(path, select={"levle": 0})


def test_two_totals_at_each_step(grib):
    path = grib(total(VALUES), total(VALUES), total(1, "6-12"), total(VALUES + 1, "0-12"))
    assert fx.open_archive(path, period="6h").values[0, :, -1, -1].tolist() == [22, 1]
    with pytest.raises(fx.InputError, match="24 h.* 6 h"):
        fx.open_archive(path, period="24h")
    with open_reader(FileVersion(path, ""), Source(period=21_600, deaccumulate=True)) as reader:
        assert [group.period for group in reader.groups()] == [[21_600, 43_200]]


def test_the_total_over_no_time_is_not_one_of_the_period(grib):
    path = grib(total(0, "0-0"), total())
    assert fx.open_archive(path, period="6h").step == 6
    with pytest.warns(fx.InputWarning, match="over no time"):
        assert fx.open_archive(path).step.values.tolist() == [0, 6]


def test_a_total_marked_as_an_instant_asks_for_its_period(grib, tmp_path):
    path = grib(*[field(VALUES / 1000 * n, 1, shortName="tp", step=6 * n) for n in (0, 1)])
    with pytest.warns(fx.InputWarning, match="deaccumulate"):
        scored(path, observations(tmp_path, hours=(0, 6)), units="mm")
    forecast = {"paths": path, "period": "6h", "deaccumulate": True}
    assert scored(forecast, observations(tmp_path), units="mm") == (0, 12)


@pytest.mark.parametrize("edition", [1, 2])
def test_periods_and_statistics(edition, grib):
    path = grib(field(edition=edition, stepType="max", stepRange="6-18"))
    array = fx.open_archive(path)
    assert (periods(array), array.step, array.cell_methods) == ([12], 18, "time: maximum")


@pytest.mark.parametrize(
    ("keys", "hours", "period"),
    [
        ({"indicatorOfUnitForTimeRange": 0, "lengthOfTimeRange": 360}, 6, 6),
        ({"indicatorOfUnitForTimeRange": 3, "lengthOfTimeRange": 1}, 744, 744),
        ({"forecastTime": 24, "lengthOfTimeRange": 2**32 - 24}, 0, 24),
        ({"forecastTime": -(2**31) + 2, "lengthOfTimeRange": 8}, 6, 8),
    ],
)
def test_other_ways_to_state_a_period(keys, hours, period, grib):
    end = (RUN + np.timedelta64(hours, "h")).astype("datetime64[s]").item()
    stated = {f"{p}OfEndOfOverallTimeInterval": getattr(end, p) for p in ("month", "day", "hour")}
    array = fx.open_archive(grib(total(**keys, **stated)))
    assert (array.step, periods(array)) == (hours, [period])


def test_analyses_as_observations(grib, tmp_path):
    analyses = [field(VALUES[::-1], shortName="2t", dataTime=time) for time in (1500, 1800)]
    obs = write(tmp_path / "an", *analyses)
    assert scored(grib(field(shortName="2t", step=6)), obs) == expected(WET, WET[::-1])


def test_the_packing_of_each_message_decides_its_ties(grib, tmp_path):
    values = np.array([0, 9.1, 9.2, 100])
    tenths = total(values, bitsPerValue=0, decimalScaleFactor=1)
    coarse = total(values, "6-12", bitsPerValue=8)  # in steps of 0.5, so both become 9
    path, obs = grib(tenths, coarse), observations(tmp_path, 0, (6, 12))
    dry = np.zeros(24, bool)
    for threshold, rule, warned in [(9.1, ">", [2, 3, 7]), (9.14, ">=", [2, 3, 5, 6, 7])]:
        found = scored(path, obs, thresholds=[threshold], comparison=rule)
        assert found == expected(np.tile(np.isin(np.arange(8), warned), 3), dry)


def test_missing_values(grib):
    values = np.where(WET, VALUES + 9989, -1)  # 9999 is a value
    path = grib(field(values, bitmapPresent=1, missingValue=-1))
    np.testing.assert_array_equal(fx.open_archive(path)[0], np.where(WET, values, np.nan))
    assert fx.open_archive(path, missing=[9999]).count() == WET.sum() - 1


def test_fields_that_share_a_message_and_its_bitmap(grib):
    def sections(message):
        at, found = 16, {}
        while at < len(message) - 4:
            end = at + int.from_bytes(message[at : at + 4])
            found[message[at + 4]], at = message[at:end], end
        return found

    u, v = (
        sections(field(np.where(WET, VALUES * n, 9999), shortName=name, bitmapPresent=1))
        for n, name in [(1, "10u"), (2, "10v")]
    )
    body = b"".join([*u.values(), v[4], v[5], b"\0\0\0\6\6\xfe", v[7], b"7777"])
    path = grib(field()[:8], (len(body) + 16).to_bytes(8), body)
    np.testing.assert_array_equal(
        fx.open_archive(path, "10v")[0], np.where(WET, VALUES * 2, np.nan)
    )


@pytest.mark.parametrize("edition", [1, 2])
def test_a_cut_file_is_refused(edition, grib):
    first, second = (field(edition=edition, step=step) for step in (6, 12))
    for length in (2, 7, 12, 60, len(second) - 1):
        with pytest.raises(fx.InputError, match="cut short"):
            fx.open_archive(grib(first, second[:length]))
    with pytest.warns(fx.InputWarning, match="passed over"):
        assert fx.open_archive(grib(first, second[9:])).step == 6


def test_inspect_lists_files_of_which_only_some_need_a_choice(tmp_path, capsys):
    write(tmp_path / "f006", total())
    write(tmp_path / "f012", total(1, "0-12"), total(2, "6-12"))
    assert main(["inspect", str(tmp_path)]) == 0
    assert "0-6 h, 0-12 h, 6-12 h; 3 fields" in capsys.readouterr().out


def test_inspect_lists_the_fields(grib, capsys):
    local = field(parameterCategory=250, parameterNumber=251)
    path = grib(total(), total(steps="6-12"), chance(5, 1, "Upper", 9), local)
    assert main(["inspect", str(path), "--format", "csv"]) == 0
    out = capsys.readouterr().out
    assert "surface; value, accum; 0-6 h, 6-12 h; 2 fields" in out
    assert "probability above a threshold" in out and "0.250.251" in out
    np.testing.assert_array_equal(fx.open_archive(path, "0.250.251")[0], VALUES)
    assert main(["inspect", str(path), "--var", "rain"]) == 2
    assert "only tp, 0.250.251" in capsys.readouterr().err


def test_a_reference_time_that_is_the_verifying_time(tmp_path):
    path = write(tmp_path / "a.grib2", field(significanceOfReferenceTime=2, step=6))
    array = fx.open_archive(path)
    assert (array.valid_time.values, array.step.values) == (np.datetime64("2023-03-05T12"), 6)


def test_spatial_statistics_are_not_pooled(tmp_path):
    keys = {"productDefinitionTemplateNumber": 15, "spatialProcessing": 0}
    mean = field(1, **keys, statisticalProcess=0, step=6)
    greatest = field(9, **keys, statisticalProcess=2, step=12)
    path = write(tmp_path / "a.grib2", mean, greatest)
    with pytest.raises(fx.InputError, match="statisticalProcess=(2|max)"):
        fx.open_archive(path)
    assert (fx.open_archive(path, select={"statisticalProcess": 2}) == 9).all()
