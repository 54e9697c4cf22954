"""The package's modules import one another in one direction."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    "results",
    "modeling",
    "compiler",
    "subproblems",
    "methods",
    "workers",
    "reports",
    "solving",
    "model",
]


def imports():
    """Return the package's modules that each one imports, wherever in the file."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in ROOT.glob("sepdecomp/**/*.py")
    }
    paths, graph = {name.removesuffix(".__init__"): path for name, path in paths.items()}, {}
    for name, path in paths.items():
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                inner = [f"{node.module}.{alias.name}" for alias in node.names]
                graph[name] |= {each if each in paths else node.module for each in inner}
        graph[name] &= paths.keys()
    return graph


def test_there_is_no_import_cycle():
    order = list(TopologicalSorter(imports()).static_order())
    assert order.index("sepdecomp.interface.layout") < order.index("sepdecomp.model")


def test_a_layer_imports_only_those_before_it():
    rank = {name: position for position, name in enumerate(LAYERS)}
    folders = {
        (a.split(".")[1], b.split(".")[1])
        for a, used in imports().items()
        for b in used
        if "." in a and "." in b
    }
    assert [(a, b) for a, b in folders if a in rank and rank.get(b, 0) > rank[a]] == []
