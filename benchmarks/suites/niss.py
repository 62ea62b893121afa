"""NISS.

Each example gets 500,000 runs with `tol=0` and 20 bootstrap replications. The reference of `staircase_system` is the
widest range that a search has found. The rows without a control variate show what the weights do alone, on seeds 0 to 2
for `staircase_sum` and on seed 0 for `staircase_system`. Growth compares 5,000,000 runs with 500,000, on seed 0.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import pboxgp as pb
from benchmarks.harness import Cost, Row, error_row, in_processes, limit_row, measured, relative_error, seeds
from benchmarks.suites.reweighting import held_row
from pboxgp import examples

RUNS = 500_000
# The target, and the seeds without a control variate.
EXAMPLES = {"staircase_sum": (0.05, 3), "staircase_system": (0.1, 1)}


def solved(name: str, seed: int, budget: int = RUNS, control: bool = True) -> tuple[pb.Bounds, Cost]:
    method = pb.NISS(bootstrap=20, control_variate=control)
    result, cost = measured(pb.failure_bounds, getattr(examples, name)(), method, budget=budget, tol=0, seed=seed)
    return result.probability, cost


def accuracy_rows(name: str, case: str, found: list[pb.Bounds], target: float | None) -> Iterator[Row]:
    truth = getattr(examples, name)().reference["probability"]
    yield error_row(case, "probability", [relative_error(each, truth) for each in found], target)
    misses = np.abs(np.array([list(each) for each in found]) - truth)
    yield held_row(case, list((misses <= [[each.lower_error, each.upper_error] for each in found]).ravel()))


def run() -> Iterator[Row]:
    for name, (target, plain_seeds) in EXAMPLES.items():
        jobs = [(name, seed) for seed in seeds(10)] + [(name, seed, RUNS, False) for seed in seeds(plain_seeds)]
        found, costs = zip(*in_processes(solved, jobs), strict=True)
        count = len(seeds(10))
        yield from accuracy_rows(name, f"`{name}`", list(found[:count]), target)
        yield from accuracy_rows(name, f"`{name}`, no control variate", list(found[count:]), None)
    case = "`staircase_system`"
    yield limit_row(case, "time, the longest", max(cost.seconds for cost in costs[:count]), 60, "s")
    yield limit_row(case, "memory", max(cost.gigabytes for cost in costs[:count]), 2, "GB")
    ((_, large),) = in_processes(solved, [("staircase_system", 0, 10 * RUNS)])
    yield limit_row(case, "time at ten times the sample", large.seconds / costs[0].seconds, 12, "times")
    yield Row(case, "memory at ten times the sample", f"{large.gigabytes:.1f} GB")
