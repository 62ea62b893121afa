"""Least angle regression with the corrected leave-one-out error, after Blatman and Sudret.

In every design matrix the first column is the constant. Rows may be weighted, and that column then holds the weights.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pboxgp.numerics import Array

# From centred columns and centred values to the order in which least angle regression takes the columns.
Ordering = Callable[[Array, Array], list[int]]

MAX_TERMS = 250
# A relative mean squared error below this is rounding.
EXACT = 1e-22
# Each degree makes a term this much less attractive: of two terms that explain the same, the lower extrapolates better.
_DECAY = 0.85
# A column whose part outside the span of those already taken is shorter than this adds only rounding.
_DEPENDENT = 1e-7


@dataclass(frozen=True)
class Selection:
    """The columns chosen, their least-squares coefficients, and the corrected mean squared leave-one-out error."""

    terms: Array
    coefficients: Array
    error: float


class _Regression:
    """Least squares on a growing set of centred columns, by Gram-Schmidt, with its leave-one-out error."""

    def __init__(self, columns: Array, values: Array, means: Array, scales: Array, constant: Array, most: int) -> None:
        self.columns, self.means, self.scales = columns, means, scales
        self.taken: list[int] = []
        self.frame, self.inverse = np.empty((most, len(values))), np.zeros((most, most))
        self.residuals, self.slack = values.copy(), 1 - constant**2 / (constant @ constant)
        self.trace = 1 / (constant @ constant)

    def take(self, term: int) -> bool:
        """Add a column, unless it depends on the others."""
        count, column = len(self.taken), self.columns[:, term]
        frame = self.frame[:count]
        along = frame @ column
        rest = column - along @ frame
        rest -= (frame @ rest) @ frame
        length = np.sqrt(rest @ rest)
        if length <= _DEPENDENT * np.sqrt(column @ column):
            return False
        self.taken.append(term)
        self.frame[count] = unit = rest / length
        self.inverse[:count, count] = self.inverse[:count, :count] @ along / -length
        self.inverse[count, count] = 1 / length
        self.residuals -= (unit @ self.residuals) * unit
        self.slack -= unit**2
        # The trace of the inverse information matrix, in the orthonormal basis from which the columns came.
        taken = np.array(self.taken)
        unscaled = self.inverse[: count + 1, count] * self.scales[taken]
        self.trace += unscaled @ unscaled + (unscaled @ self.means[taken]) ** 2
        return True

    @property
    def error(self) -> float:
        misses = self.residuals / np.maximum(self.slack, 1e-9)
        return float(misses @ misses * (1 + self.trace) / (len(misses) - len(self.taken) - 1))


def _least_angle(fit: _Regression) -> Iterator[None]:
    """Take columns in the order of Efron, Hastie, Johnstone and Tibshirani, pausing after each."""
    correlations = fit.residuals @ fit.columns
    rates, waiting = np.zeros_like(correlations), np.ones(len(correlations), bool)
    term = int(np.abs(correlations).argmax())
    level, signs = abs(correlations[term]), np.zeros(len(fit.frame))
    while True:
        waiting[term] = False
        if fit.take(term):
            yield
            last = len(fit.taken) - 1
            signs[last] = np.sign(correlations[term])
            rates += (signs @ fit.inverse[:, last]) * (fit.frame[last] @ fit.columns)
        if not waiting.any():
            return
        steps = np.minimum(
            np.abs(level - correlations) / np.maximum(1 - rates, 1e-100),
            np.abs(level + correlations) / np.maximum(1 + rates, 1e-100),
        )
        term = int(np.where(waiting, steps, np.inf).argmin())
        step = min(steps[term], level)
        correlations -= step * rates
        level -= step


def select(design: Array, values: Array, degrees: Array, ordering: Ordering | None = None) -> Selection:
    """The start of the least angle path with the least corrected leave-one-out error. `values` are of order 1."""
    count, constant = len(values), design[:, 0]
    means, mean = (constant @ each / (constant @ constant) for each in (design, values))
    columns, centred = design - np.outer(constant, means), values - mean * constant
    lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    usable = np.flatnonzero(lengths > 1e-11 * np.sqrt(count) * np.abs(means))
    most = min(len(usable), count - 3 + (count < 6), MAX_TERMS)
    if most < 1:
        return _solved(design, values, np.zeros(1, int), float(centred @ centred) * 2 / count if count > 1 else 1.0)
    scales = _DECAY ** degrees[usable] / lengths[usable]
    fit = _Regression(columns[:, usable] * scales, centred, means[usable], scales, constant, most)
    best, size = fit.error, 0
    path = _least_angle(fit) if ordering is None else filter(fit.take, ordering(fit.columns, fit.residuals))
    for _ in path:
        error, taken = fit.error, len(fit.taken)
        # With few runs to spare, one of many candidates fits them by chance: only an exact fit is then believed.
        if error < best and (taken <= max(0.7 * count, 1) or error < EXACT or len(usable) == taken):
            best, size = error, taken
        hopeless = taken > size + max(10, count // 8) and len(usable) > most
        if best < EXACT or taken == most or hopeless:
            break
    return _solved(design, values, np.append(0, usable[fit.taken[:size]]).astype(int), max(best, EXACT / 2))


def _solved(design: Array, values: Array, terms: Array, error: float) -> Selection:
    """Least squares on `terms`, without those that the path took by mistake and an exact fit has no use for."""
    lengths = np.linalg.norm(design[:, terms], axis=0)
    weights = linalg.lstsq(design[:, terms] / lengths, values, lapack_driver="gelsy", check_finite=False)[0]
    needed = (np.abs(weights) > 1e-12 * np.sqrt(len(values))) | (terms == 0)
    return Selection(terms, weights / lengths, error) if needed.all() else _solved(design, values, terms[needed], error)


def held_out_misses(design: Array, values: Array, degrees: Array, folds: int) -> Array:
    """Each value less its prediction by terms that were both chosen and fitted without it."""
    misses, fold = np.empty(len(values)), np.arange(len(values)) % folds
    for out in fold == np.arange(min(folds, len(values)))[:, None]:
        chosen = select(design[~out], values[~out], degrees)
        misses[out] = values[out] - design[out][:, chosen.terms] @ chosen.coefficients
    return misses
