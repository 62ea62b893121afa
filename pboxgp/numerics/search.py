"""The one box search: the lowest and highest value of each output of a function, over each of many boxes.

Space-filling starts and vertices come first. The best of them are improved by moves along each axis, which find the
right vertex in many dimensions and cross flat steps, and then by projected quasi-Newton steps, which find interior
extremes. Every stage calls the function once for all boxes, outputs and directions.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pboxgp.numerics import Array
from pboxgp.numerics.designs import box_starts

# Takes points `(n_points, n_dims)` and the index of each point's box; returns `(n_points, n_outputs)`.
# NaN marks a point that is not admissible.
Objective = Callable[[Array, Array], Array]

_DIFFERENCE_STEP = 1e-5
# Enough for every vertex of a block of four.
_LEAPS = 33
_STEP_LENGTHS = np.array([1.0, 4.0, 0.3, 0.03])


class OutOfRuns(Exception):
    """Raised by a function that cannot afford the points asked of it."""


@dataclass(frozen=True)
class Thoroughness:
    """How hard to search: starts per box, how many of them to improve, and the rounds of each kind of move."""

    starts: int = 64
    tracks: int = 2
    sweeps: int = 4
    steps: int = 30
    precision: float = 1e-7


@dataclass(frozen=True)
class Extremes:
    """`values` has shape `(n_boxes, 2, n_outputs)`, lowest then highest; `points` has `n_dims` more.

    `complete` is false when the function ran out of runs before the search had finished.
    """

    values: Array
    points: Array
    complete: bool = True


def search(
    function: Objective,
    lower: Array,
    upper: Array,
    thoroughness: Thoroughness,
    hints: Array | None = None,
    wanted: Array | None = None,
    blocks: Sequence[Sequence[int]] = (),
) -> Extremes:
    """Extremes of `function` over the boxes `lower`, `upper`, each of shape `(n_boxes, n_dims)`.

    `hints` are extra starts, `(n_hints, n_dims)` or one such set per box, and are clipped into each box. `wanted`
    broadcasts to the shape of the values and marks the extremes worth improving on the best start. `blocks` are
    small sets of axes that constrain each other, so that no move along one of them alone leads out of a local extreme.
    """
    n_boxes, n_dims = lower.shape
    width = upper - lower

    def in_box(unit: Array, box: Array) -> Array:
        return np.where(unit >= 1, upper[box], np.minimum(lower[box] + unit * width[box], upper[box]))

    starts = np.tile(box_starts(thoroughness.starts if width.any() else 1, n_dims), (n_boxes, 1, 1))
    if hints is not None and width.any():
        scaled = (hints - lower[:, None]) / np.where(width > 0, width, np.inf)[:, None]
        starts = np.concatenate([np.clip(scaled, 0, 1), starts], axis=1)
    owner = np.repeat(np.arange(n_boxes), starts.shape[1])
    values = function(in_box(starts.reshape(len(owner), n_dims), owner), owner).reshape(*starts.shape[:2], -1)

    signed = np.stack([values, -values], axis=1).swapaxes(2, 3)
    signed = np.where(np.isnan(signed), np.inf, signed)
    order = _distinct_best(signed, thoroughness.tracks)
    box, side, output, _ = (axis.ravel() for axis in np.indices(order.shape))
    best = np.take_along_axis(signed, order, axis=-1).ravel()
    finite = np.isfinite(signed)
    span = np.maximum(signed.max(-1, where=finite, initial=-np.inf) - signed.min(-1, where=finite, initial=np.inf), 0)

    def objective(unit: Array, track: Array) -> Array:
        found = function(in_box(unit, box[track]), box[track])[np.arange(len(track)), output[track]]
        return np.where(np.isnan(found), np.inf, found * (1 - 2 * side[track]))

    tracks = _Tracks(objective, starts[box, order.ravel()], best, width[box] > 0, span[box, side, output])
    improve = np.isfinite(best) & tracks.free.any(axis=1)
    if wanted is not None:
        improve &= np.broadcast_to(wanted, span.shape)[box, side, output]
    complete = True
    try:
        tracks.improve(np.flatnonzero(improve), thoroughness, blocks)
    except OutOfRuns:
        complete = False

    winner = tracks.value.reshape(-1, order.shape[-1]).argmin(axis=1) + np.arange(0, len(box), order.shape[-1])
    found = np.where(tracks.value[winner] == np.inf, np.nan, tracks.value[winner] * (1 - 2 * side[winner]))
    found, points = found.reshape(span.shape), in_box(tracks.unit[winner], box[winner]).reshape(*span.shape, n_dims)
    # Where every admissible value is infinite, only one side has told it from NaN.
    lost = np.isnan(found) & np.isinf(found[:, ::-1])
    return Extremes(np.where(lost, found[:, ::-1], found), np.where(lost[..., None], points[:, ::-1], points), complete)


def _distinct_best(signed: Array, count: int) -> Array:
    """Indices of the lowest values on the last axis, passing over ties: they are mostly one point found twice."""
    order = np.argsort(signed, axis=-1, kind="stable")
    ranked = np.take_along_axis(signed, order, axis=-1)
    tied = np.concatenate([np.zeros_like(ranked[..., :1], bool), ranked[..., 1:] == ranked[..., :-1]], axis=-1)
    return np.take_along_axis(order, np.argsort(tied, axis=-1, kind="stable")[..., :count], axis=-1)


@dataclass
class _Tracks:
    """Many local minimisations in unit coordinates, advanced together."""

    objective: Callable[[Array, Array], Array]
    unit: Array
    value: Array
    free: Array
    span: Array

    def improve(self, tracks: Array, thoroughness: Thoroughness, blocks: Sequence[Sequence[int]]) -> None:
        self.span = self.span * thoroughness.precision
        moving = tracks
        for _ in range(thoroughness.sweeps):
            moving = moving[self._sweep(moving, np.inf)]
        flat = self._descend(tracks, thoroughness.steps)
        moving = tracks
        for _ in range(thoroughness.sweeps if blocks else 0):
            moving = moving[self._leap(moving, blocks)]
            self._descend(moving, thoroughness.steps)
        # Without a slope to follow, only finite moves can find a better step of a discontinuous function.
        for level in range(thoroughness.sweeps):
            self._sweep(flat, 0.5 ** (level + 1))

    def _values(self, trials: Array, tracks: Array, skip: Array | None = None) -> Array:
        """Values of `trials`, `(n_tracks, n_trials, n_dims)`. A trial that does not move costs nothing."""
        values = np.repeat(self.value[tracks, None], trials.shape[1], axis=1)
        new = ((trials != self.unit[tracks, None]) & self.free[tracks, None]).any(axis=2)
        if skip is not None:
            new &= ~skip
        if new.any():
            values[new] = self.objective(trials[new], tracks[np.nonzero(new)[0]])
        return values

    def _accept(self, trials: Array, values: Array, tracks: Array) -> Array:
        """Move each track to its best trial, and tell which tracks gained enough to go on."""
        rows, pick = np.arange(len(tracks)), values.argmin(axis=1)
        with np.errstate(invalid="ignore"):
            gain = self.value[tracks] - values[rows, pick]
        better = gain > 0
        self.unit[tracks[better]] = trials[rows, pick][better]
        self.value[tracks[better]] = values[rows, pick][better]
        return gain > self.span[tracks]

    def _along_axes(self, tracks: Array, coordinates: Array) -> Array:
        """One trial per axis: the current point with that coordinate replaced."""
        return np.where(np.eye(self.unit.shape[1], dtype=bool), coordinates[:, None], self.unit[tracks, None])

    def _sweep(self, tracks: Array, step: float) -> Array:
        """Try a step each way along each axis, and all the steps that helped at once."""
        if not len(tracks):
            return np.zeros(0, bool)
        here = self.unit[tracks]
        ends = np.stack([np.clip(here - step, 0, 1), np.clip(here + step, 0, 1)], axis=1)
        trials = np.concatenate([self._along_axes(tracks, ends[:, 0]), self._along_axes(tracks, ends[:, 1])], axis=1)
        values = self._values(trials, tracks)
        pairs = values.reshape(ends.shape)
        helps = pairs.min(axis=1) < self.value[tracks, None]
        joint = np.where(helps, np.where(pairs[:, 0] <= pairs[:, 1], ends[:, 0], ends[:, 1]), here)[:, None]
        joint_value = self._values(joint, tracks, skip=helps.sum(axis=1, keepdims=True) < 2)
        return self._accept(np.concatenate([trials, joint], axis=1), np.hstack([values, joint_value]), tracks)

    def _leap(self, tracks: Array, blocks: Sequence[Sequence[int]]) -> Array:
        """Try the vertices and some inner points of each block in turn, with the other axes held."""
        gained = np.zeros(len(tracks), bool)
        for block in blocks if len(tracks) else ():
            places = box_starts(_LEAPS, len(block))
            trials = np.repeat(self.unit[tracks, None], len(places), axis=1)
            trials[..., block] = places
            gained |= self._accept(trials, self._values(trials, tracks), tracks)
        return gained

    def _gradient(self, tracks: Array) -> Array:
        here = self.unit[tracks]
        step = np.where(here > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        with np.errstate(invalid="ignore"):
            slope = (self._values(self._along_axes(tracks, here + step), tracks) - self.value[tracks, None]) / step
        return np.where(np.isfinite(slope), slope, 0.0)

    def _descend(self, tracks: Array, steps: int) -> Array:
        """Projected BFGS with differenced gradients. Returns the tracks that started with no slope at all."""
        if not steps or not len(tracks):
            return tracks[:0]
        identity = np.eye(self.unit.shape[1])
        gradient = self._gradient(tracks)
        flat = tracks[~gradient.any(axis=1)]
        hessian, fresh = np.zeros((len(tracks), *identity.shape)), np.ones(len(tracks), bool)
        for _ in range(steps):
            here = self.unit[tracks]
            loose = ~(((here <= 0) & (gradient > 0)) | ((here >= 1) & (gradient < 0))) & self.free[tracks]
            size = np.abs(gradient * loose).max(axis=1)
            keep = size > self.span[tracks]
            tracks, here, gradient, hessian, fresh, loose, size = (
                part[keep] for part in (tracks, here, gradient, hessian, fresh, loose, size)
            )
            if not len(tracks):
                break
            hessian[fresh] = identity * (size[fresh, None, None] / 0.1)
            ridge = 1e-12 * np.trace(hessian, axis1=1, axis2=2)[:, None, None] * identity
            reduced = np.where(loose[:, None] & loose[..., None], hessian + ridge, identity)
            direction = -np.linalg.solve(reduced, (gradient * loose)[..., None])[..., 0]
            moved = self._line_search(tracks, direction)
            # A stalled quasi-Newton step gets one more chance as steepest descent.
            keep = moved | ~fresh
            tracks, here, before, hessian, fresh = (part[keep] for part in (tracks, here, gradient, hessian, ~moved))
            gradient = self._gradient(tracks)
            hessian = _bfgs_update(hessian, self.unit[tracks] - here, gradient - before)
        return flat

    def _line_search(self, tracks: Array, direction: Array) -> Array:
        moved = np.zeros(len(tracks), bool)
        for lengths in (_STEP_LENGTHS, _STEP_LENGTHS * 1e-3):
            rest = tracks[~moved]
            trials = np.clip(self.unit[rest, None] + lengths[:, None] * direction[~moved, None], 0, 1)
            moved[~moved] = self._accept(trials, self._values(trials, rest), rest)
        return moved


def _bfgs_update(hessian: Array, step: Array, change: Array) -> Array:
    """The BFGS update with Powell's damping, which keeps the Hessian positive definite on a concave stretch."""
    pushed = np.einsum("tij,tj->ti", hessian, step)
    expected, curvature = (pushed * step).sum(axis=1), (change * step).sum(axis=1)
    usable = expected > 0
    expected = np.where(usable, expected, 1.0)
    damped = curvature < 0.2 * expected
    share = np.where(damped, 0.8 * expected / np.where(damped, expected - curvature, 1.0), 1.0)
    change = share[:, None] * change + (1 - share[:, None]) * pushed
    curvature = np.maximum(curvature, 0.2 * expected)
    added, removed = change / np.sqrt(curvature)[:, None], pushed / np.sqrt(expected)[:, None]
    update = added[..., None] * added[:, None] - removed[..., None] * removed[:, None]
    return hessian + update * usable[:, None, None]
