"""Problems whose inputs are free p-boxes, with reference bounds on the mean and quantiles.

All are from Schöbi and Sudret, "Uncertainty propagation of p-boxes using sparse polynomial chaos expansions".
"""

from __future__ import annotations

import numpy as np

from pboxgp.examples.example import Example, free_reference
from pboxgp.inputs.families import Gumbel, Lognormal, Normal
from pboxgp.inputs.pbox import PBox
from pboxgp.numerics import Array

EXPERT_INTERVALS = {
    "x1": [(-1.5, -0.5), (-1.2, 0.2), (-0.8, 0.0), (-0.4, 0.6), (-0.1, 1.2), (0.3, 0.9), (0.7, 1.6)],
    "x2": [(-1.3, -0.2), (-0.9, -0.4), (-0.6, 0.5), (-0.2, 0.4), (0.1, 1.4), (0.5, 1.1), (0.8, 1.8)],
    "zeta_p": [
        *[(0.020, 0.040), (0.025, 0.050), (0.030, 0.045), (0.035, 0.060), (0.040, 0.055)],
        *[(0.042, 0.065), (0.045, 0.058), (0.050, 0.070), (0.055, 0.080), (0.060, 0.090)],
    ],
    "zeta_s": [
        *[(0.008, 0.016), (0.010, 0.020), (0.012, 0.018), (0.014, 0.025), (0.015, 0.022)],
        *[(0.017, 0.028), (0.018, 0.024), (0.020, 0.030), (0.022, 0.035), (0.025, 0.040)],
    ],
}


def valley(x1: Array, x2: Array) -> Array:
    return 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2


def rosenbrock() -> Example:
    """Rosenbrock's function, which is not monotone, of two p-boxes around normal families. Section 5.2, Case 2."""
    each = PBox.envelope(Normal((-0.5, 0.5), (0.7, 1.0)))
    reference = free_reference(
        (17.585, 1234.3), [0.001584, 0.1640, 0.9470, 4.115, 39.44], [132.9, 246.4, 529.9, 1273, 2933]
    )
    return Example({"x1": each, "x2": each}, valley, reference)


def rosenbrock_experts() -> Example:
    """Rosenbrock's function of two inputs, each known by seven equally credible intervals. Section 5.2, Case 1.

    The paper only draws its intervals. These are ours, so the bounds cannot be compared with its own.
    """
    inputs = {name: PBox.from_intervals(EXPERT_INTERVALS[name]) for name in ("x1", "x2")}
    reference = free_reference(
        (7.617004, 412.6518), [0.0, 0.1342529, 2.12, 5.0, 22.5], [122.00457, 197.0036, 310.12, 547.6, 998.5]
    )
    return Example(inputs, valley, reference)


def peak_force(m_p: Array, m_s: Array, k_p: Array, k_s: Array, zeta_p: Array, zeta_s: Array, S0: Array) -> Array:
    """Three standard deviations of the force in the secondary spring, under white noise of intensity `S0`."""
    omega_p, omega_s = np.sqrt(k_p / m_p), np.sqrt(k_s / m_s)
    omega, zeta = (omega_p + omega_s) / 2, (zeta_p + zeta_s) / 2
    detuning = (omega_p - omega_s) / omega
    coupling = zeta * zeta_s / (zeta_p * zeta_s * (4 * zeta**2 + detuning**2) + m_s / m_p * zeta**2)
    weighting = (zeta_p * omega_p**3 + zeta_s * omega_s**3) * omega_p / (4 * zeta * omega**4)
    return 3 * k_s * np.sqrt(np.pi * S0 / (4 * zeta_s * omega_s**3) * coupling * weighting)


def damped_oscillator() -> Example:
    """The peak force in a two-mass oscillator, with ten equally credible intervals for each damping. Section 5.3.

    The paper only draws its intervals. These are ours, so the bounds cannot be compared with its own.
    """
    inputs = {
        "m_p": Lognormal(mean=1.5, cov=0.1),
        "m_s": Lognormal(mean=0.01, cov=0.1),
        "k_p": Lognormal(mean=1.0, cov=0.2),
        "k_s": Lognormal(mean=0.05, cov=0.2),
        **{name: PBox.from_intervals(EXPERT_INTERVALS[name]) for name in ("zeta_p", "zeta_s")},
        "S0": Lognormal(mean=100, cov=0.1),
    }
    reference = free_reference(
        (1.2231, 1.5494), [0.9161, 1.0353, 1.1903, 1.3731, 1.5681], [1.1179, 1.2720, 1.4889, 1.7647, 2.0601]
    )
    return Example(inputs, peak_force, reference)


def truss_deflection(A1: Array, A2: Array, E1: Array, E2: Array, **loads: Array) -> Array:
    """The deflection at mid-span under loads `P1` to `P6`, by virtual work, in SI units."""
    forces = np.stack([loads[f"P{node}"] for node in range(1, 7)], axis=-1)
    chords, diagonals = forces @ [36, 100, 140, 140, 100, 36], np.sqrt(2) * forces @ [2, 6, 10, 10, 6, 2]
    return chords / (E1 * A1) + diagonals / (E2 * A2)


def plane_truss() -> Example:
    """The deflection in metres of a 23-bar truss, 24 m long and 2 m high, with ten p-boxes as inputs. Section 5.4."""
    modulus = PBox.envelope(Lognormal(mean=(2.0e11, 2.2e11), cov=(0.09, 0.11)))
    load = PBox.envelope(Gumbel(mean=(4e4, 6e4), cov=(0.1, 0.15)))
    inputs = {
        "A1": PBox.envelope(Lognormal(mean=(1.9e-3, 2.1e-3), cov=(0.08, 0.12))),
        "A2": PBox.envelope(Lognormal(mean=(0.9e-3, 1.1e-3), cov=(0.08, 0.12))),
        "E1": modulus,
        "E2": modulus,
        **{f"P{node}": load for node in range(1, 7)},
    }
    reference = free_reference(
        (0.054910, 0.110949),
        [0.045830, 0.049883, 0.054646, 0.059610, 0.064285],
        [0.092814, 0.100022, 0.109268, 0.120080, 0.131289],
    )
    return Example(inputs, truss_deflection, reference)
