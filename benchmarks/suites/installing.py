"""Installing.

pboxgp is installed into an empty folder, from a wheel built here and from the git URL of this checkout's last commit,
with the dependencies of the running environment. The README's example then runs outside the checkout.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row

ROOT = Path(__file__).parents[2]
HEAVY = {"torch", "gpytorch", "openturns", "chaospy", "matplotlib", "dask"}


def python(folder: Path, *arguments: str | Path) -> str:
    environment = os.environ | {"PYTHONPATH": str(folder / "site"), "MPLBACKEND": "Agg"}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout


def run() -> Iterator[Row]:
    example = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[0]
    for case in ("wheel", "git URL"):
        with tempfile.TemporaryDirectory() as name:
            folder, source = Path(name), f"git+{ROOT.as_uri()}"
            if case == "wheel":
                python(folder, "-m", "pip", "wheel", "--no-deps", ROOT)
                source = str(next(folder.glob("*.whl")))
            python(folder, "-m", "pip", "install", "--no-deps", "--target", "site", source)
            loaded = HEAVY & set(python(folder, "-c", "import sys, pboxgp; print(*sys.modules)").split())
            yield Row(case, "heavy libraries that the import loads", ", ".join(loaded) or "none", "none", not loaded)
            shown = python(folder, "-c", f"{example}\nprint(pb.__file__)")
            good = "Converged" in shown and folder.name in shown
            yield Row(case, "the README's example", "runs" if good else "fails", "runs", good)
