"""What messages state beside their times and levels: references, languages, heights and more."""

import json
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.readers import looks_like_warnings
from tests.issued.support import LEVELS, alert, at, codes, gauges, info, named, save

ROW = {"area": "A", "sent": f"{at(0)}", "onset": f"{at(6)}", "end": f"{at(18)}", "level": "yellow"}
HIGH_GROUND = "<altitude>3280.84</altitude><ceiling>6561.68</ceiling>"  # 1,000 to 2,000 m


def in_force(path, obs=None, hour=24, **options):
    issued = fx.read_warnings(path, LEVELS, **options)
    obs = gauges([hour]) if obs is None else obs
    return fx.warnings_in_force(issued, obs, leads="0h", period="24h").values.ravel().tolist()


def table(folder, *rows):
    pd.DataFrame([ROW | row for row in rows]).to_csv(folder / "w.csv", index=False)
    return folder / "w.csv"


def feed(folder, *rows):
    """Each row is an hour, zones, a VTEC action, and any other properties."""
    features = []
    for hour, zones, action, more in rows:
        code = f"/O.{action}.KPQR.WS.W.0004.000000T0000Z-240101T1800Z/"
        properties = {"id": f"m{hour}", "sent": f"{at(hour)}", "onset": f"{at(6)}", "level": "red"}
        properties |= {"geocode": {"UGC": list(zones)}, "parameters": {"VTEC": [code]}}
        features.append({"properties": properties | more})
    (folder / "w.json").write_text(json.dumps({"features": features}))
    return folder / "w.json"


@pytest.mark.parametrize("name", ["7.0", "007", "1e3", "a|b", "a;b", "x-2024-01-01|2"])
def test_any_identifier_can_be_cancelled(name, tmp_path):
    others = [alert(other, 0, info(6, 18, area=codes("B"))) for other in ("7", "a")]
    cancel = alert("c", 1, kind="Cancel", replaces=["gone", name])
    save(tmp_path / "cap", alert(name, 0, info(6, 18)), cancel, *others)
    assert in_force(tmp_path / "cap") == [0, 1, 0]
    cancelling = {"id": "c", "type": "Cancel", "references": name, "sent": at(1)}
    path = table(tmp_path, {"id": name}, {"id": "a", "area": "B"}, cancelling)
    assert in_force(path) == [0, 1, 0]


def test_references_that_had_expired(tmp_path):
    expired = {"expiredReferences": [f"met,m0,{at(0)}"], "eventEndingTime": [f"{at(18)}"]}
    follow_up = {"messageType": "Alert", "level": "yellow", "parameters": expired}
    assert in_force(feed(tmp_path, (0, "A", "NEW", {}), (1, "A", "", follow_up))) == [1, 0, 0]


@pytest.mark.parametrize("more", [{}, {"messageType": "Cancel", "references": ["m0"]}])
def test_a_vtec_cancellation_ends_only_its_zones(more, tmp_path):
    rows = (0, "ABC", "NEW", {}), (1, "A", "CAN", more), (2, "B", "CON", {"level": "yellow"})
    assert in_force(feed(tmp_path, *rows)) == [0, 1, 3]


@pytest.mark.parametrize(
    "cells",
    [
        lambda action: {"code": f"/O.{action}.KPQR.WS.W.0004.000000T0000Z-240101T1800Z/"},
        lambda action: {"action": action, "wfo": "PQR", "etn": 4},
    ],
)
def test_vtec_in_tables(cells, tmp_path):
    path = table(tmp_path, {"area": "A;B"} | cells("NEW"), {"sent": at(1)} | cells("CAN"))
    assert in_force(path) == [0, 1, 0]


def test_one_identifier_for_every_row_takes_no_longer(tmp_path):
    def seconds(ids):
        sent = at(np.arange(5000))
        pd.DataFrame(ROW | {"id": ids, "sent": sent, "onset": sent, "end": sent + 9000}).to_csv(
            path
        )
        start = time.process_time()
        fx.read_warnings(path, LEVELS)
        return time.process_time() - start

    path = tmp_path / "w.csv"
    assert seconds([f"w{n}" for n in range(5000)]) > seconds("product") / 3


