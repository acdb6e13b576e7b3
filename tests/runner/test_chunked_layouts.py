"""However synthetic stores are chunked, a job gives one answer and reads each chunk about once."""

import tempfile
from collections import Counter

import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore

import firm_xr as fx
from firm_xr.readers import ChunkCache
from firm_xr.readers.named_arrays import _chunk_cache
from firm_xr.runner import ScoringSetup
from tests.archive.support import job
from tests.support import case_scores, rain

DAYS = xr.date_range("2024-01-01", periods=43)
GRID = {"lat": np.arange(8.0), "lon": np.arange(12.0)}
FCST = rain(1, init=40, lead=3, lat=8, lon=12).rename("rain")
FCST = FCST.assign_coords(**GRID, init=DAYS[:40], lead=("lead", [1, 2, 3], {"units": "days"}))
OBS = rain(2, time=42, lat=8, lon=12).rename("rain").assign_coords(**GRID, time=DAYS[1:])
PAIRED = OBS.values[np.arange(40)[:, None] + np.arange(3)]
CASES = case_scores(FCST.values, PAIRED, [5, 12], [1, 4], 0.7)


@pytest.fixture(autouse=True)
def blocks_of_four_runs(monkeypatch):
    monkeypatch.setattr("firm_xr.runner._plan.BLOCK_BYTES", FCST[:4].nbytes)


@pytest.fixture
def reads(monkeypatch):
    """How often each chunk of rain has been read, by its store, its key and its part of a shard."""
    counts, get = Counter(), LocalStore.get

    async def counted(store, key, prototype=None, byte_range=None):
        is_index = hasattr(byte_range, "suffix")
        if key.startswith("rain/c/") and not is_index:
            counts[store.root.name, key, repr(byte_range)] += 1
        return await get(store, key, prototype, byte_range)

    monkeypatch.setattr(LocalStore, "get", counted)
    return counts


def stored(array, path, **encoding):
    if path.suffix == ".nc":
        array.to_netcdf(path, encoding={"rain": {"zlib": True, "chunksizes": encoding["chunks"]}})
    else:
        array.to_zarr(path, encoding={"rain": encoding}, consolidated=False)
    return path


