"""LP files, in the format of CPLEX. HiGHS reads them, and what it lets pass is checked here."""

import re
from dataclasses import replace

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.files import PathLike
from sepdecomp.formats.highs import read_with_highs
from sepdecomp.formats.matrices import Matrices
from sepdecomp.text import line_error

_COMMENT = re.compile(r"\\[^\n]*")
_END = re.compile(r"(?:^|\s)end\Z", re.IGNORECASE)
_OBJECTIVE_NAME = re.compile(r"\s*(?:min|max)\w*\s+([^\s:]+)\s*:", re.IGNORECASE)
_BINARY_SECTION = re.compile(
    r"^[ \t]*bin(?:ary|aries)?\s(.*?)"
    r"^[ \t]*(?:end|gen|generals?|integers?|bounds?|sos|semis?|semi-continuous)(?!\S)",
    re.IGNORECASE | re.MULTILINE | re.DOTALL,
)
# HiGHS's messages are decoded as UTF-8 after it has cut them to length, so it is given only ASCII.
_FOREIGN, _ESCAPED = re.compile(r"[^\x20-\x7e\n]"), re.compile(r"_u([0-9a-f]{6})u_")


def read_lp(text: str, path: PathLike) -> Matrices:
    """Return the model in an LP file's text."""
    text = re.sub(r"[^\S\n ]", " ", _COMMENT.sub("", text)).rstrip()
    if not _END.search(text[-4:]):
        raise line_error(path, text.count("\n") + 1, "the file does not end with End, so it is truncated.")
    try:
        found = read_with_highs(
            _FOREIGN.sub(lambda match: f"_u{ord(match[0]):06x}u_", text) + "\n", ".lp", path
        )
    except ModelError as error:
        raise ModelError(_unescaped(str(error))) from None
    rows, columns = ([_unescaped(name) for name in names] for names in (found.rows, found.columns))
    _check(found, rows, text, path)
    # HiGHS lets a bound widen a binary column.
    listed = {name for section in _BINARY_SECTION.findall(text) for name in section.split()}
    binary = found.discrete & np.array([name in listed for name in columns], dtype=bool)
    return replace(
        found,
        rows=rows,
        columns=columns,
        free_rows=frozenset(named.groups() if (named := _OBJECTIVE_NAME.match(text)) else ()),
        lower=np.where(binary, np.maximum(found.lower, 0.0), found.lower),
        upper=np.where(binary, np.minimum(found.upper, 1.0), found.upper),
    )


def _unescaped(name: str) -> str:
    return _ESCAPED.sub(lambda match: chr(min(int(match[1], 16), 0x10FFFF)), name) if "_u" in name else name


def _check(found: Matrices, rows: list[str], text: str, path: PathLike) -> None:
    if not found.columns:
        raise line_error(path, text.count("\n") + 1, "the file ends with no variables.")
    seen: set[str] = set()
    for name in rows:
        if name in seen:
            places = [match.start() for match in re.finditer(rf"(?<!\S){re.escape(name)}\s*:", text)]
            line = text.count("\n", 0, places[-1] if places else 0) + 1
            raise line_error(path, line, f"there is a second row named {name!r}.")
        seen.add(name)
