"""A small sum of ridge functions, which can follow the jumps and resonances that a polynomial cannot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pboxgp.numerics import Array

_UNITS = 8
_STEPS = 40
# The weights' prior precision, in units of the residual variance.
_DECAY = 3.0
# A step costs the square of the number of weights for each run.
_MOST_WEIGHTS = 300
_RUNS_A_WEIGHT = 4


@dataclass(frozen=True)
class Network:
    """One hidden layer of tanh units beside a linear term. Inputs and output are standardised."""

    inner: Array
    outer: Array
    linear: Array

    def __call__(self, design: Array) -> Array:
        """`design` has the inputs and then a column of ones."""
        return np.tanh(design @ self.inner) @ self.outer + design @ self.linear


def units_for(n_runs: int, n_columns: int) -> int:
    """As many hidden units as the runs can determine; 0 if not even one."""
    return max(min(_UNITS, (min(n_runs // _RUNS_A_WEIGHT, _MOST_WEIGHTS) - n_columns) // (n_columns + 1)), 0)


def fit_network(design: Array, values: Array, units: int, rng: np.random.Generator) -> Network:
    """Penalised least squares by the method of Levenberg and Marquardt."""
    count = design.shape[1]

    def unpacked(weights: Array) -> Network:
        inner, outer, linear = np.split(weights, [count * units, (count + 1) * units])
        return Network(inner.reshape(count, units), outer, linear)

    weights = np.concatenate(
        [rng.normal(0, 0.7 / np.sqrt(count), count * units), rng.normal(0, 0.1, units), [0] * count]
    )
    misses, damping = values - unpacked(weights)(design), 10.0
    for _ in range(_STEPS):
        network, decay = unpacked(weights), _DECAY * (np.mean(misses**2) + 1e-6)
        hidden = np.tanh(design @ network.inner)
        slopes = design[:, :, None] * ((1 - hidden**2) * network.outer)[:, None]
        jacobian = np.hstack([slopes.reshape(len(design), -1), hidden, design])
        normal, gradient = jacobian.T @ jacobian, misses @ jacobian - decay * weights
        for _ in range(8):
            factor = linalg.cho_factor(normal + (damping + decay) * np.eye(len(weights)), check_finite=False)
            trial = weights + linalg.cho_solve(factor, gradient, check_finite=False)
            left = values - unpacked(trial)(design)
            if left @ left + decay * trial @ trial < misses @ misses + decay * weights @ weights:
                weights, misses, damping = trial, left, damping / 3
                break
            damping *= 4
    return unpacked(weights)