def test_only_a_twin_is_a_translation(tmp_path):
    def events(*blocks):
        infos = (
            info(6, 18, colour, event=event, more=f"<language>{language}</language>")
            for language, event, colour in blocks
        )
        folder = save(tmp_path, alert("a", 0, *infos))
        issued = fx.read_warnings(folder, LEVELS, hazard=[event for _, event, _ in blocks])
        return issued.hazard.tolist()

    wind = ("en", "Wind", "yellow")
    assert events(wind, ("fr", "Vent", "jaune")) == ["wind"]
    assert events(wind, ("fr", "Pluie", "red")) == ["wind", "pluie"]
    assert "pluie" in events(wind, ("fr", "Pluie", "yellow"), ("fr", "Vent", "yellow"))


@pytest.mark.parametrize("name", ["to", "end", "start", "status", "type", "id", "issuance"])
def test_a_parameter_does_not_stand_for_an_element(name, tmp_path):
    save(tmp_path, alert("a", 0, info(6, 18, more=named("parameter", name, "public"))))
    assert in_force(tmp_path) == [1, 0, 0]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda alerts: json.dumps({"warnings": [{"alert": a, "uuid": "x"} for a in alerts]}),
        lambda alerts: json.dumps({"data": {"items": alerts}}),
        lambda alerts: "\n".join(map(json.dumps, alerts)),
    ],
)
def test_cap_as_json(wrap, tmp_path):
    def message(name, area, parameter):
        block = {"event": "Rain", "expires": f"{at(18)}Z", "parameter": parameter, "area": area}
        return {"identifier": name, "sent": f"{at(0)}Z", "msgType": "Alert", "info": [block]}

    level = {"valueName": "awareness_level", "value": "3; orange; Severe"}
    alerts = [
        message("a", [{"geocode": [{"valueName": "EMMA_ID", "value": "A"}]}], [level]),
        message("b", {"geocode": {"EMMA_ID": ["B"]}}, {"colour": "red"}),
        message("c", {"areaDesc": "C"}, level),
        {"identifier": "d", "sent": f"{at(0)}Z", "msgType": "Cancel", "references": "met,c,"},
    ]
    (tmp_path / "w.json").write_text(wrap(alerts))
    assert looks_like_warnings(tmp_path / "w.json")
    assert in_force(tmp_path) == [2, 3, 0]


@pytest.mark.parametrize(("units", "metres"), [("m", 1), ("ft", 0.3048), ("km", 1000)])
@pytest.mark.parametrize("area", [codes(*"ABC"), "<circle>0,0 500</circle>"])
def test_heights_of_stations(area, units, metres, tmp_path):
    obs = gauges([24]).assign_coords(lat=("station", [0, 1, 2]), lon=("station", [0, 0, 0]))
    obs.coords["elevation"] = "station", np.array([999, 1000, 2001]) / metres, {"units": units}
    save(tmp_path, alert("a", 0, info(6, 18, area=area + HIGH_GROUND)))
    assert in_force(tmp_path, obs) == [0, 1, 0]
    assert in_force(tmp_path, obs.reset_coords("elevation")) == [0, 1, 0]
    with pytest.warns(fx.InputWarning, match="altitude or a ceiling.*above 1,000 m"):
        assert in_force(tmp_path, obs.drop_vars("elevation")) == [1, 1, 1]
    assert in_force(tmp_path, obs, ignore=["altitude", "ceiling"]) == [1, 1, 1]


