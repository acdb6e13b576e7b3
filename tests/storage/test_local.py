import os
from pathlib import Path

import pytest

from firm_xr.storage import LocalStorage, storage_for

DISK = storage_for("rain.nc")


@pytest.fixture
def digits(tmp_path):
    path = tmp_path / "digits.bin"
    path.write_bytes(b"0123456789")
    return path


def test_a_plain_path_is_on_the_local_disk(digits):
    assert isinstance(storage_for(digits), LocalStorage)
    assert DISK.local_path(digits) == digits


def test_kinds(tmp_path, digits):
    assert DISK.kind(digits) == "file"
    assert DISK.kind(tmp_path) == "folder"
    assert DISK.kind(tmp_path / "absent") == DISK.kind(digits / "inside") == "missing"


@pytest.mark.skipif(os.name != "posix", reason="it needs links and pipes")
def test_links_and_pipes(tmp_path, digits):
    link, broken, pipe = (tmp_path / name for name in ("link", "broken", "pipe"))
    link.symlink_to(digits)
    broken.symlink_to(tmp_path / "absent")
    os.mkfifo(pipe)
    assert [DISK.kind(path) for path in (link, broken, pipe)] == ["file", "missing", "special"]
    assert DISK.real_path(link) == DISK.real_path(digits)
    assert DISK.absolute_path(link) == str(link)


def test_listing(tmp_path):
    for name in ("a.nc", "2024/b.nc", "2024/c.txt", "old/d.nc"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert {path.name for path in DISK.glob(tmp_path / "**" / "*.nc")} == {"a.nc", "b.nc", "d.nc"}
    walked = set()
    for _, subfolders, files in DISK.walk(tmp_path):
        subfolders[:] = [name for name in subfolders if name != "old"]
        walked.update(files)
    assert walked == {"a.nc", "b.nc", "c.txt"}


def test_the_home_folder_is_spelt_out():
    assert DISK.expand("~/rain/*.nc") == Path.home() / "rain" / "*.nc"


def test_a_stamp_has_the_form_that_results_record(tmp_path, digits):
    state = digits.stat()
    assert DISK.stamp(digits) == f"10-{state.st_mtime_ns}-{state.st_ctime_ns}"
    assert DISK.stamp(tmp_path / "absent") == "unreadable"


def test_a_folders_stamp_follows_the_files_deep_in_it(tmp_path):
    (tmp_path / "rain").mkdir()
    chunk = tmp_path / "rain" / "0.0"
    chunk.write_bytes(b"1")
    before = DISK.stamp(tmp_path)
    assert DISK.stamp(tmp_path) == before
    chunk.write_bytes(b"12")
    assert DISK.stamp(tmp_path) != before


@pytest.mark.parametrize(("start", "stop"), [(0, 3), (4, 6), (8, 99), (20, 30), (5, 4)])
def test_ranges_are_as_slices(digits, start, stop):
    assert DISK.read_range(digits, start, stop) == b"0123456789"[start:stop]


def test_streams_and_views(digits):
    assert DISK.size(digits) == 10
    with DISK.open(digits) as stream:
        stream.seek(7)
        assert stream.read() == b"789"
    with DISK.byte_view(digits) as view:
        assert (len(view), view[1], view[8:12]) == (10, ord("1"), b"89")
        assert (view.find(b"45", 2), view.find(b"45", 5)) == (4, -1)
