"""A job, the in-memory functions and a loop over the cases agree on random synthetic archives."""

import itertools
import tempfile
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import firm_xr as fx
from tests.archive.support import each, save
from tests.support import OPERATORS, case_score, close

DAYS, LEADS, IDS = xr.date_range("2024-01-29", periods=7), [1, 2], ["A", "b2", "007"]
EDGES, WEIGHTS, ALPHA = [3, 7], [1, 4], 0.7  # the files hold tenths of these and of all values
AREAS, SIDES, DAY = [1.0, 2.0, 5.0], ["w", "e", "e"], np.timedelta64(24, "h")
KINDS = ["value", "category", "ensemble", "quantile", "exceedance"]
PACKINGS = {
    "double": lambda n: {},
    "single": lambda n: {"dtype": "f4"},
    "tenths": lambda n: {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -999},
    "its own": lambda n: (
        PACKINGS["tenths"](n) | {"scale_factor": np.float32(0.05), "add_offset": np.float32(n / 2)}
    ),
}
ARCHIVES = st.builds(
    SimpleNamespace,
    seed=st.integers(0, 10**6),
    kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=2),
    files=st.sampled_from([(), ("init",), ("lead",), ("init", "lead")]),
    names=st.sampled_from([{}, {"init": "time", "lead": "step"}]),
    packing=st.sampled_from(list(PACKINGS)),
    places=st.sampled_from(["stations", "ids behind an index", "grid"]),
    stamped=st.sampled_from([None, 0, 12, 24]),
    lost_run=st.sampled_from([None, 1]),
    lost_day=st.sampled_from([None, 2, 4]),
    observed_places=st.sampled_from([[0, 1, 2], [2, 0, 1], [2, 1]]),
    weighted=st.booleans(),
    by=st.sampled_from([[], ["side"], ["valid_time.month"], ["side", "valid_time.month"]]),
    comparison=st.sampled_from([">", ">="]),
)


def draw(rng, *shape):
    return np.where(rng.random(shape) < 0.1, np.nan, rng.integers(0, 10, shape))


def on_places(values, dims, archive, chosen=(0, 1, 2)):
    """The last axis is that of the three places."""
    if archive.places == "grid":
        coords = {"lat": np.array([0.1, 0.2, 0.3], "f4" if "time" in dims else "f8")}
        return xr.DataArray(values, coords, (*dims, "lat"))[..., list(chosen)].expand_dims(
            lon=[5.0]
        )
    array = xr.DataArray(values, {"station": IDS}, (*dims, "station"))[..., list(chosen)]
    if archive.places == "stations":
        return array
    return array.assign_coords(
        station_id=array.station.variable.to_base_variable(), station=range(len(chosen))
    )


def forecast_of(kind, members, archive):
    """From five members, as (init, lead, member, place). A field lacks all of them or none."""
    array, beyond = (
        on_places(members, ("init", "lead", "member"), archive),
        OPERATORS[archive.comparison],
    )
    fourth, units = (
        array.quantile(ALPHA, "member", method="inverted_cdf", skipna=False).drop_vars("quantile"),
        "mm",
    )
    if kind == "ensemble":
        array = array / 10
    elif kind == "value":
        array = fourth / 10
    elif kind == "quantile":
        array = (
            xr.concat([fourth - 1, fourth], "percentile").assign_coords(percentile=[20, 70]) / 10
        )
    elif kind == "category":
        array, units = sum(beyond(fourth, edge) for edge in EDGES) + 0 * fourth, "1"
        array.attrs = {"flag_values": [0, 1, 2], "flag_meanings": "none amber red"}
    else:
        rule = "greater_than" + "_or_equal_to" * (archive.comparison == ">=")
        chances = beyond(array, xr.DataArray(EDGES, dims="threshold")).mean("member") + 0 * fourth
        edges = (
            "threshold",
            np.float32(EDGES) / 10,
            {"units": "mm", "spp__relative_to_threshold": rule},
        )
        array, units = chances.assign_coords(threshold=edges), "1"
    array = (
        array.assign_coords(init=DAYS[:4], lead=DAY * np.array(LEADS))
        .rename("rain")
        .assign_attrs(units=units)
    )
    return array if archive.lost_run is None else array.drop_isel(init=archive.lost_run)


