"""Problems with reference bounds on the mean and standard deviation.

They are from Liu, Valdebenito, Yang and Faes, "Adaptive single-loop reweighted numerical integration for estimating
response moment functions under hybrid aleatory and epistemic uncertainties", and from Liu, Shi, Ding and Beer, "Hybrid
uncertainty propagation based on multi-fidelity surrogate model".
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pboxgp.examples.example import Example, fuzzy_reference
from pboxgp.examples.structures import dome_deflection, frame_drift, frame_drift_low
from pboxgp.examples.tower import tower_peak
from pboxgp.inputs.epistemic import Fuzzy, Interval
from pboxgp.inputs.families import Gamma, Lognormal, Normal, TruncatedNormal, Uniform
from pboxgp.models.model import Model
from pboxgp.numerics import Array


def squares(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array) -> Array:
    return x1**2 + x2**2 + x3**2 + x4**2 + x5**2


def sum_of_squares() -> Example:
    """Five squared normal inputs that share one unknown mean and std. Liu, Valdebenito, Yang and Faes, Example 1."""
    each = Normal(Interval(2, 2.5, name="mean"), Interval(0.4, 0.45, name="std"))
    reference = {"mean": (20.8, 32.2625), "std": (3.613309, 5.071742)}
    return Example({f"x{k}": each for k in range(1, 6)}, squares, reference)


def tube_stress(P: Array, T: Array, phi1: Array, phi2: Array, F1: Array, F2: Array, t: Array, d: Array) -> Array:
    """The von Mises stress in MPa, for forces in N, the torque `T` in N·m, angles in degrees and lengths in mm."""
    first, second = np.radians(phi1), np.radians(phi2)
    area = np.pi / 4 * (d**2 - (d - 2 * t) ** 2)
    inertia = np.pi / 64 * (d**4 - (d - 2 * t) ** 4)
    moment = 115.75 * F1 * np.cos(first) + 56.75 * F2 * np.cos(second)
    normal = (P + F1 * np.sin(first) + F2 * np.sin(second)) / area + moment * d / (2 * inertia)
    shear = 1e3 * T * d / (4 * inertia)
    return np.sqrt(normal**2 + 3 * shear**2)


def cantilever_tube() -> Example:
    """The stress in a tube: 8 random inputs, 8 unknown parameters. Liu, Valdebenito, Yang and Faes, Example 2."""
    force = Lognormal(mean=(2950, 3000), std=(295, 300))
    inputs = {
        "P": Uniform(10_000, 10_100),
        "T": Uniform(80, 85),
        "phi1": Normal(5, 0.5),
        "phi2": Normal(10, 1),
        "F1": force,
        "F2": force,
        "t": Lognormal(mean=(5, 5.5), std=(0.4, 0.6)),
        "d": Lognormal(mean=(40, 45), std=(5, 6)),
    }
    return Example(inputs, tube_stress, {"mean": (105.437, 154.412), "std": (27.524, 55.841)})


def dome_truss() -> Example:
    """The deflection of a 120-bar dome in mm: 15 random inputs. Liu, Valdebenito, Yang and Faes, Example 3.

    The std of `E` is 20 GPa. The paper prints 200, with which the deflection has no mean.
    """
    known, vague = Lognormal(mean=250, std=25), Lognormal(mean=(240, 280), std=(24, 28))
    loads = {f"P{node}": known if node % 3 else vague for node in range(13)}
    inputs = {"E": Gamma(mean=180, std=20), "A": Uniform(1600, 1800), **loads}
    return Example(inputs, dome_deflection, {"mean": (75.312, 80.922), "std": (9.1403, 9.8344)})


def wind_tower() -> Example:
    """The peak sway of a nonlinear offshore tower in metres. Liu, Valdebenito, Yang and Faes, Example 4.

    The paper leaves these details out, so they are ours, and the bounds cannot be compared with its own: the storey
    stiffness 12 EI / h³; the wind speed `wind_factor` × 10 m/s; the tower's mass `m_tower` × `rho_steel` / 7850; the
    wave amplitude 200 kN/m² × `wave_factor` × `wave_height`²; the gust's filter; one fixed history of gusts and waves;
    and the start from rest. It is integrated for 30 s in steps of 0.05 s, where the paper takes 180 s and 0.01 s.
    """
    inputs = {
        "wind_factor": TruncatedNormal(1, 0.1, 0, np.inf),
        "wave_height": Lognormal(mean=3, std=0.6),
        "wave_frequency": Uniform(0.08, 0.14),
        "wave_factor": Uniform(0.9, 1.1),
        "turbulence": TruncatedNormal(0.15, 0.03, 0, np.inf),
        "rho_air": TruncatedNormal(1.225, 0.05, 0, np.inf),
        "k_soil": Gamma(mean=(1.2e8, 2.2e8), std=(0.2e8, 0.6e8)),
        "damping": Gamma(mean=(0.015, 0.03), std=(0.005, 0.01)),
        "thrust_coefficient": Lognormal(mean=(0.8, 0.92), std=(0.06, 0.1)),
        "m_nacelle": Gamma(mean=(3.2e5, 3.8e5), std=(0.3e5, 0.5e5)),
        "m_tower": Gamma(mean=(1.9e5, 2.5e5), std=(0.2e5, 0.4e5)),
        "rho_steel": Gamma(mean=(7800, 8050), std=(100, 200)),
    }
    return Example(inputs, tower_peak, {"mean": (0.45028, 0.60473), "std": (0.06597, 0.10520)})


def _within_three_std(mean: float, std: float) -> TruncatedNormal:
    return TruncatedNormal(mean, std, mean - 3 * std, mean + 3 * std)


def _low_fidelity(function: Any, wanted: bool) -> Model | None:
    """The papers state no costs; a tenth of the model's is ours."""
    return Model(function, cost=0.1) if wanted else None


