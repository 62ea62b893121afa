"""Failure probabilities by the default method.

Each example gets a fixed budget, with `tol=0`. The reference of `staircase_system` is an inner bound, the best that a
search without pboxgp found.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

import pboxgp as pb
from benchmarks.harness import Cost, Row, cost_row, error_row, in_processes, measured, relative_error, seeds
from pboxgp import examples

TARGETS = {
    "staircase_sum": (60, "probability", 0.02),
    "staircase_system": (150, "probability", 0.03),
    "four_branch": (250, "probability", 0.05),
    "linear_gaussian": (40, "reliability_index", 0.01),
}


def trial(name: str, budget: int, quantity: str, seed: int) -> tuple[float, Cost]:
    problem = getattr(examples, name)()
    result, cost = measured(pb.failure_bounds, problem, budget=budget, tol=0, seed=seed)
    reference = np.array(problem.reference["probability"])
    reference = reference if quantity == "probability" else -special.ndtri(reference[::-1])
    return relative_error(getattr(result, quantity), reference), cost


def run() -> Iterator[Row]:
    for name, (budget, quantity, target) in TARGETS.items():
        errors, costs = zip(*in_processes(trial, [(name, budget, quantity, seed) for seed in seeds(10)]), strict=True)
        yield error_row(f"`{name}`, {budget} runs", quantity.replace("_", " "), errors, target)
        yield cost_row(f"`{name}`, {budget} runs", costs)