def at_random(array, rng):
    """The array with its dims in any order, and chunks and perhaps shards for it."""
    array = array.transpose(*map(str, rng.permutation(array.dims)))
    chunks = tuple(int(rng.choice([size, size // 2 + 1, size // 3])) for size in array.shape)
    if rng.random() < 0.5:
        return array, {"chunks": chunks}
    return array, {"chunks": chunks, "shards": tuple(n * int(rng.integers(1, 3)) for n in chunks)}


@pytest.mark.parametrize("seed", range(10))
def test_any_chunks_give_one_answer_in_few_reads(seed, reads, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(_chunk_cache, "_PIECE_BYTES", int(rng.choice([2_000, 2**24])))
    paths = []
    for name, array in {"fcst": FCST, "obs": OBS}.items():
        array, encoding = at_random(array, rng)
        paths.append(stored(array, tmp_path / f"{name}.zarr", **encoding))
    reads.clear()
    results = fx.run(job(*paths, output=tmp_path / "results.nc"))
    assert results.score.values[0] == pytest.approx(np.nanmean(CASES, axis=(0, 2, 3)), rel=1e-12)
    # Indexing looks at the first values of each store.
    assert reads and reads.total() <= len(reads) + 2
    assert not list(tmp_path.rglob("*.npy"))


@pytest.mark.parametrize("workers", [1, 2])
def test_netcdf_that_is_chunked_across_the_other_side(workers, tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    fcst = stored(FCST, tmp_path / "fcst.nc", chunks=(1, 1, 8, 12))
    obs = stored(OBS, tmp_path / "obs.nc", chunks=(42, 3, 5))
    score = fx.run(job(fcst, obs, workers=workers)).score.values[0]
    assert score == pytest.approx(np.nanmean(CASES, axis=(0, 2, 3)), rel=1e-12)
    assert not list((tmp_path / "temporary").rglob("*.npy"))


@pytest.mark.filterwarnings("ignore::firm_xr.MissingLabelsWarning")
@pytest.mark.parametrize("places", ["stations", "part of the grid", "another grid"])
def test_only_the_chunks_under_the_scored_places_are_read(places, reads, tmp_path):
    rows, columns, settings = [0, 1], [0, 1, 2], {}
    obs = OBS.isel(lat=rows, lon=columns)
    if places == "stations":
        obs = obs.stack(station=["lat", "lon"]).reset_index("station")
    elif places == "another grid":
        obs, settings = (
            obs.assign_coords(lon=obs.lon + 0.2),
            {"regrid": {"target": "observations", "method": "nearest"}},
        )
    obs.to_netcdf(tmp_path / "obs.nc")
    fcst = stored(FCST, tmp_path / "fcst.zarr", chunks=(40, 3, 4, 4))
    reads.clear()
    score = fx.run(job(fcst, tmp_path / "obs.nc", **settings)).score.values[0]
    assert score == pytest.approx(np.nanmean(CASES[..., :2, :3], axis=(0, 2, 3)), rel=1e-12)
    assert len(reads) == 1 and reads.total() <= 2


def test_without_room_on_the_disk_chunks_are_read_again(reads, tmp_path, monkeypatch):
    monkeypatch.setattr(_chunk_cache, "SPARE_DISK_BYTES", 2**70)
    fcst = stored(FCST, tmp_path / "fcst.zarr", chunks=(40, 3, 4, 4))
    score = fx.run(job(fcst, stored(OBS, tmp_path / "obs.nc", chunks=(1, 8, 12)))).score.values[0]
    assert score == pytest.approx(np.nanmean(CASES, axis=(0, 2, 3)), rel=1e-12)
    assert min(reads.values()) >= 10


def test_chunks_that_are_done_with_leave_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(_chunk_cache, "ROOMY_BYTES", 0)
    monkeypatch.setattr("firm_xr.runner._plan.BLOCK_BYTES", FCST[:1].nbytes)
    counts, trim = [], ChunkCache.trim

    def counted(cache, unused_since):
        trim(cache, unused_since)
        counts.append(len(list(cache.folder.glob("*.npy"))))

    monkeypatch.setattr(ChunkCache, "trim", counted)
    fcst = stored(FCST, tmp_path / "fcst.nc", chunks=(4, 3, 8, 12))
    fx.run(job(fcst, stored(OBS, tmp_path / "obs.nc", chunks=(1, 8, 12)), check=False))
    assert 1 <= max(counts) <= 3  # of ten


def tiled_job(tmp_path, monkeypatch, chunks):
    """A job whose files have these chunks on the grid, with weights, regions and persistence."""
    monkeypatch.setattr("firm_xr.runner._plan.BLOCK_BYTES", FCST[:24].nbytes)
    weights = xr.DataArray(1 + GRID["lat"], {"lat": GRID["lat"]}, name="w")
    regions = xr.DataArray(np.arange(96).reshape(8, 12) // 30, GRID, name="region")
    xr.merge([weights, regions]).to_netcdf(tmp_path / "fixed.nc")
    name = "x".join(map(str, chunks))
    fcst = stored(FCST, tmp_path / f"fcst{name}.zarr", chunks=(20, 3, *chunks))
    obs = stored(OBS, tmp_path / f"obs{name}.zarr", chunks=(21, *chunks))
    fixed = {"weights": f"{tmp_path}/fixed.nc:w", "by": [f"{tmp_path}/fixed.nc:region"]}
    return job(fcst, obs, persistence=True, output=tmp_path / f"{name}.nc", **fixed)


def sums_of(results):
    return results.drop_vars([name for name in results.variables if name.startswith("input_")])


@pytest.mark.parametrize("chunks", [(4, 6), (5, 12)])
def test_tiles_give_the_maps_regions_and_worst_cases_of_whole_fields(chunks, tmp_path, monkeypatch):
    tiles, within = set(), ScoringSetup.within
    monkeypatch.setattr(
        ScoringSetup, "within", lambda setup, tile: tiles.add(tile.number) or within(setup, tile)
    )
    whole = fx.run(tiled_job(tmp_path, monkeypatch, (8, 12)))
    assert not tiles
    tiled = fx.run(tiled_job(tmp_path, monkeypatch, chunks))
    assert len(tiles) > 1
    xr.testing.assert_allclose(sums_of(tiled), sums_of(whole), rtol=1e-12)


def test_a_rerun_reuses_the_maps_of_tiles(tmp_path, monkeypatch):
    settings = tiled_job(tmp_path, monkeypatch, (4, 12))
    first, again = fx.run(settings), fx.run(settings)
    assert again.attrs["blocks_reused"] == first.attrs["blocks"]
    xr.testing.assert_allclose(sums_of(again), sums_of(first), rtol=1e-12)


def test_time_series_are_read_once_without_the_disk(reads, tmp_path, monkeypatch):
    monkeypatch.setattr(_chunk_cache, "SPARE_DISK_BYTES", 2**70)
    monkeypatch.setattr("firm_xr.runner._plan.BLOCK_BYTES", OBS.nbytes // 4)
    fcst = stored(OBS + 1, tmp_path / "fcst.zarr", chunks=(21, 2, 3))
    obs = stored(OBS, tmp_path / "obs.zarr", chunks=(21, 4, 3))
    reads.clear()
    score = fx.run(job(fcst, obs, check=False)).score.item()
    expected = case_scores(OBS.values + 1, OBS.values, [5, 12], [1, 4], 0.7)
    assert score == pytest.approx(np.nanmean(expected), rel=1e-12)
    assert len(reads) == 32 + 16 and max(reads.values()) == 1
