"""Imports run one way: down the folders of core, and never back to a file that they came from."""

import ast
import graphlib

import pytest

from support.files import ROOT

LAYERS = [
    "provider",
    "algorithms",
    "core.api",
    "core.methods",
    "core.shared",
    "core.data",
    "core.base",
]
# The few methods that are built from others' models. The list is explicit, so that it grows only on purpose.
BUILDS_ON = {
    "anomaly": {"simulate"},
    "change": {"classify"},
    "classify": {"texture"},
    "clusters": {"classify"},
    "composite": {"products"},
    "edges": {"despeckle", "roc", "simulate"},
    "noise_study": {"classify", "label_filters", "noise"},
    "parcels": {"classify"},
    "regions": {"despeckle"},
}
SOURCES = sorted(path for folder in ("provider", "algorithms", "core") for path in (ROOT / folder).rglob("*.py"))
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}


def imports(path):
    """Each import as (whether it is relative, the module's parts from the root)."""
    here = path.relative_to(ROOT).parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((False, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = [*(here[: -node.level] if node.level else ()), *filter(None, (node.module or "").split("."))]
            yield from ((node.level > 0, [*start, alias.name]) for alias in node.names)


@pytest.fixture(scope="module")
def uses():
    """For each module, those of ours that it imports, inside functions and for annotations too."""
    names = {name: [".".join(parts) for own, parts in imports(path) if own] for name, path in MODULES.items()}
    return {
        name: {each if each in MODULES else each.rpartition(".")[0] for each in used} for name, used in names.items()
    }


def folder_of(module):
    return ".".join(module.split(".")[:-1][:3])


def test_imports_run_down_the_layers_and_few_methods_build_on_others(uses):
    def layer(module):
        return next((number for number, name in enumerate(LAYERS) if module.startswith(name)), 2)

    pairs = [(module, other) for module, used in uses.items() for other in used]
    assert len(pairs) > 1000 and not [pair for pair in pairs if layer(pair[0]) > layer(pair[1])]
    among_methods = [pair for pair in pairs if all(name.startswith("core.methods") for name in pair)]
    across = [(module.split(".")[2], other) for module, other in among_methods if folder_of(module) != folder_of(other)]
    assert not [other for _, other in across if other.endswith("workflow")]
    assert {(own, other.split(".")[2]) for own, other in across} == {(a, b) for a in BUILDS_ON for b in BUILDS_ON[a]}


def test_no_files_and_no_folders_of_core_import_each_other(uses):
    assert len(list(graphlib.TopologicalSorter(uses).static_order())) >= len(MODULES)
    folders = graphlib.TopologicalSorter()
    for module, used in uses.items():
        if module.startswith("core."):
            folders.add(folder_of(module), *{folder_of(other) for other in used} - {folder_of(module)})
    assert len(list(folders.static_order())) > 20


@pytest.mark.parametrize(
    ("folder", "banned"),
    [
        ("core", {"qgis", "processing"}),
        ("", {"noisewise", "PyQt5", "PyQt6", "pickle", "multiprocessing", "joblib", "pyplot"}),
    ],
)
def test_banned_imports(folder, banned):
    used = {
        (path.name, part)
        for path in SOURCES
        if path.is_relative_to(ROOT / folder)
        for relative, parts in imports(path)
        if not relative
        for part in parts
    }
    assert used and not {pair for pair in used if pair[1] in banned}
