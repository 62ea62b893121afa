"""To and from chaospy. Import chaospy from here: its own import reconfigures the root logger."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from pboxgp_adapters import Array, Named, Univariate, Unsupported
from pboxgp_adapters.completion import Completed, dense_rule, finite_range, raw_moment

# chaospy calls `logging.basicConfig`, which does nothing while the root logger has a handler.
_placeholder = logging.NullHandler()
logging.getLogger().addHandler(_placeholder)
try:
    import chaospy
finally:
    logging.getLogger().removeHandler(_placeholder)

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


class _Wrapped(chaospy.SimpleDistribution):
    """Any `Univariate` as a chaospy distribution, with its own moments and orthogonal polynomials."""

    def __init__(self, law: Univariate) -> None:
        self.law, self.ends = law, finite_range(law)
        super().__init__(repr_args=[])

    def _cdf(self, x: Array) -> Array:
        return self.law.cdf(x)

    def _pdf(self, x: Array) -> Array:
        return np.exp(self.law.logpdf(x))

    def _ppf(self, p: Array) -> Array:
        return np.clip(self.law.ppf(p), *self.ends)

    def _lower(self) -> float:
        return self.ends[0]

    def _upper(self) -> float:
        return self.ends[1]

    def _mom(self, order: Array) -> float:
        exact = {1: float(self.law.mean()), 2: float(self.law.std() ** 2 + self.law.mean() ** 2)}
        power = int(np.asarray(order).item())
        return exact[power] if power in exact else raw_moment(self.law, power)

    def _ttr(self, order: Array) -> tuple[float, float]:
        """The coefficients of the three-term recurrence, by Stieltjes' procedure on normalised polynomials."""
        nodes, weights = dense_rule(self.law)
        before, now, beta = np.zeros_like(nodes), np.ones_like(nodes), 1.0
        for _ in range(int(np.asarray(order).item())):
            after = (nodes - nodes * now**2 @ weights) * now - np.sqrt(beta) * before
            beta = after**2 @ weights
            before, now = now, after / np.sqrt(beta)
        return nodes * now**2 @ weights, beta


def to_chaospy(law: Univariate, named: Named | None) -> Any:
    if named is not None and named.family in _NATIVE:
        return _NATIVE[named.family](**named.parameters)
    return _Wrapped(law)
