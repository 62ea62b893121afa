"""Each tutorial runs without a warning, and is stored with its plots."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest

FOLDER = Path(__file__).parents[1] / "tutorials"
REFRESH = runpy.run_path(str(FOLDER / "refresh.py"))
each_notebook = pytest.mark.parametrize("path", REFRESH["NOTEBOOKS"], ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def plots(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def complaints(notebook):
    return [each for each in outputs(notebook) if each.get("name") == "stderr" or each.output_type == "error"]


@each_notebook
def test_it_runs_without_a_warning(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    fresh = REFRESH["executed"](path)
    assert not complaints(fresh)
    assert plots(fresh) == plots(nbformat.read(path, as_version=4))


@each_notebook
def test_it_is_stored_with_its_outputs_and_listed(path):
    stored = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in stored.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)) and plots(stored) and not complaints(stored)
    printed = [output.get("text") or output.data["text/plain"] for output in outputs(stored)]
    assert not re.search(r"(?<![\w.)])/\w+/\w+", "\n".join(printed)), "an output holds a path of one machine"
    assert f"({path.name})" in (FOLDER / "README.md").read_text(encoding="utf-8")
