"""Rules for the source that the check on layers cannot see."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import firm_xr
from firm_xr.options import SECTIONS, flags_of

ROOT = Path(firm_xr.__file__).parent
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")}


def test_no_modules_import_one_another_in_a_circle():
    graph = grimp.build_graph("firm_xr", cache_dir=None)
    # The top package names all of the others, and loads them on first use.
    modules = graph.modules - {"firm_xr"}
    imports = {name: graph.find_modules_directly_imported_by(name) & modules for name in modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(modules)


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_messages_take_their_flags_from_the_table_of_options():
    flags = {
        flag for name, keys in SECTIONS.items() for key in keys for flag in flags_of(name, key)
    }
    spelt = []
    for path, tree in TREES.items():
        if path.parent.name in ("cli", "options"):
            continue
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and node not in docstrings:
                words = re.findall(r"--[a-z-]+", str(node.value))
                spelt += [f"{path.name}: {word}" for word in words if word in flags]
    assert spelt == []
