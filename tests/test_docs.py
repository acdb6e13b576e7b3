"""The manual's commands and the notebooks run, and its links and lists are true."""

import os
import re
import shutil
import subprocess
import sys
from functools import reduce
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import firm_xr as fx
from firm_xr.cli import main
from tests import option_tables
from tests.api_reference import render

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "firm-xr-demo"
    assert main(["demo", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "console")])
def test_commands(page, demo, tmp_path):
    shutil.copytree(demo, tmp_path / demo.name)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for block in blocks(page, "console"):
        command = ["sh", "-ec", re.sub(r"(?m)^\$ ", "", block)]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
        )
        assert done.returncode == 0, done.stderr


def test_the_example_job_runs(demo, tmp_path):
    shutil.copytree(demo, tmp_path, dirs_exist_ok=True)
    (tmp_path / "job.toml").write_text(blocks("formats.md", "toml")[0])
    assert fx.run(tmp_path / "job.toml").region_count.sum() == 4 * 110 * 731


def test_every_job_key_is_described():
    assert text("formats.md") == option_tables.rewritten(text("formats.md"))
    assert re.findall(r"<!-- options: (\w+) -->", text("formats.md")) == list(option_tables.TABLES)


def test_the_api_reference_is_current():
    assert text("api.md") == render()


def test_the_index_of_the_paper_names_real_functions():
    names = re.findall(r"`([\w.]+)`", "".join(re.findall(r"(?m)^\| [\dA].*", text("paper.md"))))
    assert len(names) > 30
    assert all(reduce(getattr, name.split("."), fx) for name in names if name != "alpha")


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", text(page))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)", text(page)):
        headings = re.findall(r"(?m)^#+ (.*)", text(Path(target).name or page))
        assert anchor in [re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, tmp_path, request, monkeypatch):
    if "FIRM_XR_TEST_DATA" in path.read_text(encoding="utf-8"):
        monkeypatch.setenv("FIRM_XR_TEST_DATA", str(request.getfixturevalue("data")))
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
