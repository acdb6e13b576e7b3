"""A fault is never a missing value, and a secret is never shown."""

import shutil
from collections import Counter

import numpy as np
import pytest

import firm_xr as fx
from firm_xr.cli import main
from tests.archive.support import FCST, OBS, by_lead, forecast, job, observed, save, scores
from tests.remote.support import assert_right, forecast_store, write_zarr
from tests.support import case_scores, rain

SHARDED = {"chunks": (1, 3, 3), "shards": (3, 3, 3)}
SECRET = "hush4711"


@pytest.mark.parametrize("fault", [429, 503, "short", "shifted"])
def test_a_passing_fault_is_retried_and_a_lasting_one_is_an_error(fault, tmp_path, web, obs_file):
    forecast_store(tmp_path, **SHARDED)
    tries = Counter()

    def twice(path):
        tries[path] += 1
        return fault if tries[path] <= 2 else None

    web.fault = twice
    assert_right(scores(f"{web.url}/f.zarr", obs_file))
    web.fault = lambda path: fault if "/rain/c/1" in path else None
    cause = f"status {fault}" if isinstance(fault, int) else ""
    with pytest.raises(
        ValueError, match=f"f.zarr/rain/c/1/0/0 cannot be fetched: {cause}.*6 times"
    ):
        scores(f"{web.url}/f.zarr", obs_file, skip_bad=True)


def test_a_time_out(web, obs_file):
    web.fault = lambda path: "slow"
    with pytest.raises(ValueError, match="Timeout.*2 times"):
        fx.open_archive(f"{web.url}/obs/999.nc", storage_options={"timeout": 0.05, "retries": 1})


def test_only_a_404_is_a_fill(tmp_path, web, obs_file):
    forecast_store(tmp_path, chunks=(1, 3, 3))
    web.fault = lambda path: 404 if "/rain/c/1/" in path else None
    without = np.where(np.arange(6)[:, None, None] == 1, np.nan, FCST)
    np.testing.assert_allclose(scores(f"{web.url}/f.zarr", obs_file), by_lead(without))
    web.fault = lambda path: 403 if "/rain/c/1/" in path else None
    with pytest.raises(ValueError, match="rain/c/1/0/0 cannot be fetched: status 403"):
        scores(f"{web.url}/f.zarr", obs_file, skip_bad=True)


def test_a_server_without_ranges_or_etags(tmp_path, web, obs_file):
    forecast_store(tmp_path, **SHARDED)
    web.has_ranges = web.has_etags = False
    settings = {"output": tmp_path / "results.nc"}
    paths = f"{web.url}/f.zarr", f"{web.url}/obs/999.nc"
    assert_right(scores(*paths, **settings))
    save(obs_file, observed(OBS[::-1]))
    np.testing.assert_allclose(scores(*paths, **settings), by_lead(obs=OBS[::-1]))


@pytest.mark.parametrize("is_removed", [False, True])
def test_a_store_that_changes_after_it_is_opened(is_removed, tmp_path, web):
    forecast_store(tmp_path)
    opened = fx.open_archive(f"{web.url}/f.zarr")
    shutil.rmtree(tmp_path / "f.zarr")
    if not is_removed:
        write_zarr(forecast(FCST[:4]), tmp_path / "f.zarr")
    with pytest.raises(ValueError, match="has changed"):
        opened.load()


def test_a_rewritten_chunk_in_a_bucket_is_scored_again(tmp_path, upload, obs_file):
    forecast_store(tmp_path)
    settings = job(f"s3://{upload()}/f.zarr", obs_file, output=tmp_path / "results.nc")
    fx.run(settings)
    assert fx.run(settings).blocks_reused > 0
    changed = forecast(FCST + 4).drop_vars(["init_time", "lead_time", "station"])
    write_zarr(changed, tmp_path / "f.zarr", region={"init_time": slice(0, 6)})
    upload()
    np.testing.assert_allclose(fx.run(settings).score[0], by_lead(FCST + 4))


def test_finished_blocks_outlast_a_fault(tmp_path, web):
    days = {"time": np.datetime64("2020-01-01", "ns") + np.arange(1200) * np.timedelta64(1, "D")}
    fcst, obs = (rain(n, time=1200, station=2).assign_coords(days).rename("rain") for n in (1, 2))
    write_zarr(fcst, tmp_path / "f.zarr", encoding={"rain": {"chunks": (100, 2)}})
    settings = job(
        f"{web.url}/f.zarr", save(tmp_path / "o", obs), output=tmp_path / "r.nc", check=False
    )
    web.fault = lambda path: 500 if "/rain/c/11/" in path else None
    with pytest.raises(ValueError, match="status 500"):
        fx.run(settings)
    web.fault, web.log = lambda path: None, []
    with pytest.warns(UserWarning, match="only by its metadata"):
        results = fx.run(settings)
    assert 0 < results.blocks_reused < results.blocks
    assert not web.requests_for("/rain/c/0/")
    expected = case_scores(fcst.values, obs.values, thresholds=[5, 12], weights=[1, 4], alpha=0.7)
    assert results.score.item() == pytest.approx(np.nanmean(expected))


def test_secrets_reach_only_the_server(tmp_path, web, obs_file, capsys, monkeypatch):
    forecast_store(tmp_path)
    monkeypatch.chdir(tmp_path)
    web.fault = lambda path: None if path.endswith(f"?sig={SECRET}") else 403
    host = web.url.replace("//", f"//me:{SECRET}@")
    flags = [
        "--forecast",
        f"{host}/f.zarr?sig={SECRET}",
        "--obs",
        f"{host}/obs/999.nc?sig={SECRET}",
    ]
    flags += ["--forecast-storage-options", f"token={SECRET}=="]
    flags += ["--obs-storage-options", f'headers={{"X-Key": "{SECRET}"}}']
    flags += ["--thresholds", "5", "12", "--threshold-weights", "1", "4", "--alpha", "0.7"]
    assert main(["score", *flags, "-o", "out/results.nc"]) == 0
    assert main(["init", *flags, "-o", "out/job.toml"]) == 0
    assert main(["inspect", flags[1]]) == 0
    results = fx.archive.open_results("out/results.nc")
    assert_right(results.score[0])
    web.fault = lambda path: 403
    assert main(["score", *flags]) != 0
    assert main(["score", *flags, "--weights", flags[3]]) != 0
    assert main(["table", flags[3], *flags[8:]]) != 0
    shown = "".join(capsys.readouterr())
    assert "status 403" in shown
    assert SECRET not in shown + str(results.attrs) + str(results.input_path.values)
    written = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert len(written) > 2
    assert [path for path in written if SECRET.encode() in path.read_bytes()] == []


def test_urls_that_differ_only_in_their_query_are_different_files(web, obs_file):
    fx.open_archive([f"{web.url}/obs/999.nc?site={n}" for n in (1, 2)]).load()
    assert {path for path, _ in web.log} == {f"/obs/999.nc?site={n}" for n in (1, 2)}


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        (f"ftp://me:{SECRET}@127.0.0.1/a.nc", None, "must start with https://"),
        ("s3://a/b.nc", {"password": SECRET}, "unknown key"),
        ("s3://a/b.nc", {"anon": SECRET}, "must be true or false"),
        ("s3://a/b.nc", SECRET, "must be a table"),
    ],
)
def test_bad_options(path, options, message):
    with pytest.raises(ValueError, match=message) as error:
        fx.open_archive(path, storage_options=options)
    assert SECRET not in str(error.value)
