import re

import numpy as np
import pytest

from firm_xr.archive import categories_at, read_job
from firm_xr.cli import main
from firm_xr.runner import categories_in
from tests.archive.support import forecast, job, long_runs, observed, save

FLAGS = ["--thresholds", "5", "12", "--threshold-weights", "1", "4", "--alpha", "0.7"]


def test_it_reads_only_that_time_and_marks_the_errors(tmp_path, monkeypatch):
    settings, fcst, obs = long_runs(tmp_path, days=6)
    fetched = []
    monkeypatch.setattr(
        "firm_xr.archive._one_time.categories_in",
        lambda block, skip, read=categories_in: fetched.append(block) or read(block, skip),
    )
    cases, _ = categories_at(read_job(settings), "2024-01-04")
    assert [(b.forecasts[0].cost.files, b.obs.cost.files) for b in fetched] == [(1, 1)] * 2
    issued = np.stack([fcst.values[2, 0], fcst.values[1, 1]])
    is_scored = ~np.isnan(issued + obs.values[3 - 1])
    issued, seen = (np.digitize(values, [5, 12], right=True) for values in (issued, obs.values[2]))
    np.testing.assert_array_equal(cases.forecast[0], np.where(is_scored, issued, np.nan))
    np.testing.assert_array_equal(cases.is_miss[0], is_scored & (issued < seen))
    np.testing.assert_array_equal(cases.is_false_alarm[0], is_scored & (issued > seen))


@pytest.mark.parametrize("is_grid", [True, False])
def test_maps_and_series(is_grid, tmp_path, capsys):
    if is_grid:
        settings, time, titles = (
            long_runs(tmp_path, days=6)[0],
            "2024-01-04",
            ["a, day 1", "a, day 2"],
        )
    else:
        settings = job(save(tmp_path / "f", forecast()), save(tmp_path / "o", observed()))
        time, titles = "2024-02-24", ["00123", "St. Jean"]
    words = ["show", "--forecast", f"a={settings['forecasts']['a']}", *FLAGS]
    words += ["--obs", str(settings["observations"]), "-o", str(tmp_path / "x.svg"), "--time"]
    assert main([*words, time]) == 0
    texts = re.findall("<!-- (.*?) -->", (tmp_path / "x.svg").read_text(encoding="utf-8"))
    assert {*titles, "miss", "false alarm"} <= set(texts)
    assert main([*words, "2024"]) == 2
    assert "Give one of them" in capsys.readouterr().err


def test_a_terminal_gets_few_digits_and_the_verdict(tmp_path, capsys, monkeypatch):
    words = ["score", "--forecast", str(save(tmp_path / "f", forecast())), *FLAGS]
    words += ["--obs", str(save(tmp_path / "o", observed()))]
    main(words)
    piped = capsys.readouterr().out
    assert "0.83333333" in piped
    assert "ahead" not in piped
    assert all(len(digits) == 8 for digits in re.findall(r" \d\.(\d+) ", piped.split("─")[-1]))
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    main(words)
    shown = " ".join(capsys.readouterr().out.split())
    assert " 0.833 " in shown
    assert re.search(r"is ahead of .* It is \d+% better, between .*\.$", shown)
    main([*words, "--format", "csv"])
    assert "0.83333333333" in capsys.readouterr().out
