"""`variable = "A+B"` and `"hypot(U,V)"`."""

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.sources import Indexer, SourcePipeline, catalogue_of, source_of
from firm_xr.transforms import Preprocessing
from tests.archive.support import DAYS, FCST, IDS, OBS, by_lead, each, forecast, job, save, scores
from tests.support import close

MEMBERS = xr.concat([forecast() - 3, forecast(), forecast()], "member")
WIND = xr.Dataset({"u10": 0.6 * MEMBERS, "v10": -0.8 * MEMBERS}).map(
    lambda a: a.assign_attrs(units="mm")
)


def test_running_totals_in_two_parts(tmp_path, obs_file):
    amounts = np.nan_to_num(FCST)
    parts = {"RAINC": 0.3 * amounts.cumsum(1), "RAINNC": 0.07 * amounts.cumsum(1)}
    data = xr.Dataset({name: forecast(own.astype("f4")) for name, own in parts.items()})
    data.RAINNC.attrs["units"] = "cm"
    source = {"paths": save(tmp_path / "f", each(data, "init_time")), "variable": "RAINC + RAINNC"}
    close(scores(source | {"deaccumulate": True, "period": "24h"}, obs_file), by_lead(amounts))


def test_a_vector_member_by_member_from_files_of_one_part(tmp_path, obs_file):
    path = save(tmp_path / "f", [WIND.u10, WIND.v10[:, :5]])
    results = fx.run(job({"paths": path, "variable": "hypot(u10,v10)"}, obs_file))
    close(results.score[0].values, by_lead(np.sort(abs(MEMBERS.values), 0)[2, :5]))
    assert results.dropped.sel(reason="part of the variable missing") == 9
    close(
        fx.open_archive(path, "hypot(u10, v10)").transpose(*MEMBERS.dims).values,
        abs(MEMBERS.values[:, :5]),
    )


@pytest.mark.parametrize("header", ["a,b,c", "a+b,b,a"])
def test_columns_are_added_unless_one_has_that_name(header, tmp_path, fcst_file):
    first = 1 if "+" in header else 0.25
    rows = [
        f"{DAYS[d]},{IDS[s]},{first * OBS[d, s]},{0.75 * OBS[d, s]},9"
        for d, s in np.ndindex(OBS.shape)
    ]
    (path := tmp_path / "o.csv").write_text(
        "\n".join([f"time,station,{header}", *rows]), encoding="utf-8"
    )
    close(scores(fcst_file, {"paths": path, "variable": "a+b"}), by_lead())


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("u10+w10", "no variable 'w10'"),
        ("u10*v10", "no variable"),
        ("hypot(u10,v10)+u10", "takes a name"),
    ],
)
def test_anything_else_is_refused(variable, message, tmp_path, obs_file):
    with pytest.raises(fx.InputError, match=message):
        scores({"paths": save(tmp_path / "f", WIND), "variable": variable}, obs_file)


def test_a_request_knows_what_it_will_read(tmp_path):
    for day in (1, 2, 3):
        coords = {"time": [np.datetime64(f"2024-01-0{day}")], "x": np.arange(5)}
        part = xr.DataArray(np.ones((1, 5)), coords)
        xr.Dataset({"a": part, "b": part}).to_netcdf(tmp_path / f"{day}.nc")
    supply = SourcePipeline(catalogue_of(source_of(tmp_path, "a+b", {}), Indexer()))
    supply.preprocess(Preprocessing())
    supply.set_target(supply.places)
    assert supply.request(supply.offered[:2]).cost == (2 * 2, 2 * 2 * 5)
    assert supply.request(supply.offered[:0]).cost == (0, 0)
