"""The sections and tokens of an LP file.

In CPLEX's format ``a-b`` is a difference. Gurobi and SCIP put spaces around every operator and write names
as they are, so there it is a name. `spellings` tells the two apart.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sepdecomp.formats.matrices import Doubt, LineError

NAME, NUMBER, SIGN, SENSE, LABEL, SYMBOL, END = range(7)
"""The types of token. A number may carry its sign, and a label has lost its colon."""

_HEADINGS = {
    "objective": r"m(?:in|ax)(?:imi[sz]e|imum)?",
    "rows": r"subject[ ]+to:?|such[ ]+that|s\.t\.?|st\.?",
    "lazy rows": r"lazy[ ]+constraints(?:[ ]+\d$)?|delayed[ ]+rows",
    "cuts": r"user[ ]+cuts|model[ ]+cuts",
    "bounds": r"bounds?",
    "unsupported": r"sos[12]?|pwlobj|pwl|general[ ]+constraints?|gen[ ]?cons|scenario|partial[ ]+integers?",
    "binary": r"bin(?:ary|aries|s)?",
    "integer": r"gen(?:erals?|s)?|int(?:egers?|s)?",
    "semicontinuous": r"semi[- ]continuous|semis?",
    "end": r"end",
}
# A colon, a sense or "free" after the word shows it to be a name.
_HEADING = re.compile(
    rf"\n( *+)(?:{'|'.join(f'({pattern})' for pattern in _HEADINGS.values())})(?=\s)(?! *(?:[:<>=]|free\b))",
    re.IGNORECASE | re.MULTILINE,
)
_DECLARATIONS = ("bounds", "binary", "integer", "semicontinuous")
_SPACING_WRITER = re.compile(
    r"^\\\s*(LP\s+format\s+-\s+for\s+model\s+browsing|SCIP\s+STATISTICS)", re.I | re.M
)
HEADER_CHARACTERS = 2000
"""How far into a file the comments that name its writer are looked for."""

_UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_RESERVED = r"\s+\-−*^<>=:\[\]"
_NAME = rf"[^{_RESERVED}0-9.,;/](?:[^{_RESERVED}]++|\[[^\s\[\]^*]*\])*+"
_TOKEN = re.compile(rf"({_NAME})|([+-]?{_UNSIGNED})|([+-])|([<>]=?|=[<>=]?)|(\S)")
_TYPE_OF_GROUP = (END, NAME, NUMBER, SIGN, SENSE, SYMBOL)
_HYPHENATED = re.compile(rf"{_NAME}(?:-(?:[^{_RESERVED}]++|\[[^\s\[\]^*]*\])++)++")
_NEVER_A_NAME = re.compile(r"\^2|\]/2?|/2|[+-]inf(inity)?", re.IGNORECASE)
_SPACED_SUBSCRIPT = re.compile(r"(?<=\w)\[[^\n\[\]^*]* [^\n\[\]^*]*\]")
_LINE_END = "\0"

Token = tuple[int, str]


class Section(NamedTuple):
    """A heading, and the words under it, among which `_LINE_END` marks each end of a line."""

    role: str
    heading: str
    line: int
    words: list[str]


class Tokens(NamedTuple):
    """A section's tokens, followed by some of type `END`, so that looking ahead needs no check."""

    types: list[int]
    texts: list[str]
    lines: list[int]


@dataclass(eq=False)
class Spelling:
    """One way to read a file: its sections, and the tokens of each distinct word."""

    sections: list[Section]
    split: dict[str, tuple[Token, ...]]
    doubts: list[Doubt] = field(default_factory=list)

    def tokens(self, section: Section) -> Tokens:
        """Return the tokens of a section."""
        split = list(map(self.split.__getitem__, section.words))
        counts = np.fromiter(map(len, split), np.int64, len(split))
        lines = np.repeat(section.line + np.cumsum(counts == 0), counts).tolist()
        types = [kind for tokens in split for kind, _ in tokens]
        texts = [text for tokens in split for _, text in tokens]
        padding = 4
        last = lines[-1] if lines else section.line
        return Tokens(types + [END] * padding, texts + [""] * padding, lines + [last] * padding)


def spellings(text: str) -> Iterator[Spelling]:
    """Yield the ways to read a file, the likeliest first. The first that parses is right."""
    text = re.sub(r"[^\S\n ]", " ", text)
    if _SPACING_WRITER.search(text, 0, HEADER_CHARACTERS):
        plain = re.sub(r"\\(?<!\S\\).*", "", text)
        # Earlier releases of Gurobi leave the spaces in x[New York], and later ones write x[New_York].
        yield _by_words(_sections(_SPACED_SUBSCRIPT.sub(lambda match: match[0].replace(" ", "_"), plain)))
    sections = _sections(re.sub(r"\\.*", "", text))
    standard = Spelling(sections, {word: _split(word) for word in _distinct(sections)})
    if hyphenated := _with_hyphens(standard):
        yield hyphenated
    yield standard


def with_headings_apart(text: str) -> str:
    """Return the text without comments, and with a line break before each word that could be a heading."""
    heading = rf"(?<![-+:<>=\s])[ \t]+(?=(?:{'|'.join(_HEADINGS.values())})(?:\s|$))"
    return re.sub(heading, "\n", re.sub(r"\\.*", "", text), flags=re.IGNORECASE)


