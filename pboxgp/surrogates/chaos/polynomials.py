"""Orthonormal polynomials of each input under its auxiliary marginal, held as three-term recurrences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pboxgp.numerics import Array
from pboxgp.problem.space import InputSpace
from pboxgp.surrogates.scaling import InputScale

# From a law's quantiles at `SCORES`, and a degree, to the recurrence's `shifts` and `norms`, each `(degree + 1,)`.
Recurrence = Callable[[Array, int], tuple[Array, Array]]

# The trapezoidal rule in normal scores converges geometrically for a smooth quantile function.
SCORES = np.linspace(-13, 13, 1041)
_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
# A tail is pulled in to this many spreads from the median, so that a law without moments still has polynomials.
_REACH = 100.0
# A law with few distinct values runs out of polynomials. This keeps the further ones finite.
LEAST_NORM = 1e-6


def stieltjes(nodes: Array, degree: int) -> tuple[Array, Array]:
    """The recurrence of a discrete measure, by Stieltjes' procedure."""
    shifts, norms = np.zeros(degree + 1), np.ones(degree + 1)
    before, now = np.zeros_like(nodes), np.ones_like(nodes)
    for order in range(degree):
        shifts[order] = nodes * now**2 @ _WEIGHTS
        after = (nodes - shifts[order]) * now - norms[order] * before
        norms[order + 1] = max(np.sqrt(after**2 @ _WEIGHTS), LEAST_NORM)
        before, now = now, after / norms[order + 1]
    return shifts, norms


@dataclass(frozen=True)
class Polynomials:
    """ψ₀ = 1 and `norms[k + 1]` ψₖ₊₁(z) = (z - `shifts[k]`) ψₖ(z) - `norms[k]` ψₖ₋₁(z), in z = `scale`(x).

    `shifts` and `norms` have shape `(degree + 1, n_varying)`.
    """

    scale: InputScale
    shifts: Array
    norms: Array

    @classmethod
    def of(cls, space: InputSpace, scale: InputScale, degree: int, recurrence: Recurrence = stieltjes) -> Polynomials:
        shifts, norms = np.empty((2, degree + 1, len(space.varying)))
        for column, law in enumerate(space.auxiliary.marginals):
            nodes = np.clip(scale(law.from_normal(SCORES), column), -_REACH, _REACH)
            shifts[:, column], norms[:, column] = recurrence(nodes, degree)
        return cls(scale, shifts, norms)

    @property
    def degree(self) -> int:
        return len(self.shifts) - 1

    def table(self, z: Array, degree: int, columns: Array | slice = slice(None)) -> Array:
        """ψₖ for k up to `degree`: from `(n_columns, n_points)` to `(degree + 1, n_columns, n_points)`."""
        shifts, norms = self.shifts[:, columns, None], self.norms[:, columns, None]
        table = np.empty((degree + 1, *z.shape))
        table[0] = 1
        for order in range(degree):
            row = np.subtract(z, shifts[order], out=table[order + 1])
            if order:
                row *= table[order]
                row -= norms[order] * table[order - 1]
            row *= 1 / norms[order + 1]
        return table

    def slopes(self, z: Array, table: Array, columns: Array | slice = slice(None)) -> Array:
        """The derivative of each entry of `table` with respect to z."""
        shifts, norms = self.shifts[:, columns, None], self.norms[:, columns, None]
        slopes = np.zeros_like(table)
        for order in range(len(table) - 1):
            before = norms[order] * slopes[order - 1] if order else 0
            slopes[order + 1] = (table[order] + (z - shifts[order]) * slopes[order] - before) / norms[order + 1]
        return slopes

    def monomials(self, column: int, degree: int) -> Array:
        """Row k holds the coefficients of ψₖ on 1, z, z², and so on."""
        rows = np.zeros((degree + 2, degree + 1))
        rows[0, 0] = 1
        for order in range(degree):
            raised = np.roll(rows[order], 1) - self.shifts[order, column] * rows[order]
            rows[order + 1] = (raised - self.norms[order, column] * rows[order - 1]) / self.norms[order + 1, column]
        return rows[:-1]
