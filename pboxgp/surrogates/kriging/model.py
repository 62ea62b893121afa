"""The GPyTorch model. Its inputs are standardised coordinates, with the level of fidelity as a last column."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import gpytorch
import torch
from gpytorch import settings
from torch import Tensor

from pboxgp.numerics import Array
from pboxgp_adapters.torch_ import tensor


@contextlib.contextmanager
def exact_algebra() -> Iterator[None]:
    """Cholesky at any size. GPyTorch otherwise turns to iterative solvers above 800 points, and floors small noise."""
    with (
        settings.fast_computations(False, False, False),
        settings.fast_pred_var(False),
        settings.max_cholesky_size(2**31),
        settings.min_fixed_noise(double_value=1e-300),
        settings.min_variance(double_value=1e-300),
        settings.debug(False),
    ):
        yield


def squared_distance(first: Tensor, second: Tensor) -> Tensor:
    products = first @ second.transpose(-1, -2)
    return (first.square().sum(-1, keepdim=True) + second.square().sum(-1).unsqueeze(-2)).sub(products, alpha=2)


def correlation(square: Tensor, smooth: bool) -> Tensor:
    """The squared exponential if `smooth`, else Matérn 3/2, of a squared distance in lengthscales."""
    if smooth:
        return torch.exp(-0.5 * square)
    distance = (3 * square).clamp_min(1e-30).sqrt()
    return (1 + distance) * torch.exp(-distance)


def correlation_in_place(exponent: Tensor, smooth: bool) -> Tensor:
    """`correlation` of minus half the squared distance, which it overwrites. Sampling a surrogate is mostly this."""
    if smooth:
        return exponent.clamp_min_(-700).exp_()
    negative = exponent.mul_(-6).clamp_(0, 700**2).sqrt_().neg_()
    decay = negative.exp()
    return decay.addcmul_(decay, negative, value=-1)


def correlation_decay(square: Tensor, value: Tensor, smooth: bool) -> Tensor:
    """-2 times the derivative of `correlation`, whose `value` is given, by the squared distance."""
    return value if smooth else 3 * value / (1 + (3 * square).clamp_min(0).sqrt())


class LevelKernel(gpytorch.kernels.Kernel):
    """variance × correlation(x, x′) + trend × (1 + x·x′): a stationary process about a mean and slope of its own."""

    has_lengthscale = True

    def __init__(self, lengthscale: Array, variance: float, trend: float, smooth: bool) -> None:
        positive = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)
        super().__init__(ard_num_dims=len(lengthscale), lengthscale_constraint=positive)
        self.smooth = smooth
        self.to("cpu", torch.float64)
        self.raw_lengthscale.data = tensor(lengthscale).log()[None]
        self.log_variance = torch.nn.Parameter(tensor(variance).log())
        self.log_trend = torch.nn.Parameter(tensor(trend).log())

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        lengthscale = self.lengthscale
        if diag:
            square, products = ((x1 - x2) / lengthscale).square().sum(-1), (x1 * x2).sum(-1)
        else:
            square, products = squared_distance(x1 / lengthscale, x2 / lengthscale), x1 @ x2.transpose(-1, -2)
        return self.log_variance.exp() * correlation(square, self.smooth) + self.log_trend.exp() * (1 + products)


class AutoregressiveKernel(gpytorch.kernels.Kernel):
    """The covariance of f₀ and f₁ = ρ f₀ + δ, where f₀ and δ are independent. With one level it is that of f₀ alone."""

    def __init__(self, levels: Sequence[LevelKernel], rho: float) -> None:
        super().__init__()
        self.levels = torch.nn.ModuleList(levels)
        self.rho = torch.nn.Parameter(tensor(rho))

    def loadings(self, level: Tensor) -> list[Tensor]:
        """How much of each independent process there is in points of these levels."""
        return [1 + (self.rho - 1) * level, level][: len(self.levels)]

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        total = None
        for kernel, first, second in zip(
            self.levels, self.loadings(x1[..., -1]), self.loadings(x2[..., -1]), strict=True
        ):
            part = kernel.forward(x1[..., :-1], x2[..., :-1], diag)
            if len(self.levels) > 1:
                part = part * (first * second if diag else first.unsqueeze(-1) * second.unsqueeze(-2))
            total = part if total is None else total + part
        assert total is not None
        return total


class _Belief(gpytorch.distributions.MultivariateNormal):
    @property
    def variance(self) -> Tensor:
        """GPyTorch would warn of any variance below 1e-10 and raise it to that, but an interpolant's is often less."""
        with exact_algebra():
            return self.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1).clamp_min(0)


class KrigingModel(gpytorch.models.ExactGP):
    """An exact GP in evaluation mode, which uses exact algebra whatever GPyTorch's settings are."""

    def __init__(self, inputs: Tensor, targets: Tensor, noise: Tensor, kernel: AutoregressiveKernel) -> None:
        with exact_algebra():
            super().__init__(inputs, targets, gpytorch.likelihoods.FixedNoiseGaussianLikelihood(noise))
        self.covar_module = kernel
        self.eval()

    def forward(self, points: Tensor) -> Any:
        return _Belief(torch.zeros_like(points[..., 0]), self.covar_module(points))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with exact_algebra():
            return super().__call__(*arguments, **keywords)
