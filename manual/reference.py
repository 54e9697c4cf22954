"""The API reference: a request to mkdocstrings for every public name."""

import inspect
from importlib import import_module

MODULES = ("sepdecomp", "sepdecomp.problems", "sepdecomp.finite_sum")


def reference_files() -> dict[str, str]:
    """Return a page for each public module, and one that lists their names."""
    files = {}
    index = ["# Reference", "Every public name, from its docstring. [The API](../api.md) is the short form."]
    for module_name in MODULES:
        module = import_module(module_name)
        page = f"{module_name.replace('.', '-')}.md"
        names = sorted((name for name in module.__all__ if not name.startswith("_")), key=str.lower)
        requests = (f"::: {module_name}.{name}" for name in names)
        files[f"reference/{page}"] = "\n\n".join([f"# {module_name}", _summary(module), *requests]) + "\n"
        rows = (
            f"| [`{name}`]({page}#{module_name}.{name}) | {_summary(getattr(module, name))} |"
            for name in names
        )
        index += [f"## {module_name}", "\n".join(["| Name | Is |", "| --- | --- |", *rows])]
    return files | {"reference/index.md": "\n\n".join(index) + "\n"}


def _summary(subject: object) -> str:
    return " ".join((inspect.getdoc(subject) or "").split("\n\n")[0].split()).replace("|", "\\|")
