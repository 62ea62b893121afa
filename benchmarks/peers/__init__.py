"""Other libraries, each run in a virtual environment of its own so that none becomes a dependency.

A peer's script imports nothing from this project. It reads one JSON value from standard input, and prints one JSON
object as the last line of its standard output. It runs in a temporary folder, with one thread.
"""

from __future__ import annotations

import fcntl
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ENVIRONMENTS = HERE.parent.parent / ".venv-peers"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENTURNS_NUM_THREADS"], "1")


def run_peer(name: str, requirements: Sequence[str], script: str, payload: Any) -> dict[str, Any]:
    """Give `payload` to `script`, a file of this folder, in the environment `name`, which has `requirements`."""
    command = [_python(name, requirements), HERE / script]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            command, input=json.dumps(payload), capture_output=True, text=True, cwd=folder, env=os.environ | ONE_THREAD
        )
    if done.returncode or not done.stdout.strip():
        raise RuntimeError(f"{script} ended with {done.returncode}:\n{done.stdout[-2000:]}\n{done.stderr[-4000:]}")
    return json.loads(done.stdout.strip().splitlines()[-1])


def _python(name: str, requirements: Sequence[str]) -> Path:
    """The environment's interpreter. It is built on first use, and again when the requirements change."""
    folder, wanted = ENVIRONMENTS / name, "\n".join(requirements)
    python, installed = folder / "bin" / "python", folder / "requirements.txt"
    folder.mkdir(parents=True, exist_ok=True)
    with open(ENVIRONMENTS / f"{name}.lock", "w") as lock:
        # Seeds that run side by side would otherwise all install at once.
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not installed.exists() or installed.read_text() != wanted:
            subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
            subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True, stdout=sys.stderr)
            installed.write_text(wanted)
    return python
