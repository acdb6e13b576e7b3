import json
import re
import shlex

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import firm_xr as fx
from firm_xr.archive import _job_check
from firm_xr.archive._job import read_job
from firm_xr.archive._job_start import start_job
from firm_xr.checks import Finding
from firm_xr.cli import main
from tests.archive.support import each, save
from tests.checks.support import RAIN, Pair, in_job, in_notebook, job_of, kinds, sound_pair, weather

HEAT = fx.Service([25, 30], [1, 2], 0.5)


def pair_of(quantity="rain", count=120, hours=24, skill=0.85, leads=3, **space):
    """Synthetic runs by lead, and observations by time."""
    rng = np.random.default_rng(0)
    shape = (count + leads, *space.values())
    truth = weather(rng, shape, 0.7 if hours < 24 else 0.3, len(space) // 2)
    day = 5 * np.sin(np.arange(shape[0]) * hours * np.pi / 12).reshape(-1, *[1] * len(space))
    amount, units, service = {
        "rain": (lambda z: 8 * np.maximum(z, 0) ** 1.5, "mm", RAIN),
        "heat": (lambda z: 20 + day + 4 * z, "degC", HEAT),
        "wind": (lambda z: 6 * np.exp(z / 2), "m/s", fx.Service([10, 15], [1, 2], 0.5)),
    }[quantity]
    noise = np.sqrt(1 - skill**2) * rng.standard_normal((leads, *shape))
    fcst = [amount(skill * truth + noise[n])[n + 1 :][:count] for n in range(leads)]
    times = xr.date_range("2024-01-01", periods=shape[0], freq=f"{hours}h")
    places = {
        dim: np.arange(size) * (360 if dim == "lon" else 80) / size for dim, size in space.items()
    }
    lead = ("lead", hours * np.arange(1, leads + 1), {"units": "hours"})
    coords = {"lead": lead, "init": times[:count], **places}
    return Pair(
        xr.DataArray(fcst, coords, tuple(coords), quantity, {"units": units}),
        xr.DataArray(
            amount(truth).round(1), {"time": times, **places}, name=quantity, attrs={"units": units}
        ),
        service.replace(units=units),
    )


def observed(pair, values):
    return pair._replace(obs=pair.obs.copy(data=np.asarray(values)))


def redated(pair, hours):
    return pair._replace(
        obs=pair.obs.assign_coords(time=pair.obs.time + np.timedelta64(hours, "h"))
    )


def forecast(pair, values):
    return pair._replace(fcst=pair.fcst.copy(data=np.asarray(values)))


def test_sound_pairs_are_quiet():
    assert sum(bool(in_notebook(sound_pair(seed, 5000))) for seed in range(100)) <= 1


def score_with(flags, pair, folder, capsys):
    job_of(pair, folder)
    inputs = ["--forecast", folder / "fcst.nc", "--obs", folder / "obs.nc", "--format", "csv"]
    service = [
        "--thresholds",
        *pair.service.thresholds,
        "--threshold-weights",
        *pair.service.threshold_weights,
    ]
    more = ["--alpha", pair.service.alpha, "--units", pair.service.units, *flags]
    assert not main(["score", *map(str, [*inputs, *service, *more])])
    return [line.split(",")[:3] for line in capsys.readouterr().out.splitlines()]


@pytest.mark.filterwarnings("ignore::firm_xr.InputWarning")
@pytest.mark.parametrize(
    ("options", "plant", "flags"),
    [
        ({}, lambda p: redated(p, -24), "--obs-stamp start --obs-period 24h"),
        ({}, lambda p: redated(p, 48), "--obs-utc-offset=48h"),
        ({"quantity": "heat", "hours": 1}, lambda p: redated(p, 10), "--obs-utc-offset=10h"),
        ({"quantity": "heat", "hours": 1}, lambda p: redated(p, -5), "--obs-utc-offset=-5h"),
        ({}, lambda p: observed(p, p.obs * 10), "--obs-units '0.1 mm'"),
        ({}, lambda p: observed(p, p.obs / 25.4), "--obs-units inch"),
        ({}, lambda p: forecast(p, p.fcst / 1000), "--forecast-units m"),
        ({"quantity": "heat"}, lambda p: observed(p, p.obs * 10), "--obs-units '0.1 degC'"),
        (
            {"quantity": "heat"},
            lambda p: observed(p, p.obs * 1.8 + 32),
            "--obs-units degF --forecast-units degC",
        ),
        (
            {"quantity": "heat"},
            lambda p: forecast(p, p.fcst + 273.15),
            "--obs-units degC --forecast-units K",
        ),
        ({"quantity": "wind"}, lambda p: observed(p, p.obs * 3600 / 1852), "--obs-units knot"),
        ({}, lambda p: forecast(p, p.fcst.cumsum("lead")), "--deaccumulate --forecast-period 24h"),
    ],
)
def test_the_flags_advised_give_the_sound_score(options, plant, flags, tmp_path, capsys):
    pair = pair_of(station=6, **options)
    pair = pair._replace(fcst=pair.fcst.isel(init=slice(None, -12)))
    for road in (in_notebook, in_job):
        (finding,) = road(plant(pair), tmp_path)
        assert re.search(rf"{flags}(?![\w/])", finding.advice)
    mended = score_with(shlex.split(flags), plant(pair), tmp_path, capsys)
    assert mended == score_with([], pair, tmp_path, capsys)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a: a[:, ::-1], "reversed along 'lat':"),
        (lambda a: a[:, :, ::-1], "reversed along 'lon':"),
        (lambda a: a[:, ::-1, ::-1], "reversed along 'lat' and 'lon'"),
        (lambda a: np.roll(a, 25, 2), "180°"),
        (lambda a: a.swapaxes(1, 2), "transposed"),
    ],
)
def test_mirrored_grids(change, words, tmp_path):
    pair = pair_of(count=10, lat=50, lon=50)
    for road in (in_notebook, in_job):
        (finding,) = road(observed(pair, change(pair.obs.values)), tmp_path)
        assert words in finding.evidence


