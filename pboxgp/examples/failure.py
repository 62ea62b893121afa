"""Problems with reference bounds on the failure probability. Each model is a margin that fails below 0."""

from __future__ import annotations

import numpy as np

from pboxgp.examples.example import Example
from pboxgp.inputs.epistemic import Interval
from pboxgp.inputs.families import Normal
from pboxgp.inputs.staircase import Staircase
from pboxgp.numerics import Array

# Mean, variance, skewness and kurtosis, from Table 1 of Kitahara, Song, Wei, Broggi and Beer, "A distributionally
# robust approach for mixed aleatory and epistemic uncertainties propagation".
STAIRCASE_MOMENTS = {
    "a1": ((0.505, 0.598), (0.020, 0.075), (0.980, 1.455), (4.079, 6.369)),
    "a2": ((1.111, 1.229), (0.066, 0.067), (-0.664, -0.244), (3.776, 4.968)),
    "a3": ((0.804, 0.872), (0.030, 0.044), (-0.962, -0.608), (3.714, 3.715)),
    "a4": ((0.787, 1.205), (0.352, 0.353), (-0.743, 0.234), (1.403, 2.500)),
    "a5": ((0.851, 1.224), (0.239, 0.369), (-0.543, 0.437), (1.304, 3.048)),
}


def _staircases(*names: str) -> dict[str, Staircase]:
    return {name: Staircase(*STAIRCASE_MOMENTS[name], support=(0, 2)) for name in names}


def sum_margin(a1: Array, a2: Array, e: Array) -> Array:
    return 2.1 - (a1 + a2 + e)


def staircase_sum() -> Example:
    """Two staircase p-boxes of Kitahara et al. and an interval: 9 unknowns. The model and the interval are ours."""
    inputs = {**_staircases("a1", "a2"), "e": Interval(-0.1, 0.1)}
    return Example(inputs, sum_margin, {"probability": (0.01566, 0.3128)})


def system_margin(
    a1: Array, a2: Array, a3: Array, a4: Array, a5: Array, e1: Array, e2: Array, e3: Array, e4: Array
) -> Array:
    return 5.2 - (2 * a1 + a2 + a3 + (a4 + a5) / 2 + e1 * e2 + e3 / 2 - e4 / 4)


def staircase_system() -> Example:
    """All inputs of Kitahara et al.: 24 unknowns, whose box is partly infeasible. The model is ours.

    The reference is the widest range that a search has found: the true bounds are at least as wide.
    """
    inputs = {
        **_staircases(*STAIRCASE_MOMENTS),
        "e1": Interval(0.4674, 0.6433),
        "e2": Interval(0.7607, 0.9736),
        "e3": Interval(0.2865, 0.4583),
        "e4": Interval(0.9627, 1.1664),
    }
    return Example(inputs, system_margin, {"probability": (0.01068, 0.4663)})


def branch_margin(x1: Array, x2: Array) -> Array:
    return np.minimum(3 + 0.1 * (x1 - x2) ** 2 - np.abs(x1 + x2) / np.sqrt(2), 7 / np.sqrt(2) - np.abs(x1 - x2))


def four_branch() -> Example:
    """A series system with four separate failure regions. The lower bound lies inside the box, at means of 0."""
    each = Normal((-0.25, 0.25), (0.7, 1.0))
    return Example({"x1": each, "x2": each}, branch_margin, {"probability": (1.2626e-5, 3.4410e-3)})


def linear_margin(x: Array, y: Array) -> Array:
    return 9 + x + y


def linear_gaussian() -> Example:
    """A linear margin whose bounds lie 12 orders of magnitude apart. From the tests of UncertaintyQuantification.jl."""
    each = Normal((-1, 1), (1, 2))
    return Example({"x": each, "y": each}, linear_margin, {"probability": (3.679e-15, 6.664e-3)})
