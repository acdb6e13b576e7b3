"""Each format behind a URL scores as brute force says, and only what is needed is fetched."""

import threading
from contextlib import nullcontext

import icechunk
import numpy as np
import pytest

import firm_xr as fx
from firm_xr.archive import _job_start
from firm_xr.runner import _runner
from firm_xr.storage import _clients
from tests.archive.support import FCST, each, forecast, observed, save, scores
from tests.readers import grib_support as grib
from tests.remote.support import assert_right, forecast_store, write_indexed, write_zarr

LAYOUTS = {
    "2": {"zarr_format": 2, "consolidated": True},
    "2, loose": {"zarr_format": 2, "consolidated": False},
    "3": {"consolidated": True},
    "3, loose and sharded": {"consolidated": False, "chunks": (1, 3, 1), "shards": (3, 3, 3)},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_zarr(layout, tmp_path, web, upload, obs_file):
    forecast_store(tmp_path, **LAYOUTS[layout])
    assert_right(scores(f"{web.url}/f.zarr/", obs_file))
    assert_right(scores(f"s3://{upload()}/f.zarr", obs_file))
    if "sharded" not in layout:
        chunks = web.requests_for(r"/rain/(c/)?\d")
        assert len(chunks) == len(set(chunks)) == 6


def test_the_bytes_are_foretold_and_counted(tmp_path, web, obs_file, monkeypatch):
    forecast_store(tmp_path)
    stages, said = [], []
    display = _runner.ProgressDisplay(lambda stage, *_: stages.append(stage), said.append)
    monkeypatch.setattr(_job_start, "progress_bar", lambda _: nullcontext(display))
    monkeypatch.setattr(_runner, "_LARGE_JOB_BYTES", 0)
    monkeypatch.setattr(_runner, "_show_bytes", str)
    scores(f"{web.url}/f.zarr", obs_file, check=False)
    assert f"hold {FCST.nbytes}." in said[0]
    assert stages[-1] == f"Scoring, {sum(size for _, size in web.log)} fetched"


def test_chunks_are_fetched_together(tmp_path, web, obs_file):
    forecast_store(tmp_path, chunks=(1, 3, 3))
    all_six = threading.Barrier(6, timeout=20)

    def wait_for_the_others(path):
        if "/rain/c/" in path:
            all_six.wait()

    web.fault = wait_for_the_others
    assert_right(scores(f"{web.url}/f.zarr", obs_file, check=False))


def test_a_loose_store_needs_a_listing(tmp_path, web, obs_file):
    forecast_store(tmp_path, consolidated=False)
    web.lists_folders = False
    with pytest.raises(ValueError, match="consolidate_metadata"):
        scores(f"{web.url}/f.zarr", obs_file)


@pytest.mark.parametrize("version", [2, 3])
def test_groups(version, tmp_path, web):
    for group, data in (("model/a", forecast()), ("seen", observed())):
        write_zarr(data, tmp_path / "both.zarr", group=group, zarr_format=version)
    web.lists_folders = False
    for store in (f"{web.url}/both.zarr", tmp_path / "both.zarr"):
        assert_right(
            scores({"paths": store, "variable": "model/a/rain"}, {"variable": "seen/rain"})
        )


def test_icechunk_is_read_at_one_snapshot(tmp_path, web, upload, obs_file):
    repository = icechunk.Repository.create(
        icechunk.local_filesystem_storage(str(tmp_path / "a/f"))
    )

    def commit(values):
        session = repository.writable_session("main")
        write_zarr(forecast(values), session.store, mode="w", consolidated=False)
        return session.commit("synthetic")

    commit(FCST)
    bucket = upload()
    for path in (tmp_path / "a/f", f"s3://{bucket}/a/f", f"{web.url}/a/f"):
        assert_right(scores(path, obs_file))
    opened = fx.open_archive(f"s3://{bucket}/a/f")
    commit(FCST + 1)
    upload()
    np.testing.assert_array_equal(opened, FCST)
    np.testing.assert_array_equal(fx.open_archive(f"s3://{bucket}/a/f"), FCST + 1)


def test_netcdf_and_tables_by_glob_and_folder(tmp_path, web, upload):
    save(tmp_path / "runs/2024", each(forecast(), "init_time"))
    observed().to_dataframe().to_csv(tmp_path / "obs.csv.gz")
    bucket = upload()
    obs = {"paths": f"{web.url}/obs.csv.gz", "variable": "rain", "stamp": "end"}
    for paths in (f"{web.url}/runs/*/9*.nc", f"s3://{bucket}/**/99?.nc", f"gs://{bucket}/runs"):
        assert_right(scores(paths, obs))
    with pytest.raises(ValueError, match=r"runs/1.nc is not found \(status 404"):
        scores(f"s3://{bucket}/runs/1.nc", obs)


@pytest.mark.parametrize("style", ["noaa", "ecmwf"])
def test_grib_is_read_by_its_index(style, tmp_path, web):
    for step in (6, 12):
        write_indexed(tmp_path / f"f{step}.grib2", grib.VALUES + step, step, style)
    obs = grib.observations(tmp_path, hours=(6, 12))
    warned = np.stack([grib.VALUES + 6, grib.VALUES + 12]) > 9
    expected = grib.expected(warned, np.stack([grib.VALUES > 9] * 2))
    source = {"paths": f"{web.url}/*.grib2", "variable": "tp"}
    assert grib.scored(source, obs) == expected
    whole = (tmp_path / "f12.grib2").stat().st_size
    assert whole not in [size for path, size in web.log if path == "/f12.grib2"]
    assert len(web.requests_for(r"f12\.grib2$")) <= 6
    with pytest.raises(ValueError, match="no variable 'rain', only t, tp"):
        grib.scored(source | {"variable": "rain"}, obs)


@pytest.mark.parametrize("kept", [slice(0, 10), slice(None, None, 2), slice(27, None)])
@pytest.mark.parametrize("style", ["noaa", "ecmwf"])
def test_an_index_that_lacks_lines_hides_nothing(style, kept, tmp_path, web):
    index = write_indexed(tmp_path / "f.grib2", grib.VALUES, 6, style)
    index.write_text("\n".join(index.read_text().splitlines()[kept]))
    with pytest.warns(UserWarning, match="does not fit"):
        values = fx.open_archive(f"{web.url}/f.grib2", "tp").values
    np.testing.assert_array_equal(values.squeeze(), grib.VALUES)


def test_without_credentials_nothing_is_signed_or_searched_for(tmp_path, upload, monkeypatch):
    save(tmp_path / "obs", observed())
    public, private = upload(), upload("private", access="private")
    assert fx.open_archive(f"s3://{private}/obs/999.nc").shape == (8, 3)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert _clients.bucket_settings("s3://any", {})["skip_signature"]
    assert fx.open_archive(f"s3://{public}/obs/999.nc").shape == (8, 3)
    with pytest.raises(ValueError, match="s3://private/obs/999.nc .* status 403"):
        fx.open_archive(f"s3://{private}/obs/999.nc")
    keys = {"key": "dummy", "secret": "dummy"}
    assert fx.open_archive(f"s3://{private}/obs/999.nc", storage_options=keys).shape == (8, 3)


def test_issued_warnings(tmp_path, web):
    (tmp_path / "w.csv").write_text(
        "issued,onset,expires,area,level\n2024-01-01T00:00Z,2024-01-01T06:00Z,2024-01-02T00:00Z,A,1\n"
    )
    assert len(fx.read_warnings(f"{web.url}/w.csv")) == 1


@pytest.mark.filterwarnings("ignore")
def test_each_worker_of_a_cluster_fetches_for_itself(tmp_path, web, upload):
    from distributed import LocalCluster

    forecast_store(tmp_path)
    save(tmp_path / "obs", observed())
    web.fault = lambda path: None if path.endswith("?sig=1") else 403
    paths = f"{web.url}/f.zarr?sig=1", f"s3://{upload()}/obs"
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        assert_right(scores(*paths, scheduler=cluster.scheduler_address, check=False))
        is_used = cluster.get_client().run(lambda: "obstore" in __import__("sys").modules)
    assert all(is_used.values())
