"""Runs the examples, and the ``python`` and ``console`` blocks of the manual."""

import importlib
import json
import re
import runpy
import shlex
from pathlib import Path

import pytest

import regtrust

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"```(python|console)\n(.*?)```", re.DOTALL)
GALLERY = ROOT / "docs" / "gallery.md"  # test_gallery.py runs its blocks.


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p != GALLERY and BLOCK.search(p.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_blocks_run_and_succeed(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
            assert all(own.success for own in names.values() if isinstance(own, regtrust.Result))
            continue
        for line in re.findall(r"^\$ (.*)", code.replace("\\\n", ""), re.MULTILINE):
            program, *arguments = shlex.split(line)
            if program == "python":
                runpy.run_path(str(ROOT / arguments[0]))
            else:
                assert cli(*arguments)[0] == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    """A directive shows all of a module's `__all__`, unless it lists its members."""
    index, shown = (ROOT / "docs" / "api.md").read_text("utf-8"), set()
    for page in re.findall(r"\]\((api/\w+\.md)\)", index):
        text = (ROOT / "docs" / page).read_text("utf-8")
        for path, options in re.findall(r"^::: (\S+)\n((?: .*\n)*)", text, re.MULTILINE):
            listed = re.search(r"members: \[(.*)\]", options)
            names = listed[1].split(", ") if listed else importlib.import_module(path).__all__
            shown |= {path, *(f"{path}.{name}" for name in names)}
    modules = [regtrust, *(getattr(regtrust, name) for name in regtrust.__all__)]
    public = {f"{own.__name__}.{name}" for own in modules for name in getattr(own, "__all__", ())}
    assert shown == public | {"regtrust"}


@pytest.mark.parametrize(("name", "needs"), [("jax_model", "jax"), ("skfem_model", "skfem")])
def test_examples(name, needs):
    pytest.importorskip(needs)
    names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert names["result"].success and names["error"] < 0.05


def test_the_resistivity_example():
    pytest.importorskip("pygimli")
    names = runpy.run_path(str(ROOT / "examples" / "pygimli_model.py"))
    assert names["result"].success and names["error"] < 0.7


def test_reproduce(cli, tmp_path):
    status, output, progress = cli("reproduce", "--json", "--plot", tmp_path / "figures")
    tables = json.loads(output)["tables"]
    assert status == 0 and progress == "" and len(tables["slides"]["rows"]) == 16 * 6
    assert sorted(path.stem for path in (tmp_path / "figures").iterdir()) == sorted(tables)
    for row in tables["wang-yuan"]["rows"]:
        if "discrepancy" in row["quantity"]:
            assert abs(row["difference"]) < 0.25 * row["published"]
    assert cli("reproduce", "table-9")[0] == 2


def test_the_citation_is_of_this_version():
    assert f"\nversion: {regtrust.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
