"""The API reference: a request to mkdocstrings for every public name."""

import inspect
from importlib import import_module

from sepdecomp import Comparison, Result, finite_sum
from sepdecomp.methods.base import Method

MODULES = ("sepdecomp", "sepdecomp.problems", "sepdecomp.finite_sum")


def reference_files() -> dict[str, str]:
    """Return a page for each public module, and one that lists their names."""
    files = {}
    index = ["# Reference", "Every public name, from its docstring. [The API](../api.md) is the short form."]
    for module_name in MODULES:
        module = import_module(module_name)
        page = f"{module_name.replace('.', '-')}.md"
        names = sorted((name for name in module.__all__ if not name.startswith("_")), key=str.lower)
        requests = (_request(f"{module_name}.{name}", getattr(module, name)) for name in names)
        files[f"reference/{page}"] = "\n\n".join([f"# {module_name}", _summary(module), *requests]) + "\n"
        rows = (
            f"| [`{name}`]({page}#{module_name}.{name}) | {_summary(getattr(module, name))} |"
            for name in names
        )
        index += [f"## {module_name}", "\n".join(["| Name | Is |", "| --- | --- |", *rows])]
    return files | {"reference/index.md": "\n\n".join(index) + "\n"}


def _request(path: str, subject: object) -> str:
    options = []
    if isinstance(subject, type) and issubclass(subject, Method):
        # A method's members are for the solve loop, and a user only sets its options.
        options.append("members: false")
    if subject in (Result, Comparison, finite_sum.Result):
        # Users are handed these, and never construct them.
        options.append("merge_init_into_class: false")
    return "\n".join(
        [f"::: {path}", *["    options:"] * bool(options), *(f"      {each}" for each in options)]
    )


def _summary(subject: object) -> str:
    return " ".join((inspect.getdoc(subject) or "").split("\n\n")[0].split()).replace("|", "\\|")
