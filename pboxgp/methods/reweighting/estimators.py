"""Moments, CDF and failure probability as functions of the epistemic parameters, from one weighted sample."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from pboxgp.inputs.edges import StepEdge
from pboxgp.methods.reweighting.control import Control
from pboxgp.methods.reweighting.series import Series, jackknife
from pboxgp.numerics import Array
from pboxgp.solvers.answer import Answer, Band
from pboxgp.solvers.cdf import SIMULTANEOUS
from pboxgp.solvers.cuts import best_of, inside
from pboxgp.solvers.failure import Failure
from pboxgp.solvers.moments import _NO_MOMENT, HEAVY_TAIL, Moments, tail_index
from pboxgp.solvers.question import plain_sample
from pboxgp.solvers.response import Response
from pboxgp.solvers.weights import GROUPS, Weights

STUDENT = float(special.stdtrit(GROUPS - 1, 0.975))
# Turns a move of the lower and of the upper bound into a move inwards.
INWARDS = np.array([[1.0], [-1.0]])
# The whole sample, then the sample without each group in turn.
_KEPT = np.vstack([np.ones(GROUPS), 1 - np.eye(GROUPS)])
_CDF_LEVELS = special.ndtr(np.linspace(-3, 3, 25))
# The search for a rarer failure than this count follows the runs that come nearest to failing.
_GUIDING_RUNS = 30
_SEARCH_POINTS = 512


@dataclass(frozen=True)
class Estimates:
    """`replicated` has shape `(n_sets, 1 + GROUPS, 2, n_quantities)`, as `jackknife` takes it.

    `unseen` is the error from what the groups cannot show, because none of them has met it.
    """

    replicated: Array
    unseen: Array
    effective: Array

    @property
    def values(self) -> Array:
        return self.replicated[:, 0]

    @property
    def errors(self) -> Array:
        return STUDENT * jackknife(self.replicated) + self.unseen


class Estimator(ABC):
    """A `Statistic` made of self-normalised weighted averages of `features`, of which `events` marks the indicators.

    Feature 0 marks the failed runs.
    """

    def __init__(self, weights: Weights, series: Series, features: list[Array], events: list[bool]) -> None:
        self.weights, self.series, self.box = weights, series, weights.space.box
        self.features = np.column_stack([np.ones(len(weights)), *features])
        self.events = np.array(events) & self.features[:, 1:].any(axis=0)
        self._overall = self.features.mean(axis=0)
        self._basis = series.basis(weights.points[:, series.columns])

    @abstractmethod
    def _finish(self, means: Array, parameters: Array, effective: Array) -> Estimates:
        """The quantities from the features' means, `(n_sets, 1 + GROUPS, n_features)`."""

    def _averages(self, parameters: Array, basis: Array | Series) -> tuple[Array, Array]:
        def block(part: slice) -> Array:
            terms = basis.basis(self.weights.points[part, basis.columns]) if isinstance(basis, Series) else basis[part]
            products = self.features[part, :, None] * terms[:, None]
            return products.reshape(len(terms), self.features.shape[1] * terms.shape[1])

        sums = self.weights.sums(parameters, block)
        totals = (_KEPT @ sums.by_group).reshape(len(parameters), len(_KEPT), self.features.shape[1], -1)
        # Where no weight is left, the plain average of the sample takes over.
        totals[..., 0] += 1e-200 * self._overall
        averages = totals / totals[:, :, :1, :1]
        # The terms average to 0 in truth. Taking out their average in the sample takes noise out of the products.
        averages[:, :, 1:, 1:] -= averages[:, :, 1:, :1] * averages[:, :, :1, 1:]
        return averages[:, :, 1:], sums.effective

    def estimates(self, parameters: Array) -> Estimates:
        parts = []
        for rows in np.split(parameters, range(256, len(parameters), 256)):
            averages, effective = self._averages(rows, self._basis)
            parts.append((self.series.at(averages, self.events, rows), effective))
        means, effective = (np.concatenate(each) for each in zip(*parts, strict=True))
        return self._finish(means, parameters, np.maximum(effective, 1.0))

    def fit_series(self, parameters: Array) -> None:
        """Add the terms that the sample clearly shows at any of these sets of parameters."""
        for _ in range(3 if self.series.columns else 0):
            wider, count = self.series.with_candidates(), len(self.series.terms)
            if len(wider.terms) > count:
                self.series = self.series.extended(wider, self._averages(parameters, wider)[0], self.events)
            if len(self.series.terms) == count:
                break
            self._basis = self.series.basis(self.weights.points[:, self.series.columns])

    def __call__(self, parameters: Array) -> Array:
        return self.estimates(parameters).values

    def cautious(self, caution: float, parameters: Array) -> Array:
        """What the box search follows: each side moved inwards by `caution` standard errors.

        The plain estimate is most extreme where it is most noisy.
        """
        found = self.estimates(parameters)
        return found.values + caution * INWARDS * jackknife(found.replicated)

    def rough(self) -> Self:
        """The version for searching."""
        return self

    def settle(self, alphas: Array, parameters: Array) -> Answer:
        """The bounds that these sets of parameters give."""
        found = self.estimates(parameters)
        return best_of(self.box, alphas, parameters, found.values, found.errors)

    def widened(self, answer: Answer, errors: Array) -> Answer:
        """`answer` with further errors, which are in the shape of this estimator's quantities."""
        return replace(answer, errors=np.hypot(answer.errors, errors))

    def scales(self, values: Array) -> Array:
        """What the errors of bounds `(n_cuts, 2, n_quantities)` are relative to."""
        raise NotImplementedError


