"""Fits Gaussian processes in several forms, and picks among them by leave-one-out cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import torch

from pboxgp.numerics import Array
from pboxgp.numerics.designs import generator
from pboxgp.surrogates.base import Data
from pboxgp.surrogates.kriging.likelihood import NUGGET_FLOOR, Level, cold_starts, fit_level
from pboxgp.surrogates.kriging.process import GaussianProcess
from pboxgp.surrogates.scaling import InputScale, OutputScale
from pboxgp_adapters.torch_ import tensor

# Hyperparameters are learnt from at most this many runs; the posterior uses all.
_TUNING_RUNS = 400
# Every form is tried afresh whenever the runs have grown by this factor.
_REVIEW_GROWTH = 1.6
# Between reviews, forms within this log density a run of the best stay in the race.
_CONTENTION = 0.25
# The prior variance of rho in latent units, where 1 is a cheap model that differs only in scale.
_RHO_VARIANCE = 1.0


@dataclass(frozen=True)
class Form:
    log_inputs: bool
    log_output: bool
    smooth: bool = True
    two_level: bool = False


@dataclass
class KrigingFitter:
    """With `two_level`, Co-Kriging competes with Kriging of the expensive runs alone, and must beat it clearly.

    `rho` fixes the factor between the fidelities. `smooth` and `logarithms` fix those choices; `None` leaves them open.
    """

    two_level: bool = False
    rho: float | None = None
    smooth: bool | None = None
    logarithms: bool | None = None
    _levels: dict[Form, Level] = field(default_factory=dict)
    _cheap: dict[Form, GaussianProcess] = field(default_factory=dict)
    _scores: dict[Form, float] = field(default_factory=dict)
    _reviewed: tuple[int, int] = (0, 0)

    def __call__(self, data: Data) -> GaussianProcess:
        cheap = self.two_level and data.low_values is not None and len(data.low_values) > 2 and np.ptp(data.low_values)
        sizes = len(data.values), len(data.low_values) if cheap and data.low_values is not None else 0
        forms = self._forms(data, bool(cheap))
        best = max(self._scores.values(), default=0.0)
        racing = [f for f, score in self._scores.items() if score > best - _CONTENTION and self._allowed(f, forms)]
        review = not racing or any(now > _REVIEW_GROWTH * then for now, then in zip(sizes, self._reviewed, strict=True))
        fits = {form: self._fit(data, form, review) for form in (forms if review else racing[:3])}
        if review:
            self._reviewed = sizes
            for two_level in {form.two_level for form in forms} if self.smooth is None else ():
                leader = max((f for f in fits if f.two_level == two_level), key=lambda form: fits[form]._score)
                for rough in {replace(leader, smooth=False), Form(False, False, False, two_level)}:
                    if fits[leader].loo_error > 1e-4 and self._allowed(rough, forms):
                        fits[rough] = self._fit(data, rough, review)
        handicap = 1 / np.sqrt(len(data.values))
        scores = {
            form: np.nan_to_num(fit._score, nan=-np.inf) - handicap * form.two_level for form, fit in fits.items()
        }
        self._scores = dict(sorted(scores.items(), key=lambda pair: -pair[1]))
        return fits[next(iter(self._scores))]

    def _allowed(self, form: Form, forms: list[Form]) -> bool:
        return replace(form, smooth=forms[0].smooth) in forms

    def _forms(self, data: Data, cheap: bool) -> list[Form]:
        fixed = cheap and self.rho is not None
        can = InputScale.of(data.space, True).logged.any(), OutputScale.allows_logarithm(data.values, data.reach)
        inputs, outputs = (
            [False, True] if possible and self.logarithms is None else [bool(possible and self.logarithms)]
            for possible in (can[0], can[1] and not fixed)
        )
        levels = [True] if fixed else [False, True] if cheap else [False]
        return [Form(x, y, self.smooth is not False, two) for two in levels for x in inputs for y in outputs]

    def _tuned(
        self, form: Form, points: Array, values: Array, review: bool, known: torch.Tensor | None = None
    ) -> Level:
        earlier = self._levels.get(form)
        starts = cold_starts(points.shape[1]) if review or earlier is None else []
        if earlier is not None:
            starts = [earlier.logs, *starts[: 2 if len(values) < 200 else 1]]
        if len(values) > _TUNING_RUNS:
            rows = generator(0, len(values)).permutation(len(values))[:_TUNING_RUNS]
            points, values, known = points[rows], values[rows], None if known is None else known[rows][:, rows]
        self._levels[form] = fit_level(points, values, form.smooth, starts, known)
        return self._levels[form]

    def _fit(self, data: Data, form: Form, review: bool) -> GaussianProcess:
        inputs, scale = InputScale.of(data.space, form.log_inputs), OutputScale.of(data.values, form.log_output)
        points, values = inputs(data.points), scale.latent(data.values)
        if not form.two_level:
            return GaussianProcess(data, inputs, [scale], [self._tuned(form, points, values, review)])
        # Given the cheap runs, the expensive ones are normal about rho times the cheap model's posterior.
        cheap = self._cheap_process(data, form, inputs, review)
        mean, covariance = tensor(cheap._latent(data.points)), tensor(cheap._covariance(data.points, data.points))
        covariance = (covariance + covariance.T) / 2
        covariance.diagonal().add_(max(-float(torch.linalg.eigvalsh(covariance)[0]), 0.0) + 0.1 * NUGGET_FLOOR)
        if self.rho is not None:
            rho = self.rho * cheap._scale.spread / scale.spread
            level = self._tuned(form, points, values - rho * mean.numpy(), review, rho**2 * covariance)
            return GaussianProcess(data, inputs, [cheap._scale, scale], [cheap._levels[0], level], rho)
        rho = float(mean @ tensor(values) / (mean @ mean + 1e-3))
        for again in (False, True):
            known = rho**2 * covariance + _RHO_VARIANCE * torch.outer(mean, mean)
            level = self._tuned(form, points, values, review and not again, known)
            with torch.no_grad():
                total = known + level.kernel().forward(tensor(points), tensor(points))
            total.diagonal().add_(level.noise)
            rho = _RHO_VARIANCE * float(mean @ torch.linalg.solve(total, tensor(values)))
        return GaussianProcess(data, inputs, [cheap._scale, scale], [cheap._levels[0], level], rho)

    def _cheap_process(self, data: Data, form: Form, inputs: InputScale, review: bool) -> GaussianProcess:
        assert data.low_points is not None and data.low_values is not None
        earlier = self._cheap.get(form)
        if earlier is not None and len(earlier._data.values) == len(data.low_values):
            return earlier
        scale = OutputScale.of(data.low_values, form.log_output and OutputScale.allows_logarithm(data.low_values))
        starts = [] if earlier is None else [earlier._levels[0].logs]
        starts += cold_starts(data.points.shape[1]) if review or earlier is None else []
        rows = generator(0).permutation(len(data.low_values))[:_TUNING_RUNS]
        level = fit_level(inputs(data.low_points[rows]), scale.latent(data.low_values[rows]), form.smooth, starts)
        alone = Data(data.space, data.output, data.low_points, data.low_values)
        self._cheap[form] = GaussianProcess(alone, inputs, [scale], [level])
        return self._cheap[form]
