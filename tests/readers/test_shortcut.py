"""Raw chunks are inflated by our own code, which must give just what netCDF4 does."""

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.kernels import without_default_fill
from firm_xr.readers._file_errors import UnreadableFileError
from firm_xr.readers._formats import open_reader, read_slabs
from firm_xr.readers._reader import FileVersion
from firm_xr.readers._source import Source
from firm_xr.readers.netcdf import _shortcut
from firm_xr.storage import storage_for

SIZES = {"time": 7, "lat": 13, "lon": 18}
ORDERS = {"<": "little", ">": "big"}


@pytest.fixture(autouse=True)
def inflated(monkeypatch):
    """The corners of the chunks that we inflated ourselves, however small they are."""
    monkeypatch.setattr(_shortcut, "LEAST_CHUNK_BYTES", 1)
    corners, original = [], _shortcut.DeflatedChunks._inflated

    def noted(self, corner):
        values = original(self, corner)
        corners.append(corner)
        return values

    monkeypatch.setattr(_shortcut.DeflatedChunks, "_inflated", noted)
    return corners


def write(path, dtype="<f4", dims=tuple(SIZES), times=7, attrs=None, group=None, **options):
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in SIZES.items():
            file.createDimension(dim, None if dim == "time" else size)
            file.createVariable(dim, "f8", dim)[:] = np.arange(size)
        file["time"].units = "days since 2024-01-01"
        home = file.createGroup(group) if group else file
        options = {"compression": "zlib", "endian": ORDERS[dtype[0]], **options}
        rain = home.createVariable("rain", np.dtype(dtype), dims, **options)
        rain.setncatts(attrs or {})
        rain.set_auto_maskandscale(False)
        shape = [(SIZES | {"time": times})[dim] for dim in dims]
        rain[tuple(map(slice, shape))] = (
            np.random.default_rng(0).uniform(0, 100, shape).astype(dtype)
        )
    return path


def ours(path, records, points=None):
    file, source = FileVersion(path, storage_for(path).stamp(path)), Source("obs", "obs")
    with open_reader(file, source) as reader:
        (group,) = reader.groups()
    with read_slabs(file, source, group.shortcut, np.array(records), points) as slabs:
        found = {
            row: own for slab in slabs for row, own in zip(slab.rows, slab.values, strict=True)
        }
    return without_default_fill(np.array([found[row][0] for row in range(len(records))]))


def theirs(path, name="rain"):
    with netCDF4.Dataset(path) as file:
        values = np.moveaxis(file[name][:], file[name].dimensions.index("time"), 0)
    return values.astype(float).filled(np.nan).reshape(7, -1)


@pytest.mark.parametrize("seed", range(40))
def test_any_chunks_give_what_netcdf4_does(tmp_path, seed, inflated):
    rng = np.random.default_rng(seed)
    dims = tuple(map(str, rng.permutation(list(SIZES))))
    dtype = rng.choice(list(ORDERS)) + rng.choice(["i1", "u1", "i2", "u2", "i4", "i8", "f4", "f8"])
    path = write(
        tmp_path / "a.nc",
        dtype.replace(">", "<") if dtype[-1] == "1" else dtype,
        dims,
        attrs={"scale_factor": 0.25, "add_offset": 3.0, "missing_value": np.array(7, dtype[1:])}
        if seed % 3
        else {},
        chunksizes=[rng.integers(2, SIZES[dim] + 1) for dim in dims],
        shuffle=bool(seed % 2),
        complevel=rng.integers(1, 10),
    )
    records, points = rng.permutation(7)[:4], rng.permutation(13 * 18)[: rng.integers(1, 9)]
    np.testing.assert_array_equal(ours(path, records), theirs(path)[records])
    np.testing.assert_array_equal(ours(path, records, points), theirs(path)[records][:, points])
    assert inflated


@pytest.mark.parametrize("options", [{"fletcher32": True}, {"compression": None}, {"times": 4}])
def test_checksums_and_short_variables_are_left_to_netcdf4(tmp_path, options, inflated):
    path = write(tmp_path / "a.nc", chunksizes=(2, 5, 5), **options)
    np.testing.assert_array_equal(ours(path, range(7)), theirs(path))
    assert not inflated


def test_unwritten_chunks_are_missing(tmp_path):
    path = write(tmp_path / "a.nc", chunksizes=(1, 13, 9), times=2, fill_value=-1)
    with netCDF4.Dataset(path, "a") as file:
        file["rain"][6, :, 9:] = 5
    assert np.isnan(theirs(path)).mean() == 4.5 / 7
    np.testing.assert_array_equal(ours(path, range(7)), theirs(path))


def test_a_variable_in_a_group(tmp_path, inflated):
    path = write(tmp_path / "a.nc", group="surface")
    np.testing.assert_array_equal(ours(path, range(7)), theirs(path, "surface/rain"))
    assert inflated


def test_a_chunk_that_skipped_its_filters(tmp_path):
    path = write(tmp_path / "a.nc", chunksizes=(1, 13, 18))
    with h5py.File(path, "a") as file:
        file["rain"].id.write_direct_chunk((3, 0, 0), np.full(13 * 18, 2, "<f4").tobytes(), 3)
    assert (ours(path, [3]) == 2).all()


@pytest.mark.parametrize("share", [0, 0.5, 0.999])
@pytest.mark.parametrize("has_checksum", [False, True])
def test_a_damaged_chunk_is_refused(tmp_path, share, has_checksum):
    path = write(tmp_path / "a.nc", chunksizes=(1, 13, 18), fletcher32=has_checksum)
    with h5py.File(path) as file:
        chunk = file["rain"].id.get_chunk_info(2)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + int(share * chunk.size)] ^= 0x55
    path.write_bytes(content)
    with pytest.raises(UnreadableFileError, match=r"a\.nc"):
        ours(path, range(7))


def test_only_the_chunks_that_hold_stations_are_read(tmp_path, inflated):
    path = write(tmp_path / "fcst.nc", chunksizes=(7, 3, 3))
    where = {"lat": ("station", [1.0, 11.0, 1.0]), "lon": ("station", [1.0, 16.0, 2.0])}
    at_stations = xr.load_dataarray(path).sel(
        {name: xr.Variable(*own) for name, own in where.items()}
    )
    (obs := (100 - at_stations).assign_coords(station=["a", "b", "c"])).to_netcdf(
        tmp_path / "obs.nc"
    )
    service = fx.Service([30, 60], [1, 4], 0.75)
    results = fx.run(
        {
            "service": service,
            "forecasts": {"a": str(path)},
            "observations": str(tmp_path / "obs.nc"),
            "check": False,  # which would read its own sample
        }
    )
    assert results.score.item() == pytest.approx(fx.score(at_stations, obs, service).item())
    assert sorted(inflated) == [(0, 0, 0), (0, 9, 15)]