@pytest.mark.filterwarnings("ignore::firm_xr.InputWarning")
@pytest.mark.parametrize("more", [{}, {"model": {}}, {"upscale": {"size": 2, "how": "max"}}])
def test_heights_of_a_grid_in_a_job(more, tmp_path):
    coords = {"time": at([24]), "lat": [0.0, 1], "lon": np.arange(4.0)}
    obs = xr.DataArray(np.zeros((1, 2, 4)), coords, name="rain")
    obs.expand_dims(lead=pd.to_timedelta([0], "h")).to_netcdf(tmp_path / "model.nc")
    obs.coords["orog"] = ("lat", "lon"), [[0, 0, 0, 1500], [0, 0, 0, 0]]
    obs.isel(lat=[1, 0]).to_netcdf(tmp_path / "obs.nc")
    area = f"<circle>0,0 900</circle>{HIGH_GROUND}"
    cap = save(tmp_path / "cap", alert("a", 0, info(6, 18, area=area)))
    forecasts = {"met": {"paths": cap, "leads": "0h", "levels": {"yellow": 1}}}
    if "model" in more:
        forecasts["model"] = {"paths": tmp_path / "model.nc", "kind": "value"}
    job = {"service": fx.Service([1], [1], 0.5), "forecasts": forecasts}
    job["observations"] = {"paths": tmp_path / "obs.nc", "period": "24h"}
    job |= {key: value for key, value in more.items() if key != "model"}
    penalty = fx.run(job).place_false_alarm_penalty.sel(system="met").squeeze()
    assert penalty.sum() == 0.5
    assert penalty.sortby(list(penalty.dims)).values.ravel()[penalty.shape[-1] - 1] == 0.5


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("scope", "Restricted"),
        ("mode", "Exercise"),
        ("is_test", "true"),
        ("tz", "Europe/Oslo"),
        ("clock", "AEST"),
        ("finishes", "2024-01-01 09:00"),
        ("altitude", "800"),
        ("note", "Only above 1500 m"),
        ("excluded", "B"),
    ],
)
def test_an_unused_field_is_named(name, text, tmp_path):
    path = table(tmp_path, {name: text})
    with pytest.warns(fx.InputWarning, match=f"field '{name.replace('_', '')}'.*ignore="):
        in_force(path)
    assert in_force(path, ignore=[name]) == [1, 0, 0]


def test_a_private_message_and_a_parameter_of_time_are_named(tmp_path):
    more = named("parameter", "peak_ends", f"{at(9)}+00:00")
    text = alert("a", 0, info(6, 18, more=more)).replace("<info>", "<scope>Private</scope><info>")
    with pytest.warns(fx.InputWarning) as caught:
        in_force(save(tmp_path, text))
    said = " ".join(str(warning.message) for warning in caught)
    assert "'scope'" in said and "end=peakends" in said


def test_a_column_of_time_zones(tmp_path):
    path = table(tmp_path, {"tz": "AEST"}, {"tz": "Europe/Oslo", "area": "B"}, {"area": "C"})
    onsets = fx.read_warnings(path, LEVELS, columns={"zone": "tz"}).onset
    assert onsets.tolist() == list(map(pd.Timestamp, at([-4, 5, 6])))


@pytest.mark.parametrize(
    ("name", "metres"),
    [("ceiling_m", 1000), ("Ceiling (ft)", 304.8), ("ceiling_above_sea_level", 1000)],
)
def test_a_heading_gives_the_units_of_a_height(name, metres, tmp_path):
    path = table(tmp_path, {name: 1000, "certainty": "Likely"})
    assert fx.read_warnings(path, LEVELS).ceiling.item() == pytest.approx(metres)


def test_heights_from_a_list_of_stations(tmp_path):
    gauges([24], stations="AB").to_netcdf(tmp_path / "obs.nc")
    (tmp_path / "list.csv").write_text("station,lat,lon,elevation\nB,1,1,1200\nA,2,2,200\n")
    cap = save(tmp_path / "cap", alert("a", 0, info(6, 18, area=codes("A", "B") + HIGH_GROUND)))
    obs = {"paths": tmp_path / "obs.nc", "period": "24h", "stations": tmp_path / "list.csv"}
    job = {"service": fx.Service([1], [1], 0.5), "start": "2024-01", "end": "2024-01"}
    job["forecasts"] = {"met": {"paths": cap, "leads": "0h", "levels": {"yellow": 1}}}
    penalty = fx.run(job | {"observations": obs}).place_false_alarm_penalty
    assert penalty.values.ravel().tolist() == [0, 0.5]
