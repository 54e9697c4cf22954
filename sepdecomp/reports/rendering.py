"""A document as HTML, Markdown or terminal text. Each format escapes all text in one place."""

import base64
import hashlib
import re
import textwrap
import unicodedata
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from sepdecomp.reports.document import Document, Table
from sepdecomp.reports.figures import as_data_uri, as_inline_svg
from sepdecomp.reports.wording import clipped, one_line, visible

_MARKDOWN_SYNTAX = re.compile(
    r"""[\\`*\[\]|$~\#{}]
      | (?<![^\W_])_ | _(?![^\W_])      # an underscore inside a word is never emphasis
      | ^[-+](?!\d)                     # the start of a list or of a rule
    """,
    re.VERBOSE,
)
_MARKDOWN_ENTITIES = str.maketrans({"<": "&lt;", ">": "&gt;", "\n": "&#10;", "\t": "&#9;"})


def as_html(document: Document) -> str:
    """Return one page that needs no network and is complete without its one script."""
    environment = _environment(html=True)
    script = environment.get_template("page.js").render()
    # The page's content security policy lets only the script with this digest run.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template("page.html").render(document=document, script=script, digest=digest)


def as_notebook_html(document: Document) -> str:
    """Return a fragment that takes its look from the notebook."""
    return _environment(html=True).get_template("notebook.html").render(document=document)


def as_markdown(document: Document) -> str:
    """Return GitHub-flavoured Markdown, without the charts."""
    return _environment(html=False).get_template("page.md").render(document=document)


def as_terminal_text(document: Document) -> str:
    """Return plain text with aligned columns."""
    lines = [f"{one_line(document.title)}: {document.headline}"]
    lines += [line for paragraph in document.paragraphs for line in _wrapped(paragraph)]
    if document.figures:
        lines += ["", *_aligned([list(figure) for figure in document.figures], "tt")]
    for section in document.sections:
        for table in section.tables:
            lines += ["", *_table_lines(table)]
        lines += [line for note in section.notes for line in _wrapped(note)]
    return "\n".join(lines)


@cache
def _environment(*, html: bool) -> Environment:
    environment = Environment(
        loader=PackageLoader("sepdecomp.reports"),
        autoescape=html,
        finalize=_html_text if html else _markdown_text,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["data_uri"] = as_data_uri
    environment.filters["inline_svg"] = as_inline_svg
    return environment


def _html_text(value: object) -> object:
    return value if hasattr(value, "__html__") else visible(str(value))


def _markdown_text(value: object) -> str:
    text = _MARKDOWN_SYNTAX.sub(r"\\\g<0>", visible(str(value)).strip())
    return re.sub(r"^(\d+)([.)] )", r"\1\\\2", text).replace("&", "&amp;").translate(_MARKDOWN_ENTITIES)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(one_line(text), 110, break_on_hyphens=False)


def _table_lines(table: Table) -> list[str]:
    return _aligned(
        [list(table.headings), *([cell.text for cell in row] for row in table.cells)], table.column_types
    )


def _aligned(rows: list[list[str]], column_types: str) -> list[str]:
    texts = [[clipped(one_line(text), 60) for text in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*texts, strict=True)]

    def padded(text: str, width: int, column_type: str) -> str:
        padding = " " * (width - _width(text))
        return padding + text if column_type == "n" else text + padding

    return [("  " + "  ".join(map(padded, row, widths, column_types))).rstrip() for row in texts]


def _width(text: str) -> int:
    """Return the columns that a terminal gives to the text."""
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))