def _sections(text: str) -> list[Section]:
    text = f"\n{text.rstrip()}\n"
    roles = list(_HEADINGS)
    found: list[tuple[str, re.Match[str]]] = []
    for match in _HEADING.finditer(text):
        role = roles[(match.lastindex or 0) - 2]
        repeated = role in ("objective", "rows") and any(role == earlier for earlier, _ in found)
        # A word that is indented, or unlike the first heading in case, may be a variable such as "gen".
        word = match[0].strip()
        stands_out = found and (match[1] or word.islower() != found[0][1][0].islower())
        if not (repeated or (stands_out and _is_variable(word, text))):
            found.append((role, match))
    before = text[: found[0][1].start()] if found else text
    if before.strip() or not found or found[0][0] != "objective":
        line = text.count("\n", 0, len(text) - len(text.lstrip()))
        hint = " The LP format of lp_solve is another one: have it write MPS." if ";" in text else ""
        raise LineError(line, f"an LP file must start with Minimize or Maximize.{hint}")
    sections = []
    line = before.count("\n") + 1
    for (role, match), end in zip(
        found, [*(match.start() for _, match in found[1:]), len(text)], strict=True
    ):
        body = text[match.end() : end]
        sections.append(Section(role, match[0].strip(), line, body.replace("\n", f" {_LINE_END} ").split()))
        line += body.count("\n") + 1
    if sections[-1].role != "end":
        raise LineError(text.count("\n") - 1, "the file does not end with End, so it is truncated.")
    return sections


def _is_variable(word: str, text: str) -> bool:
    """Say whether a word that could be a heading stands in some term."""
    return re.search(rf"[-+:0-9] +{re.escape(word)}\s", text) is not None


def _distinct(sections: list[Section], roles: tuple[str, ...] = tuple(_HEADINGS)) -> set[str]:
    return set().union(*(section.words for section in sections if section.role in roles))


def _split(word: str) -> tuple[Token, ...]:
    """Return a word's tokens by the rules of CPLEX, except that a label may hold anything."""
    if word.isidentifier():
        return ((NAME, word),)
    if word == _LINE_END:
        return ()
    label, _, rest = word.rpartition(":")
    # A colon may also stand within a subscript, as in x[12:30].
    if label and not label.endswith(":") and (not rest or label.count("[") <= label.count("]")):
        return ((LABEL, label), *_split(rest))
    return tuple((_TYPE_OF_GROUP[match.lastindex or 0], match[0]) for match in _TOKEN.finditer(word))


def _by_words(sections: list[Section]) -> Spelling:
    """Return the reading in which each word is one token."""
    spelling = Spelling(sections, {word: _split(word) for word in _distinct(sections)})
    compound = {
        word: tokens
        for word, tokens in spelling.split.items()
        if len(tokens) > 1 and not _NEVER_A_NAME.fullmatch(word)
    }
    variables = _variables(spelling, compound)
    spelling.split.update({word: ((NAME, word),) for word in compound})
    if "[" in spelling.split and not any(word.startswith("]") for word in spelling.split):
        spelling.split["["] = ((NAME, "["),)
    # Someone may have added a row by hand.
    doubtful = {word for word in compound if _is_expression(compound[word], variables)}
    if doubtful := doubtful - _distinct(sections, _DECLARATIONS):
        line, word = _first(sections, doubtful)
        doubt = f"{word!r} is read as one name. If it is an expression, put spaces between its parts."
        spelling.doubts.append((line, doubt))
    return spelling


def _with_hyphens(standard: Spelling) -> Spelling | None:
    """Return the reading in which some words with hyphens are names, if the file suggests any."""
    compound = {word: tokens for word, tokens in standard.split.items() if len(tokens) > 1}
    hyphenated = {word: tokens for word, tokens in compound.items() if _HYPHENATED.fullmatch(word)}
    if not hyphenated:
        return None
    names = hyphenated.keys() & _distinct(standard.sections, _DECLARATIONS)
    variables = _variables(standard, hyphenated)
    # A writer who puts no space between a name and an operator elsewhere means a difference.
    compact = any(
        first == NAME and second in (SIGN, NUMBER, SENSE)
        for word, tokens in compound.items()
        if word not in hyphenated
        for (first, _), (second, _) in pairwise(tokens)
    )
    spaced = any(word[0] == "+" or word == "-" for word in standard.split)
    unclear = {word for word in hyphenated.keys() - names if not _is_expression(hyphenated[word], variables)}
    guessed = set()
    if spaced and not compact:
        guessed = {
            word for word in unclear if names or not any(text in variables for _, text in hyphenated[word])
        }
    doubts = []
    if guessed and not names:
        line, word = _first(standard.sections, guessed)
        doubt = (
            f"{word!r} is read as one name, as its parts occur nowhere alone. For a difference, write a - b."
        )
        doubts.append((line, doubt))
    if not compact and (differences := unclear - guessed):
        line, word = _first(standard.sections, differences)
        doubt = (
            f"{word!r} is read as a difference. If it is one name, list it under Bounds, as in {word} >= 0."
        )
        doubts.append((line, doubt))
        standard.doubts.append((line, doubt))
    whole = {word: ((NAME, word),) for word in names | guessed}
    return Spelling(standard.sections, standard.split | whole, doubts) if whole else None


def _variables(spelling: Spelling, left_out: dict[str, tuple[Token, ...]]) -> set[str]:
    words = spelling.split.keys() - left_out.keys()
    return {text for word in words for kind, text in spelling.split[word] if kind == NAME}


def _is_expression(tokens: tuple[Token, ...], variables: set[str]) -> bool:
    """Say whether a word's tokens end in a name, and all its names are variables."""
    return tokens[-1][0] == NAME and all(text in variables for kind, text in tokens if kind == NAME)


def _first(sections: list[Section], words: set[str]) -> tuple[int, str]:
    """Return the first of some words in the file, and its line."""
    section, at = next(
        (section, at) for section in sections for at, word in enumerate(section.words) if word in words
    )
    return section.line + section.words[:at].count(_LINE_END), section.words[at]
