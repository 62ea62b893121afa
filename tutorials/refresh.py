"""Execute the tutorials and store their outputs in place: `python tutorials/refresh.py [NOTEBOOK ...]`."""

import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def executed(path):
    """The notebook after a run in an empty folder, without the progress bars and timings that differ on every run."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        options = {"timeout": 600, "record_timing": False, "resources": {"metadata": {"path": folder}}}
        nbclient.NotebookClient(notebook, **options).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not _is_progress(output)]
    return notebook


def _is_progress(output):
    return output.get("name") == "stderr" and "\r" in output.text and "Warning" not in output.text


if __name__ == "__main__":
    for path in sys.argv[1:] or NOTEBOOKS:
        nbformat.write(executed(path), path)
        print(Path(path).name)