def sine(x1: Array, x2: Array, y: Array, z: Array) -> Array:
    return np.sin(2.5 * x1) - (x1 * z + 4) * (x2 - 1) / 20 + y


def sine_low(x1: Array, x2: Array, y: Array, z: Array) -> Array:
    return np.sin(2.5 * x1) - (0.9 * x1 * z + 4) * (0.9 * x2 - 1) / 20 + 0.9 * y


def two_fidelity_sine(two_fidelities: bool = True) -> Example:
    """Two random inputs, an interval and a fuzzy number. Liu, Shi, Ding and Beer, Example 1."""
    inputs = {"x1": Normal(1.5, 1), "x2": Normal(2.5, 1), "y": Interval(2, 2.5), "z": Fuzzy(1.5, 2, 2.5)}
    table = {
        0.0: ((1.393637, 2.006137), (0.635586, 0.734106)),
        0.5: ((1.421762, 1.978012), (0.657638, 0.706898)),
        1.0: ((1.449887, 1.949887), (0.681408, 0.681408)),
    }
    return Example(inputs, sine, fuzzy_reference(table), low_fidelity=_low_fidelity(sine_low, two_fidelities))


def roof_deflection(q: Array, span: Array, Es: Array, Ec: Array, As: Array, Ac: Array) -> Array:
    """The deflection of the ridge, in SI units."""
    return q * span**2 / 2 * (3.81 / (Ac * Ec) + 1.13 / (As * Es))


def roof_deflection_low(q: Array, span: Array, Es: Array, Ec: Array, As: Array, Ac: Array) -> Array:
    return roof_deflection(q, span + 1, Es + 1e7, Ec + 1e7, As, Ac)


def roof_truss(two_fidelities: bool = False) -> Example:
    """The deflection of a steel and concrete roof truss in metres. Liu, Shi, Ding and Beer, Example 2."""
    inputs = {
        "q": _within_three_std(20_000, 1600),
        "span": _within_three_std(12, 0.24),
        "Es": _within_three_std(1.2e11, 8.4e9),
        "Ec": _within_three_std(3e10, 2.4e9),
        "As": Interval(9.2e-4, 9.6e-4),
        "Ac": Fuzzy(0.032, 0.034, 0.036),
    }
    table = {
        0.0: ((0.01931303, 0.02056965), (4.072962e-6, 4.597246e-6)),
        0.5: ((0.01945915, 0.02039530), (4.126983e-6, 4.528723e-6)),
        1.0: ((0.01961387, 0.02023121), (4.184847e-6, 4.465024e-6)),
    }
    low = _low_fidelity(roof_deflection_low, two_fidelities)
    return Example(inputs, roof_deflection, fuzzy_reference(table), low_fidelity=low)


def ten_storey_frame(two_fidelities: bool = True) -> Example:
    """The roof drift of a two-bay frame in mm: 15 inputs. Liu, Shi, Ding and Beer, Example 4.

    The paper prints no geometry, so this is ours, and the bounds cannot be compared with its own: a plane frame with
    fixed bases, bays of 6 m, storeys of 3 m, square columns, and beams twice as deep as wide. As in the paper, the
    cheap model drops the load `F10`.
    """
    means = {"Eb": 3.25e4, "Ec": 3.25e4, "Ac1": 0.36, "Ac2": 0.16} | {f"F{k}": 23e3 + 2e3 * k for k in range(1, 8)}
    inputs = {
        **{name: _within_three_std(mean, 0.05 * mean) for name, mean in means.items()},
        "F8": Interval(3.5e4, 4.5e4),
        "F9": Interval(4e4, 5e4),
        "F10": Fuzzy(4.5e4, 5e4, 5.5e4),
        "Ab": Fuzzy(0.2, 0.24, 0.28),
    }
    table = {
        0.0: ((32.93332, 47.83584), (5.798220, 8.719481)),
        0.5: ((34.92744, 43.77849), (6.094345, 8.086803)),
        1.0: ((37.33920, 40.58266), (6.444312, 7.598615)),
    }
    low = _low_fidelity(frame_drift_low, two_fidelities)
    return Example(inputs, frame_drift, fuzzy_reference(table), low_fidelity=low)
