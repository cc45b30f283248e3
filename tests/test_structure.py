"""The layers, the types and the released surface."""

import ast
import json
import re
from graphlib import TopologicalSorter
from importlib import import_module

import pytest
from helpers import ROOT, SAMPLES
from surface import MODULES, public_surface

PACKAGE = ROOT / "src" / "gravitate"
TREES = {path: ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}
#: From the top down, as the manual's table has them.
LAYERS = [
    re.findall(r"`(\w+)/`", cell)
    for cell in re.findall(r"^\| (`\w+/`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.M)
]
DEPTH = {folder: depth for depth, folders in enumerate(LAYERS) for folder in folders}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_manual_lists_the_folders():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(DEPTH)
    assert len(list(PACKAGE.glob("*.py"))) <= 10


def test_each_layer_imports_only_from_below():
    for path, tree in TREES.items():
        if (layer := path.relative_to(PACKAGE).parts[0]) in DEPTH:
            for name in (name for name in imported(tree) if name.startswith("gravitate.")):
                other = name.split(".")[1]  # A name at the top, such as minimize, hides its layer.
                assert other == layer or DEPTH.get(other, -1) > DEPTH[layer], (path, name)


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def test_no_files_import_one_another_in_a_circle():
    """Imports for typing count too. The top `__init__` only lists names, to be loaded on use."""
    modules = {module_name(path): tree for path, tree in TREES.items()}
    del modules["gravitate"]
    graph = {
        name: {each if each in modules else each.rpartition(".")[0] for each in imported(tree)}
        for name, tree in modules.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) > len(modules)


def test_pickles_name_no_private_module_of_a_public_class():
    for module in (import_module(f"gravitate{name}") for name in MODULES):
        for item in (getattr(module, name) for name in module.__all__):
            assert not isinstance(item, type) or item.__module__ == module.__name__


def test_few_arguments_are_typed_any():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    types = [ast.unparse(n.annotation) for n in nodes if isinstance(n, ast.arg) and n.annotation]
    assert types.count("Any") < 0.03 * len(types)


@pytest.mark.parametrize("snapshot", sorted(SAMPLES.glob("surface-*")), ids=lambda path: path.stem)
def test_every_released_name_argument_and_flag_is_there(snapshot):
    now = public_surface()
    # The changelog has the upgrade step for this default.
    text = snapshot.read_text().replace('"min_batch=1"', '"min_batch=None"')
    for name, then in json.loads(text).items():
        assert name in now
        positional = then[: then.index("*")] if "*" in then else then
        assert now[name][: len(positional)] == positional, name
        assert set(then) <= set(now[name]), name
        assert all("=" in new or "*" in new for new in set(now[name]) - set(then)), name


@pytest.mark.parametrize("name", ["_run.reslt", "methods._swarms", "study._report.designs"])
def test_a_module_that_no_pickle_names_is_not_invented(name):
    with pytest.raises(ModuleNotFoundError):
        import_module(f"gravitate.{name}")
