"""Small problems for checking stated errors. The estimators were shaped on `TUNING`, and never on `HELD_OUT`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from benchmarks.brute_force import Case


def normal(mean: Any = 0.0, std: Any = 1.0) -> tuple[Any, dict[str, Any]]:
    return stats.norm, {"loc": mean, "scale": std}


def lognormal(spread: Any, median: Any = 1.0) -> tuple[Any, dict[str, Any]]:
    return stats.lognorm, {"s": spread, "scale": median}


def uniform(lower: Any, upper: float) -> tuple[Any, dict[str, Any]]:
    """With a pair for `lower`, the whole range slides; `upper` belongs to the first of the pair."""
    return stats.uniform, {"loc": lower, "scale": upper - (lower[0] if isinstance(lower, tuple) else lower)}


def gumbel(mode: Any, scale: Any) -> tuple[Any, dict[str, Any]]:
    return stats.gumbel_r, {"loc": mode, "scale": scale}


def jitter(x: np.ndarray) -> np.ndarray:
    """Solver noise: uniform on [-1, 1], and the same whenever a point is run again."""
    return 2 * (1e5 * np.sin(997 * x @ np.sqrt(np.arange(2, x.shape[1] + 2))) % 1) - 1


_SHIFTED, _SCALED = normal((-0.3, 0.3)), normal(0, (0.8, 1.2))

TUNING = [
    Case(
        "ishigami",
        lambda x: np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2,
        [normal((-0.5, 0.5), 1.2), normal(0, (0.8, 1.2)), uniform(-np.pi, np.pi)],
        True,
    ),
    Case(
        "exponentials",
        lambda x: np.exp(0.5 * x[:, 0]) + np.exp(-0.3 * x[:, 1] * x[:, 2]),
        [_SHIFTED, _SCALED, normal()],
        True,
    ),
    Case(
        "beam",
        lambda x: x[:, 0] * x[:, 1] ** 3 / (x[:, 2] * x[:, 3] ** 4) + 0.2 * x[:, 0] ** 2,
        [gumbel((0.9, 1.1), 0.15), (1.8, 2.0), lognormal(0.1), normal(1.5, 0.08)],
        True,
    ),
    Case(
        "ridge",
        lambda x: np.tanh(x @ np.linspace(0.2, 0.7, 6)) + 0.1 * x[:, 0] ** 2,
        [_SHIFTED, _SCALED, *[normal()] * 4],
        True,
    ),
    Case(
        "interior",
        lambda x: np.sin(3 * x[:, 0]) * (2 + x[:, 1]) + 0.3 * x[:, 2] ** 2,
        [(0.0, 2.0), normal((-0.2, 0.2), 0.5), normal()],
        True,
    ),
    Case(
        "3 of 15",
        lambda x: x[:, 0] * x[:, 1] + np.exp(0.4 * x[:, 2]) + 0.01 * x[:, 3:].sum(axis=1),
        [normal((0.7, 1.3)), _SCALED, *[normal()] * 13],
        True,
    ),
    Case("absolute", lambda x: np.abs(x[:, 0] - 0.5 * x[:, 1]) + 0.2 * x[:, 1], [_SHIFTED, _SCALED], False),
    Case("largest of 4", lambda x: x.max(axis=1), [_SHIFTED, _SCALED, normal(), normal(0.5, 0.5)], False),
    Case("step", lambda x: x[:, 0] + 2.0 * (x[:, 1] + 0.3 * x[:, 0] > 0.8), [_SCALED, _SHIFTED], False),
    Case("step in 1-D", lambda x: 0.5 * x[:, 0] + 1.0 * (x[:, 0] > 1.2), [normal((-0.3, 0.3), (0.8, 1.2))], False),
    Case(
        "kink in a tail",
        lambda x: x[:, 0] + x[:, 1] + 6 * np.maximum(x[:, 0] - 1.8, 0),
        [_SHIFTED, _SCALED, normal()],
        False,
    ),
    Case(
        "heavy tail",
        lambda x: x[:, 0] * np.sqrt(x[:, 1]) + x[:, 2],
        [lognormal((0.5, 0.8)), lognormal(0.5), _SHIFTED],
        False,
    ),
    Case("noisy", lambda x: x[:, 0] ** 2 + x[:, 1] + 0.3 * jitter(x), [_SHIFTED, _SCALED], False),
    Case(
        "ball",
        lambda x: x[:, 0] + 0.5 * x[:, 1] + 1.5 * ((x[:, 2:] ** 2).sum(axis=1) < 2),
        [_SHIFTED, normal(), _SCALED, normal(), normal()],
        False,
    ),
]


def _borehole(x: np.ndarray) -> np.ndarray:
    """Water flow through a borehole, after Harper and Gupta."""
    well, reach, upper, lower, head, length, conductivity = x.T
    log = np.log(reach / well)
    return 2 * np.pi * upper * head / (log * (1 + 2 * length * upper / (log * well**2 * conductivity) + upper / lower))


def _oscillator(x: np.ndarray) -> np.ndarray:
    """The peak response of an undamped oscillator to a pulse, less its yield displacement."""
    mass, stiffness, resistance, force, duration = x.T
    return np.abs(2 * force / stiffness * np.sin(np.sqrt(stiffness / mass) * duration / 2)) - 3 * resistance


HELD_OUT = [
    Case(
        "borehole",
        _borehole,
        [
            normal((0.095, 0.105), 0.012),
            lognormal(1.0, 2200),
            uniform(63070, 115600),
            uniform(63.1, 116),
            (250, 330),
            uniform(1120, 1680),
            uniform(9855, 12045),
        ],
        True,
    ),
    Case(
        "oscillator",
        _oscillator,
        [normal(1, 0.05), normal(1.1, 0.1), normal(0.5, (0.04, 0.06)), normal((0.9, 1.1), 0.2), normal(1, 0.2)],
        True,
    ),
    Case(
        "resonance",
        lambda x: x[:, 2] / np.sqrt((1 - x[:, 0] ** 2) ** 2 + (2 * x[:, 1] * x[:, 0]) ** 2),
        [(0.6, 1.3), lognormal(0.15, 0.2), gumbel(1, (0.1, 0.2))],
        True,
    ),
    Case(
        "4 of 20",
        lambda x: np.sin(x[:, 3]) + x[:, 7] * x[:, 12] / 2 + np.sqrt(1 + x[:, 18] ** 2),
        [*[normal()] * 3, normal((0, 0.5)), *[normal()] * 14, normal(0, (1, 1.5)), normal()],
        True,
    ),
    Case(
        "product of kinks",
        lambda x: np.prod((np.abs(4 * x - 2) + [0, 1, 4.5, 9]) / (1 + np.array([0, 1, 4.5, 9])), axis=1),
        [(stats.beta, {"a": (1.0, 2.0), "b": 1.5}), uniform((-0.1, 0.1), 0.9), uniform(0, 1), uniform(0, 1)],
        False,
    ),
    Case(
        "yielding",
        lambda x: np.minimum(x[:, 0], x[:, 1]) + 0.1 * x[:, 0] * x[:, 2],
        [gumbel((0.8, 1.0), 0.25), lognormal((0.05, 0.15), 1.3), normal(1, 0.1)],
        False,
    ),
    Case(
        "cliff",
        lambda x: np.exp(x @ [1.0, 0.7, 0.4]) * ((x[:, 0] < 0.75) & (x[:, 1] < 0.85)),
        [normal((0.4, 0.6), 0.2), uniform(0, 1), normal(0.5, (0.2, 0.3))],
        False,
    ),
    Case(
        "stairs",
        lambda x: np.floor(1.5 * x[:, 0]) + 0.7 * x[:, 1],
        [normal((0, 0.4), (0.6, 0.9)), gumbel(0, 0.7)],
        False,
    ),
    Case(
        "Student's tail",
        lambda x: x[:, 0] * (1 + 0.2 * x[:, 1]) + x[:, 1],
        [(stats.t, {"df": (5.0, 9.0)}), normal((-0.5, 0.5))],
        False,
    ),
    Case(
        "solver noise",
        lambda x: np.exp(0.3 * x[:, 0]) * (2 + x[:, 1]) + 0.1 * x[:, 2] + 0.05 * jitter(x),
        [_SCALED, (0.0, 1.0), normal()],
        False,
    ),
]
