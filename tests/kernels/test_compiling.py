"""When the loops are compiled, and where they are kept."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import firm_xr

SCRIPT = """
import sys, numpy as np, xarray as xr, firm_xr as fx
fcst = xr.DataArray(np.tile([60.0, 10, np.nan, 0], int(sys.argv[1])))
obs = xr.DataArray(np.tile([10.0, 120, 0, 0], int(sys.argv[1])))
score = fx.score(fcst, obs, fx.Service([50, 100], [1, 4], 0.75))
print(round(float(score), 9), "numba" in sys.modules)
"""


def run(repeats, folder, **environment):
    settings = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | environment
    command = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT, str(repeats)]
    return subprocess.check_output(command, cwd=folder, env=settings, text=True).split()


def test_a_small_score_does_not_start_numba(tmp_path):
    assert run(10, tmp_path) == ["1.333333333", "False"]


def test_it_works_where_nothing_can_be_cached(tmp_path):
    # Permissions do not stop root, but a file in the place of each cache folder does.
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(firm_xr.__file__).parent, tmp_path / "firm_xr", ignore=ignore)
    (tmp_path / "firm_xr" / "kernels" / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    assert run(300_000, tmp_path, HOME=str(home), XDG_CACHE_HOME=str(home)) == [
        "1.333333333",
        "True",
    ]
    assert not list(tmp_path.rglob("*.nbi"))


# A package of one loop, whose helper and argument class are in another file.
LOOP = """
from loops._compile import compiled
from loops._helper import helper

@compiled
def loop(pair):
    return helper(pair[0])
"""
HELPER = """
from collections import namedtuple
from loops._compile import compiled

{name} = Argument = namedtuple("{name}", "first second")

@compiled
def helper(number):
    return number + {step}
"""
CALL = """
from loops._helper import Argument
from loops._loop import loop
print(loop(Argument(1, 2)), "cached" if loop.stats.cache_hits else "compiled")
"""


@pytest.fixture
def package(tmp_path):
    """The package, with a warm cache."""
    folder = tmp_path / "loops"
    folder.mkdir()
    shutil.copy(Path(firm_xr.__file__).parent / "kernels" / "_compile.py", folder)
    (folder / "_loop.py").write_text(LOOP)
    (folder / "_helper.py").write_text(HELPER.format(name="Pair", step=1))
    assert call_loop(folder) == "2 compiled"
    return folder


def call_loop(package):
    settings = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-W", "error::UserWarning", "-c", CALL]
    return subprocess.check_output(command, cwd=package.parent, env=settings, text=True).strip()


@pytest.mark.parametrize(("name", "step"), [("Renamed", 1), ("Pair", 10)])
def test_a_change_in_another_file_is_compiled_afresh(package, name, step):
    (package / "_helper.py").write_text(HELPER.format(name=name, step=step))
    assert call_loop(package) == f"{1 + step} compiled"
    assert call_loop(package) == f"{1 + step} cached"


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_file_is_a_miss_and_is_replaced(package, pattern):
    for path in package.rglob(pattern):
        path.write_bytes(path.read_bytes()[:40])
    assert call_loop(package) == "2 compiled"
    assert call_loop(package) == "2 cached"


def test_an_index_that_can_be_neither_read_nor_replaced_is_a_miss(package):
    for path in list(package.rglob("*.nbi")):
        path.unlink()
        path.mkdir()
    assert call_loop(package) == "2 compiled"
