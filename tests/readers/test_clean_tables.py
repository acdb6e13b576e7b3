"""The shortcuts for clean tables give what the careful route gives. The tables are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.readers.tabular import _dates, _margins, _row_times, _text_table

BLEMISHES = ["{} ", " {}", '"{}"', "'{}'", '="{}"', "{}\t", "{}\xa0", "", "NA", "{}x", "{}Z"]


def random_table(rng):
    separator = rng.choice([",", ";", "\t", "|"])
    pattern = rng.choice(["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M"])
    times = pd.date_range("2024-01-20", periods=6, freq="6h").strftime(str(pattern))
    rows = [[time, site, f"{rng.gamma(1, 5):.1f}"] for time in times for site in ("007", "St A")]
    for _ in range(rng.integers(3)):
        row, column = rows[rng.integers(len(rows))], rng.integers(3)
        row[column] = rng.choice(BLEMISHES).format(row[column])
    if rng.random() < 0.3:
        rows[rng.integers(len(rows))].pop()
    lines = map(separator.join, [["time", "station", "rain (mm)"], *rows])
    return "\n".join(lines) + rng.choice(["", "\n", "\n\n", "\nEnd of data\n"])


def outcome(path, text):
    """The array or the error, and the warnings, without the file's name."""
    path.write_text(text, encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = fx.open_archive(path).load()
        except fx.InputError as error:
            result = xr.DataArray(str(error).replace(path.name, ""))
    return result, [str(warning.message).replace(path.name, "") for warning in caught]


@pytest.mark.parametrize("seed", range(40))
def test_the_quick_and_careful_routes_agree(seed, tmp_path, monkeypatch):
    text = random_table(np.random.default_rng(seed))
    quick, quick_warnings = outcome(tmp_path / "quick.csv", text)
    monkeypatch.setattr(_text_table, "needs_no_trimming", lambda *_: False)
    for module in (_dates, _margins, _row_times):
        monkeypatch.setattr(module, "are_plain_dates", lambda _: False)
    careful, careful_warnings = outcome(tmp_path / "careful.csv", text)
    xr.testing.assert_equal(quick, careful)
    assert quick_warnings == careful_warnings
