"""Moments by the default method.

Each example gets a fixed budget, with `tol=0`. The papers' figures are their own printed errors, against
their own references.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import pboxgp as pb
from benchmarks.harness import Cost, Row, cost_row, error_row, in_processes, limit_row, measured, relative_error, seeds
from pboxgp import examples

# Budget, targets for the mean and the spread, what the spread is measured as, and the paper's figures.
TARGETS = {
    "sum_of_squares": (40, 0.0005, 0.003, "std", "480 runs: 0.4 %, 1.3 %"),
    "cantilever_tube": (48, 0.001, 0.003, "std", "572 runs: 0.1 %, 1.2 %"),
    "dome_truss": (100, 0.001, 0.005, "std", "1,243 runs: 1.7 %, 2.4 %"),
    "roof_truss": (32, 0.0005, 0.0019, "variance", "49 + 78 cheap runs: 0.12 %, 0.19 %"),
    "wind_tower": (500, 0.02, 0.03, "std", "1,472 runs, with other loads: 3.7 %, 2.4 %"),
}


def trial(name: str, budget: int, spread: str, seed: int) -> tuple[float, float, Cost]:
    problem = getattr(examples, name)()
    result, cost = measured(pb.moment_bounds, problem, budget=budget, tol=0, seed=seed)
    cuts, power = problem.reference.get("cuts", {0.0: problem.reference}), 1 if spread == "std" else 2
    errors = [
        (
            relative_error(result.cut(alpha).mean, reference["mean"]),
            relative_error(getattr(result.cut(alpha), spread), np.power(reference["std"], power)),
        )
        for alpha, reference in cuts.items()
    ]
    return *np.max(errors, axis=0), cost


def run() -> Iterator[Row]:
    for name, (budget, mean_target, spread_target, spread, paper) in TARGETS.items():
        means, spreads, costs = zip(*in_processes(trial, [(name, budget, spread, s) for s in seeds(10)]), strict=True)
        case = f"`{name}`, {budget} runs"
        yield error_row(case, "mean", means, mean_target)
        yield error_row(case, spread, spreads, spread_target)
        if name == "cantilever_tube":
            yield limit_row(case, "time, worst seed", max(cost.seconds for cost in costs), 15, "s")
            yield limit_row(case, "memory", max(cost.gigabytes for cost in costs), 1, "GB")
        else:
            yield cost_row(case, costs)
        yield Row(f"`{name}`, the paper", f"mean, {spread}", paper)
