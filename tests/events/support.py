"""Synthetic reports and places, and what is observed at them by brute force."""

import json

import numpy as np
import pandas as pd
import xarray as xr

import firm_xr as fx

HOUR = np.timedelta64(1, "h")
HOURS = xr.date_range("2024-05-01 01:00", periods=6, freq="h")
SPAN = {"start": "2024-05-01 01:00", "end": "2024-05-01 06:00"}
LEVELS = {"hail": 1, "wind": 1, "tornado": 2}
SERVICE = fx.Service([0.5, 1.5], [1, 2], 0.75)


def km_between(north, east, other_north, other_east):
    a, b, c = np.radians(north), np.radians(other_north), np.radians(east - other_east)
    haversine = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(c / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def synthetic_reports(seed, count=60, north=(40, 44), east=(-96, -91)):
    """Their times are whole ten minutes, so that many lie on the edge of a window."""
    rng = np.random.default_rng(seed)
    columns = {
        "time": HOURS[0] + pd.to_timedelta(10 * rng.integers(-5, 31, count), "min"),
        "lat": rng.uniform(*north, count),
        "lon": (rng.uniform(*east, count) + 180) % 360 - 180,
        "type": rng.choice(list(LEVELS), count),
        "size": rng.integers(1, 40, count) / 10,
    }
    return pd.DataFrame(columns)


def greatest(reports, values, reaches, hours=1, times=HOURS):
    """(times, *places), where reaches(report) is a mask of the places."""
    fields = [0.0 * reaches(next(reports.itertuples())) for _ in times]
    for report, value in zip(reports.itertuples(), values, strict=True):
        for field, end in zip(fields, times, strict=True):
            if end - hours * HOUR < report.time <= end:
                field[...] = np.maximum(field, value * reaches(report))
    return np.array(fields)


def within(km, north, east):
    return lambda report: km_between(north, east, report.lat, report.lon) <= km


def forecast_on(north, east, seed=0):
    shape = len(HOURS), len(north), len(east)
    values = np.random.default_rng(seed).choice([0.0, 0, 1, 2], shape)
    return xr.DataArray(values, {"time": HOURS, "lat": north, "lon": east}, name="level")


def job(fcst, reports, service=SERVICE, **observations):
    where = {"data" if isinstance(reports, pd.DataFrame) else "paths": reports}
    observations = where | {"kind": "events", "period": "1h"} | observations
    return {"service": service, "forecasts": {"a": fcst}, "observations": observations, **SPAN}


def write_boxes(path, boxes):
    """Each is its west, east, south and north edges, by its name."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[w, s], [e, s], [e, n], [w, n], [w, s]]],
            },
        }
        for name, (w, e, s, n) in boxes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)
