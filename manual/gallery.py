"""The gallery: each example is run, and shown with its plots, its output and its code."""

import ast
import contextlib
import io
import re
import runpy
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from matplotlib import pyplot

from manual.links import fenced
from sepdecomp import Result, SolveWarning, finite_sum

DPI = 110
RESULT_TYPES = (Result, finite_sum.Result)


def gallery_files(folder: Path) -> dict[str, str | bytes]:
    """Return the gallery's pages and pictures, by their paths in the site."""
    files: dict[str, str | bytes] = {}
    cards = []
    for path in sorted(folder.glob("*.py")):
        code = path.read_text("utf-8")
        description = ast.get_docstring(ast.parse(code)) or ""
        title = _title(path.stem, description)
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
        [
            "---\nhide: [toc]\n---\n# Examples",
            introduction,
            '<div class="gallery" markdown="1">',
            *cards,
            "</div>\n",
        ]
    )
    return files


def _title(stem: str, description: str) -> str:
    """Return a file's name as words, with an abbreviation in capitals where its description has it so."""
    capitals = re.findall(r"\b[A-Z]{2,}\b", description)
    title = " ".join(word.upper() if word.upper() in capitals else word for word in stem.split("_"))
    return title[0].upper() + title[1:]


def run_example(path: Path) -> tuple[str, list[bytes]]:
    """Return what a script prints, and its plots as PNG.

    They are the pictures that it saves, or the figures that it leaves open, or else its result's plot.
    """
    pyplot.switch_backend("agg")
    output = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(output),
        mock.patch("sys.argv", [str(path)]),
        warnings.catch_warnings(action="error", category=SolveWarning),
        _recorded_results() as results,
    ):
        names = runpy.run_path(str(path), run_name="__main__")
        pictures = [saved.read_bytes() for saved in sorted(Path(folder).glob("*.png"))]
        if not pictures:
            named = [value for value in names.values() if isinstance(value, RESULT_TYPES)]
            solved = [result for result in [*named, *results] if result.status.succeeded]
            if solved and not pyplot.get_fignums():
                solved[0].plot()
            for number in pyplot.get_fignums():
                stream = io.BytesIO()
                pyplot.figure(number).savefig(stream, format="png", dpi=DPI)
                pictures.append(stream.getvalue())
    pyplot.close("all")
    return output.getvalue(), pictures


@contextlib.contextmanager
def _recorded_results() -> Iterator[list[Any]]:
    """Collect every result that is made, since a script need not keep one in a variable."""
    results = []

    def recording(construct: Callable[..., None]) -> Callable[..., None]:
        def record(result: Any, **fields: Any) -> None:
            construct(result, **fields)
            results.append(result)

        return record

    with contextlib.ExitStack() as stack:
        for result_type in RESULT_TYPES:
            stack.enter_context(mock.patch.object(result_type, "__init__", recording(result_type.__init__)))
        yield results
