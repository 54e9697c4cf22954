"""LP files, in the format of CPLEX. HiGHS reads them, and what it lets pass is checked here."""

import re
from dataclasses import replace

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.formats.highs import LARGEST, read_with_highs
from sepdecomp.formats.matrices import Matrices
from sepdecomp.utilities.files import PathLike, as_path
from sepdecomp.utilities.text_files import line_error

_COMMENT = re.compile(r"\\[^\n]*")
_END = re.compile(r"(?:^|\s)end\Z", re.IGNORECASE)
_OBJECTIVE_NAME = re.compile(r"\s*(?:min|max)\w*\s+([^\s:]+)\s*:", re.IGNORECASE)
_BINARY_SECTION = re.compile(
    r"^[ \t]*bin(?:ary|aries)?\s(?!\s*:)(.*?)"
    r"^[ \t]*(?:end|gen|generals?|integers?|bounds?|sos|semis?|semi-continuous)(?!\S)",
    re.IGNORECASE | re.MULTILINE | re.DOTALL,
)
# HiGHS's messages are decoded as UTF-8 after it has cut them to length, so it is given only ASCII.
# Its own prefix for unnamed rows is hidden too, or it would drop the names of all rows.
_FOREIGN = re.compile(r"[^\x20-\x7e\n]|H(?=iGHS_R)")
# Gurobi writes names such as flow[a,-1], where HiGHS would see a quadratic term.
_SUBSCRIPT = re.compile(r"(?<=[\w\])])\[[^\s\[\]^*]*\]")
_ESCAPED = re.compile(r"_u([0-9a-f]{6})u_")


def read_lp(text: str, path: PathLike) -> Matrices:
    """Return the model in an LP file's text."""
    text = re.sub(r"[^\S\n ]", " ", _COMMENT.sub("", text)).rstrip()
    if not _END.search(text[-4:]):
        raise line_error(path, text.count("\n") + 1, "the file does not end with End, so it is truncated.")
    try:
        found = read_with_highs(_FOREIGN.sub(_escaped, _SUBSCRIPT.sub(_escaped, text)) + "\n", ".lp", path)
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


def _escaped(match: re.Match[str]) -> str:
    return "".join(f"_u{ord(character):06x}u_" for character in match[0])


def _unescaped(name: str) -> str:
    return _ESCAPED.sub(lambda match: chr(min(int(match[1], 16), 0x10FFFF)), name) if "_u" in name else name


def _check(found: Matrices, rows: list[str], text: str, path: PathLike) -> None:
    if not found.columns:
        raise line_error(path, text.count("\n") + 1, "the file ends with no variables.")
    if not np.isfinite([*found.cost, found.constant]).all():
        raise ModelError(
            f"'{as_path(path)}': a number in the objective is too large; the limit is {LARGEST:g}."
        )
    seen: set[str] = set()
    for name in rows:
        if name in seen:
            places = [match.start() for match in re.finditer(rf"(?<!\S){re.escape(name)}\s*:", text)]
            line = text.count("\n", 0, places[-1] if places else 0) + 1
            raise line_error(path, line, f"there is a second row named {name!r}.")
        seen.add(name)
