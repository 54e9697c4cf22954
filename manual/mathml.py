"""LaTeX as MathML, which browsers draw by themselves, with no script and no font to fetch."""

import html
import re
from xml.etree import ElementTree

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_SPELLINGS = {
    r"\\(begin|end)\{aligned\}": r"\\\1{align*}",
    r"\\arg\s*(?:\\,)?\s*\\(min|max)(?![a-zA-Z])": r"\\operatorname{arg\1}",
    r"\\operatorname\*?\{arg\\[, ]\s*(min|max)\}": r"\\operatorname{arg\1}",
    r"(\\[bB]igg?[lr]?)\\\|": "\\1 \N{DOUBLE VERTICAL LINE}",
    r"\\operatorname\*": r"\\operatorname",
}
"""What latex2mathml does not know, and the spelling of the same that it does."""
_WITH_LIMITS = ("min", "max", "argmin", "argmax", "inf", "sup", "lim")
_BARS = ("|", "\N{DOUBLE VERTICAL LINE}")
_MINUS = "\N{MINUS SIGN}"
_MACRON = "\N{MACRON}"
_BEFORE_A_SIGN = tuple("=<>≤≥(,")
_NAMESPACE = ' xmlns="http://www.w3.org/1998/Math/MathML"'


def with_mathml(page: str) -> str:
    """Return a page's HTML with each formula that Arithmatex has marked as MathML."""

    def replaced(match: re.Match[str]) -> str:
        formula = as_mathml(html.unescape(match[2]), display=match[1] == "div")
        return f'<{match[1]} class="formula">{formula}</{match[1]}>'

    return _FORMULA.sub(replaced, page)


def as_mathml(latex: str, *, display: bool) -> str:
    """Return one formula as MathML.

    Raises
    ------
    ValueError
        For a formula that would be drawn wrongly, such as one with an unknown command.
    """
    source = latex
    for pattern, spelling in _SPELLINGS.items():
        source = re.sub(pattern, spelling, source)
    try:
        root = ElementTree.fromstring(
            convert(source, display="block" if display else "inline").replace(_NAMESPACE, "")
        )
    # latex2mathml's errors have no common base.
    except Exception as error:
        raise ValueError(f"The formula {latex!r} cannot be read ({type(error).__name__}).") from error
    for element in root.iter():
        if element.tag in ("mi", "mo") and (element.text or "").startswith("\\") and len(element.text) > 1:
            raise ValueError(f"The formula {latex!r} has the unknown command {element.text}.")
        _space_as_latex_does(element)
        if display and element.tag == "msub" and element[0].text in _WITH_LIMITS:
            element.tag = "munder"
    return ElementTree.tostring(root, encoding="unicode", short_empty_elements=False)


def _space_as_latex_does(parent: ElementTree.Element) -> None:
    """Set what MathML would otherwise guess differently, on the operators that an element holds."""
    before = None
    for element in parent:
        text = element.text or ""
        if element.tag == "mo" and text.isalpha():
            element.attrib |= {"lspace": "0.1em", "rspace": "0.17em"}
        elif (
            element.tag == "mo"
            and text in _BARS
            and element.get("stretchy") != "true"
            and "minsize" not in element.attrib
        ):
            element.attrib |= {"stretchy": "false", "lspace": "0", "rspace": "0"}
        elif element.tag == "mo" and text == _MINUS and (before is None or before.text in _BEFORE_A_SIGN):
            element.attrib |= {"form": "prefix", "lspace": "0", "rspace": "0"}
        elif element.tag == "mo" and text == _MACRON:
            # Chromium draws nothing for a macron that it is asked to stretch and the font cannot.
            element.attrib["stretchy"] = "false"
        before = element
