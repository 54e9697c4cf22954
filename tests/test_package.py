"""The package's modules import one another in one direction."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    "version",
    "errors",
    "utilities",
    "interface",
    "methods",
    "records",
    "modeling",
    "compiler",
    "rewriting",
    "subproblems",
    "workers",
    "reports",
    "integer",
    "solving",
    "structure",
    "model",
    "comparison",
    "decomposition",
    "formats",
    "problems",
    "finite_sum",
    "cli",
    "__init__",
    "__main__",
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


def layer(module):
    """Return a module's rank. One that is not listed raises."""
    return LAYERS.index([*module.split("."), "__init__"][1])


def test_a_layer_imports_only_those_before_it():
    graph = imports()
    rank = {module: layer(module) for module in graph}
    assert [(a, b) for a, used in graph.items() for b in used if rank[b] > rank[a]] == []
