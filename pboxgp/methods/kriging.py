"""Kriging and Co-Kriging."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pboxgp import limits
from pboxgp.errors import InputError, finite_number, one_of
from pboxgp.methods.surrogate import SurrogateMethod
from pboxgp.problem.study import Study
from pboxgp.surrogates.base import Fitter

_KERNELS = {"auto": None, "rbf": True, "matern": False}
_TRANSFORMS = {"auto": None, "log": True, "none": False}


@dataclass(frozen=True)
class _GaussianMethod(SurrogateMethod):
    kernel: str = "auto"
    transform: str = "auto"

    _most_runs: ClassVar[int] = limits.MAX_KRIGING_RUNS

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(self.kernel, "kernel", _KERNELS)
        one_of(self.transform, "transform", _TRANSFORMS)

    def _fitter(self, study: Study) -> Fitter:
        from pboxgp.surrogates.kriging import KrigingFitter

        rho = getattr(self, "rho", None)
        return KrigingFitter(self._uses_low(study), rho, _KERNELS[self.kernel], _TRANSFORMS[self.transform])


@dataclass(frozen=True)
class Kriging(_GaussianMethod):
    """An exact Gaussian process over the model's own inputs, refined where the bounds need it.

    `kernel` is `"rbf"` or `"matern"` (3/2). `transform="log"` takes logarithms of the inputs and the output where they
    keep one sign, and `"none"` of neither. `"auto"` leaves either choice to cross-validation.
    """


@dataclass(frozen=True)
class CoKriging(_GaussianMethod):
    """Kriging of model = rho × cheap model + difference, choosing each run's fidelity by error removed per unit cost.

    `rho` is learnt unless it is given. `kernel` and `transform` are as for `Kriging`. The method is from Liu, Shi, Ding
    and Beer, "Hybrid uncertainty propagation based on multi-fidelity surrogate model".
    """

    rho: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rho is not None:
            object.__setattr__(self, "rho", finite_number(self.rho, "rho"))

    def _uses_low(self, study: Study) -> bool:
        if study.problem.low_fidelity is None and not len(study.low.data()[1]):
            raise InputError(
                "CoKriging needs a cheap model: give the Problem low_fidelity=, or give runs whose fidelity is 'low'. "
                "With one model, use Kriging()."
            )
        return True
