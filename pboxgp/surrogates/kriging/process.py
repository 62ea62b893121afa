"""A fitted Gaussian process as a surrogate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pboxgp.errors import PboxgpError
from pboxgp.numerics import Array
from pboxgp.surrogates.base import Data, Surrogate
from pboxgp.surrogates.kriging.likelihood import NUGGET_FLOOR, Level
from pboxgp.surrogates.kriging.model import AutoregressiveKernel, KrigingModel, correlation
from pboxgp.surrogates.scaling import InputScale, OutputScale
from pboxgp_adapters.torch_ import tensor

# Kernel entries in one block of a prediction: it then stays in the processor's cache.
_BLOCK = 100_000
_RETRIES = 6


class GaussianProcess(Surrogate):
    """Kriging, or with two levels Co-Kriging. `model` is the GPyTorch model.

    `model` works in standardised units: `model_inputs(points)` gives its inputs, and `model_output(latent)` turns its
    values into the output's units. `rho` is the factor from the cheap model to the expensive one, or `None`.
    """

    @torch.no_grad()
    def __init__(
        self,
        data: Data,
        inputs: InputScale,
        scales: Sequence[OutputScale],
        levels: Sequence[Level],
        rho: float = 1.0,
    ) -> None:
        """`scales` and `levels` run from the cheap model to the expensive one, and `rho` is in latent units."""
        super().__init__(data, scales[-1])
        self._inputs, self._levels, self._two_level = inputs, levels, len(levels) > 1
        self.rho = rho * scales[1].spread / scales[0].spread if self._two_level else None
        count = len(data.values)
        train, targets = self._coordinates(data.points), scales[-1].latent(data.values)
        if self._two_level:
            assert data.low_points is not None and data.low_values is not None
            low = self._coordinates(data.low_points, np.ones(len(data.low_points), bool))
            train, targets = torch.cat([low, train]), np.append(scales[0].latent(data.low_values), targets)
        self._low_noise, self._noise = levels[0].noise, levels[-1].noise
        kernel = AutoregressiveKernel([level.kernel() for level in levels], rho)
        noise = tensor(np.where(np.arange(len(train)) < len(train) - count, self._low_noise, self._noise))
        self._factor, noise = _factorised(kernel.forward(train, train), noise)
        self._noise = float(noise[-1])
        self.model = KrigingModel(train, tensor(targets), noise, kernel)
        self._weights = torch.cholesky_solve(self.model.train_targets[:, None], self._factor)[:, 0]

        # The expensive runs come last, so their block of the inverse follows from their block of the factor.
        precision = torch.cholesky_inverse(self._factor[-count:, -count:]).diagonal()
        self._residuals, self._expected = (self._weights[-count:] / precision).numpy(), (1 / precision).numpy()
        self._spent_freedom = min((data.points.shape[1] + 3) / count, 1.0)
        self._expand(kernel, train)

    def _expand(self, kernel: Any, train: Tensor) -> None:
        """Write the latent mean as a linear function, and for each level bumps: centres, lengthscales and heights."""
        self._bumps: list[tuple[Tensor, Tensor, Tensor]] = []
        self._intercept, self._slope = 0.0, torch.zeros_like(train[0, :-1])
        top = kernel.loadings(train[-1:, -1])
        for level, loading, here in zip(kernel.levels, kernel.loadings(train[:, -1]), top, strict=True):
            weights = (self._weights * loading * here)[loading != 0]
            centres = train[loading != 0, :-1]
            self._bumps.append((centres, level.lengthscale[0], level.log_variance.exp() * weights))
            self._intercept += float(level.log_trend.exp() * weights.sum())
            self._slope += level.log_trend.exp() * (weights @ centres)

    @property
    def _evidence(self) -> float:
        """The log marginal likelihood for each expensive run, in output units and up to a constant."""
        slopes = self._scale.slope(self._scale.latent(self._data.values))
        return -self._levels[-1].loss - float(np.log(np.abs(slopes)).mean())

    def _coordinates(self, points: Array, low: Array | None = None) -> Tensor:
        level = np.full(len(points), float(self._two_level)) * (1 if low is None else ~low)
        return torch.from_numpy(np.column_stack([self._inputs(points), level]))

    def model_inputs(self, points: Any = None, /, **columns: Any) -> Tensor:
        """Points, given as for a call, as inputs of `model` at the high fidelity."""
        return self._coordinates(self._matrix(points, columns)[0])

    def model_output(self, latent: Any) -> Array:
        """Values of `model`, in the output's units."""
        return self._scale.output(np.asarray(latent.detach() if isinstance(latent, Tensor) else latent, float))

    def _latent(self, points: Array) -> Array:
        scaled = torch.from_numpy(np.ascontiguousarray(self._inputs(points)))
        total = scaled @ self._slope + self._intercept
        for (centres, lengthscale, heights), level in zip(self._bumps, self._levels, strict=True):
            # Two more columns make minus half the squared distance a single product.
            first, second = _augmented(scaled / lengthscale, True), _augmented(centres / lengthscale, False).T
            size = max(_BLOCK // len(centres), 64)
            for start in range(0, len(scaled), size):
                block = first[start : start + size] @ second
                block = block.clamp_min_(-700).exp_() if level.smooth else correlation(block.mul_(-2), False)
                total[start : start + size].addmv_(block, heights)
        return total.numpy()

    def _whitened(self, coordinates: Tensor) -> Tensor:
        cross = self.model.covar_module.forward(self.model.train_inputs[0], coordinates)
        return torch.linalg.solve_triangular(self._factor, cross, upper=False)

    def _blocks(self, points: Array, low: Array | None = None) -> Sequence[Tensor]:
        return self._coordinates(points, low).split(max(_BLOCK // len(self._factor), 256))

    @torch.no_grad()
    def _variance(self, points: Array) -> Array:
        kernel = self.model.covar_module
        parts = [kernel.forward(x, x, diag=True) - self._whitened(x).square_().sum(0) for x in self._blocks(points)]
        return torch.cat(parts).clamp_min_(0).numpy()

    @torch.no_grad()
    def _covariance(
        self, points: Array, others: Array, low: Array | None = None, others_low: Array | None = None
    ) -> Array:
        kernel, second = self.model.covar_module, self._coordinates(others, others_low)
        solved = torch.linalg.solve_triangular(self._factor.T, self._whitened(second), upper=True)
        train = self.model.train_inputs[0]
        parts = [
            kernel.forward(x, second).addmm_(kernel.forward(x, train), solved, alpha=-1)
            for x in self._blocks(points, low)
        ]
        return torch.cat(parts).numpy()

    def _describe(self) -> str:
        words = ["Co-Kriging" if self._two_level else "Kriging"]
        words += ["Matérn kernel"] * (not all(level.smooth for level in self._levels))
        return ", ".join(
            words + ["log inputs"] * bool(self._inputs.logged.any()) + ["log output"] * bool(self._scale.sign)
        )


def _augmented(scaled: Tensor, first: bool) -> Tensor:
    half = -0.5 * scaled.square().sum(1, keepdim=True)
    return torch.cat([scaled, *((half, torch.ones_like(half)) if first else (torch.ones_like(half), half))], dim=1)


def _factorised(covariance: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """The Cholesky factor with the noise added, and that noise, raised as far as rounding demands."""
    for attempt in range(_RETRIES):
        raised = torch.maximum(noise, 0.1 * NUGGET_FLOOR * 30**attempt * covariance.diagonal())
        factor, failed = torch.linalg.cholesky_ex(covariance + torch.diag(raised))
        if not failed:
            return factor, raised
    raise PboxgpError(
        "Kriging could not factorise the runs' covariance. Check the runs for wild values, or use SparsePCE()."
    )
