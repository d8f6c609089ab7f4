"""The manual and the README agree with the product."""

import json
import re

import matplotlib.pyplot as plt
import pytest

import xfert
from tests.support import ROOT
from xfert.cli import build_parser, main
from xfert.schema import INPUTS, VARIABLES, Status

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md")), *sorted(DOCS.glob("validation/*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def text(page):
    return page.read_text(encoding="utf-8")


def code_of(page):
    blocks = re.findall(r"^```python\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)
    return [block for block in blocks if not block.startswith("# Needs your own files")]


def short(path):
    return path.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=short)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in code_of(page):
        exec(compile(block, page.name, "exec"), namespace)
    plt.close("all")


def test_links_lead_somewhere_and_the_index_reaches_everything():
    def targets(page):
        links = re.findall(r"\]\((?!https?:)([^)#\s]+)", text(page))
        return {(page.parent / link).resolve() for link in links}

    assert not [path for page in PAGES for path in targets(page) if not path.exists()]
    index = DOCS / "index.md"
    assert set(PAGES[1:] + NOTEBOOKS) - {index} <= targets(index)


def test_the_variables_and_flags_are_those_of_the_schema():
    for name in INPUTS:
        v = VARIABLES[name]
        row = f"| `{name}` | {', '.join(v.dims)} | {v.units} | {v.description} |"
        assert row in text(DOCS / "data-model.md")
    for flag in Status:
        assert f"| {flag.value} | `{flag.name.lower()}` |" in text(DOCS / "file-format.md")


def test_every_public_name_and_flag_is_listed():
    assert not [name for name in xfert.__all__ if f"`{name}`" not in text(DOCS / "api.md")]
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions}
    assert not [flag for flag in flags - {"-h"} if flag not in text(DOCS / "command-line.md")]


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=short)
def test_a_notebook_is_stored_without_outputs(notebook):
    cells = [cell for cell in json.loads(text(notebook))["cells"] if cell["cell_type"] == "code"]
    assert cells
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)


def test_each_cited_work_is_in_the_references():
    entries = re.findall(r"^- \**(.+?) \((\d{4})\)", text(DOCS / "references.md"), re.MULTILINE)
    listed = {(authors.split()[-1], year) for authors, year in entries}
    named = r"([A-Z][\w-]+|others)(?:'s)? \(((?:19|20)\d\d)\)"
    cited = {work for page in PAGES for work in re.findall(named, text(page).replace("\n", " "))}
    assert len(cited) > 10
    assert not cited - listed


def test_the_readme_shows_the_real_output_of_the_run(tmp_path, capsys):
    assert not main(["run", "--example", "-o", str(tmp_path / "out.nc")])
    (shown,) = re.findall(r"^```text\n(.*?)^```", text(PAGES[0]), re.DOTALL | re.MULTILINE)
    assert capsys.readouterr().out.startswith(shown)
