"""Fills in what a library's distribution lacks, from what it has."""

from __future__ import annotations

import numpy as np
from scipy import special

from pboxgp_adapters import Array, Univariate

_SMALLEST_TAIL = 2.0**-53


class Completed:
    """The upper-tail functions and the moments of a distribution, from its `cdf` and `ppf`."""

    def cdf(self, x: Array) -> Array:
        raise NotImplementedError

    def ppf(self, p: Array) -> Array:
        raise NotImplementedError

    def sf(self, x: Array) -> Array:
        return 1 - self.cdf(x)

    def isf(self, p: Array) -> Array:
        return self.ppf(1 - np.maximum(p, _SMALLEST_TAIL))

    def mean(self) -> float:
        return raw_moment(self, 1)

    def std(self) -> float:
        return float(np.sqrt(raw_moment(self, 2, about=self.mean())))


def dense_rule(law: Univariate | Completed) -> tuple[Array, Array]:
    """Nodes and weights of the trapezoidal rule in normal scores, fine enough for a density with steps."""
    scores = np.linspace(-8, 8, 8001)
    tail = special.ndtr(-np.abs(scores))
    return np.append(law.ppf(tail[scores < 0]), law.isf(tail[scores >= 0])), special.softmax(-(scores**2) / 2)


def raw_moment(law: Univariate | Completed, order: int, about: float = 0.0) -> float:
    """E[(X - about)^order]."""
    nodes, weights = dense_rule(law)
    return float((nodes - about) ** order @ weights)


def standard_moment(law: Univariate, order: int) -> float:
    """The skewness for order 3, and the kurtosis for order 4."""
    nodes, weights = dense_rule(law)
    return float(((nodes - law.mean()) / law.std()) ** order @ weights)


def finite_range(law: Univariate) -> tuple[float, float]:
    """The support, with an endless side ended at a tail of 1e-14, for libraries that need finite ends."""
    tails = law.ppf(np.array(1e-14)), law.isf(np.array(1e-14))
    lower, upper = np.where(np.isfinite(law.support()), law.support(), tails).tolist()
    return lower, upper
