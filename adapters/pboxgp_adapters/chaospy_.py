"""To and from chaospy. Import chaospy from here: its own import reconfigures the root logger."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from pboxgp_adapters import Array, Named, Univariate, Unsupported
from pboxgp_adapters.completion import Completed, raw_moment

_root = logging.getLogger()
_level, _handlers = _root.level, list(_root.handlers)
import chaospy  # noqa: E402

_root.setLevel(_level)
_root.handlers[:] = _handlers

# Each takes SciPy's parameters.
_NATIVE: dict[str, Callable[..., Any]] = {
    "norm": lambda loc, scale: chaospy.Normal(loc, scale),
    "uniform": lambda loc, scale: chaospy.Uniform(loc, loc + scale),
    "lognorm": lambda s, loc, scale: chaospy.LogNormal(0.0, s, loc, scale),
    "gamma": lambda a, loc, scale: chaospy.Gamma(a, scale, loc),
    "beta": lambda a, b, loc, scale: chaospy.Beta(a, b, loc, loc + scale),
}


def _elementwise(method: Callable[[Array], Array], x: Array) -> Array:
    x = np.asarray(x, float)
    with np.errstate(all="ignore"):
        return np.asarray(method(x.ravel()), float).reshape(x.shape) if x.size else x


class FromChaospy(Completed):
    def __init__(self, distribution: Any) -> None:
        if len(distribution) != 1:
            raise Unsupported("it has several dimensions; give each marginal as an input")
        if distribution.interpret_as_integer:
            raise Unsupported("it is discrete")
        self.distribution = distribution

    def logpdf(self, x: Array) -> Array:
        return _elementwise(lambda flat: np.log(self.distribution.pdf(flat)), x)

    def cdf(self, x: Array) -> Array:
        return _elementwise(self.distribution.fwd, x)

    def ppf(self, p: Array) -> Array:
        return _elementwise(self.distribution.inv, p)

    def support(self) -> tuple[float, float]:
        return float(self.distribution.lower[0]), float(self.distribution.upper[0])


def to_chaospy(law: Univariate, named: Named | None) -> Any:
    if named is not None and named.family in _NATIVE:
        return _NATIVE[named.family](**named.parameters)
    tails = law.ppf(np.array(1e-14)), law.isf(np.array(1e-14))
    lower, upper = np.where(np.isfinite(law.support()), law.support(), tails).tolist()

    def moment(order: Array) -> float:
        exact = {1: float(law.mean()), 2: float(law.std() ** 2 + law.mean() ** 2)}
        power = int(np.asarray(order).item())
        return exact[power] if power in exact else raw_moment(law, power)

    return chaospy.UserDistribution(
        cdf=lambda x: law.cdf(x),
        pdf=lambda x: np.exp(law.logpdf(x)),
        ppf=lambda p: np.clip(law.ppf(p), lower, upper),
        lower=lambda: lower,
        upper=lambda: upper,
        mom=moment,
    )
