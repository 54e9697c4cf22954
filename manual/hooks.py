"""MkDocs's hooks. The pages of docs/ stay plain Markdown, and all that only a site needs is added here."""

import sys
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
# MkDocs loads this file by its path, outside any package.
sys.path.insert(0, str(ROOT))

from manual.gallery import gallery_files  # noqa: E402
from manual.links import relinked, site_path, source_page  # noqa: E402
from manual.mathml import with_mathml  # noqa: E402
from manual.reference import reference_files  # noqa: E402

log = get_plugin_logger("manual")


def on_config(config: MkDocsConfig) -> None:
    """List at the end any page that the navigation does not name."""
    named = {page for entry in config.nav for page in _pages(entry)}
    if others := sorted(path.name for path in (ROOT / "docs").glob("*.md") if path.name not in named):
        config.nav.append({"More": others})


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the generated pages, and point every link at the site's own copy of its target."""
    generated: dict[str, str | bytes] = {"manual.css": (ROOT / "manual" / "manual.css").read_bytes()}
    generated |= gallery_files(ROOT / "examples") | reference_files()
    for source in ["README.md", *(f"docs/{file.src_uri}" for file in files.documentation_pages())]:
        generated[site_path(source)], targets = relinked((ROOT / source).read_text("utf-8"), source)
        for target in targets:
            # A link to nothing gets no page, and so MkDocs reports it.
            if site_path(target).startswith("source/") and (ROOT / target).exists():
                generated[site_path(target)] = source_page(ROOT, target)
    for path, content in generated.items():
        if original := files.get_file_from_path(path):
            files.remove(original)
        files.append(File.generated(config, path, content=content))


def on_page_content(html: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Render the mathematics. A formula that cannot be rendered fails a strict build."""
    try:
        return with_mathml(html)
    except ValueError as error:
        log.warning(f"{page.file.src_uri}: {error}")
        return html


def _pages(entry: Any) -> list[str]:
    if isinstance(entry, str):
        return [entry]
    return [page for each in (entry.values() if isinstance(entry, dict) else entry) for page in _pages(each)]