@pytest.mark.parametrize("leads", [[24], [24, 48, 72]])
def test_persistence_is_not_a_wrong_clock(leads):
    pair = pair_of(station=6)
    fcst = fx.persistence(pair.obs, [f"{hours}h" for hours in leads])
    assert fx.check(0.8 * fcst + 0.5, pair.obs, RAIN) == []


def test_a_daily_cycle_out_of_phase_is_not_a_wrong_clock():
    pair = pair_of("heat", count=400, hours=1, station=6)
    hours = (pair.fcst.init + pair.fcst.lead.astype("timedelta64[h]")).dt.hour
    assert in_notebook(forecast(pair, pair.fcst + 6 * np.cos(hours * np.pi / 12))) == []


def test_a_dry_gauge_is_not_stuck_but_a_wet_one_is():
    pair = pair_of(station=6)
    obs = pair.obs.values.copy()
    obs[20:100, 3] = 0
    assert in_notebook(observed(pair, obs)) == []
    obs[20:50, 3] = 2.4
    (finding,) = in_notebook(observed(pair, obs))
    assert "station 40.0 repeat one value, 2.4, for 30 readings from 2024-01-21" in finding.evidence
    assert Finding(**json.loads(json.dumps(finding.to_dict()))) == finding
    assert str(finding) == f"{finding.evidence} {finding.advice}"


def test_thresholds_in_kelvin():
    pair = pair_of("heat", station=3)
    (finding,) = in_notebook(pair._replace(service=fx.Service([298, 303], [1, 2], 0.5)))
    assert "--units K" in finding.advice


def test_observations_whose_stated_units_are_wrong():
    pair = pair_of("heat", station=3)
    found = fx.check(fx.categorize(pair.fcst, HEAT), pair.obs.assign_attrs(units="K"), pair.service)
    assert "--obs-units degC" in found[-1].advice


