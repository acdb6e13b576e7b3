import numpy as np
import pytest
import xarray as xr

import firm_xr as fx


@pytest.mark.parametrize("dim", ["epsd_1", "epsd_2", "Realisation", "ensemble_member"])
def test_members_are_known_by_their_dim(dim, tmp_path):
    coords = {"time": [np.datetime64("2024-01-01")], "station": ["a"]}
    obs = xr.DataArray([[30.0]], coords, name="gust")
    fcst = xr.DataArray([[[10.0, 10, 30, 30]]], coords | {dim: np.arange(4)}, name="gust")
    fcst.to_netcdf(tmp_path / "fcst.nc")
    obs.to_netcdf(tmp_path / "obs.nc")
    service = fx.Service([25], [1], 0.75)
    job = {"service": service, "forecasts": {"model": tmp_path / "fcst.nc"}}
    # Half of the members are enough to warn. As separate cases, two would be misses.
    assert fx.score(fcst, obs, service) == 0
    assert fx.run(job | {"observations": tmp_path / "obs.nc"}).score.item() == 0
