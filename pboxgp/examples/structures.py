"""Two linear finite-element models: a dome of bars and a plane frame of beams."""

from __future__ import annotations

import functools

import numpy as np
from scipy import linalg

from pboxgp.numerics import Array

STOREYS = 10
BAY = 6.0
STOREY_HEIGHT = 3.0
# A frame's stiffness matrices take 65 kB a point.
_CHUNK = 256


def dome_geometry() -> tuple[Array, Array]:
    """The 49 nodes in metres (apex, inner ring, middle ring, 12 supports), and the two nodes of each of 120 bars."""
    rings = [np.array([[0.0, 0.0, 7.0]])]
    for count, radius, height in ((12, 6.94, 5.0), (24, 12.5, 3.0), (12, 15.89, 0.0)):
        angles = 2 * np.pi * np.arange(count) / count
        rings.append(np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(count, height)]))
    bars = [(13 + k, 13 + (k + 1) % 24) for k in range(24)]
    for k in range(12):
        bars += [(0, 1 + k), (1 + k, 1 + (k + 1) % 12)]
        bars += [(first + k, 13 + (2 * k + side) % 24) for first in (1, 37) for side in (-1, 0, 1)]
    return np.vstack(rings), np.array(bars)


@functools.cache
def _dome_factor() -> tuple[Array, bool]:
    """The Cholesky factor of the stiffness matrix of the 37 free nodes, for E A = 1."""
    nodes, bars = dome_geometry()
    stiffness = np.zeros((nodes.size, nodes.size))
    for bar in bars:
        span = nodes[bar[1]] - nodes[bar[0]]
        stretch, freedoms = np.append(-span, span), (3 * bar[:, None] + np.arange(3)).ravel()
        stiffness[np.ix_(freedoms, freedoms)] += np.outer(stretch, stretch) / np.linalg.norm(span) ** 3
    return linalg.cho_factor(stiffness[:111, :111])


def dome_deflection(E: Array, A: Array, **loads: Array) -> Array:
    """The apex's deflection in mm, for `E` in GPa, `A` in mm² and downward loads `P0` to `P12` in kN.

    All bars share E A, so one factorisation serves every point.
    """
    vertical = np.array(np.broadcast_arrays(*(np.atleast_1d(loads[f"P{node}"]) for node in range(13))))
    forces = np.zeros((111, vertical.shape[1]))
    forces[2:39:3] = vertical
    return 1e3 * linalg.cho_solve(_dome_factor(), forces, overwrite_b=True)[2] / (E * A)


def _member(length: float, upright: bool) -> Array:
    """The stiffness matrices of an Euler-Bernoulli member for E A = 1 and for E I = 1, in the frame's axes."""
    matrices = np.zeros((2, 6, 6))
    matrices[0][np.ix_([0, 3], [0, 3])] = np.array([[1, -1], [-1, 1]]) / length
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / length**3
    lever = np.array([1, length, 1, length])
    matrices[1][np.ix_([1, 2, 4, 5], [1, 2, 4, 5])] = bending * np.outer(lever, lever)
    turn = np.kron(np.eye(2), [[0, 1, 0], [-1, 0, 0], [0, 0, 1]] if upright else np.eye(3))
    return turn.T @ matrices @ turn


@functools.cache
def _frame_matrices() -> Array:
    """The frame's stiffness for a unit E A and a unit E I of beams, bottom columns and other columns: `(6, 90, 90)`."""
    size = 9 * (STOREYS + 1)
    matrices = np.zeros((3, 2, size, size))
    beam, column = _member(BAY, upright=False), _member(STOREY_HEIGHT, upright=True)
    for node in range(3, 3 * (STOREYS + 1)):
        members = [(1 if node < 6 else 2, node - 3, column)] + ([(0, node - 1, beam)] if node % 3 else [])
        for group, start, member in members:
            freedoms = (3 * np.array([[start], [node]]) + np.arange(3)).ravel()
            matrices[group][:, freedoms[:, None], freedoms] += member
    return matrices[..., 9:, 9:].reshape(6, size - 9, size - 9)


def frame_drift(Eb: Array, Ec: Array, Ac1: Array, Ac2: Array, Ab: Array, **loads: Array) -> Array:
    """The roof's drift in mm on the loaded side, for moduli in MPa, areas in m² and floor loads `F1` to `F10` in N.

    Columns are square, so I = A² / 12; beams are twice as deep as wide, so I = A² / 6.
    """
    rigidities = [Eb * Ab, Eb * Ab**2 / 6, Ec * Ac1, Ec * Ac1**2 / 12, Ec * Ac2, Ec * Ac2**2 / 12]
    table = np.column_stack(np.broadcast_arrays(*rigidities, *(loads[f"F{k + 1}"] for k in range(STOREYS))))
    drift = np.empty(len(table))
    for start in range(0, len(table), _CHUNK):
        part = table[start : start + _CHUNK]
        forces = np.zeros((len(part), 9 * STOREYS, 1))
        forces[:, ::9, 0] = part[:, 6:]
        stiffness = np.tensordot(1e6 * part[:, :6], _frame_matrices(), axes=1)
        drift[start : start + _CHUNK] = np.linalg.solve(stiffness, forces)[:, -9, 0]
    return 1e3 * drift


def frame_drift_low(Eb: Array, Ec: Array, Ac1: Array, Ac2: Array, Ab: Array, **loads: Array) -> Array:
    """`frame_drift` without the load on the roof."""
    return frame_drift(Eb, Ec, Ac1, Ac2, Ab, **(loads | {f"F{STOREYS}": np.zeros(1)}))
