"""The hyperparameters of one level, at the mode of the marginal likelihood times a weak prior.

The gradient is written out, because at a few dozen runs autograd's bookkeeping costs several times the algebra.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from pboxgp.numerics import Array
from pboxgp.surrogates.kriging.model import LevelKernel, correlation, correlation_decay, squared_distance
from pboxgp_adapters.torch_ import tensor

# The least nugget, as a share of the prior variance, at which Cholesky is safe.
NUGGET_FLOOR = 1e-12
# How far, in logarithms, one lengthscale is expected to lie from the others, and all of them from a typical one.
_SPREAD, _COMMON_SPREAD = 1.0, 2.0
# A small price on each factor e of nugget: most solvers are not noisy.
_NUGGET_PRICE = 0.05


@dataclass(frozen=True)
class Level:
    """`logs` holds the logarithms of the lengthscales, then of the trend and nugget as shares, then of the variance."""

    logs: Array
    smooth: bool
    # Minus the log posterior, for each run.
    loss: float
    # The mean of 1 + |x|², which the trend's share of the prior variance is proportional to.
    extent: float

    def kernel(self) -> LevelKernel:
        values = np.exp(self.logs)
        return LevelKernel(values[:-3], values[-1], values[-3] * values[-1], self.smooth)

    @property
    def noise(self) -> float:
        trend, nugget, variance = np.exp(self.logs[-3:])
        return float(variance * (nugget + NUGGET_FLOOR * (1 + trend * self.extent)))


def cold_starts(n_inputs: int) -> list[Array]:
    """A gentle and nearly exact process, and a wavy one with some noise."""
    reach = np.log(n_inputs) / 2
    return [
        np.append(np.full(n_inputs, reach + 1.2), [-2.0, -14.0, 0.0]),
        np.append(np.full(n_inputs, reach - 0.3), [-2.0, -5.0, -2.0]),
    ]


def fit_level(
    points: Array, values: Array, smooth: bool, starts: list[Array], known: Tensor | None = None, steps: int = 60
) -> Level:
    """The best of the local modes from `starts`. `known` is a covariance that the values have besides the level's."""
    loss = _Loss(tensor(points), tensor(values), smooth, known)
    limits = [(-4.0, 8.0)] * points.shape[1] + [(-25.0, 18.0), (-30.0, 4.0), (-45.0, 20.0)]
    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 2e-3 / max(len(values), 20), "maxls": 6, "maxcor": 20}
    for start in starts:
        optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    if loss.best is None:
        return Level(cold_starts(points.shape[1])[1], smooth, np.inf, loss.extent)
    return loss.best


class _Loss:
    """Minus the log posterior and its gradient. Without a `known` covariance, the variance has a closed form."""

    def __init__(self, points: Tensor, values: Tensor, smooth: bool, known: Tensor | None) -> None:
        self.points, self.values, self.smooth, self.known = points, values[:, None], smooth, known
        self.products = 1 + points @ points.T
        self.extent = float(self.products.diagonal().mean())
        self.best: Level | None = None

    def __call__(self, logs: Array) -> tuple[float, Array]:
        count = len(self.values)
        trend, nugget, variance = np.exp(logs[-3:]).tolist()
        scaled = self.points * torch.from_numpy(np.exp(-logs[:-3]))
        square = squared_distance(scaled, scaled).fill_diagonal_(0.0)
        stationary = correlation(square, self.smooth)
        own = stationary.add(self.products, alpha=trend)
        own.diagonal().add_(nugget + NUGGET_FLOOR * (1 + trend * self.extent))
        factor, failed = torch.linalg.cholesky_ex(
            own if self.known is None else own.add(self.known, alpha=1 / variance)
        )
        if failed:
            return 1e10, np.zeros_like(logs)
        solved = torch.cholesky_solve(self.values, factor)
        fit = max(float((self.values * solved).sum()), 1e-100)
        if self.known is None:
            variance = fit / count
        loss = (fit / variance + count * np.log(variance)) / 2 + float(factor.diagonal().log().sum())

        # The derivative by the covariance over the variance.
        pull = torch.cholesky_inverse(factor).addmm_(solved, solved.T, beta=0.5, alpha=-0.5 / variance)
        decay = pull * correlation_decay(square, stationary, self.smooth)
        trace = float(pull.trace())
        gradient = np.empty_like(logs)
        gradient[:-3] = 2 * (scaled * (decay.sum(1, keepdim=True) * scaled - decay @ scaled)).sum(0).numpy()
        gradient[-3] = trend * (float((pull * self.products).sum()) + NUGGET_FLOOR * self.extent * trace)
        gradient[-2] = nugget * trace
        gradient[-1] = 0.0 if self.known is None else float((pull * own).sum())

        penalty, slope = _prior(logs)
        each = (loss + penalty) / count
        if self.best is None or each < self.best.loss:
            self.best = Level(np.append(logs[:-1], np.log(variance)), self.smooth, each, self.extent)
        return loss + penalty, gradient + slope


def _prior(logs: Array) -> tuple[float, Array]:
    """Lengthscales are drawn together by a heavy-tailed prior, which still lets an idle input go."""
    lengths, slope = logs[:-3], np.zeros_like(logs)
    apart = (lengths - lengths.mean()) / _SPREAD
    common = (lengths.mean() - np.log(2 * np.sqrt(len(lengths)))) / _COMMON_SPREAD
    each = 2 * apart / (2 + apart**2) / _SPREAD
    slope[:-3] = each - each.mean() + common / _COMMON_SPREAD / len(lengths)
    slope[-3], slope[-2] = logs[-3] / 64, _NUGGET_PRICE
    return np.log1p(apart**2 / 2).sum() + common**2 / 2 + logs[-3] ** 2 / 128 + _NUGGET_PRICE * logs[-2], slope
