"""Where the values of synthetic messages lie."""

from itertools import product

import eccodes
import numpy as np
import pytest

import firm_xr as fx
from firm_xr.conventions import unit_vectors
from tests.readers.grib_support import (
    LATS,
    LONS,
    VALUES,
    encoded,
    field,
    observations,
    scored,
    write,
)

FLAGS = ("iScansNegatively", "jScansPositively", "jPointsAreConsecutive", "alternativeRowScanning")


def scanned(array, westward, northward, by_column, alternates):
    """An array whose first point is north-west, in the order of a scanning mode."""
    array = array[:: -1 if northward else 1, :: -1 if westward else 1]
    lines = array.T if by_column else array
    return np.concatenate(
        [own[::-1] if alternates and n % 2 else own for n, own in enumerate(lines)]
    )


def positions(message):
    handle = eccodes.codes_new_from_message(message)
    found = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")]
    eccodes.codes_release(handle)
    return found


@pytest.mark.parametrize("mode", list(product((0, 1), repeat=4)))
def test_every_scanning_mode(mode, tmp_path):
    keys = dict(zip(FLAGS, mode, strict=True))
    for name, angles in zip(("longitude", "latitude"), np.meshgrid(LONS, LATS), strict=True):
        first, *_, last = scanned(angles, *mode)
        keys |= {f"{name}OfFirstGridPointInDegrees": first, f"{name}OfLastGridPointInDegrees": last}
    array = fx.open_archive(write(tmp_path / "f", field(scanned(VALUES, *mode), **keys)))
    np.testing.assert_array_equal(array.sel(latitude=LATS, longitude=LONS)[0], VALUES)


def test_a_grid_across_greenwich(tmp_path):
    keys = {"longitudeOfFirstGridPointInDegrees": 359.5, "longitudeOfLastGridPointInDegrees": 0.5}
    assert fx.open_archive(write(tmp_path / "f", field(**keys))).longitude.values.tolist() == [
        -0.5,
        0,
        0.5,
    ]


def test_a_mode_that_the_corners_contradict(tmp_path):
    with pytest.raises(fx.InputError, match="jScansPositively"):
        fx.open_archive(write(tmp_path / "f", field(jScansPositively=1)))


STEPS = {"Nx": 3, "Ny": 4, "DxInMetres": 50_000, "DyInMetres": 40_000, "jScansPositively": 1}
CONE = {"LaDInDegrees": 45, "Latin1InDegrees": 30, "Latin2InDegrees": 60, "LoVInDegrees": 10}
SOUTH = {"projectionCentreFlag": 128, "orientationOfTheGridInDegrees": 0}
PROJECTIONS = {
    "north polar": ("polar_stereographic_sfc_grib2", 50, STEPS | {"LaDInDegrees": 60}),
    "south polar": ("polar_stereographic_sfc_grib2", -50, STEPS | SOUTH | {"LaDInDegrees": -60}),
    "Lambert": ("GRIB2", 50, {"gridType": "lambert", "shapeOfTheEarth": 5} | STEPS | CONE),
    "equal area": (
        "GRIB2",
        50,
        {"gridType": "lambert_azimuthal_equal_area", "shapeOfTheEarth": 4, "Nx": 3, "Ny": 4}
        | {"Dx": 2_000_000, "Dy": 3_000_000, "standardParallelInDegrees": 54.9}
        | {"centralLongitudeInDegrees": -2.5, "jScansPositively": 1},
    ),
}


@pytest.mark.parametrize("name", PROJECTIONS)
def test_projected_grids_from_either_end(name, tmp_path):
    sample, latitude, keys = PROJECTIONS[name]

    def message(north, east, values, **more):
        first = {
            "latitudeOfFirstGridPointInDegrees": north,
            "longitudeOfFirstGridPointInDegrees": east,
        }
        return encoded(sample, keys | first | more, values)

    usual = message(latitude, 15, VALUES)
    north, east = positions(usual)
    backward = message(
        north[-1], east[-1], VALUES.ravel()[::-1], jScansPositively=0, iScansNegatively=1
    )
    for step, own in ((1, usual), (-1, backward)):
        array = fx.open_archive(write(tmp_path / f"f{step}", own))[0, ::step, ::step]
        np.testing.assert_array_equal(array, VALUES)
        found = unit_vectors(array.latitude, array.longitude).reshape(-1, 3)
        np.testing.assert_allclose(found, unit_vectors(north, east), atol=2e-5)


def test_grib1_is_true_to_scale_at_60_degrees_south(tmp_path):
    keys = STEPS | SOUTH | {"latitudeOfFirstGridPointInDegrees": -60}
    path = write(tmp_path / "f", encoded("polar_stereographic_sfc_grib1", keys, VALUES))
    array = fx.open_archive(path)
    first, second = unit_vectors(array.latitude, array.longitude)[0, :2]
    assert 6367.47 * np.linalg.norm(second - first) == pytest.approx(50, rel=0.003)


def test_an_unstructured_grid_pairs_by_position(tmp_path):
    keys = {"gridDefinitionTemplateNumber": 101, "numberOfDataPoints": 12, "bitsPerValue": 16}
    paths = [
        write(tmp_path / n, encoded("GRIB2", keys, v))
        for n, v in [("f", VALUES), ("o", 0 * VALUES)]
    ]
    assert scored(*paths) == pytest.approx((0.3 * 7 / 12, 12))


def test_files_that_scan_differently_make_one_archive(tmp_path):
    keys = {"latitudeOfFirstGridPointInDegrees": 9.5, "latitudeOfLastGridPointInDegrees": 11}
    messages = field(step=6), field(VALUES[::-1], step=12, jScansPositively=1, **keys)
    obs = observations(tmp_path, hours=(6, 12), units="K")
    assert scored(write(tmp_path / "f", *messages), obs) == (0, 24)
