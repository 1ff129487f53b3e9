"""Each folder imports only from those below it, and no modules import each other in a circle."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "python" / "muse"
LAYERS = [
    {"_core", "_former", "reference"},
    {"_run"},
    {"_data"},
    {"_io"},
    {"_model"},
    {"_learn"},
    {"_context"},
    {"_explain"},
    {"_scan"},
    {"_export"},
    {"_api"},
    {"aeon", "sktime", "__init__"},
    {"_cli"},
    {"__main__"},
]
READING = ["source", "cells", "columns", "formats", "rows", "labels", "assemble", "objects", "read"]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported(path):
    """The package's modules that a file imports anywhere, in functions and for types too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            choices = [[alias.name] for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            choices = [[f"{node.module}.{alias.name}", node.module] for alias in node.names]
        else:
            continue
        for names in choices:
            own = ["__init__" if n == "muse" else n[5:] for n in names if n.split(".")[0] == "muse"]
            yield from [name for name in own if name in MODULES or name == "_core"][:1]


GRAPH = {name: set(imported(path)) for name, path in MODULES.items()}


def test_imports_run_one_way():
    upwards = [
        (name, other)
        for name, others in GRAPH.items()
        for other in others
        if HEIGHT[other.split(".")[0]] > HEIGHT[name.split(".")[0]]
    ]
    assert upwards == [] and "_model.model" in GRAPH["_learn.auto"]


def test_imports_among_the_readers_run_one_way():
    def height(name):
        return READING.index(name.split(".")[1]) if name.startswith("_io.") else -1

    own = {name: others for name, others in GRAPH.items() if name.startswith("_io.")}
    upwards = [(n, o) for n, others in own.items() for o in others if height(o) > height(n)]
    assert upwards == [] and {height(name) for name in own} == set(range(len(READING)))


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in MODULES.values())
    assert {folder.name: size for folder, size in sizes.items() if size > 16} == {}


def test_no_circles():
    assert set(TopologicalSorter(GRAPH).static_order()) >= set(MODULES)


def test_few_modules_stand_at_the_top():
    assert len(list(PACKAGE.glob("*.py*"))) <= 12