def observations_of(values, archive):
    obs = on_places(values / 10, ("time",), archive, archive.observed_places).assign_attrs(
        units="mm"
    )
    obs = obs.assign_coords(time=DAYS - np.timedelta64(archive.stamped or 0, "h")).to_dataset(
        name="rain"
    )
    if archive.stamped is not None:
        obs["time_bnds"] = ("time", "nv"), np.stack([DAYS - DAY, DAYS], 1)
        obs.time.attrs["bounds"], obs.time.encoding["units"] = "time_bnds", "hours since 2024-01-01"
    obs.rain.encoding = PACKINGS[archive.packing](1)
    return obs if archive.lost_day is None else obs.drop_isel(time=archive.lost_day)


def by_loop(systems, obs, archive):
    """For each lead and group: the count, and each system's mean score."""
    sums = defaultdict(lambda: np.zeros(2 + len(systems)))
    for run, lead, place in itertools.product(range(4), range(2), archive.observed_places):
        day = run + LEADS[lead]
        issued = [np.sort(members[run, lead, :, place])[3] for members in systems]
        scores = [
            case_score(x, obs[day, place], EDGES, WEIGHTS, [ALPHA] * 2, 0, archive.comparison)
            for x in issued
        ]
        if run != archive.lost_run and day != archive.lost_day and not np.isnan(scores).any():
            groups = {"side": SIDES[place], "valid_time.month": DAYS[day].month}
            weight = AREAS[place] if archive.weighted else 1
            sums[lead, *(groups[name] for name in archive.by)] += [
                1,
                weight,
                *np.multiply(scores, weight),
            ]
    return {key: (own[0], own[2:] / own[1]) for key, own in sums.items()}


@pytest.mark.filterwarnings("ignore::firm_xr.InputWarning")
@given(ARCHIVES)
def test_every_road_gives_one_answer(archive):
    rng = np.random.default_rng(archive.seed)
    members = [rng.integers(0, 10, (4, 2, 5, 3)) + 0 * draw(rng, 4, 2, 1, 3) for _ in archive.kinds]
    observed = draw(rng, 7, 3)
    service = fx.Service(
        np.divide(EDGES, 10), WEIGHTS, ALPHA, comparison=archive.comparison, units="mm"
    )
    systems = {
        f"s{n}": forecast_of(*own, archive)
        for n, own in enumerate(zip(archive.kinds, members, strict=True))
    }
    extra = xr.Dataset(
        {"area": on_places(AREAS, (), archive), "side": on_places(SIDES, (), archive)}
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for system, array in systems.items():
            files = [own.rename(archive.names) for own in each(array, *archive.files)]
            for n, own in enumerate(files):
                own.encoding = PACKINGS[archive.packing](n) if array.units == "mm" else {}
            save(folder / system, files)
        obs_path = save(folder / "obs", observations_of(observed, archive)) / "999.nc"
        extra.to_netcdf(folder / "extra.nc")
        results = fx.run(
            {
                "service": service,
                "forecasts": {system: folder / system for system in systems},
                "observations": obs_path,
                "weights": f"{folder}/extra.nc:area" if archive.weighted else None,
                "by": [f"{folder}/extra.nc:side" if own == "side" else own for own in archive.by],
            }
        )
        lead = archive.names.get("lead", "lead")
        options = {
            "preserve_dims": lead,
            "weights": extra.area if archive.weighted else None,
            "by": [extra.side if own == "side" else own for own in archive.by],
            "baseline": "never_warn",
        }
        in_memory = {system: array.rename(archive.names) for system, array in systems.items()}
        lazy = {system: fx.open_archive(folder / system) for system in systems}
        roads = [
            fx.archive.summarize(results),
            fx.compare(in_memory, xr.load_dataset(obs_path), service, **options),
            fx.compare(lazy, fx.open_archive(obs_path), service, **options).compute(),
        ]
    expected = by_loop(members, observed, archive)
    dims = [own.rpartition(".")[2] for own in archive.by]
    assert results.time_count.sum() + results.dropped.sum() == systems["s0"].init.size * 2 * 3
    for road in roads:
        assert road["count"][0].sum() == sum(count for count, _ in expected.values())
        for (at, *groups), (count, scores) in expected.items():
            own = road.isel({lead: at}).sel(dict(zip(dims, groups, strict=True)))
            close(own.score.values, scores)
            assert (own["count"] == count).all()
