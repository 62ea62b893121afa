"""A fitted expansion: what users can read from it, and what the adaptive loop needs of it."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pboxgp.numerics import Array
from pboxgp.surrogates.base import Data, ProductForm, Surrogate
from pboxgp.surrogates.chaos.expansion import Basis, Expansion, variance_shares
from pboxgp.surrogates.chaos.uncertainty import MAX_ANCHORS, Uncertainty
from pboxgp.surrogates.scaling import OutputScale

_BLOCK = 8192
# The least latent error that is ever claimed: rounding.
_ROUNDING = 1e-13


def spread_rows(count: int, most: int) -> Array:
    """At most `most` of `count` rows, the same ones every time and blind to any order in the runs."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).permutation(count)[:most])


class ChaosSurrogate(Surrogate):
    """A sparse polynomial chaos expansion, orthonormal under the auxiliary marginals taken as independent.

    Term j has degree `indices[j, k]` in `inputs[k]`, and the weight `coefficients[j]`; the first is the constant. The
    polynomials of `log_inputs` are in their logarithms. With `log_output` the sum is the logarithm of the output's size.
    `loo_error` allows for the choice of terms: where it can, it comes from runs that had no part in that choice.
    """

    def __init__(self, data: Data, scale: OutputScale, basis: Basis, held_out: Array | None = None) -> None:
        """`held_out` are the latent misses of a cross-validation that chose its own terms."""
        super().__init__(data, scale)
        latent, count = scale.latent(data.values), len(data.values)
        blocks = [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]
        triangle = np.empty((0, len(basis.indices) + 1))
        for part in blocks:
            rows = np.column_stack([basis(data.points[part]), latent[part]])
            triangle = np.linalg.qr(np.vstack([triangle, rows]), mode="r")
        root, rotated = triangle[: len(basis.indices), :-1], triangle[: len(basis.indices), -1]
        self._expansion = Expansion(basis, linalg.solve_triangular(root, rotated))

        def frame(rows: slice | Array) -> Array:
            return linalg.solve_triangular(root, basis(data.points[rows]).T, trans="T").T

        residuals = latent - self._expansion(data.points)
        slack = np.maximum(1 - np.concatenate([(frame(part) ** 2).sum(axis=1) for part in blocks]), 1e-6)
        self._residuals = residuals / slack
        if held_out is not None and held_out @ held_out > self._residuals @ self._residuals:
            self._residuals = held_out
        rows = spread_rows(count, MAX_ANCHORS)
        design = basis(data.points[rows])
        information = (root.T @ root - design.T @ design) * (count > len(rows))
        shares = variance_shares(basis.indices, self._expansion.coefficients)[1]
        self._belief = Uncertainty(basis, shares, data.points[rows], residuals[rows], information)
        unit = self._belief.left_out_variance(frame(rows))
        if count > len(rows):
            unit = np.full(count, unit.mean())
        self._belief.size = max(float(np.mean(self._residuals**2 / unit)), _ROUNDING**2)
        self._expected, self._noise = self._belief.size * unit, self._belief.size * self._belief.noise_share

    @property
    def indices(self) -> Array:
        indices = np.zeros((len(self._expansion.coefficients), len(self.inputs)), int)
        indices[:, self._columns] = self._expansion.basis.indices
        return indices

    @property
    def coefficients(self) -> Array:
        coefficients = self._scale.spread * self._expansion.coefficients
        coefficients[0] += self._scale.centre
        return coefficients

    @property
    def log_inputs(self) -> list[str]:
        logged = self._expansion.basis.polynomials.scale.logged
        return [name for name, is_logged in zip(self._data.space.varying, logged, strict=True) if is_logged]

    @property
    def log_output(self) -> bool:
        return bool(self._scale.sign)

    def _latent(self, points: Array) -> Array:
        return self._expansion(points)

    def _variance(self, points: Array) -> Array:
        return self._belief.variance(points)

    def _covariance(
        self, points: Array, others: Array, low: Array | None = None, others_low: Array | None = None
    ) -> Array:
        return self._belief.covariance(points, others)

    def _gradient(self, points: Array) -> Array:
        return self._expansion.gradient(points) * self._scale.slope(self._latent(points))[:, None]

    def _product_form(self) -> ProductForm | None:
        return None if self.log_output else Expansion(self._expansion.basis, self.coefficients)

    def _describe(self) -> str:
        logs = [name for name, used in (("inputs", self.log_inputs), ("output", self.log_output)) if used]
        count, degree = len(self.indices), self.indices.sum(axis=1).max()
        text = f"Sparse PCE of {count} term{'s' * (count > 1)} up to degree {degree} on {len(self._data.values):,} runs"
        return text + (f", with log {' and '.join(logs)}" if logs else "")
