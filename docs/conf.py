"""The manual as a site. From the project's root: sphinx-build -W -c docs . build/site

The source folder is the root, so that links to the notebooks are the same here as on GitHub. The
pages hold no directives: the contents, the commands' help and the API are added as they are read.
"""

import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import xarray as xr
from sphinx.util.logging import getLogger

import firm_xr as fx
from firm_xr.cli._parser import _COMMANDS, _RUN_A_JOB

ROOT = Path(__file__).parents[1]

project = "firm-xr"
author = project_copyright = "The firm-xr developers"
release = fx.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc"]
root_doc = "docs/index"
include_patterns = ["docs/**.md", "notebooks/*.ipynb", "CONTRIBUTING.md"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 6
smartquotes = False  # it would turn the -- of a flag into a dash
# The notebooks on real data keep no outputs. They are run for their pictures, if the data is here.
REAL_DATA = Path(os.environ.get("FIRM_XR_TEST_DATA", ROOT.parent / "shared/data")).resolve()
os.environ["FIRM_XR_TEST_DATA"] = str(REAL_DATA)
nb_execution_mode = "auto" if REAL_DATA.is_dir() else "off"
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_execution_timeout = 200
default_role = "literal"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
add_module_names = False
python_maximum_signature_line_length = 100

html_theme = "furo"
html_title = f"firm-xr {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_search_summary = False  # browsers refuse to fetch the excerpts from file://

# Each part of the contents has its folder, and the pages that come first. Any others follow.
PARTS = {
    "Guides": (
        "docs/guides",
        "new-model warnings-or-guidance model-in-a-bucket every-day scale misread-file",
    ),
    "Worked studies": ("notebooks", ""),
    "Explanation": ("docs/explanation", "method comparing paper performance"),
    "Reference": (
        "docs/reference",
        "commands formats api archives forecasts input checking netcdf grib tables remote xarray "
        "periods regridding warnings events spatial design report cluster scores",
    ),
    "Development": ("docs/development", ""),
}


def contents():
    pages = {"Getting started": ["docs/tutorial", "docs/glossary"]}
    for caption, (folder, first) in PARTS.items():
        found = (path.stem for path in (ROOT / folder).glob("[!.]*.*"))
        others = sorted(found, key=lambda stem: re.sub(r"^\d+", lambda n: n[0].zfill(3), stem))
        pages[caption] = [f"{folder}/{stem}" for stem in dict.fromkeys([*first.split(), *others])]
    pages["Development"].insert(0, "CONTRIBUTING")
    text = ""
    for caption, names in pages.items():
        entries = "".join(f"/{name}\n" for name in names)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    return text


def api_entry(module, name):
    item = getattr(module, name)
    if module is not fx and name in fx.__all__ and getattr(fx, name) is item:
        return f".. py:function:: {name}(...)\n\n   The same as :py:func:`firm_xr.{name}`."
    if not inspect.isclass(item):
        return f".. autofunction:: {name}"
    if issubclass(item, Exception):
        return f".. autoexception:: {name}"
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members:"


def api_sections():
    public = [getattr(fx, name) for name in fx.__all__]
    modules = [fx, *filter(inspect.ismodule, public)]
    sections = {}
    for module in modules:
        names = [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]
        entries = [api_entry(module, name) for name in names]
        sections[f"`{module.__name__}`"] = [f".. py:module:: {module.__name__}", *entries]
    methods = [".. py:currentmodule:: None"]
    for name in dir(xr.DataArray.firm):
        if not name.startswith("_"):
            home = next(module for module in modules if name in module.__all__).__name__
            text = f"The same as :py:func:`{home}.{name}`, with this array as the forecast."
            methods.append(f".. py:method:: DataArray.firm.{name}(...)\n\n   {text}")
    sections["The `.firm` accessor"] = methods
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(entries) + "\n```\n"
        for title, entries in sections.items()
    )


def command_sections():
    text = ""
    for name in _COMMANDS:
        # The others that take a job would only repeat the flags of `score`.
        flag = "--help" if name in _RUN_A_JOB and name != "score" else "--help-all"
        command = [sys.executable, "-m", "firm_xr", name, flag]
        shown = subprocess.check_output(command, env=os.environ | {"COLUMNS": "90"}, text=True)
        text += f"\n## `firm-xr {name}`\n\n```text\n{shown}```\n"
    return text


def add_directives(app, page, source):
    if page == root_doc:
        source[0] += contents()
    elif page == "docs/reference/commands":
        source[0] += command_sections()
    elif page == "docs/reference/api":
        title = source[0].partition("\n")[0]
        note = "The examples assume `import firm_xr as fx, numpy as np, xarray as xr`."
        source[0] = f"{title}\n\nEvery public name. {note}\n{api_sections()}"


def docstring_as_rst(app, what, name, item, options, lines):
    """Docstrings are plain text with NumPy's headings, in which | and * are only arithmetic."""
    paragraphs = []
    for text in "\n".join(lines).split("\n\n"):
        text = re.sub(r"\A(\w[\w ]*)\n-{3,}\n", r".. rubric:: \1\n\n", text)
        prose, prompt, example = text.partition(">>>")
        prose = re.sub(r"(`[^`]*`)|[|*]", lambda match: match[1] or f"\\{match[0]}", prose)
        paragraphs.append(prose + prompt + example)
    lines[:] = "\n\n".join(paragraphs).split("\n")


def check_api_is_whole(app, env):
    objects = env.domains["py"].objects
    for name in json.loads((ROOT / "tests/released_interface.json").read_text(encoding="utf-8")):
        is_there = f"firm_xr.{name}" in objects or f"DataArray.{name}" in objects
        if not is_there and not name.startswith("firm-xr"):
            getLogger(__name__).warning(f"The API reference lacks {name}.")


def finish(app, error):
    """Add a front door, and check that no page loads anything from the network."""
    if error or app.builder.format != "html":
        return
    site = Path(app.outdir)
    (site / "index.html").write_text(
        f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    )
    loads = r"""(?:\bsrc=|<link [^>]*href=|url\(|@import )["']?((?:https?:)?//[^"')]*)"""
    for path in [*site.rglob("*.html"), *site.rglob("*.css")]:
        for address in re.findall(loads, path.read_text(encoding="utf-8")):
            getLogger(__name__).warning(f"{path} loads {address} from the network.")


def setup(app):
    app.connect("source-read", add_directives)
    app.connect("autodoc-process-docstring", docstring_as_rst)
    app.connect("env-check-consistency", check_api_is_whole)
    app.connect("build-finished", finish)
