"""Polygon warnings on a fine grid: ten times as many may cost at most twelve times as much."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks._measure import Row, run_process

_JOB = """
import sys, time
import firm_xr as fx

def score(alerts, last):
    job = {
        "forecasts": {"issued": {"paths": alerts, "levels": {"yellow": 1}, "leads": ["24h"]}},
        "observations": {"paths": sys.argv[1], "period": "24h"},
        "service": fx.Service([50], [1], 0.75),
    }
    return fx.run({**job, "start": "2023", "end": last, "workers": 1}).score.item()

score(sys.argv[2] + "/0.xml", "2023-01-01")  # so that imports and compiling favour neither size
start = time.perf_counter()
print(score(sys.argv[2], "2023"), time.perf_counter() - start)
"""
_ALERT = (
    "<alert><identifier>synthetic-{}</identifier><sent>{}Z</sent><status>Actual</status>"
    "<msgType>Alert</msgType><info><event>Yellow rain warning</event><onset>{}Z</onset>"
    "<expires>{}Z</expires><area><polygon>{}</polygon></area></info></alert>\n"
)
_FIRST, _HOUR = np.datetime64("2023-01-01T00:00:00"), np.timedelta64(1, "h")
_STEP = 0.04  # degrees


def events(day: int, side: int) -> np.ndarray:
    """Where the synthetic rain is heavy: a square that moves."""
    is_heavy, (row, column) = (
        np.zeros((side, side), bool),
        np.random.default_rng(day).integers(side, size=2),
    )
    is_heavy[row : row + side // 8, column : column + side // 8] = True
    return is_heavy


def write_observations(folder: Path, days: int, side: int) -> None:
    folder.mkdir()
    grid = {"lat": 30 + _STEP * np.arange(side), "lon": _STEP * np.arange(side)}
    for day in range(days):
        coords = {"time": [_FIRST + 24 * day * _HOUR], **grid}
        rain = xr.DataArray(np.uint8(60) * events(day, side)[None], coords, name="rain")
        rain.to_netcdf(folder / f"{day}.nc", encoding={"rain": {"zlib": True, "complevel": 1}})


def write_alerts(folder: Path, count: int, days: int, side: int) -> float:
    """Synthetic diamonds, of which some are sent too late. Returns the score by plain NumPy."""
    folder.mkdir()
    rng, penalty = np.random.default_rng(0), 0.0
    for day, numbers in enumerate(np.array_split(np.arange(count), days)):
        end, alerts, is_warned = _FIRST + 24 * day * _HOUR, [], np.zeros((side, side), bool)
        for number in numbers:
            (y, x), reach, ahead = (
                rng.integers(side, size=2),
                rng.integers(3, 20),
                rng.integers(20, 40),
            )
            ring = (
                (y + a * (reach + 0.5), x + b * (reach + 0.5))
                for a, b in ((1, 0), (0, 1), (-1, 0), (0, -1), (1, 0))
            )
            corners = " ".join(f"{30 + _STEP * a:.2f},{_STEP * b:.2f}" for a, b in ring)
            alerts.append(
                _ALERT.format(number, end - ahead * _HOUR, end - 18 * _HOUR, end, corners)
            )
            if ahead >= 24:
                rows, columns = (
                    np.arange(max(c - reach, 0), min(c + reach + 1, side)) for c in (y, x)
                )
                is_warned[np.ix_(rows, columns)] |= (
                    abs(rows - y)[:, None] + abs(columns - x) <= reach
                )
        (folder / f"{day}.xml").write_text(f"<alerts>{''.join(alerts)}</alerts>")
        is_heavy = events(day, side)
        penalty += 0.75 * (is_heavy & ~is_warned).sum() + 0.25 * (is_warned & ~is_heavy).sum()
    return penalty / (days * side**2)


def run(few: int = 10_000, days: int = 365, side: int = 500) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as root:
        write_observations(obs := Path(root, "obs"), days, side)
        seconds = []
        for count in (few, 10 * few):
            expected = write_alerts(alerts := Path(root, str(count)), count, days, side)
            _, memory, output = run_process("-c", _JOB, obs, alerts)
            score, taken = map(float, output.split())
            np.testing.assert_allclose(score, expected, rtol=1e-9)
            seconds.append(taken)
    work = f"{10 * few:,} polygon warnings on {side} × {side} points over {days} days"
    yield Row(work, f"12 × the time of {few:,}", seconds[1], 12 * seconds[0], 1)
    yield Row("The same, in peak memory", "a limit", memory / 1e6, 1500, 1, units="MB")
