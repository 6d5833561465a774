"""MkDocs hooks that let one set of Markdown files serve both a git host and the site.

The front page is the README. A link that leaves docs/ leads to a page made from the file or the
folder that it names. One that names nothing is left as it is, for MkDocs to report.
"""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
README = ROOT / "README.md"
# Code is matched first, so that what looks like a link inside it is passed over.
LINK = re.compile(r"(?P<ticks>`+).*?(?P=ticks)|\]\((?!\w+:)(?P<target>[^)#\s]+)", re.DOTALL)
INLINE_CODE, FLAG = re.compile(r"<code>[^<]*</code>"), re.compile(r"--\w[\w-]*")
UNSEARCHED = "---\nsearch:\n  exclude: true\nhide: [toc]\n---\n\n"
PICTURES = (".png", ".jpg", ".svg", ".pdf")
LANGUAGES = {".py": "python", ".pyi": "python", ".cpp": "cpp", ".hpp": "cpp", ".toml": "toml"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    linked: list[Path] = []
    for page in files.documentation_pages():
        origin = README if page.src_uri == "index.md" else DOCS / page.src_uri
        page.content_string = _relinked(origin.read_text("utf-8"), origin, page.src_uri, linked)
    for path in linked:  # A folder adds its entries to the list.
        if files.get_file_from_path(uri := _uri(path)) is not None:
            continue
        if path.suffix in PICTURES:
            files.append(File.generated(config, uri, abs_src_path=str(path)))
            continue
        text = _listing(path, linked) if path.is_dir() else _code(path)
        text = f"{UNSEARCHED}# `{path.relative_to(ROOT).as_posix()}`\n\n{text}\n"
        files.append(File.generated(config, uri, content=text, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_content(html: str, **_: Any) -> str:
    """Marks the flags in inline code, since a browser would break a line at their hyphens."""
    return INLINE_CODE.sub(lambda code: FLAG.sub(r'<span class="flag">\g<0></span>', code[0]), html)


def _uri(path: Path) -> str:
    """Where the site has this file or folder of the project."""
    if path == README:
        return "index.md"
    if path.is_relative_to(DOCS) and path.is_file() and path.suffix != ".py":
        return path.relative_to(DOCS).as_posix()
    name = path.relative_to(ROOT).as_posix().lstrip(".")  # MkDocs leaves out hidden folders.
    return f"source/{name}" if path.suffix in PICTURES else f"source/{name}.md"


def _relinked(text: str, origin: Path, uri: str, linked: list[Path]) -> str:
    """The text of the file `origin`, for the page at `uri`. Its targets are added to `linked`."""

    def moved(match: re.Match[str]) -> str:
        if not match["target"]:
            return match[0]
        path = (origin.parent / match["target"]).resolve()
        if not (path.exists() and path.is_relative_to(ROOT)):
            return match[0]
        linked.append(path)
        return "](" + Path(os.path.relpath(_uri(path), Path(uri).parent)).as_posix()

    return LINK.sub(moved, text)


def _listing(folder: Path, linked: list[Path]) -> str:
    entries = [
        f"- [`{path.name}`]({path.name})"
        for path in sorted(folder.iterdir())
        if path.suffix in LANGUAGES or (path.is_dir() and not path.name.startswith((".", "__")))
    ]
    return _relinked("\n".join(entries), folder / "index", _uri(folder), linked)


def _code(path: Path) -> str:
    fence = "`" * 8  # Longer than any in the file.
    return f"{fence}{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8')}\n{fence}"
