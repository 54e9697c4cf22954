"""The gallery: each example is run, and shown with its plots, its output and its code."""

import ast
import contextlib
import io
import runpy
import tempfile
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

from manual.links import fenced

DPI = 110


def gallery_files(folder: Path) -> dict[str, str | bytes]:
    """Return the gallery's pages and pictures, by their paths in the site."""
    files: dict[str, str | bytes] = {}
    cards = []
    for path in sorted(folder.glob("*.py")):
        code = path.read_text("utf-8")
        description = ast.get_docstring(ast.parse(code)) or ""
        title = path.stem.replace("_", " ").capitalize()
        output, drawn = run_example(path)
        pictures = {f"{path.stem}-{number}.png": picture for number, picture in enumerate(drawn, start=1)}
        files |= {f"gallery/{name}": picture for name, picture in pictures.items()}
        images = [f"![A plot of the example's result]({name})" for name in pictures]
        summary = " ".join(description.split("\n\n")[0].split())
        parts = [f"# {title}", summary, *images, "## Code", fenced(code, "python"), "## Output"]
        parts += [f"`python examples/{path.name}` prints:", fenced(output, "text")]
        files[f"gallery/{path.stem}.md"] = "\n\n".join(parts) + "\n"
        thumbnail = "".join(f"[{image}]({path.stem}.md)\n" for image in images[:1])
        cards.append(f'<div markdown="1">\n{thumbnail}**[{title}]({path.stem}.md)**\n\n{summary}\n</div>')
    introduction = "Each script of `examples/` was run when this site was built."
    files["gallery/index.md"] = "\n\n".join(
        ["# Examples", introduction, '<div class="gallery" markdown="1">', *cards, "</div>\n"]
    )
    return files


def run_example(path: Path) -> tuple[str, list[bytes]]:
    """Return what a script prints, and its plots as PNG.

    They are the pictures that it saves, or the figures that it leaves open, or else its result's plot.
    """
    from matplotlib import pyplot

    from sepdecomp import SolveWarning

    pyplot.switch_backend("agg")
    output = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(output),
        mock.patch("sys.argv", [str(path)]),
        warnings.catch_warnings(action="error", category=SolveWarning),
    ):
        names = runpy.run_path(str(path), run_name="__main__")
        pictures = [saved.read_bytes() for saved in sorted(Path(folder).glob("*.png"))]
        if not pictures:
            if not pyplot.get_fignums() and (result := _result_of(names)) is not None:
                result.plot()
            for number in pyplot.get_fignums():
                stream = io.BytesIO()
                pyplot.figure(number).savefig(stream, format="png", dpi=DPI)
                pictures.append(stream.getvalue())
    pyplot.close("all")
    return output.getvalue(), pictures


def _result_of(names: dict[str, Any]) -> Any:
    """Return the first result that a script left in a variable, or else solve its model."""
    from sepdecomp import Model, Result, finite_sum

    for value in names.values():
        if isinstance(value, Result | finite_sum.Result):
            return value
    model = next((value for value in names.values() if isinstance(value, Model)), None)
    if model is None and "build" in names:
        model = names["build"]()
    return model.solve() if isinstance(model, Model) else None
