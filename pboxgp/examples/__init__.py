"""Benchmark problems with known answers. Each function returns an `Example`: a `Problem` with its `reference`."""

from pboxgp.examples.example import Example
from pboxgp.examples.failure import four_branch, linear_gaussian, staircase_sum, staircase_system
from pboxgp.examples.free import damped_oscillator, plane_truss, rosenbrock, rosenbrock_experts
from pboxgp.examples.moments import (
    cantilever_tube,
    dome_truss,
    roof_truss,
    sum_of_squares,
    ten_storey_frame,
    two_fidelity_sine,
    wind_tower,
)

__all__ = [
    "Example",
    "cantilever_tube",
    "damped_oscillator",
    "dome_truss",
    "four_branch",
    "linear_gaussian",
    "plane_truss",
    "roof_truss",
    "rosenbrock",
    "rosenbrock_experts",
    "staircase_sum",
    "staircase_system",
    "sum_of_squares",
    "ten_storey_frame",
    "two_fidelity_sine",
    "wind_tower",
]
