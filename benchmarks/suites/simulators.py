"""Workers, the store and tables.

The workers answer one question about a model that sleeps for 1 s, with 32 runs in batches of 8. Their time is wall
time, from the question to its answer, so it includes starting the workers and every fit. The store's cost is the
time that it adds to each of 500 runs that are committed one by one. Tables have five columns with every digit, and
are read in CPU time; the growth is the time a row at a million rows over that at 100,000.
"""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pboxgp as pb
from benchmarks.harness import Row, in_processes, limit_row, measured
from pboxgp.models.evaluator import Evaluator
from pboxgp.numerics import Array

STORED_RUNS = 500
INPUTS = {"a": pb.Normal((0, 1), 1), "b": pb.Interval(0, 1)}


def seconds_to_answer(workers: int, sleep: float = 1.0) -> float:
    def model(a: float, b: float) -> float:
        time.sleep(sleep)
        return np.sin(a) + a * b

    problem = pb.Problem(INPUTS, pb.Model(model, call="point", workers=workers))
    started = time.perf_counter()
    pb.moment_bounds(problem, pb.Kriging(batch_size=8), budget=32, tol=0, progress=False)
    return time.perf_counter() - started


def seconds_a_run(store: Path | None) -> Array:
    """Wall time, which includes waiting for the disk, and CPU time."""
    model = Evaluator(pb.Model(lambda a, b: a + b, call="point", store=store), list(INPUTS), {}, None, STORED_RUNS)
    started = np.array([time.perf_counter(), time.process_time()])
    for point in np.random.default_rng(0).random((STORED_RUNS, 1, 2)):
        model(point)
    return ([time.perf_counter(), time.process_time()] - started) / STORED_RUNS


def reading(rows: int, european: bool) -> tuple[float, float]:
    """CPU seconds and peak gigabytes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.csv"
        pb.Runs(dict(zip("abcde", np.random.default_rng(0).normal(size=(5, rows)), strict=True))).write(path)
        if european:
            path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))
        runs, cost = measured(pb.Runs.read, path)
    assert len(runs) == rows
    return cost.seconds, cost.gigabytes


def run() -> Iterator[Row]:
    # The first question of a process pays for the imports.
    seconds_to_answer(1, sleep=0.0)
    one, four = seconds_to_answer(1), seconds_to_answer(4)
    yield Row("1 and 4 workers", "time", f"{one:.1f} s and {four:.1f} s")
    yield limit_row("4 workers", "times faster than 1", one / four, 3.3, at_least=True)

    with tempfile.TemporaryDirectory() as folder:
        wall, cpu = 1000 * (seconds_a_run(Path(folder) / "store.sqlite") - seconds_a_run(None))
    yield limit_row("store", "wall time a run", wall, 10, "ms")
    yield Row("store", "CPU time a run", f"{cpu:.1f} ms")

    for case, european in (("CSV", False), ("semicolons and decimal commas", True)):
        (small, _), (large, memory) = in_processes(reading, [(10**5, european), (10**6, european)])
        yield Row(case, "100,000 and 1,000,000 rows", f"{small:.2f} s and {large:.1f} s, {memory:.2f} GB")
        yield limit_row(case, "growth of the time a row", large / small / 10, 1.3)
