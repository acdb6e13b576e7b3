"""Plant one true statement under a random name in a clean synthetic file.

The values are changed to match it, so to pass it over gives a wrong score. The score must then be
right, or a message must name the statement.
"""

import string
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import SERVICE, job
from tests.support import case_scores, rain

RUN = pd.Timestamp("2024-07-01")
TIMES = pd.date_range(RUN, periods=41, freq="h")[1:]
HOURS_AHEAD = {"+10:00": 10, "UTC+10": 10, "GMT-5": -5, "-0300": -3, "AEST": 10, "Asia/Tokyo": 9}
IN_MM = {"inch": 25.4, "inches": 25.4, "in": 25.4, "cm": 10, "m": 1000}
RUNS = ["2024-07-01T00:00:00Z", "2024-07-01 00:00", "2024-07-01", "2024070100", "20240701T0000Z"]
FLAGS = [("good", "suspect"), ("", "bad"), ("passed", "failed"), ("OK", "Rejected")]
ON_EACH_ROW = ["column", "variable"]
SAID_ONCE = ["note", "file attribute", "attribute", "Zarr attribute", "coordinate"]
IN_NOTEBOOK = ["notebook attribute", "notebook coordinate"]


def clean(seed):
    values = rain(seed, time=len(TIMES), station=2).fillna(0).values.round(2) + 0.003
    return xr.DataArray(values, {"time": TIMES, "station": ["a", "b"]}, name="rain")


def with_statement(kind, rng, fcst, obs):
    """The side that has the statement, that side's array as it is then, and what is stated."""
    if kind == "zone":
        zone = str(rng.choice(list(HOURS_AHEAD)))
        return "obs", obs.assign_coords(time=TIMES + pd.Timedelta(hours=HOURS_AHEAD[zone])), zone
    if kind == "units":
        units = str(rng.choice(list(IN_MM)))
        return "obs", obs / IN_MM[units], units
    if kind == "run":
        return "fcst", fcst, str(rng.choice(RUNS))
    good, bad = FLAGS[rng.integers(len(FLAGS))]
    return "obs", obs.fillna(90), xr.where(obs.isnull(), bad, good)


def planted(array, place, name, stated, folder):
    """The array with the statement, as the path of a file or still in memory."""
    if place in ("column", "note"):
        table = array.to_dataframe()
        if place == "column":
            table[name] = stated if isinstance(stated, str) else stated.to_series()
        note = f"# {name}: {stated}\n" if place == "note" else ""
        (folder / "planted.csv").write_text(note + table.to_csv())
        return folder / "planted.csv"
    if place.endswith("coordinate"):
        array = array.assign_coords({name: stated})
    elif place.endswith("attribute") and place != "file attribute":
        array = array.assign_attrs({name: stated})
    if place in IN_NOTEBOOK:
        return array
    dataset = array.to_dataset()
    if place == "file attribute":
        dataset.attrs[name] = stated
    elif place == "variable":
        dataset[name] = xr.DataArray(stated).broadcast_like(array).astype(object)
    if place == "Zarr attribute":
        dataset.to_zarr(folder / "planted.zarr", consolidated=False)
        return folder / "planted.zarr"
    dataset.to_netcdf(folder / "planted.nc")
    return folder / "planted.nc"


def score_and_messages(fcst, obs, in_notebook):
    """The score, or None after an error; and the text of every warning and error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if in_notebook:
                score = fcst.firm.score(obs, fx.Service(**SERVICE, units="mm"))
            else:
                sources = [{"data": s} if isinstance(s, xr.DataArray) else s for s in (fcst, obs)]
                score = fx.run(job(*sources, service={**SERVICE, "units": "mm"})).score
        except fx.InputError as error:
            return None, str(error)
    return score, " ".join(str(warning.message) for warning in caught)


PLANTINGS = [
    *product(["zone", "units"], ON_EACH_ROW + SAID_ONCE + IN_NOTEBOOK),
    *product(["run"], ON_EACH_ROW + SAID_ONCE),
    *product(["flag"], [*ON_EACH_ROW, "coordinate", "notebook coordinate"]),
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "place"), PLANTINGS)
def test_a_planted_statement_is_used_or_named(kind, place, seed, tmp_path):
    rng = np.random.default_rng([seed, PLANTINGS.index((kind, place))])
    name = "".join(rng.choice(list(string.ascii_lowercase), 8))
    sides = {"fcst": clean(1), "obs": clean(2)}
    if kind == "flag":
        sides["obs"] = sides["obs"].where(rng.random(sides["obs"].shape) > 0.2)
    if place == "Zarr attribute":  # Zarr 3 has no settled type for text
        sides = {key: array.assign_coords(station=[0, 1]) for key, array in sides.items()}
    cases = case_scores(sides["fcst"].values, sides["obs"].values, [5, 12], [1, 4], 0.7)
    side, array, stated = with_statement(kind, rng, **sides)
    sides[side] = planted(array, place, name, stated, tmp_path)

    score, messages = score_and_messages(**sides, in_notebook=place in IN_NOTEBOOK)
    if name not in messages:
        expected = np.nanmean(cases, axis=1 if kind == "run" else None)
        assert score is not None, messages
        assert score.squeeze().values == pytest.approx(expected), f"{stated!r} was passed over"
