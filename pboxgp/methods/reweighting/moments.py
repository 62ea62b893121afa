"""The mean and std as functions of the epistemic parameters: those of a control, corrected by the weighted runs."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from pboxgp.methods.reweighting.control import HALF_BELIEVED, Control
from pboxgp.methods.reweighting.estimators import INWARDS, KEPT, Estimates, Estimator, Outputs
from pboxgp.methods.reweighting.series import Series
from pboxgp.numerics import Array
from pboxgp.numerics.designs import REPLICATES, normal_scores
from pboxgp.solvers.answer import Answer
from pboxgp.solvers.cuts import best_of
from pboxgp.solvers.moments import Moments
from pboxgp.solvers.question import Located
from pboxgp.solvers.response import Response
from pboxgp.solvers.weights import GROUPS, Weights

_SEARCH_POINTS = 512
_BATCH_COORDINATES = 500_000
# Where fewer effective runs than this correct the control, a rival to a bound is judged mostly by the control.
_PRIOR_RUNS = 10


class MomentEstimator(Estimator):
    """The control's own moments, from `n_points` cheap samples, plus the weighted average of what it misses."""

    def __init__(self, weights: Weights, series: Series, values: Array, control: Control | None, seed: int) -> None:
        self.outputs, self.control, self.prior = Outputs(values), control, 0
        self.seed, self.n_points = seed, 2 ** int(np.clip(np.log2(8 * len(values)), 14, 19))
        misses = self._misses(values, None if control is None else control.unseen(weights.points))
        self.reach, self.spread = np.abs(misses[1:]).max(axis=1), misses[1].std() * self.outputs.unit
        super().__init__(weights, series, list(misses), [True, False, False])

    def _misses(self, values: Array, guesses: Array | None) -> Array:
        """The features: whether the run failed, and what the guess misses of the output and of its square."""
        guess = np.zeros_like(values) if guesses is None else self.outputs.scale(guesses)
        output = np.where(np.isnan(values), guess, self.outputs.scale(values))
        return np.array([np.isnan(values), output - guess, output**2 - guess**2])

    def rough(self) -> Self:
        other = copy.copy(self)
        other.n_points = max(_SEARCH_POINTS, self.n_points // 64)
        other.prior = _PRIOR_RUNS * (self.control is not None)
        return other

    def _controls(self, control: Control, parameters: Array, n_points: int, replicates: int) -> Iterator[Array]:
        """The control on a plain sample, for a few sets of parameters at a time: `(n_members, n_sets, n_points)`."""
        space = self.weights.space
        scores = normal_scores(n_points, len(space.random), self.seed, replicates)
        size = max(_BATCH_COORDINATES // (n_points * len(space.varying)), 1)
        for rows in np.split(parameters, range(size, len(parameters), size)):
            points = space.boxes(scores, rows)[0].reshape(-1, len(space.varying))
            yield control(points).reshape(-1, len(rows), n_points)

    def _finish(self, means: Array, parameters: Array, effective: Array) -> Estimates:
        outputs, (smooth, spread) = self.outputs, np.zeros((2, len(parameters), 1))
        if self.control is not None:
            parts = map(outputs.scale, self._controls(self.control, parameters, self.n_points, REPLICATES))
            smooth, spread = np.hstack([[part.mean(axis=(0, 2)), part.var(axis=(0, 2))] for part in parts])[..., None]
        unknown, first, second = np.moveaxis(means, 2, 0) * (effective / (effective + self.prior))[:, None]
        std = np.sqrt(np.maximum(spread + second - first * (2 * smooth + first), 0))
        pairs = np.stack([outputs.centre + outputs.unit * (smooth + first), outputs.unit * std], axis=2)
        # One more run like the worst so far, and failed runs anywhere in the range of the others.
        lost = unknown[:, 0].clip(0, 1) * (outputs.span > 0)
        square = np.minimum(self.reach[1], self.reach[0] * (self.reach[0] + 4 * std[:, 0]))
        further = np.sqrt(std[:, 0] ** 2 + square / (effective + self.prior) + lost) - std[:, 0]
        unseen = outputs.unit * np.stack([self.reach[0] / (effective + self.prior) + lost, further], axis=1)
        return Estimates(np.stack([pairs, pairs], axis=2), np.stack([unseen, unseen], axis=1), effective)

    def cautious(self, caution: float, parameters: Array) -> Array:
        means, effective = self._means(parameters)
        if self.control is not None:
            means, caution = means * (effective / (effective + HALF_BELIEVED))[:, None, None], caution / 2
        noise = (self.spread / np.sqrt(effective))[:, None, None]
        return self._finish(means, parameters, effective).values + caution * INWARDS * noise

    def _settled(self, alphas: Array, parameters: Array, found: Estimates) -> Answer:
        errors = found.errors
        if self.control is not None:
            rows = (
                row for part in self._controls(self.control, parameters, self.n_points, REPLICATES) for row in part[0]
            )
            errors = np.hypot(errors, [Moments().estimate(row, row, True)[1] for row in rows])
        return self.outputs.noted(best_of(self.box, alphas, parameters, found.values, errors), self.outputs.heavy)

    def settle(self, alphas: Array, parameters: Array) -> Answer:
        return self._settled(alphas, parameters, self.estimates(parameters))

    def confirm(self, response: Response, located: Located, n_points: int, seed: int) -> Answer:
        if self.control is None:
            return super().confirm(response, located, n_points, seed)
        rows = located.parameters
        values = response.ends(normal_scores(n_points, len(response.space.random), seed, GROUPS), rows)[0]
        members = np.concatenate(list(self._controls(self.control, rows, n_points, GROUPS)), axis=1)
        misses = np.mean([self._misses(values, guesses) for guesses in members], axis=0)
        by_group = misses.reshape(*misses.shape[:2], -1, GROUPS).mean(axis=2).transpose(1, 2, 0)
        means = KEPT / KEPT.sum(axis=1, keepdims=True) @ by_group
        return self._settled(located.alphas, rows, self._finish(means, rows, np.full(len(rows), float(n_points))))
