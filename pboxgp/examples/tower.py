"""A wind turbine tower as three storeys with a cubic spring at the top, under wind and waves."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from pboxgp.numerics import Array

DURATION = 30.0
TIME_STEP = 0.05
_STOREY_STIFFNESS = 12 * 3.0e10 / 30.0**3
_FIRST_MODE = 2 * np.pi * 0.3
# The cubic spring is about 1 % of a step's effective stiffness, so Newton reaches rounding error in three iterations.
# A fixed count also keeps a point's result independent of the others in its batch.
_NEWTON_ITERATIONS = 3
_CHUNK = 2_000


@functools.cache
def _draws() -> Array:
    """The uniform numbers behind the one load history that every run sees."""
    return np.random.Generator(np.random.PCG64(0)).random(100)


def gust(time: Array) -> Array:
    """Turbulence of mean 0 and std 1: white noise up to 1 Hz, through a first-order low-pass filter at 0.1 Hz."""
    frequencies = np.arange(1, 61) / 60
    power = 1 / (1 + (frequencies / 0.1) ** 2)
    return np.sin(2 * np.pi * (np.multiply.outer(time, frequencies) + _draws()[:60])) @ np.sqrt(2 * power / power.sum())


@dataclass(frozen=True)
class Tower:
    """The terms of M u'' + C u' + K u + (0, 0, cubic u₃³) = (waves, 0, wind), in SI units. Points are the last axis.

    The wind is `thrust (1 + turbulence gust(t))`, and the waves are the sum of `Im(waves exp(i wave_rates t))`.
    """

    masses: Array
    damping: Array
    stiffness: Array
    cubic: Array
    thrust: Array
    turbulence: Array
    waves: Array
    wave_rates: Array


def assemble(given: dict[str, Array]) -> Tower:
    """The tower at the inputs of `wind_tower`, each a 1-D array."""
    storey = given["m_tower"] * given["rho_steel"] / 7850 / 3
    masses = np.array([storey, storey, storey + given["m_nacelle"]])
    chain = _STOREY_STIFFNESS * np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    stiffness = chain[..., None] + np.diag([1.0, 0, 0])[..., None] * given["k_soil"]
    modes = np.sqrt(np.linalg.eigvalsh((stiffness / np.sqrt(masses * masses[:, None])).T)).T
    stiffness *= (_FIRST_MODE / modes[0]) ** 2
    third = _FIRST_MODE * modes[2] / modes[0]
    rayleigh = _FIRST_MODE * third * np.eye(3)[..., None] * masses + stiffness
    amplitude = 2e5 * given["wave_factor"] * given["wave_height"] ** 2
    return Tower(
        masses=masses,
        damping=2 * given["damping"] / (_FIRST_MODE + third) * rayleigh,
        stiffness=stiffness,
        cubic=0.2 * stiffness[2, 2] / 0.3**2,
        thrust=given["thrust_coefficient"] * given["rho_air"] * np.pi * 63.0**2 * (10 * given["wind_factor"]) ** 2 / 2,
        turbulence=given["turbulence"],
        waves=np.outer(np.exp(2j * np.pi * _draws()[60:80]), amplitude / 20),
        wave_rates=2 * np.pi * np.outer(1 + 0.2 * special.ndtri(_draws()[80:]), given["wave_frequency"]),
    )


def newmark_peak(tower: Tower, step: float = TIME_STEP) -> Array:
    """The largest displacement of the top, from rest, by Newmark's average acceleration with Newton iterations."""
    inertia = 4 / step**2 * np.eye(3)[..., None] * tower.masses
    flexibility = np.ascontiguousarray(np.linalg.inv((tower.stiffness + 2 / step * tower.damping + inertia).T).T)
    gusts = gust(np.arange(round(DURATION / step) + 1) * step)
    waves, turn = tower.waves.copy(), np.exp(1j * step * tower.wave_rates)
    u, v, a = np.zeros((3, *tower.masses.shape))
    a[0] = waves.imag.sum(axis=0) / tower.masses[0]
    a[2] = tower.thrust * (1 + tower.turbulence * gusts[0]) / tower.masses[2]
    peak, softness = np.zeros(u.shape[1]), flexibility[2, 2] * tower.cubic
    for wind in gusts[1:]:
        waves *= turn
        load = tower.masses * (4 / step**2 * u + 4 / step * v + a) + (tower.damping * (2 / step * u + v)).sum(axis=1)
        load[0] += waves.imag.sum(axis=0)
        load[2] += tower.thrust * (1 + tower.turbulence * wind)
        linear = (flexibility * load).sum(axis=1)
        # Only the top spring is nonlinear, so the three equations condense to one.
        top = u[2]
        for _ in range(_NEWTON_ITERATIONS):
            hardening = softness * top * top
            top = top - (top * (1 + hardening) - linear[2]) / (1 + 3 * hardening)
        moved = linear - flexibility[:, 2] * (tower.cubic * top * top * top)
        speed = 2 / step * (moved - u) - v
        # Where the top turns back within the step, its path is a parabola whose crest lies between the two instants.
        share = np.divide(v[2], v[2] - speed[2], out=np.zeros_like(peak), where=v[2] * speed[2] < 0)
        peak = np.maximum(peak, np.maximum(np.abs(moved[2]), np.abs(u[2] + v[2] * share * step / 2)))
        u, v, a = moved, speed, 2 / step * (speed - v) - a
    return peak


def tower_peak(**inputs: Array) -> Array:
    """The peak displacement of the top in metres, at the inputs of `wind_tower`."""
    table = np.array(np.broadcast_arrays(*map(np.atleast_1d, inputs.values())), float)
    parts = np.split(table, range(_CHUNK, table.shape[1], _CHUNK), axis=1)
    return np.concatenate([newmark_peak(assemble(dict(zip(inputs, part, strict=True)))) for part in parts])
