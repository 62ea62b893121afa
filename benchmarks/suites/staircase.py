"""Staircase densities.

For each of the five inputs of `staircase_system`, 4,000 sets of moments are drawn evenly from its box and solved in one
batch. Infeasible sets are first moved to the edge of the feasible set, where the fit is hardest. The error is the
largest over all sets and all four moments, in standard units, with each bin integrated exactly. Speed is by CPU time.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

import pboxgp as pb
from benchmarks.harness import Row, limit_row
from pboxgp.examples.failure import STAIRCASE_MOMENTS
from pboxgp.inputs.box import ParameterBox

SETS = 4_000


def run() -> Iterator[Row]:
    for name, ranges in STAIRCASE_MOMENTS.items():
        box = ParameterBox({name: pb.Staircase(*ranges, support=(0, 2))})
        lower, upper = box.cuts([0.0])
        drawn = np.random.default_rng(0).uniform(lower, upper, (SETS, 4))
        moments = box.repaired(drawn, box.anchors(lower, upper))
        started = time.process_time()
        law, rows = box.law(name, moments)
        seconds = time.process_time() - started

        edges = (law.edges - moments[:, :1]) / np.sqrt(moments[:, 1:2])
        found = [(np.diff(edges**k) / k / np.diff(edges) * law.masses[rows]).sum(axis=1) for k in range(2, 6)]
        wanted = [np.zeros(SETS), np.ones(SETS), moments[:, 2], moments[:, 3]]
        case = f"{name}, {100 * (1 - box.feasible(drawn).mean()):.0f} % infeasible"
        yield limit_row(case, "error of the moments", np.abs(np.subtract(found, wanted)).max(), 1e-8)
        yield limit_row(case, "solves a second", len(law.masses) / seconds, 2_000, at_least=True)