def test_other_kinds_and_layouts():
    pair = pair_of("heat", station=6)
    fcst, obs, late = pair.fcst, pair.obs, redated(pair, 24).obs
    cold = fx.Service([18, 15], [1, 2], 0.5, comparison="<")
    varying = fx.Service([obs.quantile(0.8, "time").drop_vars("quantile")], [1], 0.5)
    chance = fcst.copy(data=stats.norm.sf(22, fcst, 2)).drop_attrs(deep=False)
    likelihood = fx.Service.for_likelihood([0.3, 0.6], [1, 1])
    for own, service, seen in [
        (fx.Distribution(stats.norm, loc=fcst, scale=2), HEAT, None),
        (fx.categorize(fcst, cold), cold, None),
        (fcst, cold, lambda o: fx.categorize(o, cold)),
        (fcst.T, varying, None),
        (fcst.isel(lead=0), HEAT, None),
        (fcst.expand_dims(model=["a"]).chunk(init=50), HEAT, lambda o: o.chunk(time=40)),
        (fcst, HEAT, lambda o: fx.pair_in_time(fcst, o[::-1])),
        (chance, likelihood, lambda o: 1.0 * (o > 22).drop_attrs(deep=False)),
    ]:
        seen = seen or (lambda o: o)
        assert fx.check(own, seen(obs), service) == []
        assert kinds(fx.check(own, seen(late), service)) == ["timing"]


@pytest.mark.parametrize("kind", ["exceedance", "cdf", "category_probability"])
def test_probabilities_in_percent(kind, tmp_path):
    pair = pair_of("heat", station=6)
    edges = xr.DataArray([25.0, 30.0], {"threshold": [25.0, 30.0]})
    below = (edges - pair.fcst).copy(data=100 * stats.norm.cdf(edges - pair.fcst, scale=2))
    shares = np.diff(below, axis=0, prepend=0, append=100)[::-1]
    fcst = {
        "exceedance": 100 - below,
        "cdf": below,
        "category_probability": pair.fcst.expand_dims(category=[2, 1, 0]).copy(data=shares),
    }[kind]
    pair = pair._replace(fcst=fcst.rename("chance").assign_attrs(units="%"), kind=kind)
    for road in (in_notebook, in_job):
        assert road(pair, tmp_path) == []
        assert kinds(road(redated(pair, 24), tmp_path)) == ["timing"]
        assert "--obs-units K" in road(observed(pair, pair.obs + 273.15), tmp_path)[0].advice


@pytest.mark.parametrize("shape", [(), (0,), (1,), (3,), (1, 1), (2, 40), (40, 0)])
@pytest.mark.parametrize("value", [0, 7.5, np.nan, np.inf])
def test_tiny_and_constant_input(shape, value):
    array = xr.DataArray(np.full(shape, float(value)), dims=("time", "station")[: len(shape)])
    assert fx.check(array, array, RAIN) == []


def test_lazy_input_is_computed_in_part():
    computed = []

    def field(block, block_id=None):
        computed.append(block_id)
        return np.random.default_rng(block_id[0]).gamma(0.5, 8, block.shape)

    data = dask.array.zeros((5000, 40, 40), chunks=(1, -1, -1)).map_blocks(field, meta=np.zeros(0))
    obs = xr.DataArray(data, {"time": xr.date_range("2001", periods=5000)}, ("time", "y", "x"))
    assert kinds(fx.check(obs / 1000, obs, RAIN)) == ["units"]
    assert len(computed) < 250


def test_a_job_reads_few_files_and_survives_failures(tmp_path, monkeypatch):
    pair = pair_of(count=60, lat=12, lon=12)
    job = {
        "service": RAIN,
        "forecasts": {
            "good": save(tmp_path / "good", pair.fcst),
            "small": save(tmp_path / "small", each(forecast(pair, pair.fcst / 1000).fcst, "init")),
        },
        "observations": save(tmp_path / "obs", pair.obs),
        "persistence": True,
    }
    with start_job(read_job(job), False) as (_, plan, setup):
        sample = next(_job_check._samples(plan, setup, 1))
        assert len(sample.times) < 30
        (tmp_path / "small" / f"{999 - 30}.nc").write_text("damaged since it was listed")
        (finding,) = _job_check.check_plan(plan, setup)
        assert "--forecast-units small=m " in finding.advice
        monkeypatch.setattr(_job_check, "findings_in", lambda sample: 1 / 0)
        with pytest.warns(fx.InputWarning, match="could not be checked"):
            assert _job_check.check_plan(plan, setup) == []
