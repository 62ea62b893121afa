"""Time and memory of the default as a problem grows.

The model is a smooth sum of sines and products of neighbouring inputs, which are normal, some with an unknown mean or
std. Each row is one `moment_bounds` with `tol=0` and seed 0, in a process of its own. The usual size is 5 inputs, 4
unknowns and 50 runs, and the last row is past what an exact Gaussian process holds.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import pboxgp as pb
from benchmarks.harness import Cost, Row, in_processes, measured

# Inputs, unknowns, runs.
SIZES = [(5, 4, 50), (5, 4, 500), (50, 4, 100), (20, 4, 50), (20, 40, 50), (50, 50, 500), (5, 4, 6000)]


def model(x: np.ndarray) -> np.ndarray:
    weights = 1 / np.arange(1, x.shape[1] + 1)
    return 5 + np.sin(0.7 * x) @ weights + 0.2 * (x[:, 1:] * x[:, :-1]) @ weights[1:] ** 2


def trial(n_inputs: int, n_unknowns: int, n_runs: int) -> tuple[str, float, Cost]:
    inputs = {
        f"x{k}": pb.Normal((-0.2, 0.2) if 2 * k < n_unknowns else 0, (0.8, 1) if 2 * k + 1 < n_unknowns else 1)
        for k in range(n_inputs)
    }
    result, cost = measured(pb.moment_bounds, pb.Problem(inputs, pb.Model(model, call="matrix")), budget=n_runs, tol=0)
    return "PCE" if "PCE" in repr(result.surrogate) else "Kriging", result.history[-1]["error"], cost


def run() -> Iterator[Row]:
    for size in SIZES:
        ((surrogate, error, cost),) = in_processes(trial, [size])
        value = f"{cost.seconds:.1f} s, {cost.gigabytes:.2f} GB; {surrogate}, {error:.1g}"
        yield Row("{} inputs, {} unknowns, {:,} runs".format(*size), "time, memory; surrogate, stated error", value)
