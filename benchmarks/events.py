"""Lightning on a fine grid: ten times the strokes may cost at most twelve times as much."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks._measure import Row, run_process

_JOB = """
import sys, time
import firm_xr as fx

strokes, warnings, grid, radius, last = sys.argv[1:]

def score(paths, last):
    job = {
        "forecasts": {"issued": {"paths": warnings, "levels": {"yellow": 1}, "leads": ["24h"]}},
        "observations": {"paths": paths, "places": grid, "period": "24h", "radius": radius or None},
        "service": fx.Service([0.5], [1], 0.75),
    }
    return fx.run({**job, "start": "2023-01-02", "end": last, "workers": 1}).score.item()

score(strokes + "/0.csv", "2023-01-02")  # so that imports and compiling favour neither size
start = time.perf_counter()
print(score(strokes, last), time.perf_counter() - start)
"""
_FIRST = np.datetime64("2023-01-01T00:00:00")
_SOUTH, _STEP, _RADIUS_KM = 30, 0.04, 10
_STORMS_A_DAY = 20


def vectors(north: np.ndarray, east: np.ndarray) -> np.ndarray:
    a, b = np.radians(north).ravel(), np.radians(east).ravel()
    return np.column_stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])


def write_strokes(folder: Path, count: int, days: int, side: int) -> dict[str, float]:
    """A file a day of synthetic storms. Returns the score by NumPy and SciPy, for each radius.

    The western tenth of the grid is always warned.
    """
    folder.mkdir()
    rng, centres = np.random.default_rng(0), _STEP * (np.arange(side) + 0.5)
    cells = KDTree(vectors(*np.meshgrid(_SOUTH + centres, centres, indexing="ij")))
    chord = 2 * np.sin(_RADIUS_KM / 6371 / 2)
    is_warned = np.tile(np.arange(side) < side // 10, side)
    penalties = {"": 0.0, f"{_RADIUS_KM}km": 0.0}
    for day, size in enumerate(map(len, np.array_split(np.arange(count), days))):
        storms = rng.uniform(0, side, (_STORMS_A_DAY, 2))[rng.integers(_STORMS_A_DAY, size=size)]
        # In cells, and never on a cell's edge.
        at = (np.floor(200 * (storms + rng.normal(0, 5, (size, 2)))) % (200 * side) + 0.5) / 200
        north, east = (_SOUTH + _STEP * at[:, 0]).round(4), (_STEP * at[:, 1]).round(4)
        seconds = 86_400 * day + np.sort(rng.integers(1, 86_401, size))
        table = {"time": _FIRST + seconds.astype("m8[s]"), "lat": north, "lon": east}
        table["peak_current"] = rng.normal(-15, 20, size).round(1)
        pd.DataFrame(table).to_csv(folder / f"{day}.csv", index=False)
        in_cell = np.bincount(at.astype(int) @ [side, 1], minlength=side**2) > 0
        distances = KDTree(vectors(north, east)).query(cells.data, distance_upper_bound=chord)[0]
        for radius, is_event in zip(penalties, (in_cell, distances <= chord), strict=True):
            misses, false_alarms = (is_event & ~is_warned).sum(), (is_warned & ~is_event).sum()
            penalties[radius] += (0.75 * misses + 0.25 * false_alarms) / (days * side**2)
    return penalties


def run(few: int = 1_000_000, days: int = 365, side: int = 500) -> Iterator[Row]:
    north, east, edge = _SOUTH + _STEP * side, _STEP * side, _STEP * (side // 10)
    grid = f"0,{east:g},{_SOUTH},{north:g},{_STEP}"
    last = _FIRST + np.timedelta64(days, "D")
    ring = f"0 {_SOUTH}, {edge} {_SOUTH}, {edge} {north}, 0 {north}, 0 {_SOUTH}"
    seconds: dict[str, list[float]] = {}
    memory = 0
    with tempfile.TemporaryDirectory() as root:
        (warnings := Path(root, "warnings.csv")).write_text(
            f'sent,end,level,geometry\n{_FIRST},{last},yellow,"POLYGON (({ring}))"\n'
        )
        for count in (few, 10 * few):
            expected = write_strokes(strokes := Path(root, str(count)), count, days, side)
            for radius, by_hand in expected.items():
                _, peak, output = run_process("-c", _JOB, strokes, warnings, grid, radius, last)
                score, taken = map(float, output.split())
                np.testing.assert_allclose(score, by_hand, rtol=1e-6)
                seconds.setdefault(radius, []).append(taken)
                memory = max(memory, peak)
    for radius, (short, long) in seconds.items():
        reach = f"within {radius} of" if radius else "in"
        work = f"{10 * few:,} lightning strokes {reach} {side} × {side} cells over {days} days"
        yield Row(work, f"12 × the time of {few:,}", long, 12 * short, 1)
    yield Row("The same, in peak memory", "a limit", memory / 1e6, 1500, 1, units="MB")
