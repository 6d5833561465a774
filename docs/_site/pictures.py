"""Redraws the manual's example pictures, by running the ``python`` blocks of their pages."""

from __future__ import annotations

import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
PICTURE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")


def redraw(page: Path) -> None:
    """Replaces each picture that the page shows, if its code saves a file of that name."""
    text = page.read_text("utf-8")
    shown = [page.parent / target for target in PICTURE.findall(text)]
    drawn = [path for path in shown if f'savefig("{path.name}"' in text]
    if not drawn:
        return
    names: dict[str, Any] = {}
    with TemporaryDirectory() as folder, chdir(folder), matplotlib.rc_context():
        matplotlib.rcdefaults()
        for code in BLOCK.findall(text):
            exec(code, names)
        for path in drawn:
            with Image.open(path.name) as picture:  # The same pixels, packed more tightly.
                picture.convert("RGB").save(path, optimize=True)
            print(f"{path.relative_to(ROOT)}: {path.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    matplotlib.use("agg")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        redraw(page)
