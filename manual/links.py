"""Links that work in the repository, made to work in the site."""

import posixpath
import re
from pathlib import Path

_CODE_OR_LINK = re.compile(r"^```.*?^```|\]\((?![a-z]+:|#)([^)#\s]+)(#[^)\s]*)?\)", re.DOTALL | re.MULTILINE)
_LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml"}


def site_path(target: str) -> str:
    """Return the page that shows a file or folder, given by its path from the repository's root."""
    if target == "README.md":
        return "index.md"
    if target.startswith("docs/"):
        return target.removeprefix("docs/")
    if target == "examples":
        return "gallery/index.md"
    if example := re.fullmatch(r"examples/(\w+)\.py", target):
        return f"gallery/{example[1]}.md"
    # MkDocs leaves out names that start with a dot.
    return f"source/{target.replace('.', '-')}.md"


def relinked(text: str, source: str) -> tuple[str, set[str]]:
    """Return the text of the file `source` with the site's links, and the paths that it links to."""
    targets = set()

    def replaced(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), match[1]))
        targets.add(target)
        link = posixpath.relpath(site_path(target), posixpath.dirname(site_path(source)) or ".")
        anchor = "" if site_path(target).startswith("source/") else match[2] or ""
        return f"]({link}{anchor})"

    return _CODE_OR_LINK.sub(replaced, text), targets


def source_page(root: Path, target: str) -> str:
    """Return a page that shows a file's text, or lists a folder."""
    path = root / target
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if not each.name.startswith(("_", ".")))
        body = "\n".join(f"- `{name}`" for name in names)
    else:
        body = fenced(path.read_text("utf-8"), _LANGUAGES.get(path.suffix, "text"))
    return f"---\nsearch:\n  exclude: true\n---\n# `{target}`\n\n{body}\n"


def fenced(text: str, language: str) -> str:
    """Return text as a code block, with a fence longer than any inside it."""
    fence = "`" * max([3, *(len(each) + 1 for each in re.findall("`+", text))])
    return f"{fence}{language}\n{text.rstrip()}\n{fence}"
