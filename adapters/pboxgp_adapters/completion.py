"""Fills in what a library's distribution lacks, from what it has."""

from __future__ import annotations

import numpy as np
from scipy import integrate, special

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


def raw_moment(law: Univariate | Completed, order: int, about: float = 0.0) -> float:
    """E[(X - about)^order], by Simpson's rule in normal scores."""
    scores = np.linspace(-8, 8, 8001)
    tail = special.ndtr(-np.abs(scores))
    values = np.where(scores < 0, law.ppf(tail), law.isf(tail))
    return float(integrate.simpson((values - about) ** order * np.exp(-(scores**2) / 2), x=scores) / np.sqrt(2 * np.pi))
