"""The real sets, faults to plant in them, and diverse synthetic pairs that have none."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, signal

import firm_xr as fx
from firm_xr.archive._job import read_job
from firm_xr.archive._job_check import check_job
from tests.support import open_heatwave

HEAT = fx.Service([1, 3], [2, 1], 0.5, comparison=">=")
RAIN = fx.Service([5, 10, 20], [1, 2, 4], 0.75)


class Pair(NamedTuple):
    """`time`, `lead` and `place` name the dims that faults are planted along."""

    fcst: xr.DataArray
    obs: xr.DataArray
    service: fx.Service
    time: str = "time"
    lead: str = "lead"
    place: str | None = None
    kind: str | None = None


@cache
def real_pairs(data):
    heat = open_heatwave(data, "fcst_20*.nc"), open_heatwave(data, "obs_*.nc")
    pairs = {"heatwave": Pair(*heat, HEAT, "valid_utc_date", "lead_day", "district")}
    pairs["heatwave categories"] = pairs["heatwave"]._replace(fcst=fx.categorize(heat[0], HEAT))
    frankfurt = xr.load_dataset(data / "frankfurt" / "frankfurt.nc")
    for name in ("hres", "ens"):
        pairs[f"frankfurt {name}"] = Pair(
            frankfurt[name], frankfurt.obs, RAIN, "valid_date", "lead_day"
        )
    service = fx.Service([5, 10, 15], [1, 2, 4], 0.7)
    for system in ("raw", "cal"):
        file = xr.load_dataset(data / "norway" / f"{system}.nc")
        file = file.where(file < 1e30)
        for name in ("fcst", "cdf", "x"):
            pairs[f"norway {system} {name}"] = Pair(
                file[name], file.obs, service, "time", "leadtime", "location"
            )
    rows = pd.read_csv(data / "tampere" / "pop.csv")
    days = pd.to_datetime(rows[["yyyy", "mm", "dd"]].set_axis(["year", "month", "day"], axis=1))
    coords = {"lead": ("lead", [24, 48], {"units": "hours"}), "valid_time": days.to_numpy()}
    chances = [rows.filter(like=f"p{hours}_").to_numpy() for hours in (24, 48)]
    pairs["tampere"] = Pair(
        xr.DataArray(chances, coords, ("lead", "valid_time", "category"), "chance"),
        xr.DataArray(rows["obs"].to_numpy(), {"valid_time": days.to_numpy()}, name="rain"),
        fx.Service([0.2, 4.4], [1, 4], 0.7),
        "valid_time",
        kind="category_probability",
    )
    return pairs


def _observed(change):
    """Only the numbers change, as they would in a faulty file."""
    return lambda p: p._replace(obs=p.obs.copy(data=np.asarray(change(p.obs, p))))


def _stuck(obs, pair):
    obs, middle = obs.copy(), obs.sizes[pair.time] // 2
    obs[{pair.time: slice(middle, middle + 25)} | ({pair.place: 7} if pair.place else {})] = 1.7
    return obs


def _swapped(obs, pair):
    order = np.arange(obs.sizes[pair.place])
    order[[3, -4]] = order[[-4, 3]]
    return obs.isel({pair.place: order})


def _running(pair):
    """Totals within each run. A table by valid time is sheared to runs and back."""
    total, is_by_run = pair.fcst.copy(), pair.time == "time"
    for n in range(1, total.sizes[pair.lead]):
        before = total[{pair.lead: n - 1}].shift({pair.time: 0 if is_by_run else 1})
        total[{pair.lead: n}] = total[{pair.lead: n}].values + before.values
    return pair._replace(fcst=total)


def _coded(code):
    return _observed(lambda o, p: o.where(np.random.default_rng(0).random(o.shape) > 0.02, code))


def _permuted(obs, pair):
    return obs.isel({pair.place: np.random.default_rng(0).permutation(obs.sizes[pair.place])})


def _far(pair):
    thresholds = [1000 * own for own in pair.service.thresholds]
    return pair._replace(service=pair.service.replace(thresholds=thresholds))


# The kind of finding that each should give, and how to plant it.
FAULTS = {
    "a day late": ("timing", _observed(lambda o, p: o.shift({p.time: 1}))),
    "a day early": ("timing", _observed(lambda o, p: o.shift({p.time: -1}))),
    "tenths": ("units", _observed(lambda o, p: 10 * o)),
    "metres": ("units", _observed(lambda o, p: o / 1000)),
    "inches": ("units", _observed(lambda o, p: o / 25.4)),
    "kelvin": ("units", _observed(lambda o, p: o + 273.15)),
    "running forecast": ("totals", _running),
    "running gauge": ("totals", _observed(lambda o, p: o.cumsum(p.time))),
    "reversed": ("places", _observed(lambda o, p: o.isel({p.place: slice(None, None, -1)}))),
    "permuted": ("places", _observed(_permuted)),
    "two swapped": ("places", _observed(_swapped)),
    "far thresholds": ("thresholds", _far),
    "stuck": ("stuck", _observed(_stuck)),
    "code -99": ("codes", _coded(-99)),
    "code 99.9": ("codes", _coded(99.9)),
}


def can_have(name, pair, fault):
    """Probabilities cannot be added up, and a CDF refuses thresholds that it does not span."""
    if FAULTS[fault][0] == "places":
        return pair.place is not None
    if fault == "running forecast":
        return not name.endswith(("cdf", "categories", "tampere"))
    return fault != "far thresholds" or not name.endswith("cdf")


def in_notebook(pair, folder=None):
    return fx.check(pair.fcst, pair.obs, pair.service, kind=pair.kind)


def job_of(pair, folder, forecast=(), observations=()):
    for name, array in (("fcst", pair.fcst), ("obs", pair.obs)):
        array.drop_encoding().to_netcdf(folder / f"{name}.nc")
    return {
        "service": pair.service,
        "forecasts": {"a": {"paths": folder / "fcst.nc", "kind": pair.kind, **dict(forecast)}},
        "observations": {"paths": folder / "obs.nc", **dict(observations)},
    }


def in_job(pair, folder):
    """With the small sample that a score takes."""
    return check_job(read_job(job_of(pair, folder)), effort=1)


def kinds(findings):
    return [finding.kind for finding in findings]


def weather(rng, shape, memory=0.0, smooth=0.0):
    """Synthetic standard normal fields, along time and then any dims of space."""
    noise = signal.lfilter([1], [1, -memory], rng.standard_normal((shape[0] + 30, *shape[1:])), 0)
    noise = ndimage.gaussian_filter(noise, (0, *[smooth] * len(shape[1:])), mode="wrap")
    return noise[30:] / noise.std()


def sound_pair(seed, most=400_000):
    """A synthetic pair with no fault, whose size, climate, skill and kind are drawn at random."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    side = pick(3, 8, 20, 48)
    space = pick({}, {}, {"station": pick(2, 5, 30, 150)}, {"lat": side, "lon": pick(side, 12)})
    hours, leads = pick(24, 24, 24, 6, 1), pick(1, 1, 2, 4)
    count = min(pick(2, 6, 12, 30, 90, 365, 1500), most // np.prod([leads, *space.values()]))
    shape = (count + leads + 1, *space.values())
    memory, smooth, skill = pick(0, 0.3, 0.7, 0.95), pick(0, 1, 4), pick(0, 0.3, 0.6, 0.85, 0.98)
    truth = weather(rng, shape, memory, smooth)
    days = (np.arange(shape[0]) * hours / 24).reshape(-1, *[1] * len(space))
    climate, rounding = pick(0, 0.5) * rng.standard_normal(shape[1:]), pick(0, 1, 1, 6)
    quantity, dry = (
        pick("rain", "rain", "temperature", "index", "gamma", "capped"),
        pick(-0.5, 0.5, 1.5, 2.3),
    )
    base, bias = pick(0, 12, 27, 285), pick(1, 1, 0.5, 2, 1.3)

    def amount(z, days, late=0.0):
        cycles = 8 * np.sin(days / 58) + 5 * np.sin(2 * np.pi * (days - late))
        return {
            "rain": 8 * np.maximum(z + climate - dry + cycles / 20, 0) ** 1.6,
            "temperature": base + cycles + 3 * (z + 2 * climate),
            "index": z + climate,
            "gamma": 4 * np.exp(z + climate),
            "capped": np.minimum(10, 12 * np.exp(z + climate)),
        }[quantity]

    obs = amount(truth, days).round(rounding + (quantity == "index"))
    style = pick(
        "value", "value", "value", "shrunk", "ensemble", "category", "chance", "persistence"
    )
    members, late, fcst = 5 if style in ("ensemble", "chance") else 1, pick(0, 0, 0.1), []
    for lead in range(1, leads + 1):
        own, valid = skill**lead, slice(lead + 1, lead + 1 + count)
        spread = np.sqrt(1 - own**2) * (0.2 if style == "shrunk" else 1)
        noise = [weather(rng, shape, memory, smooth)[valid] for _ in range(members)]
        fcst.append([amount(own * truth[valid] + spread * z, days[valid], late) for z in noise])
        if style == "persistence":
            fcst[-1] = [obs[1 : count + 1] + 0.1 * obs.std() * noise[0] * (obs[1 : count + 1] != 0)]
    fcst = np.array(fcst)
    fcst = fcst + 3 * np.log2(bias) if quantity == "temperature" else fcst * bias
    rarity = pick(0.7, 0.95, 0.995)
    usual = amount(
        rng.standard_normal((4000, *shape[1:]))[: 4000 // max(1, truth[0].size // 8) + 9], 90.25
    )
    first = max(float(np.quantile(usual, rarity)), 0.2 if quantity == "rain" else -np.inf)
    service = fx.Service([first, first + 2 * float(usual.std()) + 0.1], [1, 3], 0.7)

    times = xr.date_range("2021-03-01", periods=shape[0], freq=f"{hours}h")
    places = {dim: np.arange(size) * 1.5 for dim, size in space.items()}
    lead = ("lead", hours * np.arange(1, leads + 1), {"units": "hours"})
    coords = {"lead": lead, "member": np.arange(members), "init": times[1 : count + 1], **places}
    fcst = xr.DataArray(fcst, coords, tuple(coords), "x")
    obs = np.where(rng.random(shape) < pick(0, 0, 0.05, 0.4), np.nan, obs)
    obs = xr.DataArray(obs, {"time": times, **places}, name="x")
    if style == "chance":
        edges = xr.DataArray(list(service.thresholds), {"threshold": list(service.thresholds)})
        return Pair((fcst > edges).mean("member"), obs, service, kind="exceedance")
    fcst = fcst if style == "ensemble" else fcst.isel(member=0, drop=True)
    return Pair(fx.categorize(fcst, service) if style == "category" else fcst, obs, service)
