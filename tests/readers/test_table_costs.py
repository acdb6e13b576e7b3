import os

import numpy as np
import pandas as pd
import pytest

import firm_xr as fx
from benchmarks.tables import write_gauges
from firm_xr.readers.tabular import _joining, _parse_cache, _table_reader
from tests.readers.support import read, written
from tests.support import close


@pytest.mark.parametrize("memory", [10**8, 0])
@pytest.mark.parametrize("fewest", [8, 100], ids=["joined", "apart"])
def test_each_file_is_parsed_once(memory, fewest, tmp_path, monkeypatch):
    def counted(file, source):
        parses.append(file.path.name)
        return parse(file, source)

    def counted_together(files, *more, **named):
        parses.extend(file.path.name for file in files)
        return parse_together(files, *more, **named)

    parses, parse, expected = [], _table_reader._parse, write_gauges(tmp_path, 12, 1100)
    parse_together = _table_reader.parse_regular
    monkeypatch.setattr(_table_reader, "parse_regular", counted_together)
    monkeypatch.setattr(_joining, "FEWEST_TO_JOIN", fewest)
    monkeypatch.setattr(_table_reader, "_parse", counted)
    monkeypatch.setattr(_parse_cache, "MOST_BYTES_IN_MEMORY", memory)
    job = {"forecasts": {"a": tmp_path / "fcst.nc"}, "observations": tmp_path / "gauges"}
    results = fx.run({**job, "service": fx.Service([5], [1], 0.75), "workers": 1})
    close(results.score.item(), expected)
    assert sorted(parses) == sorted(f"S{n}.csv" for n in range(12))
    assert len(_parse_cache._in_memory) == 1 or memory


def test_a_changed_file_is_parsed_again(tmp_path):
    for value in (1, 2):
        path = written(tmp_path, ["date,id,x", f"2024-03-05,a,{value}"])
        os.utime(path, (value, value))
        assert list(read(path).values()) == [value]


def test_a_small_table_that_would_fill_memory(tmp_path):
    times = pd.date_range("2024", periods=15_000, freq="min")
    frame = pd.DataFrame({"time": times, "station": np.arange(len(times)), "rain": 1})
    frame.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(fx.InputError, match="15,000 valid_time × 15,000 station.*Round its times"):
        read(tmp_path / "a.csv")