class _Outputs:
    """The outputs about their median and in units of their range, so that squares neither overflow nor cancel."""

    def __init__(self, values: Array) -> None:
        self.unknown = np.isnan(values)
        known = values[~self.unknown] if not self.unknown.all() else np.zeros(1)
        self.centre, self.span = float(np.median(known)), float(np.ptp(known))
        self.unit = self.span or 1.0
        self.scaled = np.where(self.unknown, 0.0, (values - self.centre) / self.unit)
        self.heavy = (tail_index(known) > _NO_MOMENT) | self.unknown.all()

    def noted(self, answer: Answer, heavy: Array) -> Answer:
        """`answer` without errors for the moments that may not exist. `heavy` marks them among its quantities."""
        note = heavy.any() and not self.unknown.all()
        notes = [HEAVY_TAIL.format("mean" if self.heavy[0] else "variance")] if note else []
        return replace(answer, errors=np.where(heavy, np.inf, answer.errors), notes=notes)


class MomentEstimator(Estimator):
    """The control's own moments, from `n_points` cheap samples, plus the weighted average of what it misses."""

    def __init__(self, weights: Weights, series: Series, values: Array, control: Control | None, seed: int) -> None:
        self.outputs = outputs = _Outputs(values)
        self.response = None if control is None else Response(weights.space, control, cheap=True)
        self.seed, self.n_points = seed, 2 ** int(np.clip(np.log2(8 * len(values)), 14, 19))
        guess = np.zeros(len(values))
        if control is not None:
            guess = np.where(outputs.unknown, 0.0, (control.unseen(weights.points) - outputs.centre) / outputs.unit)
        first, second = outputs.scaled - guess, outputs.scaled**2 - guess**2
        self.reach = np.abs(first).max(), np.abs(second).max()
        super().__init__(weights, series, [outputs.unknown, first, second], [True, False, False])

    def rough(self) -> Self:
        other = copy.copy(self)
        other.n_points = max(_SEARCH_POINTS, self.n_points // 64)
        return other

    def _control_moments(self, parameters: Array) -> Array:
        if self.response is None:
            return np.zeros((2, len(parameters), 1))
        scores, _ = plain_sample(self.response, self.n_points, self.seed)
        parts = (
            (low - self.outputs.centre) / self.outputs.unit for low, _ in self.response.batches(scores, parameters)
        )
        return np.hstack([[part.mean(axis=1), part.var(axis=1)] for part in parts])[..., None]

    def _finish(self, means: Array, parameters: Array, effective: Array) -> Estimates:
        outputs, (smooth, spread) = self.outputs, self._control_moments(parameters)
        unknown, first, second = np.moveaxis(means, 2, 0)
        std = np.sqrt(np.maximum(spread + second - first * (2 * smooth + first), 0))
        pairs = np.stack([outputs.centre + outputs.unit * (smooth + first), outputs.unit * std], axis=2)
        # One more run like the worst so far, and failed runs anywhere in the range of the others.
        lost = unknown[:, 0].clip(0, 1) * (outputs.span > 0)
        further = np.sqrt(std[:, 0] ** 2 + self.reach[1] / effective + lost) - std[:, 0]
        unseen = outputs.unit * np.stack([self.reach[0] / effective + lost, further], axis=1)
        return Estimates(np.stack([pairs, pairs], axis=2), np.stack([unseen, unseen], axis=1), effective)

    def settle(self, alphas: Array, parameters: Array) -> Answer:
        found = self.estimates(parameters)
        errors = found.errors
        if self.response is not None:
            scores, _ = plain_sample(self.response, self.n_points, self.seed)
            rows = (row for low, _ in self.response.batches(scores, parameters) for row in low)
            errors = np.hypot(errors, [Moments().estimate(row, row, True)[1] for row in rows])
        return self.outputs.noted(best_of(self.box, alphas, parameters, found.values, errors), self.outputs.heavy)

    def scales(self, values: Array) -> Array:
        return Moments().scales(Answer(np.zeros(len(values)), values, values, values))


class FailureEstimator(Estimator):
    """A failed run counts as safe for the lower bound and as failing for the upper."""

    def __init__(self, weights: Weights, series: Series, values: Array, question: Failure, level: float = 0.0) -> None:
        self.values, self.question = values, question
        super().__init__(weights, series, [np.isnan(values), question.margin(values) < level], [True, True])

    def rough(self) -> Self:
        margins = self.question.margin(self.values[~np.isnan(self.values)])
        count = min(_GUIDING_RUNS, len(margins) // 4)
        if not count:
            return self
        nearest, furthest = np.partition(margins, [count, -count])[[count, -count]]
        level = float(np.clip(0.0, nearest, furthest))
        return type(self)(self.weights, self.series, self.values, self.question, level) if level else self

    def _finish(self, means: Array, parameters: Array, effective: Array) -> Estimates:
        sides = np.stack([means[..., 1], means.sum(axis=2)], axis=2)[..., None]
        sides[:, 0] = sides[:, 0].clip(0, 1)
        # The rule of three: so much can lie where no run has been.
        return Estimates(sides, np.broadcast_to(3 / effective[:, None, None], sides[:, 0].shape), effective)

    def cautious(self, caution: float, parameters: Array) -> Array:
        """On the logit scale, where a small bound is found as well as a large one."""
        found = self.estimates(parameters)
        chance = found.values.clip(1e-300, 1 - 1e-12)
        noise = np.minimum(jackknife(found.replicated) / (chance * (1 - chance)), 3)
        return special.logit(chance) + caution * INWARDS * noise

    def widened(self, answer: Answer, errors: Array) -> Answer:
        return self.question.widened(answer, errors)

    def scales(self, values: Array) -> Array:
        return self.question.scales(Answer(np.zeros(len(values)), values, values, values))


class CdfEstimator(Estimator):
    """The quantities are the CDF at quantiles of the whole sample, and then the mean."""

    def __init__(self, weights: Weights, series: Series, values: Array) -> None:
        self.values, self.outputs = values, _Outputs(values)
        known = values[~self.outputs.unknown]
        self.levels = np.unique(np.quantile(known, _CDF_LEVELS, method="lower")) if len(known) else np.zeros(1)
        features = [self.outputs.unknown, *(values <= self.levels[:, None]), self.outputs.scaled]
        super().__init__(weights, series, features, [True] * (len(features) - 1) + [False])

    def _finish(self, means: Array, parameters: Array, effective: Array) -> Estimates:
        outputs, sides = self.outputs, np.stack([means[..., 1:]] * 2, axis=2)
        sides[:, :, 1, :-1] += means[..., :1]
        sides[..., -1] = outputs.centre + outputs.unit * sides[..., -1]
        unseen = np.ones_like(sides[:, 0]) / effective[:, None, None]
        unseen[..., -1] = outputs.span * (unseen[..., -1] / 2 + means[:, :1, 0])
        return Estimates(sides, unseen, effective)

    def settle(self, alphas: Array, parameters: Array) -> Answer:
        answer, members = super().settle(alphas, parameters), inside(self.box, alphas, parameters)
        ends = [np.where(self.outputs.unknown, infinity, self.values) for infinity in (-np.inf, np.inf)]
        orders = [np.argsort(end, kind="stable") for end in ends]
        edges = np.zeros((len(alphas), 2, len(self.values)))
        edges[:, 1] = 1.0
        for row, member in zip(parameters, members.T, strict=True):
            weights = self.weights.normalised(row)
            edges[member, 0] = np.maximum(edges[member, 0], np.cumsum(weights[orders[0]]))
            edges[member, 1] = np.minimum(edges[member, 1], np.cumsum(weights[orders[1]]))
        bands = []
        for totals, errors in zip(edges, answer.errors, strict=True):
            steps = np.diff(totals, prepend=0.0)
            left, right = (StepEdge(ends[side][orders[side]], steps[side]) for side in (0, 1))
            bands.append(Band(left, right, min(SIMULTANEOUS * float(errors[:, :-1].max()), 1.0)))
        heavy = np.append(np.zeros(len(self.levels), bool), self.outputs.heavy[0])
        return self.outputs.noted(replace(answer, bands=bands), heavy)

    def widened(self, answer: Answer, errors: Array) -> Answer:
        bands = [
            replace(band, error=min(float(np.hypot(band.error, more[:, :-1].max())), 1.0))
            for band, more in zip(answer.bands, errors, strict=True)
        ]
        wider = answer.errors.copy()
        wider[..., -1] = np.hypot(wider[..., -1], errors[..., -1])
        return replace(answer, errors=wider, bands=bands)

    def scales(self, values: Array) -> Array:
        return np.broadcast_to(np.append(np.ones(len(self.levels)), np.inf), values.shape)
