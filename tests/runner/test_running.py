"""Resuming, rerunning, workers, bad files and the results file."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.runner import _plan, _pooled_checkpoints
from tests.archive.support import (
    FCST,
    SERVICE,
    assert_same_sums,
    by_lead,
    case_by_case,
    each,
    forecast,
    job,
    long_runs,
    observed,
    save,
    scores,
)
from tests.support import close

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    settings, fcst, obs = long_runs(folder)
    return folder, fcst, obs, fx.run(settings | {"output": None})


@pytest.fixture
def archive(pristine, tmp_path):
    shutil.copytree(pristine[0], tmp_path, dirs_exist_ok=True)
    return job(str(tmp_path / "fcst"), str(tmp_path / "obs"), output=str(tmp_path / "results.nc"))


def redone(settings):
    """Run again, check against a clean run, and count the blocks that were computed."""
    results = fx.run(settings)
    assert_same_sums(fx.open_results(settings["output"]), fx.run(settings | {"output": None}))
    return results.blocks - results.blocks_reused


def test_blocks_add_up_to_the_notebooks_answer(pristine, archive, monkeypatch):
    _, fcst, obs, clean = pristine
    expected = fx.score(fcst, obs, fx.Service(**SERVICE), preserve_dims=["lead", "lat", "lon"])
    monkeypatch.setattr(_plan, "BLOCK_BYTES", 400)  # one field at a time
    tiny = fx.run(archive | {"end": "2024-01-09"})
    assert (clean.blocks, tiny.blocks) == (3, 15)
    close(fx.archive.summarize(clean, preserve_dims=expected.dims).score[0], expected)
    close(tiny.time_table, clean.time_table.sel(valid_time=tiny.valid_time))


def test_a_rerun_redoes_only_what_changed(pristine, archive, tmp_path):
    _, fcst, obs, _ = pristine
    newest = (tmp_path / "fcst" / "930.nc").rename(tmp_path / "held")
    assert (redone(archive), redone(archive)) == (3, 0)
    newest.rename(tmp_path / "fcst" / "930.nc")
    assert redone(archive) == 1

    path = tmp_path / "fcst" / "999.nc"
    before = path.stat()
    (fcst[0] + 9).rename("rain").to_netcdf(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert redone(archive) == 1
    assert redone(archive | {"service": SERVICE | {"alpha": 0.6}}) == 3

    archive["observations"] = tmp_path / "all.nc"
    obs[:-2].to_netcdf(tmp_path / "all.nc")
    redone(archive)
    obs.to_netcdf(tmp_path / "all.nc")  # late observations, in a file that every block reads
    assert redone(archive) == 1
    (obs + (obs.time == obs.time[0])).to_netcdf(tmp_path / "all.nc")
    assert redone(archive) == 1
    assert len(list((tmp_path / ".results.nc.work").glob("*.npz"))) == 3


def test_damaged_work_is_redone(archive, tmp_path):
    fx.run(archive)
    next((tmp_path / ".results.nc.work").glob("*.npz")).write_bytes(b"PK")
    (tmp_path / ".results.nc.work" / "index.json").write_text("{")
    assert redone(archive) == 1


def test_a_killed_run_resumes(pristine, archive):
    script = """
