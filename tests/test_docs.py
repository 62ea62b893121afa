"""The code in the README and the docs runs, and their links lead somewhere."""

import re
import sys
import types
from pathlib import Path
from urllib.parse import unquote

import matplotlib
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *ROOT.glob("tutorials/README.md")]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    """Each Python block, padded so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    for match in FENCE.finditer(text):
        if match[2] == "python":
            yield "\n" * text.count("\n", 0, match.start(3)) + re.sub(f"(?m)^{match[1]}", "", match[3])


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ +(.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for target in re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if re.match(r"[a-z]+:", target):
            continue
        path, _, anchor = unquote(target).partition("#")
        linked = page.parent / path if path else page
        if not linked.exists() or (anchor and linked.suffix == ".md" and anchor not in anchors(linked)):
            yield target


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("page", [page for page in PAGES if any(blocks(page))], ids=name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    # As in a script, so that a page's functions reach worker processes by value.
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    monkeypatch.chdir(tmp_path)
    try:
        for block in blocks(page):
            exec(compile(block, page, "exec"), vars(script))
    finally:
        pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_resolve(page):
    assert not list(broken_links(page))


def test_a_page_is_read_as_a_reader_sees_it(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `tol` option\n[a](page.md#the-tol-option) [b](#none) ![c](none.png) [d](https://example.org) `x[0](y)`\n"
        "```py\nskipped[0](y)\n```\n- item\n  ```python\n  x = 1\n  ```\n"
    )
    assert list(broken_links(page)) == ["#none", "none.png"]
    assert list(blocks(page)) == ["\n" * 7 + "x = 1\n"]
