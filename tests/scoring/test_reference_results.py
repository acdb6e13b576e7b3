"""Published and independently computed results, on real data."""

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.support import (
    HEATWAVE_MISSES,
    HEATWAVE_SCORES,
    NORWAY,
    OCF,
    OFFICIAL,
    cases_of,
    to_digits,
)

HEAT = fx.Service([1, 3], [2, 1], 0.5, comparison=">=")


@pytest.mark.parametrize(
    ("table", "score", "misses"),
    [(OCF, 0.00705411, 0.00613622), (OFFICIAL, 0.00720656, 0.00356358)],
)
def test_table_1(table, score, misses):
    fcst, obs = cases_of(table)
    service = fx.Service([50, 100], [1, 4], 0.75)
    parts = fcst.firm.decompose(obs, service)
    to_digits([parts.score, parts.miss_penalty.sum()], [score, misses])
    assert fcst.firm.contingency(obs, service).values.tolist() == table


def test_heatwave_table(heatwave):
    fcst, obs = heatwave
    parts = fx.decompose(fcst, obs, HEAT, preserve_dims="lead_day")
    to_digits(parts.score, HEATWAVE_SCORES)
    to_digits(parts.miss_penalty.sum("threshold"), HEATWAVE_MISSES)
    to_digits(
        parts.false_alarm_penalty.sum("threshold")[[0, 1, 6]], [0.00466667, 0.01103448, 0.02622222]
    )
    to_digits(fx.score(xr.zeros_like(obs), obs, HEAT), 0.02990038)


def test_all_630_published_skill_scores(data, heatwave):
    published = xr.load_dataset(data / "heatwave" / "skill_score.nc").skill_score
    skill = fx.skill(*heatwave, HEAT, preserve_dims=["district", "lead_day"])
    assert published.count() == 630
    np.testing.assert_allclose(skill.sel(district=published.district), published, atol=1e-12)


def test_frankfurt_hres(frankfurt):
    service = fx.Service([5, 10, 20], [1, 2, 4], 0.75, units="mm")
    scores = frankfurt.hres.firm.score(frankfurt.obs, service, preserve_dims="lead_day")
    to_digits(scores, [0.09455350, 0.10906829, 0.12510368, 0.13602433, 0.15088471])


@pytest.mark.parametrize("system", ["raw", "cal"])
def test_norway_from_plain_open_dataset(data, system):
    with xr.open_dataset(data / "norway" / f"{system}.nc") as file:
        service = fx.Service([5, 10, 15], [1, 2, 4], 0.7)
        parts = fx.decompose(file.fcst, file.obs, service, preserve_dims="leadtime")
    to_digits(parts.score, NORWAY[system, "fcst"])
    assert parts["count"].sum() == 70_480


@pytest.mark.parametrize("keep_encoding", [True, False])
def test_radar_persistence(radar, keep_encoding):
    obs = radar if keep_encoding else radar.drop_encoding()
    fcst = obs[:-1].assign_coords(valid_time=obs.valid_time[1:])
    parts = fx.decompose(fcst, obs, fx.Service([0.3, 2.4], [1, 4], 0.75, units="mm"))
    to_digits(parts.score, 0.17343755)
    assert parts["count"] == 9_175_000
