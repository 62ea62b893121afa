"""pyuncertainnumber: interval Monte Carlo on Rosenbrock's function, which it sees as a black box."""

from __future__ import annotations

import json
import sys
from typing import Any

import numpy as np
from pyuncertainnumber import pba
from pyuncertainnumber.propagation.mixed_up import interval_monte_carlo


def quantiles(levels: list[float], samples: int, seed: int, **strategy: Any) -> dict[str, Any]:
    """The bounds on each quantile, and the number of different points at which the model was run."""
    points: set[tuple[float, ...]] = set()

    def model(x: np.ndarray) -> np.ndarray:
        x = np.atleast_2d(x)
        points.update(map(tuple, x.tolist()))
        return 100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2

    inputs = [pba.normal([-0.5, 0.5], [0.7, 1.0]) for _ in range(2)]
    output = interval_monte_carlo(inputs, model, n_sam=samples, random_state=seed, **strategy)
    cuts = [output.alpha_cut(level) for level in levels]
    return {"quantiles": [[float(cut.lo), float(cut.hi)] for cut in cuts], "runs": len(points)}


if __name__ == "__main__":
    print(json.dumps(quantiles(**json.load(sys.stdin))))
