import gzip
import json
import re
import zipfile

import geopandas
import pandas as pd
import pytest

import firm_xr as fx
from firm_xr.readers import looks_like_warnings
from tests.issued.support import LEVELS, alert, at, gauges, info, named, save

ONE = alert("a", 0, info(6, 18, "orange", event="Régen"))
ROW = {
    "area": "A",
    "sent": "2024-01-01 00:00",
    "onset": "2024-01-01 06:00",
    "end": "2024-01-01 18:00",
    "level": "orange",
}
SQUARE = {"type": "Polygon", "coordinates": [[[0, 0], [2, 0], [2, 2], [0, 2], [0, 0]]]}


def essence(path, **options):
    return fx.read_warnings(path, LEVELS, **options)[
        ["sent", "onset", "end", "level"]
    ].values.tolist()


EXPECTED = [[*map(pd.Timestamp, at([0, 6, 18])), 2]]


@pytest.mark.parametrize(
    "content",
    [
        ONE.encode("utf-16"),
        ONE.replace("cap:1.2", "cap:1.1").encode("utf-8-sig"),
        f'\n<?xml version="1.0" encoding="ISO-8859-1"?>{ONE}'.encode("latin-1"),
        f'<?xml version="1.0"?>{ONE}\n<?xml version="1.0"?>{ONE}'.encode(),
        f'<feed xmlns="http://www.w3.org/2005/Atom"><entry>{ONE}</entry></feed>'.encode(),
        gzip.compress(ONE.encode()),
    ],
    ids=["utf-16", "1.1", "latin-1", "joined", "feed", "gzip"],
)
def test_cap_however_it_is_saved(content, tmp_path):
    (tmp_path / "message").write_bytes(content)
    assert essence(tmp_path, hazard="régen") == EXPECTED


@pytest.mark.parametrize("form", ["{}\n", "\x1e{}\n", "{}\r\n\r\n", '{{"features": [{}]}}'])
def test_geojson_with_a_document_on_each_line(form, tmp_path):
    rows = (ROW, ROW | {"level": "red"})
    features = ({"type": "Feature", "geometry": SQUARE, "properties": row} for row in rows)
    text = "".join(form.format(json.dumps(feature)) for feature in features)
    (path := tmp_path / "w.geojsonl").write_bytes(text.encode())
    assert looks_like_warnings(path)
    assert essence(tmp_path) == [*EXPECTED, [*EXPECTED[0][:3], 3]]
    path.write_bytes(text[:-20].encode())
    with pytest.raises(fx.InputError, match="damaged or cut off"):
        essence(tmp_path)


def test_zips_of_many_and_of_shapefiles(tmp_path):
    feature = {"type": "Feature", "geometry": SQUARE, "properties": ROW}
    geopandas.GeoDataFrame.from_features([feature], 4326).to_crs(3857).to_file(tmp_path / "w.shp")
    assert essence(tmp_path) == EXPECTED
    parts = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "shapes.zip", "w") as archive:
        for part in parts:
            archive.write(part, f"inner/{part.name}")
    assert essence(tmp_path / "shapes.zip") == EXPECTED
    with zipfile.ZipFile(tmp_path / "cap.zip", "w") as archive:
        archive.writestr("1/a.xml", ONE)
        archive.writestr("2/a.xml", alert("b", 9, kind="Cancel", replaces=["a"]))
    assert fx.read_warnings(tmp_path / "cap.zip", LEVELS).replaced.tolist() == [at(9)]


def test_tables_and_features_with_other_names(tmp_path):
    table = pd.DataFrame([ROW]).rename(columns={"end": "Gültig bis", "level": "Stufe"})
    table.to_excel(tmp_path / "w.xlsx", index=False)
    table.to_csv(tmp_path / "w.csv", sep=";", index=False)
    feature = {"geometry": SQUARE, "properties": table.iloc[0].to_dict()}
    (tmp_path / "w.json").write_text(json.dumps({"features": [feature]}))
    for path in tmp_path.iterdir():
        assert essence(path, columns={"end": "Gültig bis", "level": "stufe"}) == EXPECTED
        with pytest.raises(fx.InputError, match="columns=, as in end=NAME"):
            essence(path)
        with pytest.raises(fx.InputError, match="Did you mean 'stufe'"):
            essence(path, columns={"end": "Gültig bis", "level": "stuf"})


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (f'<!DOCTYPE alert [<!ENTITY own "Rain">]>{ONE}', "has a DTD"),
        ("<a>" * 70 + ONE + "</a>" * 70, "nested over 64"),
        (ONE[:-20], "damaged or cut off"),
        ("<html><body>Not found</body></html>", "a web page"),
        ('{"features": [', "damaged or cut off"),
        (alert("b", 0, info(1, 2, area="<polygon>150,-30 151,-30 151,-31</polygon>")), "wrong way"),
        (ONE.replace("2024-01-01T18", "soon"), "not a date"),
    ],
    ids=["dtd", "deep", "cut", "html", "json", "swapped", "date"],
)
def test_a_bad_file_in_a_folder_is_named(text, problem, tmp_path):
    (save(tmp_path, ONE) / "bad.xml").write_text(text, encoding="utf-8")
    with pytest.raises(fx.InputError, match=f"bad.xml.*{problem}"):
        essence(tmp_path)


