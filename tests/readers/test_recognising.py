"""A file is known by its content, however it is named or packed."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import iris_sample_data
import numpy as np
import pytest

import firm_xr as fx
from firm_xr.readers import _unpacking
from tests.archive.support import DAYS, OBS, by_lead, each, job, observed, save, scores
from tests.support import close

TABLE = observed().to_series().to_csv(date_format="%Y-%m-%d %H:%M").encode()
PROSE = b"These data come with no warranty.\nCopy them freely, with credit.\n"


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name + ".txt", content)
    return stream.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w", format=tarfile.GNU_FORMAT) as tar:
        member = tarfile.TarInfo("a.nc")
        member.size = len(content)
        tar.addfile(member, io.BytesIO(content))
    return stream.getvalue()


PACKINGS = {
    "a.bin": bytes,
    "a": bytes,
    "a.nc": bytes,
    "a.dat.gz": gzip.compress,
    "a.csv": bz2.compress,
    "a.xz": lzma.compress,
    "a.zip": lambda content: zipped(Metadaten_Geographie=TABLE[:60], produkt_rr=content),
    "a.gz.zip": lambda content: zipped(a=gzip.compress(content), README=PROSE),
}


@pytest.mark.parametrize("name", PACKINGS)
@pytest.mark.parametrize("is_table", [False, True])
def test_any_name_and_packing_scores_alike(name, is_table, tmp_path, fcst_file, obs_file):
    content = TABLE if is_table else (obs_file / "999.nc").read_bytes()
    (folder := tmp_path / "o").mkdir()
    (folder / name).write_bytes(PACKINGS[name](content))
    for sidecar in ("a.idx", "a.md5", "SHA256SUMS", "map.png", "job.toml", "a.nc.part"):
        (folder / sidecar).write_bytes(PROSE)
    close(scores(fcst_file, folder), by_lead())


@pytest.mark.parametrize("size", [512, 8192])
def test_hdf5_after_a_user_block(size, fcst_file, obs_file):
    path = obs_file / "999.nc"
    path.write_bytes(PROSE.ljust(size) + path.read_bytes())
    close(scores(fcst_file, obs_file), by_lead())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"ISMD01 EDZW 010000\r\r\nBUFR\0\0\x60\4", "BUFR"),
        (b"II*\0\x08\0\0\0", "GeoTIFF"),
        (b"\x0e\x03\x13\x01", "HDF4"),
        (b"\xd0\xcf\x11\xe0\xa1", "xls"),
        (gzip.compress(tarred(b"\x89HDF\r\n\x1a\n"), mtime=0), "tar archive"),
        (b"\n<!DOCTYPE html><title>404</title>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (zipped(a=TABLE, b=TABLE), r"2 data files \(a.txt, b.txt\)"),
        (gzip.compress(TABLE, mtime=0)[:-20], "ended before"),
        (bytes(range(256)), "not NetCDF"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_what_is_not_read_is_named(content, words, tmp_path):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(fx.InputError, match=f"a.nc cannot be read.*{words}"):
        fx.open_archive(tmp_path)


def test_a_real_pp_file_is_named():
    with pytest.raises(fx.InputError, match="Met Office PP"):
        fx.open_archive(f"{iris_sample_data.path}/air_temp.pp")


@pytest.mark.parametrize(("name", "content"), [("README", PROSE), ("dem.tif", b"II*\0")])
def test_a_stray_file_is_passed_over_unless_it_was_named(name, content, fcst_file, obs_file):
    (obs_file / name).write_bytes(content)
    with pytest.warns(fx.InputWarning, match=f"Passed over.*{name}"):
        close(scores(fcst_file, obs_file), by_lead())
    with pytest.raises(fx.InputError, match=name):
        scores(fcst_file, {"paths": [obs_file, obs_file / name]})


def test_messages_name_the_users_file(tmp_path):
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(TABLE + b"2024-02-30 00:00,a,1\n"))
    with pytest.raises(fx.InputError, match=f"^{path}.*2024-02-30") as caught:
        fx.open_archive(path)
    assert "firm-xr-" not in str(caught.value).replace(str(path), "")


def test_a_packed_file_keeps_its_warnings(tmp_path):
    edges = np.stack([DAYS, DAYS + np.timedelta64(1, "D")], 1)
    path = (
        save(tmp_path, observed().to_dataset().assign(time_bnds=(("time", "nv"), edges))) / "999.nc"
    )
    path.write_bytes(gzip.compress(path.read_bytes()))
    with pytest.warns(fx.InputWarning, match="not at the end of their bounds"):
        fx.open_archive(path)


@pytest.mark.skipif(sys.platform != "linux", reason="it counts the entries of /proc")
def test_a_damaged_file_is_not_left_open(obs_file):
    os.truncate(obs_file / "999.nc", 3000)
    before = set(Path("/proc/self/fd").iterdir())
    with pytest.raises(fx.InputError, match="999.nc cannot be read"):
        fx.open_archive(obs_file)
    assert set(Path("/proc/self/fd").iterdir()) <= before


def packed_days(folder):
    for path in save(folder, each(observed(), "time")).iterdir():
        path.write_bytes(gzip.compress(path.read_bytes()))
    return folder


def test_each_file_is_unpacked_once_within_bounds(tmp_path, fcst_file, monkeypatch):
    copy, copies = _unpacking._copy, []
    monkeypatch.setattr(_unpacking, "_copy", lambda *own: copies.append(own[1]) or copy(*own))
    fx.run(job(fcst_file, packed_days(tmp_path / "a"), workers=1))
    assert len(copies) == 8
    monkeypatch.setattr(_unpacking, "_KEPT_BYTES", 1)
    close(scores(fcst_file, packed_days(tmp_path / "b"), workers=1), by_lead())
    assert len(list(copies[0].parent.iterdir())) == 1
    monkeypatch.setattr(_unpacking, "MOST_UNPACKED_BYTES", 100)
    with pytest.raises(fx.InputError, match="unpacks to over 100 bytes"):
        scores(fcst_file, packed_days(tmp_path / "c"))


def test_workers_leave_nothing_behind(tmp_path, fcst_file):
    (scratch := tmp_path / "scratch").mkdir()
    settings = job(str(fcst_file), str(packed_days(tmp_path / "o")), workers=2)
    command = [sys.executable, "-c", f"import firm_xr; firm_xr.run({settings})"]
    subprocess.run(command, check=True, env={**os.environ, "TMPDIR": str(scratch)})
    assert not list(scratch.iterdir())


def test_a_zipped_grid_is_told_from_what_describes_it(tmp_path):
    def packed(suffix, content):
        with zipfile.ZipFile(path := tmp_path / f"{suffix}.zip", "w") as archive:
            archive.writestr(f"ppt.{suffix}", content)
            for beside in ("hdr", "stx", "xml", "info.txt", "stn.csv"):
                archive.writestr(f"ppt.{beside}", PROSE)
        return path

    with pytest.raises(fx.InputError, match=r"ESRI binary grid.*unpacked.*rasterio"):
        fx.open_archive(packed("bil", np.full(99, -9999, np.float32).tobytes()))
    observed().to_netcdf(tmp_path / "plain.nc")
    close(fx.open_archive(packed("nc", (tmp_path / "plain.nc").read_bytes())), OBS)
