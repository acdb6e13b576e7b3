"""Services' own tables, whose columns and identifiers follow no standard."""

import pandas as pd
import pytest

import firm_xr as fx
from tests.issued.support import LEVELS, alert, at, gauges, info, save


def table(path, *rows):
    """Each row is the hour of its issue, and what differs from a yellow warning for A."""
    usual = {"area": "A", "end": at(71), "level": "yellow"}
    frame = pd.DataFrame([usual | {"sent": at(hour)} | own for hour, own in rows])
    frame.to_csv(path, index=False, date_format="%Y-%m-%d %H:%M")
    return path


def in_force(path, **options):
    issued = fx.read_warnings(path, LEVELS, **options)
    found = fx.warnings_in_force(issued, gauges([24, 48, 72]), leads="24h", period="24h")
    return found.sel(station="A").values.ravel().tolist()


@pytest.mark.parametrize("name", ["17", "storm-17"])
@pytest.mark.parametrize("refers", [False, True])
def test_an_update_may_keep_its_identifier(name, refers, tmp_path):
    update = {"id": name, "type": "Update"} | ({"references": name} if refers else {})
    path = table(tmp_path / "w.csv", (0, {"id": name, "level": "orange"}), (12, update))
    assert in_force(path) == [2, 1, 1]


def test_an_identifier_may_be_used_again(tmp_path):
    cancel = {"id": 2, "type": "Cancel", "references": 1}
    path = table(tmp_path / "w.csv", (0, {"id": 1}), (12, cancel), (36, {"id": 1}))
    assert in_force(path) == [1, 0, 1]


def test_short_numbers_cross_files_only_as_stated_identifiers(tmp_path):
    table(tmp_path / "a.csv", (0, {"id": 1, "level": "orange"}))
    table(tmp_path / "b.csv", (12, {"id": 1}))
    assert in_force(tmp_path) == [2, 2, 2]
    assert in_force(tmp_path, columns={"identifier": "id"}) == [2, 1, 1]
    save(tmp_path / "cap", alert("1", 0, info(0, 72, "orange")), alert("1", 12, info(0, 72)))
    assert in_force(tmp_path / "cap") == [2, 1, 1]


@pytest.mark.parametrize(
    "rows",
    [
        [(0, {"Cancelled at": at(12)})],
        [(0, {"warning_id": "w1"}), (12, {"replaces": "w1", "action": "CANCEL"})],
    ],
)
def test_cancellations_in_other_words(rows, tmp_path):
    assert in_force(table(tmp_path / "w.csv", *rows)) == [1, 0, 0]


@pytest.mark.parametrize(
    ("rows", "advice", "options", "expected"),
    [
        (
            [(0, {"commences": at(30)})],
            "onset=commences",
            {"columns": {"onset": "commences"}},
            [0, 1, 1],
        ),
        (
            [(0, {"type": "rain"}), (1, {"type": "wind", "level": "red"})],
            "hazard=type",
            {"columns": {"hazard": "type"}, "hazard": "rain"},
            [1, 1, 1],
        ),
        (
            [(0, {"serial": "w1"}), (12, {"replaces": "w1", "type": "Cancel"})],
            "identifier=NAME",
            {"columns": {"identifier": "serial"}},
            [1, 0, 0],
        ),
    ],
)
def test_a_column_that_may_matter_is_not_passed_over(rows, advice, options, expected, tmp_path):
    path = table(tmp_path / "w.csv", *rows)
    with pytest.warns(fx.InputWarning, match=advice):
        in_force(path)
    assert in_force(path, **options) == expected


def test_a_cancellation_without_a_time_is_voiced(tmp_path):
    with pytest.warns(fx.InputWarning, match="1 messages are marked as cancelled"):
        in_force(table(tmp_path / "w.csv", (0, {"cancelled": True}), (1, {"cancelled": False})))
