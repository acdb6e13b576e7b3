"""The manual's commands and the notebooks run, and its links and lists are true."""

import json
import os
import re
import shlex
import shutil
import tomllib
from functools import reduce
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import firm_xr as fx
from firm_xr.cli import main
from firm_xr.cli._parser import parser
from tests import console, option_tables
from tests.api_reference import render
from tests.manual import guide_files, reference_files

ROOT = Path(__file__).parents[1]
PATHS = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
PAGES = {path.name: path for path in PATHS}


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
def test_commands(page, demo, tmp_path, request, monkeypatch):
    if "$ firm-xr demo" not in text(page):
        shutil.copytree(demo, tmp_path / demo.name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setenv("TERM", "xterm")
    terminal = console.Terminal(tmp_path)
    for module in (guide_files, reference_files):
        if write_files := getattr(module, PAGES[page].stem.replace("-", "_"), None):
            write_files(request, terminal)
    shown = text(page)
    printed = console.replay(shown, terminal)
    if console.REWRITE in os.environ and text(page) == shown:
        PAGES[page].write_text(printed, encoding="utf-8")
    assert text(page) == printed, f"If the change is right, run python -m tests.console {page}"
    if terminal.absent:
        pytest.skip(f"all fits, but the commands on the real {terminal.absent} were not run")


@pytest.mark.parametrize("page", PAGES)
def test_no_command_escapes_being_run(page):
    for language, body in console.BLOCK.findall(text(page)):
        # Installing needs the network. The demo that follows it is run for every page.
        body = re.sub(r"(?m)^.*pip install.*firm-xr demo$", "", body)
        # A line of a crontab may only repeat commands that the page runs.
        if re.fullmatch(r"([\d*/,-]+ ){5}.*\n", body):
            commands = re.findall(r"firm-xr [^&)>\n]*[^&)>\s]", body)
            assert all(command in "".join(blocks(page, "console")) for command in commands)
        elif language != "console":
            assert not re.search(r"(?m)^(\$ |[^#\n]*&& )?\s*(\S*/)?firm-xr [-a-z]", body)
    assert not re.search(r"(?m)^( +```|~~~|``` )", text(page)), "Such a block would not be found."


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh\n--" in text(page)])
def test_recipes_of_flags_alone_are_accepted(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    for line in lines:
        if line.startswith("--"):
            parser().parse_args(["score", *shlex.split(line)])


@pytest.mark.parametrize(
    ("shown", "fits"),
    [
        ("a  1.25\n\n b 2\nc 3\n", True),
        ("a 1.2...\n...\nc 3\n", True),
        ("...\n", True),
        ("a 1.2\n...\n", False),
        ("a 1.25\nb 2\n", False),
        ("...\nc 3\n...\nb 2\n", False),
        ("", False),
    ],
)
def test_shown_output_must_fit(shown, fits):
    assert console.fits(shown, "a 1.25\nb    2\nc 3\n") is fits


def test_wrong_output_is_replaced_and_a_failure_is_not(tmp_path):
    page = "```toml\n# a.toml\nx = 1\n```\n```console\n$ tail -1 \\\n  a.toml\nx = {}\n```\n"
    assert console.replay(page.format(2), console.Terminal(tmp_path)) == page.format(1)
    with pytest.raises(AssertionError, match="exit 2"):
        console.replay("```console\n$ firm-xr score no.toml\n...\n```", console.Terminal(tmp_path))


def test_no_two_pages_share_a_name():
    assert len(PAGES) == len(PATHS)


def test_the_release_has_one_number():
    cited = re.search(r"(?m)^version: (.*)", (ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert cited[1] == fx.__version__
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    is_stable = "Development Status :: 5 - Production/Stable" in project["classifiers"]
    assert is_stable == (not fx.__version__.startswith("0."))
    for path in [*PATHS, *ROOT.glob("notebooks/*.ipynb")]:
        named = re.findall(r"firm-xr (\d+\.\d+\.\d+)", path.read_text(encoding="utf-8"))
        assert set(named) <= {fx.__version__}, path


def test_the_quick_tests_reach_every_package():
    paths = [line.split("::")[0] for line in (ROOT / "tests/quick.txt").read_text().split()]
    assert all((ROOT / path).exists() for path in paths)
    packages = {path.parent.name for path in ROOT.glob("firm_xr/*/__init__.py")}
    # The options have no folder of tests. The released interface pins their flags.
    assert packages - {path.split("/")[1] for path in paths} == {"options"}


COMMANDS = [
    name.split()[1]
    for name in json.loads((ROOT / "tests/released_interface.json").read_text())
    if name.startswith("firm-xr ")
]


def flags_in_help(*words):
    status, printed = console.Terminal(ROOT).run(" ".join(["firm-xr", *words]))
    assert status == 0
    rows = re.findall(r"(?m)^  (-.*?)(?:  |$)", printed)
    return [re.findall(r"(?<![\w-])--?[a-z][\w-]*", row) for row in rows], printed


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_short_and_help_all_is_whole(command):
    common, printed = flags_in_help(command, "--help")
    assert len(common) <= 12
    assert f"firm-xr {command} --help-all" in printed
    pins = json.loads((ROOT / "tests/released_interface.json").read_text())[f"firm-xr {command}"]
    every = {flag for row in flags_in_help(command, "--help-all")[0] for flag in row}
    assert every == {pin.split()[0] for pin in pins if pin.startswith("-")}
    if "--obs" in every:
        assert {"--forecast", "--obs", "--thresholds", "--alpha"} <= {row[0] for row in common}


@pytest.mark.parametrize("command", [name for name in COMMANDS if name != "demo"])
def test_the_example_in_help_works(command, demo, tmp_path, monkeypatch):
    example = re.search(r"(?s)\nFor example.*?:\n(.*?)\n\n", flags_in_help(command, "--help")[1])[1]
    assert f"firm-xr {command} " in example
    monkeypatch.chdir(tmp_path)
    terminal = console.Terminal(tmp_path)
    if command == "scales":
        reference_files.spatial(None, terminal)
    else:
        shutil.copytree(demo, tmp_path, dirs_exist_ok=True)
    for line in example.replace("\\\n", "").splitlines():
        status, printed = terminal.run(line)
        assert status == 0, printed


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
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", text(page))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", text(page)):
        headings = re.findall(r"(?m)^#+ (.*)", text(Path(target).name or page))
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, tmp_path, request, monkeypatch):
    if "FIRM_XR_TEST_DATA" in path.read_text(encoding="utf-8"):
        monkeypatch.setenv("FIRM_XR_TEST_DATA", str(request.getfixturevalue("data")))
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