import json, os, signal, sys
import firm_xr as fx
from firm_xr.runner._checkpoints import Checkpoints
save = Checkpoints.save
Checkpoints.save = lambda *a: (save(*a), os.kill(os.getpid(), signal.SIGKILL))
fx.run(json.loads(sys.argv[1]))
"""
    command = [sys.executable, "-c", script, json.dumps(archive | {"workers": 2})]
    # Capturing waits for every process that holds the pipe, so this also shows no orphans.
    assert subprocess.run(command, capture_output=True, timeout=100).returncode == -signal.SIGKILL
    assert not Path(archive["output"]).exists()
    results = fx.run(archive)
    assert results.blocks_reused == 1
    assert_same_sums(results, pristine[3])


def test_local_workers(pristine, archive):
    assert_same_sums(fx.run(archive | {"workers": 2}), pristine[3])


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_survives_a_killed_worker(pristine, archive):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        killed = []

        def kill_a_busy_worker():
            for _ in range(20_000):
                busy = [w.address for w in list(cluster.scheduler.workers.values()) if w.processing]
                if busy:
                    killed.append(
                        next(n.pid for n in cluster.workers.values() if n.worker_address == busy[0])
                    )
                    return os.kill(killed[0], signal.SIGKILL)
                time.sleep(0.002)
            return None

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        results = fx.run(archive | {"scheduler": cluster.scheduler_address})
        killer.join()
    assert killed
    assert_same_sums(results, pristine[3])


def test_a_bad_block_keeps_the_finished_work(pristine, archive, tmp_path):
    path, last = tmp_path / "fcst" / "930.nc", pristine[1][-1].rename("rain")
    last.to_netcdf(path, encoding={"rain": {"fletcher32": True}})
    content = bytearray(path.read_bytes())
    content[content.index(last.values.tobytes()) + 5] ^= 0xFF
    path.write_bytes(content)
    with pytest.raises(fx.InputError, match="930.nc cannot be read"):
        fx.run(archive)
    with pytest.warns(fx.InputWarning, match="Skipped.*930.nc"):
        results = fx.run(archive | {"skip_bad": True})
    assert results.blocks_reused == 2
    assert results.input_path[results.input_problem != ""].item() == str(path)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("size", [0, 200, -16])
def test_a_cut_off_file_stops_the_run_or_is_skipped(form, size, tmp_path, obs_file):
    array = forecast().assign_coords(lead_time=("lead_time", [1, 2, 3], {"units": "days"}))
    folder = save(tmp_path / "f", each(array, "init_time"), format=form)
    (folder / "994.nc").write_bytes((folder / "994.nc").read_bytes()[:size])
    with pytest.raises(fx.InputError, match="994.nc cannot be read"):
        scores(folder, obs_file)
    with pytest.warns(fx.InputWarning, match="Skipped.*994.nc"):
        close(scores(folder, obs_file, skip_bad=True), by_lead(FCST[:5]))


def test_only_a_results_file_is_replaced(fcst_file, obs_file, tmp_path):
    (tmp_path / "notes.nc").write_text("mine")
    (tmp_path / "link.nc").symlink_to(obs_file / "999.nc")
    for path in (tmp_path / "notes.nc", fcst_file / "999.nc", tmp_path / "link.nc"):
        before = path.read_bytes()
        with pytest.raises(fx.InputError, match="not a results file"):
            scores(fcst_file, obs_file, output=path)
        assert path.read_bytes() == before
    for _ in range(2):  # among the inputs, it is not taken for one
        close(scores(fcst_file, obs_file, output=fcst_file / "results.nc"), by_lead())


def test_kept_results_and_job_files_open(tmp_path):
    save(tmp_path / "forecasts", forecast())
    save(tmp_path / "observations", observed())
    fresh = fx.run(shutil.copy(FIXTURES / "job-v1.toml", tmp_path))
    for results in (*(fx.open_results(FIXTURES / f"results-v{n}.nc") for n in (1, 2)), fresh):
        close(results.score[0].values, by_lead())
        places = fx.archive.summarize(results, preserve_dims="station")
        close(places.score[0].values, np.nanmean(case_by_case(), axis=(0, 1)))
        assert fx.archive.contingency(results, preserve_dims=[]).sum() == places["count"].sum()
        assert fx.archive.service_of(results) == fx.Service(**SERVICE, units="mm")


def test_a_newer_format_is_refused(tmp_path):
    results = xr.load_dataset(FIXTURES / "results-v1.nc")
    results.assign_attrs(firm_xr_results_version=99).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(fx.InputError, match="version 99.*Upgrade"):
        fx.open_results(tmp_path / "new.nc")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wrokers": 2}, "Did you mean 'workers'"),
        ({"alpha": 0.5}, r"belongs under \[service\]"),
        ({"service": SERVICE | {"treshold_weights": [1]}}, "Did you mean 'threshold_weights'"),
        ({"forecasts": {"a": {"paths": "x", "knd": "cdf"}}}, "'forecasts.a.knd'.*'kind'"),
        ({"skip_bad": "no"}, "true or false"),
        ({"workers": 10**6}, "from 1 to 1024"),
        ({"format_version": 99}, "Upgrade"),
        ({"start": "soon"}, "start needs a date"),
        ({"preserve": ["staton"]}, "Did you mean 'station'"),
        ({"preserve": ["station", "time"]}, "never by place and time"),
        ({"observations": "nowhere/*.nc"}, "is not found"),
        ({"forecasts": {str(n): "x" for n in range(201)}}, "limit of 200"),
    ],
)
def test_a_bad_job_says_why(change, message, fcst_file, obs_file):
    with pytest.raises(fx.InputError, match=message):
        fx.run(job(fcst_file, obs_file) | change)


def test_an_enormous_field_is_refused_unread(tmp_path, obs_file):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "big.nc", "w") as file:
        file.createVariable(
            "rain", "f4", [file.createDimension(dim, 10**6) for dim in "yx"], chunksizes=(9, 9)
        )
    with pytest.raises(fx.InputError, match="over the limit"):
        scores(tmp_path / "big.nc", obs_file)


def test_the_maps_of_many_blocks_are_kept_in_a_few_files(pristine, archive, tmp_path, monkeypatch):
    monkeypatch.setattr(_plan, "_FEW_TIMES", 2)
    monkeypatch.setattr(_pooled_checkpoints, "_SMALL", 0)
    work, last = tmp_path / ".results.nc.work", sorted((tmp_path / "fcst").iterdir())[:6]
    for path in last:
        path.rename(tmp_path / path.name)
    blocks = fx.run(archive).blocks
    for path in last[::-1]:  # a day at a time
        (tmp_path / path.name).rename(path)
        results = fx.run(archive)
        assert results.blocks - results.blocks_reused == 1
        assert len(list(work.glob("*.pool"))) <= 6 < blocks
    assert_same_sums(results, pristine[3])
    (pristine[1][0] + 9).rename("rain").to_netcdf(tmp_path / "fcst" / "999.nc")
    assert 1 < redone(archive) < blocks / 2
    next(work.glob("*.pool")).write_bytes(b"PK")
    assert 0 < redone(archive) < blocks / 2
