"""Each folder imports only from those below it, and no modules import each other in a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "python" / "muse"
LAYERS = [
    {"_core", "_migrate", "reference"},
    {"_utils"},
    {"_data"},
    {"_io"},
    {"_inputs"},
    {"_fitted"},
    {"_parallel"},
    {"_fit"},
    {"_explain"},
    {"_scan"},
    {"_export"},
    {"_evaluate"},
    {"_api"},
    {"aeon", "sktime", "__init__"},
    {"_cli"},
    {"__main__"},
]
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
            inside = [
                "__init__" if n == "muse" else n[5:] for n in names if n.split(".")[0] == "muse"
            ]
            yield from [name for name in inside if name in MODULES or name == "_core"][:1]


GRAPH = {name: set(imported(path)) for name, path in MODULES.items()}


def test_imports_run_one_way():
    upwards = [
        (name, other)
        for name, others in GRAPH.items()
        for other in others
        if HEIGHT[other.split(".")[0]] > HEIGHT[name.split(".")[0]]
    ]
    assert upwards == [] and "_fitted.model" in GRAPH["_fit.auto"]


def test_the_core_knows_no_class_of_the_package():
    assert list(imported(PACKAGE / "_core.pyi")) == []


def test_no_circles():
    assert set(TopologicalSorter(GRAPH).static_order()) >= set(MODULES)


def test_few_modules_stand_at_the_top():
    assert len(list(PACKAGE.glob("*.py*"))) <= 12