def test_severity_gives_way_to_a_better_field(tmp_path):
    save(tmp_path, ONE)
    assert fx.read_warnings(tmp_path, {"severe": 3, "orange": 2}).level.tolist() == [2]
    asked = fx.read_warnings(tmp_path, {"severe": 3, "orange": 2}, columns={"level": "severity"})
    assert (asked.level.tolist(), asked.attrs["level_fields"]) == ([3], ["severity"])
    with pytest.raises(fx.InputError, match=r"'orange' \(1\), from the field 'colour'"):
        fx.read_warnings(tmp_path, {"yellow": 1})
    save(tmp_path, ONE.replace(named("parameter", "colour", "orange"), ""))
    with pytest.warns(fx.InputWarning, match="taken from severity"):
        assert fx.read_warnings(tmp_path, {"severe": 3}).level.tolist() == [3]


def test_a_list_of_levels_starts_with_no_warning(tmp_path):
    with pytest.warns(fx.InputWarning, match="'orange' is the first of the levels"):
        assert fx.read_warnings(save(tmp_path, ONE), ["orange", "red"]).level.tolist() == [0]


def test_hazards(tmp_path):
    events = ["Yellow rain warning", "Freezing rain", "Wind"]
    save(tmp_path, *(alert(own, 0, info(1, 2, event=own)) for own in events))
    with pytest.warns(fx.InputWarning, match=r"'freezing rain' \(1\) are left out"):
        assert fx.read_warnings(tmp_path, LEVELS, hazard="Rain").hazard.tolist() == ["rain"]
    assert len(fx.read_warnings(tmp_path, LEVELS, hazard=["wind", "freezing rain"])) == 2
    with pytest.raises(fx.InputError, match="Did you mean 'wind'"):
        fx.read_warnings(tmp_path, LEVELS, hazard="winds")


def test_one_sender_cannot_cancel_anothers(tmp_path):
    save(tmp_path, ONE, alert("b", 9, kind="Cancel", replaces=["a"], sender="other"))
    assert fx.read_warnings(tmp_path, LEVELS).replaced.isna().all()


def test_a_later_outlook_replaces_the_one_for_its_day(tmp_path):
    day = {"DN": 3, "LABEL": "yellow", "VALID": "202401011200", "EXPIRE": "202401021200"}
    for issue in ("202401010600", "202401011300"):
        feature = {"geometry": SQUARE, "properties": day | {"ISSUE": issue}}
        (tmp_path / f"{issue}.geojson").write_text(json.dumps({"features": [feature]}))
    assert fx.read_warnings(tmp_path, LEVELS).replaced.tolist() == [at(13), pd.NaT]


def test_a_long_silence_is_pointed_out(tmp_path):
    days = [*range(10), *range(40, 50)]
    save(tmp_path, *(alert(f"m{n}", 24 * n, info(24 * n, 24 * n + 6)) for n in days))
    with pytest.warns(fx.InputWarning, match="from 2024-01-10 00:00 to 2024-02-10 00:00: 31 days"):
        fx.read_warnings(tmp_path, LEVELS)


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [
        ({"status": "Cancelled"}, "marked as cancelled, but not when"),
        ({"type": "Update"}, "without saying which"),
        ({"end": "2025-01-01 18:00"}, "may be a placeholder"),
        ({"end": ""}, "stand for ever"),
        ({"sent": ""}, "state no time of issue"),
        ({"end": "2024-01-01 05:00"}, "1 warnings are left out for ending before the onset"),
    ],
)
def test_doubts_are_voiced(cells, doubt, tmp_path):
    pd.DataFrame([ROW, ROW | {"area": "B"} | cells]).to_csv(tmp_path / "w.csv", index=False)
    with pytest.warns(fx.InputWarning, match=doubt):
        assert essence(tmp_path)[:1] == EXPECTED


def test_fields_are_not_taken_for_a_table(tmp_path):
    gauges([0]).to_netcdf(tmp_path / "model.nc")
    with pytest.raises(fx.InputError, match="holds fields, and not messages"):
        essence(tmp_path / "model.nc")


def _two_sheets(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame([ROW]).to_excel(book, sheet_name="one")
        pd.DataFrame([ROW | {"note": "x"}]).to_excel(book, sheet_name="two")


def _table_with(**cells):
    return pd.DataFrame([ROW | cells]).to_csv


@pytest.mark.parametrize(
    ("write", "options", "advice"),
    [
        (_table_with(sent="01/02/2023 00:00"), {}, "Write them as in 2024-01-31"),
        (_table_with(status="Cancelled"), {}, "remove them from the files"),
        (_two_sheets, {}, r"by itself\.$"),
        (gauges([0]).to_netcdf, {}, "fx.open_archive"),
        (lambda path: path.write_text(f"<?xml encoding='odd'?>{ONE}"), {}, "XML declaration"),
        (_table_with(), {"hazard": 3}, "^hazard must be text"),
        (_table_with(), {"columns": {"ending": "x"}}, "^Each key of columns"),
    ],
)
def test_python_is_advised_only_of_what_it_has(write, options, advice, tmp_path):
    write(tmp_path / "file")
    with pytest.raises((fx.InputError, fx.InputWarning), match=advice) as caught:
        essence(tmp_path / "file", **options)
    assert not re.search(r"job|--|forecasts\.", str(caught.value))


def test_json_behind_a_comment_is_not_taken_for_a_table(tmp_path):
    (tmp_path / "w.json").write_text(f"// issued\n{json.dumps(ROW, indent=1)}", encoding="utf-8")
    with pytest.raises(fx.InputError, match=r"JSON is damaged.*line 1 column 1"):
        essence(tmp_path)
